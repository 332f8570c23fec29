import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsvar
from jsvar import estimate, shock_correlations, sufficient_information
from tests.schemes import proxy_cases

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
RANDOM = np.random.default_rng(0)
FACTORS = pd.concat([SHOCKS["policy"].shift(-2), SHOCKS["demand"]], axis=1).fillna(0)
PANEL = FACTORS @ RANDOM.standard_normal((2, 20)) + RANDOM.standard_normal((len(DATA), 20))
"""It knows the policy shock two months ahead."""


def test_months_are_summed_over_the_quarters_they_fill():
    quarterly = INSTRUMENTS["surprise"].resample("QS").sum()
    others = {"monthly": SHOCKS["policy"]["1990-02":"1999-11"], "own": quarterly[:"1989"] ** 3}
    table = shock_correlations(quarterly, others).loc["surprise"]
    summed = SHOCKS["policy"]["1990-04":"1999-09"].to_numpy().reshape(-1, 3).sum(axis=1)
    expected = stats.pearsonr(quarterly["1990-04":"1999-07"], summed)
    assert table.loc["monthly"].tolist() == [*map(pytest.approx, expected), 38, "1990Q2 to 1999Q3"]
    assert table.loc["own", "sample"] == "1980Q1 to 1989Q4"
    reverse = shock_correlations(others["monthly"], quarterly)
    assert reverse["correlation"].item() == pytest.approx(expected.statistic)


def test_a_model_is_checked_by_its_shocks():
    svar = estimate(jsvar.fit(DATA, 1), jsvar.Proxy("found", INSTRUMENTS["surprise"]))
    table = shock_correlations(svar, SHOCKS).loc["found", "correlation"]
    np.testing.assert_allclose(table, [0, 0, 1], atol=4 / np.sqrt(len(DATA)))
    p_values = sufficient_information(svar, PANEL).loc["found"]
    assert p_values.shape == (8, 4)
    assert p_values.loc[2:, 2:].max(axis=None) < 1e-10 < 0.001 < p_values[1].min()


def test_p_values_are_those_of_a_plain_f_test():
    shock = SHOCKS["supply"]["1990":"2005"]
    table = sufficient_information(shock, PANEL, components=3, lags=2)
    used = PANEL["1989-11":"2005-11"]
    factors = stats.zscore(used.to_numpy()) @ np.linalg.eigh(used.corr())[1][:, -3:]
    x = np.column_stack([np.ones(len(shock)), factors[1:], factors[:-1]])
    squares, dof = np.linalg.lstsq(x, shock)[1].item(), len(shock) - 7
    statistic = (len(shock) * shock.var(ddof=0) / squares - 1) * dof / 6
    assert table.loc[("supply", 3), 2] == pytest.approx(stats.f.sf(statistic, 6, dof))


def test_series_with_gaps_are_left_out_with_a_warning():
    ragged = PANEL.assign(late=DATA["rate"]["2000":])
    with pytest.warns(jsvar.JsvarWarning, match="left out: 'late'"):
        table = sufficient_information(SHOCKS, ragged)
    pd.testing.assert_frame_equal(table, sufficient_information(SHOCKS, PANEL))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: shock_correlations(SHOCKS[:"1990"], INSTRUMENTS["1995":]), "overlap is 0"),
        (lambda: shock_correlations(SHOCKS, 0 * INSTRUMENTS), "must vary"),
        (lambda: shock_correlations(SHOCKS, np.arange(7.0)), "no dates"),
        (lambda: sufficient_information(SHOCKS[:20], PANEL), "too few"),
        (lambda: sufficient_information(SHOCKS, PANEL.iloc[:, :3]), "fewer than 8"),
        (lambda: sufficient_information(SHOCKS, PANEL.resample("QS").sum()), "a row a month"),
        (lambda: sufficient_information(0 * SHOCKS, PANEL), "constant"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(jsvar.DataError, match=message):
        call()
