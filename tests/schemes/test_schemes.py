"""Schemes that pick out one model, through `estimate` and `sample`."""

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, optimize
from statsmodels.tsa.api import VAR
from statsmodels.tsa.vector_ar.svar_model import SVAR

import jsvar
from jsvar import AB, LongRun, MaxShare, Recursive
from jsvar.schemes.max_share import _leading_projector
from tests.inference.classical.cases import NAMES, moving_average, simulated, small_var

F = np.nan
LOWER = np.array([[1, 0, 0], [F, 1, 0], [F, F, 1]])
OVER = np.array([[1, 0, 0], [F, 1, 0], [0, F, 1]])
SIMULTANEOUS = np.array([[1, 0, 0], [F, 1, F], [F, 0.5, 1]])
CYCLE = np.array([[1, F, 0], [0, 1, F], [F, 0, 1]])  # a quadratic: two solutions, or none
NEWS = MaxShare("news", "p", range(13), after=MaxShare("surprise", "p", 0))


def impact(scheme, var=None):
    return jsvar.estimate(var or small_var(), scheme).impact.to_numpy()[0]


def test_recursive_agrees_with_statsmodels():
    svar, peer = jsvar.estimate(small_var(), Recursive()), VAR(simulated()).fit(2)
    assert svar.estimate is svar
    assert_allclose(svar.irf(12)[0], peer.irf(12).orth_irfs, atol=1e-11)
    assert_allclose(svar.fevd(12)[0], peer.fevd(13).decomp.swapaxes(0, 1), atol=1e-11)


@given(st.permutations(range(3)))
def test_long_run_is_blanchard_and_quahs_closed_form(order):
    var = small_var()
    gap = np.eye(3) - var.coefs.sum("lag").to_numpy()
    total = np.linalg.inv(gap)[order]
    lasting = np.linalg.cholesky(total @ var.covariance.to_numpy() @ total.T)
    expected = gap @ lasting[np.argsort(order)]
    assert_allclose(impact(LongRun([NAMES[i] for i in order])), expected, atol=1e-11)


def best_column(coefs, covariance, variable, horizons, earlier=(), cumulative=False):
    """Max share by a dense eigenvalue problem, off the `earlier` impact columns."""
    root = np.linalg.cholesky(covariance)
    paths = (moving_average(coefs, max(horizons)) @ root)[:, variable]
    paths = paths.cumsum(axis=0) if cumulative else paths
    shares = sum(paths[: h + 1].T @ paths[: h + 1] / (paths[: h + 1] ** 2).sum() for h in horizons)
    free = linalg.null_space(np.linalg.solve(root, np.reshape(earlier, (-1, 3)).T).T)
    q = free @ np.linalg.eigh(free.T @ shares @ free)[1][:, -1]
    return root @ q * np.sign(paths.sum(axis=0) @ q)


@given(st.integers(0, 2), st.sets(st.integers(0, 11)), st.booleans())
def test_max_share_solves_the_eigenvalue_problem(variable, horizons, cumulative):
    var, horizons = small_var(), [*horizons, 12]
    found = impact(MaxShare("main", NAMES[variable], horizons, cumulative=cumulative))
    expected = best_column(
        var.coefs.values, var.covariance.values, variable, horizons, (), cumulative
    )
    assert_allclose(found[:, 0], expected, atol=1e-10)
    assert_allclose(found @ found.T, var.covariance, atol=1e-12)


def test_barsky_sims_in_both_orders():
    var = small_var()
    model = (var.coefs.values, var.covariance.values, 1)
    surprise, news = impact(NEWS).T[:2]
    assert_allclose(surprise, impact(Recursive(["p", "y", "r"]))[:, 0], atol=1e-12)
    assert_allclose(news, best_column(*model, range(13), [surprise]), atol=1e-10)
    assert abs(news[1]) < 1e-12
    reverse = jsvar.estimate(var, MaxShare("surprise", "p", 0, after=MaxShare("news", "p", 12)))
    news, surprise, other = reverse.impact.values[0].T
    assert reverse.shock_names == ("news", "surprise")
    assert_allclose(news, best_column(*model, [12]), atol=1e-10)
    assert_allclose(surprise, best_column(*model, [0], [news]), atol=1e-10)
    assert abs(other[1]) < 1e-12


