"""Effective draws a second from the three-variable, 12-lag model with a non-conjugate Minnesota.

Every sampler runs the same chains, timed from the data to the draws: warm-up and compilation
count. The peer, impulso with nutpie's low-rank mass matrix, runs in the interpreter named by
JSVAR_IMPULSO_PYTHON, or else in this one.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from bench.workloads import dataset

LAGS, CHAINS, WARMUP, DRAWS = 12, 4, 1000, 2000
_PEER_SECONDS = 1800


def run(report) -> None:
    import jax
    import numpyro
    from numpyro.infer import MCMC, NUTS

    import jsvar
    import jsvar.numpyro as blocks
    from jsvar.models.draws import convergence

    numpyro.enable_x64()
    data, prior = _data(), jsvar.Minnesota(0.1, cross=0.5, exog_tightness=1)

    def gibbs():
        var = jsvar.fit(data, LAGS, prior=prior, draws=CHAINS * DRAWS, chains=CHAINS, warmup=WARMUP)
        return [x.reshape(CHAINS, DRAWS, -1) for x in var.posterior[:2]]

    def nuts():
        var = jsvar.fit(data, LAGS, prior=prior)
        mcmc = MCMC(
            NUTS(lambda: blocks.likelihood(var, *blocks.minnesota(var))),
            num_warmup=WARMUP,
            num_samples=DRAWS,
            num_chains=CHAINS,
            chain_method="vectorized",
            progress_bar=False,
        )
        mcmc.run(jax.random.key(0))
        return list(mcmc.get_samples(group_by_chain=True).values())

    def rates(name, result):
        ess, (wall, cpu) = convergence(result["draws"])[1], result["seconds"]
        report.note(name, f"ESS {ess:,.0f} in {wall:.1f} s ({cpu:.1f} CPU-seconds)")
        return ess / wall

    ours = {
        ("Gibbs", 20): rates("Gibbs", _timed(gibbs)),
        ("NumPyro blocks", 3): rates("NumPyro blocks under NUTS", _timed(nuts)),
    }
    if (result := _peer_result()) is None:
        report.note("impulso", "skipped: set JSVAR_IMPULSO_PYTHON to a Python with impulso, nutpie")
        return
    peer = rates("impulso, nutpie with a low-rank mass matrix", result)
    for (name, target), rate in ours.items():
        report.ratio(f"{name} against impulso", rate, peer, unit="ESS/s", target=target)


def _data() -> pd.DataFrame:
    return dataset("us_monetary_three_variable").set_axis(["output", "prices", "rate"], axis=1)


def _timed(sampler: Callable[[], list]) -> dict:
    began = np.array([time.perf_counter(), time.process_time()])
    draws = np.concatenate(
        [np.reshape(x, (CHAINS, DRAWS, -1)) for x in map(np.asarray, sampler())], 2
    )
    return {"draws": draws, "seconds": np.array([time.perf_counter(), time.process_time()]) - began}


def _peer_result() -> dict | None:
    python = os.environ.get("JSVAR_IMPULSO_PYTHON", sys.executable)
    found = (
        "import importlib.util as u; exit(not (u.find_spec('impulso') and u.find_spec('nutpie')))"
    )
    if subprocess.run([python, "-c", found], timeout=60).returncode:
        return None
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "draws.npz"
        code = f"from bench.priors import run_peer; run_peer({str(file)!r})"
        root = Path(__file__).parents[1]
        subprocess.run([python, "-c", code], cwd=root, check=True, timeout=_PEER_SECONDS)
        with np.load(file) as saved:
            return dict(saved)


def run_peer(file: str) -> None:
    from impulso import VAR, VARData
    from impulso.samplers import NUTSSampler

    frame = _data()
    sampler = NUTSSampler(
        draws=DRAWS,
        tune=WARMUP,
        chains=CHAINS,
        cores=min(CHAINS, os.cpu_count() or 1),
        random_seed=0,
        nuts_sampler="nutpie",
        progressbar=False,
        # The newer spelling, adaptation="low_rank", fails in the last nutpie for Python 3.11.
        nuts_sampler_kwargs={"low_rank_modified_mass_matrix": True},
    )

    def sample():
        data = VARData.from_df(frame, endog=list(frame))
        posterior = VAR(lags=LAGS, prior="minnesota").fit(data, sampler=sampler).idata.posterior
        return [posterior[name] for name in ("B", "intercept", "Sigma")]

    np.savez(file, **_timed(sample))
