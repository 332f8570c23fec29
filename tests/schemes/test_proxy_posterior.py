"""Weak, partly missing and negatively signed instruments, against a posterior in plain NumPy."""

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import Bound, Concordance, Proxy, ProxyCorrelation, ShockSign, Sign
from tests.oracles.proxy_posterior import proxy_posterior
from tests.schemes import proxy_cases

pytestmark = pytest.mark.filterwarnings("ignore:A weak instrument")

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
VAR, STRONG = jsvar.fit(DATA, 1), INSTRUMENTS["surprise"]
NOISE = np.random.default_rng(3).standard_normal(len(DATA))
WEAK = (0.1 * SHOCKS["policy"] + NOISE).to_frame("weak")
slow = pytest.mark.slow


def assert_same_quantiles(svar, ours, theirs, weights):
    """The share of our draws below their 5%, 50% and 95% points, to 4 standard errors."""
    levels = np.array([0.05, 0.5, 0.95])
    variance = 1 / svar.diagnostics.ess + weights @ weights
    for own, other in zip(ours, theirs, strict=True):
        points = np.quantile(other, levels, weights=weights, method="inverted_cdf")
        gaps = (np.asarray(own)[:, None] < points).mean(axis=0) - levels
        assert (np.abs(gaps) < 4 * np.sqrt(levels * (1 - levels) * variance)).all(), gaps


def assert_same_posterior(svar, data, instruments, keep=lambda impact, reliability: True):
    impact, reliability, weights = proxy_posterior(
        data, instruments, 40_000, np.random.default_rng(0)
    )
    weights = weights * keep(impact, reliability)

    def summaries(impact, reliability):
        return [*(impact[..., 0] / np.linalg.norm(impact, axis=1)).T, reliability]

    ours = summaries(svar.irf(0).values[:, 0], svar.diagnostics.reliability.values)
    assert_same_quantiles(svar, ours, summaries(impact, reliability), weights / weights.sum())


@pytest.mark.parametrize(
    ("method", "floor"),
    [
        ("rejection", 0),
        pytest.param("slice", 0, marks=slow),
        pytest.param("auto", 0.03, marks=slow),
    ],
)
def test_a_weak_instrument_keeps_the_tail_of_its_posterior(method, floor):
    proxy = Proxy("policy", WEAK, reliability=floor)
    svar = jsvar.sample(VAR, proxy, draws=8000, seed=0, method=method)
    assert_same_posterior(svar, DATA, WEAK, lambda _, reliability: reliability > floor)


@slow
@pytest.mark.parametrize("method", ["rejection", "slice"])
def test_so_does_the_weaker_of_two_that_start_late(method):
    pair = WEAK.assign(costs=0.25 * SHOCKS["supply"] + NOISE[::-1])["1988":]
    svar = jsvar.sample(VAR, Proxy(["policy", "supply"], pair), draws=4000, seed=0, method=method)
    impact, reliability, weights = proxy_posterior(DATA, pair, 40_000, np.random.default_rng(0))

    def normal(impact):
        unit = np.cross(impact[..., 0], impact[..., 1])
        return np.abs(unit.T) / np.linalg.norm(unit, axis=1)

    ours = [*normal(svar.irf(0).values[:, 0]), svar.diagnostics.reliability]
    assert_same_quantiles(svar, ours, [*normal(impact), reliability], weights)


@slow
def test_weights_are_almost_even_for_irrelevant_instruments_among_many_variables():
    random = np.random.default_rng(0)
    var = jsvar.fit(random.standard_normal((300, 7)), 1)
    target = proxy_cases.target_of(var, Proxy(["a", "b"], random.standard_normal((300, 2))))
    logs = proxy_cases.log_weights(target, 2000, whole=True)
    weights = np.exp(logs - logs.max())
    assert weights.sum() ** 2 / (weights @ weights) > 0.7 * len(weights)


def test_a_late_instrument_with_gaps_takes_the_covariance_of_its_own_dates():
    early = np.cumsum(np.random.default_rng(1).standard_normal(len(DATA))) % 3 - 1.5
    data = DATA.assign(prices=DATA["prices"] + 3 * early * (DATA.index < "2000"))
    late = (0.4 * SHOCKS["policy"] + NOISE)["2001":].drop(pd.Timestamp("2007-03")).to_frame("z")
    late.loc["2008-01"] = np.nan
    svar = jsvar.sample(jsvar.fit(data, 1), Proxy("policy", late), draws=8000, seed=0)
    assert svar.diagnostics.overlap == "2001-01 to 2013-04, less 2 missing"
    assert svar.diagnostics.overlap_periods == 146
    assert_same_posterior(svar, data, late)


