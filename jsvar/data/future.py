"""The dates after a sample, and paths that a user lays along them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jsvar._checks import position, shown
from jsvar.data.dates import MONTHS, Calendar
from jsvar.data.spellings import parse_date
from jsvar.errors import ArgumentError


def continuation(calendar: Calendar, steps: int) -> Calendar:
    """The next `steps` rows, labelled in the same way. Daily data get no holidays."""
    index, stride = calendar.index, calendar.stride
    if calendar.periods is None:
        return Calendar(pd.Index(index[-1] + stride * np.arange(1, steps + 1), name="date"), None)
    try:
        future = pd.DatetimeIndex(_dates_after(calendar, steps), name="date")
    except (ValueError, OverflowError):
        raise ArgumentError(
            f"{steps:,} steps run past the last date that pandas can hold. Use fewer steps."
        ) from None
    return Calendar(future, future.to_period(calendar.periods.freq))


def _dates_after(calendar: Calendar, steps: int) -> Sequence[pd.Timestamp]:
    index, stride = calendar.index, calendar.stride
    if calendar.period_name in MONTHS:
        months = stride * MONTHS[calendar.period_name]
        offset = pd.offsets.MonthEnd if index.is_month_end.all() else _months
        stamps = [index[-1] + offset(months * step) for step in range(1, steps + 1)]
    elif calendar.period_name == "day" and stride == 1 and index.day_of_week.max() < 5:
        stamps = pd.bdate_range(index[-1], periods=steps + 1)[1:]
    else:
        days = stride * (7 if calendar.period_name == "week" else 1)
        stamps = pd.date_range(index[-1], periods=steps + 1, freq=f"{days}D")[1:]
    return stamps


def _months(count: int) -> pd.DateOffset:
    return pd.DateOffset(months=count)


def paths_on(
    future: Calendar, paths: Any, names: Sequence[str], what: str, *, trim: bool = False
) -> np.ndarray:
    """A DataFrame or a dict of paths by name, as (steps, names), with NaN where nothing is given.

    A path is one number for every date, a list from the first date on, or a Series or dict by
    date. `trim` ignores what lies outside `future`, which is otherwise an error.
    """
    table = np.full((len(future), len(names)), np.nan)
    if paths is None:
        return table
    if not isinstance(paths, Mapping | pd.DataFrame):
        raise ArgumentError(
            f"{what} must be a DataFrame, or a dict such as {{{names[0]!r}: [1.0, 1.0]}}; got "
            f"{type(paths).__name__}."
        )
    for name, path in paths.items():
        column, label = position(name, names, f"name in {what}"), f"{what}[{name!r}]"
        values = _numbers(list(path.values()) if isinstance(path, Mapping) else path, label)
        if values.ndim == 0:
            table[:, column] = values
            continue
        rows = _rows(future, path, len(values))
        inside = (rows >= 0) & (rows < len(future))
        if not trim and (~inside & ~np.isnan(values)).any():
            raise ArgumentError(
                f"{label} has values outside the forecast, which runs from {future.span}. Check "
                "its dates, or raise steps."
            )
        if len(set(rows[inside])) < inside.sum():
            raise ArgumentError(
                f"{label} has several values in one {future.period_name}. Keep one."
            )
        table[rows[inside], column] = values[inside]
    return table


def _numbers(path: Any, label: str) -> np.ndarray:
    try:
        values = np.asarray(path, float)
    except (TypeError, ValueError):
        values = np.array(np.inf)
    if values.ndim > 1 or np.isinf(values).any():
        raise ArgumentError(
            f"{label} must be finite numbers, one for each date; got {shown(path)}."
        )
    return values


def _rows(future: Calendar, path: Any, count: int) -> np.ndarray:
    """Where each of a path's values belongs; -1 for a date that is not in `future`."""
    if not isinstance(path, Mapping | pd.Series):
        return np.arange(count)
    labels = pd.Index(list(path.keys()))
    counts_from_zero = isinstance(path, pd.Series) and labels.equals(pd.RangeIndex(count))
    if counts_from_zero and (future.periods is not None or future.index[-1] not in labels):
        return np.arange(count)
    if future.periods is not None and isinstance(labels, pd.DatetimeIndex):
        return future.periods.get_indexer(labels.tz_localize(None).to_period(future.periods.freq))
    return np.array([_row(future, label) for label in labels], int)


def _row(future: Calendar, label: Any) -> int:
    if future.periods is None:
        return int(future.index.get_indexer([label])[0])
    period = parse_date(label, quarterly=future.period_name == "quarter")
    if period is not None and not (
        period.end_time >= future.periods[0].start_time
        and period.start_time <= future.periods[-1].end_time
    ):
        return -1
    return future.locate(label)
