import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jsvar
from jsvar.inference.posterior.resampling import WeightedPool, pareto_k

log_weight_lists = st.lists(st.floats(-8, 8), min_size=1, max_size=60).map(np.array)


def filled(log_weights, draws, *, pieces=1, seed=0, capacity=None):
    pool = WeightedPool(draws, seed, capacity)
    for items in np.array_split(np.arange(len(log_weights)), pieces):
        pool.add(items, log_weights[items])
    return pool


@given(log_weight_lists, st.integers(1, 500), st.floats(-2000, 2000))
def test_each_item_is_drawn_its_expected_number_of_times_rounded(log_weights, draws, offset):
    shares = np.exp(log_weights) / np.exp(log_weights).sum()
    pool = filled(log_weights + offset, draws, pieces=3)
    counts = np.bincount(pool.resample(), minlength=len(shares))
    assert counts.sum() == draws
    assert np.abs(counts - draws * shares).max() < 1 + 1e-6
    assert pool.ess == pytest.approx(1 / np.sum(shares**2))


@given(log_weight_lists, st.floats(1.1, 10.1))
def test_sampling_stops_at_the_first_weight_that_is_enough(log_weights, goal):
    weights = np.exp(log_weights)
    reached = np.flatnonzero(weights.cumsum() ** 2 / (weights**2).cumsum() >= goal)
    expected = reached[0] + 1 if len(reached) else None
    assert filled(log_weights[:1], 1).needed_for(goal, log_weights[1:]) == (
        expected and expected - 1
    )


def test_a_pool_that_shrinks_is_unbiased_and_keeps_its_totals():
    """Weights that drift, so that early and late items would show any favour."""
    log_weights = np.random.default_rng(0).standard_normal(2000) + np.linspace(1, -1, 2000)
    shares = np.exp(log_weights) / np.exp(log_weights).sum()
    pools = [filled(log_weights, 50, seed=seed, capacity=200) for seed in range(400)]
    found = np.array([np.bincount(pool.resample() // 400, minlength=5) / 50 for pool in pools])
    expected = shares.reshape(5, 400).sum(axis=1)
    assert (np.abs(found.mean(axis=0) - expected) < 4 * stats.sem(found)).all()
    assert pools[0].report() == pytest.approx(filled(log_weights, 50).report())
    assert sum(map(len, pools[0]._items)) < 200


def test_a_pool_does_not_depend_on_how_its_stream_is_cut():
    log_weights = np.random.default_rng(0).standard_normal(100_000)
    whole, cut = (filled(log_weights, 100, pieces=pieces, capacity=4096) for pieces in (1, 37))
    np.testing.assert_array_equal(whole.resample(), cut.resample())
    assert whole.report() == cut.report()


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.5, 0.9, 1.5])
def test_pareto_k_recovers_a_known_tail(shape):
    count = 400_000
    weights = stats.genpareto(shape).rvs(count, random_state=np.random.default_rng(0))
    error = (1 + shape) / np.sqrt(3 * np.sqrt(count))
    assert pareto_k(np.log(weights) + 900, count) == pytest.approx(shape, abs=4 * error)


@pytest.mark.parametrize("log_weights", [np.zeros(1000), np.arange(20.0)], ids=["equal", "few"])
def test_pareto_k_is_none_without_a_tail(log_weights):
    assert pareto_k(log_weights, len(log_weights)) is None


def test_collapsed_weights_are_reported():
    log_weights = np.append(np.random.default_rng(0).standard_normal(5000), 12)
    with pytest.warns(jsvar.JsvarWarning, match="collapsed.* of 1 from 5,001 proposals"):
        report = filled(log_weights, 100).report()
    assert report["max_weight"] == pytest.approx(np.exp(12) / np.exp(log_weights).sum())


def test_heavy_tails_are_reported_even_when_the_effective_size_looks_fine():
    quantiles = (np.arange(200_000) + 0.5) / 200_000
    with pytest.warns(jsvar.JsvarWarning, match="heavy-tailed"):
        report = filled(-0.8 * np.log(quantiles), 100).report()
    assert report["weights_ess"] > 100
    assert report["pareto_k"] == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_weights_that_are_not_finite_are_refused(bad):
    with pytest.raises(jsvar.IdentificationError, match="not a finite number"):
        filled(np.array([0, bad]), 10)


def test_zero_weights_are_never_drawn():
    assert set(filled(np.array([-np.inf, 0, -np.inf, 1, -np.inf]), 100).resample()) == {1, 3}
    with pytest.raises(jsvar.IdentificationError, match="Every importance weight is zero"):
        filled(np.full(3, -np.inf), 10).resample()
