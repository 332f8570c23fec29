import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jsvar
from jsvar.core.weights import Weights
from tests.inference import cases
from tests.inference.cases import PRICES, RATE
from tests.inference.compare import (
    LIMIT,
    assert_admissible,
    assert_same_draws,
    effective_draws,
    largest_gap,
    models_of,
)


def test_slice_agrees_with_rejection():
    case = cases.bounded(lower=0.3, upper=1.0)
    svar = case.sample(draws=8000, method="slice")
    assert_admissible(svar, case)
    assert largest_gap(svar, models_of(case.sample(draws=20_000, seed=1))) < LIMIT
    assert svar.diagnostics.method == "slice"
    assert svar.diagnostics.rhat < 1.05
    assert svar.diagnostics.weights_ess >= 8000


def test_two_separate_pieces_get_their_unequal_shares():
    """Prices jump one way or the other. The floor on the rate parts the mirror images too."""
    case = cases.bounded(lower=0.3, gap=0.5)
    chains, independent = (case.sample(draws=8000, method=m) for m in ("slice", "rejection"))
    found, expected = ((svar.impact[:, PRICES, 0] > 0).mean() for svar in (chains, independent))
    assert 0.03 < expected < 0.25
    variance = expected * (1 - expected) * (1 / effective_draws(chains) + 1 / 8000)
    assert abs(found - expected) < 4 * np.sqrt(variance)
    assert_admissible(chains, case)
    assert largest_gap(chains, cases.plain_joint(case)[0]) < LIMIT


def chance_of_impact_above(size, var):
    """With three variables, an impact is its residual's standard deviation times a uniform."""
    scale = np.sum(var.residuals["rate"] ** 2)

    def integrand(square):
        return (1 - size * np.sqrt(square / scale)) * stats.chi2.pdf(square, var.nobs - 2)

    return integrate.quad(integrand, 0, scale / size**2, epsabs=0)[0]


def test_auto_turns_to_slice_on_a_tight_set_and_finds_its_closed_form():
    var = cases.ONE_SHOCK.var
    floor = optimize.brentq(lambda size: chance_of_impact_above(size, var) - 1e-7, 1, 20)
    case = cases.bounded(lower=floor)
    svar = case.sample(draws=2000)
    assert svar.diagnostics.method == "slice"
    assert svar.diagnostics.pilot_acceptance_rate < 1e-5
    assert_admissible(svar, case)
    for level in (0.1, 0.5, 0.9):
        above = chance_of_impact_above(np.quantile(svar.impact[:, RATE, 0], level), var) / 1e-7
        assert abs(1 - above - level) < 4 * np.sqrt(level * (1 - level) / effective_draws(svar))


def test_auto_keeps_to_rejection_on_a_loose_set():
    case = cases.bounded()
    svar = case.sample(draws=500)
    assert svar.diagnostics.method == "rejection"
    assert_same_draws(svar, case.sample(draws=500, method="rejection"))


def test_chains_that_cannot_mix_say_so(monkeypatch):
    monkeypatch.setattr("jsvar.inference.posterior.slice._MOST_THINNING", 2)
    case = cases.bounded(lower=0.5, upper=0.5005)
    with pytest.warns(jsvar.JsvarWarning, match="slice chains stopped with R-hat"):
        svar = case.sample(draws=200, method="slice")
    assert svar.diagnostics.rhat > 1.05
    assert_admissible(svar, case)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"rotation_prior": "conditional"}, "conditional"), ({"proposals": 100}, "proposals")],
)
def test_what_slice_cannot_do_is_refused(options, message):
    with pytest.raises(jsvar.ArgumentError, match=f"method='slice'.*{message}.*'rejection'"):
        cases.ONE_SHOCK.sample(draws=100, method="slice", **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SEVERAL_SHOCKS", "POLICY_RULE", "MAGNITUDES"])
def test_slice_agrees_with_the_plain_sampler_on_mixtures(name):
    case = getattr(cases, name)
    svar = case.sample(draws=4000, method="slice")
    assert_admissible(svar, case)
    assert largest_gap(svar, *cases.plain_joint(case)[:2]) < LIMIT


@pytest.mark.slow
def test_uneven_weights_are_not_blamed_on_the_chains(monkeypatch):
    def uneven(target, seeds, **options):
        kept = np.arange(len(seeds.ticket)) % 2048 == 0
        return Weights(np.where(kept, 0.0, -50.0), np.zeros(len(kept), bool))

    monkeypatch.setattr("jsvar.inference.posterior.slice.weigh", uneven)
    with pytest.warns(jsvar.JsvarWarning) as caught:
        cases.bounded().sample(draws=100, method="slice")
    assert "The chains mixed, but" in str(caught[-1].message)
