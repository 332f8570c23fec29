"""Bootstrapping the almost recursive euro-area fit, against a loop of SciPy SLSQP fits."""

import time

import numpy as np
import pandas as pd
from scipy import optimize, signal
from scipy.spatial.transform import Rotation

import jsvar
from bench.harness import timed
from bench.workloads import dataset

REPLICATIONS, PEER_REPLICATIONS, LAGS, MONTHS = 500, 8, 4, 2
SIGNS = {"output": "-", "inflation": "-", "rate": "+"}


def slsqp_minimum(data: np.ndarray) -> float:
    """The peer: the least rise in the objective that meets the signs, by finite differences.

    Its unknowns are those of the paper: three angles and every coefficient.
    """
    y = data[LAGS:]
    x = np.column_stack([*(data[LAGS - j : -j] for j in range(1, LAGS + 1)), np.ones(len(y))])
    directions = np.array([float(f"{sign}1") for sign in SIGNS.values()])

    def squares(point: np.ndarray) -> np.ndarray:
        errors = y - x @ point[3:].reshape(-1, 3)
        return errors.T @ errors

    def objective(point: np.ndarray) -> float:
        return len(y) / 2 * np.linalg.slogdet(squares(point))[1] + point[:3] @ point[:3]

    def margins(point: np.ndarray) -> np.ndarray:
        root = np.linalg.cholesky(squares(point) / (len(y) - x.shape[1]))
        path = root @ Rotation.from_euler("ZYX", point[:3]).as_matrix()[:, 2]
        for _ in range(MONTHS):  # the latest month first, like the regressors
            path = np.append(path @ point[3:].reshape(-1, 3)[: len(path)], path)
        return np.tile(directions, MONTHS + 1) * path

    start = np.append(np.zeros(3), np.linalg.lstsq(x, y)[0])
    constraint = {"type": "ineq", "fun": margins}
    found = optimize.minimize(objective, start, method="SLSQP", constraints=constraint)
    return found.fun - objective(start) if found.success else np.nan


def workload():
    """The fitted VAR, and the scheme."""
    data = dataset("euro_area_monthly").iloc[:, :3].set_axis(list(SIGNS), axis=1) * [100, 1, 1]
    signs = [jsvar.Sign("rate", name, sign, range(MONTHS + 1)) for name, sign in SIGNS.items()]
    return jsvar.fit(data.apply(signal.detrend), LAGS), jsvar.Constrained(signs, rotate=True)


def resampled(svar, random: np.random.Generator) -> np.ndarray:
    data = svar.var.data.to_numpy(copy=True)
    innovations = svar.shocks().values[0] @ svar.impact.values[0].T
    coefs, constant = svar.coefs.values[0], svar.exog_coefs.values[0, :, 0]
    for t, innovation in enumerate(random.choice(innovations, len(innovations)), LAGS):
        data[t] = constant + innovation + sum(coefs[j] @ data[t - 1 - j] for j in range(LAGS))
    return data


def run(report) -> None:
    var, scheme = workload()
    ours = timed(lambda: jsvar.bootstrap(var, scheme, draws=REPLICATIONS, seed=0, progress=False))

    estimate, random = jsvar.estimate(var, scheme), np.random.default_rng(0)
    samples = [resampled(estimate, random) for _ in range(PEER_REPLICATIONS)]
    began = time.perf_counter()
    minima = [slsqp_minimum(sample) for sample in samples]
    peer = PEER_REPLICATIONS / (time.perf_counter() - began)

    frames = (pd.DataFrame(sample, columns=var.variables) for sample in samples)
    fits = [jsvar.estimate(jsvar.fit(frame, LAGS), scheme) for frame in frames]
    excess = np.max(np.array([fit.diagnostics.objective for fit in fits]) - minima)
    name = "Rotated euro-area bootstrap against SLSQP"
    report.ratio(name, REPLICATIONS / ours.seconds, peer, unit="fits/s", target=30)
    report.value("500 replications, first call", ours.first, "s")
    report.note("Largest excess over SLSQP's objective", f"{excess:.1e}")
