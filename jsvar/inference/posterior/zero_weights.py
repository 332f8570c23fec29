"""The importance weight that zero restrictions call for.

Conditioning on a zero is conditioning on a set of no volume, so the answer depends on the
parameters in which the prior is stated. Each choice of them is a `Chart`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.linalg import inverse, log_volume
from jsvar.core.draw import Draw, Needs, regressors_needed
from jsvar.core.state import State
from jsvar.inference.posterior.target import Target
from jsvar.kernels import impulse_responses
from jsvar.models.instruments import Loadings

Model = tuple[Array, Array, Loadings | None]
"""Lag matrices, impact matrix and the instruments' loadings."""


def zero_log_weight(target: Target, coefs: Float[Array, "lags n n"], draw: Draw) -> Array:
    """The weight of Arias, Rubio-Ramírez and Waggoner (2018, 2021), up to a constant.

    Their volume element reduces, by the co-area formula, to

        sqrt(det(Db Db')) / prod_j sqrt(det(F_j F_j'))

    where b lists the restricted quantities, Db is its derivative in the parameters that the prior
    is stated in, and F_j holds the rows that restrict column j, projected off the columns drawn
    before it. Each determinant has a row for each zero.
    """
    needs = Needs.union(zero.needs for zero in target.zeros)
    coefs = coefs[: regressors_needed(target.model, needs) // target.n]
    chart = _RESPONSES if target.uniform_irf else _STRUCTURAL

    def restricted(point: Any) -> Array:
        coefs, impact, loadings = chart.model(point)
        state = State(coefs.mT.reshape(-1, target.n), impact)
        implied = Draw.of(needs, target.model, state, loadings=loadings)
        return jnp.concatenate([zero(implied) for zero in target.zeros])

    slopes = jax.jacrev(restricted)(chart.point(coefs, draw.impact, draw.loadings))
    log_weight = log_volume(jnp.hstack([s.reshape(len(s), -1) for s in jax.tree.leaves(slopes)]))
    for place, shock in enumerate(target.order):
        # In the basis of the draw's own columns, projecting off a column is dropping it.
        later = np.setdiff1d(np.arange(target.n), target.order[:place])
        if len(rows := target.zero_rows(shock, draw)):
            log_weight -= log_volume(rows[:, later])
    return log_weight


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


_STRUCTURAL = Chart(_structural_point, _structural_model)
_RESPONSES = Chart(_response_point, _response_model)
