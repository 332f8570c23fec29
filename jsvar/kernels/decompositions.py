"""Which shock accounts for what."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jsvar._numerics.linalg import inverse
from jsvar._numerics.settings import kernel_settings
from jsvar.kernels.dynamics import impulse_responses, propagate


def variance_shares(
    responses: Float[Array, "steps n n"], apart: int | None = None
) -> Float[Array, "steps n parts"]:
    """Forecast-error variance shares from the responses to all n shocks.

    All but the first `apart` shocks are summed in one last column.
    """
    squares = responses**2
    if apart is not None and apart < responses.shape[-1]:
        others = squares[..., apart:].sum(axis=-1, keepdims=True)
        squares = jnp.concatenate([squares[..., :apart], others], axis=-1)
    variance = jnp.cumsum(squares, axis=0)
    return variance / variance.sum(axis=-1, keepdims=True)


@kernel_settings()
def variance_decomposition(
    coefs: Float[Array, "lags n n"], impact: Float[Array, "n n"], horizon: int
) -> Float[Array, "steps n n"]:
    """Each shock's share of each variable's forecast-error variance, at horizons 0 to `horizon`.

    Horizon 0 is the one-step forecast error. Shares sum to one over the last axis.

    Args:
        coefs: (lags, n, n), the lag matrices.
        impact: (n, n), with every shock.
        horizon: The last horizon. It is static under `jit`.

    Returns:
        (horizon + 1, n, n), by horizon, variable and shock.

    Raises:
        ValueError: `impact` is not square.

    Example:
        >>> jsvar.kernels.variance_decomposition(jnp.zeros((1, 2, 2)), jnp.tri(2), 0).tolist()
        [[[1.0, 0.0], [0.5, 0.5]]]
    """
    if impact.shape[0] != impact.shape[-1]:
        raise ValueError(f"Variance shares need all shocks, a square impact; got {impact.shape}.")
    return variance_shares(impulse_responses(coefs, impact, horizon))


@kernel_settings()
def structural_shocks(
    impact: Float[Array, "n n"], residuals: Float[Array, "T n"]
) -> Float[Array, "T n"]:
    """The shocks behind the residuals: `e_t = inv(P) u_t`.

    Args:
        impact: (n, n), with every shock.
        residuals: (T, n).

    Returns:
        (T, n), with a column for each shock.

    Example:
        >>> jsvar.kernels.structural_shocks(2 * jnp.eye(2), jnp.array([[1.0, -4.0]])).tolist()
        [[0.5, -2.0]]
    """
    return jnp.matmul(residuals, inverse(impact).T)


@kernel_settings()
def historical_decomposition(
    coefs: Float[Array, "lags n n"], impact: Float[Array, "n k"], shocks: Float[Array, "T k"]
) -> Float[Array, "T n k"]:
    """What each shock has added to each variable by each date: `sum_h R_h[i, j] e[t - h, j]`.

    Args:
        coefs: (lags, n, n), the lag matrices.
        impact: (n, k), with a column for each shock.
        shocks: (T, k), oldest first.

    Returns:
        (T, n, k), by date, variable and shock.

    Example:
        >>> coefs, impact, shocks = jnp.array([[[0.5]]]), jnp.eye(1), jnp.ones((3, 1))
        >>> jsvar.kernels.historical_decomposition(coefs, impact, shocks).ravel().tolist()
        [1.0, 1.5, 1.75]
    """
    return propagate(coefs, impact[None, :, :] * shocks[:, None, :], len(shocks))
