"""Finding the dates and the body of a table among its titles and notes."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from jsvar._checks import position, quoted, shown, warn
from jsvar.data import headings
from jsvar.data.date_columns import LONGEST_PREAMBLE, DateColumn, date_columns
from jsvar.data.grid import Cell, Grid
from jsvar.data.names import (
    column_names,
    header_row,
    made_distinct,
    numeric_columns,
    transformation_codes,
    words_in,
)
from jsvar.data.numbers import any_number, is_missing, is_number
from jsvar.data.spellings import is_part_of_year, parse_date
from jsvar.data.timeline import Timeline, read_timeline
from jsvar.data.undated import undated_rows, why_no_dates
from jsvar.errors import ArgumentError, DataError

_FAR_YEARS = 150  # from both `start` and the present, beyond which numbers are not years


class Hints(NamedTuple):
    """What the user said about the layout. `header` counts from 0."""

    transpose: bool
    header: int | None
    date_column: str | None
    date_format: str | None
    day_first: bool | None
    start: pd.Period | None


class Table(NamedTuple):
    """Where things are in a grid."""

    grid: Grid
    rows: list[int]
    timeline: Timeline
    names: dict[int, str]  # by column, without those that hold the dates
    codes: dict[str, int]  # of the transformations that the file recommends


def oriented(grid: Grid, hints: Hints) -> tuple[Grid, bool]:
    """The grid with time running down it, and whether it has dates."""
    if hints.transpose:
        turned = grid.transposed()
        has_dates = bool(date_columns(turned, hints.date_format))
        if not has_dates and any(found.distinct > 2 for found in date_columns(grid, None)):
            raise DataError("Time already runs down the rows. Leave out the option transpose=.")
        return turned, has_dates
    down = date_columns(grid, hints.date_format)
    most = max((found.distinct for found in down), default=0)
    if hints.date_column is not None or 2 * most > len(grid.rows):
        return grid, bool(down)
    top = grid.rows[:LONGEST_PREAMBLE]
    if max(map(len, top), default=0) <= most:  # no row has room for more dates
        return grid, bool(down)
    for found in date_columns(Grid(top).transposed(), hints.date_format):
        if found.distinct > max(most, 1 if found.written and not down else 2):
            return grid.transposed(), True
    return grid, bool(down)


def locate(grid: Grid, hints: Hints) -> list[Table]:
    """The grid's table, or several if each has its own column of dates."""
    if not any(grid.rows):
        raise DataError("The file is empty.")
    if not any(is_number(cell) for row in grid.rows for cell in row):
        raise DataError("The file holds no numbers. Check that it was saved or fetched whole.")
    if hints.header is None:
        hints = hints._replace(header=grid.header)
    elif hints.header >= len(grid.rows) - 1:
        raise ArgumentError(f"header={hints.header + 1} has no rows below it. Count from 1.")
    named = None if hints.date_column is None else _named_columns(grid, hints)
    found = date_columns(grid, hints.date_format, named)
    if hints.start is not None and not any(_tells_periods(dates, hints.start) for dates in found):
        return [_undated(grid, hints, hints.start)]
    if not found:
        raise DataError(why_no_dates(grid, named, hints.date_format))
    chosen = _dating_columns(grid, found, hints)
    edges = [0, *(dates.column for dates in chosen[1:]), max(map(len, grid.rows))]
    tables = [
        _table(grid, dates, range(edges[k], edges[k + 1]), hints) for k, dates in enumerate(chosen)
    ]
    if hints.start is not None:
        _require_start(min((t.timeline for t in tables), key=lambda t: t.stamps.min()), hints.start)
    return tables


def _named_columns(grid: Grid, hints: Hints) -> list[int]:
    top = grid.rows[:LONGEST_PREAMBLE] if hints.header is None else [grid.rows[hints.header]]
    for row in top:
        if hints.date_column in row:
            return [column for column, cell in enumerate(row) if cell == hints.date_column]
    known = [str(cell) for row in top if not any(map(is_number, row)) for cell in row if cell != ""]
    return [position(hints.date_column, known, "date_column")]


def _tells_periods(dates: DateColumn, start: pd.Period) -> bool:
    """Bare numbers may give only the year of shorter rows, or be a series that counts up."""
    first = parse_date(dates.labels[dates.rows[0]])
    if dates.written or first is None:
        return True
    repeats_years = first.freqstr[0] == "Y" != start.freqstr[0] and dates.distinct < len(dates.rows)
    if repeats_years and first.year == start.year:
        return False
    return min(abs(first.year - start.year), abs(first.year - 2000)) < _FAR_YEARS


