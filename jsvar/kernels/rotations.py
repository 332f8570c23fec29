"""Orthogonal matrices: uniformly random, or from angles."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jsvar import _limits
from jsvar._numerics.linalg import LARGEST_UNROLLED
from jsvar._numerics.noise import normal_table
from jsvar._numerics.settings import kernel_settings


def unit_residual(
    vector: Float[Array, " n ..."], basis: Float[Array, "k n ..."]
) -> Float[Array, " n ..."]:
    """The direction of `vector` off the rows of `basis`, each orthonormal or zero.

    A last axis holds many problems side by side, which is faster than `vmap`.
    """
    # XLA's own products are a third faster for one problem, but move a batch to the front.
    alone = vector.ndim == 1
    for _ in range(2 if len(basis) else 0):  # one pass loses digits when little is left
        if alone:
            vector = vector - (basis @ vector) @ basis
        else:
            vector = vector - ((basis * vector[None]).sum(1, keepdims=True) * basis).sum(0)
    return vector * lax.rsqrt(vector @ vector if alone else (vector**2).sum(0, keepdims=True))


def orthonormalize(
    rows: Float[Array, "k n"], basis: Float[Array, "m n"] | None = None, *, unroll: bool = False
) -> Float[Array, "rows n"]:
    """Extend an orthonormal `basis` with `rows`, in order, by Gram-Schmidt.

    This is QR with a positive diagonal, smooth in its input and several times faster than a
    batch of LAPACK calls. With `unroll`, a few rows run faster still, and take a second longer to
    compile.
    """
    basis = rows[:0] if basis is None else basis
    if len(rows) <= (LARGEST_UNROLLED if unroll else 1):
        for j in range(len(rows)):
            basis = jnp.concatenate([basis, unit_residual(rows[j], basis)[None]])
        return basis

    def add_row(filled: Array, j: Array) -> tuple[Array, None]:
        return filled.at[len(basis) + j].set(unit_residual(rows[j], filled)), None

    empty = jnp.concatenate([basis, jnp.zeros_like(rows)])
    return lax.scan(add_row, empty, jnp.arange(len(rows)))[0]


def orthonormalize_off(
    rows: Float[Array, "k n"], forbidden: Sequence[Float[Array, "zeros n"]]
) -> Float[Array, "k n"]:
    """Gram-Schmidt, with each of `rows` also made orthogonal to its own `forbidden` rows."""
    if len(rows) == 1:
        return unit_residual(rows[0], orthonormalize(forbidden[0]))[None]
    # One loop over every step, since a copy of the code for each takes seconds to compile. The
    # workspace holds the finished rows, and after them the current row's forbidden directions.
    size = len(rows) + max(map(len, forbidden))
    vectors, slots = [], []
    for number, zeros in enumerate(forbidden):
        vectors += [zeros, rows[number : number + 1]]
        slots += [*range(len(rows), len(rows) + len(zeros)), number]

    def add(workspace: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        vector, slot = step
        workspace = workspace.at[slot].set(unit_residual(vector, workspace))
        spent = (slot < len(rows)) & (jnp.arange(size) >= len(rows))
        return jnp.where(spent[:, None], 0, workspace), None

    empty = jnp.zeros_like(rows, shape=(size, rows.shape[1]))
    return lax.scan(add, empty, (jnp.concatenate(vectors), jnp.array(slots)))[0][: len(rows)]


def reflect(matrix: Float[Array, "m n"], direction: Float[Array, " n"]) -> Float[Array, "m n"]:
    """`matrix @ H`, where H is orthogonal and its first column points along `direction`."""
    sign, length = jnp.where(direction[0] < 0, -1, 1), jnp.sqrt(direction @ direction)
    # Moving the first entry away from zero, never towards it, keeps the mirror accurate.
    mirror = direction + sign * length * (jnp.arange(len(direction)) == 0)
    return sign * (jnp.outer(matrix @ mirror, mirror * (2 / (mirror @ mirror))) - matrix)


@kernel_settings()
def haar(key: Array, n: int, dtype: DTypeLike = float) -> Float[Array, "n n"]:
    """A uniformly distributed orthogonal matrix, of either determinant.

    Args:
        key: A JAX random key.
        n: The size. It is static under `jit`.
        dtype: By default, JAX's own float.

    Returns:
        (n, n).

    Example:
        >>> q = haar(jax.random.key(0), 3)
        >>> bool(jnp.allclose(q @ q.T, jnp.eye(3), atol=1e-5))
        True
    """
    _limits.require_at_most(n, _limits.VARIABLES, "n", "Use a smaller one.")
    if jax.dtypes.canonicalize_dtype(dtype) == jnp.float64:  # where JAX's own normals are slow
        number = jax.random.bits(key, (), jnp.uint64)
        normals = normal_table(jnp.zeros(2, jnp.uint64), number, 0, (n, n))
    else:
        normals = jax.random.normal(key, (n * n,), dtype).reshape(n, n)
    return orthonormalize(normals, unroll=True).T


def _turn(matrix: Array, plane: Array, angle: Array) -> Array:
    """Rotate two rows of a matrix."""
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    first, second = matrix[plane[0]], matrix[plane[1]]
    matrix = matrix.at[plane[0]].set(cos * first - sin * second)
    return matrix.at[plane[1]].set(sin * first + cos * second)


def _planes(n: int) -> np.ndarray:
    return np.column_stack(np.triu_indices(n, 1))


@kernel_settings()
def givens(angles: Float[Array, " planes"]) -> Float[Array, "n n"]:
    """The rotation `G_01 G_02 ... G_12 ...` from n(n - 1)/2 angles in radians.

    `G_ij` is the identity but for `[[cos, -sin], [sin, cos]]` in rows and columns i and j.

    Args:
        angles: One for each pair of columns, in the order of the product.

    Returns:
        (n, n), orthogonal with determinant +1.

    Raises:
        ValueError: No n has this number of angles.

    Example:
        >>> givens(jnp.array([jnp.pi / 6])).round(2)[1, 0].item()
        0.5
    """
    angles = jnp.atleast_1d(jnp.asarray(angles, jnp.result_type(jnp.asarray(angles), float)))
    n = (1 + math.isqrt(1 + 8 * angles.size)) // 2
    if angles.shape != (n * (n - 1) // 2,):
        raise ValueError(f"A rotation takes 1, 3, 6, 10, ... angles; got shape {angles.shape}.")

    def step(rotation: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        return _turn(rotation, *turn), None

    return lax.scan(
        step, jnp.eye(n, dtype=angles.dtype), (jnp.asarray(_planes(n)), angles), reverse=True
    )[0]


@kernel_settings()
def givens_angles(rotation: Float[Array, "n n"]) -> Float[Array, " planes"]:
    """The angles that `givens` turns into `rotation`.

    The first angle of each column lies in [-pi, pi] and the others in [-pi/2, pi/2]. Angles reach
    only determinant +1: for determinant -1 they give `rotation` with its last column negated.

    Args:
        rotation: (n, n), orthogonal.

    Returns:
        The n(n - 1)/2 angles, in radians.

    Example:
        >>> round(jsvar.kernels.givens_angles(jnp.array([[0.0, -1.0], [1.0, 0.0]])).item(), 4)
        1.5708
    """

    def step(matrix: Array, plane: Array) -> tuple[Array, Array]:
        angle = jnp.arctan2(matrix[plane[1], plane[0]], matrix[plane[0], plane[0]])
        return _turn(matrix, plane, -angle), angle

    return lax.scan(step, jnp.asarray(rotation), jnp.asarray(_planes(len(rotation))))[1]
