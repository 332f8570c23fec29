"""Bootstrapping the almost recursive euro-area fit, against a loop of SciPy SLSQP fits."""

import time

import numpy as np
import pandas as pd

import jsvar
from bench.harness import timed
from bench.workloads import dataset
from tests.schemes.constrained_cases import Peer, euro_area, euro_area_signs

REPLICATIONS, PEER_REPLICATIONS, LAGS, MONTHS = 500, 8, 4, 2


def resampled(svar, random: np.random.Generator) -> np.ndarray:
    data = svar.var.data.to_numpy(copy=True)
    innovations = svar.shocks().values[0] @ svar.impact.values[0].T
    coefs, constant = svar.coefs.values[0], svar.exog_coefs.values[0, :, 0]
    for t, innovation in enumerate(random.choice(innovations, len(innovations)), LAGS):
        data[t] = constant + innovation + sum(coefs[j] @ data[t - 1 - j] for j in range(LAGS))
    return data


def run(report) -> None:
    var = jsvar.fit(euro_area(dataset("euro_area_monthly")), lags=LAGS)
    scheme = jsvar.Constrained(euro_area_signs(MONTHS, first=0), rotate=True)
    ours = timed(lambda: jsvar.bootstrap(var, scheme, draws=REPLICATIONS, seed=0, progress=False))

    estimate, random = jsvar.estimate(var, scheme), np.random.default_rng(0)
    samples = [resampled(estimate, random) for _ in range(PEER_REPLICATIONS)]
    began = time.perf_counter()
    minima = [
        Peer(sample, LAGS, MONTHS, rotate=True).minimum(lambda paths: paths[..., 2] * [-1, -1, 1])
        for sample in samples
    ]
    peer = PEER_REPLICATIONS / (time.perf_counter() - began)

    frames = (pd.DataFrame(sample, columns=var.variables) for sample in samples)
    fits = [jsvar.estimate(jsvar.fit(frame, LAGS), scheme) for frame in frames]
    excess = np.max(np.array([fit.diagnostics.objective for fit in fits]) - minima)
    name = "Rotated euro-area bootstrap against SLSQP"
    report.ratio(name, REPLICATIONS / ours.seconds, peer, unit="fits/s", target=30)
    report.value("500 replications, first call", ours.first, "s")
    report.note("Largest excess over SLSQP's objective", f"{excess:.1e}")
