"""Maximising over the admissible rotations, thousands of problems at a time.

A primal-dual interior-point method on the orthogonal group. A step is one small linear solve, with
no inner loop or line search, so a batch of problems runs in lockstep. The problem is

    maximise f(Q) + price t    subject to    margins(Q) >= t,  ceiling >= t,  zeros(Q) = 0.

With a tiny ceiling and a high price this bounds f. With f = 0 and a high ceiling it finds the
middle of a set too thin to hit by chance. Neither needs an admissible start.
"""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jsvar._numerics.arrays import AnyArray
from jsvar._runtime import map_rows
from jsvar.core.posterior import Target
from jsvar.inference.robust.expansion import Expansion, solve_convexified
from jsvar.inference.robust.sets import IdentifiedSet, planes

BATCH = 64
_STEPS = (12, 4, 4, 4, *[8] * 12)  # in each call: between calls, finished problems leave the batch
_LAST_BARRIER = 1e-10  # the error in a bound is about this much for each binding margin
_LONGEST_TURN = 0.5  # radians
_ZERO_PENALTY = 1e6  # over the stiffest margin's


class Goal(NamedTuple):
    barrier: float
    """At the start. A low one keeps the search near its starting point."""
    ceiling: float
    price: float


BOUND = Goal(barrier=1e-3, ceiling=1e-10, price=1e6)
POLISH = BOUND._replace(barrier=1e-6)
ENTER = Goal(barrier=1e-3, ceiling=1.0, price=1.0)


class _Kinks(NamedTuple):
    """What it takes to notice the kinks that `smooth_pieces` leaves in the curved margins."""

    step: AnyArray
    slope: AnyArray
    """Of the curved margins times their multipliers, before that step."""
    stiffness: AnyArray
    """Curvature that stands in for the kinks lately crossed."""


class _Search(NamedTuple):
    rotation: AnyArray
    floor: AnyArray
    """t."""
    slacks: AnyArray
    """Of the margins, then of the ceiling."""
    multipliers: AnyArray
    zero_multipliers: AnyArray
    barrier: AnyArray
    kinks: _Kinks | None
    best: AnyArray
    best_value: AnyArray
    converged: AnyArray


