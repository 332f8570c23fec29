"""The tuned sampler against the plain one, and against closed forms."""

import numpy as np
import pytest
from scipy import stats

import jsvar
from tests.inference import cases
from tests.inference.cases import ONE_SHOCK, OPEN_ECONOMY, OUTPUT, POLICY_RULE, PRICES, RATE
from tests.inference.compare import (
    LIMIT,
    assert_admissible,
    assert_same_draws,
    largest_gap,
    models_of,
)
from tests.oracles import sampler as reference

DRAWS = 20_000
TRIES = 512
UNWEIGHTED = ["ONE_SHOCK", "SEVERAL_SHOCKS", "MAGNITUDES"]
WEIGHTED = ["ZEROS", "POLICY_RULE", "NARRATIVES", "RANK", "OPEN_ECONOMY"]
thin_sets_expected = pytest.mark.filterwarnings("ignore:.*thin, not empty:jsvar.JsvarWarning")


@pytest.fixture(scope="module")
def joint():
    """Each case's draws, made once."""
    made = {}

    def of(case):
        if case not in made:
            draws = 6000 if case.episodes else DRAWS  # simulated weights are dear
            made[case] = case.sample(draws=draws, method="rejection")
        return made[case]

    return of


def plain_conditional(case, draws=6000):
    data, random = case.data.to_numpy(), np.random.default_rng(2)
    return reference.sample_conditional(
        data, case.lags, case.admissible, case.zeros, draws, random, TRIES
    )


@pytest.mark.parametrize("name", UNWEIGHTED + WEIGHTED)
def test_joint_prior_agrees_with_the_plain_sampler(joint, name):
    case = getattr(cases, name)
    models, log_weights, _ = cases.plain_joint(case)
    assert_admissible(joint(case), case)
    assert largest_gap(joint(case), models, log_weights) < LIMIT


@pytest.mark.parametrize("name", UNWEIGHTED + WEIGHTED)
def test_acceptance_is_the_plain_rate_doubled_for_each_shock_flipped(joint, name):
    case = getattr(cases, name)
    models, _, rate = cases.plain_joint(case)
    svar = joint(case)
    error = np.sqrt(1 / len(models) + 1 / svar.diagnostics.proposals)
    expected = rate * 2 ** len(svar.shock_names)
    assert svar.diagnostics.acceptance_rate == pytest.approx(expected, rel=4 * error)


@thin_sets_expected
@pytest.mark.parametrize("name", ["ONE_SHOCK", "SEVERAL_SHOCKS", "POLICY_RULE"])
def test_conditional_prior_agrees_with_the_plain_sampler(name):
    case = getattr(cases, name)
    # A flip makes one rotation worth two, so the same thin sets are lost on both sides.
    rotations = TRIES // 2 ** len({restriction.shock for restriction in case.restrictions})
    svar = case.sample(draws=DRAWS, rotation_prior="conditional", max_rotations=rotations)
    models = plain_conditional(case)
    assert_admissible(svar, case)
    assert largest_gap(svar, models) < LIMIT
    assert svar.diagnostics.distinct_draws == DRAWS  # no weights, whatever the restrictions
    not_empty = DRAWS / (1 - svar.diagnostics.get("unstable_share", 0))
    kept = DRAWS / (not_empty + svar.diagnostics.empty_sets)
    error = np.sqrt(kept * (1 - kept) * (1 / 6000 + 1 / DRAWS))
    assert abs(kept - len(models) / 6000) <= 4 * error


def test_too_few_rotations_are_reported():
    with pytest.warns(jsvar.JsvarWarning, match="thin, not empty. Raise max_rotations"):
        svar = ONE_SHOCK.sample(draws=500, rotation_prior="conditional", max_rotations=3)
    assert svar.diagnostics.empty_sets > 0
    assert_admissible(svar, ONE_SHOCK)


class TestBiasedSamplersFail:
    def test_the_other_rotation_prior(self, joint):
        assert largest_gap(joint(ONE_SHOCK), plain_conditional(ONE_SHOCK)) > 2 * LIMIT

    def test_one_degree_of_freedom_too_many(self, joint):
        data, random = ONE_SHOCK.data.to_numpy(), np.random.default_rng(3)
        models, _ = reference.sample_joint(
            data, cases.LAGS, ONE_SHOCK.admissible, {}, 6000, random, extra_dof=1
        )
        assert largest_gap(joint(ONE_SHOCK), models) > LIMIT

    def test_keeping_the_first_of_several_rotations_that_passes(self, joint):
        data, random = ONE_SHOCK.data.to_numpy(), np.random.default_rng(4)
        models = reference.sample_conditional(
            data, cases.LAGS, ONE_SHOCK.admissible, {}, 20_000, random, tries=6
        )
        assert largest_gap(joint(ONE_SHOCK), models) > LIMIT

    @pytest.mark.parametrize("name", ["ZEROS", "NARRATIVES", "RANK", "OPEN_ECONOMY"])
    def test_leaving_out_the_weights(self, joint, name):
        case = getattr(cases, name)
        assert largest_gap(joint(case), cases.plain_joint(case)[0]) > LIMIT


