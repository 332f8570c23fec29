"""`fit` under the flat prior."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

import jsvar
from jsvar import ArgumentError, DataError

DATA = jsvar.datasets.load("us_monetary_three_variable")
OIL = pd.Series(np.random.default_rng(0).normal(size=len(DATA)), DATA.index, name="oil")


def with_value(value):
    data = DATA.copy()
    data.loc["1979-10-01", "prices"] = value
    return data


@pytest.mark.parametrize(("trend", "exog"), [("c", None), ("n", None), ("ct", OIL)])
def test_estimates_match_statsmodels(trend, exog):
    var = jsvar.fit(DATA, 12, trend=trend, exog=exog)
    peer = VAR(DATA.to_numpy(), None if exog is None else exog.to_numpy()).fit(12, trend=trend)
    assert_allclose(var.coefs, peer.coefs, atol=1e-8)
    assert_allclose(var.residuals, peer.resid, atol=1e-8)
    assert_allclose(var.covariance, peer.sigma_u, rtol=1e-8)
    expected = peer.coefs_exog.copy()
    if (
        trend == "ct"
    ):  # statsmodels counts the trend from the first row, jsvar from the first target
        expected[:, 0] += 12 * expected[:, 1]
    assert_allclose(var.exog_coefs, expected, atol=1e-7)


def test_posterior_is_the_stated_normal_inverse_wishart():
    var = jsvar.fit(DATA, 12)
    lagged = pd.concat([DATA.shift(lag) for lag in range(1, 13)], axis=1).assign(const=1.0)
    inverse, residuals = np.linalg.pinv(lagged[12:]), var.residuals.to_numpy()
    mean, rows, scale, dof = var.posterior
    assert dof == var.nobs == 504
    assert_allclose(mean, inverse @ DATA.to_numpy()[12:], atol=1e-8)
    assert_allclose(rows @ rows.T, inverse @ inverse.T, atol=1e-10)
    assert_allclose(scale @ scale.T, residuals.T @ residuals)


def test_results_are_labelled_and_detached_from_the_input():
    data = DATA.copy()
    var = jsvar.fit(data, 12, trend="ct", exog=OIL)
    data.iloc[:] = 0.0
    assert_array_equal(var.data, DATA)
    assert (var.variables, var.lags, var.trend) == (("output", "prices", "rate"), 12, "ct")
    assert var.coefs.dims == ("lag", "response", "variable")
    assert list(var.exog_coefs["term"]) == ["const", "trend", "oil"]
    assert var.residuals.index.equals(DATA.index[12:])
    assert "1966-01 to 2007-12" in repr(var)


@pytest.mark.parametrize(
    "data", [DATA.to_numpy(), DATA.to_period("M"), DATA.reset_index(drop=True)], ids=type
)
def test_the_kind_of_index_changes_no_number(data):
    assert_array_equal(jsvar.fit(data, 12).coefs, jsvar.fit(DATA, 12).coefs)


def test_exog_is_matched_by_date_and_not_needed_for_the_lags():
    by_date = jsvar.fit(DATA, 12, trend="ct", exog=OIL.iloc[12:].to_period("M"))
    by_position = jsvar.fit(DATA, 12, trend="ct", exog=OIL.to_numpy())
    assert_array_equal(by_date.exog_coefs, by_position.exog_coefs)


def test_extreme_units_are_not_taken_for_collinearity():
    units = np.array([1e12, 1, 1e-12])
    found = jsvar.fit(DATA * units, 12).residuals / units
    assert_allclose(found, jsvar.fit(DATA, 12).residuals, atol=1e-9)


def test_one_series_with_the_fewest_rows_allowed():
    var = jsvar.fit(pd.Series([0.0, 1, 2, 5], name="x"), 1)
    assert_allclose([var.coefs.item(), var.exog_coefs.item()], [2, 2 / 3])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_value(np.nan), "'prices' has a missing value at 1979-10"),
        (with_value(-np.inf), "'prices' has an infinite value at 1979-10"),
        (with_value(np.nan).to_numpy(), "'y2' has a missing value at row 177"),
        (DATA.diff(), "'output' has a missing value at 1965-01, and 2 more"),
        (DATA.assign(chair="Volcker"), "'chair' holds text.*'Volcker'"),
        (DATA.reset_index(), r"set_index\('date'\)"),
        (DATA.assign(peg=2.0), "Constant.*'peg'"),
        (DATA.assign(real=DATA.rate - DATA.prices), "Collinear columns: 'prices', 'rate', 'real'"),
        (DATA.assign(inflation=DATA.prices.diff())[1:], "Collinear columns: 'prices', 'inflation'"),
        (DATA.assign(time=np.arange(len(DATA))), "Collinear columns: 'const', 'time'"),
        (DATA[["output", "rate", "rate"]], "duplicate column names: 'rate'"),
        (DATA[:51], "at least 52, and the data have 51"),
        (DATA[:5], "at least 52, and the data have 5"),
        (DATA[:1], "at least 52, and the data have 1"),
        (DATA.drop(pd.Timestamp("1979-10")), "skip 1979-10"),
        (pd.concat([DATA[:178], DATA[177:]]), "1979-10 is repeated"),
        (DATA[::-1], "out of order"),
    ],
)
def test_bad_data_are_refused_with_the_cause(data, message):
    with pytest.raises(DataError, match=message):
        jsvar.fit(data, 12)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (OIL[:-1], "'oil' has a missing value at 2007-12"),
        (OIL.rename("rate"), "'rate' is also a variable"),
        (OIL.rename("const"), "'const' is also"),
        (0 * OIL + 3, "Collinear columns: 'const', 'oil'"),
        (0 * OIL, "Collinear columns: 'oil'"),
        (DATA.rate.rename("copy"), "Collinear columns: 'copy', 'rate'"),
    ],
)
def test_bad_exog_is_refused_with_the_cause(exog, message):
    with pytest.raises(DataError, match=message):
        jsvar.fit(DATA, 12, exog=exog)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *[({"lags": lags}, "lags must be a whole number") for lags in (0, 2.5, "12", True, None)],
        ({"lags": 2, "trend": "linear"}, "Unknown trend 'linear'.*'n', 'c', 'ct'"),
        ({"lags": 2, "prior": "flat"}, "prior"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(ArgumentError, match=message):
        jsvar.fit(DATA, **options)
