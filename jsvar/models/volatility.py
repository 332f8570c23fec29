"""Models whose residuals change in size over time, or have fat tails."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._numerics.arrays import AnyArray, Held, Scalar, namespace
from jsvar._numerics.linalg import cholesky, inverse
from jsvar.core.model import Model, Rows, Scales, scaled
from jsvar.core.state import State
from jsvar.models.stochastic import t_scales


@dataclass(frozen=True, eq=False)
class VolatilityPath(Model):
    """The residuals' scale is 1 before the row `start`, then `levels`, then decays back to 1.

    Where the levels and the decay were drawn, each state has its own, and the fields hold their
    posterior medians. The defaults give a scale of 1 throughout.
    """

    kind = "volatility_path"
    latent_dims: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "volatility_decay": (),
        "volatility_levels": ("period",),
    }

    start: float = 0.0
    decay: Scalar = 0.0
    levels: Scalar = 1.0

    def at(self, rows: Rows) -> Held:
        """The scale at these rows, in NumPy unless a field is a JAX array."""
        return _path(rows - self.start, self.decay, self.levels)

    def scales(self, state: State, rows: Rows) -> Scales:
        decay = state.latent.get("volatility_decay", self.decay)
        levels = state.latent.get("volatility_levels", self.levels)
        return jnp.asarray(_path(rows - self.start, decay, levels))


def _path(since: AnyArray, decay: Scalar, levels: Scalar) -> AnyArray:
    xp = namespace(since, decay, levels)
    levels = xp.atleast_1d(levels)
    last = len(levels) - 1
    later = 1 + (levels[last] - 1) * decay ** xp.maximum(since - last, 1)
    own = levels[xp.clip(since, 0, last).astype(int)]
    return xp.where(since < 0, 1.0, xp.where(since <= last, own, later))


class DrawnErrors(VolatilityPath):
    """The errors of `jsvar.numpyro.likelihood`, with each draw's own volatility and tails.

    The latent `volatility` is (T,) for all variables alike, or (T, n) for the Cholesky shocks, and
    multiplies any fitted path. How it would move on is not known, so forecasts hold its last
    value. With the latent `dof`, the shocks are multivariate t with a variance of 1.
    """

    kind = "drawn_errors"
    latent_dims: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "volatility": ("date", "response"),
        "dof": (),
    }

    def scales(self, state: State, rows: Rows) -> Scales:
        path = super().scales(state, rows)
        if "volatility" not in state.latent:
            return path
        drawn = state.latent["volatility"][np.minimum(rows, len(self.targets) - 1)]
        if drawn.ndim == 1:
            return path * drawn
        root = cholesky(state.impact @ state.impact.T)
        return scaled(path, jnp.einsum("ij,tj,jk->tik", root, drawn, inverse(root)))

    def mixing_scales(self, state: State, key: Array, shape: tuple[int, ...]) -> Array | None:
        if (dof := state.latent.get("dof")) is None:
            return None
        return t_scales(key, dof, shape)
