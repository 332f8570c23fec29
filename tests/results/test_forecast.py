"""Forecasts, against the dense joint normal distribution of the whole future."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar import ArgumentError, DataError, IdentificationError, JsvarWarning
from jsvar.data.dates import Calendar
from jsvar.data.future import continuation

STEPS, PATHS = 5, 20_000
OIL = np.array([1.0, -2.0, 0.5, 3.0, 0.0])
FUTURE = pd.date_range("2008-01-01", periods=STEPS, freq="MS")
CONDITIONS = {"rate": [4.5, np.nan, 5.0], "prices": {"2008-05": 537.0}}
PLACES, TARGETS = [2, 8, 13], np.array([4.5, 5.0, 537.0])


@pytest.fixture(scope="module")
def svar():
    data = jsvar.datasets.load("us_monetary_three_variable")
    oil = pd.Series(np.random.default_rng(0).normal(size=len(data)), data.index, name="oil")
    volatility = jsvar.Volatility("2007-11", scales=[3.0], decay=0.5)
    var = jsvar.fit(data, 2, trend="ct", exog=oil, volatility=volatility)
    return jsvar.sample(var, jsvar.Recursive(), draws=30, seed=0)


@pytest.fixture(scope="module")
def one(svar):
    return svar._subset(slice(1))


def dense(svar, draw=0):
    """`mean` and `loadings`, with the stacked future equal to `mean + loadings @ shocks`."""
    coefs, others, impact = (x[draw].to_numpy() for x in (svar.coefs, svar.exog_coefs, svar.impact))
    system = np.eye(3 * STEPS) - sum(np.kron(np.eye(STEPS, k=-1 - i), coefs[i]) for i in (0, 1))
    known = np.column_stack([np.ones(STEPS), 515 + np.arange(STEPS), OIL]) @ others.T
    before, last = svar.var.data.to_numpy()[-2:]
    known[0] += coefs[0] @ last + coefs[1] @ before
    known[1] += coefs[1] @ last
    scales = 1 + 2 * 0.5 ** np.arange(2, 2 + STEPS)
    inverse = np.linalg.inv(system)
    return inverse @ known.ravel(), inverse @ np.kron(np.diag(scales), impact)


def conditioned(mean, covariance, targets=TARGETS):
    gain = covariance[:, PLACES] @ np.linalg.inv(covariance[np.ix_(PLACES, PLACES)])
    return mean + gain @ (targets - mean[PLACES]), covariance - gain @ covariance[PLACES]


def assert_normal(paths, mean, covariance):
    """Within 4.5 standard errors, over 135 moments."""
    flat, variance = paths.to_numpy().reshape(PATHS, -1), np.diag(covariance).clip(0)
    assert (np.abs(flat.mean(0) - mean) <= 4.5 * np.sqrt(variance / PATHS) + 1e-8).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / PATHS)
    assert (np.abs(np.cov(flat.T) - covariance) <= 4.5 * error + 1e-9).all()


def test_the_predictive_distribution(one):
    mean, loadings = dense(one)
    paths = one.forecast(STEPS, exog=OIL, draws=PATHS)
    assert paths.dims == ("draw", "date", "response")
    assert paths.indexes["date"].equals(FUTURE)
    assert_normal(paths, mean, loadings @ loadings.T)


def test_conditions_hold_and_the_rest_is_gaussian_conditioning(one):
    mean, loadings = dense(one)
    paths = one.forecast(STEPS, exog=OIL, conditions=CONDITIONS, draws=PATHS)
    assert np.abs(paths.to_numpy().reshape(PATHS, -1)[:, PLACES] - TARGETS).max() < 1e-10
    assert_normal(paths, *conditioned(mean, loadings @ loadings.T))


@given(moves=st.lists(st.floats(-0.5, 0.5), min_size=3, max_size=3))
def test_each_draws_conditional_mean_is_exact(svar, moves):
    first, third, price = targets = TARGETS + np.array(moves)
    conditions = pd.DataFrame(
        {"rate": [first, third, np.nan], "prices": [np.nan, np.nan, price]}, FUTURE[::2]
    )
    paths = svar.forecast(STEPS, exog=OIL, conditions=conditions, noise=False)
    for draw in (0, 17, 29):
        mean, loadings = dense(svar, draw)
        expected = conditioned(mean, loadings @ loadings.T, targets)[0]
        np.testing.assert_allclose(paths[draw].to_numpy().ravel(), expected, rtol=0, atol=1e-9)


def test_a_scenario_leaves_the_other_shocks_standard_normal(one):
    (mean, loadings), driving = dense(one), np.arange(3 * STEPS) % 3 > 0
    paths = one.forecast(
        STEPS, exog=OIL, conditions=CONDITIONS, driven_by=["prices", "rate"], draws=PATHS
    )
    own, others = loadings[:, driving], loadings[:, ~driving]
    centre, covariance = conditioned(mean, own @ own.T)
    offset = others - own @ np.linalg.pinv(own[PLACES]) @ others[PLACES]
    assert_normal(paths, centre, covariance + offset @ offset.T)
    shocks = np.linalg.solve(loadings, (paths.to_numpy().reshape(PATHS, -1) - mean).T).T
    assert np.abs(shocks[:, ~driving].mean(0)).max() < 4 / np.sqrt(PATHS)
    assert np.abs(shocks[:, ~driving].std(0) - 1).max() < 4 / np.sqrt(2 * PATHS)


def test_a_given_shock_adds_its_impulse_response(svar):
    hit, calm = (svar.forecast(STEPS, exog=OIL, shocks={"rate": [size]}) for size in (2.0, 0.0))
    expected = 2 * 1.5 * svar.irf(STEPS - 1).sel(shock="rate")  # the volatility is still 1.5
    np.testing.assert_allclose(hit - calm, expected, atol=1e-10)


def test_exog_in_any_form_and_seeds(svar):
    longer = pd.Series([9.0, *OIL, 9.0], pd.date_range("2007-12-31", periods=7, freq="ME"))
    forms = [list(OIL), OIL[:, None], {"oil": OIL}, longer, longer.to_frame("oil").to_period("M")]
    expected = svar.forecast(STEPS, exog=OIL)
    for exog in forms:
        assert svar.forecast(STEPS, exog=exog).equals(expected)
    assert not svar.forecast(STEPS, exog=OIL, seed=1).equals(expected)


def test_a_fan_chart_runs_on_from_the_data(svar):
    import matplotlib.pyplot as plt

    paths = svar.forecast(STEPS, exog=0.0, past=12)
    np.testing.assert_array_equal(paths[3, :12], svar.var.data.tail(12))
    figure = jsvar.plot(paths)
    drawn = figure.axes[2].lines[-1].get_ydata()
    plt.close(figure)
    np.testing.assert_allclose(drawn, paths.sel(response="rate").median("draw"))


@pytest.mark.parametrize("frequency", ["MS", "ME", "QS-DEC", "QE", "YS", "6MS", "W-FRI", "B", "D"])
def test_dates_continue_in_their_own_style(frequency):
    dates = pd.date_range("2019-01-01", periods=27, freq=frequency)
    assert list(continuation(Calendar.of(dates[:14]), 13).index) == list(dates[14:])


def test_undated_rows_keep_counting():
    assert list(continuation(Calendar.of(pd.Index([1990, 1995, 2000])), 2).index) == [2005, 2010]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"exog": None}, DataError, "'oil' is missing at 2008-01. Pass exog="),
        ({"exog": OIL[:3]}, DataError, "'oil' is missing at 2008-04"),
        ({"exog": np.arange(521.0)}, ArgumentError, "521 values and no dates"),
        ({"exog": pd.DataFrame({"oil": np.arange(6.0)})}, ArgumentError, "6 values and no dates"),
        ({"exog": [[1.0], [2.0, 3.0]]}, ArgumentError, "one for each date"),
        ({"conditions": [4.0]}, ArgumentError, "must be a DataFrame, or a dict"),
        ({"conditions": {"rates": 4}}, ArgumentError, "Did you mean 'rate'"),
        ({"conditions": {"rate": [4] * 6}}, ArgumentError, "raise steps"),
        ({"conditions": {"rate": {"2009-01": 4}}}, ArgumentError, "outside the forecast"),
        ({"conditions": {"rate": {"2008Q1": 4}}}, ArgumentError, "Name one month"),
        ({"conditions": {"rate": ["high"]}}, ArgumentError, "finite numbers"),
        ({"shocks": {"oil": [1]}}, ArgumentError, "Unknown name in shocks"),
        ({"driven_by": "rate"}, ArgumentError, "there are none"),
        (
            {"conditions": {"rate": 4, "prices": 536}, "driven_by": "rate"},
            IdentificationError,
            "by 2008-01 there are 2 conditions and 1 free shocks.*Add shocks",
        ),
        (
            {"conditions": {"prices": [536, 536, 536]}, "driven_by": "rate"},
            IdentificationError,
            "cannot move 'prices' at 2008-01",
        ),
    ],
)
def test_bad_requests(svar, options, error, message):
    with pytest.raises(error, match=message):
        svar.forecast(STEPS, **{"exog": OIL, **options})


def test_one_random_path_is_not_passed_off_as_a_point_forecast(one):
    with pytest.warns(JsvarWarning, match="one random path.*noise=False"):
        one.forecast(STEPS, exog=OIL)
    point = one.forecast(STEPS, exog=OIL, noise=False)
    np.testing.assert_allclose(point.to_numpy().ravel(), dense(one)[0], rtol=0, atol=1e-9)


def test_conditions_in_the_wrong_units_warn(svar):
    with pytest.warns(JsvarWarning, match="implausible.*units"):
        svar.forecast(STEPS, exog=OIL, conditions={"rate": [450, 450, 450]})
