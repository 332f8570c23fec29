"""The Gibbs blocks for volatility, tails, steady states and gaps, against their definitions."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import jsvar
from jsvar.models.chains import Run, run_chains
from jsvar.models.design import Design
from jsvar.models.sampler import tails
from jsvar.models.sampler.assembly import Sampler
from jsvar.models.sampler.each_scale import FullRelations
from jsvar.models.sampler.filling import Filling
from jsvar.models.sampler.log_variances import Level, Paths
from jsvar.models.sampler.steady_state import SteadyState
from tests.oracles import joint_prior

LIMIT = 4.5  # standard errors, for the largest of up to 80 gaps that are each about t(39)
MODELS = {
    "t": {"t": True},
    "common": {"kind": "common"},
    "outliers": {"kind": "common", "outliers": True, "t": True, "cross": 0.5},
    "full": {"kind": "full", "cross": 0.5},
    "triangular": {"kind": "triangular", "t": True},
    "steady": {"steady": True},
    "steady and full": {"steady": True, "kind": "full"},
}


def geweke(options, spoil=lambda block: block, gaps=False, length=20_000):
    random, names = np.random.default_rng(0), ["a", "b"]
    data = pd.DataFrame(random.normal(size=(joint_prior.NOBS + 1, 2)), columns=names)
    if gaps:
        data.iloc[[3, 4, 10], 0] = data.iloc[4, 1] = np.nan
    prior = jsvar.Minnesota(
        joint_prior.TIGHTNESS,
        cross=options.get("cross"),
        own_lag=joint_prior.OWN_LAG,
        scales=1,
        exog_tightness=1,
        steady_state=dict.fromkeys(names, joint_prior.INTERVAL) if "steady" in options else None,
    )
    kind, outliers = options.get("kind"), "outliers" in options
    sampler = Sampler(
        Design.of(data, 1, aggregation={}),
        prior,
        jsvar.StudentT() if "t" in options else None,
        kind and jsvar.StochasticVolatility(kind, outliers=outliers),
    )
    expected = joint_prior.prior_draws(random, 100_000, **options)
    # The gaps are filled first, or the new data would wipe out any fault in them.
    blocks = sorted(map(spoil, sampler.blocks()), key=lambda block: not isinstance(block, Filling))
    run, blocks = Run(2, length, 500, passes=3), (joint_prior.NewData(np.zeros(0)), *blocks)
    chains = run_chains(blocks, sampler.start, random, run, tuple(expected))
    found = {name: x.reshape(-1, *x.shape[2:]) for name, x in zip(expected, chains, strict=True)}
    return joint_prior.largest_gap(found, expected)


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name == "common" else pytest.mark.slow) for name in MODELS],
)
def test_the_joint_distribution_is_the_models(name):
    assert geweke(MODELS[name], gaps=name in ("t", "triangular")) < LIMIT


WRONG = {
    "a level move with no Jacobian": ("common", Level, lambda b: b._replace(powers=b.powers - 3)),
    "a path under another law": (
        "triangular",
        Paths,
        lambda b: b._replace(law=b.law._replace(first_variance=2.0)),
    ),
    "too small a power of the determinant": ("full", FullRelations, lambda b: b._replace(nobs=8.0)),
    "too few outliers": (
        "outliers",
        tails.Outliers,
        lambda b: b._replace(counts=b.counts + np.array([0, 8])),
    ),
    "a mean under another prior": (
        "steady",
        SteadyState,
        lambda b: b._replace(deviation=1.2 * b.deviation),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", WRONG)
def test_a_wrong_step_fails_that_test(fault):
    name, kind, spoil = WRONG[fault]
    assert (
        geweke(MODELS[name], lambda block: spoil(block) if isinstance(block, kind) else block)
        > LIMIT
    )


@pytest.mark.parametrize("shape", [1.5, 4.0, 300.0])
def test_gamma_draws_have_their_distribution(x64, shape):
    draws = tails._gamma(shape, *tails._gamma_noise(np.random.default_rng(0), 50_000))
    assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 0.001


WEIGHTS = {
    "mean": [1 / 3] * 3,
    "sum": [1] * 3,
    "last": [1],
    "growth": np.array([1, 2, 3, 2, 1]) / 3,
}


@pytest.mark.parametrize("lags", [1, 4])
@pytest.mark.parametrize("rule", WEIGHTS)
def test_gaps_are_drawn_as_dense_conditioning_would(x64, rule, lags):
    random, (rows, n) = np.random.default_rng(lags), (75, 3)
    truth = random.normal(size=(rows, n)).cumsum(axis=0)
    table, weights = truth.copy(), np.array(WEIGHTS[rule])
    table[:, 0], quarters = np.nan, [row for row in range(5, rows - 4, 3) if row != 32]
    table[quarters, 0] = [weights @ truth[row + 1 - len(weights) : row + 1, 0] for row in quarters]
    table[[0, 20, 21, 22, rows - 1], 1] = table[[21, 60], 2] = np.nan
    frame = pd.DataFrame(table).add_prefix("y")
    sampler = Sampler(Design.of(frame, lags, aggregation={"y0": rule}), jsvar.Minnesota(scales=1))
    state, block = sampler.start(random), jax.device_put(sampler.blocks()[-1])
    state["log_variances"] = random.normal(size=(rows - lags, n))
    state["root"] = np.eye(n) + 0.3 * random.normal(size=(n, n))

    # The errors `design @ y - offset` are standard normal, and `seen @ y` is known.
    design, offset = np.zeros((rows, n, rows, n)), np.zeros((rows, n))
    coefs = state["coefficients"][:-1].reshape(lags, n, n).mT
    for row in range(rows):
        if row < lags:
            design[row, :, row], offset[row] = (
                np.diag(1 / block.deviation),
                block.guess[row] / block.deviation,
            )
            continue
        whiten = np.linalg.inv(state["root"] * np.exp(state["log_variances"][row - lags] / 2))
        for lag, matrix in enumerate([np.eye(n), *-coefs]):
            design[row, :, row - lag] = whiten @ matrix
        offset[row] = whiten @ state["coefficients"][-1]
    seen = np.zeros((rows, n, rows, n))
    for row, column in np.argwhere(~np.isnan(table)):
        own = weights if column == 0 else [1]
        seen[row, column, row + 1 - len(own) : row + 1, column] = own
    design, free = design.reshape(rows * n, -1), linalg.null_space(seen.reshape(rows * n, -1))
    solve = free @ np.linalg.pinv(design @ free)
    mean = truth.ravel() + solve @ (offset.ravel() - design @ truth.ravel())

    def draw(normals):
        return block(normals, jax.device_put(state))["data"].ravel()

    zeros = np.zeros(block.cells.shape[:2])
    assert_allclose(jax.jit(draw)(zeros), mean, atol=1e-8)
    each = np.eye(zeros.size).reshape(-1, *zeros.shape)
    root = jax.lax.map(draw, each) - mean[None]
    assert_allclose(root.T @ root, solve @ solve.T, atol=1e-8)
