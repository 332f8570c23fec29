"""The `read_data` verb."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar._checks import choice, flag, names, position, quoted, repeated, warn, whole_number
from jsvar._files import as_path
from jsvar.data.cells import Grid, read_grids, require_few_cells
from jsvar.data.dates import LONGEST_MARKET_CLOSURE, any_date
from jsvar.data.frequency import dated, joined, listed, lowered, period_name, without_gaps
from jsvar.data.layout import Table, has_dates, locate
from jsvar.data.numbers import decimal_mark, number, suspected_code
from jsvar.errors import ArgumentError, DataError, JsvarError

PathLike = str | os.PathLike[str]


def read_data(
    path: PathLike | Sequence[PathLike],
    *,
    sheet: str | None = None,
    columns: str | Sequence[str] | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    frequency: str | None = None,
    aggregate: str | Mapping[str, str] = "mean",
    transpose: bool = False,
    day_first: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
    date_column: str | None = None,
    start: str | int | None = None,
) -> pd.DataFrame:
    """Read series from CSV, TSV or .xlsx files, as they were published or saved.

    The encoding, delimiter, decimal mark, dates and names are found from the content. Where that
    leaves a choice, the error names the option that settles it.

    Args:
        path: A file, or a list of files to join by date. The options apply to each.
        sheet: Which sheet of a workbook, if several hold dated rows.
        columns: Keep only these, in this order.
        missing: One code or a list that means missing, beside the usual ".", ":" and "NA".
        frequency: "month", "quarter" or "year" to aggregate; "day" or "week" to keep such rows.
        aggregate: "mean", "sum", "first" or "last", or a dict of them by column.
        transpose: Time runs across the columns.
        day_first: Whether 10/1/1979 is in January.
        decimal: "." or ",".
        encoding: Such as "cp1251", for text that is not Unicode or Western European.
        header: The number of the row that holds the names, counting from 1.
        date_column: The name of the column of dates.
        start: For a file with no dates, the period of its first row, such as "1979Q4".

    Returns:
        A DataFrame of floats, oldest first, indexed by `date`: the first day of each period. A
        period that the file skips is a row of NaN, and brings a warning.
    """
    paths = [as_path(one) for one in (path if isinstance(path, list | tuple) and path else [path])]
    wanted = None if columns is None else names(columns, "columns")
    codes = _codes(missing)
    day_first = None if day_first is None else flag(day_first, "day_first")
    decimal = None if decimal is None else choice(decimal, (".", ","), "decimal mark")
    header = None if header is None else whole_number(header, "header", 1)
    flag(transpose, "transpose")

    frames = []
    known: list[str] = []
    for file in paths:
        try:
            grid = _only_sheet(read_grids(file, sheet, encoding), transpose)
            table = locate(grid, header, date_column, day_first, start)
            known += table.names.values()
            if wanted is not None:
                table = table._replace(names={c: n for c, n in table.names.items() if n in wanted})
            if table.names or wanted is None:
                frame = _checked(_values(grid, table, decimal, codes), file)
                frames.append((file.stem, lowered(frame, frequency, aggregate, table.weekday)))
        except JsvarError as error:
            named = str(error) if str(file) in str(error) else f"In {file}: {error}"
            raise type(error)(named) from error.__cause__
    for name in [*(wanted or ()), *(aggregate if isinstance(aggregate, Mapping) else ())]:
        position(name, known, "column")
    data = joined(frames)
    if wanted is not None:  # by their names in the files, which joining may have lengthened
        places = [wanted.index(name) for _, frame in frames for name in frame]
        data = data.iloc[:, np.argsort(places, kind="stable")]
    return dated(data)


def _codes(missing: Any) -> set[Any]:
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    codes = [] if missing is None else list(missing) if several else [missing]
    if not all(isinstance(code, str | int | float) for code in codes):
        raise ArgumentError(f"missing must be text or numbers, such as -999; got {missing!r}.")
    return {*codes, *(number(code, ".") for code in codes)} - {None}


def _only_sheet(grids: dict[str, Grid], transpose: bool) -> Grid:
    grids = {name: grid.transposed() if transpose else grid for name, grid in grids.items()}
    filled = [name for name, grid in grids.items() if any(grid.rows)]
    candidates = [name for name in filled if has_dates(grids[name])] or filled
    if len(candidates) > 1:
        raise DataError(
            f"Several sheets hold data: {quoted(candidates)}. Choose with the option "
            f"sheet={candidates[0]!r}."
        )
    return grids[candidates[0]] if candidates else Grid([])


def _values(grid: Grid, table: Table, decimal: str | None, codes: set[Any]) -> pd.DataFrame:
    require_few_cells(len(table.rows) * len(table.names))
    if twice := repeated(table.names.values()):
        raise DataError(
            f"More than one column is called {quoted(twice)}. Rename them, or take the names "
            "from another row with header=."
        )
    cells = {
        name: ["" if (cell := grid.cell(row, column)) in codes else cell for row in table.rows]
        for column, name in table.names.items()
    }
    every = (cell for column in cells.values() for cell in column)
    decimal = decimal or decimal_mark(every, grid.delimiter)
    series, words = {}, []
    for name, column in cells.items():
        values = [number(cell, decimal) for cell in column]
        if None not in values:
            series[name] = np.array([np.nan if value in codes else value for value in values])
        elif any(value is not None and value == value for value in values):
            row = values.index(None)
            raise DataError(
                f"Cannot read {column[row]!r:.60} as a number, in {grid.place(table.rows[row])} of "
                f"{name!r:.60}, with {decimal!r} as the decimal mark. Correct it; or if it stands "
                f"for no value, say missing={str(column[row])!r:.60}."
            )
        elif not any_date(column[values.index(None)]):
            words.append(name)
    if not series:
        raise DataError("No column holds numbers. Check the file, and the option decimal=.")
    if words:
        warn(f"Columns of text were left out: {quoted(words):.200}.")
    return pd.DataFrame(series, table.dates).sort_index()


def _checked(frame: pd.DataFrame, file: Path) -> pd.DataFrame:
    for name, column in frame.items():
        if (code := suspected_code(column.to_numpy())) is not None:
            warn(
                f"In {file.name}, {name!r} holds {code:.12g} at "
                f"{listed(frame.index[column == code])}, far from its other values. If that stands "
                f"for no value, say missing={code:.12g}."
            )
    if period_name(frame) == "day":
        if len(before := frame.index[:-1][np.diff(frame.index.asi8) > LONGEST_MARKET_CLOSURE]):
            warn(
                f"{file.name} has no rows for over a week after {listed(before)}. Unless nothing "
                "happened then, fill the gap or choose a sample on one side of it."
            )
        return frame
    whole = without_gaps(frame)
    if len(skipped := whole.index.difference(frame.index)):
        warn(
            f"{file.name} skips {listed(skipped)}, which is left empty. A VAR needs consecutive "
            "periods, so fill the gap or choose a sample on one side of it."
        )
    return whole
