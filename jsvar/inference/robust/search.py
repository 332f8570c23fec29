"""The ways of finding the ends of one identified set.

Each fills in `aims`, and returns what it has to report, or None if it found the set empty.
"""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from jsvar.inference.robust.cone import Cone
from jsvar.inference.robust.interior import BATCH, BOUND, ENTER, POLISH, Goal, maximize
from jsvar.inference.robust.sets import POOL, Aims, IdentifiedSet, moving
from jsvar.inference.target import Target

Report = dict[str, float] | None

_FIRST_ROTATIONS = 4 * POOL
_RIVALS = (32, 1, 4)  # a further start is the best of so many: now promising, now anywhere
_BARRIERS = (1e-5, 1e-3, 1e-4, 1e-5, 1e-2)  # high ones cross ridges; low ones keep small peaks
_MOST_POLISHES = 4
_SAME = 1e-7


class Effort(NamedTuple):
    starts: int
    rotations: int
    max_rotations: int


def by_cone(target: Target, region: IdentifiedSet, aims: Aims, effort: Effort) -> Report:
    cone = Cone.of(np.asarray(region.faces)[:, :, 0], np.asarray(region.zeros)[:, :, 0])
    if cone is None:
        return None
    columns = cone.maximizers(aims.weights)
    # No restriction reads the other columns, so a Householder reflection may supply them.
    signs = np.where(columns[:, :1] < 0, -1.0, 1.0)
    mirrors = columns + signs * np.eye(target.n)[0]
    outer = mirrors[:, :, None] * (mirrors / np.abs(mirrors[:, :1]))[:, None, :]
    aims.rotations = signs[:, :, None] * (outer - np.eye(target.n))
    aims.best = np.einsum("ij,ij->i", aims.weights, columns)
    return {}


def by_signs(target: Target, region: IdentifiedSet, aims: Aims, effort: Effort) -> Report:
    """Under point identification, only the signs of the shocks are left to try."""
    patterns = 1 if target.rule is not None else 2 ** moving(target)
    rotations, margins = region.try_rotations(target, 0, patterns, mirrors=True)
    admissible = rotations[(margins > 0).all(axis=1)]
    aims.offer(admissible)
    return {} if len(admissible) else None


def by_simulation(target: Target, region: IdentifiedSet, aims: Aims, effort: Effort) -> Report:
    """Algorithm A.2 of Yang and Zhang (2025)."""
    found, step = 0, 8 * POOL
    for start in range(0, effort.max_rotations, step):
        stop = min(start + step, effort.max_rotations)
        rotations, margins = region.try_rotations(target, start, stop)
        admissible = rotations[(margins > 0).all(axis=1)][: effort.rotations - found]
        aims.offer(admissible)
        found += len(admissible)
        if found == effort.rotations:
            break
    return {"rotations": found} if found else None


def by_optimization(target: Target, region: IdentifiedSet, aims: Aims, effort: Effort) -> Report:
    """Algorithm A.3 of Yang and Zhang (2025), with every solution a candidate for every aim."""
    rotations, margins = region.try_rotations(target, 0, _FIRST_ROTATIONS)
    scales = np.sqrt(np.mean(np.nan_to_num(margins, posinf=0, neginf=0) ** 2, axis=0) * target.n)
    scales = np.where(scales > 0, scales, 1)
    least = np.nan_to_num(margins / scales, nan=-np.inf).min(axis=1, initial=1)

    # The near misses lead to sets, and parts of sets, that are too thin to hit.
    misses = np.flatnonzero(least <= 0)
    inside = rotations[least > 0]
    if len(misses):
        nearest = misses[np.argsort(-least[misses])[: BATCH // 2]]
        tried = np.concatenate([nearest, misses[: BATCH // 2]])
        no_aim = np.zeros((len(tried), *aims.weights.shape[1:])), np.zeros(len(tried), int)
        centres, entered, _ = maximize(target, region, scales, ENTER, rotations[tried], *no_aim)
        inside = np.concatenate([inside, centres[entered]])
    if not len(inside):
        return None
    aims.offer(inside)

    everyone = np.arange(len(aims.best))
    own, settled = np.full(len(everyone), -np.inf), np.full(len(everyone), -np.inf)

    def climb(chosen: np.ndarray, starts: np.ndarray, goal: Goal = BOUND) -> np.ndarray:
        aim = aims.weights[chosen], aims.shocks[chosen]
        ends, admissible, converged = maximize(target, region, scales, goal, starts, *aim)
        values = np.where(admissible, aims.values(chosen, ends), -np.inf)
        np.maximum.at(own, chosen, values)
        np.maximum.at(settled, chosen[converged], values[converged])
        aims.offer(ends[admissible])
        return ends[admissible]

    pools = [np.concatenate([climb(everyone, aims.rotations), inside[:1]]), inside]
    generator = np.random.default_rng([*np.asarray(target.key).tolist(), int(region.ticket)])
    for _, pool, count, barrier in zip(
        range(1, effort.starts), cycle(pools), cycle(_RIVALS), cycle(_BARRIERS)
    ):
        rivals = generator.integers(len(pool), size=(count, len(everyone)))
        winners = np.argmax([aims.values(everyone, pool[rival]) for rival in rivals], axis=0)
        climb(everyone, pool[rivals[winners, everyone]], BOUND._replace(barrier=barrier))
    for _ in range(_MOST_POLISHES):
        if not len(overtaken := np.flatnonzero(aims.best > own + _SAME)):
            break
        own[overtaken] = aims.best[overtaken]
        climb(overtaken, aims.rotations[overtaken], POLISH)
    return {"converged": float(np.mean(aims.best <= settled + _SAME))}
