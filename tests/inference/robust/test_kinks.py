import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jsvar.inference.robust.kinks import smooth_pieces

MASK = np.array([True, False, True, True])


@pytest.mark.parametrize(
    ("function", "count"),
    [
        (lambda x: x, 4),
        (lambda x: jnp.minimum(x[:2].min(), -x[2:].max()), 4),
        (lambda x: x[:2].max() - x[2:].max(), 2),  # only the second kink can hold an optimum
        (lambda x: jnp.abs(x[0]) - jnp.abs(x[1:]).sum(), 8),
        (lambda x: jnp.abs(x[0]) - jnp.abs(x[1:]), 6),
        (lambda x: 1 + jnp.abs(x).mean() * -2, 16),
        (lambda x: 1 + 2 * jnp.abs(x).max() / 3, 1),
        (lambda x: 1 - jnp.abs(x.reshape(2, 2)).max(axis=0, keepdims=True).T, 8),
        (lambda x: jnp.concatenate([x, x.min()[None]]), 8),
        (lambda x: jnp.stack([x.min(), 1 - jnp.abs(x[0])]).min(), 8),
        (lambda x: jnp.where(MASK, x - 9, jnp.inf).min(), 4),
        (lambda x: x[0] * x.min(), 1),  # the factor may have either sign
        (lambda x: 1 - jnp.abs(jnp.tile(x, 5)).sum(), 1),  # too many pieces
    ],
)
def test_the_least_piece_is_the_least_margin(function, count):
    def both(x):
        return smooth_pieces(lambda x: jnp.ravel(function(x)), x), jnp.min(function(x))

    points = np.random.default_rng(0).normal(size=(50, 4)).astype(np.float32)
    pieces, least = map(np.asarray, jax.jit(jax.vmap(both))(points))
    assert pieces.shape[1] == count
    assert np.isfinite(pieces).all()
    np.testing.assert_allclose(pieces.min(axis=1), least, atol=1e-5)
