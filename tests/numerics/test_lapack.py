import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jsvar._numerics import lapack

pytestmark = pytest.mark.usefixtures("x64")


@functools.partial(jax.jit, static_argnums=0)
def with_two_derivatives(function, matrices, change):
    def with_slope(at):
        return jax.jvp(function, (at,), (change,))

    both = jax.vmap(lambda at: jax.jvp(with_slope, (at,), (change,)))
    return jax.tree.leaves(both(matrices))


@pytest.mark.parametrize(
    ("ours", "theirs", "shape"),
    [
        (lapack.qr, jnp.linalg.qr, (4, 4)),
        (lapack.qr, jnp.linalg.qr, (9, 3)),
        (lapack.inverse, jnp.linalg.inv, (4, 4)),
    ],
)
@given(seed=st.integers(0, 2**32 - 1))
def test_values_and_derivatives_are_those_of_jax(ours, theirs, shape, seed):
    change, *noise = np.random.default_rng(seed).normal(size=(3, *shape))
    matrices = np.array(noise) + 8 * np.eye(*shape)
    found, wanted = (with_two_derivatives(f, matrices, change) for f in (ours, theirs))
    for one, other in zip(found, wanted, strict=True):
        assert_allclose(one, other, atol=1e-12)
