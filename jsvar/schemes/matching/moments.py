"""The distribution of impulse responses given a rotation (Kim, Lee and So 2026, appendices A, C).

A response is `a(B, Sigma)' q`, linear in its shock's column q of the rotation. So the Jacobian of
`a` is taken once, at the posterior mean, and each rotation then costs a few quadratic forms.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray, Scalar
from jsvar._numerics.linalg import cholesky, divide_by_upper
from jsvar._runtime import float64, require_memory, run_compiled
from jsvar.errors import DataError
from jsvar.kernels import NormalInverseWishart, impulse_responses, split_coefficients
from jsvar.models.draws import PosteriorDraws
from jsvar.models.model import ReducedForm


class Moments(NamedTuple):
    """Posterior moments of the vectors `a`, one for each cell: a weighted sum of responses."""

    mean: Float[Array, "cells n"]
    covariance: Float[Array, "cells n cells n"]


def linearized(
    coefficients: AnyArray, covariance: AnyArray, cells: np.ndarray
) -> tuple[Array, Array, Array]:
    """Each cell's vector `a`, and its Jacobians in the lag coefficients and in the covariance.

    `cells` has axes (cell, horizon, variable), and weights the Cholesky responses.
    """
    read = np.flatnonzero(cells.any(axis=(0, 1)))
    variables = np.eye(len(covariance))[:, read]
    return run_compiled(_linearized, coefficients, covariance, cells[..., read], variables)


def _linearized(
    coefficients: Array, covariance: Array, cells: Array, variables: Array
) -> tuple[Array, Array, Array]:
    def vectors(coefficients: Array, covariance: Array) -> tuple[Array, Array]:
        coefs, _ = split_coefficients(coefficients, len(coefficients) // len(covariance))
        # The transposed VAR gives rows of the responses, so only the variables read cost anything.
        rows = impulse_responses(coefs.mT, variables, cells.shape[1] - 1)
        values = jnp.einsum("chv,hiv->ci", cells, rows) @ cholesky(covariance)
        return values, values

    slopes, values = jax.jacrev(vectors, (0, 1), has_aux=True)(coefficients, covariance)
    return values, *slopes


@float64
def posterior_moments(var: ReducedForm, cells: np.ndarray) -> Moments:
    """The delta method, with the moments of the reduced form before any restriction."""
    n, posterior = len(var.variables), var.posterior
    rows, size = n * var.lags, len(cells) * n
    require_memory(
        size * (size + 6 * rows * n + 3 * cells.shape[1] * n * n),
        f"Matching {len(cells):,} responses",
        "Match fewer variables or horizons.",
    )
    if isinstance(posterior, NormalInverseWishart):
        mean, covariance = _conjugate(posterior, rows, cells)
    else:
        mean, covariance = _sampled(posterior, rows, cells)
    if not np.isfinite(covariance).all():
        raise DataError(
            f"The VAR is so explosive that its responses overflow by horizon {cells.shape[1] - 1}. "
            "Match a shorter target."
        )
    return Moments(mean, covariance.reshape(len(cells), n, len(cells), n))  # type: ignore[arg-type]


def _conjugate(
    posterior: NormalInverseWishart, rows: int, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    coefficients, row_factor, scale_factor, dof = map(np.asarray, posterior)
    spare = float(dof) - len(scale_factor)
    if spare <= 3:
        raise DataError(
            "The sample is too short for the residual covariance to have a posterior variance, "
            "which Match needs. Use a longer sample or fewer variables."
        )
    sigma = scale_factor @ scale_factor.T / (spare - 1)
    mean, lag_slopes, sigma_slopes = map(np.asarray, linearized(coefficients[:rows], sigma, cells))
    root = np.linalg.cholesky(sigma)
    # B has covariance E[Sigma] kron F F', and is uncorrelated with Sigma.
    lags = (np.matmul(row_factor[:rows].T, lag_slopes) @ root).reshape(mean.size, -1)
    # For symmetric J and K, the inverse Wishart's cov(tr J Sigma, tr K Sigma) is a combination
    # of tr(J S K S) and tr(J S) tr(K S), with S its mean.
    whitened = root.T @ sigma_slopes @ root
    flat = whitened.reshape(mean.size, -1)
    traces = np.trace(whitened, axis1=-2, axis2=-1).ravel()
    wishart = 2 * ((spare - 1) * flat @ flat.T + np.outer(traces, traces)) / (spare * (spare - 3))
    return mean, lags @ lags.T + wishart


def _sampled(
    posterior: PosteriorDraws, rows: int, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    parts = posterior.coefficients[:, :rows], posterior.covariance
    count = len(posterior.covariance)
    coefficients, covariance = (part.mean(axis=0) for part in parts)
    mean, *slopes = map(np.asarray, linearized(coefficients, covariance, cells))
    values = sum(
        slope.reshape(mean.size, -1) @ part.reshape(count, -1).T
        for slope, part in zip(slopes, parts, strict=True)
    )
    return mean, np.cov(values)


def cholesky_rotation(impact: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Q in `P = chol(Sigma) Q`."""
    return divide_by_upper(impact.T, cholesky(impact @ impact.T).T).T


class Marginals(NamedTuple):
    """The part of `Moments` that the variances need: each cell with itself and with the first."""

    mean: Float[Array, "cells n"]
    own: Float[Array, "cells n n"]
    with_first: Float[Array, "cells n n"]

    @classmethod
    def of(cls, moments: Moments) -> "Marginals":
        own = np.einsum("cicj->cij", moments.covariance).copy()
        return cls(moments.mean, own, moments.covariance[:, :, 0].copy())  # type: ignore[arg-type]


def scaled(values: Array, size: Scalar | None) -> Array:
    """Equation C.1: given a `size`, each shock is scaled so that its first cell has that value."""
    return values if size is None else values[1:] * size / values[:1]


def means_and_variances(
    marginals: Marginals, columns: Float[Array, "n k"], size: Scalar | None
) -> tuple[Array, Array]:
    """The mean and variance of each `scaled` response, given these columns of the rotation."""
    values = marginals.mean @ columns
    squares = (columns[:, None] * columns[None]).reshape(-1, columns.shape[1])
    own, with_first = (part.reshape(len(values), -1) @ squares for part in marginals[1:])
    if size is None:
        return values, own
    ratios = scaled(values, 1)
    spread = own[1:] - 2 * ratios * with_first[1:] + ratios**2 * own[:1]  # the quotient rule
    return ratios * size, spread * (size / values[:1]) ** 2


def means_and_covariance(
    moments: Moments, columns: Float[Array, "n k"], size: Scalar | None
) -> tuple[Array, Array]:
    """The same means, and the covariance of them all in the order of `ravel`."""
    values = moments.mean @ columns
    covariance = jnp.einsum("ik,cidj,jl->ckdl", columns, moments.covariance, columns)
    slopes = jax.jacfwd(scaled)(values, size).reshape(-1, values.size)
    return scaled(values, size), slopes @ covariance.reshape(values.size, -1) @ slopes.T
