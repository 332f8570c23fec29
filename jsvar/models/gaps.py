"""What a frame with empty cells, or with slower series, says about the complete data.

Each number of a slower series fixes a weighted sum of its recent periods. One of those periods, the
pivot, is in no other sum. So the complete data that agree with every observation are one such table
plus any amounts of a few short directions: raise one unknown cell, and lower the pivots of the sums
that hold it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import choice, position, shown
from jsvar._numerics.least_squares import project
from jsvar.data.dates import Calendar
from jsvar.errors import ArgumentError, DataError

RULES: dict[str, Callable[[int], np.ndarray]] = {
    "mean": lambda periods: np.ones(periods) / periods,
    "sum": np.ones,
    "last": lambda periods: np.ones(1),
    "growth": lambda periods: np.convolve(np.ones(periods), np.ones(periods)) / periods,
}
"""The weights on a slower number's periods, oldest first."""
_FEWEST_PAIRS = 4  # of consecutive observations, from which to take a scale
_MOST_PERIODS = 60


class Direction(NamedTuple):
    variable: int
    rows: list[int]
    amounts: list[float]


class _Series(NamedTuple):
    guess: np.ndarray
    """A smooth path near the observations."""
    complete: np.ndarray
    """The same, changed at the pivots so that it agrees with them."""
    unknown: np.ndarray
    directions: list[Direction]
    scale: float
    """About the standard deviation of one period's residual."""
    doubt: float
    """The standard deviation of an unknown cell in the first rows, about `guess`."""
    periods: int


@dataclass(frozen=True, eq=False)
class Gaps:
    """The observations, and the complete data that they allow."""

    observed: pd.DataFrame
    rules: dict[str, str]
    _series: tuple[_Series, ...]

    @classmethod
    def of(cls, frame: pd.DataFrame, calendar: Calendar, aggregation: object) -> "Gaps":
        if not isinstance(aggregation, Mapping):
            raise ArgumentError(
                f"aggregation must be a dict such as {{'gdp': 'mean'}}; got {shown(aggregation)}."
            )
        for name, rule in aggregation.items():
            position(name, list(frame), "variable in aggregation")
            choice(rule, list(RULES), f"aggregation[{name!r}]")
        series = (
            _read(frame[name], place, aggregation.get(name), calendar)
            for place, name in enumerate(frame)
        )
        return cls(frame.set_axis(calendar.index), dict(aggregation), tuple(series))

    def table(self, part: str) -> np.ndarray:
        """A field of every series, such as `guess` or `scale`, with a last axis of variables."""
        return np.stack([getattr(series, part) for series in self._series], axis=-1)

    @property
    def directions(self) -> list[Direction]:
        return [direction for series in self._series for direction in series.directions]


def _read(column: pd.Series, variable: int, rule: str | None, calendar: Calendar) -> _Series:
    values, name = column.to_numpy(), column.name
    rows = np.flatnonzero(~np.isnan(values))
    periods = _periods(rows, rule, name)
    weights = RULES[rule or "last"](periods)
    steps = np.diff(rows, prepend=rows[0] - periods)
    is_direct = _stand_alone(steps, periods) | (len(weights) == 1)
    if len(close := rows[~is_direct & (steps < periods)]):
        raise DataError(
            f"{name!r} has a number every {periods} periods, but the one at "
            f"{calendar.label(close[0])} comes sooner. Put each in the last period that it covers."
        )
    direct, sums = rows[is_direct], rows[~is_direct]
    places = np.where(is_direct, rows, rows - (len(weights) - 1) / 2)
    levels = values[rows] / np.where(is_direct, 1, weights.sum())
    guess = np.interp(np.arange(len(values)), places, levels)
    guess[direct] = values[direct]
    complete, unknown = guess.copy(), ~np.isin(np.arange(len(values)), direct)
    directions = {
        row: Direction(variable, [row], [1.0]) for row in np.flatnonzero(unknown).tolist()
    }
    for last in sums[sums >= len(weights) - 1]:  # an earlier sum reaches before the first row
        window, pivot = np.arange(last + 1 - len(weights), last + 1), last + 1 - periods
        complete[pivot] += (values[last] - weights @ guess[window]) / weights[-periods]
        del directions[pivot]
        for row, weight in zip(window, weights, strict=True):
            if row in directions:
                directions[row].rows.append(pivot)
                directions[row].amounts.append(-weight / weights[-periods])
    # A level wanders from period to period, and a growth rate does not.
    spread = weights if rule == "growth" else np.convolve(weights, np.ones(periods))
    pairs = rows[1:][steps[1:] == periods]
    scale = _residual_deviation(values[pairs - periods], values[pairs], name)
    scale /= float(np.linalg.norm(spread))
    # A series that starts late may have trended and wandered all the way to its first number.
    drift = abs(levels[-1] - levels[0]) / (rows[-1] - rows[0])
    doubt = levels.std() + rows[0] * drift + np.sqrt(rows[0]) * scale
    return _Series(guess, complete, unknown, [*directions.values()], scale, doubt, periods)


def _stand_alone(steps: np.ndarray, periods: int) -> np.ndarray:
    """Which numbers are of one period, in a stretch where the series had one in every period."""
    alone = [True]
    for before, after in zip(steps, [*steps[1:], 1], strict=True):
        alone.append(before == 1 or (alone[-1] and (after == 1 or before < periods)))
    return np.array(alone[1:])


def _periods(rows: np.ndarray, rule: str | None, name: object) -> int:
    """The usual distance between the series' numbers."""
    if len(rows) <= _FEWEST_PAIRS:
        count = f"only {len(rows)}" if len(rows) else "no"
        raise DataError(f"{name!r} has {count} observations, too few to model. Drop it.")
    steps = np.diff(rows)
    if rule is None:
        usual = int(np.bincount(steps).argmax())
        if usual > 1 or _has_slower_stretch(steps):
            raise DataError(
                f"{name!r} is a slower series, with no aggregation rule. Say what its numbers are, "
                f"as in aggregation={{{name!r}: 'mean'}}: the 'mean' or 'sum' of their periods, "
                "the 'last' of them, or the 'growth' of their mean."
            )
        return 1
    if steps.max() == 1:
        raise DataError(
            f"{name!r} has a number in every period, so there is nothing to aggregate. Leave each "
            "slower number in the last period that it covers alone, or drop it from aggregation."
        )
    usual = int(np.bincount(steps[steps > 1]).argmax())
    if usual > _MOST_PERIODS:
        raise DataError(f"{name!r} has a number only every {usual} periods. Lower the frequency.")
    return usual


def _has_slower_stretch(steps: np.ndarray, length: int = 8) -> bool:
    """Whether so many equal gaps come in a row that they can hardly be cells missing by chance."""
    if len(steps) < length:
        return False
    runs = np.lib.stride_tricks.sliding_window_view(steps, length)
    return bool(((np.ptp(runs, axis=1) == 0) & (runs[:, 0] > 1)).any())


def _residual_deviation(before: np.ndarray, now: np.ndarray, name: object) -> float:
    if len(now) < _FEWEST_PAIRS:
        raise DataError(f"{name!r} has too few consecutive observations to model. Drop it.")
    regressors = np.column_stack([np.ones(len(now)), before - before.mean()])
    errors = now - regressors @ project(regressors, now[:, None])[0][:, 0]
    if (deviation := np.linalg.norm(errors) / np.sqrt(len(now) - 2)) <= 1e-10 * np.abs(now).max():
        raise DataError(
            f"{name!r} is a constant or an exact trend, which cannot be modelled. Drop it."
        )
    return float(deviation)
