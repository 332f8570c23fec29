"""Independent draws by staged rejection, with importance weights where they are due."""

from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from jsvar._checks import warn
from jsvar.errors import ResourceError
from jsvar.inference.driver import Driver
from jsvar.inference.resampling import SMALLEST_ESS, WeightedPool
from jsvar.inference.screening import are_stable, conditional_survivors, joint_survivors
from jsvar.inference.target import ATTEMPT_BITS, LAST_ATTEMPT, Seed, Target
from jsvar.inference.weights import Weights, is_weighted, weigh

MOST_CANDIDATES = 2 ** (64 - ATTEMPT_BITS)
PATIENCE_SECONDS = 30  # of one core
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
) -> tuple[Seed, dict[str, Any]]:
    """The first admissible tickets, resampled if they carry weights.

    With `pilot`, raises TooTight as soon as the first candidates show that rejection is hopeless.
    """
    weighted, pool = is_weighted(target), WeightedPool(request.draws, request.seed)
    by_ess = weighted and request.proposals is None
    goal = max(request.draws, SMALLEST_ESS) if by_ess else request.proposals or request.draws
    most = goal * _MOST_PROPOSALS_PER_DRAW if by_ess else goal
    verdict_at = pilot_size(target) if pilot else None
    tally, waited, done = _Tally(request.max_rotations), 0.0, False

    def work(start: int, stop: int) -> tuple[np.ndarray, Weights, np.ndarray]:
        if target.joint:
            tickets = joint_survivors(target, start, stop)
        else:
            tickets = conditional_survivors(target, start, stop, request.max_rotations)
        stable = are_stable(target, Seed(tickets))
        return tickets[stable], weigh(target, Seed(tickets[stable])), tickets[~stable]

    limit, inputs = request.max_candidates or MOST_CANDIDATES, (target, request.max_rotations)
    chunks = request.driver.chunks(work, 4096 if target.joint else 16, limit, inputs)
    with closing(chunks), request.driver.bar(goal, "Sampling") as bar:
        for _, tried, seconds, (tickets, weights, unstable) in chunks:
            enough = pool.needed_for(goal, weights.log) if by_ess else None
            used = min(enough or len(tickets), most - pool.count)
            done = used == enough or pool.count + used == most
            if verdict_at is not None and tried >= verdict_at:
                early = int(np.sum(tickets[:used] >> ATTEMPT_BITS < verdict_at))
                if pool.count + early < _PILOT_ACCEPTED and not (done and early == used):
                    raise TooTight(pool.count + early, verdict_at)
                verdict_at = None
            pool.add(tickets[:used], weights.log[:used])
            tally.add(tickets[:used], weights.capped[:used])
            tally.unstable += int(np.sum(unstable < tickets[used - 1])) if done else len(unstable)
            if done:
                break
            bar.update(int(pool.ess if by_ess else pool.count) - bar.n)
            impatient = request.max_candidates is None and verdict_at is None
            # From the chunks' own times, which all processes share; a long one was compiling.
            waited += min(seconds, 2.0)
            if pool.count == 0 and impatient and waited > PATIENCE_SECONDS:
                break
    if pool.count == 0:
        raise TooTight(0, tried)
    if not done:
        raise ResourceError(
            f"max_candidates={tried:,} gave {pool.ess:,.0f} of the {goal:,} draws needed. Raise it "
            f"to about {tried * goal / max(pool.ess, 1):,.0f}, or try method='slice'."
        )
    chosen = pool.resample(shuffle=weighted)
    weights_report = pool.report(target.hint)
    if by_ess and SMALLEST_ESS / 2 <= pool.ess < goal * (1 - 1e-9):
        warn(
            f"Stopped after {pool.count:,} proposals with an effective sample of {pool.ess:,.0f}, "
            f"short of the {goal:,} asked for. Pass a larger `proposals` to go on."
        )
    if target.stable:
        weights_report["unstable_share"] = tally.unstable / (tally.unstable + pool.count)
    if not weighted:
        weights_report["ess"] = float(pool.count)
    return Seed(chosen), {**tally.report(pool.count, target.joint), **weights_report}


@dataclass
class _Tally:
    """Counts over the admissible tickets that were used."""

    max_rotations: int
    reduced_forms: int = 0
    rotations: int = 0
    late: int = 0
    capped: int = 0
    unstable: int = 0

    def add(self, tickets: np.ndarray, capped: np.ndarray) -> None:
        if len(tickets):
            attempts = (tickets & LAST_ATTEMPT) + 1
            self.reduced_forms = int(tickets[-1] >> ATTEMPT_BITS) + 1
            self.rotations += int(attempts.sum())
            self.late += int(np.sum(2 * attempts > self.max_rotations))
            self.capped += int(capped.sum())

    def report(self, accepted: int, joint: bool) -> dict[str, Any]:
        warn_capped(self.capped)
        if joint:
            return {
                "candidates": self.reduced_forms,
                "acceptance_rate": accepted / self.reduced_forms,
            }
        empty = self.reduced_forms - accepted - self.unstable
        # Sets found only in the last half of the attempts mean that as many were missed.
        if empty and self.late > 0.01 * accepted:
            warn(
                f"{empty:,} of {self.reduced_forms:,} reduced forms had no admissible rotation in "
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
