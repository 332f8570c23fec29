"""Smooth minimisation under a few nonlinear constraints, by sequential quadratic programming.

Each step minimises a quadratic model of the Lagrangian under the linearised constraints, so the
constraints end up met exactly rather than traded against a penalty. optax bounds the step and
searches along it. Nothing here calls LAPACK, so it is safe under `vmap`.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jsvar._numerics.arrays import PyTree
from jsvar._numerics.device import in_turn_on_cpu
from jsvar._numerics.linalg import inverse, solve

_MOST_ITERATIONS = 300
# The variables are of order one, and each constraint is scaled to have a slope of about one.
_LONGEST_STEP = 0.5
_STATIONARY = 1e-9
_FEASIBLE = 1e-12
_ROUNDING = 1e-14
_SLACK = 0.1
_MISLED = 0.01  # a step cut to less than this share of the model's discredits its curvature
_LARGEST_VIOLATION = 1e-10  # in the constraint's own units, however large they are
_DEAREST = 1e3  # a constraint whose multiplier would exceed this is relaxed for the step
_RIDGE = 1e-11  # lets constraints repeat or imply each other

Evaluate = Callable[[PyTree, Array], tuple[Array, Array]]


class Setup(NamedTuple):
    """Where to start, and what is known beforehand."""

    starts: Float[Array, "s d"]
    floors: Float[Array, " s"]
    """Starts are tried in turn, until the best minimum so far is not above the next one's floor."""
    inverse_hessian: Float[Array, "d d"]
    """A guess for the objective. A row and column of zeros holds that variable at its start."""
    equality: Bool[Array, " m"]
    strict: Bool[Array, " m"]
    """Inequalities for which zero is not enough."""


class Minimum(NamedTuple):
    point: Float[Array, " d"]
    multipliers: Float[Array, " m"]
    """The slope of the minimum in each constraint's limit. Zero unless it binds."""
    met: Bool[Array, " m"]
    converged: Bool[Array, ""]
    iterations: Array


class _State(NamedTuple):
    at: Minimum  # with the multipliers of the scaled constraints
    value: Array
    scales: Array
    weights: Array  # of each violation, in the function that the line search lowers
    inverse_hessian: Array
    step: Array
    length: Array  # of the last step, as a share of the one the model asked for
    slope: Array  # of the Lagrangian, before the last step
    done: Array


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def minimize(evaluate: Evaluate, parameters: PyTree, setup: Setup) -> Minimum:
    """Minimise f, locally, with c >= 0 (or c = 0), where `f, c = evaluate(parameters, x)`.

    f and x should be of order one. The result is differentiable in `parameters`, in either mode.
    """
    # In lockstep, a batch would wait for its hardest problem.
    return in_turn_on_cpu(functools.partial(_best_of_starts, evaluate))(parameters, setup)


def _best_of_starts(evaluate: Evaluate, parameters: PyTree, setup: Setup) -> Minimum:
    none, no, zero = jnp.zeros(len(setup.equality)), jnp.zeros((), bool), jnp.zeros(())
    still = jnp.zeros_like(setup.starts[0])
    blank = Minimum(still, none, none > 0, no, jnp.zeros((), int))
    fresh = _State(blank, zero, none, none, setup.inverse_hessian, still, zero, still, no)

    def attempt(carry: tuple) -> tuple:
        number, lowest, best = carry
        last = lax.while_loop(
            lambda state: ~state.done,
            functools.partial(_iterate, functools.partial(evaluate, parameters), setup),
            fresh._replace(at=blank._replace(point=setup.starts[number])),
        )
        found = last.at._replace(multipliers=last.at.multipliers / last.scales)
        value = jnp.where(found.converged, last.value, jnp.inf)
        better = (number == 0) | (value < lowest - _FEASIBLE)
        kept = jax.tree.map(functools.partial(jnp.where, better), (value, found), (lowest, best))
        return number + 1, *kept

    def worth_trying(carry: tuple) -> Array:
        number, lowest, _ = carry
        return lowest > jnp.append(setup.floors, jnp.inf)[number]

    return lax.while_loop(worth_trying, attempt, (0, jnp.inf + zero, blank))[2]


