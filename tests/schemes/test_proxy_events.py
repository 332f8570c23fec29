"""Instruments that list only their events, or come in extreme units."""

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import Proxy, ProxyCorrelation
from tests.schemes import proxy_cases

pytestmark = pytest.mark.filterwarnings("ignore:A weak instrument")

DATA, SHOCKS, INSTRUMENTS = proxy_cases.economy()
VAR, ONE = jsvar.fit(DATA, 1), INSTRUMENTS["surprise"]
GAPS = ONE.where(ONE.abs() > 2.3)
EVENTS, WRITTEN = GAPS.dropna(), {"missing": GAPS, "zero": GAPS.fillna(0)}
UNIT = ("rate", 0.25)

READERS = {
    "estimate": lambda z, **rule: jsvar.estimate(VAR, Proxy("m", z, **rule)).impact,
    "first_stage": lambda z, **rule: jsvar.first_stage(VAR, z, **rule),
    "anderson_rubin": lambda z, **rule: (
        jsvar.anderson_rubin(VAR, Proxy("m", z, **rule), horizon=1, normalize=UNIT).upper
    ),
    "bounds": lambda z, **rule: (
        jsvar.robust_bounds(VAR, Proxy("m", z, **rule), horizon=0, draws=0, seed=0).upper
    ),
    "correlations": lambda z, **rule: jsvar.shock_correlations(z, SHOCKS, **rule).correlation,
    "as the other": lambda z, **rule: jsvar.shock_correlations(SHOCKS, z, **rule).correlation,
}


@pytest.mark.parametrize("read", READERS.values(), ids=READERS)
def test_unlisted_dates_are_what_the_user_says_or_else_missing_with_a_warning(read):
    expected = {rule: read(series) for rule, series in WRITTEN.items()}
    assert not np.allclose(*expected.values())
    for rule, values in expected.items():
        np.testing.assert_allclose(read(EVENTS, unlisted=rule), values)
    with pytest.warns(jsvar.JsvarWarning, match="taken as missing.*unlisted='zero'"):
        np.testing.assert_allclose(read(EVENTS), expected["missing"])


@pytest.mark.parametrize(
    "index",
    [
        EVENTS.index.to_period("M"),
        EVENTS.index + pd.to_timedelta(np.arange(len(EVENTS)) % 27, "D"),
        EVENTS.index.strftime("%YM%m"),
    ],
    ids=["periods", "days", "text"],
)
def test_events_may_be_dated_in_any_way_and_order(index):
    found = jsvar.first_stage(VAR, EVENTS.set_axis(index)[::-1], unlisted="zero")
    np.testing.assert_allclose(found, jsvar.first_stage(VAR, WRITTEN["zero"]))


def test_a_listed_nan_stays_missing_and_another_frequency_is_still_refused():
    events, written, date = EVENTS.copy(), WRITTEN["zero"].copy(), EVENTS.index[3]
    events[date] = written[date] = np.nan
    found = jsvar.first_stage(VAR, events, unlisted="zero")
    np.testing.assert_allclose(found, jsvar.first_stage(VAR, written))
    with pytest.raises(jsvar.JsvarError, match="a row a quarter"):
        jsvar.first_stage(VAR, ONE.resample("QS").sum().drop("1990-01-01"), unlisted="zero")
    with pytest.raises(jsvar.JsvarError, match="unlisted"):
        Proxy("m", EVENTS, unlisted="zeros")


def test_events_are_summed_to_the_quarters_of_another_series():
    quarters = SHOCKS["policy"].resample("QS").sum()[:-1]
    found = jsvar.shock_correlations(WRITTEN["zero"], quarters)
    listed = jsvar.shock_correlations(EVENTS, quarters, unlisted="zero")
    pd.testing.assert_frame_equal(listed, found)


@pytest.mark.parametrize("rule", WRITTEN)
def test_signs_are_proposed_for_the_months_of_the_events(rule):
    written = WRITTEN[rule][EVENTS.index[0] : EVENTS.index[-1]]
    found = jsvar.propose_shock_signs("m", EVENTS, unlisted=rule)
    assert found == jsvar.propose_shock_signs("m", written)
    assert (len(found) == len(EVENTS)) == (rule == "zero")


@pytest.mark.parametrize("rule", WRITTEN)
def test_a_study_reads_a_file_of_events(tmp_path, rule):
    from jsvar.cli.study import series, vocabulary

    DATA.to_csv(tmp_path / "macro.csv", index_label="date")
    EVENTS.to_csv(tmp_path / "events.csv", index_label="date")
    study = {
        "data": [{"file": "macro.csv"}, {"file": "events.csv"}],
        "variables": {name: name for name in DATA},
        "instruments": {"z": "surprise"},
    }
    with pytest.warns(jsvar.JsvarWarning, match="events.csv"):
        table = series.read_series(study, tmp_path)
    entry = {"type": "Proxy", "shocks": "m", "instruments": "z", "unlisted": rule}
    (proxy,) = vocabulary.restrictions(entry, "restrictions", table)
    np.testing.assert_allclose(
        jsvar.estimate(VAR, proxy).impact, READERS["estimate"](WRITTEN[rule])
    )


def pair(z):
    return Proxy(["supply", "policy"], z[["costs", "futures"]]["1985":])


VERBS = {
    "estimate": lambda z: jsvar.estimate(VAR, pair(z)).impact,
    "spare": lambda z: jsvar.estimate(VAR, Proxy("m", z[["futures", "costs"]])).impact,
    "first_stage": lambda z: jsvar.first_stage(VAR, z),
    "correlations": lambda z: jsvar.shock_correlations(z, SHOCKS).correlation,
    "anderson_rubin": lambda z: READERS["anderson_rubin"](z["futures"]),
    "bounds": lambda z: READERS["bounds"](z[["futures", "costs"]]["1985":]),
}
DEAR_VERBS = {
    "bootstrap": lambda z: jsvar.bootstrap(VAR, pair(z), draws=20, seed=0).impact,
    "delta_method": lambda z: jsvar.delta_method(VAR, pair(z)).irf(1).std_error,
    "sample": lambda z: (
        jsvar.sample(
            VAR, [pair(z), ProxyCorrelation("policy", "costs", "0")], draws=50, seed=0
        ).impact
    ),
}


@pytest.mark.parametrize(
    "verb",
    [pytest.param(verb, id=name) for name, verb in VERBS.items()]
    + [pytest.param(verb, id=name, marks=pytest.mark.slow) for name, verb in DEAR_VERBS.items()],
)
def test_the_units_of_instruments_change_nothing(verb):
    expected = verb(INSTRUMENTS)
    for units in ([1e14, 1e-14, 1, 1e7], [1e-14, 1e14, 1e-7, 1]):
        np.testing.assert_allclose(verb(INSTRUMENTS * units), expected, rtol=1e-6, atol=1e-9)


def test_two_lists_of_events_joined_with_zeros_are_still_warned_of():
    other = INSTRUMENTS["costs"].where(INSTRUMENTS["costs"].abs() > 2.3).dropna()
    both = pd.concat([EVENTS, other], axis=1, sort=True).fillna(0)
    with pytest.warns(jsvar.JsvarWarning, match="taken as missing"):
        jsvar.first_stage(VAR, both)
