"""The chance that shocks would meet the narrative restrictions by luck.

Conditioning on the data's having met them divides the posterior by that chance (Antolín-Díaz and
Rubio-Ramírez 2018).
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, Float

from jsvar._numerics.noise import normal_table
from jsvar.core.conditions import Condition, Pin
from jsvar.core.draw import Draw
from jsvar.inference.posterior.target import Stream, Target

_SUCCESSES = 64  # adds at most 1/64 to a weight's squared coefficient of variation
_SIMULATIONS_PER_BLOCK = 128
_MOST_SIMULATIONS = 2**20


def _pins(target: Target) -> list[Pin]:
    return sorted({condition.pin for condition in target.margins if condition.pin is not None})


def episodes(target: Target) -> list[list[Condition]]:
    """The narratives whose chance depends on the draw, in groups that share no date.

    Such groups are independent, and a product of several chances is far cheaper to simulate
    factor by factor. A rank ties all dates together.
    """
    narratives = [c for c in target.margins if c.narrative and c.pin is None and target.joint]
    tied = any(pin.extreme for pin in _pins(target))
    groups: list[list[Condition]] = []
    last = -1
    for condition in sorted(narratives, key=lambda c: c.needs.rows):
        if not groups or (condition.needs.rows[0] > last and not tied):
            groups.append([])
        groups[-1].append(condition)
        last = max(last, condition.needs.rows[-1])
    return groups


def simulated_rows(target: Target, episode: list[Condition]) -> tuple[int, ...]:
    """The episode's own dates, and those of any shock that has a rank."""
    pins = _pins(target)
    ranked = {pin.shock for pin in pins if pin.extreme}
    dates = {row for condition in episode for row in condition.needs.rows}
    return tuple(sorted(dates | {pin.row for pin in pins if pin.shock in ranked}))


def inverse_chance(
    target: Target, ticket: Array, number: int, episode: list[Condition], draw: Draw
) -> tuple[Array, Array]:
    """One over the chance that standard normal shocks meet an episode, given the pins.

    The trials it takes to see a fixed number of successes estimate this without bias, and can
    never give the zero that a fixed number of trials can.
    """
    pins, rows = _pins(target), simulated_rows(target, episode)

    def succeeds(normals: Array) -> Array:
        shocks, pinned = pinned_shocks(normals, rows, pins, len(target.model.targets))
        simulated = replace(draw.at_rows(rows), shocks=shocks)
        return pinned & jnp.all(jnp.concatenate([c(simulated) for c in episode]) > 0)

    def next_block(state: tuple[Array, Array]) -> tuple[Array, Array]:
        trials, successes = state
        shape, start = (len(rows) * target.n, _SIMULATIONS_PER_BLOCK), number * _MOST_SIMULATIONS
        normals = normal_table(target.key, ticket, Stream.NARRATIVE, shape, start + trials)
        hits = jax.vmap(succeeds, -1)(normals.reshape(len(rows), target.n, -1))
        needed = successes + jnp.cumsum(hits) - hits < _SUCCESSES
        return trials + needed.sum(), successes + (hits & needed).sum()

    trials, successes = lax.while_loop(
        lambda state: (state[0] < _MOST_SIMULATIONS) & (state[1] < _SUCCESSES),
        next_block,
        (jnp.int64(0), jnp.int64(0)),
    )
    return trials / jnp.maximum(successes, 1), successes < _SUCCESSES


def pinned_shocks(
    normals: Float[Array, "rows n"], rows: tuple[int, ...], pins: list[Pin], sample_size: int
) -> tuple[Float[Array, "rows n"], Array]:
    """Shocks at `rows` given their signs and ranks, and whether the ranks hold among these rows.

    Signs and ranks have a constant chance, so conditioning on them changes no weight, and saves
    waiting for a shock to be the largest of hundreds by luck.
    """
    holds = jnp.ones((), bool)
    extremes = [pin for pin in pins if pin.extreme]
    signs = np.zeros(normals.shape)
    for pin in pins:
        if pin.row in rows:
            signs[rows.index(pin.row), pin.shock] = pin.sign
    shocks = jnp.where(signs == 0, normals, signs * jnp.abs(normals))
    for shock in {pin.shock for pin in extremes}:
        own = [pin for pin in extremes if pin.shock == shock]
        places = [rows.index(pin.row) for pin in own]
        rivals = sample_size - len(rows) + len(own)
        # Order statistics of uniforms: the largest of m is u**(1/m), and the rest lie below it.
        quantile = jnp.exp(log_ndtr(normals[places[0], shock]) / rivals)
        for rank, place in enumerate(places):
            if rank:
                quantile *= -jnp.expm1(log_ndtr(normals[place, shock]) / (rivals - 1))
            shocks = shocks.at[place, shock].set(own[0].sign * ndtri(quantile))
        for pin, place in zip(own, places, strict=True):
            signed = pin.sign * shocks[:, shock]
            holds &= (signed[place] > 0) & (signed[place] >= signed.max())
    return shocks, holds
