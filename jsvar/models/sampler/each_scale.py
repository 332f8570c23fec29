"""Coefficients and contemporaneous relations where each shock has a volatility of its own.

The model is `B0 u_t = sqrt(v_t) z_t`, so the state's root is `inv(B0)`.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray
from jsvar._numerics.least_squares import triangle
from jsvar.models.chains import State
from jsvar.models.sampler.state import (
    normal_draw,
    orthogonal_residuals,
    regression,
    residuals,
    variances,
    whitener,
)

_TRIANGLE_VARIANCE = 10.0  # of the prior on each free entry of a triangular B0
_SIGN_CHANGES = 0.1  # the share of proposals that try a row's other sign


class WeightedCoefficients(NamedTuple):
    """The block that moves the coefficients to `B + d v'`, for n directions v in turn.

    Each move uses every orthogonal residual that v enters (Carriero, Chan, Clark and Marcellino
    2022). By chance a step takes the equations as directions, which suits a tight prior, or the
    shocks' impacts, which suits a loose one.
    """

    mean: Float[AnyArray, "K n"]
    precision: Float[AnyArray, "K n"]
    basis: Float[AnyArray, "K K"]
    """In it the regressors are nearly orthonormal, so that their cross-products lose no digits."""

    @classmethod
    def of(cls, mean: np.ndarray, precision: np.ndarray, regressors: np.ndarray) -> Self:
        rows = np.vstack([regressors, np.diag(np.sqrt(precision.mean(axis=1)))])
        return cls(mean, precision, np.linalg.inv(triangle(rows)))

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, np.ndarray]:
        return random.standard_normal((steps, *self.mean.T.shape)), random.random(steps) < 0.5

    def __call__(self, noise: tuple[Array, Array], state: State) -> State:
        regressors, weights = regression(state)[0] @ self.basis, 1 / variances(state)
        directions = jnp.where(noise[1], jnp.eye(len(state["root"])), state["root"].T)

        def move(now: tuple[Array, Array], along: tuple) -> tuple[tuple[Array, Array], None]:
            (coefficients, orthogonal), (direction, loadings, normals) = now, along
            prior = jnp.sqrt(self.precision @ direction**2)[:, None] * self.basis
            rows = jnp.vstack([jnp.sqrt(weights @ loadings**2)[:, None] * regressors, prior])
            pull = (self.precision * (self.mean - coefficients)) @ direction
            slope = ((weights * orthogonal) @ loadings) @ regressors + pull @ self.basis
            shift = normal_draw(rows.T @ rows, slope, normals)
            coefficients += jnp.outer(self.basis @ shift, direction)
            return (coefficients, orthogonal - jnp.outer(regressors @ shift, loadings)), None

        moves = directions, directions @ whitener(state).T, noise[0]
        start = state["coefficients"], orthogonal_residuals(state)
        return {"coefficients": lax.scan(move, start, moves)[0][0]}


class TriangularRelations(NamedTuple):
    """The block that draws a unit triangular B0: each residual on those before it."""

    identity: Float[AnyArray, "n n"]

    def noise(self, random: np.random.Generator, steps: int) -> np.ndarray:
        return random.standard_normal((steps, *self.identity.shape))

    def __call__(self, normals: Array, state: State) -> State:
        errors, n = residuals(state), len(self.identity)

        def row(given: tuple[Array, Array, Array, Array]) -> Array:
            own, earlier, weights, normals = given
            weighted = (errors * earlier[None]).T * weights[None]
            precision = weighted @ (errors * earlier[None]) + self.identity / _TRIANGLE_VARIANCE
            return own - earlier * normal_draw(precision, weighted @ (errors @ own), normals)

        rows = lax.map(row, (self.identity, jnp.tri(n, k=-1), 1 / variances(state).T, normals))
        return {"root": solve_triangular(rows, self.identity, lower=True)}


class FullRelations(NamedTuple):
    """The block that draws a full B0 row by row, under a standard normal prior about I.

    The determinant is linear in a row. So the row is normal in every direction but one, where
    under a prior mean of zero it would be a signed chi (Waggoner and Zha 2003). That chi is
    proposed, and a Metropolis step accounts for the mean.
    """

    identity: Float[AnyArray, "n n"]
    nobs: float

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, ...]:
        shape = (steps, len(self.identity))
        signs = np.where(random.random(shape) < _SIGN_CHANGES, -1, 1)
        chis = signs * np.sqrt(random.chisquare(self.nobs + 1, shape))
        return random.standard_normal((*shape, shape[1])), chis, random.exponential(size=shape)

    def __call__(self, noise: tuple[Array, Array, Array], state: State) -> State:
        errors = residuals(state)

        def row(matrix: Array, given: tuple) -> tuple[Array, None]:
            own, weights, normals, chi, allowance = given
            lower = jnp.linalg.cholesky((errors.T * weights[None]) @ errors + self.identity)
            both = jnp.column_stack([own, jnp.linalg.solve(matrix, own)])
            mean, axis = solve_triangular(lower, both, lower=True).T
            axis /= jnp.linalg.norm(axis)  # on which side the present row lies
            present = (own @ matrix) @ lower @ axis
            along = jnp.where(mean @ axis * (chi - present) > -allowance, chi, present)
            point = mean + normals + (along - (mean + normals) @ axis) * axis
            drawn = solve_triangular(lower, point, lower=True, trans="T")
            return jnp.where(own[:, None] == 1, drawn[None], matrix), None

        given = (self.identity, 1 / variances(state).T, *noise)
        return {"root": jnp.linalg.inv(lax.scan(row, whitener(state), given)[0])}
