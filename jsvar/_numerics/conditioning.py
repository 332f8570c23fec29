"""Standard normal shocks, given linear conditions on them. Arrays lead with the draw.

Write the conditions' rows as `factor @ basis'`, with `factor` lower triangular and `basis`
orthonormal. The shocks' coordinates in that basis are independent standard normals. Each condition
then fixes or bounds one more coordinate, and whatever lies outside the basis stays as it was
(Waggoner and Zha 1999; Antolín-Díaz, Petrella and Rubio-Ramírez 2021). QR keeps the digits that
`rows @ rows.T` would lose.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar._numerics.truncated import nearest_point, truncated_normal


class Conditioned(NamedTuple):
    shocks: Float[np.ndarray, "draws k"]
    is_exact: np.ndarray
    """Whether the draw within the ranges, if there are any, has exactly their distribution."""


class Factored(NamedTuple):
    """Conditions `lower <= rows @ shocks <= upper`, of which the first `fixed` are equalities."""

    basis: Float[np.ndarray, "draws k m"]
    factor: Float[np.ndarray, "draws m m"]
    fixed: int

    @classmethod
    def of(cls, rows: Float[np.ndarray, "draws m k"], fixed: int) -> "Factored":
        basis, upper = np.linalg.qr(rows.mT)
        signs = np.where(np.diagonal(upper, axis1=1, axis2=2) < 0, -1.0, 1.0)[:, None]
        return cls(basis * signs, upper.mT * signs, fixed)

    def draw(
        self,
        normals: Float[np.ndarray, "draws k"],
        lower: Float[np.ndarray, "draws m"],
        upper: Float[np.ndarray, "draws m"],
        rng: np.random.Generator,
    ) -> Conditioned:
        """Move standard `normals` so that they have their distribution given the conditions."""
        before = (normals[:, None] @ self.basis)[:, 0]
        known, factor, lower, upper = self._after_equalities(lower, upper)
        within, is_exact = truncated_normal(factor, lower, upper, before[:, self.fixed :], rng)
        move = np.hstack([known, within]) - before
        return Conditioned(normals + (self.basis @ move[..., None])[..., 0], is_exact)

    def smallest(
        self, lower: Float[np.ndarray, "draws m"], upper: Float[np.ndarray, "draws m"]
    ) -> tuple[Float[np.ndarray, "draws k"], np.ndarray]:
        """The shortest shocks that meet the conditions, and how many conditions bind there."""
        known, *ranges = self._after_equalities(lower, upper)
        within, binding = nearest_point(*ranges)
        return (self.basis @ np.hstack([known, within])[..., None])[..., 0], self.fixed + binding

    def _after_equalities(
        self, lower: np.ndarray, upper: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The coordinates that the equalities fix, and the factor and bounds of the others."""
        fixed, known = self.fixed, np.zeros((len(lower), self.fixed))
        for i in range(fixed):
            so_far = np.vecdot(self.factor[:, i, :i], known[:, :i])
            known[:, i] = (lower[:, i] - so_far) / self.factor[:, i, i]
        centre = (self.factor[:, fixed:, :fixed] @ known[..., None])[..., 0]
        ranges = self.factor[:, fixed:, fixed:]
        return known, ranges, lower[:, fixed:] - centre, upper[:, fixed:] - centre
