"""What one structural draw implies, in the layout that results use.

Each function takes `(observations, parameters, shown, ...)`, where the first `shown` shocks are
the named ones.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jsvar import kernels
from jsvar._numerics.linalg import inverse
from jsvar.restrictions.draw import Observations


class Parameters(NamedTuple):
    """Stacked coefficients and a whole impact matrix, for one draw or with a leading draw axis."""

    coefficients: Float[Array, "*draws K n"]
    impact: Float[Array, "*draws n n"]


def normalized(draws: Parameters, shown: int, variable: int, size: float) -> Parameters:
    """The named shocks alone, scaled to move `variable` by `size` on impact. Takes many draws."""
    impact = draws.impact[..., :shown]
    return draws._replace(impact=impact * (size / impact[..., variable : variable + 1, :]))


def responses(
    data: Observations, draw: Parameters, shown: int, horizon: int, cumulative: bool
) -> Array:
    coefs = data.lag_matrices(draw.coefficients)
    paths = kernels.impulse_responses(coefs, draw.impact[:, :shown], horizon)
    return jnp.cumsum(paths, axis=0) if cumulative else paths


def long_run(data: Observations, draw: Parameters, shown: int) -> Array:
    return kernels.long_run_responses(data.lag_matrices(draw.coefficients), draw.impact[:, :shown])


def variance_shares(data: Observations, draw: Parameters, shown: int, horizon: int) -> Array:
    coefs = data.lag_matrices(draw.coefficients)
    shares = kernels.variance_decomposition(coefs, draw.impact, horizon)
    if shown == len(draw.impact):
        return shares
    return jnp.concatenate([shares[..., :shown], shares[..., shown:].sum(-1, keepdims=True)], -1)


def shocks(data: Observations, draw: Parameters, shown: int) -> Array:
    return kernels.structural_shocks(draw.impact, data.residuals(draw.coefficients))[:, :shown]


def history(data: Observations, draw: Parameters, shown: int) -> Array:
    n, coefs = len(draw.impact), data.lag_matrices(draw.coefficients)
    series = shocks(data, draw, n)
    if data.scales is not None:  # residuals come divided by their volatility
        series = series * data.scales[:, None]
    parts = [kernels.historical_decomposition(coefs, draw.impact[:, :shown], series[:, :shown])]
    if shown < n:
        others = series[:, shown:] @ draw.impact[:, shown:].T
        parts.append(kernels.simulate(coefs, jnp.zeros((data.lags, n)), others)[..., None])
    initial = data.regressors[0, : data.lags * n].reshape(data.lags, n)[::-1]
    exogenous = data.regressors[:, data.lags * n :] @ draw.coefficients[data.lags * n :]
    parts.append(kernels.simulate(coefs, initial, exogenous)[..., None])
    return jnp.concatenate(parts, axis=-1)


def reaction(data: Observations, draw: Parameters, shown: int, shock: int, policy: int) -> Array:
    equation = inverse(draw.impact)[shock]
    return -jnp.concatenate([equation[:policy], equation[policy + 1 :]]) / equation[policy]
