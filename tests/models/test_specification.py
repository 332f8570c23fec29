"""Residual tests, break tests and closed forms, against statsmodels and published figures."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.api import OLS
from statsmodels.stats import diagnostic
from statsmodels.tsa.api import VAR

import jsvar
from jsvar import ArgumentError, DataError, JsvarWarning
from tests.inference.classical.cases import NAMES, moving_average, simulated, small_var

CHECKS = {
    "breusch_godfrey": lambda var: var.breusch_godfrey(3),
    "jarque_bera": lambda var: var.jarque_bera(),
    "arch": lambda var: var.arch(2),
    "instantaneous_causality": lambda var: var.instantaneous_causality(),
    "chow": lambda var: var.chow(90).drop(columns="date"),
    "cusum": lambda var: var.cusum(),
}


@pytest.fixture(scope="module")
def peer():
    return VAR(simulated()).fit(2)


def test_lutkepohl_west_germany(read_dataset):
    """Table 4.8 and section 3.6.3 of Lütkepohl (2005)."""
    var = jsvar.fit(np.log(read_dataset("west_germany_e1")).diff().dropna().loc[:"1978"], 2)
    plain = [var.breusch_godfrey(h, small_sample=False)["statistic"] for h in range(1, 5)]
    assert_allclose(plain, [6.37, 15.52, 32.81, 46.60], atol=0.005)
    adjusted = pd.DataFrame([var.breusch_godfrey(h) for h in range(1, 5)])
    assert_allclose(adjusted.statistic, [0.62, 0.76, 1.14, 1.26], atol=0.005)
    assert adjusted.df_denominator.astype(int).tolist() == [148, 164, 161, 154]
    test = var.instantaneous_causality(["income", "consumption"], "investment")
    assert test.statistic.item() == pytest.approx(5.46, abs=0.005)


@pytest.mark.parametrize(("lags", "normality", "arch"), [(1, 9.92, 570.14), (2, 2.29, 528.14)])
def test_pfaff_canada(read_dataset, lags, normality, arch):
    """The diagnostic tests in Pfaff (2008), with productivity first and the real wage last."""
    var = jsvar.fit(read_dataset("canada").iloc[:, [1, 0, 3, 2]], lags, trend="ct")
    assert var.jarque_bera().statistic["all", "both"] == pytest.approx(normality, abs=0.005)
    assert var.arch(5).statistic["all"] == pytest.approx(arch, abs=0.005)


@pytest.mark.filterwarnings("ignore:acorr_lm currently returns:FutureWarning")
def test_residual_tests_agree_with_statsmodels(peer):
    var, last = small_var(), peer.resid[NAMES[2]]
    normality, joint = var.jarque_bera().xs("both", level="moment"), peer.test_normality()
    assert_allclose(normality.loc["all"], [joint.test_statistic, joint.df, joint.pvalue])
    assert normality.statistic[NAMES[2]] == pytest.approx(stats.jarque_bera(last).statistic)
    assert_allclose(var.arch(3).loc[NAMES[2]].iloc[[0, 2]], diagnostic.het_arch(last, 3)[:2])
    assert_allclose(var.cusum().loc[NAMES[2]], diagnostic.breaks_cusumolsresid(last, 7)[:2])
    theirs = peer.test_inst_causality(NAMES[1])
    ours = var.instantaneous_causality(NAMES[1], NAMES[::2]).iloc[0]
    assert_allclose(ours, [theirs.test_statistic, theirs.df, theirs.pvalue])


def test_chow_is_the_f_test_of_interactions_even_with_a_dummy(peer):
    dummy = (np.arange(202) == 150).astype(float)
    table = jsvar.fit(simulated(), 2, exog=dummy).chow(90)
    after = (np.arange(2, 202) >= 90)[:, None]
    fewer = np.column_stack([peer.endog_lagged, dummy[2:]])
    more, target = np.hstack([fewer, after * peer.endog_lagged]), simulated()[NAMES[0]][2:]
    expected = OLS(target, more).fit().compare_f_test(OLS(target, fewer).fit())
    assert_allclose(table.loc[NAMES[0], ["statistic", "p_value", "df"]].astype(float), expected)


def test_a_search_finds_a_planted_break():
    data = simulated()
    data.loc[120:, NAMES[0]] += 4 * data[NAMES[0]].std()
    found = jsvar.fit(data, 2).chow().loc["all"]
    assert abs(found["date"] - 120) <= 2
    assert found["p_value"] < 1e-6


def test_a_search_allows_for_itself():
    """The p-value is that of the largest squared Brownian bridge, here built from its steps."""
    found = small_var().chow().loc[NAMES[0]]
    single = small_var().chow(int(found["date"])).loc[NAMES[0], "p_value"]
    walks = np.random.default_rng(1).standard_normal((3000, 7, 200)).cumsum(axis=2) / np.sqrt(200)
    share = np.arange(30, 171) / 200
    bridges = walks[..., 29:170] - share * walks[..., -1:]
    largest = (np.square(bridges).sum(axis=1) / (share * (1 - share))).max(axis=1)
    expected = (largest > stats.chi2(7).isf(single)).mean()
    assert found["p_value"] == pytest.approx(expected, abs=4 * np.sqrt(0.25 / 3000))
    assert found["p_value"] > 2 * single


@pytest.mark.parametrize("name", CHECKS)
def test_no_check_depends_on_units(name):
    scaled = jsvar.fit(simulated() * [1e14, 1, 1e-14], 2)
    assert_allclose(CHECKS[name](scaled), CHECKS[name](small_var()), rtol=1e-7)


@pytest.fixture(scope="module")
def stormy():
    """A VAR(1) whose residuals are 8 times as large at row 190 and then calm down, and its fit."""
    scales = np.append(np.ones(190), 1 + 7 * 0.9 ** np.arange(12))
    values = scales[:, None] * np.random.default_rng(3).standard_normal((202, 3))
    for t in range(1, 202):
        values[t] += 0.5 * values[t - 1]
    data = pd.DataFrame(values, columns=NAMES)
    return data, jsvar.fit(data, 2, volatility=jsvar.Volatility(190, scales=[8.0], decay=0.9))


@pytest.mark.filterwarnings("ignore::jsvar.JsvarWarning")
def test_a_volatility_cures_what_it_models(stormy):
    plain, weighted = jsvar.fit(stormy[0], 2), stormy[1]
    for test in (
        lambda var: var.arch(2).p_value["all"],
        lambda var: var.jarque_bera().p_value.iloc[-1],
    ):
        assert test(plain) < 1e-6
        assert test(weighted) > 0.01


def test_a_volatility_carries_on_in_forecast_intervals(stormy):
    data, var = stormy
    lagged = np.column_stack([data.shift(1), data.shift(2), np.ones(202)])[2:]
    scales = var.volatility.to_numpy()[:, None]
    coefficients = np.linalg.lstsq(lagged / scales, data[2:] / scales)[0]
    residuals = (data[2:].to_numpy() - lagged @ coefficients) / scales
    covariance, first = residuals.T @ residuals / 193, coefficients[:3].T
    now, later = 1 + 7 * 0.9 ** np.array([12, 13])
    second = later**2 * covariance + now**2 * first @ covariance @ first.T
    expected = np.sqrt([now**2 * np.diag(covariance), np.diag(second)])
    assert_allclose(var.forecast(2).std_error, expected)


def test_forecast_intervals_agree_with_statsmodels():
    exog = np.random.default_rng(2).normal(size=(208, 1))
    theirs = VAR(simulated(), exog[:202]).fit(2, trend="ct")
    expected = theirs.forecast_interval(simulated().to_numpy()[-2:], 6, exog_future=exog[202:])
    found = jsvar.fit(simulated(), 2, trend="ct", exog=exog[:202]).forecast(
        6, exog=exog[202:], past=3
    )
    for name, values in zip(["estimate", "lower", "upper"], expected, strict=True):
        assert_allclose(found[name], np.vstack([simulated()[-3:], values]))
    assert jsvar.table(found).shape == (9, 3)


def test_estimation_error_is_the_delta_method(peer):
    def path(params):
        rows = list(simulated().to_numpy()[-2:])
        for _ in range(6):
            rows.append(np.concatenate([[1], rows[-1], rows[-2]]) @ params)
        return np.ravel(rows[2:])

    params = peer.params.to_numpy()
    slopes = np.array([path(params + 1e-20j * e).imag * 1e20 for e in np.eye(21).reshape(21, 7, 3)])
    added = np.diag(slopes.T @ np.asarray(peer.cov_params()) @ slopes).reshape(6, 3)
    wide, narrow = (small_var().forecast(6, estimation_error=x).std_error for x in (True, False))
    assert_allclose(wide**2 - narrow**2, added)


def test_responses_agree_with_statsmodels(peer):
    theirs, ours, summed = peer.irf(5), small_var().irf(5), small_var().irf(5, cumulative=True)
    assert_allclose(ours.estimate, moving_average(peer.coefs, 5), atol=1e-12)
    assert_allclose(ours.std_error, theirs.stderr(), atol=1e-12)
    assert_allclose(summed.estimate, theirs.cum_effects, atol=1e-12)
    assert_allclose(summed.std_error, theirs.cum_effect_stderr(), atol=1e-12)


def test_closed_forms_scale_with_the_units():
    units = np.array([1e14, 1, 1e-14])
    scaled, var = jsvar.fit(simulated() * units, 2), small_var()
    assert_allclose(scaled.irf(5).std_error, var.irf(5).std_error * np.outer(units, 1 / units))
    found, expected = (x.forecast(6, estimation_error=True).std_error for x in (scaled, var))
    assert_allclose(found, expected * units)


def test_least_squares_does_not_pass_for_the_posterior():
    with pytest.warns(JsvarWarning, match="leaves out this VAR's prior"):
        jsvar.fit(simulated(), 2, prior=jsvar.Minnesota(0.2)).forecast(6)


def test_a_joint_arch_test_that_does_not_fit_is_left_out_aloud():
    with pytest.warns(JsvarWarning, match="left out.*lags=27 or fewer"):
        assert small_var().arch(28).index.tolist() == list(NAMES)
    assert "all" in small_var().arch(27).index


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda var: var.breusch_godfrey(64), DataError, "lags=63 or fewer"),
        (lambda var: var.arch(0), ArgumentError, "1 or more"),
        (lambda var: var.chow(2), ArgumentError, "later date"),
        (lambda var: var.chow(500), ArgumentError, "not in the usable sample"),
        (lambda var: jsvar.fit(var.data[:17], 2).chow(), DataError, "each side"),
        (lambda var: jsvar.fit(var.data, 2, trend="n").cusum(), ArgumentError, "constant"),
        (lambda var: var.forecast(2, past=203), ArgumentError, "only 202 rows"),
        (lambda var: var.forecast(2, exog=[1, 2]), ArgumentError, "without exog"),
    ],
)
def test_bad_requests(call, error, message):
    with pytest.raises(error, match=message):
        call(small_var())
