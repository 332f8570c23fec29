"""What one structural draw implies, in the layout that results use.

Each function takes `(model, state, shown, ...)`, where the first `shown` shocks are
the named ones.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar import kernels
from jsvar._numerics.linalg import inverse
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.kernels.dynamics import propagate


def normalized(draws: State, shown: int, variable: int, size: float) -> State:
    """The named shocks alone, scaled to move `variable` by `size` on impact. Takes many draws."""
    impact = draws.impact[..., :shown]
    return draws._replace(impact=impact * (size / impact[..., variable : variable + 1, :]))


def responses(model: Model, draw: State, shown: int, horizon: int, cumulative: bool) -> Array:
    coefs = model.lag_matrices(draw)
    paths = kernels.impulse_responses(coefs, draw.impact[:, :shown], horizon)
    return jnp.cumsum(paths, axis=0) if cumulative else paths


def long_run(model: Model, draw: State, shown: int) -> Array:
    return model.long_run_multiplier(draw) @ draw.impact[:, :shown]


def variance_shares(model: Model, draw: State, shown: int, horizon: int) -> Array:
    coefs = model.lag_matrices(draw)
    shares = kernels.variance_decomposition(coefs, draw.impact, horizon)
    if shown == len(draw.impact):
        return shares
    return jnp.concatenate([shares[..., :shown], shares[..., shown:].sum(-1, keepdims=True)], -1)


def shocks(model: Model, draw: State, shown: int) -> Array:
    standardized = model.standardized_residuals(draw, np.arange(len(model.targets)))
    return kernels.structural_shocks(draw.impact, standardized)[:, :shown]


def history(model: Model, draw: State, shown: int) -> Array:
    (nobs, n), lagged = model.targets.shape, model.lags * len(draw.impact)
    rows = np.arange(nobs)
    inputs = model.impacts(draw, rows)[..., :shown] * shocks(model, draw, shown)[:, None, :]
    if shown < n:
        others = model.residuals(draw, rows) - inputs.sum(axis=-1)
        inputs = jnp.concatenate([inputs, others[..., None]], axis=-1)
    initial = model.regressors[0, :lagged].reshape(model.lags, n)[::-1]
    baseline = model.simulate(draw, initial, model.regressors[:, lagged:], jnp.zeros((nobs, n)))
    parts = propagate(model.lag_matrices(draw), inputs, nobs)
    return jnp.concatenate([parts, baseline[..., None]], axis=-1)


def reaction(model: Model, draw: State, shown: int, shock: int, policy: int) -> Array:
    equation = inverse(draw.impact)[shock]
    return -jnp.concatenate([equation[:policy], equation[policy + 1 :]]) / equation[policy]
