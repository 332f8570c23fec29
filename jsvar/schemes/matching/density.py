"""The density that `Match` puts on a rotation (Kim, Lee and So 2026, equations 10 and C.2)."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import Scalar
from jsvar._numerics.linalg import cholesky, divide_by_upper
from jsvar._runtime import batch_size, float64, map_rows, run_compiled
from jsvar.core.draw import Draw
from jsvar.schemes.matching.moments import (
    Marginals,
    Moments,
    cholesky_rotation,
    means_and_covariance,
    means_and_variances,
    scaled,
)


class Density(NamedTuple):
    """A normal for the responses given a rotation, to be evaluated at `target`."""

    moments: Marginals | Moments
    size: Scalar | None
    """Of the normalising impact, or None."""
    target: Float[np.ndarray, "cells shocks"]

    def terms(self, impact: Array, shocks: tuple[int, ...]) -> Float[Array, " 2"]:
        """The distance and the penalty."""
        columns = cholesky_rotation(impact)[:, np.array(shocks)]
        if isinstance(self.moments, Marginals):
            means, variances = means_and_variances(self.moments, columns, self.size)
            squares = (self.target - means) ** 2 / variances
        else:
            means, covariance = means_and_covariance(self.moments, columns, self.size)
            root = cholesky(covariance)
            squares = divide_by_upper((self.target - means).reshape(1, -1), root.T) ** 2
            variances = jnp.diag(root) ** 2
        return jnp.stack([squares.sum(), jnp.log(variances).sum()])

    def log_weight(self, draw: Draw, shocks: tuple[int, ...]) -> Array:
        return -self.terms(draw.impact, shocks).sum() / 2

    @float64
    def terms_of_draws(self, impacts: np.ndarray, shocks: Sequence[int]) -> np.ndarray:
        size = batch_size(sum(np.size(part) for part in jax.tree.leaves(self)) // 2)
        return map_rows(Density.terms, jax.device_put(self), impacts, tuple(shocks), size=size)

    def typical_size(self) -> float:
        """The median length of the mean responses, over uniform rotations."""
        columns = np.random.default_rng(0).standard_normal((self.moments.mean.shape[1], 1000))
        columns /= np.linalg.norm(columns, axis=0)
        lengths = np.linalg.norm(scaled(self.moments.mean @ columns, self.size), axis=0)
        return float(np.median(lengths) * np.sqrt(self.target.shape[1]))

    @float64
    def smallest_eigenvalue(self) -> float:
        """Of the responses' correlation matrix, at a rotation with nothing special about it."""
        n, shocks = self.moments.mean.shape[1], self.target.shape[1]
        columns = np.linalg.qr(np.random.default_rng(0).standard_normal((n, shocks)))[0]
        covariance = np.asarray(
            run_compiled(means_and_covariance, self.moments, columns, self.size)[1]
        )
        spread = np.sqrt(np.diag(covariance))
        return np.linalg.eigvalsh(covariance / np.outer(spread, spread))[0]
