"""What one structural draw implies, in the layout that results use.

Each function takes `(model, state, shown, ...)`, where the first `shown` shocks are
the named ones. Those with a `horizon` take it next, and may be told the `last` one wanted.
"""

import math
from collections.abc import Callable, Collection, Hashable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar import kernels
from jsvar._numerics.arrays import PyTree
from jsvar._numerics.linalg import inverse
from jsvar._runtime import batch_size, map_rows, padded, quick_to_compile
from jsvar.core.model import Model, on_rows
from jsvar.core.state import State
from jsvar.kernels import decompositions
from jsvar.kernels.dynamics import responses_until
from jsvar.results.scaling import ShockSizes

_FEWEST_STEPS = 128
_MOST_PADDED_FLOATS = 2**25


class Output(NamedTuple):
    """One of these functions with its checked options, and the labels of what it returns.

    `SVAR` maps it over its draws, and the delta method differentiates it.
    """

    name: str
    function: Callable[..., Array]
    options: tuple[Hashable, ...]
    labels: dict[str, Collection[Hashable]]
    attrs: Mapping[str, str] = {}

    def of_draws(self, model: Model, draws: State, shown: int) -> np.ndarray:
        """Its values, by draw.

        For a small job compiling would take most of the time, so the horizon is data to a program
        with room for any usual one. Nor does a program hold the sample, unless it gives dates.
        """
        function, options, steps = self.function, self.options, None
        shared: PyTree = model if "date" in self.labels else on_rows(model, ()) or model
        floats = math.prod(map(len, self.labels.values()))
        if "horizon" in self.labels:
            steps = len(self.labels["horizon"])
            room = padded(steps, _FEWEST_STEPS)
            if draws.impact.size * room <= _MOST_PADDED_FLOATS:
                function, options = _until, (function, room - 1, *options[1:])
                shared, floats = (shared, np.int32(steps - 1)), floats // steps * room
        size = batch_size(floats + 4 * draws.coefficients[0].size)
        cut = ... if steps is None else slice(steps)
        return map_rows(
            function, jax.device_put(shared), draws, shown, *options, size=size, cut=cut
        )


@quick_to_compile
def _until(
    shared: tuple[Model, Array], draw: State, shown: int, function: Callable, *options: Hashable
) -> Array:
    return function(shared[0], draw, shown, *options, last=shared[1])


def responses(
    model: Model,
    draw: State,
    shown: int,
    horizon: int,
    cumulated: tuple[bool, ...],
    sizes: ShockSizes = (),
    last: Array | None = None,
) -> Array:
    impact = draw.impact[:, :shown]
    for shock, size in enumerate(sizes):
        if size is not None:
            impact = impact.at[:, shock].multiply(size[1] / impact[size[0], shock])
    return _summed(responses_until(model.lag_matrices(draw), impact, horizon, last), cumulated)


def multipliers(
    model: Model,
    draw: State,
    shown: int,
    horizon: int,
    cumulated: tuple[bool, ...],
    terms: int,
    last: Array | None = None,
) -> Array:
    """Responses to the last `terms` regressors, whose coefficients are their impacts."""
    impact = draw.coefficients[-terms:].T
    return _summed(responses_until(model.lag_matrices(draw), impact, horizon, last), cumulated)


def _summed(paths: Array, cumulated: tuple[bool, ...]) -> Array:
    if not any(cumulated):
        return paths
    return jnp.where(np.array(cumulated)[None, :, None], jnp.cumsum(paths, axis=0), paths)


def long_run(model: Model, draw: State, shown: int) -> Array:
    return model.long_run_multiplier(draw) @ draw.impact[:, :shown]


def variance_shares(
    model: Model,
    draw: State,
    shown: int,
    horizon: int,
    cumulated: tuple[bool, ...],
    last: Array | None = None,
) -> Array:
    paths = responses(model, draw, len(draw.impact), horizon, cumulated, last=last)
    return decompositions.variance_shares(paths, shown)


def shocks(model: Model, draw: State, shown: int) -> Array:
    standardized = model.standardized_residuals(draw, np.arange(len(model.targets)))
    return kernels.structural_shocks(draw.impact, standardized)[:, :shown]


def filled(model: Model, draw: State, shown: int) -> Array:
    return model.observations(draw)


def reaction(model: Model, draw: State, shown: int, shock: int, policy: int) -> Array:
    equation = inverse(draw.impact)[shock]
    return -jnp.concatenate([equation[:policy], equation[policy + 1 :]]) / equation[policy]
