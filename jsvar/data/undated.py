"""Files whose dates cannot be read: why not, and which rows `start=` should count."""

import re
from collections.abc import Sequence

import numpy as np

from jsvar._checks import shown, warn
from jsvar.data import headings
from jsvar.data.date_codes import possible_codes
from jsvar.data.date_columns import LONGEST_PREAMBLE, sampled_rows
from jsvar.data.grid import Grid
from jsvar.data.numbers import any_number, is_missing, is_number
from jsvar.errors import DataError


def why_no_dates(grid: Grid, named: Sequence[int] | None, date_format: str | None) -> str:
    rows = sampled_rows(grid)
    column = named[0] if named else _label_column(grid, rows[0]) if rows else None
    cells = [cell for cell in grid.column(column or 0, rows) if cell != ""]
    lead = f"No column holds dates{f' (one holds {shown(cells[-1], 40)})' if cells else ''}"
    if date_format is not None:
        return f"{lead} in date_format={shown(date_format)}. Check it, and date_column=."
    counts = [count for cell in cells if (count := any_number(cell)) is not None]
    whole = counts and all(count.is_integer() for count in counts) and np.ptp(counts) > 0
    if whole and (column is not None or sorted(counts) in (counts, counts[::-1])):
        codes = possible_codes(counts[0], counts[-1])
        if max(np.abs(counts)) < 2000:  # too few to be days
            codes = {name: date for name, date in codes.items() if len(date) < 10}
        if codes:
            options = " or ".join(f"{name!r} ({date})" for name, date in codes.items())
            return (
                f"No column holds dates, though {counts[0]:.0f} may be a program's code for one. "
                f"Say whose, with date_format={options}; or give the first row's period, as in "
                "start='1979Q4'."
            )
    return (
        f"{lead}. Write them like 1979-10-01, 1979M10 or 1979Q4; or give their pattern, as in "
        "date_format='%d/%m/%y'; or give the first row's period, as in start='1979Q4'."
    )


def undated_rows(grid: Grid, first: int) -> list[int]:
    """The rows of observations from `first` on. One too many or too few would move all the rest."""
    rows = [row for row in range(first, len(grid.rows)) if any(map(is_number, grid.rows[row]))]
    if not rows:
        raise DataError("The file holds no numbers.")
    column = _label_column(grid, rows[0]) or 0
    # Among labels with digits, "Transform:" and "Mean" do not label observations.
    labelled = [row for row in rows if re.search(r"\d", str(grid.cell(row, column)))]
    if 2 * len(labelled) > len(rows):
        rows = [row for row in rows if _is_observation(grid, row, column, labelled)]
    start = rows[0]
    while start > first and _all_missing(grid, start - 1):
        start -= 1
    rows = list(range(start, rows[-1] + 1))
    _check_order(grid, rows, _label_column(grid, start))
    if blank := [row for row in rows if not grid.rows[row]]:
        warn(
            f"The empty {grid.place(blank[0])} counts as a period with no values. If it is none, "
            "delete it: it makes every later date wrong."
        )
    elif start > 1 and not grid.rows[start - 1] and len(grid.rows[start - 2]) > 1:
        warn(
            f"The empty {grid.place(start - 1)} was skipped, so start= dates {grid.place(start)}. "
            "If it is a period with no values, write NA in it."
        )
    return rows


def _is_observation(grid: Grid, row: int, column: int, labelled: list[int]) -> bool:
    return labelled[0] <= row <= labelled[-1] or is_missing(grid.cell(row, column))


def _all_missing(grid: Grid, row: int) -> bool:
    """Whether the row says "NA" or the like throughout, perhaps after a label with digits."""
    cells = grid.rows[row]
    has_label = len(cells) > 1 and re.search(r"\d", str(cells[0]))
    return bool(cells) and all(map(is_missing, cells[1:] if has_label else cells))


def _label_column(grid: Grid, body: int) -> int | None:
    """The first column whose heading says that it holds dates."""
    headed = (
        c
        for row in grid.rows[: min(body, LONGEST_PREAMBLE)]
        for c, x in enumerate(row)
        if headings.says_date(x)
    )
    return min(headed, default=None)


def _check_order(grid: Grid, rows: list[int], column: int | None) -> None:
    """Labels that cannot be read as dates may still show that the newest row comes first."""
    labels = grid.column(column or 0, rows)
    if column is None and any(map(is_number, labels)):
        return
    years = [re.findall(r"(?<!\d)(?:1[6-9]|20)\d\d(?!\d)", str(label)) for label in labels]
    marks = [any_number(y[0] if y else label) for y, label in zip(years, labels, strict=True)]
    steps = np.diff([mark for mark in marks if mark is not None])
    if (steps < 0).any() and not (steps > 0).any():
        raise DataError(
            f"The rows run from {shown(labels[0])} to {shown(labels[-1])}, so the newest seems to "
            "come first, and start= would reverse them. Put the oldest first, or say how the dates "
            "are written with date_format=."
        )
    if not len(steps) and not any(map(is_number, labels)) and len(set(labels)) > 1:
        warn(
            f"The labels {shown(labels[0])} to {shown(labels[-1])} were not read as dates, so "
            "start= takes the first row for the oldest. Check that it is."
        )
