"""How time and memory grow with the job. Each row is a process of its own."""

import numpy as np
import pandas as pd

import jsvar
from bench import workloads
from bench.harness import Report, timed, timed_process


def uhlig(draws: int = 20_000, rows: int = 1, horizon: int = 60, proposals: int | None = None):
    """Print the compiled time of the uhlig workload, on its sample or a simulated longer one."""
    var, signs = workloads.uhlig()
    data = var.data if rows == 1 else _longer(var, rows)

    def job(proposals: int | None) -> jsvar.SVAR:
        options = {"draws": draws, "seed": 0, "proposals": proposals, "progress": False}
        svar = jsvar.sample(jsvar.fit(data, lags=12), signs, **options)
        svar.irf(horizon)
        return svar

    job(None)
    found = []
    seconds = timed(lambda: found.append(job(proposals).diagnostics), repeats=0).seconds
    print(f"  {seconds:6.2f} s, {found[0].candidates:>11,} candidates", end="", flush=True)


def _longer(var, factor: int) -> pd.DataFrame:
    """The fitted VAR, shrunk a little so that it is stable, driven by its own residuals."""
    residuals = var.residuals.to_numpy()
    shocks = residuals[np.random.default_rng(0).integers(len(residuals), size=factor * var.nobs)]
    coefs = var.coefs.to_numpy() * 0.99 ** np.arange(1, var.lags + 1)[:, None, None]
    path = jsvar.kernels.simulate(coefs, np.zeros(coefs.shape[:2]), shocks)
    return pd.DataFrame(np.asarray(path), columns=var.variables)


def run(report: Report) -> None:
    cases = {
        "20,000 draws, 503 rows, horizon 60": "",
        "ten times the draws": "draws=200_000",
        "ten times the rows": "rows=10",
        "ten times the horizon": "horizon=600",
        "ten million candidates streamed": "proposals=540_000",
        "a hundred million candidates streamed": "proposals=5_400_000",
    }
    for name, arguments in cases.items():
        process = timed_process(["-c", f"from bench.growth import uhlig; uhlig({arguments})"])
        print(f", {process.peak_gb:5.2f} GB: {name}", flush=True)