@pytest.mark.parametrize(
    "restrictions", [jsvar.Recursive(), jsvar.Sign("policy", "rate", "+")], ids=repr
)
def test_the_covariance_is_inverse_wishart_when_nothing_cuts_it(restrictions):
    """With a sign on impact, the shock's direction is drawn before the covariance."""
    var = ONE_SHOCK.var
    covariance = jsvar.sample(var, restrictions, draws=DRAWS, seed=0).covariance.values
    scale = (var.residuals.T @ var.residuals).to_numpy()
    for a in [*np.eye(3), np.array([1.0, -2.0, 0.5])]:
        marginal = a @ scale @ a / (a @ covariance @ a)
        conditional = a @ np.linalg.inv(covariance) @ a / (a @ np.linalg.inv(scale) @ a)
        assert stats.kstest(marginal, stats.chi2(var.nobs - 2).cdf).pvalue > 1e-4
        assert stats.kstest(conditional, stats.chi2(var.nobs).cdf).pvalue > 1e-4


def test_outputs_show_the_policy_rule_and_the_narrative(joint):
    svar = joint(POLICY_RULE)
    rule, shocks = svar.reaction("policy", "rate"), svar.shocks()
    np.testing.assert_allclose(rule.sel(variable="output"), 0, atol=1e-8)
    assert (rule.sel(variable="prices") > 0).all()
    assert (shocks.isel(date=5) > 0).all()
    np.testing.assert_allclose(shocks, models_of(svar).shocks[..., :1], atol=1e-9)
    np.testing.assert_allclose(svar.irf(3), models_of(svar).irf(3)[..., :1], atol=1e-9)


def test_domestic_shocks_leave_the_world_alone_in_a_small_open_economy(joint):
    impact = joint(OPEN_ECONOMY).impact
    assert list(impact.shock) == ["world demand", "world supply", "demand", "supply"]
    abroad = impact.sel(response=["world output", "world prices"], shock=["demand", "supply"])
    assert abs(abroad).max() < 1e-10


def test_without_weights_every_admissible_draw_is_kept_once(joint):
    diagnostics = joint(ONE_SHOCK).diagnostics
    assert diagnostics.proposals == diagnostics.ess == diagnostics.distinct_draws == DRAWS
    assert diagnostics.max_weight == pytest.approx(1 / DRAWS)
    assert diagnostics.pareto_k is None
    assert_same_draws(ONE_SHOCK.sample(draws=DRAWS, proposals=DRAWS), joint(ONE_SHOCK))


def test_equal_weights_give_the_plain_draws_in_another_order(monkeypatch):
    plain = ONE_SHOCK.sample(draws=1000)
    monkeypatch.setattr("jsvar.inference.posterior.rejection.is_weighted", lambda target: True)
    weighted = ONE_SHOCK.sample(draws=1000, proposals=1000)
    first, second = (svar.impact.values[:, [OUTPUT, PRICES, RATE], 0] for svar in (plain, weighted))
    assert not np.array_equal(first, second)
    np.testing.assert_array_equal(np.unique(first, axis=0), np.unique(second, axis=0))


def test_weighted_sampling_stops_when_the_effective_size_reaches_the_draws(joint):
    diagnostics = joint(cases.ZEROS).diagnostics
    assert DRAWS <= diagnostics.weights_ess < DRAWS + 3 < diagnostics.proposals
    assert diagnostics.distinct_draws < DRAWS
    assert 1 / diagnostics.proposals < diagnostics.max_weight < diagnostics.weights_ess**-0.5
    assert diagnostics.pareto_k < 0.7


@pytest.mark.parametrize(("draws", "proposals"), [(200, 3000), (3000, 400)])
def test_proposals_fix_the_number_of_admissible_draws(draws, proposals):
    svar = cases.ZEROS.sample(draws=draws, proposals=proposals)
    assert (svar.draws, svar.diagnostics.proposals) == (draws, proposals)
    assert svar.diagnostics.weights_ess < proposals
    _, copies = np.unique(svar.impact.values, axis=0, return_counts=True)
    assert svar.diagnostics.distinct_draws == len(copies) <= min(draws, proposals)
    kish = draws**2 / np.sum(copies**2)
    assert svar.diagnostics.ess == pytest.approx(min(kish, svar.diagnostics.weights_ess))
    assert_admissible(svar, cases.ZEROS)
