"""Scales that last one date: Student-t errors, and outliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray
from jsvar.models.chains import State
from jsvar.models.sampler.state import squared_norms
from jsvar.models.stochastic import OUTLIER_SCALES

FEWEST_DOF, MOST_DOF = 2.0, 100.0
_DOF_MOVES = 3
_GAMMA_TRIES = 4  # all fail once in a million at a shape of 1.5, and far less often above it


def _gamma_noise(random: np.random.Generator, *shape: int) -> tuple[np.ndarray, np.ndarray]:
    shape = (*shape, _GAMMA_TRIES)
    return random.standard_normal(shape), random.standard_exponential(shape)


def _gamma(shape: Array, normals: Array, allowances: Array) -> Array:
    """Marsaglia and Tsang's (2000) draws, for a shape of 1 or more that only the chain knows."""
    centre = shape - 1 / 3
    cubes = (1 + normals / jnp.sqrt(9 * centre)) ** 3
    accepted = normals**2 / 2 + centre * (1 - cubes + jnp.log(cubes)) > -allowances
    chosen = jnp.ones((*normals.shape[:-1], 1))
    for attempt in range(_GAMMA_TRIES):
        chosen = jnp.where(accepted[..., attempt, None], cubes[..., attempt, None], chosen)
    return (centre * chosen)[..., 0]


class Tails(NamedTuple):
    """The block that draws the degrees of freedom, and then each date's mixing variance.

    The first are drawn with the second integrated out, since given those they could hardly move.
    """

    moves: Float[AnyArray, " moves"]
    """Ones, or none if the degrees of freedom are known."""
    dates: Float[AnyArray, " T"]

    @classmethod
    def of(cls, nobs: int, *, known: bool) -> "Tails":
        return cls(np.ones(0 if known else _DOF_MOVES), np.ones(nobs))

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, ...]:
        shape = (steps, len(self.moves))
        # Strides of many sizes, since the posterior may be narrow or nearly flat.
        strides = np.exp(random.uniform(-2, 0.7, shape)) * random.standard_normal(shape)
        return (
            strides,
            random.exponential(size=shape),
            *_gamma_noise(random, steps, len(self.dates)),
        )

    def __call__(self, noise: tuple[Array, ...], state: State) -> State:
        squares, n = squared_norms(state, "tails"), len(state["root"])

        def log_density(dof: Array) -> Array:
            """Of the log of the excess over 2, under a uniform prior on the degrees of freedom."""
            constant = lax.lgamma((dof + n) / 2) - lax.lgamma(dof / 2) - n / 2 * jnp.log(dof)
            fit = len(squares) * constant - (dof + n) / 2 * jnp.log1p(squares / dof).sum()
            return jnp.where(dof < MOST_DOF, fit + jnp.log(dof - FEWEST_DOF), -jnp.inf)

        def move(now: tuple[Array, Array], given: tuple) -> tuple[tuple[Array, Array], None]:
            dof = FEWEST_DOF + (now[0] - FEWEST_DOF) * jnp.exp(given[0])
            accepted = (density := log_density(dof)) - now[1] > -given[1]
            return (jnp.where(accepted, dof, now[0]), jnp.where(accepted, density, now[1])), None

        dof = lax.scan(move, (state["dof"], log_density(state["dof"])), noise[:2])[0][0]
        return {"dof": dof, "tails": (dof + squares) / 2 / _gamma((dof + n) / 2, *noise[2:])}


class Outliers(NamedTuple):
    """The block that draws each date's outlier scale, and then how often there is one."""

    counts: Float[AnyArray, " 2"]
    """The beta prior's: of outliers, and of ordinary dates."""
    dates: Float[AnyArray, " T"]

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, ...]:
        return random.random((steps, len(self.dates), 1)), *_gamma_noise(random, steps, 2)

    def __call__(self, noise: tuple[Array, ...], state: State) -> State:
        squares, chance = squared_norms(state, "outliers"), state["outlier_probability"]
        sizes = np.append(1.0, OUTLIER_SCALES) ** 2
        prior = jnp.log(jnp.where(sizes == 1, 1 - chance, chance / len(OUTLIER_SCALES)))
        logs = (prior - len(state["root"]) / 2 * np.log(sizes))[None] - jnp.outer(
            squares, 0.5 / sizes
        )
        totals = jax.nn.softmax(logs, axis=1) @ np.tri(len(sizes))[:-1].T
        chosen = (totals < noise[0]).sum(axis=1)
        seen = jnp.stack([(chosen > 0).sum(), (chosen == 0).sum()])
        gammas = _gamma((seen + self.counts)[:, None], *noise[1:])
        return {
            "outliers": jnp.asarray(sizes)[chosen],
            "outlier_probability": gammas[0] / gammas.sum(),
        }
