"""Factorisations for matrices too large or ill-conditioned for the loops of `_linalg`.

Under `vmap` on a CPU they take one matrix at a time, because batched LAPACK calls can hang.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jsvar._numerics.device import in_turn_on_cpu
from jsvar._numerics.linalg import differentiable_solver
from jsvar._numerics.settings import kernel_settings


@differentiable_solver
def solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    return in_turn_on_cpu(jnp.linalg.solve)(matrix, right)


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


@jax.custom_jvp
def qr(matrix: Float[Array, "m n"]) -> tuple[Float[Array, "m n"], Float[Array, "n n"]]:
    """Orthonormal columns and an upper triangle whose product is `matrix`, for m >= n."""
    return in_turn_on_cpu(lambda one: tuple(jnp.linalg.qr(one)))(matrix)


@qr.defjvp
@kernel_settings()
def _qr_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    """`Q' dA inv(R)` is the sum of `Q' dQ`, which is skew, and `dR inv(R)`, which is upper."""
    basis, upper = qr(*primals)
    moved = tangents[0] @ inverse(upper)
    both = basis.T @ moved
    stretch = jnp.triu(both) + jnp.tril(both, -1).T
    return (basis, upper), (moved - basis @ stretch, stretch @ upper)
