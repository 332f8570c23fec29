"""Proxy and ProxyCorrelation in `sample`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsvar
from jsvar import Match, Proxy, ProxyCorrelation, ShockSign, Sign
from jsvar.models.instruments import Instruments
from jsvar.restrictions.identification import Identification
from tests.oracles.sampler import regression
from tests.schemes import proxy_cases
from tests.schemes.proxy_cases import COEFS, IMPACT

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
VAR = jsvar.fit(DATA, 1)
PAIR = Proxy(["supply", "policy"], INSTRUMENTS[["costs", "futures"]])


def assert_covers(svar, columns):
    """The planted impact is within 4 posterior standard deviations, and these are small."""
    impact = svar.irf(0).values[:, 0]
    assert (np.abs(impact.mean(axis=0) - IMPACT[:, columns]) < 4 * impact.std(axis=0)).all()
    assert impact.std(axis=0).max() < 0.25


@pytest.mark.slow
def test_two_instruments_with_narratives_signs_and_correlations():
    dates = SHOCKS.index[1:]
    supply, policy = SHOCKS["supply"][dates].idxmax(), SHOCKS["policy"][dates].idxmin()
    restrictions = [
        Proxy(["supply", "policy"], INSTRUMENTS[["costs", "futures"]], reliability=0.55),
        ShockSign("supply", supply, "+"),
        ShockSign("policy", policy, "-"),
        Sign("policy", "output", "-"),
        ProxyCorrelation("supply", "costs", "+", exceeds="policy", by=0.6),
        ProxyCorrelation("policy", "futures", "+", exceeds="supply", by=0.3),
    ]
    svar = jsvar.sample(VAR, restrictions, draws=500, seed=0)
    assert_covers(svar, [1, 2])
    v = svar.diagnostics.instrument_correlation.values
    assert 0.6 < (v[:, 0, 0] - v[:, 0, 1]).min() < 0.62
    assert 0.3 < (v[:, 1, 1] - v[:, 1, 0]).min() < 0.32
    assert svar.diagnostics.reliability.min() > 0.55
    assert (svar.shocks().sel(date=policy, shock="policy") < 0).all()
    realised = np.corrcoef(INSTRUMENTS.iloc[1:, :2].T, svar.shocks().mean("draw").T)[:2, 2:]
    assert (np.abs(v.mean(axis=0) - realised) < v.std(axis=0)).all()


@pytest.mark.slow
def test_slice_and_rejection_agree_under_a_zero_correlation():
    restrictions = [PAIR, ProxyCorrelation("policy", "costs", "0")]
    runs = [
        jsvar.sample(VAR, restrictions, draws=500, seed=0, method=method)
        for method in ("rejection", "slice")
    ]
    for svar in runs:
        assert_covers(svar, [1, 2])
        zero = svar.diagnostics.instrument_correlation.sel(instrument="costs", shock="policy")
        np.testing.assert_allclose(zero, 0, atol=1e-12)
    first, second = (svar.irf(0) for svar in runs)
    error = first.std("draw") * np.sqrt(sum(1 / 500 + 1 / s.diagnostics.weights_ess for s in runs))
    assert (abs(first.mean("draw") - second.mean("draw")) < 4 * error).all()


@pytest.mark.slow
def test_a_match_tells_two_instrumented_shocks_apart():
    target = [(np.linalg.matrix_power(COEFS, h) @ IMPACT)[0, 2] for h in range(4)]
    svar = jsvar.sample(VAR, [PAIR, Match("policy", "output", target)], draws=300, seed=0)
    assert_covers(svar.select("policy"), [2])


def test_instrument_equations_are_least_squares_with_trends_exog_and_own_lags():
    exog = pd.DataFrame({"strike": DATA.index == "1981-06"}, DATA.index, dtype=float)
    late = INSTRUMENTS[["costs", "futures"]]["1990":]  # so that the dummy is zero throughout
    var = jsvar.fit(DATA, 1, trend="ct", exog=exog)
    mean, row_factor, root, dof = Instruments.of(var, late, lags=1).posterior(2)
    x = pd.concat([DATA, DATA.shift(), late.shift()], axis=1, sort=True).dropna().to_numpy()
    x = np.column_stack([x, np.ones(len(x)), np.arange(len(x))])
    slopes = np.linalg.lstsq(x, late[1:])[0]
    errors = late[1:].to_numpy() - x @ slopes
    np.testing.assert_allclose(mean, slopes[:3])
    np.testing.assert_allclose(row_factor @ row_factor.T, np.linalg.inv(x.T @ x)[:3, :3])
    np.testing.assert_allclose(root @ root.T, errors.T @ errors)
    assert dof == len(late) - 1


def test_instruments_measure_the_shocks_under_a_volatility_path():
    var = jsvar.fit(DATA, 1, volatility=jsvar.Volatility("2000-03", scales=[4, 2]))
    y, x = (part / var.volatility.to_numpy()[:, None] for part in regression(DATA.to_numpy(), 1))
    slopes = np.linalg.lstsq(np.column_stack([y, x, np.ones(len(y))]), INSTRUMENTS["surprise"][1:])
    found = Instruments.of(var, INSTRUMENTS["surprise"]).posterior(1)
    np.testing.assert_allclose(found.mean[:, 0], slopes[0][:3])


def test_spare_instruments_are_combined_whatever_their_units():
    def relevance(instruments):
        mean, _, root, _ = Instruments.of(VAR, instruments).posterior(1)
        return mean[:, 0] / root[0, 0]

    both = INSTRUMENTS[["surprise", "minutes"]]
    np.testing.assert_allclose(relevance(both), relevance(both * [100, -3]))
    gain = np.linalg.norm(relevance(both)) / np.linalg.norm(relevance(both["surprise"]))
    assert gain == pytest.approx(np.sqrt(2), rel=0.15)  # averaging halves the noise
    equation = np.linalg.inv(IMPACT)[2]
    assert stats.pearsonr(relevance(both), equation).statistic > 0.99


def test_a_bound_that_excludes_zero_signs_the_shock_against_its_instrument():
    proxy, few = Proxy("policy", INSTRUMENTS["surprise"]), {"draws": 1000, "seed": 0}
    easing = jsvar.sample(VAR, [proxy, jsvar.Bound("policy", "rate", upper=-1e-6)], **few)
    assert (easing.diagnostics.instrument_correlation < 0).all()
    impact = easing.irf(0).values[:, 0]
    assert (np.abs(impact.mean(axis=0) + IMPACT[:, [-1]]) < 4 * impact.std(axis=0)).all()


def test_warnings_for_weak_instruments_and_short_overlaps():
    noise = pd.Series(np.random.default_rng(1).standard_normal(len(DATA)), DATA.index)
    with pytest.warns(jsvar.JsvarWarning, match="weak instrument.*reliability="):
        Identification.of(VAR, Proxy("policy", noise))
    alike = INSTRUMENTS[["surprise", "minutes"]]
    with pytest.warns(jsvar.JsvarWarning, match=r"Cragg-Donald F \d\.\d,"):
        Identification.of(VAR, Proxy(["a", "b"], alike, variables=["output", "rate"]))
    with pytest.warns(jsvar.JsvarWarning, match="only 60 periods"):
        Identification.of(jsvar.fit(DATA, 12), Proxy("policy", alike["surprise"][-60:]))


def test_gertler_karadi_bounds_agree_with_the_estimate_although_the_rate_calmed(read_dataset):
    """The rate's residual variance halves from 1991, when the instrument starts."""
    data = read_dataset("gertler_karadi_2015")
    var, proxy = jsvar.fit(data.iloc[:, :4], 12), Proxy("monetary", data["proxy_ff4"]["1991":])
    found = jsvar.robust_bounds(var, proxy, horizon=0, draws=0, seed=0).upper.values.ravel()
    alone = jsvar.estimate(jsvar.fit(data.iloc[:, :4]["1990":], 12), proxy).impact.values[0, :, 0]
    np.testing.assert_allclose(found / found[0], alone / alone[0], rtol=1e-6)
    assert found @ np.linalg.solve(var.covariance.values, found) == pytest.approx(1)


