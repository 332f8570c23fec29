"""The dates after a sample, and paths that a user lays along them."""

import datetime
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jsvar._checks import position, quoted, repeated, shown
from jsvar.data.dates import MONTHS, Calendar, DateLike
from jsvar.data.spellings import parse_date
from jsvar.errors import ArgumentError, DataError

Path: TypeAlias = ArrayLike | Sequence[float | None] | Mapping[DateLike, float] | pd.Series
"""One number for every date, a list from the first date on, or a Series or dict by date."""
Paths: TypeAlias = Mapping[str, Path] | pd.DataFrame
Entry = TypeVar("Entry")


def continuation(calendar: Calendar, steps: int) -> Calendar:
    """The next `steps` rows, labelled in the same way. Daily data get no holidays."""
    if calendar.periods is None:
        rows = calendar.index[-1] + calendar.stride * np.arange(1, steps + 1)
        return Calendar(pd.Index(rows, name="date"), None)
    try:
        future = _dates_after(calendar, steps)
    except (ValueError, OverflowError):
        future = None
    if future is None or future[-1].year > datetime.MAXYEAR:
        raise ArgumentError(
            f"{steps:,} steps after {calendar.label(-1)} run past the last date that pandas can "
            "hold. Use fewer steps."
        )
    return Calendar(future, future.to_period(calendar.periods.freq))


def _dates_after(calendar: Calendar, steps: int) -> pd.DatetimeIndex:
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
    return pd.DatetimeIndex(stamps, name="date")


def _months(count: int) -> pd.DateOffset:
    return pd.DateOffset(months=count)


def paths_on(future: Calendar, paths: Paths | None, names: Sequence[str], what: str) -> np.ndarray:
    """Paths by name as a (steps, names) table, with NaN where nothing is given."""
    table = np.full((len(future), len(names)), np.nan)
    for name, path in named_paths(paths, names, what):
        column = position(name, names, f"name in {what}")
        table[:, column] = path_on(future, path, f"{what}[{shown(name)}]")
    return table


def exog_on(future: Calendar, exog: Paths | Path | None, names: Sequence[str]) -> np.ndarray:
    """The future of the exogenous columns, (steps, names). Dated paths may cover other dates."""
    if not names and exog is not None:
        raise ArgumentError("The VAR was fitted without exog, so the forecast takes none. Drop it.")
    table = np.full((len(future), len(names)), np.nan)
    for name, path in named_paths(_by_name(exog, names), names, "exog"):
        column = position(name, names, "name in exog")
        table[:, column] = path_on(future, path, f"exog[{shown(name)}]", other_dates=True)
    if np.isnan(table).any():
        row, missing = np.argwhere(np.isnan(table))[0]
        name = shown(names[missing])
        raise DataError(
            f"The forecast needs the future of the exogenous {quoted(names)} from {future.span}, "
            f"but {name} is missing at {future.label(row)}. Pass exog= a DataFrame that covers "
            f"those dates, or a dict such as {{{name}: 0.0}}."
        )
    return table


def _by_name(exog: Paths | Path | None, names: Sequence[str]) -> object:
    if isinstance(exog, pd.DataFrame):
        frame = exog.rename(columns=str)
        return frame.loc[:, frame.columns.isin(names)]
    if exog is None or isinstance(exog, Mapping):
        return exog
    cells = np.asarray(exog, object)  # which a ragged list survives, to be refused by name
    if len(names) == 1 and cells.ndim < 2:
        return {names[0]: exog}
    if cells.shape[1:] == (len(names),) and isinstance(exog, np.ndarray | list):
        return dict(zip(names, cells.T, strict=True))
    return exog


def named_paths(paths: object, names: Sequence[str], what: str) -> list[tuple[Hashable, object]]:
    """The (name, path) pairs of a DataFrame or a dict."""
    if paths is None:
        return []
    if not isinstance(paths, Mapping | pd.DataFrame):
        raise ArgumentError(
            f"{what} must be a DataFrame, or a dict such as {{{shown(names[0])}: [1.0, 1.0]}}; got "
            f"{type(paths).__name__}."
        )
    if twice := repeated(paths.keys()):
        raise ArgumentError(f"{what} has several columns named {quoted(twice)}. Keep one.")
    return list(paths.items())


