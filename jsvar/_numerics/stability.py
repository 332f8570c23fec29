"""Whether a VAR's responses die out."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jsvar._numerics.arrays import ArrayT, namespace

_MOST_SQUARINGS = 40  # settles every root further than about 1e-10 from the unit circle


def companion_matrix(coefs: ArrayT) -> ArrayT:
    """The VAR as one lag of its stacked lags, in the array library of `coefs` (lags, n, n)."""
    xp, (lags, n, _) = namespace(coefs), coefs.shape
    top = coefs.transpose(1, 0, 2).reshape(n, lags * n)
    return xp.concat([top, xp.eye((lags - 1) * n, lags * n, dtype=top.dtype)])


def is_stable(coefs: Float[Array, "lags n n"]) -> Bool[Array, ""]:
    """Whether every eigenvalue of the companion matrix C lies inside the unit circle.

    C is squared until one of two proofs appears: a power with norm below one is stable, and a power
    whose trace exceeds its size is not. That needs only matrix products, so it is safe under
    `vmap` and much faster than finding the eigenvalues. A unit root counts as unstable.

    >>> bool(is_stable(jnp.array([[[1.2]], [[-0.3]]]))), bool(is_stable(jnp.array([[[1.0]]])))
    (True, False)
    """
    companion = companion_matrix(jnp.asarray(coefs))
    size = len(companion)

    def shrinks(power: Array) -> Array:
        return jnp.sum(power * power) < 0.5

    def undecided(state: tuple[Array, Array]) -> Array:
        count, power = state
        return (count < _MOST_SQUARINGS) & ~shrinks(power) & (jnp.abs(jnp.trace(power)) <= size)

    def square(state: tuple[Array, Array]) -> tuple[Array, Array]:
        count, power = state
        return count + 1, power @ power

    return shrinks(lax.while_loop(undecided, square, (jnp.array(0), companion))[1])
