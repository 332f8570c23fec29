"""Reaching the admissible set by following the gradient of the margins.

When few candidates meet the restrictions, waiting for one can take forever. But a candidate is a
smooth function of its noise, so optax can move the noise downhill on the squared shortfalls until
every margin is positive. Such a point is no draw from the posterior. It serves to start a chain,
or to show that the restrictions can be met at all.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jsvar._numerics.arrays import PyTree
from jsvar._runtime import Devices, map_rows
from jsvar.core.draw import Needs
from jsvar.core.posterior import Target
from jsvar.core.tickets import Candidate, Noise, tickets_for

BATCH = 32
REACH = 6.0
"""How far the reduced form may move, in posterior standard deviations. Almost any restriction can
be met far enough out in the tails, but one that needs more than this is rejected by the data."""
_STEPS = 400
_SCALING_DRAWS = 256


def start_noise(target: Target, ticket: Array) -> Noise:
    """Only the noise that the margins depend on."""
    needs = target.needs(target.margins) | Needs(coefs=target.stable)
    return target.noise(Candidate(ticket), needs)


def margins_at(target: Target, noise: Noise, flips: Array | bool = True) -> Array:
    """All the margins. Without `flips` no shock is oriented, so no sign holds for free."""
    needs = target.needs(target.margins)
    draw = target.rotated(target.base(noise, needs), noise.rotation, target.columns(needs))
    return target.values(draw, target.margins, flips)


def margin_scales(target: Target) -> np.ndarray:
    """The typical size of each margin, which puts them all in one unit."""
    values = map_rows(_start_margins, target, tickets_for(0, _SCALING_DRAWS), size=_SCALING_DRAWS)
    scales = np.median(np.nan_to_num(np.abs(values)), axis=0)
    return np.where(scales > 0, scales, 1.0)


def ascend(
    target: Target,
    tickets: np.ndarray,
    scales: np.ndarray,
    active: np.ndarray,
    devices: Devices = None,
) -> tuple[Noise, np.ndarray]:
    """Climb from each ticket until the `active` margins hold: where, and whether they do."""
    return map_rows(_climb, (target, scales, active), tickets, size=BATCH, devices=devices)


def _start_margins(target: Target, ticket: Array) -> Array:
    return margins_at(target, start_noise(target, ticket))


def _climb(shared: tuple[Target, Array, Array], ticket: Array) -> tuple[Noise, Array]:
    import optax

    target, scales, active = shared
    start = start_noise(target, ticket)

    def position(moves: dict[str, PyTree]) -> Noise:
        squared = sum(jnp.sum(move**2) for move in jax.tree.leaves(moves["reduced_form"]))
        pulled_in = jax.tree.map(
            lambda m: m / jnp.sqrt(1 + squared / REACH**2), moves["reduced_form"]
        )
        return jax.tree.map(jnp.add, start, pulled_in._replace(rotation=moves["rotation"]))

    def shortfall(moves: dict[str, PyTree], step: Array) -> tuple[Array, Array]:
        margins = jnp.where(
            active, margins_at(target, position(moves), active.all()) / scales, jnp.inf
        )
        # Aiming a little inside gets there in finitely many steps; less and less, for thin sets.
        aim = 0.1 * 1e-3 ** (step / _STEPS)
        return jnp.sum(jax.nn.relu(aim - margins) ** 2), jnp.all(margins > 0)

    def steps(schedule: optax.Schedule) -> optax.GradientTransformation:
        # The noise is already whitened, so the plain gradient is the shortest way in.
        return optax.chain(optax.normalize_by_update_norm(eps=1e-300), optax.sgd(schedule, 0.7))

    # The rotation moves first: the data say nothing about it, and much about the reduced form.
    optimizer = optax.multi_transform(
        {
            "rotation": steps(optax.exponential_decay(0.1 * target.n**0.5, _STEPS, 1e-3)),
            "reduced_form": steps(optax.warmup_cosine_decay_schedule(0, 0.05, _STEPS // 3, _STEPS)),
        },
        {"rotation": "rotation", "reduced_form": "reduced_form"},
    )

    def advance(state: tuple) -> tuple:
        step, moves, memory, _ = state
        slope, inside = jax.grad(shortfall, has_aux=True)(moves, step)
        updates, memory = optimizer.update(jax.tree.map(jnp.nan_to_num, slope), memory)
        moves = jax.tree.map(
            lambda move, update: jnp.where(inside, move, move + update), moves, updates
        )
        return step + 1, moves, memory, inside

    still = jax.tree.map(
        jnp.zeros_like, {"reduced_form": start._replace(rotation=None), "rotation": start.rotation}
    )
    _, moves, _, inside = lax.while_loop(
        lambda state: (state[0] < _STEPS) & ~state[3],
        advance,
        (jnp.int64(0), still, optimizer.init(still), jnp.zeros((), bool)),
    )
    return position(moves), inside & (target.is_stable(position(moves)) if target.stable else True)
