"""The `read_data` verb."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jsvar._checks import (
    abridged,
    choice,
    flag,
    names,
    one_name,
    position,
    quoted,
    shown,
    whole_number,
)
from jsvar._files import as_path
from jsvar.data.date_codes import CODES
from jsvar.data.formats import read_grids
from jsvar.data.frequency import FREQUENCIES, dated, joined
from jsvar.data.grid import Cell, Grid
from jsvar.data.layout import Hints, Table, locate, oriented
from jsvar.data.numbers import number
from jsvar.data.spellings import are_quarters, parse_date
from jsvar.data.timeline import remark_on
from jsvar.data.values import Request, groups_of, read_values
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
    date_format: str | None = None,
    series_column: str | Sequence[str] | None = None,
) -> pd.DataFrame:
    """Read series from files, as they were published or saved.

    Text, Excel, Stata, Parquet, Feather, MATLAB and R files are read, packed or not. The format,
    layout, decimal mark, dates and names are found from the content. Where that leaves a choice,
    the error names the option that settles it.

    Args:
        path: A file, or a list of files to join by date. The options apply to each.
        sheet: Which sheet of a workbook, file of an archive or object of an R or MATLAB file, if
            several hold dated rows.
        columns: Keep only these series, in this order.
        missing: One code or a list that means missing, beside the usual ".", ":" and "NA".
        frequency: "month", "quarter" or "year" to aggregate, or to choose among those that the
            file stacks; "day" or "week" to keep such rows.
        aggregate: "mean", "sum", "first" or "last", or a dict of them by column.
        transpose: Time runs across the columns. This is needed only if dates run both ways, or
            there are none.
        day_first: Whether 10/1/1979 is in January.
        decimal: "." or ",".
        encoding: Such as "cp1251", for text that is not Unicode or Western European.
        header: The number of the row that holds the names, counting from 1.
        date_column: The name of the column of dates.
        start: The oldest period, such as "1979Q4". It dates a file that has no dates, and gives
            the century of two-digit years. It does not cut the sample.
        date_format: How the dates are written: a `strptime` pattern such as "%d/%m/%y", or the
            count that a program keeps: "excel", "stata_days", "stata_months", "stata_quarters",
            "sas", "r", "matlab" or "unix".
        series_column: In a file with a row for each date and series, the column or columns that
            say which series a row belongs to.

    Returns:
        A DataFrame of floats, (date, series), oldest first and indexed by the first day of each
        period. A period that the file skips is a row of NaN, and brings a warning. If the file
        has a row of transformation codes, as FRED-MD does, `attrs["codes"]` holds them for
        `jsvar.transform`.

    Raises:
        DataError: The file cannot be read, or leaves a choice that no option settles.
        ArgumentError: An option is invalid, or contradicts the file.
        ResourceError: The file has over 100 MB, packed or unpacked, or 10 million cells.

    Example:
        >>> import pathlib, tempfile
        >>> file = pathlib.Path(tempfile.mkdtemp(), "macro.csv")
        >>> _ = file.write_text("date;gdp\\n1979Q4;7.341,6\\n1979Q3;7.323,3\\n")
        >>> jsvar.read_data(file)["gdp"].tolist()
        [7323.3, 7341.6]
    """
    paths = [as_path(one) for one in (path if isinstance(path, list | tuple) and path else [path])]
    hints = Hints(
        flag(transpose, "transpose"),
        None if header is None else whole_number(header, "header", 1) - 1,
        None if date_column is None else one_name(date_column, "date_column"),
        None if date_format is None else _date_format(date_format),
        None if day_first is None else flag(day_first, "day_first"),
        None if start is None else _first_period(start),
    )
    wanted = None if columns is None else names(columns, "columns")
    request = Request(
        wanted,
        None if series_column is None else names(series_column, "series_column"),
        _missing_codes(missing),
        None if decimal is None else choice(decimal, (".", ","), "decimal mark"),
        None if frequency is None else choice(frequency, FREQUENCIES, "frequency"),
        aggregate,
    )
    encoding = None if encoding is None else one_name(encoding, "encoding")

    frames: list[tuple[str, pd.DataFrame]] = []
    known: list[str] = []
    for file in paths:
        try:
            tables = locate(_only_sheet(read_grids(file, sheet, encoding), hints), hints)
            offered, frame = _read_tables(tables, request, file)
        except JsvarError as error:
            place = abridged(file, 150)
            message = str(error) if f" {place}" in str(error) else f"In {place}: {error}"
            raise type(error)(message) from error.__cause__
        known += offered
        frames += [] if frame is None else [(file.stem, frame)]
    for name in [*(wanted or ()), *(aggregate if isinstance(aggregate, Mapping) else ())]:
        position(name, known, "column")
    read = [name for _, frame in frames for name in frame]
    if lost := [name for name in wanted or () if name not in read]:
        raise DataError(f"There are no numbers for {quoted(lost)} here. Leave it out of columns=.")
    data = joined(frames)
    if wanted is not None:  # by their names in the files, which joining may have lengthened
        data = data.iloc[:, np.argsort([wanted.index(name) for name in read], kind="stable")]
    return dated(data)


def _read_tables(
    tables: list[Table], request: Request, file: Path
) -> tuple[list[str], pd.DataFrame | None]:
    """The names of all the file's series, and the values of any that are wanted."""
    groups = [group for table in tables for group in groups_of(table, request)]
    offered = [name for group in groups for name in group.names.values()]
    if (wanted := request.columns) is not None:
        groups = [
            g._replace(names={c: n for c, n in g.names.items() if n in wanted}) for g in groups
        ]
        if not (groups := [group for group in groups if group.names]):
            return offered, None
    frame = read_values(groups, request, abridged(file.name))
    for table in tables:
        remark_on(table.timeline, abridged(file.name))
    if codes := {n: code for table in tables for n, code in table.codes.items() if n in frame}:
        frame.attrs["codes"] = codes
    return offered, frame


def _date_format(value: object) -> str:
    if isinstance(value, str) and "%" in value:
        if not {"%Y", "%y"} & {value[k : k + 2] for k in range(len(value))}:
            raise ArgumentError(f"date_format needs a year, %Y or %y; got {shown(value)}.")
        return value
    return choice(value, list(CODES), "date_format")


def _first_period(start: object) -> pd.Period:
    first = parse_date(start)
    if first is None or first.freqstr[0] in "DW" or are_quarters([start]):  # "1979:4" may be either
        raise ArgumentError(
            f"start must be like '1979', '1979Q4' or '1979M10'; got {shown(start)}."
        )
    return first


def _missing_codes(missing: object) -> set[Cell]:
    several = isinstance(missing, Iterable) and not isinstance(missing, str)
    codes = [] if missing is None else list(missing) if several else [missing]  # type: ignore[call-overload]
    if not all(isinstance(code, str | int | float) for code in codes):
        raise ArgumentError(f"missing must be text or numbers, such as -999; got {shown(missing)}.")
    return {*codes, *(number(code, ".") for code in codes)} - {None}


def _only_sheet(grids: dict[str, Grid], hints: Hints) -> Grid:
    turned = {name: oriented(grid, hints) for name, grid in grids.items() if any(grid.rows)}
    candidates = [name for name, (_, has_dates) in turned.items() if has_dates] or list(turned)
    if len(candidates) > 1:
        raise DataError(
            f"It holds several tables: {quoted(candidates)}. Choose with the option "
            f"sheet={shown(candidates[0], 150)}."
        )
    return turned[candidates[0]][0] if candidates else Grid([])
