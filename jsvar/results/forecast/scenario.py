"""Finding the future shocks of each draw under a scenario."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar._checks import names, position
from jsvar._numerics.conditioning import Factored
from jsvar.data.dates import Calendar
from jsvar.data.future import Paths, paths_on
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.results.forecast.conditions import Conditions
from jsvar.results.forecast.simulation import Draws, Origin

# These three are in standard deviations of the residual of a condition's variable.
SOFTENED = 0.01  # the error allowed to a draw that cannot meet the conditions exactly
_TOLERANCE = 1e-6  # a larger miss is not rounding error
_RANGE_ERROR = 1e-8  # lets ranges depend on each other, as a floor and an average may
_OUT_OF_REACH = 1e-10
_GROUP_FLOATS = 2**21  # of the loadings of the draws that are solved together
_TRIAL_DRAWS = 16
_UNMET = (
    "In most draws the conditions contradict each other, or need shocks so large that rounding "
    "error spoils them. Check their units, set fewer, soften them with jsvar.Around(value, std), "
    "or add shocks to driven_by."
)


class Outcome(NamedTuple):
    """The paths, and what each took. Sizes are in standard deviations."""

    paths: Float[np.ndarray, "draws steps n"]
    largest_drawn: Float[np.ndarray, " draws"]
    """The largest of the shocks that met the conditions, offsetting the others as they did."""
    largest_needed: Float[np.ndarray, " draws"]
    """The largest of the shocks that would meet them if all the others were zero."""
    squares_needed: Float[np.ndarray, " draws"]
    largest_error: Float[np.ndarray, " draws"]
    """By how much those shocks would leave a soft condition missed."""
    squared_errors: Float[np.ndarray, " draws"]
    binding: np.ndarray
    """How many conditions call for any shock: all but the ranges that hold by themselves."""
    is_softened: Bool[np.ndarray, " draws"]
    is_approximate: Bool[np.ndarray, " draws"]


@dataclass(frozen=True)
class Scenario:
    """What is asked of the future. `given` is NaN for each shock that is not set."""

    conditions: Conditions
    given: Float[np.ndarray, "steps n"]
    free: Bool[np.ndarray, "steps n"]
    """The shocks that may move to meet the conditions."""

    @classmethod
    def of(
        cls,
        future: Calendar,
        conditions: Conditions,
        shocks: Paths | None,
        driven_by: str | Sequence[str] | None,
        shock_names: Sequence[str],
    ) -> "Scenario":
        given = np.full(conditions.weights.shape[1:], np.nan)
        given[:, : len(shock_names)] = paths_on(future, shocks, shock_names, "shocks")
        free = np.isnan(given)
        if driven_by is not None:
            if not conditions.labels:
                raise ArgumentError(
                    "driven_by names the shocks that bring about `conditions`, and there are none. "
                    "Add some, or set the shocks themselves with shocks={name: [1.0, ...]}."
                )
            chosen = [position(x, shock_names, "shock") for x in names(driven_by, "driven_by")]
            free &= np.isin(np.arange(free.shape[1]), chosen)
        _check_count(conditions.dates[conditions.is_exact], free, future)
        return cls(conditions, given, free)

    def solve(self, origin: Origin, draws: Draws, *, noise: bool, seed: int) -> Outcome:
        """A path for every draw. A few draws that cannot meet the conditions meet softer ones."""
        count = len(draws.number)
        shocks = origin.noise(draws) if noise else np.zeros((count, *self.given.shape))
        shocks = np.where(np.isnan(self.given), shocks, self.given)
        if not self.conditions.labels:
            paths = _finite(origin.paths(draws, shocks))
            return Outcome(paths, *np.zeros((6, count)), *np.zeros((2, count), bool))

        def group(rows: slice, stream: int) -> _Group:
            rng = np.random.default_rng([seed, stream])
            return _Group(self, origin, draws.take(rows), shocks[rows], noise, rng)

        m = len(self.conditions.labels)
        size = max(_GROUP_FLOATS // (m * (m + self.given.size)), 1)
        with np.errstate(all="ignore"):  # whatever is not finite is caught as a miss
            group(slice(None, None, -(-count // _TRIAL_DRAWS)), 0).refuse_if_hopeless()
            parts = [group(slice(at, at + size), at).solve() for at in range(0, count, size)]
        outcome = Outcome(*map(np.concatenate, zip(*parts, strict=True)))
        if outcome.is_softened.mean() > 1 / 2:
            raise IdentificationError(_UNMET)
        return outcome


class _Group:
    """Some draws, with the linear system that links their shocks to the conditions."""

    def __init__(
        self,
        scenario: Scenario,
        origin: Origin,
        draws: Draws,
        shocks: np.ndarray,
        noise: bool,
        rng: np.random.Generator,
    ) -> None:
        self.conditions, self.free = scenario.conditions, scenario.free
        self.origin, self.draws, self.shocks, self.rng = origin, draws, shocks, rng
        self.loadings = _finite(origin.loadings(draws, self.conditions.weights))
        given = np.broadcast_to(np.nan_to_num(scenario.given), shocks.shape)
        self.expected = self.conditions.values(_finite(origin.paths(draws, given)))
        others = np.where(self.free, 0, shocks - given)
        self.moved_by_others = np.einsum("dmtj,dtj->dm", self.loadings, others)
        self.deviations = np.linalg.norm(draws.parameters.impact, axis=2)
        self.deviations = self.deviations[:, self.conditions.variables]
        self.errors = noise * rng.standard_normal(self.expected.shape)

    def refuse_if_hopeless(self) -> None:
        """A trial on a few draws, so that a scenario that none can meet is refused quickly."""
        _, missed, blocked = self._first_attempt()
        if (is_blocked := (missed & blocked).all(axis=0)).any():
            raise IdentificationError(
                f"The chosen shocks cannot move {self.conditions.labels[is_blocked.argmax()]} "
                "without undoing other conditions. Is its response restricted to zero, or do the "
                "others already fix it? Drop that condition, start it later, or add shocks to "
                "driven_by."
            )
        if missed.any(axis=1).all():
            raise IdentificationError(_UNMET)

    def solve(self) -> Outcome:
        outcome, missed, _ = self._first_attempt()
        if len(failed := np.flatnonzero(missed.any(axis=1))):
            softer = self._attempt(failed, np.full(missed.shape[1], SOFTENED))[0]
            for whole, part in zip(outcome, softer, strict=True):
                whole[failed] = part
            outcome.is_softened[failed] = True
        _finite(outcome.paths)
        return outcome

    def _first_attempt(self) -> tuple[Outcome, np.ndarray, np.ndarray]:
        return self._attempt(np.arange(len(self.shocks)), _RANGE_ERROR * self.conditions.is_range)

    def _attempt(
        self, rows: np.ndarray, least_error: np.ndarray
    ) -> tuple[Outcome, np.ndarray, np.ndarray]:
        """The outcome, and for each draw and condition whether it is missed, or out of reach.

        The error of a soft condition is one more standard normal shock, which moves it alone.
        """
        conditions, k = self.conditions, int(self.free.sum())
        loadings, deviations = self.loadings[rows], self.deviations[rows]
        std = np.maximum(conditions.std, least_error * deviations)
        system = np.concatenate([loadings[..., self.free], std[..., None] * np.eye(len(std.T))], 2)
        factored = Factored.of(system, int((~conditions.is_range).sum()))
        lower, upper = (
            bound - self.expected[rows] for bound in (conditions.lower, conditions.upper)
        )
        needed, binding = factored.smallest(lower, upper)
        shocks, others = self.shocks[rows], self.moved_by_others[rows]
        normals = np.hstack([shocks[:, self.free], self.errors[rows]])
        drawn, is_exact = factored.draw(normals, lower - others, upper - others, self.rng)
        shocks[:, self.free] = drawn[:, :k]
        paths = self.origin.paths(self.draws.take(rows), shocks)

        seen = conditions.values(paths) + conditions.std * drawn[:, k:]
        rounding = np.tensordot(np.abs(paths[:, :1]), np.abs(conditions.weights).sum(1), (2, 1))
        allowed = _TOLERANCE * deviations + 1e-13 * rounding[:, 0]
        is_met = (seen >= conditions.lower - allowed) & (seen <= conditions.upper + allowed)
        reach = np.where(
            conditions.is_range,
            np.linalg.norm(system[..., :k], axis=2),
            np.diagonal(factored.factor, axis1=1, axis2=2),
        )
        blocked = reach <= _OUT_OF_REACH * np.linalg.norm(loadings, axis=(2, 3))
        missed = ~is_met | (blocked & conditions.is_exact) | np.isnan(needed).any(1, keepdims=True)
        outcome = Outcome(
            paths,
            _sizes(drawn[:, :k])[0],
            *_sizes(needed[:, :k]),
            *_sizes(needed[:, k:] * (conditions.std > 0)),
            binding,
            np.zeros(len(rows), bool),
            ~is_exact,
        )
        return outcome, missed, blocked


def _sizes(shocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.abs(shocks).max(axis=1, initial=0), np.vecdot(shocks, shocks)


def _finite(values: np.ndarray) -> np.ndarray:
    if not math.isfinite(values.min()) or not math.isfinite(values.max()):
        raise IdentificationError(
            "The forecast overflows in some draws, which are explosive. Use fewer steps, or "
            "fit(..., stable=True)."
        )
    return values


def _check_count(dates: np.ndarray, free: np.ndarray, future: Calendar) -> None:
    wanted = np.bincount(dates, minlength=len(free)).cumsum()
    available = free.sum(axis=1).cumsum()
    if (wanted > available).any():
        row = int((wanted > available).argmax())
        raise IdentificationError(
            f"More conditions than the chosen shocks can meet: by {future.label(row)} there are "
            f"{wanted[row]} conditions and {available[row]} free shocks, counting each once a "
            f"{future.period_name}. Add shocks to driven_by, fix fewer in `shocks`, or drop "
            "conditions."
        )
