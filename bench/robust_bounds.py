"""Bounds on identified sets against tsecon and SciPy, and joint sets from 100,000 draws."""

import time
from functools import partial

import numpy as np
from scipy.optimize import minimize

import jsvar
from bench import workloads
from bench.harness import timed

PAPER_STARTS = 25  # Yang and Zhang (2025), Section D.8


def scipy_maximum(objective, inequalities, zeros, starts, generator) -> float:
    """The largest `sum(objective * Q)` over orthonormal columns Q, by SLSQP from random starts.

    `inequalities` and `zeros` are stacks of matrices shaped like Q. SciPy gets exact derivatives.
    """
    n, k = objective.shape
    first, second = np.triu_indices(k)
    unit, pairs = np.eye(k), np.arange(len(first))
    aim, faces, zeros = (
        -objective.ravel(),
        inequalities.reshape(-1, n * k),
        zeros.reshape(-1, n * k),
    )

    def equalities(x):
        q = x.reshape(n, k)
        return np.concatenate([(q.T @ q - unit)[first, second], zeros @ x])

    def slopes(x):
        q, rows = x.reshape(n, k), np.zeros((len(pairs), n, k))
        rows[pairs, :, first] = q.T[second]
        rows[pairs, :, second] += q.T[first]
        return np.vstack([rows.reshape(len(pairs), -1), zeros])

    constraints = [
        {"type": "eq", "fun": equalities, "jac": slopes},
        {"type": "ineq", "fun": lambda x: faces @ x, "jac": lambda _: faces},
    ]
    best = -np.inf
    for _ in range(starts):
        start = np.linalg.qr(generator.normal(size=(n, k)))[0] * generator.choice([-1, 1], k)
        x = minimize(
            lambda x: aim @ x,
            start.ravel(),
            jac=lambda _: aim,
            method="SLSQP",
            constraints=constraints,
            tol=1e-10,
        ).x
        if np.abs(equalities(x)).max() < 1e-9 and (faces @ x).min() > -1e-9:
            best = max(best, -aim @ x)
    return best


def three_shocks():
    """The uhlig workload, with a demand and a supply shock beside the monetary one."""
    var, signs = workloads.uhlig()
    output, prices, early = "log_real_gdp", "log_gdp_deflator", range(3)
    return var, [
        *signs,
        jsvar.Sign("demand", [output, prices, "fed_funds_rate"], "+", early),
        jsvar.Sign("supply", output, "+", early),
        jsvar.Sign("supply", prices, "-", early),
    ]


def sign_tables(var, signs, responses) -> np.ndarray:
    """Each sign as a matrix, given the responses to the Cholesky shocks."""
    shocks = list(dict.fromkeys(sign.shock for sign in signs))
    return np.array(
        [
            float(f"{sign.sign}1")
            * np.outer(responses[h, var.variables.index(name)], np.equal(shocks, sign.shock))
            for sign in signs
            for name in sign.variables
            for h in sign.horizons
        ]
    )


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def run(report) -> None:
    import tsecon

    horizon, options = workloads.UHLIG_HORIZON, {"seed": 0, "progress": False}
    var, signs = workloads.uhlig()
    ours = timed(lambda: jsvar.robust_bounds(var, signs, horizon=horizon, draws=100, **options), 1)
    began = time.perf_counter()
    data, peer_signs = workloads.uhlig_data().to_numpy(), workloads.tsecon_uhlig_signs()
    tsecon.robust_svar_bounds(data, peer_signs, lags=12, horizon=horizon, n_draws=1)
    rates = 100 / ours.seconds, 1 / (time.perf_counter() - began)
    report.ratio("exact bounds, uhlig, against tsecon", *rates, unit="draws/s", target=200)

    var, signs = three_shocks()
    bounds = jsvar.robust_bounds(var, signs, horizon=horizon, draws=0, **options)
    several = partial(jsvar.robust_bounds, var, signs, horizon=horizon, draws=2, **options)
    several()
    began = _clocks()
    several()
    ours = 2 * (bounds["lower"].size + bounds["upper"].size) / (_clocks() - began)
    responses = jsvar.estimate(var, jsvar.Recursive()).irf(horizon).to_numpy()[0]
    tables, generator = sign_tables(var, signs, responses), np.random.default_rng(0)
    found = np.stack([-bounds["lower"][0], bounds["upper"][0]])
    gaps, began = [], _clocks()
    for side, h, variable, shock in generator.integers(found.shape, size=(40, 4)):
        objective = (2 * side - 1) * np.outer(responses[h, variable], np.eye(3)[shock])
        peer = scipy_maximum(objective, tables, tables[:0], PAPER_STARTS, generator)
        gaps.append(found[side, h, variable, shock] - peer)
    wall, cpu = zip(ours, len(gaps) / (_clocks() - began), strict=True)
    report.ratio("three shocks, 4 starts against SLSQP's 25", *wall, unit="bounds/s", target=30)
    report.ratio("  for equal processor time", *cpu, unit="bounds/s")
    wider, narrower = np.sum(np.array(gaps) > 1e-6), np.sum(np.array(gaps) < -1e-6)
    report.note("  of 40 bounds, off SciPy's by over 1e-6", f"{wider} wider, {narrower} narrower")

    irf = jsvar.sample(*workloads.uhlig(), draws=100_000, **options).irf(horizon)
    report.value("joint set of 100,000 draws", timed(lambda: jsvar.joint_set(irf), 0).seconds, "s")
