"""From a located table to frames of numbers, one for each frequency that it holds."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import quoted, repeated, shown, warn
from jsvar.data import headings
from jsvar.data.dates import FINEST_FIRST, LONGEST_MARKET_CLOSURE, PERIOD_NAMES
from jsvar.data.frequency import (
    CODES,
    Aggregate,
    listed,
    one_frequency,
    own_frequency,
    period_name,
    rules_for,
    without_gaps,
)
from jsvar.data.grid import Cell, require_few_cells
from jsvar.data.layout import Table
from jsvar.data.long_form import split_by_series
from jsvar.data.numbers import decimal_mark, is_number, number, suspected_code
from jsvar.data.spellings import any_date
from jsvar.errors import DataError


class Request(NamedTuple):
    """What the user said about the series."""

    columns: Collection[str] | None
    series_column: Sequence[str] | None
    missing: Collection[Cell]
    decimal: str | None
    frequency: str | None
    aggregate: Aggregate


class Group(NamedTuple):
    """Series that share their rows: all those of a wide table, or those of one key."""

    table: Table
    positions: np.ndarray  # in `table.rows`
    names: dict[int, str]  # by column

    @property
    def rows(self) -> list[int]:
        return [self.table.rows[position] for position in self.positions]


def groups_of(table: Table, request: Request) -> Iterator[Group]:
    keys, columns = split_by_series(table, request.series_column)
    columns = [column for column in columns if not _holds_flags(table, column)]
    for key, positions in keys.items():
        names = {c: f"{key}.{table.names[c]}" if columns[1:] else key for c in columns}
        yield Group(table, positions, names if key else {c: table.names[c] for c in columns})


def read_values(groups: Sequence[Group], request: Request, file_name: str) -> pd.DataFrame:
    """The groups side by side, at the frequency that was asked for."""
    cells = (c for g in groups for column in g.names for c in g.table.grid.column(column, g.rows))
    decimal = request.decimal or decimal_mark(
        (cell for cell in cells if cell not in request.missing), groups[0].table.grid.delimiter
    )
    parts, weekday = defaultdict(list), 0
    words: list[str] = []
    for group in groups:
        values = _numbers(group, decimal, request.missing, words)
        for frame, stamps in _by_frequency(group, values, request):
            parts[period_name(frame)].append(frame)
            if period_name(frame) == "week":
                weekday = int(np.bincount(stamps.day_of_week).argmax())
    if not parts:
        raise DataError("No column holds numbers. Check the file, and the option decimal=.")
    if words:
        warn(f"Columns of text were left out: {quoted(words)}.")
    frames = {kind: _checked(_side_by_side(each), file_name) for kind, each in parts.items()}
    data = one_frequency(frames, request.frequency, request.aggregate, weekday)
    in_order = dict.fromkeys(name for group in groups for name in group.names.values())
    return data[[name for name in in_order if name in data]]


def _holds_flags(table: Table, column: int) -> bool:
    if not headings.says_flags(table.names[column]):
        return False
    cells = [cell for cell in table.grid.column(column, table.rows) if cell != ""]
    return 2 * sum(map(is_number, cells)) <= len(cells)


def _numbers(
    group: Group, decimal: str, missing: Collection[Cell], words: list[str]
) -> pd.DataFrame:
    """The group's columns of numbers. The names of those that hold only text go into `words`."""
    grid, rows, series = group.table.grid, group.rows, []
    for column, name in group.names.items():
        cells = ["" if cell in missing else cell for cell in grid.column(column, rows)]
        values = [number(cell, decimal) for cell in cells]
        if None not in values:
            series.append((name, [np.nan if value in missing else value for value in values]))
            continue
        text = cells[row := values.index(None)]
        if any_date(text) and all(any_date(cell) for cell in set(cells) - {""}):
            continue  # "1999 Dec" would also pass for a number with flags
        if any(value is not None and value == value for value in values):
            raise DataError(
                f"Cannot read {shown(text)} as a number, in {grid.place(rows[row])} of "
                f"{shown(name)}, with {decimal!r} as the decimal mark. Correct it; or if it stands "
                f"for no value, say missing={shown(str(text))}."
            )
        if not any_date(text) and (len(set(cells)) > 1 or name != group.table.names[column]):
            words.append(name)
    numbers = np.array([values for _, values in series], float).reshape(len(series), len(rows))
    return pd.DataFrame(numbers.T, columns=[name for name, _ in series])


