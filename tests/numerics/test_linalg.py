import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jsvar._numerics import linalg

pytestmark = pytest.mark.usefixtures("x64")


@jax.jit
def everything(matrix, right):
    return (
        linalg.small_matmul(matrix, right),
        linalg.solve(matrix, right),
        linalg.inverse(matrix),
        linalg.divide_by_upper(right.T, jax.numpy.triu(matrix)),
        linalg.cholesky(matrix @ matrix.T),
        linalg.log_volume(matrix[:2]),
    )


@pytest.mark.parametrize("n", [1, 4, 11])
@given(seed=st.integers(0, 2**32 - 1))
def test_results_match_lapack(n, seed):
    rng = np.random.default_rng(seed)
    matrix, right = rng.normal(size=(n, n)) + 8 * np.eye(n), rng.normal(size=(n, 2))
    expected = (
        matrix @ right,
        np.linalg.solve(matrix, right),
        np.linalg.inv(matrix),
        right.T @ np.linalg.inv(np.triu(matrix)),
        np.linalg.cholesky(matrix @ matrix.T),
        np.log(np.linalg.svdvals(matrix[:2])).sum(),
    )
    for found, wanted in zip(everything(matrix, right), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-12)


@pytest.mark.parametrize("diagonal", [0, 1e-18])
def test_solve_pivots(diagonal):
    matrix = np.roll(np.diag([1.0, 2, 3, 4]), 1, axis=0) + diagonal * np.eye(4)
    right = np.arange(8.0).reshape(4, 2)
    assert_allclose(everything(matrix, right)[1], np.linalg.solve(matrix, right), atol=1e-14)


def test_impossible_problems_do_not_look_solved():
    assert not np.isfinite(everything(np.ones((4, 4)), np.ones((4, 2)))[2]).any()
    assert np.isnan(jax.jit(linalg.cholesky)(np.array([[1.0, 2], [2, 1]]))).any()


def test_nothing_calls_lapack():
    program = everything.lower(np.eye(4), np.ones((4, 2))).as_text()
    assert "custom_call" not in program
