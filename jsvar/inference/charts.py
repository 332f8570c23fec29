"""The two sets of parameters in which a prior can be stated.

Conditioning on a zero is conditioning on a set of no volume, so the answer depends on which.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jsvar.kernels import impulse_responses
from jsvar.kernels._linalg import inverse
from jsvar.restrictions.instruments import Loadings

Model = tuple[Array, Array, Loadings | None]
"""Lag matrices, impact matrix and the instruments' loadings."""


class Chart(NamedTuple):
    point: Callable[[Array, Array, Loadings | None], Any]
    model: Callable[[Any], Model]


def _structural_point(coefs: Array, impact: Array, loadings: Loadings | None) -> Any:
    """The coefficients of the structural equations, the instruments' included."""
    current = inverse(impact)
    point = {"current": current, "lagged": jnp.einsum("ij,ljk->lik", current, coefs)}
    if loadings is not None:
        own = inverse(loadings.noise_root)
        point |= {"own": own, "variables": own @ loadings.slopes}
    return point


def _structural_model(point: Any) -> Model:
    impact, loadings = inverse(point["current"]), None
    if "own" in point:
        noise_root = inverse(point["own"])
        loadings = Loadings(noise_root @ point["variables"], noise_root)
    return jnp.einsum("ij,ljk->lik", impact, point["lagged"]), impact, loadings


def _response_point(coefs: Array, impact: Array, loadings: Loadings | None) -> Any:
    """Responses up to the last lag, and the instruments' on impact."""
    point = {"responses": impulse_responses(coefs, impact, len(coefs))}
    if loadings is not None:
        point |= {"own": loadings.noise_root, "instruments": loadings.slopes @ impact}
    return point


def _response_model(point: Any) -> Model:
    impact, later = point["responses"][0], point["responses"][1:]
    undo = inverse(impact)

    def next_lag(unexplained: Array, _: None) -> tuple[Array, Array]:
        """What earlier lags leave of R_h is A_h R_0."""
        coef = unexplained[0] @ undo
        return jnp.roll(unexplained, -1, axis=0) - jnp.einsum("ij,ljk->lik", coef, later), coef

    coefs = lax.scan(next_lag, later, length=len(later))[1] if len(later) else later
    loadings = Loadings(point["instruments"] @ undo, point["own"]) if "own" in point else None
    return coefs, impact, loadings


STRUCTURAL = Chart(_structural_point, _structural_model)
RESPONSES = Chart(_response_point, _response_model)
