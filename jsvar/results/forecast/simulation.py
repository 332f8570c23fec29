"""Running one draw forward from the end of the sample.

Given its draw, a path is an affine function of the standardised future shocks. `_path_function`
builds that function and is all that a forecast knows of the model: how the shocks move a
condition is found by differentiating it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt64

from jsvar._numerics.noise import jax_key, normal_table, seed_key
from jsvar._runtime import batch_size, map_rows
from jsvar.core.model import Model, scaled
from jsvar.core.state import State
from jsvar.data.dates import Calendar
from jsvar.data.future import Path, Paths
from jsvar.models.model import ReducedForm
from jsvar.models.prediction import future_terms

_STREAM = 200  # apart from the samplers', which may have been given the same seed
_LARGEST_BATCH = 256  # of loadings, which are asked for a few hundred draws at a time


class Draws(NamedTuple):
    """The parameters of each path, and the number that addresses its noise."""

    number: UInt64[np.ndarray, "*draws"]
    parameters: State

    @classmethod
    def spread_over(cls, parameters: State, count: int) -> "Draws":
        """Evenly spaced, so that fewer paths than draws still come from every chain."""
        available = len(parameters.impact)
        chosen = slice(None) if count == available else np.arange(count) * available // count
        return cls(np.arange(count, dtype=np.uint64), parameters.take(chosen))

    def take(self, rows: slice | np.ndarray) -> "Draws":
        return jax.tree.map(lambda array: array[rows], self)


class Origin(NamedTuple):
    """Where every path starts, and what is known of its future."""

    key: UInt64[Array, " 2"]
    terms: Float[Array, "steps terms"]
    model: Model
    is_random: Bool[Array, "steps n"]
    """The shocks that are drawn, and so may have a random scale. One that is set keeps its size."""

    @classmethod
    def of(
        cls,
        var: ReducedForm,
        future: Calendar,
        exog: Paths | Path | None,
        seed: int,
        is_random: np.ndarray,
    ) -> "Origin":
        arrays = (
            seed_key(seed),
            future_terms(var._design, future, exog),
            var._model,
            is_random,
        )
        return cls(*jax.device_put(arrays))

    def noise(self, draws: Draws) -> Float[np.ndarray, "draws steps n"]:
        """Standard normal shocks, which depend on the seed and the path's number alone."""
        return map_rows(_noise, self, draws.number, size=self._batch_size(draws))

    def paths(
        self, draws: Draws, shocks: Float[np.ndarray, "draws steps n"]
    ) -> Float[np.ndarray, "draws steps n"]:
        return map_rows(_path, self, (draws, shocks), size=self._batch_size(draws))

    def recent(self, draws: Draws, rows: int) -> Float[np.ndarray, "draws rows n"]:
        """The last rows of the data, as each draw has them."""
        return map_rows(_recent, self.model, draws.parameters, rows, size=self._batch_size(draws))

    def loadings(
        self, draws: Draws, weights: Float[np.ndarray, "m steps n"]
    ) -> Float[np.ndarray, "draws m steps n"]:
        """How each shock moves each of m weighted sums of the path."""
        size = min(batch_size(weights.size), _LARGEST_BATCH)
        return map_rows(_loadings, (self, weights), draws, size=size)

    def _batch_size(self, draws: Draws) -> int:
        floats = self.is_random.size
        return batch_size(floats + 2 * draws.parameters.coefficients[0].size)


def _path_function(origin: Origin, draw: Draws) -> Callable[[Array], Array]:
    """From (steps, n) standard normal shocks to the (steps, n) path that they bring about."""
    model, state, steps = origin.model, draw.parameters, len(origin.terms)
    impacts = model.impacts(state, len(model.targets) + np.arange(steps))
    key, initial = (
        jax_key(origin.key, draw.number, _STREAM),
        model.observations(state)[-model.lags :],
    )
    drawn = scaled(
        model.future_scales(state, key, steps), jnp.broadcast_to(state.impact, impacts.shape)
    )
    impacts = jnp.where(origin.is_random[:, None, :], drawn, impacts)
    if (mixing := model.mixing_scales(state, key, (steps, 1))) is not None:
        impacts *= jnp.where(origin.is_random, mixing, 1)[:, None, :]

    def path(shocks: Array) -> Array:
        residuals = (impacts * shocks[:, None, :]).sum(axis=2)
        return model.simulate(state, initial, origin.terms, residuals)

    return path


def _recent(model: Model, state: State, rows: int) -> Array:
    return model.observations(state)[-rows:]


def _noise(origin: Origin, number: Array) -> Array:
    steps, n = origin.is_random.shape
    return normal_table(origin.key, number, _STREAM, (n, steps)).T


def _path(origin: Origin, row: tuple[Draws, Array]) -> Array:
    draw, shocks = row
    return _path_function(origin, draw)(shocks)


def _loadings(shared: tuple[Origin, Array], draw: Draws) -> Array:
    origin, weights = shared
    _, pull_back = jax.vjp(_path_function(origin, draw), jnp.zeros(weights.shape[1:]))
    return jax.vmap(pull_back)(weights)[0]
