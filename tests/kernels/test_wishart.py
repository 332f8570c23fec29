"""Checks allow 4.5 standard errors or p > 1e-4: under 1% false alarms in all."""

import jax
import numpy as np
import pytest
from scipy import stats

from jsvar import kernels

DRAWS, DOF = 40_000, 9.0
RNG = np.random.default_rng(0)
MEAN, ROWS, SCALE = RNG.normal(size=(2, 3)), RNG.normal(size=(2, 2)), RNG.normal(size=(3, 3))


@pytest.fixture(scope="module")
def draws():
    law = kernels.NormalInverseWishart(MEAN, ROWS, SCALE, DOF)
    draw = jax.vmap(lambda key: kernels.normal_inverse_wishart(key, law))
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), DRAWS)
        return jax.tree.map(np.asarray, jax.jit(draw)(keys))


@pytest.mark.parametrize(("dof", "same"), [(DOF, True), (DOF + 1, False)])
def test_covariance_follows_scipy_and_a_miscounted_degree_of_freedom_would_show(draws, dof, same):
    peer = stats.invwishart(dof, SCALE @ SCALE.T).rvs(DRAWS, random_state=0)
    features = [np.column_stack([x.reshape(DRAWS, -1), np.linalg.det(x)]) for x in (draws[1], peer)]
    assert (stats.ks_2samp(*features).pvalue.min() > 1e-4) == same


def test_coefficients_are_matrix_normal_given_the_covariance(draws):
    coefficients, covariance = draws
    rows_undone = np.linalg.inv(ROWS) @ (coefficients - MEAN)
    normals = np.linalg.solve(np.linalg.cholesky(covariance), rows_undone.mT).reshape(DRAWS, -1)
    assert stats.kstest(normals.ravel(), "norm").pvalue > 1e-4
    assert np.abs(normals.T @ normals / DRAWS - np.eye(6)).max() < 4.5 * np.sqrt(2 / DRAWS)
