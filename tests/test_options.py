"""No verb ignores an option in silence: it changes the result, or is refused or warned of."""

import functools
import warnings

import numpy as np
import pytest

import jsvar
from jsvar import AB, LongRun, MaxShare, Minnesota, Proxy, Recursive, ShockSign, Sign, Zero
from tests.inference.classical.cases import with_outside_series

DATA, OIL, INSTRUMENT = with_outside_series()
SIGNS = [Sign("m", "y", "+", range(2)), Sign("m", "p", "+")]
RUN = {"draws": 20, "seed": 0}


def bounds(var, restrictions, draws):
    return jsvar.robust_bounds(var, restrictions, horizon=4, draws=draws, seed=0).upper


# Each verb, and what it is given unless the row has restrictions of its own.
VERBS = {
    "sample": (lambda v, r: jsvar.sample(v, r, **RUN).irf(4), SIGNS),
    "conditional": (
        lambda v, r: jsvar.sample(v, r, **RUN, rotation_prior="conditional").irf(4),
        SIGNS,
    ),
    "uniform_irf": (
        lambda v, r: jsvar.sample(v, r, **RUN, rotation_prior="uniform_irf").irf(4),
        SIGNS,
    ),
    "bounds": (lambda v, r: bounds(v, r, 20), SIGNS),
    "bounds at estimate": (lambda v, r: bounds(v, r, 0), SIGNS),
    "generate": (
        lambda v, r: jsvar.generate_coefficients(v, r, candidates=100, seed=0).irf(4),
        SIGNS,
    ),
    "estimate": (lambda v, r: jsvar.estimate(v, r).irf(4), Recursive()),
    "bootstrap": (lambda v, r: jsvar.bootstrap(v, r, **RUN).irf(4), Recursive()),
    "delta": (lambda v, r: jsvar.delta_method(v, r).irf(4).std_error, Recursive()),
    "anderson_rubin": (
        lambda v, r: jsvar.anderson_rubin(v, r, horizon=4, normalize=("y", 1.0)).upper,
        Proxy("m", INSTRUMENT),
    ),
}
GROWING = DATA.assign(y=DATA.y + 25 * 1.005 ** np.arange(len(DATA)))


@functools.cache
def plain():
    return jsvar.fit(DATA, 2, exog=OIL)


def refitted(data=DATA, **options):
    return functools.cache(
        lambda: (
            jsvar.fit(data.ffill(), 2, exog=OIL),
            jsvar.fit(data, 2, **{"exog": OIL} | options),
        )
    )


def drawn_elsewhere():
    draws = jsvar.sample(plain(), Recursive(), draws=400, seed=1)
    source = {name: getattr(draws, name).to_numpy() for name in ("coefs", "exog_coefs", "impact")}
    return plain(), plain().with_posterior(source)


# A letter for each verb: Honoured, Refused, or Warned of as ignored.
FITS = {
    "trend": (refitted(trend="ct", exog=None), "HHHHHHHHHH"),
    "exog": (refitted(exog=OIL**2), "HHHHHHHHHH"),
    "prior": (refitted(prior=Minnesota()), "HHRHWWWWWW"),
    "volatility": (refitted(volatility=jsvar.Volatility("1990Q1", scales=[3.0])), "HHHHRRRRRR"),
    "errors": (refitted(errors=jsvar.StudentT(4)), "HHRHRRRRRR"),
    "missing": (refitted(DATA.mask(np.eye(len(DATA), 3, -9) > 0), missing="draw"), "HHRHRRRRRR"),
    "asymmetric": (refitted(prior=jsvar.AsymmetricMinnesota()), "HHRHWWWWWW"),
    "stable": (refitted(GROWING, stable=True), "HHHHRRRRRR"),
    "with_posterior": (drawn_elsewhere, "HHRHWWWWWW"),
}
# The signs leave r free, so at its largest residuals the shock can go either way.
DATES = [ShockSign("m", date, "+") for date in plain().residuals["r"].nlargest(3).index]
PROXY = Proxy("m", INSTRUMENT)
RESTRICTIONS = {
    "Concordance": (SIGNS, [*SIGNS, jsvar.Concordance(DATES, 0.6)], "HRHRRRRRRR"),
    "Match": (SIGNS, [*SIGNS, jsvar.Match("m", "y", [0.8, 0.5])], "HRHRRRRRRR"),
    "Zero": (SIGNS, [*SIGNS, Zero("m", "r")], "HHHHHRRRRR"),
    "ShockSign": (SIGNS, [*SIGNS, DATES[0]], "HHHHHHRRRR"),
    "Sign cumulative": (
        [*SIGNS, Sign("m", "r", "-", 1)],
        [*SIGNS, Sign("m", "r", "-", 1, cumulative=True)],
        "HHHHHHRRRR",
    ),
    "Sign beside a scheme": (Recursive(), [Recursive(), Sign("r", "p", "+", 1)], "HHRH-RRRRR"),
    "order": (Recursive(), Recursive(["r", "p", "y"]), "HHRHHRHHHR"),
    "MaxShare cumulative": (
        MaxShare("m", "p", 4),
        MaxShare("m", "p", 4, cumulative=True),
        "HHRHHRHHHR",
    ),
    "Proxy lags": (PROXY, Proxy("m", INSTRUMENT, lags=2), "HHHHHRWWWW"),
    "Proxy reliability": (PROXY, Proxy("m", INSTRUMENT, reliability=0.45), "HHHH-RWWWW"),
}


def outcome(verb, before, after):
    """The letter that says what became of the difference between two sets of arguments."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            changed = verb(*after)
        except jsvar.JsvarError:
            return "R"
        if any("ignores" in str(warning.message) for warning in caught):
            return "W"
        original = verb(*before)
    return "ignored" if changed.shape == original.shape and np.allclose(changed, original) else "H"


def cells(table, quick):
    """A "-" marks a condition that the one estimate simply passes or fails."""
    return [
        pytest.param(option, verb, letter, marks=[] if quick(verb, letter) else pytest.mark.slow)
        for option, row in table.items()
        for verb, letter in zip(VERBS, row[-1], strict=True)
        if letter != "-"
    ]


@pytest.mark.parametrize(
    ("option", "verb", "expected"),
    cells(FITS, lambda verb, letter: letter == "R" or verb in ("estimate", "bounds at estimate")),
)
def test_options_of_fit(option, verb, expected):
    (call, restrictions), (before, after) = VERBS[verb], FITS[option][0]()
    assert outcome(call, (before, restrictions), (after, restrictions)) == expected


@pytest.mark.parametrize(
    ("option", "verb", "expected"), cells(RESTRICTIONS, lambda _, letter: letter == "R")
)
def test_options_of_restrictions(option, verb, expected):
    before, after, _ = RESTRICTIONS[option]
    assert outcome(VERBS[verb][0], (plain(), before), (plain(), after)) == expected


@pytest.mark.parametrize(
    "scheme",
    [LongRun(), pytest.param(AB(np.tril(np.full((3, 3), np.nan))), marks=pytest.mark.slow)],
)
def test_schemes_need_no_least_squares_under_a_prior(scheme):
    var = jsvar.fit(DATA[:9], 2, exog=OIL, prior=Minnesota(0.05, own_lag=0))
    svar = jsvar.sample(var, scheme, **RUN)
    triangle = svar.long_run() if isinstance(scheme, LongRun) else svar.impact
    np.testing.assert_allclose(np.triu(triangle, 1), 0, atol=1e-9)
    with pytest.raises(jsvar.DataError, match="Too few rows"), pytest.warns(match="ignores"):
        jsvar.estimate(var, scheme)
