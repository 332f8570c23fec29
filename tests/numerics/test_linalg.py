import functools

import jax
import jax.numpy as jnp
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
        linalg.divide_by_upper(right.T, jnp.triu(matrix)),
        linalg.cholesky(matrix @ matrix.T),
        linalg.log_volume(matrix[:2]),
    )


@pytest.mark.parametrize("n", [1, 4, 11, 30])
@given(seed=st.integers(0, 2**32 - 1))
def test_results_match_lapack(n, seed):
    rng = np.random.default_rng(seed)
    matrix, right = rng.normal(size=(n, n)) + 12 * np.eye(n), rng.normal(size=(n, 2))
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


def test_small_matrices_need_no_lapack():
    program = everything.lower(np.eye(4), np.ones((4, 2))).as_text()
    assert "custom_call" not in program


@functools.partial(jax.jit, static_argnums=0)
def with_two_derivatives(function, matrices, change):
    def with_slope(at):
        return jax.jvp(function, (at,), (change,))

    both = jax.vmap(lambda at: jax.jvp(with_slope, (at,), (change,)))
    return jax.tree.leaves(both(matrices))


@pytest.mark.parametrize(
    ("ours", "theirs", "shape"),
    [
        (linalg.qr, jnp.linalg.qr, (4, 4)),
        (linalg.qr, jnp.linalg.qr, (9, 3)),
        (linalg.inverse, jnp.linalg.inv, (4, 4)),
        (linalg.inverse, jnp.linalg.inv, (30, 30)),
    ],
)
@given(seed=st.integers(0, 2**32 - 1))
def test_values_and_derivatives_are_those_of_jax(ours, theirs, shape, seed):
    change, *noise = np.random.default_rng(seed).normal(size=(3, *shape))
    matrices = np.array(noise) + 12 * np.eye(*shape)
    found, wanted = (with_two_derivatives(f, matrices, change) for f in (ours, theirs))
    for one, other in zip(found, wanted, strict=True):
        assert_allclose(one, other, atol=1e-12)


@pytest.mark.parametrize("n", [4, 30])
def test_a_batch_never_reaches_lapack_at_once(n, batched_lapack):
    slope = jax.grad(lambda matrix: linalg.inverse(matrix).sum() + linalg.qr(matrix)[1].sum())
    assert not batched_lapack(jax.vmap(slope), np.ones((2, n, n)))
