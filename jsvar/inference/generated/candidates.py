"""From generated coefficients to structural models, and whether those meet the restrictions.

Given the coefficients above the diagonal of A0, the shocks are uncorrelated for just one choice of
those below it. They are found row by row, each from a linear system in the rows before.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray
from jsvar._numerics.linalg import solve
from jsvar._runtime import batch_size, map_rows
from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.models.model import ReducedForm
from jsvar.restrictions.identification import Identification, Restrictions
from jsvar.schemes.estimator import require_estimate


def bind_inequalities(var: ReducedForm, restrictions: Restrictions) -> Identification:
    """Bind the restrictions, and refuse those that a candidate cannot simply pass or fail."""
    identified = Identification.of(var, restrictions)
    if len(var.variables) < 2:
        raise ArgumentError("One variable leaves no coefficient to generate. Use two or more.")
    if identified.rule or identified.instruments:
        raise IdentificationError(
            "Generated coefficients take neither a scheme nor instruments. Use jsvar.estimate or "
            "jsvar.sample."
        )
    if others := identified.owners_of_kind("zero") + identified.owners_of_kind("log_weight"):
        raise IdentificationError(
            f"Generated coefficients can only be accepted or rejected, so they take inequalities "
            f"and not {others[0]}. Drop it, or use jsvar.sample."
        )
    require_estimate(identified)
    return identified


class Candidates(NamedTuple):
    """Each field has a leading axis over the candidates."""

    a0: Float[AnyArray, "candidates n n"]
    impact: Float[AnyArray, "candidates n n"]
    margins: Float[AnyArray, "candidates m"]

    @property
    def accepted(self) -> np.ndarray:
        finite = np.isfinite(self.impact).all(axis=(1, 2))
        return np.asarray((self.margins > 0).all(axis=1) & finite)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Baseline:
    """The least-squares fit that every candidate shares, and the conditions to meet."""

    conditions: tuple[Condition, ...]
    model: Model
    coefficients: Float[AnyArray, "K n"]
    covariance: Float[AnyArray, "n n"]

    @classmethod
    def of(cls, identified: Identification) -> "Baseline":
        var = identified.var
        fitted = var._least_squares.coefficients, var.covariance.to_numpy()
        return cls(identified.conditions, var._model, *fitted)

    @property
    def needs(self) -> Needs:
        return Needs.union(condition.needs for condition in self.conditions)

    @property
    def generated(self) -> int:
        """How many coefficients lie above the diagonal."""
        return len(self.covariance) * (len(self.covariance) - 1) // 2

    @property
    def restricted(self) -> int:
        """How many margins a candidate has."""
        return len(jax.eval_shape(_candidate, self, np.zeros(self.generated)).margins)

    def evaluate(self, upper: np.ndarray) -> Candidates:
        floats = self.covariance.size * (8 + self.needs.horizon + len(self.needs.rows))
        return map_rows(_candidate, jax.device_put(self), upper, size=batch_size(floats))


def _candidate(baseline: Baseline, upper: Float[Array, " generated"]) -> Candidates:
    covariance, n = baseline.covariance, len(baseline.covariance)
    given, index = jnp.eye(n).at[np.triu_indices(n, 1)].set(upper), jnp.arange(n)

    def estimate_row(a0: Array, i: Array) -> tuple[Array, None]:
        # The earlier shocks are the instruments: a_j' Sigma a_i = 0 for every j < i.
        earlier = (index < i)[:, None]
        system = jnp.where(earlier, a0 @ covariance, jnp.eye(n))
        row = solve(system, jnp.where(earlier, 0, a0[i][:, None]))[:, 0]
        return a0.at[i].set(jnp.where(index < i, row, a0[i])), None

    a0, _ = jax.lax.scan(estimate_row, given, index[1:])
    # inv(A0) diag(sigma), with no inverse, because A0 Sigma A0' is diag(sigma)^2.
    loadings = covariance @ a0.T
    impact = loadings * jax.lax.rsqrt(jnp.sum(a0.T * loadings, axis=0, keepdims=True))
    draw = Draw.of(baseline.needs, baseline.model, State(baseline.coefficients, impact))
    return Candidates(a0, impact, jnp.concatenate([c(draw) for c in baseline.conditions]))
