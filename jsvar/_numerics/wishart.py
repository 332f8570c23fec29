"""Inverse-Wishart and matrix-normal draws, as smooth functions of standard noise.

Bartlett's decomposition builds a Wishart matrix from a triangle with roots of chi-squares on its
diagonal and normals above. Every sampler uses these formulas, and brings noise of its own.
"""

import itertools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray, Scalar, namespace
from jsvar._numerics.linalg import divide_by_upper, small_matmul


def bartlett_dofs(dof: Scalar, n: int) -> Float[np.ndarray, " n"]:
    """Degrees of freedom of the chi-squares that `bartlett_factor` takes; traced if `dof` is."""
    return namespace(dof).subtract(dof, np.arange(n))


def bartlett_noise(
    random: np.random.Generator, dofs: Float[AnyArray, " n"], count: int
) -> tuple[Float[np.ndarray, "count n"], Float[np.ndarray, "count n n"]]:
    """Arguments for `bartlett_factor`, from NumPy, whose generators need no compiling."""
    n = len(dofs)
    return random.chisquare(np.asarray(dofs), (count, n)), random.standard_normal((count, n, n))


def bartlett_factor(
    chi_squares: Float[Array, " n"], normals: Float[Array, "n n"]
) -> Float[Array, "n n"]:
    """Upper triangular U with `U'U ~ Wishart(I, dof)`. Only the upper normals are used."""
    return jnp.triu(normals, 1) + jnp.diag(jnp.sqrt(chi_squares))


def covariance_root(
    scale_factor: Float[Array, "n n"], bartlett: Float[Array, "n n"]
) -> Float[Array, "n n"]:
    """`R = C inv(U)`, so that `R R' ~ IW(C C', dof)`. Its first column points along that of C."""
    return divide_by_upper(scale_factor, bartlett)


def matrix_normal(
    mean: Float[Array, "K n"],
    row_factor: Float[Array, "K K"],
    root: Float[Array, "n n"],
    normals: Float[Array, "n K"],
    steps: Sequence[int] = (),
) -> Float[Array, "K n"]:
    """`mean + F Z' R'`, for any root R of Sigma.

    `steps` are numbers of rows of F that are known to use no more columns than that. A large draw
    is half as dear without those zeros.
    """
    bounds = itertools.pairwise([0, *steps, len(mean)])
    parts = [normals[:, :stop] @ row_factor[start:stop, :stop].T for start, stop in bounds]
    return mean + small_matmul(root, jnp.concatenate(parts, axis=1)).T
