"""From a column of labels to periods: the order of day and month, the century, the frequency."""

import datetime
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import shown, warn
from jsvar.data.dates import FINEST_FIRST, LONGEST_MARKET_CLOSURE, frequency_of
from jsvar.data.events import frequency_of_events
from jsvar.data.grid import Cell
from jsvar.data.spellings import are_quarters, parse_date, parse_short_date, seconds_into_day
from jsvar.errors import DataError

_YEARS_AHEAD = 10  # that a file of two-digit years is believed to reach, with projections


class Timeline(NamedTuple):
    """When each row is."""

    stamps: pd.DatetimeIndex
    frequencies: np.ndarray  # "Y", "Q", "M", "W" or "D"; they differ if the file stacks several
    guessed_century: bool = False

    @classmethod
    def counted(cls, start: pd.Period, count: int) -> "Timeline":
        days = pd.period_range(start, periods=count).asfreq("D", "start").asi8.astype("M8[D]")
        return cls(pd.DatetimeIndex(days), np.full(count, start.freqstr[0]))

    def periods(self, frequency: str) -> pd.PeriodIndex:
        return self.stamps.to_period(frequency)

    @property
    def finest(self) -> str:
        return min(set(self.frequencies), key=FINEST_FIRST.index)

    @property
    def first(self) -> pd.Period:
        return self.periods(self.finest).min()

    def starts_at(self, start: pd.Period) -> bool:
        return self.first.asfreq(start.freq, "start") == start

    def agrees_with(self, other: "Timeline") -> bool:
        coarser = max(self.finest, other.finest, key=FINEST_FIRST.index)
        return self.periods(coarser).equals(other.periods(coarser))


def read_timeline(
    labels: Sequence[Cell],
    place: Callable[[int], str],
    day_first: bool | None,
    start: pd.Period | None,
) -> Timeline:
    """The one reading under which every label is a date. `place` says where a label stands."""
    orders = ["mdy", "dmy", "ymd"] if day_first is None else ["dmy" if day_first else "mdy"]
    readings = [_reading(labels, order, start) for order in orders]
    seconds = np.array([seconds_into_day(label) for label in labels]).astype("m8[s]")
    whole = [_timeline(dates, seconds, short) for dates, short in readings if all(dates)]
    if not whole:
        best = max((dates for dates, _ in readings), key=lambda dates: sum(map(bool, dates)))
        row = [bool(date) for date in best].index(False)
        raise DataError(
            f"Cannot read {shown(labels[row])} as a date like the others, in {place(row)}. "
            f"Correct it{'' if day_first is None else ', or check day_first='}."
        )
    for test in (lambda t: start is not None and t.starts_at(start), _runs_in_order, _spans_years):
        whole = list(filter(test, whole)) or whole
    if rivals := [other for other in whole if not _same(other, whole[0])]:
        row = int(np.argmax(rivals[0].stamps != whole[0].stamps))
        raise DataError(
            f"{shown(labels[row])}, in {place(row)}, could have its day or its month first. Say "
            "which, with day_first=True or day_first=False."
        )
    return whole[0]


def remark_on(timeline: Timeline, name: str) -> None:
    """Warn of what the labels left open."""
    stamps = timeline.stamps
    if timeline.guessed_century:
        warn(
            f"{name} has two-digit years, which were taken for {stamps.year.min()} to "
            f"{stamps.year.max()}. To settle the century, give the first period, as in "
            f"start='{str(timeline.first).partition('/')[0]}'."
        )
    late = (stamps.hour >= 22) & (stamps.minute == 0) & stamps.is_month_end
    if timeline.finest in "MQY" and late.all():
        warn(
            f"{name} has dates such as {stamps[0]}, which may be the next midnight in another time "
            "zone. If so, every value is one period early: save the dates without times."
        )


def _reading(
    labels: Sequence[Cell], order: str, start: pd.Period | None
) -> tuple[list[pd.Period | None], bool]:
    """The date of each label, and whether their century is a guess."""
    distinct = dict.fromkeys(labels)
    quarterly, day_first = are_quarters(distinct), {"mdy": False, "dmy": True}.get(order)
    full = {cell: parse_date(cell, quarterly=quarterly, day_first=day_first) for cell in distinct}
    short = {cell: parse_short_date(cell, order) for cell in distinct if full[cell] is None}
    dates = [full[cell] or short[cell] for cell in labels]
    if not short or not all(dates):
        return dates, False
    years = _with_centuries(np.array([date.year for date in dates if date]), start)
    stated = [(date.year, year) for c, year in zip(labels, years, strict=True) if (date := full[c])]
    years += stated[0][0] - stated[0][1] if stated else 0
    moved = [full[c] or _in_year(short[c], year) for c, year in zip(labels, years, strict=True)]
    return moved, start is None and not stated


def _with_centuries(years: np.ndarray, start: pd.Period | None) -> np.ndarray:
    """Years run on from the widest gap among their last two digits, and end near the present."""
    digits = np.unique(years % 100)
    if len(digits) == 100:  # over a century, so only the order of the rows can tell
        years = np.unwrap(years % 100, period=100).astype(int)
    else:
        first = digits[np.argmax(np.diff(digits, prepend=digits[-1] - 100))]
        years = first + (years - first) % 100
    if start is not None:
        return years + 100 * round((start.year - years.min()) / 100)
    return years + (datetime.date.today().year + _YEARS_AHEAD - years.max()) // 100 * 100


def _in_year(date: pd.Period, year: int) -> pd.Period | None:
    first = date.asfreq("D", "start")
    try:
        return pd.Period(datetime.date(year, first.month, first.day), date.freq)
    except ValueError:  # 29 February 1900
        return None


def _timeline(dates: Sequence[pd.Period], seconds: np.ndarray, guessed_century: bool) -> Timeline:
    """Month ends become months, and every third month a quarter."""
    spelled = np.array([date.freqstr[0] for date in dates])
    ordinals = {date: date.asfreq("D", "start").ordinal for date in set(dates)}
    days = np.array([ordinals[date] for date in dates], "M8[D]")
    days[spelled == "W"] += np.timedelta64(3, "D")  # a week belongs where its Thursday falls
    frequencies, stamps = spelled.copy(), pd.DatetimeIndex(days)
    # Days among coarser dates are those that a spreadsheet rewrote, unless they are truly daily.
    coarser = sorted(set(spelled) - {"D"})
    if len(coarser) == 1 and frequency_of(stamps) == coarser[0]:
        spelled = frequencies = np.full_like(spelled, coarser[0])
    for kind in set(spelled):
        if (own := stamps[spelled == kind]).nunique() > 1:
            frequencies[spelled == kind] = max(
                kind, frequency_of_events(own), key=FINEST_FIRST.index
            )
    return Timeline(pd.DatetimeIndex(days + seconds), frequencies, guessed_century)


def _same(one: Timeline, other: Timeline) -> bool:
    return one.finest == other.finest and one.agrees_with(other)


def _runs_in_order(timeline: Timeline) -> bool:
    steps = np.abs(np.diff(timeline.periods(timeline.finest).asi8))
    longest = LONGEST_MARKET_CLOSURE if timeline.finest == "D" else 1
    return len(steps) > 0 and np.mean(steps <= longest) > 0.7 and _is_dense(timeline)


def _is_dense(timeline: Timeline) -> bool:
    periods = timeline.periods(timeline.finest).unique()
    return 2 * len(periods) > np.ptp(periods.asi8)


def _spans_years(timeline: Timeline) -> bool:
    """Months read the wrong way round are a few days of one month, year after year."""
    return timeline.finest in "MQY" and np.ptp(timeline.stamps.year) > 0
