"""What one structural draw implies, in the layout that results use.

Each function takes `(model, state, shown, ...)`, where the first `shown` shocks are
the named ones.
"""

from collections.abc import Callable, Collection, Hashable, Mapping
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar import kernels
from jsvar._numerics.linalg import inverse
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.kernels import decompositions
from jsvar.results.scaling import ShockSizes


class Output(NamedTuple):
    """One of these functions with its checked options, and the labels of what it returns.

    `SVAR` maps it over its draws, and the delta method differentiates it.
    """

    name: str
    function: Callable[..., Array]
    options: tuple[Hashable, ...]
    labels: dict[str, Collection[Hashable]]
    attrs: Mapping[str, str] = {}


def responses(
    model: Model,
    draw: State,
    shown: int,
    horizon: int,
    cumulated: tuple[bool, ...],
    sizes: ShockSizes = (),
) -> Array:
    impact = draw.impact[:, :shown]
    for shock, size in enumerate(sizes):
        if size is not None:
            impact = impact.at[:, shock].multiply(size[1] / impact[size[0], shock])
    return _summed(kernels.impulse_responses(model.lag_matrices(draw), impact, horizon), cumulated)


def multipliers(
    model: Model, draw: State, shown: int, horizon: int, cumulated: tuple[bool, ...], terms: int
) -> Array:
    """Responses to the last `terms` regressors, whose coefficients are their impacts."""
    impact = draw.coefficients[-terms:].T
    return _summed(kernels.impulse_responses(model.lag_matrices(draw), impact, horizon), cumulated)


def _summed(paths: Array, cumulated: tuple[bool, ...]) -> Array:
    if not any(cumulated):
        return paths
    return jnp.where(np.array(cumulated)[None, :, None], jnp.cumsum(paths, axis=0), paths)


def long_run(model: Model, draw: State, shown: int) -> Array:
    return model.long_run_multiplier(draw) @ draw.impact[:, :shown]


def variance_shares(
    model: Model, draw: State, shown: int, horizon: int, cumulated: tuple[bool, ...]
) -> Array:
    paths = responses(model, draw, len(draw.impact), horizon, cumulated)
    shares = decompositions.variance_shares(paths)
    if shown == len(draw.impact):
        return shares
    return jnp.concatenate([shares[..., :shown], shares[..., shown:].sum(-1, keepdims=True)], -1)


def shocks(model: Model, draw: State, shown: int) -> Array:
    standardized = model.standardized_residuals(draw, np.arange(len(model.targets)))
    return kernels.structural_shocks(draw.impact, standardized)[:, :shown]


def reaction(model: Model, draw: State, shown: int, shock: int, policy: int) -> Array:
    equation = inverse(draw.impact)[shock]
    return -jnp.concatenate([equation[:policy], equation[policy + 1 :]]) / equation[policy]
