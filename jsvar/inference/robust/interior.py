"""Maximising over the admissible rotations, thousands of problems at a time.

A primal-dual interior-point method on the orthogonal group. A step is one small linear solve, with
no inner loop or line search, so a batch of problems runs in lockstep. The problem is

    maximise f(Q) + price t    subject to    margins(Q) >= t,  ceiling >= t,  zeros(Q) = 0.

With a tiny ceiling and a high price this bounds f. With f = 0 and a high ceiling it finds the
middle of a set too thin to hit by chance. Neither needs an admissible start.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jsvar._runtime import map_rows
from jsvar.inference.robust.sets import IdentifiedSet, curved, planes
from jsvar.inference.target import Target
from jsvar.kernels._linalg import small_matmul

BATCH = 64
_STEPS_PER_CALL = 6  # between calls, finished problems leave the batch
_MOST_CALLS = 20
_LAST_BARRIER = 1e-10  # the error in a bound is about this much for each binding margin
_LONGEST_TURN = 0.5  # radians


class Goal(NamedTuple):
    barrier: float
    """At the start. A low one keeps the search near its starting point."""
    ceiling: float
    price: float


BOUND = Goal(barrier=1e-3, ceiling=1e-10, price=1e6)
POLISH = BOUND._replace(barrier=1e-6)
ENTER = Goal(barrier=1e-3, ceiling=1.0, price=1.0)


class _Search(NamedTuple):
    rotation: Any
    floor: Any
    """t."""
    slacks: Any
    multipliers: Any
    barrier: Any
    step: Any
    slopes: Any
    """Of the curved margins, before the last step."""
    stiffness: Any
    """Curvature that stands in for the kinks lately crossed."""
    best: Any
    best_value: Any
    converged: Any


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

    `scales` are the typical sizes of the margins. `weights` and `shocks` are as in `Aims`.
    """
    count, size, margins = len(starts), len(planes(target)), len(scales)
    search = _Search(
        rotation=starts.copy(),
        floor=np.full(count, np.nan),  # marks a search that has not begun
        slacks=np.ones((count, margins + 1)),
        multipliers=np.ones((count, margins + 1)),
        barrier=np.full(count, goal.barrier),
        step=np.zeros((count, size)),
        slopes=np.zeros((count, margins - len(region.faces), size)),
        stiffness=np.zeros((count, size, size)),
        best=starts.copy(),
        best_value=np.full(count, -np.inf),
        converged=np.zeros(count, bool),
    )
    shared, running = jax.device_put((target, region, scales, np.array(goal))), np.arange(count)
    for _ in range(_MOST_CALLS):
        rows = (_Search(*(part[running] for part in search)), weights[running], shocks[running])
        moved = map_rows(_advance, shared, rows, size=BATCH, parallel=False)
        for whole, part in zip(search, moved, strict=True):
            whole[running] = part
        running = running[~moved.converged & np.isfinite(moved.floor)]
        if not len(running):
            break
    return search.best, search.best_value > -np.inf, search.converged


class _Model(NamedTuple):
    """The problem to second order in the angles by which pairs of columns turn."""

    value: Array
    gradient: Array
    margins: Array
    jacobian: Array
    hessian: Array
    """Of the Lagrangian."""
    tangent: Array | None
    """Projects a step on those that keep the zeros."""


def _generators(target: Target) -> np.ndarray:
    """E, with `Q expm(E @ angles)` the turned rotation: (n, n, angles)."""
    first, second = planes(target).T
    generators = np.zeros((target.n, target.n, len(first)))
    generators[second, first, np.arange(len(first))] = 1
    return generators - generators.transpose(1, 0, 2)


