"""Edits compile nothing, and the programs that serve them give the draws that exact ones do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jsvar
from jsvar import Bound, Contribution, ShockRank, ShockSign, Sign, Zero, kernels
from jsvar.inference.posterior import reuse
from tests.inference import cases

DATA = jsvar.datasets.load("us_monetary_three_variable")


def signs(horizons=range(6), falling=("prices",)):
    return [Sign("m", falling, "-", horizons), Sign("m", "rate", "+", horizons)]


def job(restrictions, data=DATA, horizon=60, prior=None, **options):
    var = jsvar.fit(data, 12, prior=prior)
    svar = jsvar.sample(var, restrictions, draws=200, seed=0, **options)
    return svar.irf(horizon), svar.fevd(horizon)


def test_a_days_edits_compile_nothing(compiled):
    job(signs())
    compiled.clear()
    job([Sign("m", ["prices", "rate"], "+", range(6))])
    job(signs(falling=["prices", "output"]))
    for horizons in (range(3), range(24), range(3, 6), 0, [0, 12, 40]):
        job(signs(horizons))
    job(signs()[1:])
    job([*signs(), Sign("m", "output", "-", 24, cumulative=True)])
    job([*signs(), Bound("m", "prices", upper=("m", "output"))])
    job(signs(), DATA[:"1995"])
    job(signs(), prior=jsvar.Minnesota("optimize"))
    for horizon in (0, 36, 120):
        assert job(signs(), horizon=horizon)[0].sizes["horizon"] == horizon + 1
    assert compiled == []


def test_a_rolling_window_compiles_once(compiled):
    job(signs(), DATA[:400])
    compiled.clear()
    for start in range(1, 100, 7):
        job(signs(), DATA[start : 400 + start + start % 3])
    assert compiled == []


def test_moving_a_narrative_compiles_nothing(compiled):
    def narrated(date):
        told = [ShockSign("m", date, "+"), Contribution("m", "rate", date, "largest")]
        return [*signs(range(2)), *told]

    job(narrated("1979-10"))
    compiled.clear()
    job(narrated("1980-11"))
    job(narrated("1980-03"), DATA["1970":])
    assert compiled == []


@pytest.mark.parametrize(
    ("extra", "options"), [([Zero("m", "output")], {}), ([], {"rotation_prior": "conditional"})]
)
@pytest.mark.filterwarnings("ignore:.*thin, not empty")
def test_other_samplers_take_new_horizons_too(compiled, extra, options):
    job([*signs(range(4)), *extra], **options)
    compiled.clear()
    job([*signs(range(2)), *extra], DATA[12:], **options)
    assert compiled == []


RANKED = [
    Sign("policy", "rate", "+", range(2)),
    ShockRank("policy", cases.date(5), "+"),
    ShockSign("policy", cases.date(9), "-"),
]


@pytest.mark.parametrize(
    "restrictions",
    [cases.SEVERAL_SHOCKS.restrictions, cases.NARRATIVES.restrictions, RANKED],
    ids=["signs", "narratives", "rank"],
)
def test_the_draws_are_those_of_the_restrictions_as_stated(monkeypatch, restrictions):
    var = cases.SEVERAL_SHOCKS.var
    found = jsvar.sample(var, restrictions, draws=300, seed=0)
    monkeypatch.setattr(reuse, "_LARGEST_TABLE", 0)
    monkeypatch.setattr(reuse, "on_rows", lambda model, rows: None)
    expected = jsvar.sample(var, restrictions, draws=300, seed=0)
    assert found.diagnostics.candidates == expected.diagnostics.candidates
    assert_allclose(found.impact, expected.impact, atol=1e-12)


def test_a_job_may_change_to_exact_programs_halfway(monkeypatch):
    expected = cases.ONE_SHOCK.sample(draws=3000)
    monkeypatch.setattr(reuse, "_TESTS_PER_DRAW", 0)
    monkeypatch.setattr(reuse, "_MOST_PADDED_FLOATS", 10**6)
    assert_allclose(cases.ONE_SHOCK.sample(draws=3000).impact, expected.impact, atol=1e-12)


def test_an_overflow_beyond_the_horizons_asked_for_costs_no_draw():
    var = jsvar.fit(DATA[["rate"]], 1)
    draws = {"coefficients": np.tile([[1e9], [0]], (200, 1, 1)), "covariance": np.ones((200, 1, 1))}
    explosive = var.with_posterior(draws)
    svar = jsvar.sample(explosive, Sign("m", "rate", "+", range(3)), draws=20, seed=0)
    assert svar.diagnostics.acceptance_rate == 1
    assert_allclose(svar.irf(2)[0].values.ravel(), [1, 1e9, 1e18])


@pytest.mark.parametrize("horizon", [0, 1, 127, 128])
def test_responses_agree_with_the_kernel_at_the_edges_of_the_padding(x64, horizon):
    svar = jsvar.estimate(jsvar.fit(DATA, 3), jsvar.Recursive())
    expected = kernels.impulse_responses(svar.coefs.values[0], svar.impact.values[0], horizon)
    assert_allclose(svar.irf(horizon)[0], expected, atol=1e-13)
