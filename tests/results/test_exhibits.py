"""Windows, groups and transformations of a history; mixed cumulation; sizes; multipliers."""

import functools

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jsvar
from jsvar import ArgumentError, Recursive
from tests.inference.classical.cases import moving_average, small_var, with_outside_series

DATA, OIL, _ = with_outside_series()
SIZES = {"y": ("y", 2.0), "r": ("r", -0.25)}


@functools.cache
def var():
    return jsvar.fit(DATA, 2, exog=OIL)


@functools.cache
def svar():
    return jsvar.bootstrap(var(), Recursive(), draws=20, seed=0)


@functools.cache
def delta():
    return jsvar.delta_method(var(), Recursive())


def reduced_responses(horizon):
    return np.array([moving_average(coefs, horizon) for coefs in svar().coefs.to_numpy()])


def responses(horizon):
    return reduced_responses(horizon) @ svar().impact.to_numpy()[:, None]


def test_a_history_counts_the_shocks_from_its_start():
    found = svar().history("2000", "2001Q2")
    shocks = svar().shocks().sel(date=slice("2000", "2001-04")).to_numpy()
    assert found.sizes["date"] == 6
    for t in range(6):
        expected = np.einsum("dhij,dhj->dij", responses(t), shocks[:, t::-1])
        assert_allclose(found[:, t, :, :3], expected, atol=1e-10)
    assert abs(found.sum("component") - DATA["2000Q1":"2001Q2"].to_numpy()).max() < 1e-10


@pytest.mark.parametrize(
    ("start", "transform", "expected"),
    [
        (None, "year_on_year", DATA.diff(4)[4:]),
        ("2000Q1", "difference", DATA.diff()["2000Q1":]),
        (
            "2000Q1",
            {"p": "year_on_year", "y": "annual_sum"},
            DATA.assign(p=DATA.p.diff(4), y=DATA.y.rolling(4).sum())["2000Q1":],
        ),
    ],
)
def test_a_transformed_history_adds_up_in_every_draw(start, transform, expected):
    found = svar().select("r", "y").history(start, None, {"real": ["y", "other"]}, transform)
    assert found.component.values.tolist() == ["real", "r", "baseline"]
    assert list(found.indexes["date"].to_period("Q")) == list(expected.index)
    assert abs(found.sum("component") - expected.to_numpy()).max() < 1e-9


def test_groups_and_changes_are_sums_and_differences_of_the_plain_history():
    plain = svar().history("2000", "2001Q2").to_numpy()
    found = svar().history("2000", "2001Q2", {"ends": ["r", "y"]}, "year_on_year")
    change = plain - np.pad(plain, ((0, 0), (4, 0), (0, 0), (0, 0)))[:, :6]
    assert_allclose(found.sel(component="ends"), change[..., 0] + change[..., 2], atol=1e-10)
    assert_allclose(found.sel(component="p"), change[..., 1], atol=1e-10)


def test_some_variables_are_cumulated_and_each_shock_has_its_size():
    paths = responses(4)
    paths[:, :, 1] = paths[:, :, 1].cumsum(axis=1)
    variance = (paths**2).cumsum(axis=1)
    assert_allclose(svar().fevd(4, ["p"]), variance / variance.sum(-1, keepdims=True), atol=1e-12)
    paths[..., 0] *= 2 / paths[:, :1, :1, 0]
    paths[..., 2] *= -0.25 / paths[:, :1, 2:, 2]
    assert_allclose(svar().irf(4, SIZES, ["p"]), paths, atol=1e-12)


def test_multipliers_are_the_responses_to_the_exogenous_columns():
    impact = svar().exog_coefs.sel(term=["oil"]).to_numpy()
    found = svar().multipliers(4, cumulative="y")
    expected = reduced_responses(4) @ impact[:, None]
    expected[:, :, 0] = expected[:, :, 0].cumsum(axis=1)
    assert (found.dims, list(found.term)) == (("draw", "horizon", "response", "term"), ["oil"])
    assert_allclose(found, expected, atol=1e-12)