def _model(
    shared: tuple, rotation: Array, multipliers: Array, weights: Array, shock: Array
) -> _Model:
    target, region, scales, _ = shared
    generators, linear = _generators(target), len(region.faces)
    n, _, size = generators.shape
    faces = region.faces / scales[:linear, None, None]

    def slopes(tables: Array) -> Array:
        # All that is shared by the batch comes first, which leaves one large matrix product.
        shared_part = jnp.einsum("mij,kja->ikma", tables, generators).reshape(n * n, -1)
        return (rotation.ravel() @ shared_part).reshape(len(tables), size)

    def combined(factors: Array, tables: Array) -> Array:
        return (factors @ tables.reshape(-1, n * n)).reshape(n, n)

    def objective(matrix: Array) -> Array:
        column = jnp.where((jnp.arange(n) == shock)[None, :], matrix, 0).sum(axis=1)
        return jnp.sum(weights * (column if weights.ndim == 1 else jnp.outer(column, column)))

    def curved_margins(matrix: Array) -> Array:
        return region.curved_margins(target, matrix) / scales[linear:]

    def curved_part(matrix: Array) -> Array:
        return objective(matrix) + jnp.sum(multipliers[linear:] * curved_margins(matrix))

    def along_turns(function: Any) -> tuple[Array, Array]:
        value, derivative = jax.linearize(function, rotation)
        return value, jax.vmap(derivative, 2, -1)(turns)

    turns = (rotation @ generators.reshape(n, -1)).reshape(n, n, size)
    value, pull = jax.value_and_grad(objective)(rotation)
    gradient = small_matmul(rotation.T, pull).ravel() @ generators.reshape(n * n, size)
    margins, jacobian = faces.reshape(-1, n * n) @ rotation.ravel(), slopes(faces)
    hessian = jnp.zeros((size, size))
    if curved(target):
        more, more_slopes = along_turns(curved_margins)
        margins, jacobian = jnp.concatenate([margins, more]), jnp.vstack([jacobian, more_slopes])
    if curved(target) or weights.ndim == 2:
        pull, changes = along_turns(jax.grad(curved_part))
        hessian = turns.reshape(-1, size).T @ changes.reshape(-1, size)
    pull, tangent = pull + combined(multipliers[:linear], faces), None
    if len(region.zeros):
        zeros = region.zeros / jnp.linalg.norm(region.zeros, axis=(1, 2), keepdims=True)
        normals = slopes(zeros)
        inverse = _solve_convexified(normals @ normals.T, normals)
        pull -= combined(inverse @ (gradient + multipliers @ jacobian), zeros)
        tangent = jnp.eye(size) - normals.T @ inverse
    squares = np.einsum("ika,kjb->ijab", generators, generators)
    bending = (squares + squares.swapaxes(2, 3)).reshape(n * n, -1) / 2
    hessian += (small_matmul(rotation.T, pull).ravel() @ bending).reshape(size, size)
    return _Model(value, gradient, margins, jacobian, hessian, tangent)


def _advance(shared: tuple, row: tuple[_Search, Array, Array]) -> _Search:
    search, weights, shock = row
    return lax.fori_loop(
        0, _STEPS_PER_CALL, lambda _, now: _iterate(shared, now, weights, shock), search
    )


