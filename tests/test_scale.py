"""Several devices, several processes, interrupted runs, and lowering for a GPU."""

import os
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jsvar
from jsvar import _runtime
from jsvar._numerics.device import current_device
from jsvar._runtime.packing import pack, unpack
from jsvar.core.weights import Weights

JOB = str(Path(__file__).with_name("scale_job.py"))
SIGNS = [jsvar.Sign("m", "rate", "+", range(2)), jsvar.Sign("m", "prices", "-", range(2))]


@pytest.fixture(scope="module")
def var():
    return jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)


def test_packing_keeps_structure_types_and_values():
    nest = (1, None, [Weights(np.arange(3.0), np.array([True]))], {"a": np.uint64(2**63), "b": 0.1})
    found = unpack(pack(nest))
    assert jax.tree.structure(found) == jax.tree.structure(nest)
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(nest), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_an_interrupted_run_resumes_with_the_same_draws(var, tmp_path, screening):
    whole = jsvar.sample(var, SIGNS, draws=30_000, seed=1)
    screening.limit = 30_000
    with jsvar.checkpoints(tmp_path):
        with pytest.raises(KeyboardInterrupt):
            jsvar.sample(var, SIGNS, draws=30_000, seed=1)
        (record,) = tmp_path.iterdir()
        record.write_bytes(record.read_bytes()[:-5])  # as if killed while writing
        screening.starts, screening.limit = [], np.inf
        resumed = jsvar.sample(var, SIGNS, draws=30_000, seed=1)
        assert min(screening.starts) > 0
        screening.starts = []
        other = jsvar.sample(var, SIGNS, draws=100, seed=2)
        assert min(screening.starts) == 0
    np.testing.assert_array_equal(resumed.coefs, whole.coefs)
    assert dict(resumed.diagnostics) == pytest.approx(dict(whole.diagnostics))
    assert not np.array_equal(other.coefs, whole.coefs[:100])


def test_a_checkpoint_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(jsvar.ResourceError, match="file"), jsvar.checkpoints(tmp_path / "file"):
        pass


def test_a_checkpoint_that_cannot_be_read_is_named(var, tmp_path):
    with jsvar.checkpoints(tmp_path):
        jsvar.sample(var, SIGNS, draws=10, seed=1)
        (record,) = tmp_path.iterdir()
        record.unlink()
        record.mkdir()
        with pytest.raises(jsvar.ResourceError, match=f"Cannot read .*{record.name}"):
            jsvar.sample(var, SIGNS, draws=10, seed=1)


def card(memory=2**34):
    return SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": memory})


def test_accelerator_batches_are_large_but_fit_in_memory(monkeypatch):
    on_cpu = _runtime.batch_size(1000)
    for size in (2**28, 2**36):
        monkeypatch.setattr(_runtime.batches, "current_device", partial(card, size))
        assert 8 * 1000 * _runtime.batch_size(1000) * _runtime.parallel.thread_count() < size
    assert _runtime.batch_size(1000) >= 100 * on_cpu


@pytest.mark.parametrize("setting", [None, "cpu", jax.devices()[-1]])
def test_the_current_device_follows_each_form_of_the_jax_setting(setting):
    with jax.default_device(setting):
        assert {current_device()} == jax.numpy.zeros(1).devices()