def _fractions_placed(table: Table, dates: DateColumn, start: pd.Period | None) -> Table:
    """Most authors write 1960.0 for the first quarter of 1960, but some for the last of 1959."""
    timeline, cells = table.timeline, table.grid.column(dates.column, table.rows)
    if dates.written or timeline.finest not in "MQ":
        return table
    if {value.is_integer() for cell in cells if (value := any_number(cell))} != {True, False}:
        return table
    earlier = timeline._replace(stamps=(timeline.periods(timeline.finest) - 1).to_timestamp())
    if start is not None:
        is_earlier = earlier.starts_at(start) and not timeline.starts_at(start)
        return table._replace(timeline=earlier) if is_earlier else table
    if earlier.stamps.min().month == timeline.stamps.max().month == 1:
        warn(
            f"The decimal years were taken to begin in {timeline.first}. If they mark the ends of "
            f"periods, say start='{earlier.first}'; if not, start='{timeline.first}'."
        )
    return table


def _require_start(timeline: Timeline, start: pd.Period) -> None:
    if not timeline.starts_at(start):
        raise ArgumentError(
            f"start='{start}' disagrees with the file's own dates, which begin in "
            f"{timeline.first}. It dates a file that has none, so leave it out. To begin the "
            f"sample later, use data.loc['{start}':], or [sample] in a study."
        )


def _undated(grid: Grid, hints: Hints, start: pd.Period) -> Table:
    rows = undated_rows(grid, 0 if hints.header is None else hints.header + 1)
    used = numeric_columns(grid, rows, ())
    header = header_row(grid, rows[0], used, None) if hints.header is None else hints.header
    names = column_names(grid, rows, header, used, None)
    codes = transformation_codes(grid, rows[0], names)
    return Table(grid, rows, Timeline.counted(start, len(rows)), names, codes)


def _dating_columns(grid: Grid, found: list[DateColumn], hints: Hints) -> list[DateColumn]:
    """The column that dates the observations, or one for each of several tables side by side."""
    longest = max(found, key=lambda dates: len(dates.rows))
    rows = _body(grid, longest, hints)
    used = numeric_columns(grid, rows, [c for d in found for c in (d.column, *d.parts)])
    header = hints.header
    if header is None:
        header = header_row(grid, rows[0], used, longest.column)
    heading = {d.column: "" if header is None else grid.cell(header, d.column) for d in found}

    def rank(dates: DateColumn) -> tuple[bool, ...]:
        text = heading[dates.column]
        return (
            dates.distinct > 1,
            not headings.says_publication(text),
            dates.written or headings.says_date(text),
            headings.says_only_date(text) and not headings.YEAR & {*headings.words(text)},
            dates.written,
        )

    best, *others = [dates for dates in found if rank(dates) == max(map(rank, found))]
    if hints.date_column is None and headings.says_publication(heading[best.column]):
        warn(
            f"The rows are dated by {shown(heading[best.column])}, which may be when they were "
            "published and not what they describe. If it is right, name it in date_column=."
        )
    if all(_agree(grid, best, other, hints) for other in others):
        return [max([best, *others], key=lambda dates: dates.distinct)]
    columns = [dates.column for dates in (best, *others)]
    ends = [*columns[1:], max(used, default=0) + 1]
    each_has_series = all(any(a < c < b for c in used) for a, b in zip(columns, ends, strict=True))
    if each_has_series and len({tuple(headings.words(heading[c])) for c in columns}) == 1:
        return [best, *others]
    names = [heading[column] or f"column {column + 1}" for column in columns]
    raise DataError(
        f"Several columns hold dates, and they differ: {quoted(names)}. Say which one dates the "
        f"observations, as in date_column={shown(names[0])}."
    )


def _agree(grid: Grid, one: DateColumn, other: DateColumn, hints: Hints) -> bool:
    rows = [row for row in other.rows if any(map(is_number, grid.rows[row]))]
    if not rows or not set(rows) <= set(one.rows):
        return not rows
    try:
        return _timeline(grid, one, rows, hints).agrees_with(_timeline(grid, other, rows, hints))
    except DataError:
        return all(one.labels[row] == other.labels[row] for row in rows)


def _timeline(grid: Grid, dates: DateColumn, rows: Sequence[int], hints: Hints) -> Timeline:
    labels = [dates.labels[row] for row in rows]
    return read_timeline(labels, lambda k: grid.place(rows[k]), hints.day_first, hints.start)


