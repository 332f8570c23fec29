"""Bounds on identified sets against tsecon and SciPy, and joint sets from 100,000 draws."""

import time
from functools import partial

import numpy as np
from scipy import optimize, stats

import jsvar
from bench import workloads
from bench.harness import timed

HORIZON = workloads.UHLIG_HORIZON
OPTIONS = {"horizon": HORIZON, "seed": 0, "progress": False}
ROUNDS = 5
OUR_STARTS = 4  # the default
PAPER_STARTS = 25  # Yang and Zhang (2025), Section D.8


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


def sign_rows(var, signs, responses: np.ndarray) -> np.ndarray:
    """Rows F with `F q >= 0`, where q is the shocks' columns of the rotation, end to end."""
    shocks, rows = list(dict.fromkeys(sign.shock for sign in signs)), []
    for sign in signs:
        chosen = responses[np.ix_(sign.horizons, [var.variables.index(v) for v in sign.variables])]
        place = np.equal(shocks, sign.shock) * (1 if sign.sign == "+" else -1)
        rows.append(np.kron(place, np.vstack(chosen)))
    return np.vstack(rows)


def slsqp_maximum(weights: np.ndarray, rows: np.ndarray, generator: np.random.Generator) -> float:
    """The peer: the largest `sum(weights * Q')` from random starts, with exact derivatives."""
    (k, n), loss = weights.shape, -weights.ravel()
    # Orthonormality is `q' form q = 0 or 1`, with one form for each pair of columns.
    i, j = np.triu_indices(k)
    forms = np.kron(np.eye(k)[i, :, None] * np.eye(k)[j, None, :], np.eye(n))
    forms, lengths = (forms + forms.mT) / 2, i == j
    unit = {"type": "eq", "fun": lambda q: forms @ q @ q - lengths, "jac": lambda q: 2 * forms @ q}
    signs = {"type": "ineq", "fun": rows.dot, "jac": lambda _: rows}
    options = {"jac": lambda _: loss, "method": "SLSQP", "constraints": [unit, signs], "tol": 1e-10}
    starts = stats.ortho_group.rvs(n, PAPER_STARTS, generator)[:, :k]
    ends = (optimize.minimize(loss.dot, start.ravel(), **options).x for start in starts)
    feasible = (q for q in ends if max(*np.abs(unit["fun"](q)), *-rows @ q) < 1e-9)
    return max((-loss @ q for q in feasible), default=-np.inf)


def _clocks() -> np.ndarray:
    return np.array([time.perf_counter(), time.process_time()])


def exact(report) -> None:
    import tsecon

    var, signs = workloads.uhlig()
    ours = timed(lambda: jsvar.robust_bounds(var, signs, draws=200, **OPTIONS), 1)
    data, peer_signs = workloads.uhlig_data().to_numpy(), workloads.tsecon_uhlig_signs()
    peer = partial(tsecon.robust_svar_bounds, data, peer_signs, lags=12, horizon=HORIZON, n_draws=1)
    rates = 200 / ours.seconds, 1 / timed(peer, 0).seconds
    report.ratio("exact bounds, uhlig, against tsecon", *rates, unit="draws/s", target=200)
    report.value("  first call, compilation included", ours.first, "s")


def optimised(report) -> None:
    var, signs = three_shocks()
    bound = partial(jsvar.robust_bounds, var, signs, starts=OUR_STARTS, **OPTIONS)
    began = _clocks()
    bounds = bound(draws=0)
    first = (_clocks() - began)[0]
    found = np.stack([-bounds["lower"][0], bounds["upper"][0]])
    bound(draws=1)  # compiles the drawing of reduced forms

    responses = jsvar.estimate(var, jsvar.Recursive()).irf(HORIZON).to_numpy()[0]
    rows, generator = sign_rows(var, signs, responses), np.random.default_rng(0)
    gaps, spent = [], np.zeros((2, 2))
    for cells in generator.integers(found.shape, size=(ROUNDS, 8, 4)):  # the two take turns
        began = _clocks()
        bound(draws=8)
        between = _clocks()
        for side, h, variable, shock in cells:
            weights = (2 * side - 1) * np.outer(np.eye(3)[shock], responses[h, variable])
            best = slsqp_maximum(weights, rows, generator)
            gaps.append(found[side, h, variable, shock] - best)
        spent += [between - began, _clocks() - between]
    ours, peer = ROUNDS * 8 * found.size / spent[0], len(gaps) / spent[1]

    # Our time includes finding the starts and polishing the results, neither counted as a start.
    wall, cpu = zip(OUR_STARTS * ours, PAPER_STARTS * peer, strict=True)
    report.ratio("three shocks, start for start against SLSQP", *wall, unit="starts/s", target=30)
    report.ratio("  for equal processor time", *cpu, unit="starts/s")
    name = f"  our {OUR_STARTS} starts a bound against its {PAPER_STARTS}"
    report.ratio(name, ours[0], peer[0], unit="bounds/s")
    wider, narrower = np.sum(np.array(gaps) > 1e-6), np.sum(np.array(gaps) < -1e-6)
    report.note("  of 40 bounds, off SciPy's by over 1e-6", f"{wider} wider, {narrower} narrower")
    report.value("  first call, compilation included", first, "s")


def joint(report) -> None:
    irf = jsvar.sample(*workloads.uhlig(), draws=100_000, seed=0, progress=False).irf(HORIZON)
    report.value("joint set of 100,000 draws", timed(lambda: jsvar.joint_set(irf), 0).seconds, "s")


def run(report) -> None:
    for workload in (exact, optimised, joint):
        workload(report)