@minimize.defjvp
def _differentiate(evaluate: Evaluate, primals: tuple, tangents: tuple) -> tuple[Minimum, Minimum]:
    """The implicit function theorem on the first-order conditions, with the binding set fixed."""
    parameters, setup = primals
    found = minimize(evaluate, parameters, setup)
    size, movable = len(found.point), jnp.diag(setup.inverse_hessian) > 0
    binding = (found.multipliers != 0) | setup.equality
    normals = jax.jacrev(lambda x: evaluate(parameters, x)[1])(found.point)
    ridge = _RIDGE * jnp.sum(normals**2, axis=1) + _ROUNDING**3

    def conditions(parameters: PyTree, unknowns: Array) -> Array:
        point, multipliers = unknowns[:size], unknowns[size:]
        (_, values), pull_back = jax.vjp(functools.partial(evaluate, parameters), point)
        (slope,) = pull_back((jnp.ones(()), -multipliers))
        limits = jnp.where(binding, values + ridge * multipliers, multipliers)
        return jnp.concatenate([jnp.where(movable, slope, point), limits])

    unknowns = jnp.concatenate([found.point, found.multipliers])
    _, push = jax.jvp(lambda moved: conditions(moved, unknowns), (parameters,), tangents[:1])
    move = -inverse(jax.jacfwd(conditions, 1)(parameters, unknowns)) @ push
    flags = map(jax.custom_derivatives.zero_from_primal, found[2:])
    return found, Minimum(move[:size], move[size:], *flags)


def _iterate(evaluate: Callable, setup: Setup, state: _State) -> _State:
    point, previous, count = state.at.point, state.at.multipliers, state.at.iterations

    def stacked(x: Array) -> tuple[Array, Array]:
        both = jnp.append(*evaluate(x))
        return both, both

    jacobian, both = jax.jacrev(stacked, has_aux=True)(point)
    sizes = jnp.sqrt(jnp.sum(jacobian[1:] ** 2, axis=1) + both[1:] ** 2)
    scales = jnp.where(count == 0, jnp.where(sizes > 0, sizes, 1), state.scales)
    clearance = 10 * _FEASIBLE * setup.strict
    gradient, normals, gaps = (
        jacobian[0],
        jacobian[1:] / scales[:, None],
        both[1:] / scales - clearance,
    )

    metric = _learn_curvature(state, gradient - previous @ normals)
    # Where binding constraints imply each other, the learned curvature can decay until steps are
    # all rounding error. Start it afresh.
    metric = jnp.where(state.length < _MISLED, setup.inverse_hessian, metric)
    pulls = normals @ metric
    # Constraints that leave no room between them conflict once linearised, by about the square
    # of the distance still to go. Allowing that much keeps their multipliers from exploding.
    least = jnp.minimum(10 * _ROUNDING, _LARGEST_VIOLATION / scales)
    slack = ~setup.equality * (_SLACK * state.step @ state.step + least)
    spare = gaps + slack - pulls @ gradient
    multipliers = _dual_step(pulls @ normals.T, spare, previous, setup.equality)
    slope = gradient - multipliers @ normals
    direction = -metric @ slope

    def violations(gaps: Array) -> Array:
        return jnp.where(setup.equality, jnp.abs(gaps), jnp.maximum(-gaps, 0))

    met = violations(gaps) < _FEASIBLE
    tight = (multipliers == 0) | (jnp.abs(gaps) < 10 * _FEASIBLE)
    stationary = jnp.abs(setup.inverse_hessian @ slope) < _STATIONARY
    converged = jnp.all(met & tight) & jnp.all(stationary)
    stuck = ~(direction @ direction + state.step @ state.step > _ROUNDING**2.5)  # or not a number
    done = converged | stuck | (count >= _MOST_ITERATIONS)

    # Powell's (1978) weights: no less than the multipliers, and slow to forget large ones.
    weights = jnp.maximum(1.5 * jnp.abs(multipliers), (state.weights + jnp.abs(multipliers)) / 2)

    def merit(x: Array) -> Array:
        objective, values = evaluate(x)
        return objective + weights @ violations(values / scales - clearance + slack)

    step = _search(merit, point, both[0] + weights @ violations(gaps + slack), slope, direction)
    length = jnp.sqrt((step @ step) / (direction @ direction))
    at = Minimum(jnp.where(done, point, point + step), multipliers, met, converged, count + ~done)
    return _State(at, both[0], scales, weights, metric, step, length, slope, done)


