"""Statistical checks allow 4.5 standard errors or p > 1e-4: under 1% false alarms in all."""

import itertools

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

from jsvar import kernels
from jsvar.kernels.rotations import orthonormalize, reflect

pytestmark = pytest.mark.usefixtures("x64")

givens, givens_angles = jax.jit(kernels.givens), jax.jit(kernels.givens_angles)


def assert_mean(values, expected):
    error = values.std(axis=0) / np.sqrt(len(values))
    assert (np.abs(values.mean(axis=0) - expected) < 4.5 * error).all()


@pytest.mark.parametrize("n", [2, 6, 10])
def test_haar_is_orthogonal_and_uniform(n):
    draw = jax.vmap(lambda key: kernels.haar(key, n))
    q = np.asarray(jax.jit(lambda: draw(jax.random.split(jax.random.key(0), 20_000)))())
    assert np.abs(q @ q.mT - np.eye(n)).max() < 1e-12
    assert_mean(q, 0)
    assert_mean(q**2, 1 / n)
    assert_mean(q**4, 3 / (n * (n + 2)))
    assert_mean(np.linalg.det(q), 0)
    assert_mean(np.trace(q, axis1=1, axis2=2) ** 2, 1)
    assert stats.kstest(q[:, 0, -1] ** 2, stats.beta(0.5, (n - 1) / 2).cdf).pvalue > 1e-4


def test_gram_schmidt_stays_orthogonal_for_nearly_parallel_rows():
    rows = 1 + 1e-7 * np.random.default_rng(0).normal(size=(3, 5))
    basis = np.asarray(jax.jit(orthonormalize)(rows))
    q, r = np.linalg.qr(rows.T)
    assert_allclose(basis @ basis.T, np.eye(3), atol=1e-14)
    assert_allclose(basis.T, q * np.sign(np.diag(r)), atol=1e-7)


@pytest.mark.parametrize("direction", [[2, 0, 0], [-2, 0, 0], [0, 1, 0], [-1, 2, 3], [1, 1e-9, 0]])
def test_reflection_is_orthogonal_and_starts_along_the_direction(direction):
    mirror = np.asarray(jax.jit(reflect)(np.eye(3), np.array(direction, float)))
    assert_allclose(mirror @ mirror.T, np.eye(3), atol=1e-14)
    assert_allclose(mirror[:, 0], direction / np.linalg.norm(direction), atol=1e-14)


@pytest.mark.parametrize("n", [1, 2, 4, 12])
@given(seed=st.integers(0, 2**32 - 1))
def test_givens_is_the_product_of_plane_rotations_and_its_angles_come_back(n, seed):
    planes = list(itertools.combinations(range(n), 2))
    limits = np.array([np.pi if j == i + 1 else 1.2 for i, j in planes])
    angles, expected = np.random.default_rng(seed).uniform(-limits, limits), np.eye(n)
    for (i, j), angle in zip(planes, angles, strict=True):
        turn = np.eye(n)
        turn[np.ix_([i, j], [i, j])] = [
            [np.cos(angle), -np.sin(angle)],
            [np.sin(angle), np.cos(angle)],
        ]
        expected = expected @ turn
    assert_allclose(givens(angles), expected, atol=1e-13)
    assert_allclose(givens_angles(expected), angles, atol=1e-9)


def test_any_orthogonal_matrix_comes_back_up_to_its_last_column():
    permutations = np.eye(4)[list(itertools.permutations(range(4)))]
    for q in [*stats.ortho_group.rvs(4, size=20, random_state=0), *permutations, -np.eye(4)]:
        expected = q * [1, 1, 1, np.linalg.det(q)]
        assert_allclose(givens(givens_angles(q)), expected, atol=1e-12)


def test_givens_refuses_a_count_that_fits_no_matrix():
    with pytest.raises(ValueError, match="1, 3, 6, 10"):
        givens(np.zeros(4))
