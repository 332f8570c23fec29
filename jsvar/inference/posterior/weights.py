"""Importance weights for many admissible candidates at once."""

import numpy as np

from jsvar._runtime import Devices, batch_size, map_rows
from jsvar.core.narrative_weights import episodes
from jsvar.core.posterior import Target
from jsvar.core.tickets import Candidate
from jsvar.core.weights import (
    Weights,
    is_weighted,
    narrative_weight,
    smooth_log_weight,
    weight_needs,
)


def weigh(
    target: Target, candidates: Candidate, *, parallel: bool = False, devices: Devices = None
) -> Weights:
    count = len(candidates.ticket)
    if count == 0 or not is_weighted(target):
        return Weights(np.zeros(count), np.zeros(count, bool))
    size = batch_size(target.floats(weight_needs(target)))
    if episodes(target):  # a batch waits for its unluckiest simulation
        size = min(size, 32)
    return map_rows(_weigh, target, candidates, size=size, parallel=parallel, devices=devices)


def _weigh(target: Target, candidate: Candidate) -> Weights:
    state, draw = target.candidate(candidate, weight_needs(target))
    narratives = narrative_weight(target, candidate.ticket, state, draw)
    return narratives._replace(log=narratives.log + smooth_log_weight(target, state, draw))


def collapse_hint(target: Target) -> str:
    """Sentences on why these weights might collapse."""
    return "".join(dict.fromkeys(condition._hint for condition in target.log_weights))
