"""Mistakes in restrictions are caught when they are written, or at the latest before sampling."""

import numpy as np
import pytest

import jsvar
from jsvar import (
    ArgumentError,
    Bound,
    Contribution,
    Custom,
    IdentificationError,
    Ratio,
    Reaction,
    Recursive,
    ShockRank,
    ShockSign,
    Sign,
    VarianceShare,
    Zero,
)

UP = Sign("m", "rate", "+", range(6))


@pytest.fixture(scope="module")
def sample():
    var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
    return lambda restrictions: jsvar.sample(var, restrictions, draws=10, seed=0)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda: Sign("m", "rate", "positive"), r"sign must be '\+' or '-'; got 'positive'"),
        (lambda: Sign("m", "rate", 1), "sign must be"),
        (lambda: Sign("m", "rate", "0"), "sign must be.*a Zero for none"),
        (lambda: Sign(0, "rate", "+"), "shock must be a name"),
        (lambda: Sign("m", 2, "+"), "variables must be a name"),
        (lambda: Sign("m", [], "+"), "variables must be a name"),
        (lambda: Sign("m", ["rate", "rate"], "+"), "'rate' more than once"),
        (lambda: Sign("m", "rate", "+", -1), "0 or more"),
        (lambda: Sign("m", "rate", "+", [0, 1.5]), "whole number"),
        (lambda: Sign("m", "rate", "+", range(0)), "horizons is empty"),
        (lambda: Sign("m", "rate", "+", "longrun"), "'long_run'"),
        (lambda: Sign("m", "rate", "+", cumulative="yes"), "True or False"),
        (lambda: Zero("", "rate"), "shock must be a name"),
        (lambda: Zero("m", "rate", None), "whole number"),
        (lambda: Reaction("m", "rate", "output", 0), "'0'"),
        (lambda: Reaction("m", ["rate"], "output", "+"), "policy must be a name"),
        (lambda: Reaction("m", "rate", ["output", "rate"], "+"), "solved for 'rate'"),
        (lambda: Bound("m", "rate"), "lower, upper or both"),
        (lambda: Bound("m", "rate", upper=np.nan), "upper must be a finite number"),
        (lambda: Bound("m", "rate", lower="prices"), "lower must be a finite number"),
        (lambda: Bound("m", "rate", lower=("prices",)), r"pair \(shock, variable\)"),
        (lambda: Bound("m", "rate", lower=(0, 1)), "must be a name"),
        (lambda: Bound("m", "rate", lower=1, absolute="no"), "True or False"),
        (lambda: Bound("m", "rate", lower=-1, upper=1, absolute=True), "cannot be below 0"),
        (lambda: Bound("m", "rate", upper=0, absolute=True), "use Zero"),
        (lambda: VarianceShare("m", "rate", lower=1), "leaves no room"),
        (lambda: VarianceShare("m", "rate", upper=0), "leaves no room"),
        (lambda: jsvar.ProxyCorrelation("m", "z", "+", by=1.5), "from 0 to below 1"),
        (lambda: Sign("m", "rate", "+", np.array(3)), "whole number"),
        (lambda: Ratio("m", "rate", "rate", lower=0), "more than once"),
        (lambda: Ratio("m", "rate", "prices"), "lower, upper or both"),
        (lambda: Ratio("m", "rate", "prices", lower=("m", "output")), "must be numbers"),
        (lambda: VarianceShare("m", "rate", lower=50), "not in percent"),
        (lambda: VarianceShare("m", "rate", lower=0.5, horizons="long_run"), "distant horizon"),
        (lambda: ShockSign("m", "1979-10", "up"), "sign must be"),
        (lambda: ShockRank(None, "1979-10", "+"), "shock must be a name"),
        (lambda: Contribution("m", "rate", "1979-10", "overwelming"), "mean 'overwhelming'"),
        (lambda: Contribution("m", ["rate"], "1979-10", "largest"), "variable must be a name"),
        (lambda: Recursive(["rate", "rate"]), "more than once"),
        (lambda: Recursive([2, 1, 0]), "list of names"),
        (lambda: Custom("m", True), "must be a function"),
        (lambda: Custom("m", len, horizon=-1), "0 or more"),
    ],
)
def test_a_malformed_restriction_cannot_be_written(write, message):
    with pytest.raises(ArgumentError, match=message):
        write()