def _search(merit: Callable, point: Array, value: Array, slope: Array, direction: Array) -> Array:
    import optax

    search = optax.chain(
        optax.clip_by_global_norm(_LONGEST_STEP),
        optax.scale_by_backtracking_linesearch(20, decrease_factor=0.4, atol=_ROUNDING),
    )
    step, _ = search.update(
        direction, search.init(point), point, value=value, grad=slope, value_fn=merit
    )
    return step


def _learn_curvature(state: _State, slope: Array) -> Array:
    """The BFGS update of the inverse Hessian, with Powell's damping to keep it positive."""
    metric, step = state.inverse_hessian, state.step
    change, expected = slope - state.slope, -state.length * state.slope
    seen, foreseen = step @ change, step @ expected
    trust = jnp.where(seen < 0.2 * foreseen, 0.8 * foreseen / (foreseen - seen), 1)
    change = trust * change + (1 - trust) * expected
    curvature, image = step @ change, metric @ change
    half = ((1 + change @ image / curvature) / 2 * step - image) / curvature
    usable = (curvature > 0) & (step @ step > (10 * _FEASIBLE) ** 2)
    return jnp.where(usable, metric + jnp.outer(half, step) + jnp.outer(step, half), metric)


def _dual_step(gram: Array, gaps: Array, previous: Array, equality: Array) -> Array:
    """The step's multipliers: minimise `u' gram u / 2 + gaps' u` in a box, by active sets.

    The gradient in u is what each linearised constraint has to spare after the step.
    """
    index, lowest = jnp.arange(len(gaps)), jnp.where(equality, -_DEAREST, 0)
    # The ridge pulls towards the previous multipliers, so it leaves the solution where it is.
    ridge = _RIDGE * jnp.diag(gram) + _ROUNDING**2
    gram, gaps = gram + jnp.diag(ridge), gaps - ridge * previous

    def pivot(state: tuple) -> tuple:
        u, free, _, count = state
        system = jnp.where(free[:, None] & free[None, :], gram, jnp.eye(len(u)))
        move = -solve(system, jnp.where(free, gram @ u + gaps, 0)[:, None])[:, 0]
        wall = jnp.where(move > 0, _DEAREST, lowest)
        room = jnp.where(free & (move != 0), (wall - u) / move, jnp.inf)
        blocked = room.min() < 1
        hit = blocked & (index == room.argmin())
        u = jnp.where(hit, wall, u + jnp.minimum(room.min(), 1) * move)
        spare = gram @ u + gaps
        gain = jnp.where(~free & jnp.where(spare < 0, u < _DEAREST, u > lowest), jnp.abs(spare), 0)
        released = ~blocked & (index == gain.argmax()) & (gain > _ROUNDING)
        return u, (free & ~hit) | released, blocked | released.any(), count + 1

    free = (previous != 0) & (jnp.abs(previous) < _DEAREST)
    return lax.while_loop(
        lambda state: state[2] & (state[3] < 4 * len(gaps) + 4), pivot, (previous, free, True, 0)
    )[0]
