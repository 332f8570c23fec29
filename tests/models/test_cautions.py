"""Fits that would overstate what the data say are named, and ordinary ones are not."""

import re

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import JsvarWarning, Minnesota, Recursive
from tests.inference.classical.cases import simulated, small_var, with_outside_series

DATA = with_outside_series()[0]


def white_noise(rows, n=3, seed=0):
    return np.random.default_rng(seed).normal(size=(rows, n))


@pytest.mark.parametrize("prior", [None, Minnesota(1000.0)])
def test_a_flat_prior_on_many_lags_is_warned_of_with_its_true_coverage(prior):
    var = jsvar.fit(white_noise(92), 12, prior=prior)
    with pytest.warns(JsvarWarning, match="37 coefficients.*Minnesota") as caught:
        svar = jsvar.sample(var, Recursive(), draws=2000, seed=0)
    share, _, coverage = (int(x) / 100 for x in re.findall(r"(\d+)%", str(caught[0].message)))
    ratio = svar.impact[:, 0, 0].to_numpy() / var.covariance[0, 0].item() ** 0.5
    assert np.median(ratio) == pytest.approx(share, abs=0.03)
    # The band is a fixed multiple of the estimate, and the true deviation is 1.
    estimates = np.sqrt(np.random.default_rng(0).chisquare(80 - 37, 20_000) / (80 - 37))
    low, high = np.quantile(ratio, [0.05, 0.95])
    assert np.mean((low * estimates < 1) & (high * estimates > 1)) == pytest.approx(
        coverage, abs=0.04
    )


def test_the_remedies_for_shrinkage_are_silent():
    jsvar.sample(jsvar.fit(white_noise(92), 12, prior=Minnesota()), Recursive(), draws=5, seed=0)
    jsvar.sample(small_var(), Recursive(), draws=5, seed=0)


def test_robust_bounds_warn_of_shrinkage_too():
    with pytest.warns(JsvarWarning, match="shrinks the impacts"):
        jsvar.robust_bounds(jsvar.fit(white_noise(92), 12), Recursive(), horizon=0, draws=2, seed=0)


@pytest.mark.parametrize("rows", [8, 200])
@pytest.mark.parametrize(
    "prior",
    [
        Minnesota(),
        Minnesota(sum_of_coefficients=1.0),
        jsvar.ConjugatePrior(row_covariance=1, scale=1, dof=6),
    ],
)
def test_a_copy_of_a_column_is_named_under_any_prior(prior, rows):
    with pytest.warns(JsvarWarning, match="Collinear columns: .*'r', 'copy'"):
        jsvar.fit(DATA.assign(copy=100 * DATA.r + 3)[:rows], 2, prior=prior)


def test_a_pandemic_residual_is_named_and_each_remedy_works():
    data = simulated().set_axis(pd.period_range("1973Q1", periods=202, freq="Q"))
    data.loc["2020Q2", "p"] -= 20
    with pytest.warns(JsvarWarning, match="'p' at 2020Q2.*Volatility"):
        jsvar.fit(data, 2)
    dummies = {
        str(date): data.index == date for date in pd.period_range("2020Q2", "2020Q4", freq="Q")
    }
    jsvar.fit(data, 2, exog=pd.DataFrame(dummies, data.index))
    jsvar.fit(data, 2, volatility=jsvar.Volatility("2020Q2", scales=[30.0, 20.0, 10.0]))
    jsvar.fit(data[:"2019Q4"], 2)


def test_minnesota_scales_leave_out_what_dummies_absorb():
    dummies = pd.DataFrame(np.eye(len(DATA))[:, 100:103], DATA.index, list("abc"))
    means = [
        jsvar.fit(DATA.assign(y=DATA.y + size * dummies.a), 2, exog=dummies, prior=Minnesota())
        .posterior_mean()
        .coefs
        for size in (0, 40)
    ]
    np.testing.assert_allclose(*means, atol=1e-3)


def test_a_lag_choice_on_few_degrees_of_freedom_is_warned_of():
    with pytest.warns(JsvarWarning, match="degrees of freedom") as caught:
        table = jsvar.select_lags(white_noise(54), 12)
    assert table.attrs["selected"]["AIC"] == 12  # in white noise
    advised = int(re.findall(r"max_lags=(\d+)", str(caught[0].message))[0])
    assert jsvar.select_lags(white_noise(54), advised).attrs["selected"]["BIC"] == 0
