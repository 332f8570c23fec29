"""What a scenario asks of the variables: values, ranges and soft conditions.

A level, a growth rate and an average are all weighted sums of a variable's path, so every
condition becomes one row of weights with its bounds.
"""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jsvar._checks import position, shown
from jsvar._runtime import require_memory
from jsvar.data.dates import Calendar, DateLike
from jsvar.data.future import Path, entries_on, named_paths, number_or_none
from jsvar.errors import ArgumentError
from jsvar.models.design import Design
from jsvar.results.forecast.measures import Measure


class _Wanted(NamedTuple):
    """One condition at one date. The bounds are equal unless it is a range."""

    lower: float
    upper: float
    std: float = 0.0


@dataclass(frozen=True)
class Between:
    """A condition of a forecast: the variable stays within a range.

    Paths are drawn from the forecast distribution given that they lie in the range. It can stand
    for a whole path, or for one entry of a list or of a dict by date.

    Args:
        lower: The floor, or None for none: a number, or a path as in `SVAR.forecast`.
        upper: The ceiling, likewise. A number beside a path holds at the dates of that path.

    Raises:
        ArgumentError: Both bounds are None, or the floor is above the ceiling.

    Example:
        >>> floor = {"rate": jsvar.Between(0, None)}
        >>> first_year = {"rate": [jsvar.Between(3, 4)] * 12}
    """

    lower: Path | None = None
    upper: Path | None = None

    def __post_init__(self) -> None:
        if self.lower is None and self.upper is None:
            raise ArgumentError("Between needs a lower bound, an upper one or both: Between(3, 4).")
        if _is_single(self.lower) and _is_single(self.upper):
            _entry(self)


@dataclass(frozen=True)
class Around:
    """A soft condition of a forecast: the variable is seen to be `mean`, with a normal error.

    The model weighs this against its own forecast. A small `std` comes close to an exact
    condition, but never calls for unbounded shocks; a large one leaves the forecast as it was. It
    can stand for a whole path, or for one entry of a list or of a dict by date.

    Args:
        mean: A number, or a path as in `SVAR.forecast`.
        std: The standard deviation of the error, in the variable's units: a number or a path.
            Errors at different dates are independent.

    Raises:
        ArgumentError: `std` is negative or missing.

    Example:
        >>> held_for_a_year = {"rate": jsvar.Around([4.25] * 12, 0.05)}
    """

    mean: Path
    std: Path

    def __post_init__(self) -> None:
        if _is_single(self.mean) and _is_single(self.std):
            _entry(self)


_Cell: TypeAlias = float | Between | Around | None
ConditionPaths: TypeAlias = (
    Mapping[str | tuple[str, str], Path | _Cell | Sequence[_Cell] | Mapping[DateLike, _Cell]]
    | pd.DataFrame
)


class Conditions(NamedTuple):
    """`lower <= sum(weights * path) + std * error <= upper`, a row for each condition.

    Exact conditions come first, then soft ones, then ranges, each kind in order of date.
    """

    weights: Float[np.ndarray, "m steps n"]
    lower: Float[np.ndarray, " m"]
    upper: Float[np.ndarray, " m"]
    std: Float[np.ndarray, " m"]
    variables: Int[np.ndarray, " m"]
    dates: Int[np.ndarray, " m"]
    """The last date that each involves."""
    labels: list[str]

    @property
    def is_range(self) -> np.ndarray:
        return self.lower < self.upper

    @property
    def is_exact(self) -> np.ndarray:
        return ~self.is_range & (self.std == 0)

    def values(self, paths: Float[np.ndarray, "draws steps n"]) -> Float[np.ndarray, "draws m"]:
        return np.tensordot(paths, self.weights, axes=([1, 2], [1, 2]))