@pytest.mark.parametrize("shares", [[0.4, 0.4, 0.2], [1e-20, 0, 0]])
def test_max_share_has_no_answer_in_a_tie_or_with_nothing_to_explain(x64, shares):
    assert np.isnan(jax.jit(_leading_projector)(np.diag(shares))).all()


def test_long_run_and_max_share_hold_in_every_posterior_draw():
    lasting = jsvar.sample(small_var(), LongRun(), draws=20, seed=0).long_run().to_numpy()
    assert_allclose(np.triu(lasting, 1), 0, atol=1e-9)
    assert (np.diagonal(lasting, axis1=1, axis2=2) > 0).all()
    svar = jsvar.sample(small_var(), NEWS, draws=20, seed=0)
    for coefs, found in zip(svar.coefs.values, svar.impact.values, strict=True):
        expected = best_column(coefs, found @ found.T, 1, range(13), [found[:, 0]])
        assert_allclose(found[:, 1], expected, atol=1e-9)


@pytest.mark.parametrize(
    "scheme", [AB(LOWER), AB(np.tril(np.full((3, 3), F))), AB(B=np.tril(np.full((3, 3), F)))]
)
def test_triangular_patterns_are_recursive(scheme):
    assert_allclose(impact(scheme), impact(Recursive()), atol=1e-11)


def test_over_identified_pattern_is_a_set_of_regressions():
    var = small_var()
    found, sigma = jsvar.estimate(var, AB(OVER)).diagnostics, var.covariance.to_numpy()
    slope = sigma[2, 1] / sigma[1, 1]
    variance = sigma[2, 2] - slope * sigma[2, 1]
    assert_allclose([found.A.loc["r", "p"], found.B.loc["r", "r"]], [-slope, variance**0.5])
    assert_allclose(found.A_std_error.loc["r", "p"], np.sqrt(variance / sigma[1, 1] / var.nobs))
    assert_allclose(found.B_std_error.loc["r", "r"], np.sqrt(variance / 2 / var.nobs))
    free_variance = np.linalg.cholesky(sigma)[2, 2] ** 2
    assert_allclose(found.lr_statistic, var.nobs * np.log(variance / free_variance))
    assert found.overidentifying == 1
    assert found.lr_p_value < 1e-6  # the data have the link that the pattern leaves out


def test_simultaneous_pattern_agrees_with_statsmodels():
    found = jsvar.estimate(small_var(), AB(SIMULTANEOUS))
    assert_allclose(found.covariance[0], small_var().covariance, atol=1e-11)
    a, b = (np.where(np.isnan(m), "E", m.astype(str)) for m in (SIMULTANEOUS, np.diag([F] * 3)))
    peer = SVAR(simulated().to_numpy(), "AB", A=a, B=b).fit(maxlags=2, maxiter=5000, maxfun=5000)
    # Its Nelder-Mead search stops at about four digits.
    assert_allclose(found.diagnostics.A, peer.A, atol=2e-3)
    assert_allclose(found.diagnostics.B, abs(peer.B), atol=2e-3)


def test_over_identified_simultaneous_pattern_reaches_the_maximum():
    pattern, sigma = np.array([[1, 0, 0], [F, 1, F], [0, 0.5, 1]]), small_var().covariance.values

    def structural(x):
        a = pattern.copy()
        a[1, [0, 2]] = x[:2]
        return np.linalg.solve(a, np.diag(np.exp(x[2:])))

    def loss(x):
        implied = structural(x) @ structural(x).T
        return np.linalg.slogdet(implied)[1] + np.trace(np.linalg.solve(implied, sigma))

    best = optimize.minimize(loss, np.zeros(5), jac="3-point", tol=1e-10).x
    assert_allclose(impact(AB(pattern)), structural(best), atol=1e-6)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3))