def _table(grid: Grid, dates: DateColumn, columns: range, hints: Hints) -> Table:
    rows, own = _body(grid, dates, hints), {dates.column, *dates.parts}
    used = [column for column in numeric_columns(grid, rows, own) if column in columns]
    header = header_row(grid, rows[0], used, dates.column) if hints.header is None else hints.header
    rows = _before_next_header(grid, rows, used, dates, hints)
    _require_dates(grid, rows, used, dates, header)
    names = column_names(grid, rows, header, used, dates.column)
    names = {
        column: name for column, name in names.items() if column in columns and column not in own
    }
    if grid.row_name == "column":  # titles and notes stand among the names of the rows
        names = {c: name for c, name in names.items() if set(grid.column(c, rows)) != {""}}
    if by_month := _unstacked(grid, rows, dates, names):
        return locate(by_month, Hints(False, None, "date", None, None, hints.start))[0]
    if header is not None:
        names = made_distinct(grid, names, header, rows[0], used, dates.column)
    codes = transformation_codes(grid, rows[0], names)
    table = Table(grid, rows, _timeline(grid, dates, rows, hints), names, codes)
    return _fractions_placed(table, dates, hints.start)


def _body(grid: Grid, dates: DateColumn, hints: Hints) -> list[int]:
    def has_numbers(row: int) -> bool:
        return any(is_number(cell) for c, cell in enumerate(grid.rows[row]) if c != dates.column)

    if hints.header in dates.rows and has_numbers(hints.header):
        raise ArgumentError(
            f"header={hints.header + 1} points at data, dated {dates.labels[hints.header]}. Give "
            "the number of the row of names, counting from 1, or leave the option out."
        )
    dated = {row for row in dates.rows if hints.header is None or row > hints.header}
    # A date on its own line, away from the others or above the names, is a title or a note.
    rows = sorted(row for row in dated if {row - 1, row + 1} & dated or has_numbers(row))
    if not rows:
        below = "" if hints.header is None else f" below header={hints.header + 1}"
        raise DataError(f"No row{below} holds both a date and numbers. Check the file.")
    return rows


def _before_next_header(
    grid: Grid, rows: list[int], used: list[int], dates: DateColumn, hints: Hints
) -> list[int]:
    """New names part of the way down begin another table, whose columns are other series."""
    seen = [grid.rows[row] for row in range(max(0, rows[0] - LONGEST_PREAMBLE), rows[0])]
    for row in sorted(set(range(rows[0], rows[-1])) - set(rows)):
        is_header = used[1:] or headings.says_date(grid.cell(row, dates.column))
        if is_header and len(words_in(grid, row, used)) == len(used) and grid.rows[row] not in seen:
            if hints.header is None:
                raise DataError(
                    f"Another table starts in {grid.place(row)}, with names of its own. Choose one "
                    f"by its row of names, as in header={row + 1}."
                )
            warn(f"Another table starts in {grid.place(row)}, and was left out.")
            return [earlier for earlier in rows if earlier < row]
    return rows


def _require_dates(
    grid: Grid, rows: list[int], used: list[int], dates: DateColumn, header: int | None
) -> None:
    """Next to the body, "Transform:" and "Mean" are not data, but "2007-13" is a slip."""
    first = max(rows[0] - 1, 0 if header is None else header + 1)
    shape = _shape(dates.labels[rows[0]])
    for row in sorted(set(range(first, min(rows[-1] + 2, len(grid.rows)))) - set(rows)):
        label = str(dates.labels[row])
        if not any(is_number(grid.cell(row, column)) for column in used):
            continue
        if rows[0] < row < rows[-1] or label[:1].isdigit() or _shape(label) == shape:
            raise DataError(
                f"Cannot read {shown(label)} as a date, in {grid.place(row)}. Correct it or "
                "delete it."
            )
        if not label:
            warn(f"The numbers in {grid.place(row)} have no date, and were left out.")


def _shape(label: Cell) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d", "0", str(label)))


def _unstacked(
    grid: Grid, rows: list[int], dates: DateColumn, names: dict[int, str]
) -> Grid | None:
    """A row for each year and a column for each month or quarter, as a row for each period."""
    parts = {column: name for column, name in names.items() if is_part_of_year(name)}
    periods = {parse_date(f"2000 {name}") for name in parts.values()}
    months = {c: name for c, name in parts.items() if _frequency(f"2000 {name}") == "M"}
    parts = months if len(months) == 12 else {} if months else parts
    if len(parts) not in (4, 12) or len(periods) < len(parts):
        return None
    if any(_frequency(dates.labels[row]) != "Y" for row in rows):
        return None
    keys = [column for column in names if column < min(parts)]
    cells = [(row, c) for row in rows for c in parts if not is_missing(grid.cell(row, c))]
    body = [
        [f"{parse_date(dates.labels[row])} {parts[c]}", *(grid.cell(row, k) for k in (*keys, c))]
        for row, c in cells
    ]
    heading: list[Cell] = ["date", *(names[column] for column in keys), "value"]
    places = ["the heading", *(grid.place(row) for row, _ in cells)]
    return grid._replace(rows=[heading, *body], header=0, places=places)


def _frequency(label: Cell) -> str:
    period = parse_date(label)
    return period.freqstr[0] if period else ""
