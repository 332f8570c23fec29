"""Normal-inverse-Wishart draws, as smooth functions of standard noise."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jsvar._numerics.settings import kernel_settings
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, covariance_root, matrix_normal


class NormalInverseWishart(NamedTuple):
    """`Sigma ~ IW(C C', dof)` and `vec(B) | Sigma ~ N(vec(mean), Sigma kron F F')`.

    C is `scale_factor` and F is `row_factor`. Under a flat prior `ols` gives `mean` and F,
    `C C' = U'U`, and `dof` is the number of residuals.

    Attributes:
        mean: (K, n), for K regressors and n variables.
        row_factor: (K, K). Any square root will do.
        scale_factor: (n, n), likewise.
        dof: The degrees of freedom, more than n - 1.

    Example:
        >>> jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2).posterior.mean.shape
        (7, 3)
    """

    mean: Float[Array, "K n"]
    row_factor: Float[Array, "K K"]
    scale_factor: Float[Array, "n n"]
    dof: Float[Array, ""] | float


@kernel_settings()
def normal_inverse_wishart(
    key: Array, distribution: NormalInverseWishart
) -> tuple[Float[Array, "K n"], Float[Array, "n n"]]:
    """One draw of the coefficients B and the covariance Sigma.

    Args:
        key: A JAX random key.
        distribution: Such as the `posterior` of a conjugate fit.

    Returns:
        B, of shape (K, n), and Sigma, (n, n). Both are NaN unless `dof` exceeds n - 1.

    Example:
        >>> prior = NormalInverseWishart(jnp.zeros((3, 2)), jnp.eye(3), jnp.eye(2), 5.0)
        >>> [part.shape for part in normal_inverse_wishart(jax.random.key(0), prior)]
        [(3, 2), (2, 2)]
    """
    mean, row_factor, scale_factor, dof = distribution
    (rows, n), dtype = mean.shape, mean.dtype
    chi_key, normal_key = jax.random.split(key)
    chi_squares = jax.random.chisquare(
        chi_key, jnp.asarray(bartlett_dofs(dof, n), dtype), dtype=dtype
    )
    normals = jax.random.normal(normal_key, (n * (n + rows),), dtype).reshape(n, n + rows)
    root = covariance_root(scale_factor, bartlett_factor(chi_squares, normals[:, :n]))
    return matrix_normal(mean, row_factor, root, normals[:, n:]), root @ root.T