def test_delta_errors_are_those_of_the_same_function_written_out():
    def by_hand(draw):
        level = jnp.cumsum(draw.responses[:, 1], axis=0)
        share = (level[:, 2] ** 2).sum() / (level**2).sum()
        return jnp.array([-0.25 * level[4, 2] / draw.impact[2, 2], level[4, 1], share])

    irf, fevd = (
        x.sel(horizon=4, response="p")
        for x in (delta().irf(4, SIZES, ["p"]), delta().fevd(4, ["p"]))
    )
    expected = delta().apply(by_hand, horizon=4)
    for name in ("estimate", "std_error"):
        assert_allclose([irf[name][2], irf[name][1], fevd[name][2]], expected[name], rtol=1e-9)


def test_delta_errors_of_multipliers_and_a_baseline_are_those_of_least_squares():
    regressors = np.column_stack([DATA.shift(1), DATA.shift(2), np.ones(len(DATA)), OIL])[2:]
    inverse, variances = np.linalg.inv(regressors.T @ regressors), np.diag(var().covariance)
    found = delta().multipliers(0).std_error[0, :, 0]
    assert_allclose(found, np.sqrt(variances * inverse[-1, -1]), rtol=1e-8)
    last = delta().history(DATA.index[-1]).std_error.sel(component="baseline")[0]
    assert_allclose(last, np.sqrt(variances * (regressors[-1] @ inverse @ regressors[-1])), 1e-8)


@pytest.mark.parametrize("quantity", ["irf", "fevd"])
def test_bounds_cumulate_the_same_variables(quantity):
    options = {"horizon": 4, "draws": 0, "seed": 0, "quantity": quantity, "cumulative": ["p"]}
    expected = getattr(svar().estimate, quantity)(4, cumulative=["p"])
    assert_allclose(jsvar.robust_bounds(var(), Recursive(), **options).upper, expected, atol=1e-9)


def test_anderson_rubin_takes_the_same_options():
    proxy = jsvar.Proxy("m", with_outside_series()[2])
    mixed, summed = (
        jsvar.anderson_rubin(var(), proxy, horizon=4, normalize=normalize, cumulative=cumulative)
        for normalize, cumulative in [({"m": ("y", 2)}, ["p"]), (("y", 2), True)]
    )
    assert_allclose(mixed.upper.sel(response="p"), summed.upper.sel(response="p"))
    assert not np.allclose(mixed.upper.sel(response="y"), summed.upper.sel(response="y"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.history("1950"), "not in the usable sample"),
        (lambda s: s.history(end=pd.Timestamp("2050-01-01")), "not in the usable sample"),
        (lambda s: s.history("2001", "2000"), "before it starts"),
        (lambda s: s.history("1960Q3", transform="year_on_year"), "from 1961Q1 on"),
        (lambda s: s.history(transform="yoy"), "Unknown transform"),
        (lambda s: s.history(transform={"q": "difference"}), "Unknown variable"),
        (lambda s: s.history(groups=["y"]), "must be a dict"),
        (lambda s: s.history(groups={"a": ["y", "q"]}), "Unknown shock"),
        (lambda s: s.history(groups={"a": "y", "b": ["y", "p"]}), "two groups"),
        (lambda s: s.history(groups={"p": "y"}), "Rename"),
        (lambda s: s.history(groups={"baseline": "y"}), "Rename"),
        (lambda s: s.irf(4, {"q": ("y", 1)}), "Unknown shock"),
        (lambda s: s.irf(4, {"y": "y"}), "pair"),
        (lambda s: s.fevd(4, ["q"]), "Unknown variable"),
    ],
)
def test_bad_options(call, message):
    with pytest.raises(ArgumentError, match=message):
        call(svar())


def test_what_the_model_cannot_give_is_refused():
    undated = jsvar.estimate(small_var(), Recursive())
    with pytest.raises(ArgumentError, match="exog="):
        undated.multipliers(4)
    with pytest.raises(ArgumentError, match="monthly, quarterly"):
        undated.history(transform="year_on_year")
    with pytest.raises(jsvar.IdentificationError, match="'y'.* to 'r'"):
        undated.irf(4, {"r": ("y", 1)})