def _by_frequency(
    group: Group, values: pd.DataFrame, request: Request
) -> Iterator[tuple[pd.DataFrame, pd.DatetimeIndex]]:
    timeline = group.table.timeline
    kinds, is_key = timeline.frequencies[group.positions], len(values) < len(timeline.stamps)
    for kind in sorted(set(kinds), key=FINEST_FIRST.index):
        frame, stamps = values[kinds == kind], timeline.stamps[group.positions][kinds == kind]
        if (timeline.frequencies != kind).any():  # a series need not be published at each
            frame = frame.loc[:, frame.notna().any()]
        if frame.empty:
            continue
        periods = stamps.to_period(own_frequency(stamps, kind) if is_key else kind)
        if periods.has_duplicates:
            rows = np.array(group.rows)[kinds == kind]
            _require_aggregation(group.table, rows, stamps, periods, request.frequency)
            frame = frame.iloc[order := stamps.argsort()]
            periods = stamps[order].to_period(
                kind if kind == "D" else CODES[str(request.frequency)]
            )
            by_period = frame.groupby(periods)
            frame = by_period.agg(rules_for(frame, request.aggregate)).where(by_period.count() > 0)
            periods = frame.index
        yield frame.set_axis(periods).sort_index(), stamps


def _require_aggregation(
    table: Table,
    rows: np.ndarray,
    stamps: pd.DatetimeIndex,
    periods: pd.PeriodIndex,
    frequency: str | None,
) -> None:
    """Rows may share a period only if they are hours or events, which the user has aggregated."""
    date = periods[periods.duplicated()][0]
    first, second = (table.grid.place(row) for row in rows[periods == date][:2])
    kind = PERIOD_NAMES[periods.freqstr[0]]
    hours = kind == "day" and 2 * periods.duplicated().sum() >= len(periods)
    events = stamps.day.nunique() > 12 and kind != "day"
    if not (stamps.is_unique and (hours or events)):
        is_long = 5 * periods.duplicated().sum() > len(periods)
        remedy = (
            "If a column tells several series apart, as a panel's countries, name it in "
            "series_column=."
            if is_long and len(table.names) > 1
            else "Keep one row for each period, and a column for each series."
        )
        raise DataError(f"{date} comes twice, in {first} and {second}. {remedy}")
    if frequency is None:
        raise DataError(
            f"The file has several rows a {kind}, as in {first} and {second}. Combine them with "
            f"the option frequency={kind!r} or a lower one, beside aggregate='mean', 'last', "
            "'first' or 'sum'."
        )


def _side_by_side(frames: list[pd.DataFrame]) -> pd.DataFrame:
    names = [name for frame in frames for name in frame.columns]
    if twice := repeated(names):
        raise DataError(
            f"More than one column is called {quoted(twice)}. Rename them, or take the names "
            "from another row with header=."
        )
    require_few_cells(len(names) * len(np.unique(np.concatenate([f.index.asi8 for f in frames]))))
    return pd.concat(frames, axis=1, sort=True).copy()


def _checked(frame: pd.DataFrame, file_name: str) -> pd.DataFrame:
    suspects = defaultdict(list)
    for name, column in frame.items():
        if (code := suspected_code(column.to_numpy())) is not None:
            suspects[code].append(name)
    for code, (name, *others) in suspects.items():
        warn(
            f"In {file_name}, {shown(name)} holds {code:.12g} at "
            f"{listed(frame.index[frame[name] == code])}, far from its other values"
            f"{f'; so do {quoted(others)}' if others else ''}. If that stands for no value, say "
            f"missing={code:.12g}."
        )
    remedy = "fill the gap or choose a sample on one side of it"
    if period_name(frame) == "day":
        if len(before := frame.index[:-1][np.diff(frame.index.asi8) > LONGEST_MARKET_CLOSURE]):
            warn(
                f"{file_name} has no rows for over a week after {listed(before)}. Unless nothing "
                f"happened then, {remedy}."
            )
        return frame
    whole = without_gaps(frame)
    if len(skipped := whole.index.difference(frame.index)):
        warn(
            f"{file_name} skips {listed(skipped)}, which is left empty. A VAR needs consecutive "
            f"periods, so {remedy}."
        )
    return whole
