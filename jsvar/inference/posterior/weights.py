"""The importance weight of an admissible candidate."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jsvar._runtime import Devices, map_rows
from jsvar.core.draw import Needs
from jsvar.inference.posterior.narrative_weights import episodes, inverse_chance, simulated_rows
from jsvar.inference.posterior.target import Seed, Target
from jsvar.inference.posterior.zero_weights import zero_log_weight


class Weights(NamedTuple):
    log: Any
    capped: Any
    """Whether a narrative's chance was too small to simulate, so that the weight is too low."""


def is_weighted(target: Target) -> bool:
    return bool(target.log_weights or (target.joint and (target.zeros or episodes(target))))


def weigh(
    target: Target, seeds: Seed, *, parallel: bool = False, devices: Devices = None
) -> Weights:
    count = len(seeds.ticket)
    if count == 0 or not is_weighted(target):
        return Weights(np.zeros(count), np.zeros(count, bool))
    size = target.batch(_needs(target))
    if episodes(target):  # a batch waits for its unluckiest simulation
        size = min(size, 32)
    return map_rows(_weigh, target, seeds, size=size, parallel=parallel, devices=devices)


def _needs(target: Target) -> Needs:
    narratives = [condition for episode in episodes(target) for condition in episode]
    rows = {row for episode in episodes(target) for row in simulated_rows(target, episode)}
    return target.needs([*narratives, *target.log_weights]) | Needs(rows=tuple(rows))


def _weigh(target: Target, seed: Seed) -> Weights:
    state, draw = target.candidate(seed, _needs(target))
    log_weight = sum(
        (condition(draw).sum() for condition in target.log_weights), target.log_ratio(draw)
    )
    capped = jnp.zeros((), bool)
    if target.joint and target.zeros:
        log_weight += zero_log_weight(target, target.model.lag_matrices(state), draw)
    for number, episode in enumerate(episodes(target)):
        factor, gave_up = inverse_chance(target, seed.ticket, number, episode, draw)
        log_weight, capped = log_weight + jnp.log(factor), capped | gave_up
    return Weights(log_weight, capped)
