"""The adapted sampler against plain importance sampling. Tolerances are 4 standard errors."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jsvar
from jsvar import Contribution, Match, Reaction, ShockSign, Sign, Zero
from jsvar._runtime import batch_size, map_rows
from jsvar.inference.posterior import adaptive, rejection
from jsvar.inference.posterior.angular import UNIFORM_SHARE, fitted_mixture
from jsvar.inference.posterior.weights import weigh
from jsvar.models.draws import PosteriorDraws

DRAWS = 2000
RISES = Sign("monetary", "rate", "+")
MATCH = Match("monetary", "output", [-0.09, -0.14, -0.15, -0.15], 3, ("rate", 0.25))
CASES = {
    "signs": [RISES, MATCH],
    "zero and narrative": [
        Zero("monetary", "prices"),
        Reaction("monetary", "rate", "output", "+"),
        ShockSign("monetary", "1979-10", "+"),
        Contribution("monetary", "rate", "1979-10", "overwhelming"),
        MATCH,
    ],
    "two shocks, one unsigned": [
        Sign("demand", "prices", "+"),
        RISES,
        MATCH,
        Match("supply", "output", [0.5, 0.7], 3),
    ],
}


@pytest.fixture(scope="module")
def var():
    return jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)


def largest_gap(first, second):
    """Between the means of the responses and of their squares, in standard errors."""
    means, variances = [], []
    for svar in (first, second):
        irf = svar.irf(11).values[:, [0, 11]].reshape(svar.draws, -1)
        values = np.hstack([irf, irf**2])
        means.append(values.mean(axis=0))
        variances.append(values.var(axis=0) * (1 / svar.draws + 1 / svar.diagnostics.weights_ess))
    return np.abs((means[0] - means[1]) / np.sqrt(sum(variances) + 1e-20)).max()


def both_ways(var, restrictions):
    return [
        jsvar.sample(var, restrictions, draws=DRAWS, seed=seed, method=method)
        for seed, method in enumerate(["auto", "rejection"])
    ]


# With two matched shocks the plain sampler keeps one draw in 1,400, and rightly says so.
HEAVY = pytest.mark.filterwarnings("ignore:The importance weights are heavy-tailed")


@pytest.mark.parametrize(
    "case",
    [
        "signs",
        pytest.param("zero and narrative", marks=pytest.mark.slow),
        pytest.param("two shocks, one unsigned", marks=[pytest.mark.slow, HEAVY]),
    ],
)
def test_agrees_with_plain_importance_sampling_on_far_fewer_proposals(var, case):
    aimed, plain = both_ways(var, CASES[case])
    assert (aimed.diagnostics.method, plain.diagnostics.method) == ("adaptive", "rejection")
    assert aimed.diagnostics.weights_ess >= DRAWS
    assert aimed.diagnostics.proposals < plain.diagnostics.proposals / 3
    assert largest_gap(aimed, plain) < 4


def test_the_comparison_notices_a_missing_density_ratio(var, monkeypatch):
    def kernel_alone(target, seeds):
        weights = weigh(target, seeds)
        if not isinstance(target, adaptive.AdaptedTarget) or not len(seeds.ticket):
            return weights
        size = batch_size(target.floats(target.needs(target.log_weights)))
        scores = map_rows(adaptive._scored, target, seeds.ticket, size=size, parallel=False)
        return weights._replace(log=scores[2])

    monkeypatch.setattr(rejection, "weigh", kernel_alone)
    assert largest_gap(*both_ways(var, CASES["signs"])) > 8


@pytest.mark.slow
def test_a_reduced_form_given_as_draws_has_the_same_posterior(var):
    source = jsvar.sample(var, jsvar.Recursive(), draws=50_000, seed=5)
    stored = PosteriorDraws(source._parameters.coefficients, source.covariance.values, 1, 50_000)
    pair = [
        jsvar.sample(model, CASES["signs"], draws=DRAWS, seed=seed)
        for seed, model in enumerate([var, replace(var, posterior=stored)])
    ]
    assert pair[1].diagnostics.method == "adaptive"
    assert largest_gap(*pair) < 4


def test_the_seed_fixes_the_draws_and_proposals_selects_the_plain_sampler(var):
    def run(seed, **options):
        return jsvar.sample(var, CASES["signs"], draws=200, seed=seed, **options)

    np.testing.assert_array_equal(run(3).impact, run(3, devices=jax.devices()).impact)
    assert not np.array_equal(run(3).impact, run(4).impact)
    plain, aimed = (run(3, proposals=20_000, method=m).diagnostics for m in ("auto", "adaptive"))
    assert (plain.method, aimed.method) == ("rejection", "adaptive")
    assert plain.proposals == aimed.proposals == 20_000
    assert aimed.weights_ess > 3 * plain.weights_ess


def test_adaptive_needs_something_to_aim_at(var):
    with pytest.raises(jsvar.ArgumentError, match="needs a Match"):
        jsvar.sample(var, RISES, draws=10, seed=0, method="adaptive")


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_a_fitted_density_is_that_of_its_draws(x64):
    """Weighted by the inverse density, columns drawn off a zero and each other must be uniform."""
    random, count = np.random.default_rng(0), 100_000
    points = random.standard_normal((2000, 2, 4)) * [[1, 0.3, 0.5, 1], [0.2, 1, 1, 1]]
    points[::3, 0] += [0, 3, 3, 0]
    mixture = jax.device_put(fitted_mixture(unit(points), np.full(2000, 1 / 2000)))
    zero = unit(np.array([[1.0, 2.0, 0.0, -1.0]]))

    def draw(uniform, normals):
        first = mixture.draw(uniform, 0, normals[0], zero)
        taken = jnp.vstack([zero, first / jnp.linalg.norm(first)])
        second = mixture.draw(uniform, 1, normals[1], taken)
        units = jnp.stack([taken[1], second / jnp.linalg.norm(second)])
        return units, jnp.exp(-mixture.log_density(units, [zero, taken]))

    units, weights = jax.jit(jax.vmap(draw))(
        random.random(count), random.normal(size=(count, 2, 4))
    )
    gaps = np.einsum("p,pci,pcj->pcij", weights, units, units) - (np.eye(4) - zero.T @ zero) / 3
    assert np.abs(gaps.mean(axis=0) / stats.sem(gaps)).max() < 4
    assert np.max(weights) <= 1 / UNIFORM_SHARE


@given(n=st.integers(2, 7), tightness=st.integers(0, 6), seed=st.integers(0, 99))
def test_a_fit_finds_a_planted_axis_however_tight(n, tightness, seed):
    random = np.random.default_rng(seed)
    axis = stats.ortho_group.rvs(n, random_state=seed)[0]
    points = random.choice([-1, 1], (300, 1, 1)) * axis
    points = points + 0.1**tightness / 10 * random.standard_normal((300, 1, n))
    mixture = fitted_mixture(unit(points), random.dirichlet(np.ones(300)))
    assert mixture.shares.sum() == pytest.approx(1)
    np.testing.assert_allclose(np.linalg.det(mixture.roots), 1, rtol=1e-4)
    widest = np.linalg.svd(mixture.roots[1:, 0])[0][..., 0]
    assert (np.abs(widest @ axis) > 0.95).all()
