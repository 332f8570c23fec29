"""Linear algebra in JAX that is safe under `vmap`. Batched code uses this, not `jnp.linalg`.

jaxlib spreads a batch of LAPACK calls over XLA's thread pool and blocks until they finish. When
every thread of the pool is inside such a call, none is left to do the work and the process hangs
(seen with jaxlib 0.10 on two cores). So small matrices go through plain loops, which at VAR sizes
are faster anyway, and large ones go to LAPACK one at a time. Code that is never traced uses NumPy.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.device import in_turn_on_cpu
from jsvar._numerics.settings import kernel_settings

LARGEST_UNROLLED = 8  # beyond this, unrolled code costs more to compile than it saves
# In a batch, elimination takes 0.1 of LAPACK's time at 4 rows, 1.5 times it at 16 and 7 at 32.
_LARGEST_ELIMINATED = 24


def small_matmul(left: Float[Array, "a b"], right: Float[Array, "b c"]) -> Float[Array, "a c"]:
    """`left @ right` as a sum of outer products, which fuses and beats a batched `dot`."""
    inner = left.shape[1]
    if not 0 < inner <= LARGEST_UNROLLED:
        return jnp.matmul(left, right)
    terms = [left[:, j : j + 1] * right[j : j + 1, :] for j in range(inner)]
    return sum(terms[1:], terms[0])


@jax.custom_jvp
def solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """`inv(matrix) @ right`, by elimination with scaled partial pivoting."""
    n = len(matrix)
    index = jnp.arange(n)

    def eliminate(table: Array, j: Array) -> tuple[Array, None]:
        best = jnp.argmax(jnp.where(index >= j, jnp.abs(table[:, j]), -1))
        pivot = table[best] / table[best, j]
        table = jnp.where((index == best)[:, None], table[j][None, :], table)
        return jnp.where(
            (index == j)[:, None], pivot[None, :], table - jnp.outer(table[:, j], pivot)
        ), None

    table = jnp.concatenate([matrix, right], axis=1, dtype=jnp.result_type(matrix, right, float))
    # Unscaled, the rounding error in a row of large units could be taken for the best pivot.
    table = table / jnp.abs(table[:, :n]).max(axis=1, keepdims=True)
    if n > _LARGEST_ELIMINATED:
        return in_turn_on_cpu(jnp.linalg.solve)(table[:, :n], table[:, n:])
    return lax.scan(eliminate, table, index)[0][:, n:]


@solve.defjvp
@kernel_settings()
def _solve_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """The derivative of the solution, which is far cheaper than that of the steps to it."""
    (matrix, right), (matrix_change, right_change) = primals, tangents
    n = len(matrix)
    both = solve(matrix, jnp.hstack([jnp.eye(n, dtype=matrix.dtype), right]))
    undo, solution = both[:, :n], both[:, n:]
    return solution, undo @ (right_change - matrix_change @ solution)


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def divide_by_upper(left: Float[Array, "m n"], upper: Float[Array, "n n"]) -> Float[Array, "m n"]:
    """`left @ inv(upper)` for an upper triangular matrix, by substitution."""

    def next_column(rest: Array, j: Array) -> tuple[Array, Array]:
        column = rest[j] / upper[j, j]
        return rest - jnp.outer(upper[j], column), column

    return lax.scan(next_column, left.T, jnp.arange(len(upper)))[1].T


def solve_upper(upper: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """`inv(upper) @ right`. Near singularity it leaves a far smaller residual than `solve` does."""
    return divide_by_upper(right[::-1].T, upper[::-1, ::-1].T).T[::-1]


def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower Cholesky factor; NaN unless the matrix is positive definite."""
    index, symmetric = jnp.arange(len(matrix)), (matrix + matrix.T) / 2

    def next_row(upper: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        j, row = step
        rest = row - upper[:, j] @ upper
        return upper.at[j].set(jnp.where(index >= j, rest, 0) / jnp.sqrt(rest[j])), None

    return lax.scan(next_row, jnp.zeros_like(symmetric), (index, symmetric))[0].T


def log_volume(rows: Float[Array, "k n"]) -> Float[Array, ""]:
    """`log sqrt(det(rows rows'))`: the log volume that the rows span."""
    return jnp.log(jnp.diag(cholesky(rows @ rows.T))).sum()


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
