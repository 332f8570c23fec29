"""The ways of finding the ends of one identified set.

Each fills in `objectives`, and returns what it has to report, or None if the set seems empty.
"""

from collections.abc import Callable
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from jsvar._runtime import require_memory
from jsvar.core.posterior import Target
from jsvar.inference.robust.cone import Cone
from jsvar.inference.robust.interior import BATCH, BOUND, ENTER, POLISH, Goal, maximize
from jsvar.inference.robust.objectives import Objectives
from jsvar.inference.robust.sets import POOL, IdentifiedSet, relevant_columns

_FIRST_ROTATIONS = 4 * POOL
# A further start is the best of so many, with this reward for being far from the best peak so far.
_RIVALS = ((32, 1.0), (1, 0.0), (32, 0.3))
_BARRIERS = (1e-5, 1e-3, 1e-4, 1e-5, 1e-2)  # high ones cross ridges; low ones keep small peaks
_MOST_POLISHES = 4
_SAME = 1e-7  # of objectives that are at most one


class Effort(NamedTuple):
    starts: int = 4
    rotations: int = 1000
    max_rotations: int = 100_000


Report = dict[str, float] | None
Solver = Callable[[Target, IdentifiedSet, Objectives, Effort], Report]


def by_cone(
    target: Target, region: IdentifiedSet, objectives: Objectives, effort: Effort
) -> Report:
    cone = Cone.of(np.asarray(region.faces)[:, :, 0], np.asarray(region.zeros)[:, :, 0])
    if cone is None:
        return None
    columns = cone.maximizers(objectives.weights)
    # No restriction reads the other columns, so a Householder reflection may supply them.
    signs = np.where(columns[:, :1] < 0, -1.0, 1.0)
    mirrors = columns + signs * np.eye(target.n)[0]
    outer = mirrors[:, :, None] * (mirrors / np.abs(mirrors[:, :1]))[:, None, :]
    objectives.rotations = signs[:, :, None] * (outer - np.eye(target.n))
    objectives.best = np.einsum("ij,ij->i", objectives.weights, columns)
    return {}


def by_signs(
    target: Target, region: IdentifiedSet, objectives: Objectives, effort: Effort
) -> Report:
    """Under point identification, only the signs of the shocks are left to try."""
    patterns = 1 if target.rule is not None else 2 ** relevant_columns(target)
    what = f"Trying both signs of {relevant_columns(target)} shocks"
    require_memory(2 * patterns * target.n**2, what, "Name fewer shocks, or use Recursive or AB.")
    rotations, margins = region.try_rotations(target, 0, patterns, mirrors=True)
    admissible = rotations[(margins > 0).all(axis=1)]
    objectives.offer(admissible)
    return {} if len(admissible) else None


def by_simulation(
    target: Target, region: IdentifiedSet, objectives: Objectives, effort: Effort
) -> Report:
    """Algorithm A.2 of Yang and Zhang (2025)."""
    found, step = 0, 8 * POOL
    for start in range(0, effort.max_rotations, step):
        stop = min(start + step, effort.max_rotations)
        rotations, margins = region.try_rotations(target, start, stop)
        admissible = rotations[(margins > 0).all(axis=1)][: effort.rotations - found]
        objectives.offer(admissible)
        found += len(admissible)
        if found == effort.rotations:
            break
    return {"rotations": found} if found else None


def by_optimization(
    target: Target, region: IdentifiedSet, objectives: Objectives, effort: Effort
) -> Report:
    """Algorithm A.3 of Yang and Zhang (2025), with each solution offered to every objective."""
    inside, scales = _admissible_starts(target, region, objectives)
    if not len(inside):
        return None
    objectives.offer(inside)
    everyone = np.arange(len(objectives.best))
    # Each objective's best climb, and its best that converged.
    own, settled = np.full((2, len(everyone)), -np.inf)

    def climb(chosen: np.ndarray, starts: np.ndarray, goal: Goal = BOUND) -> np.ndarray:
        objective = objectives.weights[chosen], objectives.shocks[chosen]
        ends, admissible, converged = maximize(target, region, scales, goal, starts, *objective)
        values = np.where(admissible, objectives.values(chosen, ends), -np.inf)
        np.maximum.at(own, chosen, values)
        np.maximum.at(settled, chosen[converged], values[converged])
        objectives.offer(ends[admissible])
        return ends[admissible]

    peaks = np.concatenate([climb(everyone, objectives.rotations), inside[:1]])
    generator = np.random.default_rng([*np.asarray(target.key).tolist(), int(region.ticket)])
    plans = zip(cycle([peaks, inside]), cycle(_RIVALS), cycle(_BARRIERS))
    for pool, (count, reward), barrier in islice(plans, effort.starts - 1):
        rivals = generator.integers(len(pool), size=(count, len(everyone)))
        merits = [
            objectives.values(everyone, pool[r]) + reward * objectives.distances(pool[r])
            for r in rivals
        ]
        starts = pool[rivals[np.argmax(merits, axis=0), everyone]]
        climb(everyone, starts, BOUND._replace(barrier=barrier))
    for _ in range(_MOST_POLISHES):
        if not len(overtaken := np.flatnonzero(objectives.best > own + _SAME)):
            break
        own[overtaken] = objectives.best[overtaken]
        climb(overtaken, objectives.rotations[overtaken], POLISH)
    return {"converged": float(np.mean(objectives.best <= settled + _SAME))}


def _admissible_starts(
    target: Target, region: IdentifiedSet, objectives: Objectives
) -> tuple[np.ndarray, np.ndarray]:
    """Some admissible rotations, and the typical size of each margin."""
    rotations, margins = region.try_rotations(target, 0, _FIRST_ROTATIONS)
    scales = np.sqrt(np.mean(np.nan_to_num(margins, posinf=0, neginf=0) ** 2, axis=0) * target.n)
    scales = np.where(scales > 0, scales, 1)
    least = np.nan_to_num(margins / scales, nan=-np.inf).min(axis=1, initial=1)
    inside, misses = rotations[least > 0], np.flatnonzero(least <= 0)
    if not len(misses):
        return inside, scales
    # The near misses lead to sets, and parts of sets, that are too thin to hit.
    nearest = misses[np.argsort(-least[misses])[: BATCH // 2]]
    tried = np.concatenate([nearest, misses[: BATCH // 2]])
    no_objective = np.zeros((len(tried), *objectives.weights.shape[1:])), np.zeros(len(tried), int)
    centres, entered, _ = maximize(target, region, scales, ENTER, rotations[tried], *no_objective)
    return np.concatenate([inside, centres[entered]]), scales