def test_ab_follows_the_units_of_the_data(log_units):
    units = 10 ** np.array(log_units)
    found = impact(AB(OVER), jsvar.fit(simulated() * units, 2))
    assert_allclose(found / units[:, None], impact(AB(OVER)), atol=1e-9)


def test_ab_warns_when_two_models_fit_equally_well():
    planted = np.linalg.inv([[1, 0.3, 0], [0, 1, -0.4], [0.2, 0, 1]])
    mixing = planted @ np.linalg.inv(impact(Recursive()))
    var = jsvar.fit(simulated().to_numpy() @ mixing.T, 2)
    with pytest.warns(jsvar.JsvarWarning, match="only locally"):
        assert_allclose(impact(AB(CYCLE), var), planted, atol=1e-9)


@pytest.mark.slow
def test_exactly_identified_ab_can_be_sampled():
    ours, recursive = (
        jsvar.sample(small_var(), scheme, draws=20, seed=0) for scheme in (AB(LOWER), Recursive())
    )
    assert_allclose(ours.impact, recursive.impact, atol=1e-10)


@pytest.mark.parametrize(
    ("scheme", "message"),
    [
        (lambda: AB(), "Give A, B or both"),
        (lambda: AB([[1, "E"], [0, 1]]), "square table of numbers"),
        (lambda: AB(pd.DataFrame(LOWER, columns=list(NAMES)[::-1])), "same order"),
        (lambda: AB(np.eye(2)), "for 2 variables"),
        (lambda: AB(LOWER, shocks="one"), "shocks is for 1"),
        (lambda: AB(np.full((3, 3), F)), "Fix 3 more"),
        (lambda: AB(np.eye(3), np.eye(3)), "Free some"),
        (lambda: AB([[1, F, 0], [F, 1, 0], [0, 0, 1]]), r"rank condition: A\[0, 1\], A\[1, 0\]"),
        (lambda: AB(B=[[F, F, 0], [F, F, 0], [F, F, 0]]), "B is singular"),
        (lambda: AB(CYCLE), "no maximum"),
        (lambda: MaxShare("a", "y", "long_run"), "finite horizons"),
        (lambda: MaxShare("a", "y", 4, after="b"), "another MaxShare"),
        (lambda: MaxShare("a", "y", 4, after=MaxShare("a", "p", 4)), "Rename"),
        (lambda: MaxShare("a", "y", 0, after=MaxShare("b", "y", 0)), "nothing for 'a'"),
        (lambda: MaxShare("a", "q", 4), "Unknown variable"),
        (lambda: LongRun(["y", "p"]), "lacks 'r'"),
        (lambda: [Recursive(), LongRun()], "one scheme alone"),
        (lambda: [jsvar.Sign("y", "p", "+"), Recursive()], r"Sign.* cannot be added to Rec"),
        (lambda: jsvar.Sign("m", "p", "+"), "set of models"),
        (lambda: "cholesky", "Give a restriction"),
    ],
)
def test_bad_schemes(scheme, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        jsvar.estimate(small_var(), scheme())


def test_what_does_not_suit_the_verb():
    with pytest.raises(jsvar.IdentificationError, match="over-identified by 1"):
        jsvar.sample(small_var(), AB(OVER), draws=5, seed=0)
    with pytest.raises(jsvar.ArgumentError, match="result of jsvar.fit"):
        jsvar.estimate(simulated(), AB(OVER))
    posterior = jsvar.sample(small_var(), LongRun(), draws=5, seed=0)
    assert not hasattr(posterior, "estimate")
    with pytest.raises(jsvar.ArgumentError, match="median"):
        _ = posterior.estimate


def test_what_only_the_posterior_uses_is_not_ignored_silently():
    with pytest.warns(jsvar.JsvarWarning, match="ignores the prior"):
        jsvar.estimate(jsvar.fit(simulated(), 2, prior=small_var().posterior), Recursive())
