"""The importance weight of an admissible candidate."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array, Float

from jsvar._runtime import Devices, map_rows
from jsvar.inference.charts import RESPONSES, STRUCTURAL
from jsvar.inference.target import Seed, Stream, Target
from jsvar.kernels._linalg import log_volume
from jsvar.kernels.noise import normal_table
from jsvar.restrictions.base import Condition, Pin
from jsvar.restrictions.draw import Draw, Needs

_SUCCESSES = 64  # adds at most 1/64 to a weight's squared coefficient of variation
_SIMULATIONS_PER_BLOCK = 128
MAX_SIMULATIONS = 2**20


class Weights(NamedTuple):
    log: Any
    capped: Any
    """Whether a narrative's chance was too small to simulate, so that the weight is too low."""


def is_weighted(target: Target) -> bool:
    return bool(target.log_weights or (target.joint and (target.zeros or _episodes(target))))


def weigh(
    target: Target, seeds: Seed, *, parallel: bool = False, devices: Devices = None
) -> Weights:
    count = len(seeds.ticket)
    if count == 0 or not is_weighted(target):
        return Weights(np.zeros(count), np.zeros(count, bool))
    size = target.batch(_needs(target))
    if _episodes(target):  # a batch waits for its unluckiest simulation
        size = min(size, 32)
    return map_rows(_weigh, target, seeds, size=size, parallel=parallel, devices=devices)


def _needs(target: Target) -> Needs:
    narratives = [condition for episode in _episodes(target) for condition in episode]
    return target.needs([*narratives, *target.log_weights])


def _weigh(target: Target, seed: Seed) -> Weights:
    coefficients, draw = target.candidate(seed, _needs(target))
    log_weight = sum(
        (condition(draw).sum() for condition in target.log_weights), target.log_ratio(draw)
    )
    capped = jnp.zeros((), bool)
    if target.joint and target.zeros:
        log_weight += zero_log_weight(target, target.data.lag_matrices(coefficients), draw)
    for number, episode in enumerate(_episodes(target)):
        inverse_chance, gave_up = _inverse_chance(target, seed.ticket, number, episode, draw)
        log_weight, capped = log_weight + jnp.log(inverse_chance), capped | gave_up
    return Weights(log_weight, capped)


def zero_log_weight(target: Target, coefs: Float[Array, "lags n n"], draw: Draw) -> Array:
    """The weight of Arias, Rubio-Ramírez and Waggoner (2018, 2021), up to a constant.

    Their volume element reduces, by the co-area formula, to

        sqrt(det(Db Db')) / prod_j sqrt(det(F_j F_j'))

    where b lists the restricted quantities, Db is its derivative in the parameters that the prior
    is stated in, and F_j holds the rows that restrict column j, projected off the columns drawn
    before it. Each determinant has a row for each zero.
    """
    needs = Needs.union(zero.needs for zero in target.zeros)
    coefs = coefs[: target.data.regressors_needed(needs) // target.n]
    chart = RESPONSES if target.uniform_irf else STRUCTURAL

    def restricted(point: Any) -> Array:
        coefs, impact, loadings = chart.model(point)
        implied = Draw.of(needs, coefs, impact, loadings=loadings)
        return jnp.concatenate([zero(implied) for zero in target.zeros])

    slopes = jax.jacrev(restricted)(chart.point(coefs, draw.impact, draw.loadings))
    log_weight = log_volume(jnp.hstack([s.reshape(len(s), -1) for s in jax.tree.leaves(slopes)]))
    for place, shock in enumerate(target.order):
        # In the basis of the draw's own columns, projecting off a column is dropping it.
        later = np.setdiff1d(np.arange(target.n), target.order[:place])
        if len(rows := target.zero_rows(shock, draw)):
            log_weight -= log_volume(rows[:, later])
    return log_weight


def _pins(target: Target) -> list[Pin]:
    return sorted({condition.pin for condition in target.margins if condition.pin is not None})


def _episodes(target: Target) -> list[list[Condition]]:
    """The narratives whose chance depends on the draw, in groups that share no date.

    Such groups are independent, and a product of several chances is far cheaper to simulate
    factor by factor. A rank ties all dates together.
    """
    narratives = [c for c in target.margins if c.narrative and c.pin is None and target.joint]
    tied = any(pin.extreme for pin in _pins(target))
    episodes: list[list[Condition]] = []
    last = -1
    for condition in sorted(narratives, key=lambda c: c.needs.rows):
        if not episodes or (condition.needs.rows[0] > last and not tied):
            episodes.append([])
        episodes[-1].append(condition)
        last = max(last, condition.needs.rows[-1])
    return episodes


def _inverse_chance(
    target: Target, ticket: Array, number: int, episode: list[Condition], draw: Draw
) -> tuple[Array, Array]:
    """One over the chance that standard normal shocks meet an episode, given the pins.

    The trials it takes to see a fixed number of successes estimate this without bias, and can
    never give the zero that a fixed number of trials can.
    """
    pins = _pins(target)
    ranked = {pin.shock for pin in pins if pin.extreme}
    dates = {row for condition in episode for row in condition.needs.rows}
    rows = tuple(sorted(dates | {pin.row for pin in pins if pin.shock in ranked}))

    def succeeds(normals: Array) -> Array:
        shocks, pinned = pinned_shocks(normals, rows, pins, len(target.data.targets))
        simulated = replace(draw, shocks=shocks, rows=rows)
        return pinned & jnp.all(jnp.concatenate([c(simulated) for c in episode]) > 0)

    def next_block(state: tuple[Array, Array]) -> tuple[Array, Array]:
        trials, successes = state
        shape, start = (len(rows) * target.n, _SIMULATIONS_PER_BLOCK), number * MAX_SIMULATIONS
        normals = normal_table(target.key, ticket, Stream.NARRATIVE, shape, start + trials)
        hits = jax.vmap(succeeds, -1)(normals.reshape(len(rows), target.n, -1))
        needed = successes + jnp.cumsum(hits) - hits < _SUCCESSES
        return trials + needed.sum(), successes + (hits & needed).sum()

    trials, successes = lax.while_loop(
        lambda state: (state[0] < MAX_SIMULATIONS) & (state[1] < _SUCCESSES),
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
