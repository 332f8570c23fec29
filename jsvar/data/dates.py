"""Dates as people type them, and the calendar of a data set."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from jsvar.errors import ArgumentError, DataError

DateLike: TypeAlias = str | int | datetime.date | np.datetime64 | pd.Period

_YEAR, _NAME, _GAP = r"(?P<year>\d{4})", r"(?P<name>[a-z]{3,9})\.?", r"[-:/., ]{0,2}"
_MONTH, _DAY = r"(?P<month>\d{1,2})", r"(?P<day>\d{1,2})"
_MIDNIGHT = r"(?:[ t](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)? am)(?: ?(?:z|utc|[+-]\d\d:?\d\d))?)?"
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        _YEAR,
        rf"{_YEAR}[-:/ ]?q(?P<quarter>[1-4])",
        rf"q(?P<quarter>[1-4])[-:/ ]?{_YEAR}",
        rf"{_YEAR}(?:[-:/ ]?m|[-:/]){_MONTH}",
        rf"{_MONTH}[-/]{_YEAR}",
        rf"{_YEAR}{_GAP}{_NAME}",
        rf"{_NAME}{_GAP}{_YEAR}",
        rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_MIDNIGHT}",
        rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}{_MIDNIGHT}",
        rf"{_NAME} {_DAY},? {_YEAR}{_MIDNIGHT}",
        r"(?P<year>(?:1[6-9]|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)?",
    )
]
_COLON_QUARTER = re.compile(rf"{_YEAR}:0?(?P<quarter>[1-4])", re.ASCII)
_BY_DAY_FIRST = {
    True: re.compile(rf"{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}{_MIDNIGHT}", re.ASCII),
    False: re.compile(rf"{_MONTH}[-/.]{_DAY}[-/.]{_YEAR}{_MIDNIGHT}", re.ASCII),
}
_MONTH_NAMES = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
PERIOD_NAMES = {"M": "month", "Q": "quarter", "Y": "year", "W": "week", "D": "day"}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
LONGEST_MARKET_CLOSURE = 7  # days; daily series skip weekends and holidays


def parse_date(
    value: object, *, quarterly: bool = False, day_first: bool | None = None
) -> pd.Period | None:
    """The year, quarter, month or day that `value` names; None if it names none beyond doubt.

    Economists write "1979:4" for April in monthly data, but for the last quarter in `quarterly`.
    "10/1/1979" is read only if `day_first` says how.
    """
    if isinstance(value, pd.Period):
        return value
    if isinstance(value, datetime.date | np.datetime64):
        return None if pd.isna(value) else pd.Timestamp(value).tz_localize(None).to_period("D")
    text = " ".join(str(value).lower().split())
    spellings = [_COLON_QUARTER] * quarterly + _SPELLINGS
    if day_first is not None:
        spellings.append(_BY_DAY_FIRST[day_first])
    for spelling in spellings:
        if found := spelling.fullmatch(text):
            with suppress(ValueError):
                return _period(**found.groupdict())
    return None


def any_date(cell: object) -> pd.Period | None:
    """The period that a cell names, whichever way round its day and month are."""
    return parse_date(cell, day_first=False) or parse_date(cell, day_first=True)


def are_quarters(labels: Iterable[object]) -> bool:
    """Whether every label is like "1979:4", with nothing above 4 after the colon."""
    return all(_COLON_QUARTER.fullmatch(str(label).strip()) for label in labels)


def _period(
    year: str, quarter: str = "", month: str = "", name: str = "", day: str | None = None
) -> pd.Period:
    if name:
        month = str([full.startswith(name) for full in _MONTH_NAMES].index(True) + 1)
    first = datetime.date(
        int(year), 3 * int(quarter) if quarter else int(month or 1), int(day or 1)
    )
    return pd.Period(first, "D" if day else "M" if month else "Q" if quarter else "Y")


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
        if self.periods is not None:
            period = parse_date(date, quarterly=self.period_name == "quarter")
            if period is None:
                raise ArgumentError(
                    f"Cannot read {date!r} as a date. Write it as '1979-10', '1979M10', '1979Q4' "
                    "or '1979-10-01', or pass a Timestamp or a Period."
                )
            rows = np.flatnonzero(
                (self.periods.start_time <= period.end_time)
                & (self.periods.end_time >= period.start_time)
            )
        elif str(date).removeprefix("-").isdecimal():
            rows = np.flatnonzero(self.index == int(str(date)))
        else:
            raise ArgumentError(
                f"The data have no dates, so {date!r} cannot be placed. Give the data a date "
                f"index, or name a row by its number, from {self.span}."
            )
        if len(rows) == 0:
            raise ArgumentError(
                f"{date} is not in the usable sample, {self.span}, which is the data less the "
                "first rows that serve as lags. Choose a date inside it."
            )
        if len(rows) > 1:
            raise ArgumentError(
                f"{date} covers {len(rows)} rows, {self.label(rows[0])} to {self.label(rows[-1])}. "
                f"Name one {self.period_name}."
            )
        return int(rows[0])

    def _steps(self) -> np.ndarray:
        return np.diff(self.index if self.periods is None else self.periods.asi8)

    def _check_order(self) -> None:
        if self.keys.has_duplicates:
            label = self.label(int(self.keys.duplicated().argmax()))
            raise DataError(f"The date {label} is repeated. Keep one row for each period.")
        if (backward := self._steps() < 0).any():
            row = int(backward.argmax())
            raise DataError(
                f"The dates are out of order: {self.label(row + 1)} follows {self.label(row)}. "
                "Put the oldest first, with data.sort_index()."
            )

    def _check_no_gap(self) -> None:
        longest = LONGEST_MARKET_CLOSURE if self.period_name == "day" else self.stride
        if (skipped := self._steps() > longest).any():
            row = int(skipped.argmax())
            remedy = "" if self.periods is not None else " If no row is missing, reset the index."
            raise DataError(
                f"The data skip {self.keys[row] + self.stride}: {self.label(row)} is followed by "
                f"{self.label(row + 1)}. A VAR needs consecutive periods, so fill the gap or end "
                f"the sample before it.{remedy}"
            )


def _timestamps(index: pd.Index) -> pd.DatetimeIndex:
    if not isinstance(index, pd.MultiIndex) and index.hasnans:
        raise DataError(f"Row {index.isna().argmax()} has no date. Fill it in or drop the row.")
    if isinstance(index, pd.DatetimeIndex):
        return index.tz_localize(None)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    stamps, quarterly = [], are_quarters(index)
    for label in index:
        if (period := parse_date(label, quarterly=quarterly)) is None:
            raise DataError(
                f"Cannot read the index label {label!r} as a date. Convert the index with "
                "pandas.to_datetime, or drop it with data.reset_index(drop=True)."
            )
        stamps.append(period.start_time)
    return pd.DatetimeIndex(stamps)


def frequency_of(stamps: pd.DatetimeIndex) -> str:
    """Judged by the typical step, so that a few bad dates are reported and not adopted."""
    steps = np.diff(stamps.unique().sort_values().to_numpy()) / np.timedelta64(1, "D")
    days = np.median(steps) if len(steps) else 30
    return (
        "Y" if days > 360 else "Q" if days > 85 else "M" if days > 25 else "W" if days > 6 else "D"
    )
