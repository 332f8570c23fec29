"""The outputs of a sampled SVAR, recomputed in NumPy from its parameter draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import jsvar
from jsvar import ArgumentError, IdentificationError, Recursive, Sign

# One shape throughout, so that each program compiles once.
NAMES, LAGS, ROWS, DRAWS, HORIZON = ["a", "b", "c"], 2, 60, 40, 5
DATES = pd.date_range("2000-01", periods=ROWS, freq="QS")
OIL = pd.Series(np.random.default_rng(0).normal(size=ROWS), DATES, name="oil")
SIGNS = [Sign("supply", "b", "-", range(2)), Sign("demand", ["a", "b"], "+")]
seeds = st.integers(0, 2**32 - 1)
orders = st.permutations(NAMES)


def simulated(seed=0):
    rng = np.random.default_rng(seed)
    impact = np.eye(3) + 0.3 * rng.uniform(-1, 1, size=(3, 3))
    transition = 0.5 * np.eye(3) + 0.15 * rng.uniform(-1, 1, size=(3, 3))
    values = 1 + rng.normal(size=(ROWS, 3)) @ impact.T + np.outer(OIL, [1, -2, 0.5])
    for t in range(1, ROWS):
        values[t] += transition @ values[t - 1]
    return pd.DataFrame(values, DATES, NAMES)


def sample(data, restrictions=SIGNS, exog=OIL):
    var = jsvar.fit(data, LAGS, trend="ct", exog=exog)
    return jsvar.sample(var, restrictions, draws=DRAWS, seed=0)


def slow_responses(svar):
    coefs, paths = svar.coefs.to_numpy(), [svar.impact.to_numpy()]
    for step in range(1, HORIZON + 1):
        paths.append(sum(coefs[:, lag] @ paths[-1 - lag] for lag in range(min(step, LAGS))))
    return np.stack(paths, axis=1)


def assert_same_by_label(found, expected):
    xr.testing.assert_allclose(found.reindex_like(expected), expected, rtol=1e-7, atol=1e-8)


@pytest.fixture(scope="module")
def svar():
    return sample(simulated())


@pytest.fixture(scope="module")
def recursive():
    return sample(simulated(), Recursive(["c", "a", "b"]))


def test_layout(svar):
    named, steps, dates = ["supply", "demand"], range(HORIZON + 1), DATES[LAGS:]
    for x, labels in [
        (svar.irf(HORIZON), {"horizon": steps, "response": NAMES, "shock": named}),
        (svar.fevd(HORIZON), {"horizon": steps, "response": NAMES, "shock": [*named, "other"]}),
        (svar.shocks(), {"date": dates, "shock": named}),
        (
            svar.history(),
            {"date": dates, "response": NAMES, "component": [*named, "other", "baseline"]},
        ),
        (svar.long_run(), {"response": NAMES, "shock": named}),
        (svar.impact, {"response": NAMES, "shock": [*named, "other 1"]}),
        (svar.coefs, {"lag": [1, 2], "response": NAMES, "variable": NAMES}),
        (svar.exog_coefs, {"response": NAMES, "term": ["const", "trend", "oil"]}),
        (svar.reaction("demand", "b"), {"variable": ["a", "c"]}),
    ]:
        assert x.dims == ("draw", *labels)
        assert (type(x.data), x.dtype, len(x)) == (np.ndarray, np.float64, DRAWS)
        assert x.attrs["period"] == "quarter"
        assert all(list(x.indexes[dim]) == list(labels[dim]) for dim in labels)


def test_responses_and_shares_follow_from_the_parameters(svar):
    paths = slow_responses(svar)
    assert_allclose(svar.irf(HORIZON), paths[..., :2], atol=1e-12)
    assert_allclose(svar.irf(HORIZON, cumulative=True), paths.cumsum(1)[..., :2], atol=1e-12)
    variance = (paths**2).cumsum(1)
    assert_allclose(svar.fevd(HORIZON), variance / variance.sum(-1, keepdims=True), atol=1e-12)
    total = np.linalg.solve(np.eye(3) - svar.coefs.to_numpy().sum(1), paths[:, 0, :, :2])
    assert_allclose(svar.long_run(), total, atol=1e-10)


def test_shocks_and_history_follow_from_the_parameters(svar):
    y, coefs = simulated().to_numpy(), svar.coefs.to_numpy()
    terms = np.column_stack([np.ones(ROWS), np.arange(1, ROWS + 1) - LAGS, OIL])[LAGS:]
    fitted = coefs[:, 0] @ y[1:-1].T + coefs[:, 1] @ y[:-2].T + svar.exog_coefs.data @ terms.T
    shocks = np.linalg.solve(svar.impact, y[LAGS:].T - fitted).mT
    assert_allclose(svar.shocks(), shocks[..., :2], atol=1e-10)
    parts = np.einsum("dhij,dhj->dij", slow_responses(svar), shocks[:, HORIZON::-1])
    assert_allclose(svar.history()[:, HORIZON, :, :3], parts, atol=1e-10)


def test_the_reaction_of_the_last_recursive_variable_is_a_regression(recursive):
    covariance = recursive.covariance.to_numpy()[:, [0, 2]]
    slopes = np.linalg.solve(covariance[..., [0, 2]], covariance[..., [1]])[..., 0]
    assert_allclose(recursive.reaction("b", "b"), slopes, atol=1e-12)


def test_normalisation_scales_each_draw_and_leaves_the_model_alone(svar):
    plain = svar.irf(HORIZON)
    scaled = svar.irf(HORIZON, normalize=("b", -0.25))
    assert_allclose(scaled, plain * -0.25 / plain.sel(horizon=0, response="b"), atol=1e-12)
    assert_array_equal(svar.irf(HORIZON), plain)


def test_a_shock_that_cannot_be_normalised_is_named_and_can_be_left_out(recursive):
    with pytest.raises(IdentificationError, match="'a': it does not respond on impact to 'b'"):
        recursive.irf(HORIZON, normalize=("a", 1))
    chosen = recursive.select("a", "c")
    assert_allclose(chosen.irf(HORIZON, normalize=("a", 1)).sel(horizon=0, response="a"), 1)
    assert_allclose(chosen.fevd(HORIZON), recursive.fevd(HORIZON).sel(shock=["a", "c", "b"]))


def test_parameter_draws_cannot_be_changed_by_accident(svar):
    with pytest.raises(ValueError, match="read-only"):
        svar.impact.data[0] = 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda svar: svar.irf(-1), "horizon must be"),
        (lambda svar: svar.fevd(4.5), "horizon must be"),
        (lambda svar: svar.irf(4, normalize="a"), "pair"),
        (lambda svar: svar.irf(4, normalize=("A", 1)), "Did you mean 'a'"),
        (lambda svar: svar.irf(4, normalize=("a", 0)), "zero"),
        (lambda svar: svar.irf(4, cumulative=2), "cumulative"),
        (lambda svar: svar.select("suply"), "Did you mean 'supply'"),
        (lambda svar: svar.reaction("a", "supply"), "Unknown shock 'a'"),
    ],
)
def test_bad_arguments_are_refused(svar, call, message):
    with pytest.raises(ArgumentError, match=message):
        call(svar)


def test_an_output_too_large_for_memory_is_refused_with_its_size(svar):
    with pytest.raises(jsvar.ResourceError, match="horizon.* over the limit"):
        svar.irf(10**12)


@pytest.mark.parametrize("restrictions", [SIGNS, Recursive()], ids=["signs", "recursive"])
def test_exogenous_coefficients_never_leak_into_responses(restrictions):
    plain, rescaled = (sample(simulated(), restrictions, exog) for exog in (OIL, 1e-6 * OIL))
    assert (np.abs(rescaled.exog_coefs.sel(term="oil")).median("draw") > 1e5).all()
    assert_same_by_label(rescaled.irf(HORIZON), plain.irf(HORIZON))
    assert_same_by_label(rescaled.long_run(), plain.long_run())


@given(seeds, orders)
def test_a_recursive_order_equals_refitting_on_reordered_columns(seed, order):
    data = simulated(seed)
    ordered, refitted = sample(data, Recursive(order)), sample(data[order], Recursive())
    assert ordered.shock_names == refitted.shock_names == tuple(order)
    assert_allclose(refitted.impact, np.linalg.cholesky(refitted.covariance), atol=1e-12)
    assert_same_by_label(ordered.irf(HORIZON), refitted.irf(HORIZON))
    assert_same_by_label(ordered.history(), refitted.history())


@given(seeds)
def test_impact_times_its_transpose_is_the_covariance(seed):
    # Two orderings factor the same reduced forms, so each is a witness for the other.
    data = simulated(seed)
    one, other = (sample(data, Recursive(order)) for order in (NAMES, NAMES[::-1]))
    assert_allclose(one.impact.data @ one.impact.data.mT, other.covariance, atol=1e-10)


@given(seeds, st.sampled_from([SIGNS, Recursive()]))
def test_shares_sum_to_one_and_components_to_the_data(seed, restrictions):
    data = simulated(seed)
    svar = sample(data, restrictions)
    shares = svar.fevd(HORIZON)
    assert (shares >= 0).all()
    assert_allclose(shares.sum("shock"), 1, atol=1e-12)
    assert_allclose(svar.history().sum("component") - data.to_numpy()[LAGS:], 0, atol=1e-8)


@given(seeds, orders, st.lists(st.integers(-6, 6), min_size=3, max_size=3))
def test_draws_are_unchanged_by_rescaling_and_permuting_variables(seed, order, exponents):
    data, units = simulated(seed), pd.Series(10.0 ** np.array(exponents), NAMES)
    plain, changed = sample(data), sample((data * units)[order])
    assert_same_by_label(
        changed.irf(HORIZON) / units[order].rename_axis("response").to_xarray(), plain.irf(HORIZON)
    )
    assert_same_by_label(changed.fevd(HORIZON), plain.fevd(HORIZON))
    assert_same_by_label(changed.shocks(), plain.shocks())