def maximize(
    target: Target,
    region: IdentifiedSet,
    scales: np.ndarray,
    goal: Goal,
    starts: np.ndarray,
    weights: np.ndarray,
    shocks: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From each start: the best admissible rotation met, whether any was, and convergence.

    `scales` are the typical sizes of the margins. `weights` and `shocks` are as in `Objectives`.
    """
    count, size, curved = len(starts), len(planes(target)), len(scales) - len(region.faces)
    kinks = _Kinks(np.zeros((count, size)), np.zeros((count, size)), np.zeros((count, size, size)))
    search = _Search(
        rotation=starts.copy(),
        floor=np.full(count, np.nan),  # marks a search that has not begun
        slacks=np.ones((count, len(scales) + 1)),
        multipliers=np.zeros((count, len(scales) + 1)),
        zero_multipliers=np.zeros((count, len(region.zeros))),
        barrier=np.full(count, goal.barrier),
        kinks=kinks if curved else None,
        best=starts.copy(),
        best_value=np.full(count, -np.inf),
        converged=np.zeros(count, bool),
    )
    shared, running = jax.device_put((target, region, scales, np.array(goal))), np.arange(count)
    for steps in _STEPS:
        batches = np.resize(running, (-(-len(running) // BATCH), BATCH))
        rows = jax.tree.map(itemgetter(batches), (search, weights, shocks))
        moved = map_rows(_advance, (shared, steps), rows, size=1, parallel=False)
        for whole, part in zip(jax.tree.leaves(search), jax.tree.leaves(moved), strict=True):
            whole[running] = part.reshape(batches.size, *whole.shape[1:])[: len(running)]
        running = running[~search.converged[running] & np.isfinite(search.floor[running])]
        if not len(running):
            break
    return jax.tree.map(np.asarray, (search.best, search.best_value > -np.inf, search.converged))


def _advance(call: tuple[tuple, Array], batch: tuple[_Search, Array, Array]) -> _Search:
    shared, steps = call
    search, weights, shock = jax.tree.map(lambda part: jnp.moveaxis(part, 0, -1), batch)
    with jax.numpy_rank_promotion("allow"):  # a problem's scalars spread along the leading axes
        search = lax.fori_loop(
            0, steps, lambda _, now: _iterate(shared, now, weights, shock), search
        )
    return jax.tree.map(lambda part: jnp.moveaxis(part, -1, 0), search)


def _iterate(shared: tuple, search: _Search, weights: Array, shock: Array) -> _Search:
    """One step for a batch of problems, which is the last axis of every array."""
    target, region, scales, (_, ceiling, price) = shared
    known = jnp.concatenate([search.zero_multipliers, search.multipliers[:-1]])
    local = Expansion(target, region, scales, jnp.asarray(search.rotation), known, weights, shock)
    least, entering = local.margins.min(axis=0, initial=1), price == ENTER.price
    score = jnp.where(least > 0, jnp.where(entering, least, local.value), -jnp.inf)
    improved = score > search.best_value

    fresh, barrier = jnp.isnan(search.floor), search.barrier
    first_floor = jnp.where(entering, jnp.minimum(least, ceiling) - 0.03, ceiling - barrier / price)
    floor = jnp.where(fresh, first_floor, search.floor)
    room = _append(local.margins, ceiling) - floor
    first_slacks = _append(jnp.maximum(room[:-1], 10 * barrier), room[-1])
    slacks = jnp.where(fresh, first_slacks, search.slacks)
    multipliers = jnp.where(fresh, barrier / slacks, search.multipliers)

    # Newton's equations, with the slacks, the multipliers and then t eliminated. The zeros hold
    # already, and a stiff penalty keeps the step along them.
    zeros = len(region.zeros)
    ratios, mismatch = multipliers / slacks, room - slacks
    pushes = barrier / slacks - ratios * mismatch
    penalty = _ZERO_PENALTY + ratios[:-1].max(axis=0, initial=0)
    matrix = local.curvature(jnp.concatenate([jnp.tile(penalty, (zeros, 1)), ratios[:-1]]))
    stiffness = _stiffness(search.kinks, local, known) if search.kinks else 0
    force, coupling = (
        local.slope(jnp.pad(factors[:-1], ((zeros, 0), (0, 0))))
        for factors in (pushes - search.multipliers, ratios)
    )
    # Damping by the distance from stationarity keeps early steps short and late ones Newton's.
    error = jnp.linalg.norm(local.gradient, axis=0)
    damping = jnp.minimum(error, 1) + 1e-7
    floor_force, floor_curvature = price - pushes.sum(axis=0), ratios.sum(axis=0) + damping
    matrix += damping * np.eye(len(matrix))[..., None] + stiffness
    matrix -= coupling[:, None] * (coupling / floor_curvature)
    force += local.gradient + coupling * (floor_force / floor_curvature)
    move = solve_convexified(matrix, force[:, None])[:, 0]
    floor_move = (floor_force + jnp.sum(coupling * move, axis=0)) / floor_curvature
    change = local.change(move)
    slack_move = _append(change[zeros:], 0) - floor_move + mismatch
    multiplier_move = barrier / slacks - multipliers - ratios * slack_move

    length = jnp.linalg.norm(move, axis=0)
    primal = jnp.minimum(_reach(slacks, slack_move), _LONGEST_TURN / length)
    dual = _reach(multipliers, multiplier_move)
    slacks, multipliers = slacks + primal * slack_move, multipliers + dual * multiplier_move
    gap = jnp.mean(slacks * multipliers, axis=0)
    shrink = jnp.clip((1 - jnp.minimum(primal, dual)) ** 2, 0.02, 0.8)
    # While the rotation still travels, a low barrier would jam it against a curved boundary.
    next_barrier = jnp.maximum(shrink * gap, jnp.minimum(gap, 0.01 * (primal * length) ** 2))
    settled = (gap < 3 * _LAST_BARRIER) & (error * length < 1e-10) & ((least > 0) | entering)
    return _Search(
        rotation=local.turned(primal * move),
        floor=floor + primal * floor_move,
        slacks=slacks,
        multipliers=multipliers,
        zero_multipliers=search.zero_multipliers - dual * penalty * change[:zeros],
        barrier=jnp.clip(next_barrier, _LAST_BARRIER, 0.1),
        kinks=search.kinks
        and _Kinks(primal * move, local.curved_slope(multipliers[:-1]), jnp.asarray(stiffness)),
        best=jnp.where(improved, search.rotation, search.best),
        best_value=jnp.where(improved, score, search.best_value),
        converged=search.converged | settled,
    )


def _append(rows: Array, last: Array | float) -> Array:
    return jnp.concatenate([rows, jnp.broadcast_to(last, (1, rows.shape[1]))])


def _stiffness(kinks: _Kinks, local: Expansion, multipliers: Array) -> AnyArray:
    """Add the secant curvature of a jump in slope."""
    jump = kinks.slope - local.curved_slope(multipliers)
    smooth = 10 * jnp.linalg.norm(kinks.step, axis=0) * local.steepness(multipliers)
    along = jnp.sum(jump * kinks.step, axis=0)
    crossed = (along > 0) & (jnp.linalg.norm(jump, axis=0) > smooth)
    return 0.7 * kinks.stiffness + jnp.where(crossed, jump[:, None] * jump / along, 0)


def _reach(positive: Array, move: Array) -> Array:
    """How much of `move` can be taken while `positive` stays so."""
    return 0.995 / jnp.maximum(0.995, jnp.max(-move / positive, axis=0))
