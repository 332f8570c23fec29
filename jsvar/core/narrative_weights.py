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

from jsvar._numerics.arrays import Held
from jsvar._numerics.noise import jax_key, normal_table
from jsvar.core.conditions import Condition, DatedShock
from jsvar.core.draw import Draw
from jsvar.core.posterior import Target
from jsvar.core.state import State
from jsvar.core.tickets import Stream

_SUCCESSES = 64  # adds at most 1/64 to a weight's squared coefficient of variation
_SIMULATIONS_PER_BLOCK = 128
_MOST_SIMULATIONS = 2**20


def dated_shocks(target: Target) -> list[DatedShock]:
    return sorted(
        {condition._dated for condition in target.margins if condition._dated is not None}
    )


def episodes(target: Target) -> list[list[Condition]]:
    """The narratives whose chance depends on the draw, in groups that share no date.

    Such groups are independent, and a product of several chances is far cheaper to simulate
    factor by factor. A rank ties all dates together.
    """
    narratives = [c for c in target.margins if c.narrative and c._dated is None and target.joint]
    tied = any(dated.extreme for dated in dated_shocks(target))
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
    known = dated_shocks(target)
    ranked = {dated.shock for dated in known if dated.extreme}
    dates = {row for condition in episode for row in condition.needs.rows}
    return tuple(sorted(dates | {dated.row for dated in known if dated.shock in ranked}))


def inverse_chance(
    target: Target,
    ticket: Held,
    number: int,
    episode: list[Condition],
    state: State,
    draw: Draw,
) -> tuple[Array, Array]:
    """One over the chance that the model's shocks meet an episode, given the dated ones.

    The trials it takes to see a fixed number of successes estimate this without bias, and can
    never give the zero that a fixed number of trials can.
    """
    known, rows = dated_shocks(target), simulated_rows(target, episode)

    def succeeds(normals: Array) -> Array:
        shocks, ranks_hold = shocks_given(normals, rows, known, len(target.model.targets))
        simulated = replace(draw.at_rows(rows), shocks=shocks)
        return ranks_hold & jnp.all(jnp.concatenate([c(simulated) for c in episode]) > 0)

    def next_block(counts: tuple[Array, Array]) -> tuple[Array, Array]:
        trials, successes = counts
        shape, start = (len(rows) * target.n, _SIMULATIONS_PER_BLOCK), number * _MOST_SIMULATIONS
        normals = normal_table(target.key, ticket, Stream.NARRATIVE, shape, start + trials)
        shocks = normals.reshape(len(rows), target.n, -1)
        key = jax_key(target.key, ticket, start + trials)
        if (mixing := target.model.mixing_scales(state, key, shocks[:, :1].shape)) is not None:
            shocks *= mixing
        hits = jax.vmap(succeeds, -1)(shocks)
        needed = successes + jnp.cumsum(hits) - hits < _SUCCESSES
        return trials + needed.sum(), successes + (hits & needed).sum()

    trials, successes = lax.while_loop(
        lambda counts: (counts[0] < _MOST_SIMULATIONS) & (counts[1] < _SUCCESSES),
        next_block,
        (jnp.zeros_like(target.key[0], jnp.int64),) * 2,
    )
    return trials / jnp.maximum(successes, 1), successes < _SUCCESSES


def shocks_given(
    normals: Float[Array, "rows n"],
    rows: tuple[int, ...],
    known: list[DatedShock],
    sample_size: int,
) -> tuple[Float[Array, "rows n"], Array]:
    """Shocks at `rows` given their signs and ranks, and whether the ranks hold among these rows.

    Signs and ranks have a constant chance, so conditioning on them changes no weight, and saves
    waiting for a shock to be the largest of hundreds by luck.
    """
    holds = jnp.ones((), bool)
    extremes = [dated for dated in known if dated.extreme]
    signs = np.zeros(normals.shape)
    for dated in known:
        if dated.row in rows:
            signs[rows.index(dated.row), dated.shock] = dated.sign
    shocks = jnp.where(signs == 0, normals, signs * jnp.abs(normals))
    for shock in {dated.shock for dated in extremes}:
        own = [dated for dated in extremes if dated.shock == shock]
        places = [rows.index(dated.row) for dated in own]
        rivals = sample_size - len(rows) + len(own)
        # Order statistics of uniforms: the largest of m is u**(1/m), and the rest lie below it.
        quantile = jnp.exp(log_ndtr(normals[places[0], shock]) / rivals)
        for rank, place in enumerate(places):
            if rank:
                quantile *= -jnp.expm1(log_ndtr(normals[place, shock]) / (rivals - 1))
            shocks = shocks.at[place, shock].set(own[0].sign * ndtri(quantile))
        for dated, place in zip(own, places, strict=True):
            signed = dated.sign * shocks[:, shock]
            holds &= (signed[place] > 0) & (signed[place] >= signed.max())
    return shocks, holds
