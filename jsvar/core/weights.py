"""The importance weight of an admissible candidate.

It is a product of up to four parts: any restriction that is itself a weight, the correction for a
proposal that was not the posterior's own, the volume element of the zeros, and one over the chance
that the narratives would hold by luck. The last is simulated, so it is kept apart from the others,
which are smooth.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._numerics.arrays import Held
from jsvar._numerics.linalg import log_volume
from jsvar.core.charts import Point
from jsvar.core.draw import Draw, Needs, regressors_needed
from jsvar.core.narrative_weights import episodes, inverse_chance, simulated_rows
from jsvar.core.posterior import Target
from jsvar.core.state import State


class Weights(NamedTuple):
    log: Held
    capped: Held
    """Whether a narrative's chance was too small to simulate, so that the weight is too low."""


def is_weighted(target: Target) -> bool:
    return bool(target.log_weights or (target.joint and (target.zeros or episodes(target))))


def weight_needs(target: Target) -> Needs:
    narratives = [condition for episode in episodes(target) for condition in episode]
    rows = {row for episode in episodes(target) for row in simulated_rows(target, episode)}
    return target.needs([*narratives, *target.log_weights]) | Needs(rows=tuple(rows))


def smooth_log_weight(target: Target, state: State, draw: Draw) -> Array:
    """All of the log weight but the narratives' part."""
    total = target.proposal_log_weight(draw) + target.source.log_weight(state)
    total += sum(condition(draw).sum() for condition in target.log_weights)
    return total + zero_log_weight(target, state, draw) if target.joint and target.zeros else total


def narrative_weight(target: Target, ticket: Held, state: State, draw: Draw) -> Weights:
    log, capped = jnp.zeros(()), jnp.zeros((), bool)
    for number, episode in enumerate(episodes(target)):
        factor, gave_up = inverse_chance(target, ticket, number, episode, state, draw)
        log, capped = log + jnp.log(factor), capped | gave_up
    return Weights(log, capped)


def zero_log_weight(target: Target, state: State, draw: Draw) -> Array:
    """The weight of Arias, Rubio-Ramírez and Waggoner (2018, 2021), up to a constant.

    Their volume element reduces, by the co-area formula, to

        sqrt(det(Db Db')) / prod_j sqrt(det(F_j F_j'))

    where b lists the restricted quantities, Db is its derivative in the parameters that the prior
    is stated in, and F_j holds the rows that restrict column j, projected off the columns drawn
    before it. Each determinant has a row for each zero.
    """
    needs, chart = Needs.union(zero.needs for zero in target.zeros), target.source.chart
    read = state._replace(coefficients=state.coefficients[: regressors_needed(target.model, needs)])

    def restricted(point: Point) -> Array:
        implied = Draw.of(needs, target.model, chart.state(point, read))
        return jnp.concatenate([zero(implied) for zero in target.zeros])

    slopes = jax.jacrev(restricted)(chart.point(read))
    log_weight = log_volume(jnp.hstack([s.reshape(len(s), -1) for s in slopes.values()]))
    for place, shock in enumerate(target.order):
        # In the basis of the draw's own columns, projecting off a column is dropping it.
        later = np.setdiff1d(np.arange(target.n), target.order[:place])
        if len(rows := target.zero_rows(shock, draw)):
            log_weight -= log_volume(rows[:, later])
    return log_weight
