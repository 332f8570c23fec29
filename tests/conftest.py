import gc
import os
import re
from pathlib import Path
from types import SimpleNamespace

import jax
import pandas as pd
import pytest
from hypothesis import settings

from jsvar._runtime.settings import SETTINGS

# An implicit broadcast is often a slip, so here it is an error even inside the verbs.
jax.config.update("jax_numpy_rank_promotion", "raise")
SETTINGS[jax.numpy_rank_promotion] = "raise"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Most of the suite's time is compilation, so workers and subprocesses share caches."""
    if hasattr(config, "cache"):  # and the developer's own is left alone
        os.environ["XDG_CACHE_HOME"] = str(config.cache.mkdir("home"))
    if not jax.config.jax_compilation_cache_dir and hasattr(config, "cache"):
        for name, value in [
            ("jax_compilation_cache_dir", str(config.cache.mkdir("compiled"))),
            ("jax_persistent_cache_min_compile_time_secs", 0),
        ]:
            jax.config.update(name, value)
            os.environ[name.upper()] = str(value)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and starve workers


@pytest.fixture(autouse=True)
def room_to_compile():
    """Compiled programs use up the memory maps that Linux allows, and XLA then crashes."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 30_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def x64():
    """Float64 for tests that call kernels. It is off elsewhere, as it is for most users."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compiled():
    """A list that gains an entry for each program lowered from now on, on any thread.

    jsvar's folder of programs is off meanwhile, since one found there would go unseen.
    """
    seen = []

    def listen(event, duration, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            seen.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JSVAR_PROGRAM_CACHE", "off")
        yield seen
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture(scope="session")
def batched_lapack():
    """Lists a function's LAPACK calls on a stack of matrices, two of which can hang the process."""

    def calls(function, *arguments):
        program = jax.jit(function).lower(*arguments).as_text()
        return re.findall(r"@(lapack\w+).* : \(tensor<\d+x\d+x\d+x", program)

    return calls


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("JSVAR_TEST_DATA")
    if not folder:
        reason = "set JSVAR_TEST_DATA to the folder of research data sets, which we cannot ship"
        (pytest.fail if os.environ.get("JSVAR_REQUIRE_TEST_DATA") else pytest.skip)(reason)
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def read_dataset(data_folder):
    return lambda name: pd.read_csv(data_folder / f"{name}.csv", index_col="date", parse_dates=True)


@pytest.fixture
def screening(monkeypatch):
    """Lists where each screened chunk `starts`, and presses Ctrl-C on one past `limit`."""
    from jsvar.inference.posterior import rejection

    screen, watch = rejection.joint_survivors, SimpleNamespace(starts=[], limit=float("inf"))

    def watched(target, start, stop):
        if start > watch.limit:
            raise KeyboardInterrupt
        watch.starts.append(start)
        return screen(target, start, stop)

    monkeypatch.setattr(rejection, "joint_survivors", watched)
    return watch