@slow
def test_one_missing_date_changes_the_size_of_the_shock_no_more_than_it_should():
    runs = [
        jsvar.sample(VAR, Proxy("policy", STRONG[first:]), draws=8000, seed=0) for first in (0, 2)
    ]
    whole, gapped = (svar.irf(0).std("draw") for svar in runs)
    np.testing.assert_allclose(gapped, whole, rtol=4 / 8000**0.5)


def test_a_sign_beside_an_instrument_filters_draws_and_mirrors_none():
    svar = jsvar.sample(
        VAR, [Proxy("policy", WEAK, signs="+"), Sign("policy", "prices", "+")], draws=4000, seed=0
    )
    assert (svar.diagnostics.instrument_correlation > 0).all()
    assert_same_posterior(svar, DATA, WEAK, lambda impact, _: impact[:, 1, 0] > 0)


LARGEST = SHOCKS["policy"][1:].nlargest(5).index
NARRATIVE = [ShockSign("policy", date, "+") for date in LARGEST]


def correlations(restrictions):
    svar = jsvar.sample(VAR, restrictions, draws=200, seed=0)
    return svar.diagnostics.instrument_correlation.values


@pytest.mark.parametrize(
    "view", [NARRATIVE[0], pytest.param(Concordance(NARRATIVE, 0.8), marks=slow)], ids=repr
)
def test_restrictions_that_fit_only_the_opposite_shock_reverse_it_and_say_so(view):
    with pytest.warns(jsvar.JsvarWarning, match="negatively correlated.*signs='-'"):
        assert (correlations([Proxy("policy", -STRONG), view]) < 0).all()
    assert (correlations([Proxy("policy", -STRONG, signs="-"), view]) < 0).all()


@slow
def test_a_sign_on_each_instrumented_variable_orients_its_shock_in_silence():
    proxy = Proxy(["supply", "policy"], INSTRUMENTS[["costs", "futures"]] * [1, -1])
    found = correlations([proxy, Sign("supply", "prices", "+"), Sign("policy", "rate", "+")])
    assert (found[:, 0, 0] > 0).all()
    assert (found[:, 1, 1] < 0).all()


@slow
def test_a_sign_that_the_data_dislike_draws_a_warning_and_no_mirror_image():
    svar = jsvar.sample(VAR, Proxy("policy", STRONG), draws=200, seed=0)
    against = (svar.shocks() < 0).mean("draw").squeeze().to_pandas()
    doubtful = ShockSign("policy", (against - 0.85).abs().idxmin(), "+")
    with pytest.warns(jsvar.JsvarWarning, match="kept positively correlated"):
        assert (correlations([Proxy("policy", STRONG), doubtful]) > 0).all()


@slow
@pytest.mark.parametrize(
    ("extra", "row", "sign"),
    [
        (ProxyCorrelation("policy", "futures", "-"), 1, -1),
        (ProxyCorrelation("policy", "futures", "0"), 0, 1),
        (Bound("policy", "rate", lower=0.1, absolute=True), 1, 1),
    ],
    ids=["stated", "zero", "size"],
)
def test_correlations_that_are_stated_replace_the_convention(extra, row, sign):
    proxy = Proxy(["supply", "policy"], INSTRUMENTS[["costs", "futures"]])
    assert (sign * correlations([proxy, extra])[:, row, 1] > 0).all()


@slow
def test_a_baseline_is_oriented_like_the_full_model_so_that_its_sets_hold_them():
    proxy = Proxy(["supply", "policy"], INSTRUMENTS[["costs", "futures"]] * [1, -1])
    options = {"horizon": 0, "draws": 4, "seed": 0, "method": "simulation"}
    sharpening = []
    for own in (proxy, Proxy(proxy.shocks, proxy.instruments * [1, -1])):
        restrictions = [own, Sign("policy", "rate", "+"), Sign("supply", "output", "-")]
        sharpening.append(
            jsvar.robust_bounds(VAR, restrictions, baseline=own, **options).sharpening
        )
    assert sharpening[0].min() > -0.02
    np.testing.assert_allclose(*sharpening, atol=0.1)


def test_signs_reverse_an_estimate():
    plain, minus = (jsvar.estimate(VAR, Proxy("policy", STRONG, signs=s)) for s in (None, "-"))
    np.testing.assert_allclose(minus.irf(2), -plain.irf(2))
