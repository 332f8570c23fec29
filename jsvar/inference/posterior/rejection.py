"""Independent draws by staged rejection, with importance weights where they are due."""

from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from jsvar._checks import warn
from jsvar._runtime import batch_size
from jsvar.core.posterior import Target
from jsvar.core.tickets import ATTEMPT_BITS, LAST_ATTEMPT, Candidate
from jsvar.core.weights import Weights, is_weighted
from jsvar.errors import ResourceError
from jsvar.inference.driver import Driver
from jsvar.inference.posterior.resampling import SMALLEST_ESS, WeightedPool, resampled_ess
from jsvar.inference.posterior.reuse import Screen, for_admissible
from jsvar.inference.posterior.screening import (
    are_stable,
    compile_first_stage,
    conditional_survivors,
    joint_survivors,
)
from jsvar.inference.posterior.weights import collapse_hint, weigh
from jsvar.results.diagnostics import Entry

MOST_CANDIDATES = 2 ** (64 - ATTEMPT_BITS)
PATIENCE_SECONDS = 30  # summed over the threads
_PILOT_ACCEPTED = 5  # of a pilot's half million: one in 100,000
_MOST_PROPOSALS_PER_DRAW = 2_000


@dataclass(frozen=True)
class Request:
    """What the user asked of `sample`."""

    draws: int
    seed: int
    proposals: int | None
    max_candidates: int | None
    max_rotations: int
    driver: Driver


class TooTight(Exception):
    """Rejection has stopped because next to nothing passes."""

    def __init__(self, accepted: int, tried: int) -> None:
        self.accepted, self.tried = accepted, tried