@pytest.mark.slow
def test_hot_kernels_lower_for_cuda_without_leaving_the_device(var, monkeypatch):
    call, programs = _runtime.batches._call_batch, {}

    def recording(function, options, shared, rows, devices):
        programs[function, options, str(jax.tree.structure(shared))] = shared, rows
        return call(function, options, shared, rows, devices)

    monkeypatch.setattr(_runtime.batches, "_call_batch", recording)
    narrative = jsvar.Contribution("m", "rate", "1979-10", "largest")
    match = jsvar.Match("m", "output", [-0.09, -0.14], average=3, normalize=("rate", 0.25))
    noise = np.random.default_rng(0).normal(size=var.nobs)
    proxy = jsvar.Proxy("m", var.residuals["rate"] + 0.5 * noise)
    few = {"draws": 10, "seed": 0}
    svar = jsvar.sample(var, [*SIGNS, jsvar.Zero("m", "output"), narrative], **few)
    for restrictions in (SIGNS, [SIGNS[0], match], proxy):
        jsvar.sample(var, restrictions, **few)
    jsvar.sample(var, SIGNS, rotation_prior="conditional", **few)
    jsvar.sample(var, SIGNS, method="slice", **few)
    no_puzzle = jsvar.Constrained(jsvar.Sign("rate", "prices", "-", 1), rotate=True)
    for scheme in (jsvar.Recursive(), proxy, no_puzzle):
        jsvar.bootstrap(var, scheme, **few)
    for restrictions in (SIGNS, [*SIGNS, narrative]):
        jsvar.robust_bounds(var, restrictions, horizon=2, **few)
    jsvar.generate_coefficients(var, SIGNS, candidates=2000, seed=0)
    svar.irf(4), svar.fevd(4), svar.history(), svar.forecast(4)

    hot = {"_passes", "_weigh", "_scored", "_iterations", "build", "_replicate_group", "_advance"}
    assert hot <= {function.__name__ for function, _, _ in programs}
    # A GPU batches what a CPU loops over, so each is traced again as it would be there.
    for module in ("_runtime.batches", "_numerics.device"):
        monkeypatch.setattr(f"jsvar.{module}.current_device", card)
    jax.clear_caches()
    for (function, options, _), arguments in programs.items():
        with jax.enable_x64(True):
            traced = jax.jit(partial(call, function, options)).trace(*arguments)
            text = traced.lower(lowering_platforms=("cuda",)).as_text()
        for exit_to_host in ("callback", "lapack_", "hybrid"):
            assert exit_to_host not in text, function


def start(folder, name, *arguments, devices=1):
    flags = f"--xla_force_host_platform_device_count={devices}"
    command = [sys.executable, JOB, folder / name, *map(str, arguments)]
    if "--checkpoints" not in arguments:
        command += ["--checkpoints", folder / f"{name}-checkpoints"]
    environment = {**os.environ, "XLA_FLAGS": flags}
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


def finish(*processes):
    try:
        return [(process.communicate(timeout=600)[1], process.returncode) for process in processes]
    finally:
        for process in processes:
            process.kill()


def pair(folder, name, *second_arguments):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    shared = ("--port", port, "--checkpoints", folder / "shared")
    return finish(
        start(folder, f"{name}0", "--rank", 0, *shared),
        start(folder, f"{name}1", "--rank", 1, *shared, *second_arguments),
    )


def assert_same_draws(folder, name, reference):
    with np.load(folder / f"{name}.npz") as found:
        for key, values in reference.items():
            np.testing.assert_array_equal(found[key], values, err_msg=key)


@pytest.fixture(scope="module")
def one_device(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one")
    ((errors, code),) = finish(start(folder, "one"))
    assert code == 0, errors
    with np.load(folder / "one.npz") as saved:
        return dict(saved)


@pytest.mark.slow
def test_four_devices_give_the_draws_of_one_and_leave_a_fifth_alone(one_device, tmp_path):
    ((errors, code),) = finish(start(tmp_path, "four", "--spare", 1, devices=5))
    assert code == 0, errors
    assert_same_draws(tmp_path, "four", one_device)


@pytest.mark.slow
def test_two_processes_survive_a_death_and_give_the_draws_of_one(one_device, tmp_path):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("gloo listens on the host name's address, which is not loopback here")
    (errors, code), (_, killed) = pair(tmp_path, "broken", "--die-after-swaps", 3)
    assert killed == 9
    assert code != 0
    assert "Another of the 2 processes has stopped" in errors
    assert any(record.stat().st_size for record in (tmp_path / "shared").iterdir())
    for rank, (errors, code) in enumerate(pair(tmp_path, "again")):
        assert code == 0, errors
        assert_same_draws(tmp_path, f"again{rank}", one_device)