def path_on(future: Calendar, path: object, label: str, *, other_dates: bool = False) -> np.ndarray:
    """A path of numbers as a (steps,) array, with NaN where nothing is given."""
    values = np.full(len(future), np.nan)
    entries = entries_on(future, path, label, number_or_none, other_dates=other_dates)
    values[list(entries)] = list(entries.values())
    return values


def number_or_none(cell: object) -> float | None:
    """A finite number, or None for an empty cell. Anything else is a TypeError or a ValueError."""
    if cell is None or cell is pd.NA or np.isnan(value := float(cell)):  # type: ignore[arg-type]
        return None
    if np.isinf(value):
        raise ValueError(cell)
    return value


def entries_on(
    future: Calendar,
    path: object,
    label: str,
    read: Callable[[object], Entry | None],
    *,
    other_dates: bool = False,
) -> dict[int, Entry]:
    """What a path gives at each row of `future`, leaving out the cells that `read` finds empty.

    With `other_dates`, a dated path may also cover dates outside `future`. An undated one never
    may, since nothing says which of its values belong to the forecast.
    """
    try:
        cells = np.asarray(list(path.values()) if isinstance(path, Mapping) else path, object)
        if cells.ndim > 1:
            raise ValueError(path)
        entries = [read(cell) for cell in cells.ravel()]
    except ArgumentError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(
            f"{label} must be finite numbers, one for each date; got {shown(path)}."
        ) from None
    if cells.ndim == 0:
        entries *= len(future)
    rows = _dated_rows(future, path, label)
    if rows is None:
        rows = np.arange(len(entries))
        if any(entry is not None for entry in entries[len(future) :]):
            raise ArgumentError(
                f"{label} has {len(entries):,} values and no dates, but the forecast has "
                f"{len(future):,}, from {future.span}. Give the values of those dates alone, "
                "label them with dates, or raise steps."
            )
    placed = [
        (int(row), entry) for row, entry in zip(rows, entries, strict=True) if entry is not None
    ]
    if not other_dates and any(row < 0 for row, _ in placed):
        raise ArgumentError(
            f"{label} has values outside the forecast, which runs from {future.span}. Check "
            "its dates, or raise steps."
        )
    if repeated(row for row, _ in placed if row >= 0):
        raise ArgumentError(f"{label} has several values in one {future.period_name}. Keep one.")
    return {row: entry for row, entry in placed if row >= 0}


def _dated_rows(future: Calendar, path: object, label: str) -> np.ndarray | None:
    """Where each value belongs, with -1 outside `future`; or None if the path has no dates."""
    if not isinstance(path, Mapping | pd.Series):
        return None
    labels = pd.Index(list(path.keys()))
    counts_from_zero = isinstance(path, pd.Series) and labels.equals(pd.RangeIndex(len(path)))
    if counts_from_zero and (future.periods is not None or future.index[-1] not in labels):
        return None
    if future.periods is not None and isinstance(labels, pd.DatetimeIndex):
        return future.periods.get_indexer(labels.tz_localize(None).to_period(future.periods.freq))
    return np.array([_row(future, date, label) for date in labels], int)


def _row(future: Calendar, date: DateLike, label: str) -> int:
    if future.periods is None:
        number = int(date) if isinstance(date, str) and date.isdecimal() else date
        return int(future.index.get_indexer([number])[0])
    period = parse_date(date, quarterly=future.period_name == "quarter")
    if period is None:
        return future.locate(date)  # which says how to write a date
    first, last = (period.asfreq(future.periods.freq, end) for end in ("start", "end"))
    if last < future.periods[0] or first > future.periods[-1]:
        return -1
    if last.ordinal - first.ordinal >= future.stride:
        raise ArgumentError(
            f"{label} has a value for {period}, which is longer than one row of the data. "
            f"Name one {future.period_name}."
        )
    inside = np.flatnonzero((future.periods >= first) & (future.periods <= last))
    return int(inside[0]) if len(inside) else -1