def test_limits_must_be_in_order():
    with pytest.raises(IdentificationError, match="lower=2 contradicts upper=1"):
        Bound("m", "rate", lower=2, upper=1)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ([], "Give a restriction"),
        (Recursive, "call it: jsvar.Recursive"),
        ([[UP]], "flat list"),
        ({"rate": "+"}, "Give a restriction"),
        (Sign("m", "Rates", "+"), "Unknown variable 'Rates'. Did you mean 'rate'"),
        (Zero("m", "ouptut"), "Did you mean 'output'"),
        (Reaction("m", "rat", "output", "+"), "Did you mean 'rate'"),
        (Bound("m", "rate", lower=("m", "price")), "Did you mean 'prices'"),
        (Ratio("m", "rate", "price", lower=0), "Did you mean 'prices'"),
        (VarianceShare("m", "price", lower=0.1), "Did you mean 'prices'"),
        (Contribution("m", "price", "1979-10", "largest"), "Did you mean 'prices'"),
        (Custom("m", lambda draw: draw.irf("m", "price")), "Did you mean 'prices'"),
        (Recursive(["output", "price", "rate"]), "Did you mean 'prices'"),
        (Recursive(["output", "rate"]), "lacks 'prices'"),
        (Sign("other", "rate", "+"), "Decompositions use 'other'"),
        (ShockSign("m", "1965-12", "+"), "usable sample, 1966-01 to 2007-12"),
        (ShockRank("m", "2008-01", "+"), "usable sample, 1966-01 to 2007-12"),
        (ShockSign("m", "1979Q4", "+"), "Name one month"),
        (ShockSign("m", "Volcker", "+"), "Cannot read 'Volcker' as a date"),
        (Contribution("m", "rate", "1979-10", "largest", "1979-09"), "before it starts"),
        (Custom("m", lambda draw: 1 if draw.impact[0, 0] > 0 else -1), "cannot be traced"),
        (Custom("m", lambda draw: None), "must return numbers"),
        (Custom("m", lambda draw: draw.irf("m", "rate")[3:]), "beyond its horizon"),
    ],
)
def test_a_restriction_that_does_not_fit_the_model_is_refused(sample, restrictions, message):
    with pytest.raises(ArgumentError, match=message):
        sample(restrictions)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [
        ([UP, Sign("m", ["prices", "rate"], "-", [5, 9])], r"Contradictory.*\[5, 9\].*range\(0, 6"),
        ([UP, Zero("m", "rate", 3)], "Contradictory.*Zero"),
        ([UP, Bound("m", "rate", upper=0)], "Contradictory.*Bound"),
        ([UP, Sign("m", "rate", "-", cumulative=True)], "Contradictory"),
        (Bound("m", "rate", lower=("m", "rate")), "contradicts itself"),
        ([ShockSign("m", "1979-10", "+"), ShockRank("m", "1979M10", "-")], "Contradictory"),
        ([Reaction("m", "rate", "output", sign) for sign in "+0"], "Contradictory"),
        ([Sign(shock, "rate", "+") for shock in "abcd"], "only 3 shocks.*misspelt"),
        (Zero("m", "output", range(3)), "Too many zeros.*'m' has 3"),
        ([Zero(shock, ["output", "prices"]) for shock in "ab"], "leaves 1 for 'b'"),
        ([Recursive(), UP], "cannot add 'm'"),
        ([Recursive(), Recursive()], "already fixes"),
        ([Recursive(), Zero("output", "rate")], "already fixes"),
    ],
)
def test_restrictions_that_clash_are_named(sample, restrictions, message):
    with pytest.raises(IdentificationError, match=message):
        sample(restrictions)


def test_an_absurd_horizon_is_refused_with_its_size(sample):
    with pytest.raises(jsvar.ResourceError, match="horizon.* over the limit"):
        sample(Sign("m", "rate", "+", 10**12))


def test_equal_beliefs_are_equal_however_they_are_typed():
    assert Sign("m", ["rate"], "+", np.array([5, 4, 3, 2, 1, 0, 0])) == UP
    assert len({UP, Sign("m", ("rate",), "+", iter(range(6))), Sign("m", "rate", "+")}) == 2


@pytest.mark.parametrize(
    "restriction",
    [
        UP,
        Sign("m", ["output", "prices"], "-", [1, 4], cumulative=True),
        Zero("m", "output", "long_run"),
        Reaction("m", "rate", "output", "0"),
        Bound("m", "rate", lower=("d", "rate"), upper=2.0, absolute=True),
        Ratio("m", "output", "prices", lower=0, horizons=3),
        VarianceShare("m", "rate", upper=0.5),
        ShockRank("m", "1979-10", "+"),
        Contribution("m", "rate", "1979-10", "largest", "1980-03"),
        Recursive(["rate", "output"]),
    ],
    ids=repr,
)
def test_a_restriction_prints_as_it_is_typed(restriction):
    assert eval(repr(restriction), vars(jsvar).copy()) == restriction
