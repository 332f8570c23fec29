"""Rows of cells: the one form to which every format of file is brought."""

import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from jsvar import _limits

Cell: TypeAlias = Hashable
"""Trimmed text, "" if empty, or the number or date of a format that has types."""

SMALLER_FILE = "Keep only the rows and columns that you need."


class Grid(NamedTuple):
    """Rows of unequal length, with what the format knows about them."""

    rows: list[list[Cell]]
    delimiter: str = ""
    row_name: str = "row"
    header: int | None = None  # the row of names, in a format that stores them
    places: Sequence[str] = ()  # where in the file each row came from, if they were rearranged

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Grid":
        """A table that has names and types. An index that only counts the rows is dropped."""
        require_few_cells(frame.size)
        index = frame.index
        counts = index.names == [None] and index.dtype.kind in "iu" and 0 <= index.min() <= 1
        levels = [] if counts else [index.get_level_values(k) for k in range(index.nlevels)]
        names = [level.name for level in levels] + [_joined(name) for name in frame.columns]
        columns = [*levels, *(column for _, column in frame.items())]
        rows = zip(*map(_cells, columns), strict=True)
        return cls(tidy(itertools.chain([names], rows)), header=0)

    @property
    def size(self) -> int:
        return len(self.rows) + sum(map(len, self.rows))

    def cell(self, row: int, column: int) -> Cell:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def column(self, column: int, rows: Iterable[int] | None = None) -> list[Cell]:
        return [self.cell(row, column) for row in (range(len(self.rows)) if rows is None else rows)]

    def place(self, row: int) -> str:
        if self.places:
            return self.places[row]
        return f"{self.row_name} {row + (self.header is None)}"

    def transposed(self) -> "Grid":
        require_few_cells(len(self.rows) * max(map(len, self.rows), default=0))
        return Grid(tidy(itertools.zip_longest(*self.rows)), self.delimiter, "column")


def require_few_cells(count: int) -> None:
    _limits.require_at_most(count, _limits.CELLS, "The number of cells", SMALLER_FILE)


def tidy(rows: Iterable[Sequence[object]]) -> list[list[Cell]]:
    """The rows with each cell trimmed, and without the empty cells at their ends."""
    tidied, count = [], 0
    for row in rows:
        require_few_cells(count := count + len(row) + 1)
        cells = [_trimmed(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        tidied.append(cells)
    return tidied


def _trimmed(cell: object) -> Cell:
    if isinstance(cell, str):
        return cell.strip(" \t\r\n\xa0\u202f\u3000\u200b\ufeff")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)  # it may be a year
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, float) and math.isnan(cell):
        return ""
    return cell if isinstance(cell, Hashable) else type(cell).__name__


def _joined(name: object) -> str:
    return ".".join(map(str, name)) if isinstance(name, tuple) else str(name)


def _cells(column: pd.Series | pd.Index) -> list[object]:
    if column.dtype == np.float32:  # by way of its digits, so that 3.1 is not 3.0999999
        return column.to_numpy().astype(str).astype(float).tolist()
    return column.tolist()
