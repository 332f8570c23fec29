"""What is noticed about a list of restrictions as a whole."""

import pytest

import jsvar
from jsvar import ArgumentError, JsvarWarning, Sign
from jsvar.restrictions.identification import Identification


@pytest.fixture(scope="module")
def var():
    return jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)


def two_shocks(var, first, second):
    return Identification.of(var, [Sign(first, "rate", "+"), Sign(second, "prices", "-")])


@pytest.mark.parametrize(
    "names",
    [
        ("monetary", "monetray"),
        ("monetary", "Monetary"),
        ("supply", "suply"),
        ("oil supply", "oil_supply "),
    ],
)
def test_shock_names_a_slip_apart_bring_a_warning(var, names):
    with pytest.warns(JsvarWarning, match="identified separately"):
        two_shocks(var, *names)


@pytest.mark.parametrize(
    "names",
    [
        ("news 1", "news 2"),
        ("shock_a", "shock_b"),
        ("oil supply", "oil demand"),
        ("anticipated", "unanticipated"),
        ("inflation", "deflation"),
        ("g", "G"),
    ],
)
def test_names_that_are_meant_to_differ_bring_none(var, names):
    assert two_shocks(var, *names).shocks == names


def test_a_class_given_for_a_restriction_is_told_to_be_called(var):
    with pytest.raises(ArgumentError, match=r"call it: jsvar.Recursive\(...\)"):
        Identification.of(var, jsvar.Recursive)


def test_a_poor_guess_is_not_offered():
    with pytest.raises(ArgumentError, match=r"Unknown kind 'most'. Choose"):
        jsvar.Contribution("monetary", "rate", "1979-10", "most")
