"""Responses, decompositions and least squares against statsmodels, loops and closed forms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

from jsvar import kernels
from jsvar.kernels.regression import stack_coefficients

pytestmark = pytest.mark.usefixtures("x64")

responses = jax.jit(kernels.impulse_responses, static_argnums=2)


def slow_simulate(coefs, initial, inputs):
    path = list(initial)
    for arriving in inputs:
        path.append(arriving + sum(a @ path[-lag] for lag, a in enumerate(coefs, 1)))
    return np.array(path[len(initial) :])


@pytest.fixture(scope="module")
def peer():
    rng = np.random.default_rng(0)
    inputs = 1 + rng.normal(size=(80, 3)) @ rng.normal(size=(3, 3))
    return VAR(slow_simulate(0.2 * rng.normal(size=(2, 3, 3)), np.zeros((2, 3)), inputs)).fit(2)


@pytest.fixture(scope="module")
def root(peer):
    return np.linalg.cholesky(peer.sigma_u)


@pytest.mark.parametrize("horizon", [0, 1, 12])
def test_responses_match_statsmodels(peer, root, horizon):
    expected = peer.orth_ma_rep(12)[: horizon + 1, :, 1:]
    assert_allclose(responses(peer.coefs, root[:, 1:], horizon), expected, atol=1e-13)


def test_responses_of_a_large_model_are_matrix_powers():
    coefs = 0.2 * np.random.default_rng(0).normal(size=(1, 10, 10))
    powers = [np.linalg.matrix_power(coefs[0], h) for h in range(5)]
    assert_allclose(responses(coefs, np.eye(10), 4), powers, atol=1e-14)


def test_long_run_matches_statsmodels(peer, root):
    found = jax.jit(kernels.long_run_responses)(peer.coefs, root)
    assert_allclose(found, peer.long_run_effects() @ root, atol=1e-12)


def test_variance_shares_match_statsmodels(peer, root):
    found = jax.jit(kernels.variance_decomposition, static_argnums=2)(peer.coefs, root, 7)
    assert_allclose(found, peer.fevd(8).decomp.transpose(1, 0, 2), atol=1e-13)


def test_shocks_and_their_history_are_a_convolution(peer, root):
    shocks = np.asarray(jax.jit(kernels.structural_shocks)(root, peer.resid))
    assert_allclose(shocks @ root.T, peer.resid, atol=1e-12)
    moving_average = peer.orth_ma_rep(len(shocks))
    expected = [
        sum(moving_average[h] * shocks[t - h] for h in range(t + 1)) for t in range(len(shocks))
    ]
    found = jax.jit(kernels.historical_decomposition)(peer.coefs, root, shocks)
    assert_allclose(found, expected, atol=1e-12)


@pytest.mark.parametrize("steps", [2, 15])
def test_simulation_matches_a_loop_whether_or_not_it_outlasts_the_lags(steps):
    rng = np.random.default_rng(1)
    values = 0.2 * rng.normal(size=(4, 3, 3)), rng.normal(size=(4, 3)), rng.normal(size=(steps, 3))
    assert_allclose(jax.jit(kernels.simulate)(*values), slow_simulate(*values), atol=1e-13)


def test_least_squares_matches_statsmodels(peer):
    lagged = jax.jit(kernels.lagged_regressors, static_argnums=1)(peer.endog, 2)
    regressors = np.column_stack([lagged, np.ones(peer.nobs)])
    stacked, residuals, factor = map(np.asarray, jax.jit(kernels.ols)(regressors, peer.endog[2:]))
    coefs, intercept = kernels.split_coefficients(stacked, 2)
    assert_allclose(coefs, peer.coefs, atol=1e-12)
    assert_allclose(intercept[:, 0], peer.intercept, atol=1e-12)
    assert_allclose(residuals, peer.resid, atol=1e-12)
    assert_allclose(
        factor, np.linalg.cholesky(np.linalg.inv(regressors.T @ regressors)), atol=1e-12
    )
    assert_array_equal(stack_coefficients(coefs, intercept), stacked)


def test_least_squares_keeps_digits_that_the_normal_equations_lose():
    rng = np.random.default_rng(2)
    regressors, planted = 1e6 + rng.normal(size=(78, 7)), rng.normal(size=(7, 3))
    targets = regressors @ planted
    naive = np.linalg.solve(regressors.T @ regressors, regressors.T @ targets)
    assert np.abs(naive - planted).max() > 1e-5
    assert_allclose(jax.jit(kernels.ols)(regressors, targets).coefficients, planted, atol=1e-8)


def test_least_squares_warns_in_single_precision():
    with pytest.warns(UserWarning, match="float32"):
        jax.eval_shape(kernels.ols, np.ones((5, 2), np.float32), np.ones((5, 1), np.float32))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: kernels.impulse_responses(a, np.ones(3), 4), "variables, shocks"),
        (lambda a: kernels.impulse_responses(a, np.eye(3), -1), "0 or more"),
        (lambda a: kernels.impulse_responses(a, np.eye(2), 4), "3 variables"),
        (lambda a: kernels.variance_decomposition(a, np.ones((3, 1)), 4), "square"),
        (lambda a: kernels.simulate(a, np.ones((1, 3)), np.ones((5, 3))), "initial"),
    ],
)
def test_wrong_shapes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.zeros((2, 3, 3)))
