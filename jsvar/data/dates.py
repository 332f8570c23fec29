"""The calendar of a data set."""

import datetime
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from jsvar._checks import shown
from jsvar.data.spellings import are_quarters, parse_date, seconds_into_day
from jsvar.errors import ArgumentError, DataError

DateLike: TypeAlias = str | int | datetime.date | np.datetime64 | pd.Period

PERIOD_NAMES = {"M": "month", "Q": "quarter", "Y": "year", "W": "week", "D": "day"}
FINEST_FIRST = "DWMQY"
MONTHS = {"month": 1, "quarter": 3, "year": 12}
LONGEST_MARKET_CLOSURE = 7  # days; daily series skip weekends and holidays
_PANDEMIC = pd.Timestamp("2020-04-01"), pd.Timestamp("2020-06-30")


@dataclass(frozen=True, eq=False)
class Calendar:
    """The labels of a data set's rows.

    `index` holds timestamps, or whole numbers for undated data. `periods` holds the month, quarter
    or other period that each row stands for, and is None for undated data.
    """

    index: pd.Index
    periods: pd.PeriodIndex | None

    @classmethod
    def of(cls, index: pd.Index, *, regular: bool = True) -> "Calendar":
        """Read an index, refusing repeated or unordered dates and, if `regular`, skipped ones."""
        if pd.api.types.is_integer_dtype(index) and not index.hasnans:
            calendar = cls(pd.Index(index.to_numpy(np.int64), name="date"), None)
        else:
            stamps = _timestamps(index).rename("date")
            calendar = cls(stamps, stamps.to_period(frequency_of(stamps)))
        calendar._check_order()
        if regular:
            calendar._check_no_gap()
        return calendar

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: slice) -> "Calendar":
        return Calendar(self.index[rows], None if self.periods is None else self.periods[rows])

    @property
    def keys(self) -> pd.Index:
        """Labels on which two data sets of one frequency can be joined."""
        return self.index if self.periods is None else self.periods

    @property
    def period_name(self) -> str:
        return "period" if self.periods is None else PERIOD_NAMES[self.periods.freqstr[0]]

    @property
    def span(self) -> str:
        return f"{self.label(0)} to {self.label(-1)}"

    @property
    def stride(self) -> int:
        """Periods from one row to the next: 2 for half-years, which count as quarters."""
        return int(self._steps().min()) if len(self) > 1 else 1

    def label(self, row: int) -> str:
        return f"row {self.index[row]}" if self.periods is None else str(self.periods[row])

    def locate(self, date: DateLike) -> int:
        """The one row that `date` names."""
        rows = self.covered(date)
        if len(rows) > 1:
            raise ArgumentError(
                f"{date} covers {len(rows)} rows, {self.label(rows[0])} to {self.label(rows[-1])}. "
                f"Name one {self.period_name}."
            )
        return int(rows[0])

    def covered(self, date: DateLike) -> np.ndarray:
        """The rows that `date` names: several, if it is a longer period than theirs."""
        if self.periods is not None:
            period = parse_date(date, quarterly=self.period_name == "quarter")
            if period is None:
                raise ArgumentError(
                    f"Cannot read {shown(date)} as a date. Write it as '1979-10', '1979M10', "
                    "'1979Q4' or '1979-10-01', or pass a Timestamp or a Period."
                )
            rows = np.flatnonzero(
                (self.periods.start_time <= period.end_time)
                & (self.periods.end_time >= period.start_time)
            )
        elif str(date).removeprefix("-").isdecimal():
            rows = np.flatnonzero(self.index == int(str(date)))
        else:
            raise ArgumentError(
                f"The data have no dates, so {shown(date)} cannot be placed. Give the data a "
                f"date index, or name a row by its number, from {self.span}."
            )
        if len(rows) == 0:
            raise ArgumentError(
                f"{date} is not in the usable sample, {self.span}, which is the data less the "
                "first rows that serve as lags. Choose a date inside it."
            )
        return rows

    def _steps(self) -> np.ndarray:
        return np.diff(self.index if self.periods is None else self.periods.asi8)

    def _check_order(self) -> None:
        if self.keys.has_duplicates:
            raise DataError(self._why_repeated())
        if (backward := self._steps() < 0).any():
            row = int(backward.argmax())
            raise DataError(
                f"The dates are out of order: {self.label(row + 1)} follows {self.label(row)}. "
                "Put the oldest first, with data.sort_index()."
            )

    def _why_repeated(self) -> str:
        repeats = self.keys.duplicated()
        label = self.label(int(repeats.argmax()))
        if self.period_name == "day" and self.index.is_unique:
            return (
                f"The data have several rows a day, as on {label}, and a day is the shortest "
                "period. Average them with data.resample('D').mean(), or number the rows with "
                "data.reset_index(drop=True)."
            )
        if 4 * repeats.sum() > len(self) and self.index.has_duplicates:
            return f"The date {label} is repeated, as many others are. {panel_advice()}"
        return f"The date {label} is repeated. Keep one row for each period."

    def pandemic_advice(self, first: int, last: int) -> str:
        """What to do in place of leaving out the rows `first` to `last`, if they span 2020Q2."""
        if self.periods is None or self.index[first] > _PANDEMIC[1]:
            return ""
        if self.index[last] < _PANDEMIC[0] or self.index[first].year < 2019:
            return ""
        return (
            " To discount the pandemic, keep its rows and give fit "
            "volatility=jsvar.Volatility('2020-03'), or dummies in exog."
        )

    def _check_no_gap(self) -> None:
        longest = LONGEST_MARKET_CLOSURE if self.period_name == "day" else self.stride
        if (skipped := self._steps() > longest).any():
            row = int(skipped.argmax())
            remedy = "" if self.periods is not None else " If no row is missing, reset the index."
            remedy += self.pandemic_advice(row, row + 1)
            raise DataError(
                f"The data skip {self.keys[row] + self.stride}: {self.label(row)} is followed by "
                f"{self.label(row + 1)}. A VAR needs consecutive periods, so fill the gap or end "
                f"the sample before it.{remedy}"
            )


