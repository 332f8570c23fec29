"""Residuals whose size is random: as the user states them, and what their draws then mean."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._checks import choice, finite_number, flag
from jsvar._numerics.arrays import Held
from jsvar._numerics.linalg import inverse
from jsvar.core.model import Model, Rows, Scales
from jsvar.core.state import Latent, State
from jsvar.errors import ArgumentError
from jsvar.kernels.regression import stack_lags
from jsvar.models.priors import _Settings

OUTLIER_SCALES = np.arange(2.0, 21.0)
_LARGEST_DOF = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class StudentT(_Settings):
    """Fat tails: each date's residuals are multivariate t.

    They are `u_t = s_t P e_t`, with normal e_t and an independent scale s_t whose mean square is 1.
    So `P P'` is their covariance, and a date with a large scale counts for less in the estimates.

    Args:
        dof: The degrees of freedom, above 2. None draws them, under a uniform prior from 2 to 100.

    Raises:
        ArgumentError: `dof` is not above 2.

    Example:
        >>> StudentT(dof=5)
        StudentT(dof=5)
    """

    dof: float | None = None

    def __post_init__(self) -> None:
        if self.dof is not None and not 2 < finite_number(self.dof, "dof") <= _LARGEST_DOF:
            raise ArgumentError(
                f"dof must be above 2, for the residuals to have a covariance, and at most "
                f"{_LARGEST_DOF:,.0f}; got {self.dof!r}. Leave it out to estimate it."
            )


@dataclass(frozen=True, eq=False, repr=False)
class StochasticVolatility(_Settings):
    """Residuals whose log variances wander over time.

    Responses, and restrictions on them, are for shocks of the sample's average log variance.

    Args:
        kind: "common" for one volatility that scales all shocks. "full" for n of them, whatever the
            variables' order (Chan, Koop and Yu 2024). "triangular" for a random walk for each
            Cholesky shock (Cogley and Sargent 2005), which does depend on the order.
        outliers: Let a rare date be 2 to 20 times as large, so that 2020 does not pass for a
            lasting rise (Carriero, Clark, Marcellino and Mertens 2024).

    Raises:
        ArgumentError: The kind is unknown.

    Example:
        >>> StochasticVolatility("common", outliers=True)
        StochasticVolatility(outliers=True)
    """

    kind: str = "common"
    _: KW_ONLY
    outliers: bool = False

    def __post_init__(self) -> None:
        choice(self.kind, ("common", "full", "triangular"), "kind")
        flag(self.outliers, "outliers")


class StochasticErrors(Model):
    """Scales that `fit` drew. A draw holds only the latent values of the options that it was given.

    `volatility` has a geometric mean of 1 over the sample. Where it has a column for each shock,
    `volatility_impact` holds those shocks' impacts. Its log variance moves on as an AR(1) about
    `volatility_mean`. `date_scale` is the further scale of each date, from fat tails and outliers.
    """

    kind = "stochastic_errors"
    latent_dims: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "volatility": ("date", "source"),
        "volatility_impact": ("response", "source"),
        "volatility_mean": ("source",),
        "volatility_persistence": ("source",),
        "volatility_innovation": ("source",),
        "date_scale": ("date",),
        "dof": (),
        "outlier_probability": (),
        "steady_state": ("response",),
    }

    def scales(self, state: State, rows: Rows) -> Scales | None:
        """After the sample, the median volatility with no fat tail."""
        latent, last = state.latent, len(self.targets) - 1
        if "volatility" not in latent and "date_scale" not in latent:
            return None
        known, ahead = np.minimum(rows, last), np.maximum(rows - last, 0)
        sizes = jnp.ones((len(rows), 1))
        if "volatility" in latent:
            sizes = jnp.asarray(latent["volatility"])[known].reshape(len(rows), -1)
        if "volatility" in latent and ahead.any():
            left = _row(latent, "volatility_persistence") ** ahead[:, None]
            sizes = sizes**left * jnp.exp((1 - left) * _row(latent, "volatility_mean") / 2)
        if "date_scale" in latent:
            sizes *= jnp.where(ahead > 0, 1, jnp.asarray(latent["date_scale"])[known])[:, None]
        return _as_scales(latent, sizes)

    def future_scales(self, state: State, key: Array, steps: int) -> Scales | None:
        median, latent = super().future_scales(state, key, steps), state.latent
        if median is None:
            return None
        keys, sizes = jax.random.split(key, 4), jnp.ones((steps, 1))
        if "volatility" in latent:
            spread = _row(latent, "volatility_innovation")
            shocks = spread * jax.random.normal(keys[0], (steps, spread.size))

            def step(before: Array, shock: Array) -> tuple[Array, Array]:
                return (now := _row(latent, "volatility_persistence")[0] * before + shock), now

            sizes = jnp.exp(lax.scan(step, jnp.zeros(spread.size), shocks)[1] / 2)
        if "dof" in latent:
            sizes *= t_scales(keys[1], latent["dof"], (steps, 1))
        if "outlier_probability" in latent:
            strikes = jax.random.uniform(keys[2], (steps, 1)) < latent["outlier_probability"]
            sizes *= jnp.where(strikes, jax.random.choice(keys[3], OUTLIER_SCALES, (steps, 1)), 1)
        surprise = _as_scales(latent, sizes)
        return median * surprise if median.ndim == 1 else median @ surprise


def t_scales(key: Array, dof: Array, shape: tuple[int, ...]) -> Array:
    """What turns standard normals into Student-t draws with a variance of 1."""
    return jnp.sqrt((dof - 2) / jax.random.chisquare(key, dof, shape))


def _row(latent: Latent, name: str) -> Float[Array, "1 m"]:
    return jnp.reshape(latent[name], (1, -1))


def _as_scales(latent: Latent, sizes: Float[Array, "rows m"]) -> Scales:
    if "volatility_impact" not in latent:
        return sizes[:, 0]
    impact = latent["volatility_impact"]
    return jnp.einsum("ij,tj,jk->tik", impact, sizes, inverse(impact))


@dataclass(frozen=True, eq=False)
class FilledData(StochasticErrors):
    """The same, where each draw also has its own values, `filled`, for the unknown `cells`."""

    kind = "filled_data"
    latent_dims: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **StochasticErrors.latent_dims,
        "filled": ("cell",),
    }

    cells: Held = None
    """Their places in the data, counted row by row."""

    def observations(self, state: State) -> Float[Array, "rows n"]:
        data = super().observations(state)
        return data.ravel().at[self.cells].set(state.latent["filled"]).reshape(data.shape)

    def residuals(self, state: State, rows: Rows) -> Float[Array, "rows n"]:
        data = self.observations(state)
        lagged = stack_lags(data, self.lags)
        regressors = jnp.hstack([lagged, self.regressors[:, lagged.shape[1] :]])
        own = Model(regressors=regressors, targets=data[self.lags :], lags=self.lags)
        return own.residuals(state, rows)
