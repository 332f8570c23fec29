"""Going through reduced forms until enough identified sets are bounded.

Reduced forms are drawn in batches, and those that must be stable and are not are passed over. Each
of the rest has its identified set searched on a core of its own. A set that proves empty is
counted, and another reduced form takes its place.
"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import jax
import numpy as np

from jsvar._numerics.arrays import PyTree
from jsvar._runtime import in_parallel, map_rows
from jsvar.core.posterior import Target
from jsvar.core.tickets import tickets_for
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.driver import Driver
from jsvar.inference.posterior.cautions import review_posterior
from jsvar.inference.posterior.diagnosis import check_zeros
from jsvar.inference.robust import search, sets
from jsvar.inference.robust.cone import TooManyEdges
from jsvar.inference.robust.objectives import Objectives
from jsvar.inference.robust.sets import ReducedFormDraw
from jsvar.models.stability import DIFFERENCE
from jsvar.restrictions.identification import Identification
from jsvar.restrictions.posterior import target_of
from jsvar.schemes.estimator import require_estimate

_FORMS = 32  # prepared in one call
_ROUND = 256  # sets handed to the cores at once
_HOPELESS = 1000  # reduced forms tried, by default, before the first set that is not empty


class BoundedSet(NamedTuple):
    """One identified set that is not empty."""

    form: ReducedFormDraw
    bounds: np.ndarray
    """(side, horizon, response, shock)."""
    impacts: np.ndarray | None
    """(side, horizon, response, shock, n, n)."""
    report: dict[str, float]


class BoundedSets(NamedTuple):
    method: str
    found: list[BoundedSet]
    empty: int


@dataclass(frozen=True)
class BoundsRequest:
    """The checked arguments of `robust_bounds`."""

    identified: Identification
    horizon: int
    draws: int
    seed: int
    quantity: str
    cumulated: tuple[bool, ...]
    method: str
    keep_models: bool
    effort: search.Effort
    max_candidates: int | None
    driver: Driver

    @property
    def wanted(self) -> int:
        return max(self.draws, 1)

    def review(self) -> dict[str, float]:
        """Refuse, or warn of, whatever in the fit would mislead. Returns entries to report."""
        if self.draws == 0:
            require_estimate(self.identified)
            return {}
        return review_posterior(self.identified, self._target(), "conditional")

    def _target(self) -> Target:
        return target_of(self.identified, self.seed, "conditional", in_turn=self.wanted)

    def run(self, forms: list[ReducedFormDraw] | None = None) -> BoundedSets:
        """Bound `draws` sets that are not empty, at `forms` or else at new reduced forms."""
        target = self._target()
        check_zeros(self.identified, target)
        method, solver = self._solver(target)
        batches = self._new_forms(target) if forms is None else _in_batches(forms)
        try:
            return BoundedSets(method, *self._collect(target, solver, batches))
        except TooManyEdges:
            if self.method == "auto":
                return replace(self, method="optimization").run(forms)
            raise IdentificationError(
                "The identified set has too many corners to list, or corners too close to tell "
                "apart. Use method='optimization', or restrict fewer horizons."
            ) from None

    def _solver(self, target: Target) -> tuple[str, search.Solver]:
        if sets.is_discrete(target):  # there is nothing to optimise or simulate
            return "exact", search.by_signs
        one_column = all(c.linear and c.shocks == (0,) for c in self.identified.conditions)
        one_column = one_column and target.named == 1 and self.quantity != "fevd"
        if one_column and self.method in ("auto", "exact"):
            return "exact", search.by_cone
        if self.method == "exact":
            raise ArgumentError(
                "method='exact' bounds responses when there is one named shock and every "
                "restriction is linear in it, as Sign, Zero, Reaction, ShockSign and ShockRank "
                "are. Use method='optimization'."
            )
        if self.method == "simulation":
            return "simulation", search.by_simulation
        return "optimization", search.by_optimization

    def _new_forms(self, target: Target) -> Iterator[ReducedFormDraw]:
        """Batches of the reduced forms that the prior allows."""
        if self.draws == 0:
            yield from _in_batches([sets.least_squares_form(self.identified)])
            return
        last, any_allowed = self.max_candidates or _HOPELESS * self.draws, False
        for start in range(0, last, _FORMS):
            if start >= _HOPELESS and not (any_allowed or self.max_candidates):
                return
            tickets = tickets_for(start, min(start + _FORMS, last))
            forms, allowed = map_rows(sets.draw_form, target, tickets, size=_FORMS, parallel=False)
            if allowed.any():
                any_allowed = True
                yield _take(forms, allowed)

    def _prepared(self, target: Target, batches: Iterable[ReducedFormDraw]) -> Iterator[tuple]:
        """One by one: each reduced form, and what `sets.prepare` makes of it."""
        options = self.horizon, self.draws == 0
        for forms in batches:
            ready = map_rows(sets.prepare, target, forms, *options, size=_FORMS, parallel=False)
            if not all(np.isfinite(part).all() for part in jax.tree.leaves(ready)):
                raise IdentificationError(
                    "The responses are not finite in some draws: they are explosive enough to "
                    "overflow, or the scheme has no solution there. Use a shorter horizon."
                )
            for row in range(np.size(forms.ticket)):
                yield _take((forms, *ready), row)

    def _collect(
        self, target: Target, solver: search.Solver, batches: Iterable[ReducedFormDraw]
    ) -> tuple[list[BoundedSet], int]:
        light = sets.without_posterior(target)

        def work(task: tuple) -> BoundedSet | None:
            form, region, responses, root = task
            objectives = Objectives(responses, target.named, self.quantity, self.cumulated)
            if (report := solver(light, region, objectives, self.effort)) is None:
                return None
            impacts = objectives.arranged(root @ objectives.rotations) if self.keep_models else None
            return BoundedSet(form, objectives.bounds(), impacts, report)

        found: list[BoundedSet] = []
        waiting, tried = self._prepared(light, batches), 0
        settings = solver.__name__, self.horizon, self.quantity, self.cumulated, self.keep_models
        with self.driver.bar(self.wanted, "Identified sets") as bar:
            # In rounds, so that no set is searched only to be thrown away.
            while tasks := list(islice(waiting, min(self.wanted - len(found), _ROUND))):
                inputs = target, settings, self.effort, [task[0] for task in tasks]
                with closing(in_parallel(work, tasks, self.driver.devices, inputs)) as results:
                    for one in results:
                        if one is not None:
                            found.append(one)
                        bar.update(len(found) - bar.n)
                tried += len(tasks)
                if tried >= _HOPELESS and not (found or self.max_candidates):
                    break
        if len(found) < self.wanted:
            raise self._too_few(len(found), tried)
        return found, tried - len(found)

    def _too_few(self, kept: int, tried: int) -> IdentificationError:
        if self.draws == 0:
            return IdentificationError(
                "The identified set was found empty at the least-squares estimate. Loosen the "
                "restrictions, or take posterior draws to see how probable it is that they can be "
                "met."
            )
        if kept == tried:
            return IdentificationError(
                f"Only {kept:,} of the reduced forms drawn were stable, short of the "
                f"{self.draws:,} asked for. Raise max_candidates. {DIFFERENCE}, if any do."
            )
        return IdentificationError(
            f"The identified set was found empty in {tried - kept:,} of {tried:,} reduced forms, "
            f"which leaves {kept:,} of the {self.draws:,} draws asked for. Loosen the "
            "restrictions or raise max_candidates. jsvar.sample can say which of them conflict."
        )


def _in_batches(forms: list[ReducedFormDraw]) -> Iterator[ReducedFormDraw]:
    for start in range(0, len(forms), _FORMS):
        yield jax.tree.map(lambda *parts: np.stack(parts), *forms[start : start + _FORMS])


def _take(tree: PyTree, rows: int | np.ndarray) -> PyTree:
    return jax.tree.map(lambda part: part[rows], tree)