def panel_advice(unit: object = None) -> str:
    """What to do with a panel, whose units must not be chained end to end."""
    named = "unit" if unit is None else shown(unit)
    return f"If this is a panel, keep the rows of one {named}, or give each its own columns."


def _timestamps(index: pd.Index) -> pd.DatetimeIndex:
    if isinstance(index, pd.MultiIndex):
        raise DataError(_why_several_levels(index))
    if index.hasnans:
        raise DataError(f"Row {index.isna().argmax()} has no date. Fill it in or drop the row.")
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    stamps, quarterly = [], are_quarters(index)
    for label in index:
        if (period := parse_date(label, quarterly=quarterly)) is None:
            remedy = (
                panel_advice(index.name)
                if index.has_duplicates
                else "Convert the index to dates, or drop it with data.reset_index(drop=True)."
            )
            raise DataError(f"Cannot read the index label {shown(label)} as a date. {remedy}")
        stamps.append(period.start_time + pd.Timedelta(seconds=seconds_into_day(label)))
    return pd.DatetimeIndex(stamps)


def _why_several_levels(index: pd.MultiIndex) -> str:
    units = [level.name for level in index.levels if not parse_date(level[0])]
    return (
        f"Cannot read the index, which has {index.nlevels} levels: it must be one date for each "
        f"row. {panel_advice(units[0] if units else None)}"
    )


def frequency_of(stamps: pd.DatetimeIndex) -> str:
    """Judged by the typical step, so that a few bad dates are reported and not adopted."""
    steps = np.diff(stamps.unique().sort_values().to_numpy()) / np.timedelta64(1, "D")
    days = np.median(steps) if len(steps) else 30
    return (
        "Y" if days > 360 else "Q" if days > 85 else "M" if days > 25 else "W" if days > 6 else "D"
    )