def conditions_on(future: Calendar, paths: ConditionPaths | None, design: Design) -> Conditions:
    """Read a user's conditions. What the data already add to a sum is taken off its bounds."""
    found = []
    for key, path in named_paths(paths, design.variables, "conditions"):
        name, kind = _variable_and_measure(key)
        variable = position(name, design.variables, "name in conditions")
        measure = Measure.named(kind, design.calendar, future)
        for row, wanted in _wanted(measure.calendar, path, f"conditions[{shown(key)}]").items():
            found.append((wanted, int(measure.dates[row]), variable, measure, row))
    found.sort(key=lambda item: (item[0].lower < item[0].upper, item[0].std > 0, item[1:3]))
    shape = (len(found), len(future), len(design.variables))
    floats = 8 * len(found) * (len(found) + math.prod(shape[1:]))
    require_memory(floats, "These conditions", "Use fewer of them, or fewer steps.")
    weights, bounds, labels = np.zeros(shape), np.zeros((3, len(found))), []
    data = design.data.to_numpy()
    if design.gaps is not None:
        data = np.where(design.gaps.table("unknown"), np.nan, data)
    for i, (wanted, date, variable, measure, row) in enumerate(found):
        weights[i, :, variable], observed = measure.split(date, data[:, variable], len(future))
        bounds[:, i] = wanted.lower - observed, wanted.upper - observed, wanted.std
        labels.append(measure.describe(design.variables[variable], row))
        if np.isnan(observed):
            raise ArgumentError(
                f"The condition on {labels[-1]} reaches back to cells that were not observed. Set "
                "the variable itself, or start the condition later."
            )
    dates, variables = np.array([item[1:3] for item in found], int).reshape(-1, 2).T
    return Conditions(weights, bounds[0], bounds[1], bounds[2], variables, dates, labels)


def _variable_and_measure(key: Hashable) -> tuple[object, object]:
    return (key[0], key[1]) if isinstance(key, tuple) and len(key) == 2 else (key, "level")


def _wanted(calendar: Calendar, path: object, label: str) -> dict[int, _Wanted]:
    if not isinstance(path, Between | Around):
        return entries_on(calendar, path, label, _entry)
    parts = list(vars(path).values())
    first, second = (entries_on(calendar, part, label, _bound) for part in parts)
    # A path says at which dates the condition holds, and a single number follows it.
    dated = [
        rows for rows, part in zip((first, second), parts, strict=True) if not _is_single(part)
    ]
    if isinstance(path, Around) and not _is_single(path.mean):
        dated = [first]
    rows = {row for part in dated or (first, second) for row in part}
    cells = {row: _entry(type(path)(first.get(row), second.get(row))) for row in rows}
    return {row: cell for row, cell in cells.items() if cell is not None}


def _is_single(part: object) -> bool:
    return part is None or np.isscalar(part) or getattr(part, "ndim", None) == 0


def _bound(cell: object) -> float | None:
    """A number that may be infinite, or None for an empty cell."""
    is_infinite = isinstance(cell, float | np.floating) and np.isinf(cell)
    return float(cell) if is_infinite else number_or_none(cell)  # type: ignore[arg-type]


def _entry(cell: object) -> _Wanted | None:
    if not isinstance(cell, Between | Around):
        value = number_or_none(cell)
        return None if value is None else _Wanted(value, value)
    try:
        first, second = map(_bound, vars(cell).values())
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f"{shown(cell)} must hold two numbers here.") from None
    if isinstance(cell, Around):
        if first is None:
            return None
        if second is None or not 0 <= second < math.inf or math.isinf(first):
            raise ArgumentError(
                f"Around needs a finite mean and a finite std, 0 or more; got {shown(cell)}."
            )
        return _Wanted(first, first, second)
    lower, upper = -math.inf if first is None else first, math.inf if second is None else second
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise ArgumentError(f"Nothing lies in {shown(cell)}. Put the lower bound first.")
    return None if (lower, upper) == (-math.inf, math.inf) else _Wanted(lower, upper)
