"""The parameters in which a prior is stated.

A zero restriction conditions on a set of no volume, so the posterior depends on which parameters
the prior is a density in. A chart maps a state to those parameters, and back.
"""

from dataclasses import dataclass
from typing import Protocol

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jsvar._numerics.linalg import inverse
from jsvar.core.state import State
from jsvar.kernels import impulse_responses, split_coefficients

Point = dict[str, Array]


class Chart(Protocol):
    """The states that it takes have coefficients for whole lags only."""

    def point(self, state: State) -> Point: ...

    def state(self, point: Point, near: State) -> State:
        """The state at `point`. Whatever the chart leaves out is that of `near`."""
        ...


@dataclass(frozen=True)
class StructuralChart:
    """The coefficients of the structural equations, A0 and A+."""

    def point(self, state: State) -> Point:
        current = inverse(state.impact)
        return {"current": current, "lagged": current @ state.coefficients.T}

    def state(self, point: Point, near: State) -> State:
        impact = inverse(point["current"])
        return State((impact @ point["lagged"]).T, impact, near.latent)


@dataclass(frozen=True)
class ResponseChart:
    """The responses from impact to the last lag."""

    def point(self, state: State) -> Point:
        lags = len(state.coefficients) // len(state.impact)
        coefs = split_coefficients(state.coefficients, lags)[0]
        return {"responses": impulse_responses(coefs, state.impact, lags)}

    def state(self, point: Point, near: State) -> State:
        impact, later = point["responses"][0], point["responses"][1:]
        undo = inverse(impact)

        def next_lag(unexplained: Array, _: None) -> tuple[Array, Array]:
            """What earlier lags leave of R_h is A_h R_0."""
            coef = unexplained[0] @ undo
            return jnp.roll(unexplained, -1, axis=0) - jnp.einsum("ij,ljk->lik", coef, later), coef

        coefs = lax.scan(next_lag, later, length=len(later))[1] if len(later) else later
        return State(coefs.mT.reshape(-1, len(impact)), impact, near.latent)
