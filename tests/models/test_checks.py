"""Lag selection, tests and the printed summary, against statsmodels and Impavido (2025)."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.api import VAR

import jsvar
from tests.inference.classical.cases import NAMES, simulated, small_var

# LL, LR, p-value, FPE, AIC, HQ and BIC for 0 to 7 lags.
TABLE_1 = [
    [-378.58, np.nan, np.nan, 10.899, 10.902, 10.941, 10.999],
    [-177.03, 403.09, 0.000, 0.044, 5.401, 5.554, 5.786],
    [-148.47, 57.12, 0.000, 0.025, 4.842, 5.110, 5.517],
    [-141.31, 14.31, 0.112, 0.027, 4.895, 5.277, 5.858],
    [-134.00, 14.63, 0.102, 0.029, 4.943, 5.440, 6.196],
    [-128.23, 11.55, 0.240, 0.032, 5.035, 5.647, 6.577],
    [-124.40, 7.65, 0.569, 0.037, 5.183, 5.910, 7.014],
    [-118.89, 11.02, 0.275, 0.042, 5.283, 6.125, 7.403],
]


@pytest.fixture(scope="module")
def peer():
    return VAR(simulated()).fit(2)


def test_impavido_table_1(read_dataset):
    table = jsvar.select_lags(read_dataset("cho_moreno"), 7)
    assert_allclose(table.round({"LL": 2, "LR": 2}).round(3), TABLE_1, rtol=1e-12)
    assert table.attrs["selected"] == dict.fromkeys(["LR", "FPE", "AIC", "HQ", "BIC"], 2)


def test_impavido_table_2(read_dataset):
    table = jsvar.fit(read_dataset("cho_moreno"), 2).granger(small_sample=False).round(3)
    wald = [1.010, 4.625, 8.148, 3.630, 4.084, 11.360, 4.066, 6.399, 8.088]
    assert table.statistic.tolist() == wald
    assert table.p_value.tolist() == [0.604, 0.099, 0.086, 0.163, 0.130, 0.023, 0.131, 0.041, 0.088]
    assert table.df.tolist() == [2, 2, 4] * 3  # the paper prints 2 throughout


@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_criteria_agree_with_statsmodels(trend):
    exog = np.random.default_rng(2).normal(size=(202, 1))
    table = jsvar.select_lags(simulated(), 4, trend=trend, exog=exog)
    theirs = VAR(simulated(), exog).select_order(4, trend).ics
    constant = 3 * (1 + np.log(2 * np.pi))  # statsmodels leaves it out of the likelihood
    for ours, name in [("AIC", "aic"), ("HQ", "hqic"), ("BIC", "bic")]:
        assert_allclose(table[ours] - constant, theirs[name], atol=1e-9)
    assert_allclose(table.FPE, theirs["fpe"], rtol=1e-9)


def test_a_reduced_form_says_where_to_find_structural_outputs():
    with pytest.raises(AttributeError, match=r"Identify it first.*\.fevd\("):
        small_var().fevd(8)
    assert not hasattr(small_var(), "anything_else")


def test_a_variable_named_all_keeps_its_own_granger_tests():
    renamed = jsvar.fit(simulated().rename(columns={NAMES[0]: "all"}), 2)
    assert_allclose(renamed.granger(), small_var().granger())


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_the_choice_survives_a_determinant_out_of_range(unit):
    usual = jsvar.select_lags(simulated(), 4)
    with pytest.warns(jsvar.JsvarWarning, match="FPE .* relative to its smallest"):
        extreme = jsvar.select_lags(simulated() * unit, 4)
    assert_allclose(extreme.FPE, usual.FPE / usual.FPE.min())
    assert extreme.attrs["selected"] == usual.attrs["selected"]
    assert usual.attrs["selected"]["FPE"] == usual.FPE.idxmin() > 0


@given(st.lists(st.floats(-4, 4), min_size=3, max_size=3), st.permutations(NAMES))
def test_likelihood_ratios_ignore_units_and_order(log_units, order):
    changed = (simulated() * 10 ** np.array(log_units))[order]
    assert_allclose(jsvar.select_lags(changed, 2).LR, jsvar.select_lags(simulated(), 2).LR, 1e-8)


@pytest.mark.parametrize(
    ("cause", "effect"), [(["r"], ["y"]), (["r", "y"], ["p"]), (["p"], ["r", "y"])]
)
def test_granger_agrees_with_statsmodels(peer, cause, effect):
    theirs = peer.test_causality(effect, cause, kind="wald")
    ours = small_var().granger(cause, effect)
    assert_allclose(ours, [[theirs.test_statistic, theirs.df, theirs.pvalue]], rtol=1e-8)


def test_granger_fills_in_the_side_left_out():
    assert small_var().granger("r").index.tolist() == [("y", "r"), ("p", "r")]
    assert small_var().granger(effect="r").index.tolist() == [("r", "y"), ("r", "p"), ("r", "all")]


@pytest.mark.parametrize("small_sample", [False, True])
def test_portmanteau_agrees_with_statsmodels(peer, small_sample):
    theirs = peer.test_whiteness(10, adjusted=small_sample)
    ours = small_var().portmanteau(10, small_sample=small_sample)
    assert_allclose(ours, [theirs.test_statistic, theirs.df, theirs.pvalue], rtol=1e-9)


def test_ljung_box_agrees_with_statsmodels(peer):
    theirs = [acorr_ljungbox(peer.resid[name], [10], model_df=2).iloc[0] for name in NAMES]
    assert_allclose(small_var().ljung_box(10)[["statistic", "p_value"]], theirs, rtol=1e-9)


def test_roots_agree_with_statsmodels_and_are_drawn(peer):
    roots = small_var().roots
    assert_allclose(np.poly(roots), np.poly(1 / peer.roots), atol=1e-10)
    assert (np.diff(abs(roots)) <= 0).all()
    figure = jsvar.plot(roots)
    assert_allclose(figure.axes[0].lines[-1].get_xydata() @ [1, 1j], roots)
    plt.close(figure)


def test_summary_agrees_with_statsmodels(peer):
    report = small_var().summary()
    for ours, theirs in [
        ("estimate", peer.params),
        ("std_error", peer.stderr),
        ("t", peer.tvalues),
    ]:
        assert_allclose(report.coefficients[ours], np.roll(theirs, -1, 0).T.ravel(), rtol=1e-8)
    assert_allclose(report.criteria["LL"], peer.llf)
    assert_allclose(report.correlation, peer.resid_corr)
    unexplained = peer.resid.var() / simulated()[2:].var()
    assert_allclose(report.equations.r_squared, 1 - unexplained)
    assert f"{peer.params.loc['L2.p', 'r']:.4f}" in str(report).partition("p(-2)")[2].split("\n")[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda var: var.granger("y", ["y", "p"]), "both cause and effect"),
        (lambda var: var.granger(NAMES), "some variables as causes"),
        (lambda var: var.granger("q"), "Unknown variable"),
        (lambda var: var.ljung_box(2), "more than the VAR's own 2"),
        (lambda var: var.portmanteau(200), "less than its 200"),
        (lambda var: jsvar.select_lags(var.data, 0), "max_lags"),
        (lambda var: jsvar.select_lags(var.data, 60), "Too few rows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        call(small_var())
