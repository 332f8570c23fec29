"""An explosive model meets no long-run restriction, and none is left out without a word."""

import functools

import jax
import numpy as np
import pytest
from numpyro import handlers

import jsvar
import jsvar.numpyro
from jsvar import IdentificationError, JsvarWarning, LongRun, Recursive, Sign, Zero
from tests.inference.classical.cases import largest_roots, simulated, small_var

LASTING = Sign("y", "y", "+", "long_run")
ZEROS = [Zero("y", ["p", "r"], "long_run"), LASTING]


DATES = np.arange(len(simulated()))


@functools.cache
def borderline(**options):
    """The estimate is stable, and many draws are not."""
    return jsvar.fit(simulated() + np.outer(0.5 * DATES, [1, 0, 0]), 2, **options)


@functools.cache
def exploding():
    return jsvar.fit(simulated() + np.outer(25 * 1.012**DATES, [1, 0, 0]), 2)


@functools.cache
def explosive_share():
    return np.mean(largest_roots(jsvar.sample(borderline(), Recursive(), draws=4000, seed=1)) >= 1)


def assert_is_the_share(found):
    share = explosive_share()
    assert share > 0.05
    assert abs(found - share) < 4 * np.sqrt(share * (1 - share) / 200)


@pytest.mark.parametrize(
    ("restrictions", "options"),
    [
        (LASTING, {}),
        (LongRun(), {}),
        pytest.param(LASTING, {"method": "slice"}, marks=pytest.mark.slow),
        pytest.param(ZEROS, {"rotation_prior": "conditional"}, marks=pytest.mark.slow),
        pytest.param([LASTING, jsvar.Match("y", "y", [1.0, 0.8])], {}, marks=pytest.mark.slow),
    ],
)
def test_sample_keeps_stable_draws_and_says_so(restrictions, options):
    with pytest.warns(JsvarWarning, match="draws are explosive, and are left out"):
        svar = jsvar.sample(borderline(), restrictions, draws=200, seed=0, **options)
    assert largest_roots(svar).max() < 1
    assert_is_the_share(svar.diagnostics.unstable_share)


def test_asking_for_stable_draws_needs_no_warning():
    svar = jsvar.sample(borderline(stable=True), LASTING, draws=200, seed=0)
    assert_is_the_share(svar.diagnostics.unstable_share)


def test_bounds_are_of_stable_reduced_forms():
    with pytest.warns(JsvarWarning, match="explosive, and are left out"):
        found = jsvar.robust_bounds(
            borderline(), LASTING, horizon=4, draws=60, seed=0, keep_models=True
        )
    for stacked in found.coefficients.to_numpy():
        assert np.abs(np.linalg.eigvals(np.vstack([stacked[:6].T, np.eye(3, 6)]))).max() < 1
    assert_is_the_share(found.unstable_share)


@pytest.mark.parametrize(("scheme", "stable"), [(LongRun(), False), (Recursive(), True)])
def test_the_bootstrap_counts_explosive_replications(scheme, stable):
    every = jsvar.bootstrap(borderline(), Recursive(), draws=200, seed=0)
    kept = largest_roots(every) < 1
    with pytest.warns(JsvarWarning, match=f"{(~kept).sum()} of 200 replications are explosive"):
        boot = jsvar.bootstrap(borderline(stable=stable), scheme, draws=200, seed=0)
    np.testing.assert_array_equal(boot.coefs, every.coefs[kept])
    assert boot.diagnostics.failed == (~kept).sum()
    assert boot.diagnostics.unstable_share == np.mean(~kept)


@pytest.mark.parametrize(
    "call",
    [
        lambda var: jsvar.estimate(var, LongRun()),
        lambda var: jsvar.bootstrap(var, LongRun(), draws=5, seed=0),
        lambda var: jsvar.delta_method(var, ZEROS),
        lambda var: jsvar.generate_coefficients(var, LASTING, candidates=10, seed=0),
        lambda var: jsvar.robust_bounds(var, LASTING, horizon=4, draws=0, seed=0),
        lambda var: jsvar.robust_bounds(var, LASTING, horizon=4, draws=5, seed=0),
        lambda var: jsvar.sample(var, LongRun(), draws=5, seed=0),
    ],
)
def test_a_var_that_is_surely_explosive_is_refused(call):
    with pytest.raises(IdentificationError, match="Difference the variables"):
        call(exploding())


@pytest.mark.slow
def test_a_constrained_fit_must_be_stable_too():
    var = exploding()
    with pytest.warns(JsvarWarning, match="The VAR is explosive"):
        formula = jsvar.estimate(var, Recursive()).long_run()[0, 0, 0]
    scheme = jsvar.Constrained(Sign("y", "y", "+" if formula > 0 else "-", "long_run"))
    with pytest.raises(IdentificationError, match="no finite sum"):
        jsvar.estimate(var, scheme)
    with jax.enable_x64(True):
        assert not scheme.solver(var)(var.data.to_numpy()).converged


@pytest.mark.parametrize("softness", [None, 0.1])
def test_a_numpyro_factor_does_not_admit_an_explosive_draw(x64, softness):
    def admissible(own_lag, direction):
        model = handlers.seed(jsvar.numpyro.restrict, 0)
        arguments = (small_var(), LASTING, own_lag * np.eye(7, 3), direction * np.eye(3))
        return handlers.trace(model).get_trace(*arguments, softness=softness)["admissible"]["value"]

    assert admissible(0.5, 1)
    assert not admissible(1.5, -1)  # although -1 / (1 - 1.5) is positive


def test_long_run_says_how_many_draws_have_none():
    svar = jsvar.sample(borderline(), Recursive(), draws=200, seed=0)
    with pytest.warns(JsvarWarning, match=f"{(largest_roots(svar) >= 1).sum()} of 200 draws are"):
        svar.long_run()
