"""Coefficients and covariance where one scale serves all of a date's shocks.

Divided by that scale the data are an ordinary regression. The prior's rows are never divided.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray
from jsvar._numerics.least_squares import triangle
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, bartlett_noise, covariance_root
from jsvar.models.chains import State
from jsvar.models.sampler.state import regression, variances


def _weighted_rows(state: State) -> Float[Array, "T K+n"]:
    return jnp.hstack(regression(state)) / jnp.sqrt(variances(state))


class ConjugateDraw(NamedTuple):
    """The block that draws the coefficients and the covariance together.

    Cross-products are several times as fast as a QR, and lose no digits once the columns are made
    orthonormal at the chain's start.
    """

    start: Float[AnyArray, "K+n K+n"]
    """The triangular factor of the prior's rows and the data's, at the start."""
    undo: Float[AnyArray, "K+n K+n"]
    prior_products: Float[AnyArray, "K+n K+n"]
    dofs: Float[AnyArray, " n"]

    @classmethod
    def of(cls, prior_rows: np.ndarray, data_rows: np.ndarray, dof: float, n: int) -> Self:
        start = triangle(np.vstack([prior_rows, data_rows]))
        prior = prior_rows @ (undo := np.linalg.inv(start))
        return cls(start, undo, prior.T @ prior, bartlett_dofs(float(dof), n))

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, ...]:
        shape = (steps, len(self.start) - len(self.dofs), len(self.dofs))
        return random.standard_normal(shape), *bartlett_noise(random, self.dofs, steps)

    def __call__(self, noise: tuple[Array, Array, Array], state: State) -> State:
        rows, n = _weighted_rows(state) @ self.undo, len(self.dofs)
        factor = jnp.linalg.cholesky(self.prior_products + rows.T @ rows).T @ self.start
        root = covariance_root(factor[-n:, -n:].T, bartlett_factor(*noise[1:]))
        coefficients = solve_triangular(factor[:-n, :-n], factor[:-n, -n:] + noise[0] @ root.T)
        return {"coefficients": coefficients, "root": root}


class Rows(NamedTuple):
    """The block that rewrites `rows` for those in `models/gibbs.py`. It draws nothing."""

    prior_rows: Float[AnyArray, "any K+n"]

    def noise(self, random: np.random.Generator, steps: int) -> np.ndarray:
        return np.zeros(steps)

    def __call__(self, _: Array, state: State) -> State:
        return {"rows": jnp.linalg.qr(jnp.vstack([self.prior_rows, _weighted_rows(state)]), "r")}
