"""Proxy in `estimate`, `bootstrap`, `delta_method` and `anderson_rubin`."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar import Proxy, anderson_rubin, bootstrap, delta_method, estimate, first_stage
from jsvar.inference.classical.anderson_rubin import _solve
from tests.schemes import proxy_cases
from tests.schemes.proxy_cases import IMPACT

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
VAR = jsvar.fit(DATA, 1)
ONE = INSTRUMENTS["surprise"]
OIL = {"horizon": 20, "normalize": ("oil_production_growth", 1)}


def test_gertler_karadi_first_stage_and_impact(read_dataset):
    data = read_dataset("gertler_karadi_2015")
    var, surprises = jsvar.fit(data.iloc[:, :4], 12), data["proxy_ff4"]["1991":]
    svar = estimate(var, Proxy("monetary", surprises))
    report = svar.diagnostics
    assert (report.instrumented, report.overlap) == ("treasury_rate_1y", "1991-01 to 2012-06")
    assert (round(report.first_stage_f, 2), round(report.robust_f, 2)) == (21.55, 17.50)
    assert round(100 * report.first_stage["r_squared"].item(), 2) == 7.76
    moments = var.residuals["1991":].apply(surprises.cov)
    impact = svar.impact.values[0]
    np.testing.assert_allclose(impact[:, 0] / impact[0, 0], moments / moments.iloc[0])
    np.testing.assert_allclose(impact @ impact.T, var.covariance)


def test_first_stage_and_reliability_against_plain_regressions():
    instruments = INSTRUMENTS[["costs", "futures"]]["1990":]
    residuals = VAR.residuals["1990":]
    x, y = np.column_stack([np.ones(len(residuals)), instruments]), residuals["rate"].to_numpy()
    bread, dof = np.linalg.inv(x.T @ x), len(x) - 3
    slopes = bread @ x.T @ y
    errors = y - x @ slopes
    covariances = bread * (errors @ errors) / dof, bread @ (x.T * errors**2) @ x @ bread
    plain, white = (slopes[1:] @ np.linalg.solve(v[1:, 1:], slopes[1:]) / 2 for v in covariances)
    table = first_stage(VAR, instruments)
    expected = [plain, white * dof / len(x), 1 - errors.var() / y.var()]
    np.testing.assert_allclose(table.loc["all", "rate"], expected)
    alone = residuals["prices"].corr(instruments["costs"]) ** 2
    assert table.loc[("costs", "prices"), "r_squared"] == pytest.approx(alone)

    joint = np.cov(instruments.T, residuals.T)
    explained = joint[:2, 2:] @ np.linalg.solve(joint[2:, 2:], joint[2:, :2])
    svar = estimate(VAR, Proxy(["prices", "rate"], instruments))
    lowest = np.linalg.eigvals(np.linalg.solve(joint[:2, :2], explained)).min()
    assert svar.diagnostics.reliability == pytest.approx(lowest)


def test_two_instruments_are_exogenous_and_their_equations_triangular():
    pair = INSTRUMENTS[["costs", "futures"]]
    svar = estimate(VAR, Proxy(["a", "b"], pair, variables=["prices", "rate"]))
    equations = np.linalg.inv(svar.impact.values[0])
    moments = equations @ np.cov(VAR.residuals.T, pair[1:].T)[:3, 3:]
    np.testing.assert_allclose([*moments[2], equations[0, 2]], 0, atol=1e-12)
    assert (np.diag(moments) > 0).all()
    np.testing.assert_allclose(svar.covariance[0], VAR.covariance)


def test_spare_instruments_give_two_stage_least_squares():
    both, residuals = INSTRUMENTS[["minutes", "surprise"]] * [-1, 5], VAR.residuals.to_numpy()
    centred = (both[1:] - both[1:].mean()).to_numpy()
    moments = centred @ np.linalg.lstsq(centred, residuals[:, 2])[0] @ residuals
    impact = estimate(VAR, Proxy("policy", both)).irf(0).values.ravel()
    np.testing.assert_allclose(impact / impact[2], moments / moments[2])
    assert impact[2] < 0  # the first instrument sets the sign


def test_mertens_ravn_output_responses(read_dataset):
    data = read_dataset("mertens_ravn_2013")
    var, published = (
        jsvar.fit(data.iloc[:, :7], 4),
        {"personal": [1.4, 1.8], "corporate": [0.4, 0.6]},
    )
    for order in (["corporate", "personal"], ["personal", "corporate"]):
        rates = [f"{tax}_tax_rate" for tax in order]
        proxy = Proxy(order, data[[f"proxy_{tax}" for tax in order]], variables=rates)
        with pytest.warns(jsvar.JsvarWarning, match="weak instrument"):
            svar = estimate(var, proxy).select(order[1])
        output = 100 * svar.irf(20, (rates[1], -0.01)).sel(response="log_real_gdp").values.ravel()
        assert np.round([output[0], output.max()], 1).tolist() == published[order[1]]


def test_bootstrap_and_delta_method_agree_and_cover_the_truth():
    proxy = Proxy("policy", ONE["1990":])
    svar = bootstrap(VAR, proxy, draws=1000, seed=0, block_length=2)
    assert (svar.diagnostics.bootstrap, svar.diagnostics.failed) == ("block", 0)
    assert svar.diagnostics.first_stage_f > 100
    delta = delta_method(VAR, proxy).irf(3)
    np.testing.assert_allclose(svar.irf(3).std("draw"), delta.std_error, rtol=0.15)
    assert (abs(delta.estimate[0, :, 0] - IMPACT[:, 2]) < 4 * delta.std_error[0, :, 0]).all()
    assert bootstrap(VAR, proxy, draws=10, seed=0).diagnostics.bootstrap == "block"


def test_replications_that_miss_every_event_are_counted_not_kept():
    event = (SHOCKS["policy"] == SHOCKS["policy"].max()).astype(float)
    with pytest.warns(jsvar.JsvarWarning) as caught:
        svar = bootstrap(VAR, Proxy("policy", event), draws=1000, seed=0, block_length=1)
    assert any("no solution in" in str(warning.message) for warning in caught)
    chance = (1 - 1 / VAR.nobs) ** VAR.nobs
    assert abs(svar.diagnostics.failed - 1000 * chance) < 4 * np.sqrt(1000 * chance * (1 - chance))


def test_estimate_warns_of_weakness_and_of_options_it_ignores():
    noise = pd.Series(np.random.default_rng(1).standard_normal(len(DATA)), DATA.index)
    with pytest.warns(jsvar.JsvarWarning, match="weak instrument.*anderson_rubin"):
        estimate(VAR, Proxy("policy", noise))
    with pytest.warns(jsvar.JsvarWarning, match="ignores them"):
        estimate(VAR, Proxy("policy", ONE, reliability=0.2))


@pytest.fixture(scope="module")
def oil(read_dataset):
    data = read_dataset("kilian_2009")[:"2004-09"]
    # The stored results come from five significant digits; with all digits they move by 5e-5.
    data = data.map(lambda value: float(f"{value:.5g}"))
    return jsvar.fit(data.iloc[:, :3], 24), Proxy("supply", data["proxy_oil_supply"])


def test_montiel_olea_stock_watson_stored_results(oil, data_folder):
    stored = pd.read_csv(data_folder / "kilian_2009_weak_iv_results.csv", index_col=[0, 1])
    sets = anderson_rubin(*oil, **OIL, level=0.95)
    table = sets.squeeze("shock").to_dataframe(["response", "horizon"]).loc[stored.index]
    np.testing.assert_allclose(table[["estimate", "std_error", "lower", "upper"]], stored, 0, 1e-8)
    assert (table["shape"] == "interval").all()
    assert round(sets.wald.item(), 3) == 4.399


def test_unbounded_sets_are_named_warned_of_and_drawn(oil):
    import matplotlib.pyplot as plt

    with pytest.warns(jsvar.JsvarWarning, match="97% sets are unbounded"):
        sets = anderson_rubin(*oil, **OIL, level=0.97)
    table = sets.to_dataframe()
    assert table.iloc[0][["shape", "lower", "upper"]].tolist() == ["interval", 1, 1]
    assert set(table["shape"][1:]) == {"two rays", "whole line"}
    assert np.isinf(table[["lower", "upper"]][1:]).all(axis=None)
    assert (table["gap_lower"].notna() == (table["shape"] == "two rays")).all()
    figure = jsvar.plot({"97%": sets, "90%": anderson_rubin(*oil, **OIL)})
    assert [len(panel.patches) for panel in figure.axes] == [42] * 3
    plt.close(figure)


def test_strong_instruments_make_the_sets_the_delta_method():
    proxy, unit = Proxy("policy", ONE), ("rate", -0.25)
    sets = anderson_rubin(VAR, proxy, horizon=3, normalize=unit, level=0.6827, cumulative=True)
    delta = delta_method(VAR, proxy).irf(3, unit, cumulative=True)
    np.testing.assert_allclose(sets.std_error, delta.std_error, atol=1e-12)
    np.testing.assert_allclose((sets.upper - sets.lower) / 2, delta.std_error, 0.02, 1e-12)


@given(st.floats(0.01, 5), st.booleans(), st.floats(-3, 3), st.floats(0.01, 5))
def test_sets_hold_exactly_the_accepted_values(a, weak, b, c):
    a, x = -a if weak else a, np.linspace(-20, 20, 401) + 1e-3 * np.pi
    sets = _solve(a, np.array([b]), np.array([c]), np.array([2.0]))
    inside = (sets["lower"] <= x) & (x <= sets["upper"])
    inside &= ~((sets["gap_lower"] < x) & (x < sets["gap_upper"]))
    np.testing.assert_array_equal(inside, a * (x - 2) ** 2 + 2 * b * (x - 2) <= c)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proxy": Proxy("policy", INSTRUMENTS)}, "one instrument"),
        ({"proxy": jsvar.Recursive()}, "one instrument"),
        ({"level": 90}, "between 0 and 1"),
        ({"normalize": None}, "need normalize"),
        ({"normalize": ("rat", 1)}, "Did you mean"),
    ],
)
def test_anderson_rubin_refusals(changes, message):
    arguments = {"proxy": Proxy("policy", ONE), "horizon": 3, "normalize": ("rate", 1)}
    with pytest.raises(jsvar.ArgumentError, match=message):
        anderson_rubin(VAR, **arguments | changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The 90% sets are unbounded")
def test_sets_cover_with_a_weak_instrument_where_the_delta_method_does_not():
    """The shock barely moves prices, on which it is normalized."""
    samples, truth, hits = 200, IMPACT[0, 2] / IMPACT[1, 2], []
    for seed in range(samples):
        data, _, instruments = proxy_cases.economy(seed=seed, noise=8)
        proxy = Proxy("policy", instruments["surprise"])
        sets = anderson_rubin(jsvar.fit(data, 1), proxy, horizon=0, normalize=("prices", 1))
        s = sets.sel(horizon=0, response="output", shock="policy")
        robust = s.lower <= truth <= s.upper and not s.gap_lower < truth < s.gap_upper
        hits.append([robust, abs(s.estimate - truth) < 1.645 * s.std_error])
    robust, delta = np.mean(hits, axis=0)
    error = np.sqrt(0.9 * 0.1 / samples)
    assert abs(robust - 0.9) < 3 * error < 0.9 - delta