def _iterate(shared: tuple, search: _Search, weights: Array, shock: Array) -> _Search:
    target, region, _, (_, ceiling, price) = shared
    fresh, barrier = jnp.isnan(search.floor), search.barrier
    known = jnp.where(fresh, 0, search.multipliers[:-1])
    model = _model(shared, search.rotation, known, weights, shock)
    size, least = len(model.gradient), model.margins.min(initial=1)

    entering = price == ENTER.price
    score = jnp.where(least > 0, jnp.where(entering, least, model.value), -jnp.inf)
    improved = score > search.best_value

    first_floor = jnp.where(entering, jnp.minimum(least, ceiling) - 0.03, ceiling - barrier / price)
    floor = jnp.where(fresh, first_floor, search.floor)
    room = jnp.append(model.margins, ceiling) - floor
    first_slacks = jnp.append(jnp.maximum(room[:-1], 10 * barrier), room[-1])
    slacks = jnp.where(fresh, first_slacks, search.slacks)
    multipliers = jnp.where(fresh, barrier / slacks, search.multipliers)

    slopes = model.jacobian[len(region.faces) :]
    stiffness = _stiffen(search, slopes, known[len(region.faces) :])
    curvature, gradient, jacobian = stiffness - model.hessian, model.gradient, model.jacobian
    if (tangent := model.tangent) is not None:
        curvature = tangent @ (curvature - jnp.eye(size)) @ tangent + jnp.eye(size)
        gradient, jacobian = tangent @ gradient, jacobian @ tangent
    gradient = jnp.append(gradient, price)
    jacobian = jnp.pad(jnp.pad(jacobian, ((0, 1), (0, 0))), ((0, 0), (0, 1)), constant_values=-1)

    # Damping by the distance from stationarity keeps early steps short and late ones Newton's.
    error = jnp.linalg.norm((gradient + multipliers @ jacobian)[:-1])
    ratios, mismatch = multipliers / slacks, room - slacks
    matrix = jnp.pad(curvature, (0, 1)) + (jacobian * ratios[:, None]).T @ jacobian
    matrix += (jnp.minimum(error, 1) + 1e-7) * jnp.eye(size + 1)
    force = gradient + (barrier / slacks - ratios * mismatch) @ jacobian
    move = _solve_convexified(matrix, force[:, None])[:, 0]
    slack_move = jacobian @ move + mismatch
    multiplier_move = barrier / slacks - multipliers - ratios * slack_move

    length = jnp.linalg.norm(move[:-1])
    primal = jnp.minimum(_reach(slacks, slack_move), _LONGEST_TURN / length)
    dual = _reach(multipliers, multiplier_move)
    slacks, multipliers = slacks + primal * slack_move, multipliers + dual * multiplier_move
    gap = jnp.mean(slacks * multipliers)
    shrink = jnp.clip((1 - jnp.minimum(primal, dual)) ** 2, 0.02, 0.8)
    # While the rotation still travels, a low barrier would jam it against a curved boundary.
    next_barrier = jnp.maximum(shrink * gap, jnp.minimum(gap, 0.01 * (primal * length) ** 2))
    settled = (gap < 3 * _LAST_BARRIER) & (error * length < 1e-10) & ((least > 0) | entering)

    skew = (primal * move[:-1]) @ _generators(target).reshape(-1, size).T
    skew = skew.reshape(target.n, target.n)
    turned = small_matmul(search.rotation, jnp.eye(target.n) + skew + small_matmul(skew, skew) / 2)
    return _Search(
        rotation=region.nearest(target, turned),
        floor=floor + primal * move[-1],
        slacks=slacks,
        multipliers=multipliers,
        barrier=jnp.clip(next_barrier, _LAST_BARRIER, 0.1),
        step=primal * move[:-1],
        slopes=slopes,
        stiffness=stiffness,
        best=jnp.where(improved, search.rotation, search.best),
        best_value=jnp.where(improved, score, search.best_value),
        converged=search.converged | settled,
    )


def _stiffen(search: _Search, slopes: Array, multipliers: Array) -> Array:
    """Add the secant curvature of a jump in slope, such as an absolute value has at zero."""
    if not len(slopes):
        return search.stiffness
    jump = multipliers @ (search.slopes - slopes)
    smooth = 10 * jnp.linalg.norm(search.step) * (multipliers @ jnp.linalg.norm(slopes, axis=1))
    along = jump @ search.step
    crossed = (along > 0) & (jnp.linalg.norm(jump) > smooth)
    return 0.7 * search.stiffness + jnp.where(crossed, jnp.outer(jump, jump) / along, 0)


def _reach(positive: Array, move: Array) -> Array:
    """How much of `move` can be taken while `positive` stays so."""
    return 0.995 / jnp.maximum(0.995, jnp.max(-move / positive))


def _solve_convexified(matrix: Array, right: Array) -> Array:
    """Solve a symmetric system, with its diagonal raised where a pivot would not be positive."""
    size, smallest = len(matrix), 1e-14 * jnp.abs(jnp.diag(matrix)) + 1e-14

    def eliminate(table: Array, j: Array) -> tuple[Array, None]:
        row = table[j] / jnp.maximum(jnp.abs(table[j, j]), smallest[j])
        rest = table - jnp.outer(table[:, j], row)
        return jnp.where((jnp.arange(size) == j)[:, None], row[None, :], rest), None

    return lax.scan(eliminate, jnp.hstack([matrix, right]), jnp.arange(size))[0][:, size:]
