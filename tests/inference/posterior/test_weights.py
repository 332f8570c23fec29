"""The weights themselves, draw by draw."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jsvar
from jsvar import Reaction, Sign, Zero
from jsvar.core.conditions import DatedShock
from jsvar.core.narrative_weights import shocks_given
from jsvar.inference.posterior.resampling import WeightedPool
from tests.inference import cases
from tests.inference.compare import models_of
from tests.oracles import sampler as reference


@pytest.fixture
def proposals(monkeypatch):
    """Run `sample` without its resampling: the proposals, in order, and their log weights."""

    def run(var, restrictions, count):
        seen = []
        monkeypatch.setattr(WeightedPool, "report", lambda pool, *_: {"ess": pool.ess})
        monkeypatch.setattr(WeightedPool, "resample", lambda *_, **__: np.hstack(seen[::2]))
        add = WeightedPool.add
        monkeypatch.setattr(
            WeightedPool, "add", lambda pool, *parts: (seen.extend(parts), add(pool, *parts))
        )
        svar = jsvar.sample(var, restrictions, draws=count, proposals=count, seed=0)
        return svar, np.hstack(seen[1::2])

    return run


def full_volume_element(models, zeros):
    def coordinates(point):
        return reference.coordinates(point[None], models.data, zeros, jnp)[0]

    with jax.enable_x64(True):
        slope = jax.jit(jax.jacfwd(coordinates))
        jacobian = np.array([slope(point) for point in reference.structural_parameters(models)])
    return reference.zero_log_weights(models, zeros, jacobian)


FIRST = [
    Zero("first", "world output"),
    Zero("first", "world prices", horizons=3),
    Zero("first", "output", horizons="long_run"),
    Sign("first", "prices", "+"),
]
SECOND = [Reaction("second", "prices", "world prices", "0"), Zero("second", "output", horizons=1)]


@pytest.mark.parametrize(
    "restrictions",
    [
        pytest.param(FIRST + SECOND, id="most zeros named first"),
        pytest.param(SECOND + FIRST, id="most zeros named last"),
    ],
)
@pytest.mark.slow
def test_zero_weights_are_the_full_volume_element(proposals, restrictions):
    var = jsvar.fit(cases.OPEN_ECONOMY.data, 2, stable=True)  # as a zero in the long run implies
    svar, log_weights = proposals(var, restrictions, 20)
    zeros = {
        svar.shock_names.index("first"): [
            lambda m: m.impact[:, 0],
            lambda m: m.irf(3)[:, 3, 1],
            lambda m: m.long_run[:, 2],
        ],
        svar.shock_names.index("second"): [lambda m: m.a0[:, 1], lambda m: m.irf(1)[:, 1, 2]],
    }
    assert np.ptp(log_weights) > 1
    assert np.ptp(log_weights - full_volume_element(models_of(svar), zeros)) < 1e-7


def test_finite_differences_give_the_plain_sampler_the_same_weights(proposals):
    case = cases.OPEN_ECONOMY
    svar, log_weights = proposals(case.var, case.restrictions, 50)
    assert np.ptp(log_weights - reference.zero_log_weights(models_of(svar), case.zeros)) < 1e-3


def test_one_zero_on_impact_weighs_by_the_length_of_the_impact_column(proposals):
    restrictions = [Zero("policy", "output"), Sign("policy", "rate", "+")]
    svar, log_weights = proposals(cases.ONE_SHOCK.var, restrictions, 50)
    length = np.linalg.norm(svar.impact.sel(shock="policy"), axis=1)
    assert np.ptp(log_weights - np.log(length)) < 1e-10


def test_narrative_weights_are_one_over_the_chance(proposals):
    case = cases.NARRATIVES
    svar, log_weights = proposals(case.var, case.restrictions, 400)
    random = np.random.default_rng(0)
    expected = reference.narrative_log_weights(
        models_of(svar), case.on_shocks, case.episodes, random, simulations=10_000
    )
    ratios = np.exp(log_weights - expected)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios)
    assert ratios.std() < np.sqrt(len(case.episodes) / 64) + 0.05 < expected.std()


def test_shocks_given_are_normals_given_their_signs_and_ranks(x64):
    """A shock's lowest and highest dates, a sign on the same shock, and a sign on another."""
    dates, rows = 7, (0, 2, 3, 5)
    pins = [
        DatedShock(0, 2, -1, True),
        DatedShock(0, 3, 1, False),
        DatedShock(0, 5, 1, True),
        DatedShock(1, 0, -1, False),
    ]

    def condition(paths):
        own = paths[:, :, 0]
        ranks = (own.argmin(axis=1) == 2) & (own.argmax(axis=1) == 5)
        return ranks & (own[:, 2] < 0) & (own[:, 3] > 0) & (paths[:, 0, 1] < 0)

    random = np.random.default_rng(0)
    expected = reference.shock_paths((dates, 2), condition, 8000, random)[:, rows]
    simulate = jax.jit(jax.vmap(lambda normals: shocks_given(normals, rows, pins, dates)))
    shocks, holds = map(np.asarray, simulate(random.standard_normal((40_000, len(rows), 2))))
    assert stats.ks_2samp(shocks[holds], expected).pvalue.min() > 1e-4
