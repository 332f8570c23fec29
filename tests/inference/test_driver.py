"""How the work is run changes nothing in the draws."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import jax
import numpy as np
import pytest

import jsvar
from jsvar.inference.driver import Driver
from tests.inference import cases
from tests.inference.compare import assert_same_draws

RUNS = {
    "plain": (cases.ONE_SHOCK, {"draws": 5000}),
    "weighted": (cases.POLICY_RULE, {"draws": 2000}),
    "conditional": (cases.SEVERAL_SHOCKS, {"draws": 300, "rotation_prior": "conditional"}),
    "slice": (cases.bounded(gap=0.2), {"draws": 200, "method": "slice"}),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_seed_gives_the_same_draws_for_any_cores_and_chunks(monkeypatch, name):
    case, options = RUNS[name]
    expected, chunks = case.sample(**options), Driver.chunks
    for cores, size, seconds in [(1, 101, 0), (5, 7, np.inf)]:
        monkeypatch.setattr("jsvar._runtime.parallel.core_count", lambda cores=cores: cores)
        monkeypatch.setattr("jsvar.inference.driver._CHUNK_SECONDS", seconds)

        def cut(driver, work, _, *rest, size=size, **named):
            return chunks(driver, work, size, *rest, **named)

        monkeypatch.setattr(Driver, "chunks", cut)
        again = case.sample(**options)
        assert_same_draws(again, expected)
        assert dict(again.diagnostics) == dict(expected.diagnostics)


def test_another_seed_shares_no_draw():
    first, second = (cases.ONE_SHOCK.sample(draws=2000, seed=seed).impact for seed in (0, 1))
    assert len(np.intersect1d(first, second)) == 0


def test_compilations_are_seen(compiled):
    jax.jit(lambda x: x + 1)(np.ones(2, np.float32))
    assert len(compiled) == 1


@pytest.mark.parametrize("name", [*RUNS, "custom"])
def test_new_seeds_draws_and_data_do_not_recompile(compiled, name):
    case, options = RUNS.get(name, (cases.MAGNITUDES, {"draws": 300}))
    case.sample(**options)
    compiled.clear()
    other = replace(case, data=1.05 * case.data)
    other.sample(**{**options, "draws": options["draws"] + 123, "seed": 2**40})
    assert compiled == []


def test_a_new_prior_value_does_not_recompile(compiled):
    case = cases.ONE_SHOCK
    loose, tight = (jsvar.fit(case.data, case.lags, prior=jsvar.Minnesota(t)) for t in (0.5, 0.1))
    jsvar.sample(loose, case.restrictions, draws=100, seed=0)
    compiled.clear()
    jsvar.sample(tight, case.restrictions, draws=100, seed=0)
    assert compiled == []


@pytest.mark.parametrize(("wait", "progress"), [(0, True), (0, False), (600, True)])
def test_a_bar_shows_only_for_a_long_run_that_wants_one(monkeypatch, capsys, wait, progress):
    monkeypatch.setattr("jsvar._runtime.progress._QUIET_SECONDS", wait)
    cases.ONE_SHOCK.sample(draws=5000, progress=progress)
    assert ("/5000" in capsys.readouterr().err) == (progress and not wait)


@contextmanager
def python(script):
    root = Path(__file__).parents[2]
    command = [sys.executable, "-u", "-c", f"from tests.inference import cases\n{script}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=root, text=True, **pipes) as child:
        try:
            yield child
        finally:
            child.kill()


ENDLESS = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs start without it
cases.bounded().sample(draws=10)
print("compiled")
cases.bounded(lower=3.5).sample(draws=100_000, method="rejection", max_candidates=10**12)
"""


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send SIGINT to one process")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    with python(ENDLESS) as child:
        assert child.stdout.readline() == "compiled\n", child.stderr.read()
        time.sleep(1)
        child.send_signal(signal.SIGINT)
        _, errors = child.communicate(timeout=20)
    assert "sample_by_rejection" in errors
    assert errors.rstrip().endswith("KeyboardInterrupt")
