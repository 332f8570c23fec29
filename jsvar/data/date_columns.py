"""Finding the columns of a grid that hold dates, whole or in parts."""

import datetime
import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from jsvar.data import headings
from jsvar.data.date_codes import CODES, Reading, could_be_code, infer_reading
from jsvar.data.grid import Cell, Grid
from jsvar.data.numbers import any_number, is_number
from jsvar.data.spellings import any_date, is_part_of_year, parse_date

LONGEST_PREAMBLE = 200  # rows
_SAMPLED, _SEARCHED_COLUMNS = 40, 200


class DateColumn(NamedTuple):
    """A column that could date the rows."""

    column: int
    labels: list[Cell]  # one for each row of the grid, with codes decoded and parts joined
    rows: list[int]  # those whose label is a date
    written: bool  # as dates, where other columns hold bare numbers
    parts: tuple[int, ...] = ()  # the columns of months, quarters or days that complete it

    @property
    def distinct(self) -> int:
        return len({self.labels[row] for row in self.rows})


def date_columns(
    grid: Grid, date_format: str | None, only: Sequence[int] | None = None
) -> list[DateColumn]:
    """Every column that could date the rows, or those among the ones that the user named."""
    sample = sampled_rows(grid)
    width = min(max((len(grid.rows[row]) for row in sample), default=0), _SEARCHED_COLUMNS)
    found = []
    for column in range(width) if only is None else only:
        above = grid.column(column, range(min(sample[0] + 1 if sample else 0, LONGEST_PREAMBLE)))
        headed = only is not None or any(map(headings.says_date, above))
        if date_format is None:
            dates = _written(grid, column, sample) or _coded(grid, column, sample, headed)
        elif date_format in CODES:
            is_first = column == 0 and not any(map(headings.says_date, grid.rows[0]))
            dates = _decoded(grid, column, CODES[date_format]) if headed or is_first else None
        else:
            dates = _formatted(grid, column, sample, date_format)
        if dates and dates.rows:
            found.append(_with_parts(grid, dates))
    return found


