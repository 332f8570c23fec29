from dataclasses import replace

import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.tsatools import commutation_matrix, duplication_matrix, elimination_matrix

import jsvar
from jsvar.inference.classical.estimation import Problem
from jsvar.kernels import impulse_responses
from tests.inference.classical.cases import (
    OTHER_SCHEMES,
    Probe,
    moving_average,
    noisy_instrument,
    simulated,
    small_var,
)

HORIZON = 6


@pytest.fixture(scope="module")
def delta():
    return jsvar.delta_method(small_var(), jsvar.Recursive())


def lutkepohl_jacobian():
    """Of vec(Theta_h) in `[vec(A_1, A_2), vech(Sigma)]`: Lütkepohl (2005), Proposition 3.6."""
    var, eye = small_var(), np.eye(3)
    coefs, root = var.coefs.to_numpy(), np.linalg.cholesky(var.covariance.values)
    phi, pick = moving_average(coefs, HORIZON), np.eye(3, 6)
    companion, eliminate = np.vstack([np.hstack(list(coefs)), pick]), elimination_matrix(3)
    inner = eliminate @ (np.eye(9) + commutation_matrix(3, 3)) @ np.kron(root, eye) @ eliminate.T
    jacobians = []
    for h in range(HORIZON + 1):
        powers = [pick @ np.linalg.matrix_power(companion.T, h - 1 - m) for m in range(h)]
        g = sum(map(np.kron, powers, phi), np.zeros((9, 18)))
        in_sigma = np.kron(eye, phi[h]) @ eliminate.T @ np.linalg.inv(inner)
        jacobians.append(np.hstack([np.kron(root.T, eye) @ g, in_sigma]))
    return np.array(jacobians).reshape(-1, 3, 3, 24).swapaxes(1, 2), phi @ root


def parameter_covariance():
    var, unduplicate = small_var(), np.linalg.pinv(duplication_matrix(3))
    sigma, x = var.covariance.to_numpy(), var._design.regressors
    of_sigma = 2 * unduplicate @ np.kron(sigma, sigma) @ unduplicate.T / var.nobs
    return linalg.block_diag(np.kron(np.linalg.inv(x.T @ x)[:6, :6], sigma), of_sigma)


def errors_from(jacobian):
    return np.sqrt((jacobian @ parameter_covariance() * jacobian).sum(axis=-1))


def test_autodiff_jacobians_are_lutkepohls(x64):
    problem = Problem.of(small_var(), jsvar.Recursive())
    sample = problem.statistics()

    def responses(step):
        moved = replace(
            sample,
            coefficients=jax.numpy.pad(step[:18].reshape(6, 3), ((0, 1), (0, 0)))
            + sample.coefficients,
            covariance=(duplication_matrix(3) @ step[18:]).reshape(3, 3) + sample.covariance,
        )
        return impulse_responses(moved.coefs, problem.estimator(moved).impact, HORIZON)

    found = jax.jit(jax.jacfwd(responses))(np.zeros(24))
    assert_allclose(found, lutkepohl_jacobian()[0], atol=1e-12)


def test_responses_agree_with_statsmodels(delta):
    peer = sm.tsa.VAR(simulated()).fit(2).irf(HORIZON)
    assert_allclose(delta.irf(HORIZON).estimate, peer.orth_irfs, atol=1e-11)
    assert_allclose(delta.irf(HORIZON).std_error, peer.stderr(orth=True), atol=1e-11)
    summed = delta.irf(HORIZON, cumulative=True).std_error
    assert_allclose(summed, peer.cum_effect_stderr(orth=True), atol=1e-11)


def test_long_run_errors_are_the_limit_of_cumulated_ones(delta):
    limit = sm.tsa.VAR(simulated()).fit(2).irf(120).cum_effect_stderr(orth=True)[-1]
    assert_allclose(delta.long_run().std_error, limit, rtol=1e-6)


def test_variance_shares_follow_the_closed_form(delta):
    jacobian, theta = lutkepohl_jacobian()
    part, slope = np.cumsum(theta**2, 0)[..., None], np.cumsum(2 * theta[..., None] * jacobian, 0)
    total = part.sum(axis=2, keepdims=True)
    expected = errors_from(slope / total - part * slope.sum(axis=2, keepdims=True) / total**2)
    assert_allclose(delta.fevd(HORIZON).std_error, expected, atol=1e-11)


