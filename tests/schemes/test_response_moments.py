"""The delta method against appendices A and C of Kim, Lee and So (2026), written out in NumPy."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import jsvar
from jsvar.models.draws import PosteriorDraws
from jsvar.schemes.matching import moments as rm

pytestmark = pytest.mark.usefixtures("x64")

N, LAGS, QUARTERS, SIZE = 3, 2, 4, 0.25
STEPS = 3 * QUARTERS
RESPONSE, POLICY = 1, 2
LOWER = [(i, j) for j in range(N) for i in range(j, N)]  # the order of vech
ROTATION = stats.ortho_group.rvs(N, random_state=3)

CELLS = np.zeros((1 + QUARTERS, STEPS, N))
CELLS[0, 0, POLICY] = 1
CELLS[1 + np.arange(STEPS) // 3, np.arange(STEPS), RESPONSE] = 1 / 3

variances = jax.jit(rm.means_and_variances)
covariance = jax.jit(rm.means_and_covariance)


def fitted(length):
    first = np.array([[0.9, 0.1, -0.2], [0.2, 0.7, -0.1], [0.1, 0.3, 0.6]])
    second = np.array([[-0.1, 0.0, 0.1], [0.0, 0.1, 0.05], [0.05, -0.1, 0.1]])
    impact = np.array([[1.0, 0.2, -0.3], [0.4, 0.7, -0.2], [0.3, 0.5, 1.5]])
    y = np.random.default_rng(0).standard_normal((length, N)) @ impact.T
    for t in range(2, length):
        y[t] += first @ y[t - 1] + second @ y[t - 2]
    return jsvar.fit(y, LAGS)


@pytest.fixture(scope="module")
def var():
    return fitted(60)  # short, so that any slip in the degrees of freedom shows


def posterior_mean(var):
    mean, _, scale_factor, dof = var.posterior
    return mean[: N * LAGS], scale_factor @ scale_factor.T / (dof - N - 1)


def posterior_covariance(var):
    """Of vec([B_1 ... B_p]) and vech(Sigma), entry by entry."""
    _, row_factor, scale_factor, dof = var.posterior
    psi, spare = scale_factor @ scale_factor.T, dof - N
    wishart = [
        [
            2 * psi[i, j] * psi[k, m]
            + (spare - 1) * (psi[i, k] * psi[j, m] + psi[i, m] * psi[j, k])
            for k, m in LOWER
        ]
        for i, j in LOWER
    ]
    rows = (row_factor @ row_factor.T)[: N * LAGS, : N * LAGS]
    return linalg.block_diag(
        np.kron(rows, posterior_mean(var)[1]),
        np.array(wishart) / (spare * (spare - 1) ** 2 * (spare - 3)),
    )


def appendix_a(coefficients, sigma, rotation):
    """Responses (horizon, variable, shock), and their Jacobian on a last axis."""
    companion = np.vstack([coefficients.T, np.eye(N * (LAGS - 1), N * LAGS)])
    powers = [np.linalg.matrix_power(companion, h) for h in range(STEPS)]
    phi, root, eye = [power[:N, :N] for power in powers], np.linalg.cholesky(sigma), np.eye(N)
    eliminate = np.eye(N * N)[[j * N + i for i, j in LOWER]]
    commute = np.eye(N * N)[np.arange(N * N).reshape(N, N).T.ravel()]
    inner = eliminate @ (np.eye(N * N) + commute) @ np.kron(root, eye) @ eliminate.T
    h_q = np.kron(rotation.T, eye) @ eliminate.T @ np.linalg.inv(inner)
    jacobian = []
    for h in range(STEPS):
        g = np.zeros((N * N, N * N * LAGS))
        for k in range(h):
            g += np.kron(powers[h - 1 - k].T[:N], phi[k])
        both = np.hstack([np.kron((root @ rotation).T, eye) @ g, np.kron(eye, phi[h]) @ h_q])
        jacobian.append(both.reshape(N, N, -1).transpose(1, 0, 2))
    return np.array(phi) @ root @ rotation, np.array(jacobian)


def appendix_c(responses, jacobian):
    """Normalised quarterly responses (quarter, shock), and their Jacobian."""
    top, bottom = responses[:, RESPONSE], responses[0, POLICY]
    slopes = (
        jacobian[:, RESPONSE] / bottom[:, None]
        - top[..., None] * jacobian[0, POLICY] / bottom[:, None] ** 2
    )
    return [SIZE * x.reshape(QUARTERS, 3, *x.shape[1:]).mean(1) for x in (top / bottom, slopes)]


def posterior_draws(var, count):
    mean, row_factor, scale_factor, dof = var.posterior
    random = np.random.default_rng(1)
    sigma = stats.invwishart(dof, scale_factor @ scale_factor.T).rvs(count, random)
    noise = random.standard_normal((count, *mean.shape))
    return mean + row_factor @ noise @ np.linalg.cholesky(sigma).mT, sigma


def test_the_jacobian_is_that_of_appendix_a(var):
    every = np.eye(STEPS * N).reshape(-1, STEPS, N)
    values, by_lag, by_sigma = map(np.asarray, rm.linearized(*posterior_mean(var), every))
    by_vech = np.stack([by_sigma[..., i, j] * (1 + (i != j)) for i, j in LOWER], axis=-1)
    slopes = np.concatenate([by_lag.reshape(len(every), N, -1), by_vech], axis=-1)
    responses, jacobian = appendix_a(*posterior_mean(var), ROTATION)
    np.testing.assert_allclose(values @ ROTATION, responses.reshape(-1, N), atol=1e-12)
    np.testing.assert_allclose(ROTATION.T @ slopes, jacobian.reshape(slopes.shape), atol=1e-12)


@pytest.mark.parametrize("size", [None, SIZE])
def test_moments_are_those_of_appendices_a_and_c(var, size):
    responses, jacobian = appendix_a(*posterior_mean(var), ROTATION)
    if size is None:
        mean, slopes = (np.einsum("chv,hv...->c...", CELLS, x) for x in (responses, jacobian))
    else:
        mean, slopes = appendix_c(responses, jacobian)
    slopes = slopes[:, :2].reshape(-1, slopes.shape[-1])
    expected = slopes @ posterior_covariance(var) @ slopes.T
    moments = rm.posterior_moments(var, CELLS)
    full = covariance(moments, ROTATION[:, :2], size)
    diagonal = variances(rm.Marginals.of(moments), ROTATION[:, :2], size)
    np.testing.assert_allclose(full[1], expected, rtol=1e-9)
    np.testing.assert_allclose(np.ravel(diagonal[1]), np.diag(expected), rtol=1e-10)
    np.testing.assert_allclose([full[0], diagonal[0]], [mean[:, :2]] * 2, rtol=1e-10)


def test_the_delta_method_agrees_with_simulation_in_a_long_sample():
    var, count = fitted(50_000), 20_000
    coefficients, sigma = posterior_draws(var, count)
    paths = [np.zeros((count, N, 2)), np.linalg.cholesky(sigma) @ ROTATION[:, :2]]
    for _ in range(STEPS - 1):
        paths.append(coefficients[:, : N * LAGS].mT @ np.concatenate(paths[:-3:-1], axis=1))
    cells = np.einsum("chv,hdvk->dck", CELLS, np.array(paths[1:]))
    simulated = np.cov((SIZE * cells[:, 1:] / cells[:, :1]).reshape(count, -1).T)
    expected = np.asarray(covariance(rm.posterior_moments(var, CELLS), ROTATION[:, :2], SIZE)[1])
    errors = np.sqrt((np.outer(np.diag(expected), np.diag(expected)) + expected**2) / count)
    assert np.abs((simulated - expected) / errors).max() < 4


def test_sample_moments_agree_with_the_exact_ones(var):
    count = 200_000
    drawn = replace(var, posterior=PosteriorDraws(*posterior_draws(var, count), 1, count))
    exact, sampled = (rm.posterior_moments(model, CELLS) for model in (var, drawn))
    spread = np.sqrt(np.einsum("cici->ci", exact.covariance))
    assert np.abs((sampled.mean - exact.mean) / spread).max() < 4 / np.sqrt(count)
    # Normal draws would give a standard error of sqrt(2 / count); the Jacobian's own adds as much.
    gaps = (sampled.covariance - exact.covariance) / np.multiply.outer(spread, spread)
    assert np.abs(gaps).max() < 4 * 2 * np.sqrt(2 / count)


@given(seed=st.integers(0, 10**6), factor=st.sampled_from([-1.0, -0.1, 7.0]))
def test_normalised_moments_ignore_the_shocks_size_and_sign(var, seed, factor):
    marginals = rm.Marginals.of(rm.posterior_moments(var, CELLS))
    columns = np.random.default_rng(seed).standard_normal((N, 2))
    before, after = (variances(marginals, scale * columns, SIZE) for scale in (1, factor))
    np.testing.assert_allclose(after, before, rtol=1e-8)
    assert (np.asarray(before[1]) > 0).all()