ONE = INSTRUMENTS["surprise"]


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        (lambda: Proxy(["a", "b"], ONE), "Fewer instruments than shocks"),
        (lambda: Proxy("a", ONE.shift(600, freq="MS")), "no overlap"),
        (lambda: Proxy("a", 0 * ONE), "is zero throughout"),
        (lambda: Proxy("a", ONE[-2:]), "too few for a first stage"),
        (lambda: Proxy("a", ONE[-6:]), "only 6 periods"),
        (lambda: Proxy("a", ONE.where(ONE < 2, np.inf)), "infinite at"),
        (lambda: Proxy("a", ONE.resample("QS").sum()), "a row a quarter"),
        (lambda: Proxy("a", pd.concat({"x": ONE, "y": 1 + 2 * ONE}, axis=1)), "collinear"),
        (lambda: Proxy("a", DATA["rate"].diff()), "collinear with the VAR"),
        (lambda: Proxy("a", ONE, reliability=1), "is a share"),
        (lambda: Proxy("a", ONE, signs="0"), "signs must be"),
        (lambda: Proxy("a", ONE, signs=["+", "-"]), "one for each of 'a'"),
        (lambda: Proxy("a", ONE, variables="rat"), "Did you mean 'rate'"),
        (lambda: Proxy("a", ONE, variables=["rate", "output"]), "one variable for each"),
        (lambda: [Proxy("a", ONE), Proxy("b", ONE)], "in one Proxy"),
        (lambda: [Proxy("a", ONE), jsvar.Zero("a", "rate")], "Too many zeros"),
        (lambda: ProxyCorrelation("a", "surprise", "+"), "needs a Proxy"),
        (lambda: [PAIR, ProxyCorrelation("supply", "cost", "+")], "Did you mean 'costs'"),
        (lambda: [PAIR, ProxyCorrelation("demand", "costs", "+")], "Contradictory"),
        (lambda: ProxyCorrelation("a", "costs", "0", by=0.1), "takes neither"),
    ],
)
def test_refusals(restrictions, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        jsvar.sample(VAR, restrictions(), draws=10, seed=0)


def test_with_spare_instruments_each_shock_is_signed_by_its_own():
    """The two on policy make the strongest combination, though policy is the second shock."""
    instruments = INSTRUMENTS[["costs", "surprise", "minutes"]]
    proxy = Proxy(["supply", "policy"], instruments, variables=["prices", "rate"])
    svar = jsvar.sample(VAR, [proxy, jsvar.Zero("supply", "output")], draws=500, seed=0)
    named = svar.impact[..., :2]
    assert (np.abs(named.mean("draw") - IMPACT[:, 1:]) < 4 * named.std("draw") + 1e-9).all()
    assert (named[:, 1, 0] > 0).all()


@pytest.mark.parametrize("level", [0.0, 0.25])
def test_a_variable_that_stands_still_over_the_overlap_is_named(level):
    pegged = DATA.assign(rate=DATA["rate"].where(DATA.index.year < 1995, level))
    proxy = Proxy("supply", INSTRUMENTS["costs"]["1996":], variables="prices")
    with pytest.raises(jsvar.DataError, match="'rate' has no residual of its own"):
        jsvar.sample(jsvar.fit(pegged, 1), proxy, draws=10, seed=0)