def test_normalized_responses_follow_the_quotient_rule(delta):
    jacobian, theta = lutkepohl_jacobian()
    size = theta[0, 2][:, None]
    expected = errors_from(0.25 * (jacobian / size - theta[..., None] * jacobian[0, 2] / size**2))
    assert_allclose(delta.irf(HORIZON, ("r", 0.25)).std_error, expected, atol=1e-11)


def test_selected_shocks_keep_their_errors(delta):
    chosen = delta.select("r", "y", "p").irf(HORIZON)
    assert_allclose(chosen.std_error, delta.irf(HORIZON).std_error[..., [2, 0, 1]], atol=1e-12)


def test_a_users_function_gets_its_joint_covariance(delta):
    jacobian, theta = lutkepohl_jacobian()
    found = delta.apply(lambda draw: draw.irf("y", "r"), horizon=HORIZON)
    slopes = jacobian[:, 2, 0]
    assert_allclose(found.estimate, theta[:, 2, 0])
    assert_allclose(found.covariance, slopes @ parameter_covariance() @ slopes.T, atol=1e-12)


@pytest.mark.parametrize("scheme", OTHER_SCHEMES, ids=lambda scheme: type(scheme).__name__)
def test_other_schemes_agree_with_finite_differences(x64, scheme):
    problem = Problem.of(small_var(), scheme)
    sample = problem.statistics()

    def impact(step):
        coefficients = sample.coefficients + np.pad(step[:18].reshape(6, 3), ((0, 1), (0, 0)))
        covariance = sample.covariance + (duplication_matrix(3) @ step[18:]).reshape(3, 3)
        return problem.solve(
            replace(sample, coefficients=coefficients, covariance=covariance)
        ).impact

    jacobian = np.stack([(impact(h) - impact(-h)) / 2e-6 for h in 1e-6 * np.eye(24)], axis=-1)
    found = jsvar.delta_method(small_var(), scheme).irf(0).std_error[0]
    assert_allclose(found, errors_from(jacobian)[:, : found.shape[1]], atol=1e-7)


def test_robust_errors_are_whites():
    var = small_var()
    found = jsvar.delta_method(var, jsvar.Recursive(), robust=True).apply(lambda d: d.coefs[:, 1])
    peer = sm.OLS(var._design.targets[:, 1], var._design.regressors).fit(cov_type="HC0")
    assert_allclose(found.std_error.values.ravel(), peer.bse[:6], rtol=1e-9)


def test_errors_with_instruments_are_the_infinitesimal_jackknife():
    var = small_var()
    x, y, z = var._design.regressors, var._design.targets, noisy_instrument(var)
    seen = ~np.isnan(z[:, 0])

    def impact(weights):
        residuals = y - x @ np.linalg.solve(x.T * weights @ x, x.T * weights @ y)
        residuals *= np.sqrt(200 / 193)
        root = np.linalg.cholesky(residuals.T * weights @ residuals / weights.sum())
        both = np.hstack([residuals, z])[seen]
        root[:, 0] = np.cov(both.T, aweights=weights[seen], bias=True)[-1, :3]
        return root

    influence = [(impact(1 + h) - impact(1 - h)) / 2e-5 for h in 1e-5 * np.eye(var.nobs)]
    found = jsvar.delta_method(var, Probe(instruments=z)).apply(lambda draw: draw.impact)
    assert_allclose(found.std_error, np.linalg.norm(influence, axis=0), atol=1e-8)
    with pytest.raises(jsvar.ArgumentError, match="only robust"):
        jsvar.delta_method(var, Probe(instruments=z), robust=False)


def test_figure_shows_normal_bands(delta):
    result = delta.irf(HORIZON).sel(response="r", shock="y")
    figure = jsvar.plot(result, levels=0.95)
    heights = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose(heights.max(), (result.estimate + 1.959964 * result.std_error).max(), 1e-6)
    plt.close(figure)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda draw: np.log(draw.impact), "jax.numpy"),
        ("irf", "must take a draw"),
        (lambda draw: draw.irf("q", "y"), "Unknown shock"),
        (lambda draw: draw.irf("y", "y")[3:], "beyond its horizon, raise horizon=0"),
        (lambda draw: 1 / draw.impact[0, 1], "not finite at the estimate"),
        (lambda draw: jax.numpy.sqrt(draw.impact[0, 1]), "derivative is not finite"),
    ],
)
def test_bad_functions(delta, function, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        delta.apply(function)