def sampled_rows(grid: Grid) -> list[int]:
    """Some rows with numbers: a run from the middle, and others from the first to the last."""
    filled = [number for number, row in enumerate(grid.rows) if len(row) > 1]
    middle = max(0, (len(filled) - _SAMPLED) // 2)
    rows = {*filled[middle : middle + _SAMPLED], *filled[:: len(filled) // _SAMPLED + 1]}
    numeric = [row for row in rows if any(map(is_number, grid.rows[row][:_SEARCHED_COLUMNS]))]
    return sorted(numeric or rows)


def _dated(column: int, labels: list[Cell], written: bool) -> DateColumn:
    is_date = {label: bool(any_date(label)) for label in set(labels)}
    return DateColumn(
        column, labels, [r for r, cell in enumerate(labels) if is_date[cell]], written
    )


def _written(grid: Grid, column: int, sample: list[int]) -> DateColumn | None:
    cells = [cell for cell in grid.column(column, sample) if cell != ""]
    # "1979 II" could also be a number with flags.
    text = [c for c in cells if not is_number(c) or is_part_of_year(str(c).rpartition(" ")[2])]
    spelled = [cell for cell in text if any_date(cell) or is_part_of_year(cell)]
    years = [cell for cell in cells if _year(cell)]
    if not spelled or 3 * (len(spelled) + len(years)) < len(cells):
        return None
    labels, year = grid.column(column), None
    for row, cell in enumerate(labels):  # a year may stand only beside its first month or quarter
        if year and is_part_of_year(cell):
            labels[row] = f"{year} {cell}"
        elif isinstance(cell, str | int) and (date := parse_date(cell)):
            year = date.year
    return _dated(column, labels, True)


def _coded(grid: Grid, column: int, sample: list[int], headed: bool) -> DateColumn | None:
    def values(rows: Sequence[int] | None) -> list[float]:
        return [v for cell in grid.column(column, rows) if (v := any_number(cell)) is not None]

    sampled = values(sample)
    if not sampled or not (headed or all(map(could_be_code, sampled[2:-2]))):
        return None
    middle = sample[len(sample) // 2]
    run = values(range(max(0, middle - _SAMPLED), min(middle + _SAMPLED, len(grid.rows))))
    if not headed and not infer_reading(run, False):  # which spares reading most columns whole
        return None
    reading = infer_reading(values(None), headed)
    return _decoded(grid, column, reading) if reading else None


def _decoded(grid: Grid, column: int, reading: Reading) -> DateColumn:
    cells = grid.column(column)
    dates = {c: reading(v) for c in set(cells) if (v := any_number(c)) is not None}
    labels = [dates.get(cell) or cell for cell in cells]
    return DateColumn(column, labels, [r for r, cell in enumerate(cells) if dates.get(cell)], False)


def _formatted(grid: Grid, column: int, sample: list[int], pattern: str) -> DateColumn | None:
    def read(cell: Cell) -> Cell:
        with suppress(ValueError, re.error):
            date = datetime.datetime.strptime(str(cell), pattern)
            return date if re.search("%[djx]", pattern) else pd.Period(date, "M")
        return None

    if 3 * sum(bool(read(cell)) for cell in grid.column(column, sample)) < len(sample):
        return None
    cells = grid.column(column)
    dates = {cell: read(cell) for cell in set(cells)}
    labels = [dates[cell] or cell for cell in cells]
    return DateColumn(column, labels, [r for r, cell in enumerate(cells) if dates[cell]], True)


def _year(label: Cell) -> int | None:
    period = parse_date(label)
    return period.year if period and period.freqstr[0] == "Y" else None


def _with_parts(grid: Grid, dates: DateColumn) -> DateColumn:
    """A column of years, completed by one of months or quarters and perhaps one of days."""
    if not all(_year(label) for label in {dates.labels[row] for row in dates.rows}):
        return dates
    parts = dict(_part_columns(grid, dates))
    unit = next((unit for unit in ("M", "", "Q") if unit in parts), None)
    if unit is None:
        return dates
    labels, year = list(dates.labels), None
    for row, label in enumerate(dates.labels):
        year = year if label == "" else _year(label)
        part = grid.cell(row, parts[unit])
        if year and part != "" and not headings.YEAR.union(["annual"]) & {*headings.words(part)}:
            count = any_number(part)
            labels[row] = f"{year} {part}" if count is None else f"{year} {unit}{count:g}"
            if "D" in parts and (month := parse_date(labels[row])):
                labels[row] = f"{month}-{grid.cell(row, parts['D'])}"
    return _dated(dates.column, labels, True)._replace(parts=tuple(parts.values()))


def _part_columns(grid: Grid, years: DateColumn) -> Iterator[tuple[str, int]]:
    """Columns of parts, each with "M", "Q" or "D" if it holds numbers and "" if names."""
    first = years.rows[0]
    rows = range(first, min(first + LONGEST_PREAMBLE, years.rows[-1] + 4, len(grid.rows)))
    several_a_year = years.distinct < 0.6 * (years.rows[-1] - first + 1)
    for column in range(min(max(len(grid.rows[row]) for row in rows), _SEARCHED_COLUMNS)):
        cells = [cell for cell in grid.column(column, rows) if cell != ""]
        if column == years.column or not cells:
            continue
        above = grid.column(column, range(max(0, first - LONGEST_PREAMBLE), first))
        said = {"".join(headings.words(cell)) for cell in above}
        counts = [count for cell in cells if (count := any_number(cell)) is not None]
        if 2 * sum(map(is_part_of_year, cells)) > len(cells):
            if len(set(cells)) > 1:
                yield "", column
        elif 2 * len(counts) < len(cells) or not set(counts) <= set(range(1, 32)):
            continue
        elif said & headings.MONTH and (several_a_year or "m" not in said):
            yield "M", column
        elif said & headings.QUARTER and (several_a_year or "q" not in said):
            yield "Q", column
        elif said & (headings.DAY - {"d"}):
            yield "D", column
        elif several_a_year and column == years.column + 1 and _cycles(counts):
            yield "Q" if max(counts) == 4 else "M", column


def _cycles(counts: list[float]) -> bool:
    """Whether the numbers run 1 to 4, or 1 to 12, over and over in either direction."""
    steps = {(b - a) % max(counts) for a, b in itertools.pairwise(counts)}
    return max(counts) in (4, 12) and steps in ({1}, {max(counts) - 1})
