"""The long-run means in `A(L) (y_t - mean) = u_t` (Villani 2009)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray
from jsvar.kernels import split_coefficients
from jsvar.models.chains import State
from jsvar.models.sampler.state import (
    lag_count,
    normal_draw,
    orthogonal_residuals,
    variances,
    whitener,
)


class SteadyState(NamedTuple):
    """The block that draws them, under independent normal priors."""

    centre: Float[AnyArray, " n"]
    deviation: Float[AnyArray, " n"]

    def noise(self, random: np.random.Generator, steps: int) -> np.ndarray:
        return random.standard_normal((steps, len(self.centre)))

    def __call__(self, normals: Array, state: State) -> State:
        coefs, _ = split_coefficients(state["coefficients"], lag_count(state))
        identity, orthogonal = jnp.eye(len(normals)), orthogonal_residuals(state)
        # How the orthogonal residuals fall as each mean rises by its prior's standard deviation.
        effects = whitener(state) @ (identity - coefs.sum(axis=0)) * self.deviation[None]
        weights = jnp.broadcast_to(1 / variances(state), orthogonal.shape)
        precision = identity + effects.T @ (weights.sum(axis=0)[:, None] * effects)
        pull = (self.centre - state["mean"]) / self.deviation
        slope = (weights * orthogonal).sum(axis=0) @ effects + pull
        return {"mean": state["mean"] + self.deviation * normal_draw(precision, slope, normals)}
