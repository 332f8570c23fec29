"""Normal-inverse-Wishart draws, as smooth functions of standard noise."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.linalg import divide_by_upper, small_matmul
from jsvar._numerics.settings import kernel_settings


class NormalInverseWishart(NamedTuple):
    """`Sigma ~ IW(C C', dof)` and `vec(B) | Sigma ~ N(vec(mean), Sigma kron F F')`.

    C is `scale_factor` and F is `row_factor`. Under a flat prior `ols` gives `mean` and F,
    `C C' = U'U`, and `dof` is the number of residuals.
    """

    mean: Float[Array, "K n"]
    row_factor: Float[Array, "K K"]
    scale_factor: Float[Array, "n n"]
    dof: Float[Array, ""] | float


def bartlett_dofs(dof: Any, n: int) -> Any:
    """Degrees of freedom of the chi-squares that `bartlett_factor` takes."""
    return dof - np.arange(n)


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
) -> Float[Array, "K n"]:
    """`mean + F Z' R'`, for any root R of Sigma."""
    return mean + small_matmul(root, normals @ row_factor.T).T


@kernel_settings()
def normal_inverse_wishart(
    key: Array, distribution: NormalInverseWishart
) -> tuple[Float[Array, "K n"], Float[Array, "n n"]]:
    """One draw of the coefficients B and the covariance Sigma."""
    mean, row_factor, scale_factor, dof = distribution
    (rows, n), dtype = mean.shape, mean.dtype
    chi_key, normal_key = jax.random.split(key)
    chi_squares = jax.random.chisquare(
        chi_key, jnp.asarray(bartlett_dofs(dof, n), dtype), dtype=dtype
    )
    normals = jax.random.normal(normal_key, (n * (n + rows),), dtype).reshape(n, n + rows)
    root = covariance_root(scale_factor, bartlett_factor(chi_squares, normals[:, :n]))
    return matrix_normal(mean, row_factor, root, normals[:, n:]), root @ root.T