def pilot_size(target: Target) -> int:
    """Candidates that take a few seconds at most. A count, not a time, so that runs repeat."""
    return int(np.clip(2**29 // target.floats(target.needs(target.margins)), 2**14, 2**19))


def sample_by_rejection(
    target: Target, request: Request, *, pilot: bool
) -> tuple[Candidate, dict[str, Entry]]:
    """The first admissible tickets, resampled if they carry weights.

    With `pilot`, raises TooTight as soon as the first candidates show that rejection is hopeless.
    """
    harvest, waited = _Harvest(target, request), 0.0
    verdict_at = pilot_size(target) if pilot else None
    screen, weighing = (
        Screen(target, harvest.goal),
        for_admissible(target, harvest.goal, weights=True),
    )
    compile_first_stage(screen, request.driver.devices)
    work = partial(_screen, screen, weighing, request.max_rotations)
    limit, inputs = request.max_candidates or MOST_CANDIDATES, (target, request.max_rotations)
    chunks = request.driver.chunks(
        work, _first_size(target), limit, inputs, harvest.expected_candidates
    )
    with closing(chunks), request.driver.bar(harvest.goal, "Sampling") as bar:
        for _, tried, seconds, found in chunks:
            used = harvest.add(found)
            if verdict_at is not None and tried >= verdict_at:
                later = int(np.sum(used >> ATTEMPT_BITS >= verdict_at))
                if harvest.pool.count - later < _PILOT_ACCEPTED and (later or not harvest.done):
                    raise TooTight(harvest.pool.count - later, verdict_at)
                verdict_at = None
            if harvest.done:
                return harvest.result()
            bar.update(harvest.progress - bar.n)
            # From the chunks' own times, which all processes share; a long one was compiling.
            waited += min(seconds, 2.0)
            impatient = request.max_candidates is None and verdict_at is None
            if harvest.pool.count == 0 and impatient and waited > PATIENCE_SECONDS:
                break
    if harvest.pool.count == 0:
        raise TooTight(0, tried)
    got, goal = harvest.progress, harvest.goal
    raise ResourceError(
        f"max_candidates={tried:,} gave {got:,} of the {goal:,} draws needed. Raise it "
        f"to about {tried * goal / max(got, 1):,.0f}, or try method='slice'."
    )


def _first_size(target: Target) -> int:
    """A few batches, since several ranges are under way before the first one reports."""
    most = (4096 if target.settled_by_direction else 1024) if target.joint else 16
    return min(most, 16 * batch_size(target.floats(target.needs(target.margins))))


class _Found(NamedTuple):
    """The admissible tickets in a range, and apart from them those dropped as unstable."""

    tickets: np.ndarray
    weights: Weights
    unstable: np.ndarray


def _screen(screen: Screen, target: Target, max_rotations: int, start: int, stop: int) -> _Found:
    if target.joint:
        tickets = joint_survivors(screen, start, stop)
    else:
        tickets = conditional_survivors(screen, start, stop, max_rotations)
    stable = are_stable(target, Candidate(tickets))
    return _Found(tickets[stable], weigh(target, Candidate(tickets[stable])), tickets[~stable])


class _Harvest:
    """Admissible tickets, taken in order until there are enough, and counts of what it took."""

    def __init__(self, target: Target, request: Request) -> None:
        self.target, self.max_rotations = target, request.max_rotations
        self.pool = WeightedPool(request.draws, request.seed)
        self.by_ess = is_weighted(target) and request.proposals is None
        if self.by_ess:
            self.goal = max(request.draws, SMALLEST_ESS)
            self.most = self.goal * _MOST_PROPOSALS_PER_DRAW
        else:
            self.goal = self.most = request.proposals or request.draws
        self.done = False
        self.reduced_forms = self.rotations = self.late = self.capped = self.unstable = 0

    @property
    def progress(self) -> int:
        return int(self.pool.ess if self.by_ess else self.pool.count)

    def expected_candidates(self) -> float:
        """How many it will take in all, at the rate so far."""
        return self.reduced_forms * self.goal / self.progress if self.progress else np.inf

    def add(self, found: _Found) -> np.ndarray:
        """Take as many of the tickets as are still needed, and return those."""
        enough = self.pool.needed_for(self.goal, found.weights.log) if self.by_ess else None
        count = min(enough or len(found.tickets), self.most - self.pool.count)
        used, unstable = found.tickets[:count], found.unstable
        self.pool.add(used, found.weights.log[:count])
        self.done = count == enough or self.pool.count == self.most
        self.unstable += len(unstable[unstable < used[-1]] if self.done else unstable)
        if count:
            attempts = (used & LAST_ATTEMPT) + 1
            self.reduced_forms = int(used[-1] >> ATTEMPT_BITS) + 1
            self.rotations += int(attempts.sum())
            self.late += int(np.sum(2 * attempts > self.max_rotations))
            self.capped += int(found.weights.capped[:count].sum())
        return used

    def result(self) -> tuple[Candidate, dict[str, Entry]]:
        pool = self.pool
        chosen = pool.resample(shuffle=is_weighted(self.target))
        report = {"ess": resampled_ess(chosen, pool.ess), **pool.report(collapse_hint(self.target))}
        if self.by_ess and SMALLEST_ESS / 2 <= pool.ess < self.goal * (1 - 1e-9):
            warn(
                f"Stopped after {pool.count:,} proposals with an effective sample of "
                f"{pool.ess:,.0f}, short of the {self.goal:,} asked for. Pass a larger "
                "`proposals` to go on."
            )
        warn_capped(self.capped)
        if self.target.stable:
            report["unstable_share"] = self.unstable / (self.unstable + pool.count)
        return Candidate(chosen), self._acceptance() | report

    def _acceptance(self) -> dict[str, Entry]:
        accepted, forms = self.pool.count, self.reduced_forms
        if self.target.joint:
            return {"candidates": forms, "acceptance_rate": accepted / forms}
        empty = forms - accepted - self.unstable
        # Sets found only in the last half of the attempts mean that as many were missed.
        if empty and self.late > 0.01 * accepted:
            warn(
                f"{empty:,} of {forms:,} reduced forms had no admissible rotation in "
                f"{self.max_rotations:,} tries and were dropped, but {self.late:,} others needed "
                "over half that many, so some dropped sets are thin, not empty. "
                "Raise max_rotations."
            )
        tried = self.rotations + empty * self.max_rotations
        return {"candidates": tried, "acceptance_rate": accepted / tried, "empty_sets": empty}


def warn_capped(count: int) -> None:
    if count:
        warn(
            f"For {count:,} proposals the narrative restrictions were too improbable to simulate "
            "fully, so their weights are rough and may be too low. Use fewer or weaker narratives."
        )
