"""Dates that are stored as numbers: 197910, 1979.75, or a program's count of days.

A column of numbers is taken for dates only if some reading makes it step as a calendar does.
"""

import datetime
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from jsvar.data.spellings import parse_date

Reading = Callable[[float], pd.Period | datetime.datetime | None]

_DAY = 86_400  # seconds
_PLAUSIBLE = range(1800, 2051)  # the years in which an unnamed count of days may fall
_LONGEST_STEP = {"Y": 1, "Q": 1, "M": 3, "D": 92}
_MOST = 0.8  # the share of a column that must fit a reading; the other rows are reported as slips


def _counted(origin: str, per_day: float, count: float) -> datetime.datetime | None:
    seconds = np.datetime64(origin, "s").astype(float) + count / per_day * _DAY
    if not -3e10 < seconds < 3e10:  # about the years 1000 to 2900
        return None
    return datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=round(seconds))


def _unix(count: float) -> datetime.datetime | None:
    """Seconds, or the thousandths of them that bring the count into range."""
    scale = next((1000**k for k in range(4) if abs(count) < 5e9 * 1000**k), 1)
    return _counted("1970-01-01", _DAY * scale, count)


def _part(year: float, part: float, per_year: int, tolerance: float = 1e-6) -> pd.Period | None:
    """The `part`th period of a year, counting from 0."""
    if not 1000 <= year < 3000 or abs(part - round(part)) > tolerance:
        return None
    ordinal = (int(year) - 1970) * per_year + round(part)
    return pd.Period(ordinal=ordinal, freq={1: "Y", 4: "Q", 12: "M"}[per_year])


def _since_1960(per_year: int, count: float) -> pd.Period | None:
    return _part(1960 + count // per_year, count % per_year, per_year)


def _numbered(per_year: int, scale: int, value: float) -> pd.Period | None:
    """1979.4 or 1979.10, whose decimals number the quarter or the month."""
    part = value % 1 * scale - 1
    return _part(value, part, per_year, 0.02) if 0 <= round(part) < per_year else None


def _fraction(per_year: int, offset: float, value: float) -> pd.Period | None:
    """1979.75, perhaps rounded to two decimals. `offset` is how far into a period it points."""
    return _part(value, value % 1 * per_year - offset, per_year, 0.0051 * per_year)


def _digits(value: float) -> pd.Period | None:
    return parse_date(str(int(value))) if value.is_integer() else None


def _month_dot_year(value: float) -> pd.Period | None:
    year = value % 1 * 10_000
    exact = 1 <= value < 13 and abs(year - round(year)) < 1e-6 and round(year) in _PLAUSIBLE
    return _part(round(year), int(value) - 1, 12) if exact else None


_DAY_COUNTS: dict[str, Reading] = {
    "excel": partial(_counted, "1899-12-30", 1),
    "stata_days": partial(_counted, "1960-01-01", 1),
    "r": partial(_counted, "1970-01-01", 1),
    "matlab": partial(_counted, "-001-12-31", 1),
    "unix": _unix,
}
CODES: dict[str, Reading] = {
    **_DAY_COUNTS,
    "sas": _DAY_COUNTS["stata_days"],
    "stata_months": partial(_since_1960, 12),
    "stata_quarters": partial(_since_1960, 4),
}
_CALENDAR_NUMBERS: list[Reading] = [
    _digits,
    lambda value: _numbered(4, 10, value / 10),  # 19794
    partial(_numbered, 4, 10),
    partial(_numbered, 4, 100),
    partial(_numbered, 12, 100),
    *(partial(_fraction, per_year, offset) for per_year in (4, 12) for offset in (0, 0.5)),
    _month_dot_year,
]


def could_be_code(value: float) -> bool:
    """A quick test that most measured values fail."""
    return value.is_integer() or 1000 <= value < 3000 or bool(_month_dot_year(value))


def infer_reading(values: Sequence[float], headed: bool) -> Reading | None:
    """The reading that makes dates of the values; None if there is none, or a choice.

    If a heading says that the column holds dates, it is `headed`, and its order does not matter.
    """
    values = sorted(set(values)) if headed else values
    if len(set(values)) < 2:
        return None
    shares = [_share_in_step(reading, values, headed) for reading in _CALENDAR_NUMBERS]
    if max(shares) > _MOST:
        return _CALENDAR_NUMBERS[int(np.argmax(shares))]
    counts = list(_fitting_day_counts(values, headed))
    return counts[0] if len(counts) == 1 else None


def possible_codes(first: float, last: float) -> dict[str, str]:
    """The codes under which the two values are plausible dates, with the date of the first."""
    found = {}
    for name, reading in CODES.items():
        dates = reading(first), reading(last)
        if name != "sas" and all(date and date.year in _PLAUSIBLE for date in dates):
            found[name] = str(parse_date(dates[0]))
    return {name: date for name, date in found.items() if name != "unix" or abs(last) > 1e6}


def _share_in_step(reading: Reading, values: Sequence[float], headed: bool) -> float:
    if not any(map(reading, values[:: math.ceil(len(values) / 5)])):
        return 0
    known = {value: reading(value) for value in set(values)}
    dates = [date for value in values if isinstance(date := known[value], pd.Period)]
    ordinals = [date.ordinal for date in dates]
    steps = np.abs(np.diff(sorted(ordinals) if headed else ordinals))
    if not steps.any() or not (headed or dates[0].year != dates[-1].year or reading is _digits):
        return 0
    if headed and reading is _digits:
        return len(dates) / len(values)
    longest = _LONGEST_STEP[dates[0].freqstr[0]] if reading is _digits else 1
    if reading is not _digits and np.mean(steps == 0) > 0.5:  # a series that hardly moves
        return 0
    return float((steps <= longest).sum() / (len(values) - 1))


def _fitting_day_counts(values: Sequence[float], headed: bool) -> Iterator[Reading]:
    """Counts of days differ in their origin. The right one gives the firsts or ends of months.

    Under a heading, trading days or any plausible years will do, if no origin does better.
    """
    if max(map(abs, values)) < 2000 or not (headed or len(set(values)) > 5):
        return
    ranks = {}
    for name, reading in _DAY_COUNTS.items():
        ends = reading(min(values)), reading(max(values))
        if not all(end and end.year in _PLAUSIBLE for end in ends):
            continue
        if name == "unix" and max(values) - min(values) < _DAY:
            continue
        days = pd.DatetimeIndex([reading(value) for value in sorted(set(values))])
        monthly = np.diff(days.to_period("M").asi8)
        regular = np.mean(monthly == np.median(monthly)) > _MOST and monthly.all()
        if regular and (days.is_month_start.all() or days.is_month_end.all()):
            ranks[reading] = 3
        elif headed:
            ranks[reading] = 2 if len(days) > 20 and days.day_of_week.max() < 5 else 1
    yield from (reading for reading, rank in ranks.items() if rank == max(ranks.values()))
