"""The levels, growth rates and averages on which a forecast can be conditioned."""

from typing import NamedTuple

import numpy as np

from jsvar._checks import position, shown
from jsvar.data.dates import MONTHS, Calendar
from jsvar.errors import ArgumentError, DataError

_BY_YEAR = ("annual_average", "annual_growth")
MEASURES = ("level", "difference", "year_on_year", "moving_average", *_BY_YEAR)
_WEEKS = 52


class Measure(NamedTuple):
    """A weighted sum of a variable's latest values."""

    name: str
    window: np.ndarray
    """The weights, oldest first. The last belongs to the date of the measure."""
    calendar: Calendar
    """What a path of this measure runs over: the dates of the forecast, or its calendar years."""
    dates: np.ndarray
    """The row of the forecast at which each row of `calendar` ends."""

    @classmethod
    def named(cls, name: object, past: Calendar, future: Calendar) -> "Measure":
        name = MEASURES[position(name, MEASURES, "measure in conditions")]
        window = _window(name, past)
        if name not in _BY_YEAR:
            return cls(name, window, future, np.arange(len(future)))
        if past.period_name not in MONTHS:
            raise ArgumentError(f"{name} needs whole months in each row. Use 'moving_average'.")
        assert future.periods is not None
        ends = np.flatnonzero((future.periods + past.stride).year > future.periods.year)
        if not len(ends):
            raise ArgumentError(
                f"{name} needs a calendar year that ends within the forecast, which runs from "
                f"{future.span}. Raise steps."
            )
        return cls(
            name, window, Calendar(future.index[ends], future.periods[ends].asfreq("Y")), ends
        )

    def split(self, date: int, observed: np.ndarray, steps: int) -> tuple[np.ndarray, float]:
        """At `date`: the weights on the forecast, and the part of the sum that is in the data."""
        reach = len(self.window) - date - 1
        if reach > len(observed):
            raise DataError(
                f"{self.name} needs the last {reach} rows of the data, which have "
                f"{len(observed)}. Start that condition later."
            )
        weights = np.zeros(len(observed) + steps)
        end = len(observed) + date + 1
        weights[end - len(self.window) : end] = self.window
        read = np.flatnonzero(weights[: len(observed)])  # the others may be missing
        return weights[len(observed) :], float(weights[read] @ observed[read])

    def describe(self, variable: str, row: int) -> str:
        what = "" if self.name == "level" else f"the {self.name} of "
        return f"{what}{shown(variable)} at {self.calendar.label(row)}"


def _window(name: str, calendar: Calendar) -> np.ndarray:
    if name == "level":
        return np.ones(1)
    if name == "difference":
        return np.array([-1.0, 1.0])
    year = _rows_in_a_year(name, calendar)
    if name == "year_on_year":
        return np.concatenate([[-1.0], np.zeros(year - 1), [1.0]])
    average = np.full(year, 1 / year)
    return np.concatenate([-average, average]) if name == "annual_growth" else average


def _rows_in_a_year(name: str, calendar: Calendar) -> int:
    periods = {"week": _WEEKS, **{period: 12 // months for period, months in MONTHS.items()}}
    rows, rest = divmod(periods.get(calendar.period_name, 0), calendar.stride)
    if rest or not rows:
        raise ArgumentError(
            f"{name} needs dated data with a whole number of rows in a year, such as months or "
            "quarters. Give the data such dates, or set the level or the 'difference'."
        )
    return rows
