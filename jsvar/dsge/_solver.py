"""The stable solution of a linear rational-expectations model, in pure JAX.

The model is `lead E_t x_(t+1) + now x_t + lag x_(t-1) + sum_l loadings_l e_(t-l) = 0`. Its
transition matrix P solves `lead P^2 + now P + lag = 0` with no root outside the unit circle.
"""

import enum

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jsvar._numerics.device import in_turn_on_cpu
from jsvar._numerics.linalg import inverse

Square = Float[Array, "variable variable"]

# Roots up to this modulus count as stable, which admits unit roots such as a price level's.
RADIUS = 1 + 1e-6
# Each step squares the roots. RADIUS ** -(2 ** 27) is 1e-58, so even a unit root has died out.
DOUBLINGS = 27
# Relative size at which a singular value is rounding error, and a residual is not.
SINGULAR = 1e-12
RESIDUAL = 1e-8


class Status(enum.IntEnum):
    """Whether a model was solved, as a code that survives `jit` and `vmap`."""

    SOLVED = 0
    NOT_FINITE = 1
    WRONG_STEADY_STATE = 2
    DEPENDENT_EQUATIONS = 3
    NO_STABLE_SOLUTION = 4
    MANY_SOLUTIONS = 5
    INACCURATE = 6
    ZERO_NORMALIZER = 7


def first_failure(*checks: tuple[Array, Status | Array]) -> Int[Array, ""]:
    """The status of the first check that does not hold."""
    status = jnp.int32(Status.SOLVED)
    for holds, failure in reversed(checks):
        status = jnp.where(holds, status, jnp.int32(failure))
    return status


@jax.custom_jvp
def solve_transition(lead: Square, now: Square, lag: Square) -> tuple[Square, Int[Array, ""]]:
    """The transition matrix, and a `Status` that says whether it is the one stable solution.

    The pairs `(x_(t-1), x_t)` on stable paths form the range of a spectral projector. Its trace
    counts the stable roots, which gives the conditions of Blanchard and Kahn (1980).
    """
    # Batched LAPACK calls could hang: see _numerics/linalg.py.
    return in_turn_on_cpu(_solve_transition)(lead, now, lag)


def _solve_transition(lead: Square, now: Square, lag: Square) -> tuple[Square, Int[Array, ""]]:
    size = len(now)
    system, units = _equilibrate(jnp.stack([lead, now, lag]))
    lead, now, lag = system
    projector = _stable_projector(lead, now, lag)
    solution, _, _, spanned = jnp.linalg.lstsq(projector[:size].T, projector[size:].T)
    transition = solution.T
    surplus = jnp.trace(projector) - size
    residual = jnp.abs((lead @ transition + now) @ transition + lag).max()
    status = first_failure(
        (_independent(lead, now, lag), Status.DEPENDENT_EQUATIONS),
        (jnp.isfinite(surplus), Status.INACCURATE),
        (surplus > -0.5, Status.NO_STABLE_SOLUTION),
        (surplus < 0.5, Status.MANY_SOLUTIONS),
        # The count is right, yet some starting points lie on no stable path.
        (spanned[-1] > SINGULAR * jnp.abs(projector).max(), Status.NO_STABLE_SOLUTION),
        (residual <= RESIDUAL * (1 + jnp.abs(transition).max()), Status.INACCURATE),
    )
    return transition * units[None, :] / units[:, None], status


@solve_transition.defjvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple[tuple, tuple]:
    """Differentiate the quadratic equation: `dP = G + F dP P`, a series summed by doubling."""
    lead, now, _ = primals
    d_lead, d_now, d_lag = tangents
    transition, status = solve_transition(*primals)
    undo = -inverse(lead @ transition + now)

    def double(state: tuple, _: None) -> tuple[tuple, None]:
        total, left, right = state
        return (total + left @ total @ right, left @ left, right @ right), None

    direct = undo @ ((d_lead @ transition + d_now) @ transition + d_lag)
    start = (direct, undo @ lead * RADIUS, transition / RADIUS)
    (derivative, _, _), _ = jax.lax.scan(double, start, length=DOUBLINGS)
    return (transition, status), (derivative, jnp.zeros((), jax.dtypes.float0))


def propagate(
    lead: Square,
    now: Square,
    transition: Square,
    loadings: Float[Array, "lag variable shock"],
    horizon: int,
) -> Float[Array, "horizon variable shock"]:
    """Responses to unit shocks at horizons 0 to `horizon`.

    A shock's later loadings are known once it hits, so `x_h = P x_(h-1) + push_h`, where
    `push_h = -(lead P + now)^-1 (lead push_(h+1) + loadings_h)`. News and moving averages
    therefore add no states.
    """
    undo = -inverse(lead @ transition + now)

    def anticipate(later: Array, loading: Array) -> tuple[Array, Array]:
        push = undo @ (lead @ later + loading)
        return push, push

    def advance(earlier: Array, push: Array) -> tuple[Array, Array]:
        state = transition @ earlier + push
        return state, state

    rest = jnp.zeros_like(loadings[0])
    _, pushes = jax.lax.scan(anticipate, rest, loadings, reverse=True)
    pushes = jnp.pad(pushes, ((0, horizon), (0, 0), (0, 0)))[: horizon + 1]
    return jax.lax.scan(advance, rest, pushes)[1]


def _equilibrate(system: Float[Array, "3 equation variable"]) -> tuple[Array, Array]:
    """Scale equations, then variables, to a largest coefficient of one."""

    def largest(system: Array, axis: tuple[int, int]) -> Array:
        size = jnp.abs(system).max(axis, keepdims=True)
        return jnp.where(size > 0, size, 1)

    system = jnp.where(jnp.isfinite(system), system, 0)  # LAPACK may not return from a NaN
    system = system / largest(system, (0, 2))
    units = largest(system, (0, 1))
    return system / units, units[0, 0]


def _independent(lead: Square, now: Square, lag: Square) -> Array:
    """Whether `det(lead z^2 + now z + lag)` is not zero for every z, tried at two arbitrary z."""
    trials = (lead * z**2 + now * z + lag for z in (-0.7391, 1.3247))
    singular = jnp.stack([jnp.linalg.svdvals(trial) for trial in trials])
    return jnp.any(singular[:, -1] > SINGULAR * singular[:, 0])


def _stable_projector(lead: Square, now: Square, lag: Square) -> Array:
    """The inverse-free spectral division of Bai, Demmel and Gu (1997).

    Cyclic reduction is cheaper, but fails on valid models in which a forward-looking variable
    must jump to hold back an explosive state, as consumption does with debt.
    """
    eye, zero, size = jnp.eye(len(now)), jnp.zeros_like(now), 2 * len(now)

    def double(pencil: tuple, _: None) -> tuple[tuple, None]:
        after, before = pencil
        basis, _triangle = jnp.linalg.qr(jnp.vstack([after, -before]), mode="complete")
        null = basis[:, size:].T
        return (null[:, size:] @ after, null[:, :size] @ before), None

    pencil = RADIUS * jnp.block([[eye, zero], [zero, lead]]), jnp.block([[zero, eye], [-lag, -now]])
    (after, before), _ = jax.lax.scan(double, pencil, length=DOUBLINGS)
    return jnp.linalg.solve(after + before, after)
