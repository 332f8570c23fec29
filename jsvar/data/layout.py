"""Finding the dates, the names and the body of a table among its titles and notes."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import position, warn
from jsvar.data.cells import Grid, require_few_cells
from jsvar.data.dates import any_date, are_quarters, frequency_of, parse_date
from jsvar.data.numbers import is_number
from jsvar.errors import ArgumentError, DataError

_SAMPLED, _LONGEST_PREAMBLE, _SEARCHED_COLUMNS = 40, 200, 200
_DATE_WORD = re.compile(r"date|datum|fecha|time|period|obs|year|quarter|month", re.IGNORECASE)
_PARTS_OF_A_YEAR = {"month": "M", "quarter": "Q", "qtr": "Q"}
_SHORT_YEAR = re.compile(r"(\d\d?[-/.]\d\d?|(\d\d?[- ])?[a-z]{3})[-/. ]\d\d", re.IGNORECASE)


class Table(NamedTuple):
    """Where things are in a grid."""

    rows: list[int]
    dates: pd.PeriodIndex
    names: dict[int, str]  # by column, without those that hold the dates
    weekday: int = 0  # of most dates, from 0 for Monday; it places weeks in their months


class _Dates(NamedTuple):
    days: pd.DatetimeIndex
    periods: pd.PeriodIndex


def has_dates(grid: Grid) -> bool:
    return _date_column(grid) is not None


def locate(
    grid: Grid, header: int | None, date_column: str | None, day_first: bool | None, start: Any
) -> Table:
    if not any(grid.rows):
        raise DataError("The file is empty.")
    if start is not None:
        return _undated(grid, header, start)
    column = _date_column(grid) if date_column is None else _named_column(grid, date_column)
    if column is None:
        raise _no_dates(grid)
    rows = _body(grid, column, header or 0)
    names = _names(grid, rows, column, header)
    cells = [grid.cell(row, column) for row in rows]
    names.pop(column, None)
    part = _PARTS_OF_A_YEAR.get(names.get(column + 1, "").lower())
    if part and all(re.fullmatch(r"\d{4}", str(cell)) for cell in cells):
        parts = (str(grid.cell(row, column + 1)).lstrip("QqMm") for row in rows)
        cells = [f"{year}{part}{number}" for year, number in zip(cells, parts, strict=True)]
        del names[column + 1]
    days, dates = _dates(cells, [grid.place(row) for row in rows], day_first)
    return Table(rows, dates, names, int(np.bincount(days.day_of_week).argmax()))


def _sample(grid: Grid) -> list[int]:
    filled = [number for number, row in enumerate(grid.rows) if len(row) > 1]
    middle = max(0, (len(filled) - _SAMPLED) // 2)
    return filled[middle : middle + _SAMPLED]


def _date_column(grid: Grid) -> int | None:
    """The first column of dates. Whole numbers count only if they step as dates do."""
    rows, numeric = _sample(grid), None
    width = max((len(grid.rows[row]) for row in rows), default=0)
    for column in range(min(width, _SEARCHED_COLUMNS)):
        cells = [grid.cell(row, column) for row in rows]
        found = [(cell, date) for cell in cells if (date := any_date(cell))]
        if not found or 3 * len(found) < len(cells):
            continue
        if not all(str(cell).isdigit() for cell, _ in found):
            return column
        steps = np.abs(np.diff([date.ordinal for _, date in found]))
        longest = {"Y": 1, "M": 3, "D": 92}[found[0][1].freqstr[0]]
        if numeric is None and steps.any() and np.mean(steps <= longest) > 0.8:
            numeric = column
    return numeric


def _named_column(grid: Grid, name: str) -> int:
    known = {
        str(cell): column
        for row in grid.rows[:_LONGEST_PREAMBLE][::-1]
        if not any(map(is_number, row))
        for column, cell in enumerate(row)
    }
    position(name, list(known), "date_column")
    return known[name]


def _no_dates(grid: Grid) -> DataError:
    for row in grid.rows[:_SAMPLED]:
        if len(row) > 2 and has_dates(Grid([[cell, ""] for cell in row])):
            return DataError(
                "Time runs across the columns. Read it with the option transpose=True."
            )
    sampled = _sample(grid)
    example = str(grid.cell(sampled[-1], 0)) if sampled else ""
    if re.fullmatch(r"[1-4]\d{4}", example):
        return DataError(
            f"No column holds dates, though {example} may be Excel's number for one. Format the "
            "column as dates, or give the first row's period, as in start='1979M10'."
        )
    if _SHORT_YEAR.fullmatch(example):
        return DataError(
            f"Dates such as {example!r} do not give the century. Save them with four-digit years, "
            "or give the first row's period, as in start='1979M10'."
        )
    return DataError(
        f"No column holds dates{f' (the first holds {example!r:.40})' if example else ''}. Write "
        "them like 1979-10-01, 1979M10 or 1979Q4, or give the first row's period, as in "
        "start='1979Q4'."
    )


def _body(grid: Grid, column: int, first: int) -> list[int]:
    dated = {row for row in range(first, len(grid.rows)) if any_date(grid.cell(row, column))}
    # A date alone on its line, away from the others, is a title or a note.
    rows = sorted(
        row
        for row in dated
        if {row - 1, row + 1} & dated or any(map(is_number, grid.rows[row][1:]))
    )
    if not rows:
        raise _no_dates(grid)
    for row in range(max(rows[0] - 1, first), min(rows[-1] + 2, len(grid.rows))):
        cell, cells = str(grid.cell(row, column)), grid.rows[row]
        if row in dated or not any(map(is_number, cells[:column] + cells[column + 1 :])):
            continue
        # Next to the body, "Transform:" and "Mean" are not data, but "2007-13" is a slip.
        if rows[0] < row < rows[-1] or cell[:1].isdigit():
            raise DataError(
                f"Cannot read {cell!r} as a date, in {grid.place(row)}. Correct it or delete it."
            )
        if not cell and row > rows[-1]:
            warn(f"The numbers in {grid.place(row)} have no date, and were left out.")
    return rows


def _undated(grid: Grid, header: int | None, start: Any) -> Table:
    first = parse_date(start)
    if first is None or first.freqstr == "D" or are_quarters([start]):  # "1979:4" may be either
        raise ArgumentError(f"start must be like '1979', '1979Q4' or '1979M10'; got {start!r}.")
    rows = [
        row for row in range(header or 0, len(grid.rows)) if any(map(is_number, grid.rows[row]))
    ]
    if not rows:
        raise DataError("The file holds no numbers.")
    rows = list(range(rows[0], rows[-1] + 1))
    dates = pd.period_range(first, periods=len(rows))
    return Table(rows, dates, _names(grid, rows, None, header))


def _header(grid: Grid, body: int, used: set[int], dates: int | None) -> int | None:
    """The row above `body` that best names the `used` columns, if any does."""

    def fitness(row: int) -> tuple:
        """Names fill the columns, differ, stand beside "date", and are shorter than titles."""
        texts = [str(cell) for c, cell in enumerate(grid.rows[row]) if c in used and cell != ""]
        words = {text for text in texts if not is_number(text)}
        beside = str(grid.cell(row, dates)) if dates is not None else ""
        return (
            2 * len(words) >= len(used) and bool(words),
            len(beside) < 30 and bool(_DATE_WORD.search(beside)),
            len(words),
            sum(word.isidentifier() for word in words),
        )

    best = max(range(max(0, body - _LONGEST_PREAMBLE), body), key=fitness, default=None)
    return best if best is not None and any(fitness(best)[:2]) else None


def _names(grid: Grid, rows: list[int], dates: int | None, header: int | None) -> dict[int, str]:
    used = {c for row in rows for c, cell in enumerate(grid.rows[row]) if cell != ""} - {dates}
    require_few_cells(len(rows) * len(used))
    best = _header(grid, rows[0], used, dates) if header is None else header - 1
    if best is None:
        warn("No row names the columns, so they are numbered. If one does, say which in header=.")
        return {column: f"column {column + 1}" for column in sorted(used)}
    cells = grid.rows[best]
    first, one_short = str(grid.cell(best, 0)), len(cells) == max(used, default=0)
    if dates == 0 and one_short and first and not _DATE_WORD.search(first):
        cells = ["", *cells]  # R gives its row names no heading
    if grid.delimiter and (long := [row for row in rows if len(grid.rows[row]) > len(cells)]):
        raise DataError(
            f"There are {len(grid.rows[long[0]])} cells in {grid.place(long[0])}, but "
            f"{len(cells)} names in {grid.place(best)}. Name every column, and put quotes around "
            f"a value that holds {grid.delimiter!r}."
        )
    names = {
        column: unicodedata.normalize("NFC", " ".join(str(cell).split()))
        for column, cell in enumerate(cells)
        if cell != ""
    }
    for column in used - set(names):
        counted = [str(grid.cell(row, column)) for row in rows]
        if not any(counted == [str(k + i) for i in range(len(rows))] for k in (0, 1)):
            names[column] = f"column {column + 1}"  # otherwise it only numbers the rows
    return dict(sorted(names.items()))


def _dates(cells: Sequence[Any], places: Sequence[str], day_first: bool | None) -> _Dates:
    quarterly = are_quarters(cells)
    readings = [
        [parse_date(cell, quarterly=quarterly, day_first=order) for cell in cells]
        for order in ((False, True) if day_first is None else (day_first,))
    ]
    whole = [_periods(dates) for dates in readings if all(dates)]
    if not whole:
        row = [bool(date) for date in max(readings, key=lambda r: sum(map(bool, r)))].index(False)
        raise DataError(
            f"Cannot read {cells[row]!r} as a date like the others, in {places[row]}. Correct it, "
            "or check day_first=."
        )
    if len(whole) == 2 and not whole[0].periods.equals(whole[1].periods):
        # Months read the wrong way round are a few days of one month, year after year.
        whole = [d for d in whole if d.periods.freqstr[0] in "MQ" and np.ptp(d.days.year)]
        if len(whole) != 1:
            row = next(i for i, (a, b) in enumerate(zip(*readings, strict=True)) if a != b)
            raise DataError(
                f"{cells[row]!r}, in {places[row]}, could have its day or its month first. Say "
                "which, with day_first=True or day_first=False."
            )
    dates = whole[0].periods
    if dates.has_duplicates:
        date = dates[dates.duplicated()][0]
        first, second = np.flatnonzero(dates == date)[:2].tolist()
        raise DataError(
            f"{date} comes twice, in {places[first]} and {places[second]}. Keep one row for each "
            "period, and a column for each series."
        )
    return whole[0]


def _periods(dates: list[Any]) -> _Dates:
    """Month ends become months, and every third month a quarter."""
    stamps = pd.DatetimeIndex(np.array([d.asfreq("D", "start").ordinal for d in dates], "M8[D]"))
    frequency = frequency_of(stamps) if len(dates) > 1 else dates[0].freq
    return _Dates(stamps, stamps.to_period(frequency))
