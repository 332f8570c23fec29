"""The answers are the same whatever the user's JAX settings, and faulty releases are known."""

import os
import subprocess
import sys
from contextlib import ExitStack

import jax
import jaxlib
import pytest
from numpy.testing import assert_allclose

import jsvar
from jsvar import Recursive, Sign, cli
from jsvar._numerics import notices, settings
from jsvar.cli.run import run

DATA = jsvar.datasets.load("us_monetary_three_variable")[:"1989"]
VAR, SIGN, RUN = jsvar.fit(DATA, 2), Sign("m", "rate", "+", range(2)), {"draws": 50, "seed": 0}
UNUSUAL = {
    jax.numpy_dtype_promotion: "strict",
    jax.default_matmul_precision: "bfloat16",
    jax.default_prng_impl: "rbg",
    jax.debug_nans: True,
    jax.transfer_guard: "disallow",
}
VERBS = {
    "sample": lambda: jsvar.sample(VAR, SIGN, **RUN).irf(4),
    "forecast": lambda: jsvar.estimate(VAR, Recursive()).forecast(2, draws=4),
    "dsge": lambda: jsvar.dsge.new_keynesian().irf(4),
}
SLOW_VERBS = {
    "gibbs": lambda: jsvar.fit(DATA, 2, prior=jsvar.Minnesota(cross=0.5)).posterior.coefficients,
    "slice": lambda: jsvar.sample(VAR, SIGN, **RUN, method="slice").history(),
    "bootstrap": lambda: jsvar.bootstrap(VAR, Recursive(), **RUN).fevd(4),
    "delta": lambda: jsvar.delta_method(VAR, Recursive()).irf(4).std_error,
    "bounds": lambda: jsvar.robust_bounds(VAR, SIGN, horizon=2, **RUN).upper,
    "generated": lambda: jsvar.generate_coefficients(VAR, SIGN, candidates=50, seed=0).impact,
}


@pytest.mark.parametrize(
    "name", [*VERBS, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_VERBS)]
)
def test_unusual_settings_change_no_answer(name):
    """They are set for the process, as users set them, so that worker threads see them too."""
    verb = (VERBS | SLOW_VERBS)[name]
    with ExitStack() as restoring:
        for setting, value in UNUSUAL.items():
            key = getattr(setting, "name", "jax_transfer_guard")
            restoring.callback(jax.config.update, key, jax.config.values[key])
            jax.config.update(key, value)
        found = verb()
        assert jax.config.jax_numpy_dtype_promotion == "strict"
    assert_allclose(found, verb(), rtol=1e-12)


def test_devices_work_with_the_cpu_backend_off(monkeypatch):
    """Under JAX_PLATFORMS=cuda, asking for that backend by name raises."""
    devices = jax.devices()

    def without_cpu(lister):
        def listed(*arguments, **options):
            if "cpu" in [*arguments, *options.values()]:
                raise RuntimeError("Unknown backend cpu")
            return lister(*arguments, **options)

        return listed

    for name in ("devices", "local_devices"):
        monkeypatch.setattr(jax, name, without_cpu(getattr(jax, name)))
    assert_allclose(jsvar.sample(VAR, SIGN, **RUN, devices=devices[:1]).irf(4), VERBS["sample"]())


@pytest.mark.parametrize("chosen", [None, "127.0.0.2:4321"])
def test_the_coordinator_listens_where_the_user_says(chosen, monkeypatch):
    given = {}

    def initialize(**options):
        given.update(options)
        raise RuntimeError("no cluster")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.delenv("JAX_COORDINATOR_BIND_ADDRESS", raising=False)
    if chosen:
        monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", chosen)
    flags = "run s.toml --distributed --coordinator 127.0.0.1:1234 --processes 2 --process-id 0"
    with pytest.raises(jsvar.ResourceError, match="no cluster"):
        run(cli.make_parser().parse_args(flags.split()))
    assert given["coordinator_bind_address"] == (chosen or "127.0.0.1:1234")


@pytest.mark.parametrize("package", [jax, jaxlib], ids=["jax", "jaxlib"])
def test_the_release_that_miscompiles_is_warned_of(package, monkeypatch):
    settings.warn_if_miscompiling()  # a warning here would be an error
    monkeypatch.setattr(package, "__version__", "0.10.2")
    with pytest.warns(jsvar.JsvarWarning, match="wrong numbers.*pip install"):
        settings.warn_if_miscompiling()


def test_the_warning_comes_with_the_first_use_of_jax():
    program = "import jaxlib, jax; jaxlib.__version__ = '0.10.2'; from jsvar.kernels import haar"
    said = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stderr
    assert said.count(b"JsvarWarning: jax 0.10.2 gives wrong numbers") == 1


def test_a_program_from_the_cache_loads_in_silence(tmp_path):
    program = """
import jax, numpy as np
from jsvar import kernels
jax.monitoring.register_event_listener(lambda event, **_: print(event))
for _ in range(2):
    jax.jit(kernels.long_run_responses)(np.zeros((1, 2, 2)), np.eye(2))
    jax.clear_caches()
"""
    cache = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    command = [sys.executable, "-c", program]
    done = subprocess.run(command, env=os.environ | cache, capture_output=True, check=True)
    assert b"cache_hits" in done.stdout
    assert b"SIGILL" not in done.stderr


def test_only_the_false_notice_is_dropped(capfd):
    notice = (
        "E0101 12:00:00.000000    1234 cpu_aot_loader.cc:210] Loading XLA:CPU AOT result. Target "
        "machine feature {} is not  supported on the host machine. SIGILL.\n"
    )
    real = notice.format("+avx512f") + "another error\n"
    with pytest.raises(ZeroDivisionError), notices.without_false_notices():  # noqa: PT012
        os.write(2, (notice.format("+prefer-no-gather") + real).encode())
        raise ZeroDivisionError
    os.write(2, b"later\n")
    assert capfd.readouterr().err == real + "later\n"
