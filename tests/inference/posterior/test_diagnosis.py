"""Requests that cannot be met stop, and say why."""

import re

import pytest

import jsvar
from jsvar import Reaction, Sign, Zero
from tests.inference import cases
from tests.inference.compare import assert_same_draws


def sample(restrictions, **options):
    return jsvar.sample(cases.ONE_SHOCK.var, restrictions, **{"draws": 100, "seed": 0, **options})


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("jsvar.inference.posterior.rejection.PATIENCE_SECONDS", 0.2)


def explanation(case, **options):
    """Each restriction's pass rate, and the lines that follow the table."""
    with pytest.raises(jsvar.IdentificationError, match="No admissible draw") as caught:
        case.sample(draws=100, **options)
    message = str(caught.value)
    rates = {name: float(rate) / 100 for rate, name in re.findall(r"([\d.]+)%  (.*)", message)}
    return [rates[repr(r)] for r in case.restrictions], message.rpartition("%")[2].split("\n")[1:]


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "rejection"}, {"method": "slice"}, {"rotation_prior": "conditional"}],
    ids=str,
)
def test_an_empty_set_gets_pass_rates_and_the_pair_that_conflicts(impatient, options):
    case = cases.bounded(lower=-1e9, upper=-1e-9)
    rates, verdict = explanation(case, **options)
    assert rates == pytest.approx([0.5, 0.5, 1], abs=4 * 0.5 / 4096**0.5)
    assert "These conflict" in verdict[0]
    assert {line.strip() for line in verdict[1:]} == set(map(repr, case.restrictions[:2]))


def test_a_restriction_that_the_data_rule_out_is_named_alone():
    case = cases.bounded(gap=1e4)
    rates, verdict = explanation(case)
    assert rates[2] == 0
    assert [line.strip() for line in verdict[1:]] == [repr(case.restrictions[2])]


def test_a_set_that_is_only_rare_is_not_called_a_conflict():
    _, verdict = explanation(cases.bounded(lower=3.5), max_candidates=1000)
    assert "can be met, but rarely" in verdict[0]


def test_running_out_of_candidates_says_how_many_are_needed():
    with pytest.raises(jsvar.ResourceError, match=r"max_candidates=1,000 gave \d+ of the 5,000"):
        cases.bounded(lower=0.5).sample(draws=5000, max_candidates=1000)


@pytest.mark.parametrize(
    ("zeros", "tally"),
    [
        ([Zero("a", ["output", "prices", "rate"])], "'a' has 3"),
        ([Zero("a", "rate", [0, 1]), Zero("b", ["output", "prices"])], "'a' has 2, 'b' has 2"),
        ([Zero(shock, "rate", 1) for shock in "abc"], "'a' has 1, 'b' has 1, 'c' has 1"),
    ],
)
def test_too_many_zeros_are_refused_with_the_count(zeros, tally):
    with pytest.raises(jsvar.IdentificationError, match=f"Too many zeros.*{tally}"):
        sample(zeros)


def test_a_zero_stated_twice_counts_once():
    restrictions = cases.ZEROS.restrictions
    assert_same_draws(sample([*restrictions, Zero("policy", "output")]), sample(restrictions))


@pytest.mark.parametrize(
    ("sign", "message"), [("0", "'other one' is already implied"), ("+", "contradicts the zero")]
)
def test_what_the_zeros_already_settle_is_refused(sign, message):
    """If one shock moves the rate alone, no other shock's equation can contain the rate."""
    restrictions = [
        Zero("policy", ["output", "prices"]),
        Sign("policy", "rate", "+"),
        Reaction("other one", "output", "rate", sign),
    ]
    with pytest.raises(jsvar.IdentificationError, match=message):
        sample(restrictions)


def test_a_ratio_of_a_response_forced_to_zero_is_refused():
    ratio = jsvar.Ratio("policy", "prices", "output", lower=0)
    with pytest.raises(jsvar.IdentificationError, match="Ratio.* contradicts the zero"):
        sample([Zero("policy", "output"), Sign("policy", "rate", "+"), ratio])


def test_draws_that_cannot_fit_in_memory_are_refused_with_their_size():
    with pytest.raises(jsvar.ResourceError, match=r"1,000,000,000,000 draws would take [\d,.]+ GB"):
        cases.ONE_SHOCK.sample(draws=10**12)
