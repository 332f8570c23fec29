"""Tables with a row for each date and series, as in SDMX-CSV, and panels of countries.

The columns of text that tell the series apart are their keys. Every such column counts, so that
two series are never spliced, and then those that add nothing are left out of the names.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jsvar._checks import position, quoted, warn
from jsvar.data import headings
from jsvar.data.layout import Table
from jsvar.data.names import as_name
from jsvar.data.numbers import any_number, is_missing, is_number
from jsvar.data.spellings import any_date, plain

_FREQUENCY_WORDS = {*"admqw", "annual", "yearly", "quarterly", "monthly", "weekly", "daily"}
_SAMPLED = 200  # distinct cells, by which a column is judged


def split_by_series(
    table: Table, series_column: Sequence[str] | None
) -> tuple[dict[str, np.ndarray], list[int]]:
    """The positions in `table.rows` of each key, and the columns that hold values.

    A table with a column for each series has the one key "".
    """
    sdmx = [c for c, name in table.names.items() if headings.words(name) == ["obs", "value"]]
    is_long = 5 * table.timeline.stamps.duplicated().sum() > len(table.rows)
    whole = {"": np.arange(len(table.rows))}, sdmx or _without_attributes(table)
    if not (is_long or sdmx or series_column):
        return whole
    cells = pd.DataFrame({c: table.grid.column(c, table.rows) for c in table.names}, dtype=object)
    if series_column:
        known = list(table.names.values())
        keys = [cells.columns[position(name, known, "series_column")] for name in series_column]
    else:
        keys = _keys(table, cells)
    if not keys:
        return whole
    labels = cells[keys].astype(str).astype(object)
    groups = labels.groupby(keys, sort=False).indices
    values = sdmx or [c for c in cells if c not in keys and _holds_values(table, cells, c, keys)]
    by_name: dict[str, np.ndarray] = {}
    for rows in sorted(groups.values(), key=lambda rows: rows[0]):
        name = ".".join(as_name(part) or "none" for part in labels.iloc[rows[0]])
        by_name[name] = np.union1d(by_name.get(name, rows), rows)
    _remark_on_slips(by_name, table.timeline.stamps)
    return by_name, values


def _without_attributes(table: Table) -> list[int]:
    """A long table of one series repeats its description in every row, numbers and all."""
    if not any(map(headings.says_values, table.names.values())):
        return list(table.names)
    cells = {column: set(table.grid.column(column, table.rows)) for column in table.names}
    constant = {column: cell for column, (cell, *others) in cells.items() if not others}
    if all(is_number(cell) or is_missing(cell) for cell in constant.values()):
        return list(table.names)
    return [c for c, name in table.names.items() if c not in constant or headings.says_values(name)]


def _remark_on_slips(keys: dict[str, np.ndarray], stamps: pd.DatetimeIndex) -> None:
    """A key that is typed in two ways splits its series in two."""
    alike = defaultdict(list)
    for key in keys:
        alike[plain(key).rstrip(".")].append(key)
    for spellings in alike.values():
        if spellings[1:] and stamps[np.concatenate([keys[key] for key in spellings])].is_unique:
            warn(
                f"{quoted(spellings)} were read as different series. If they are one, spell it so."
            )


def _keys(table: Table, cells: pd.DataFrame) -> list[int]:
    varying = [
        column
        for column in cells
        if 1 < cells[column].nunique() <= len(cells) / 2
        and not headings.says_flags(table.names[column])
        and not headings.says_values(table.names[column])
        and not set(map(str.lower, map(str, cells[column].unique()))) <= _FREQUENCY_WORDS
    ]
    keys = [column for column in varying if _is_text(cells[column])]
    dates = pd.DataFrame({"stamp": table.timeline.stamps, "unit": table.timeline.frequencies})

    def repeats(columns: list[int]) -> int:
        return int(pd.concat([dates, cells[columns]], axis=1).duplicated().sum())

    # Units may be numbered, and a key of letters may look like a frequency: M and W for the sexes.
    for column in sorted(cells, key=lambda column: cells[column].nunique()):
        if not (before := repeats(keys)):
            break
        if _is_code(cells[column]) and 2 * repeats([*keys, column]) <= before:
            is_described = headings.says_flags(table.names[column])
            keys += [] if is_described or headings.says_values(table.names[column]) else [column]

    if (
        not any(map(headings.says_values, table.names.values()))
        and len(cells.columns) > len(keys) + 1
    ):
        # In a panel, words that change over time describe the rows, as a regime does.
        for column in keys[::-1]:
            fewer = [key for key in keys if key != column]
            if not headings.says_names(table.names[column]) and not repeats(fewer):
                keys = fewer

    def count(columns: list[int]) -> int:
        return len(cells[columns].drop_duplicates()) if columns else 1

    def worth_as_name(column: int) -> tuple[bool, bool, float]:
        name, length = table.names[column], np.mean([len(str(c)) for c in cells[column].unique()])
        return not headings.says_metadata(name), headings.says_names(name), -float(length)

    series = count(keys)
    for column in sorted(keys, key=worth_as_name):
        if count(fewer := [key for key in keys if key != column]) == series:
            keys = fewer
    return sorted(keys)


def _is_text(column: pd.Series) -> bool:
    cells = [cell for cell in column.unique()[:_SAMPLED] if not is_missing(cell)]
    words = [cell for cell in cells if not is_number(cell) and not any_date(cell)]
    return 2 * len(words) > len(cells) and 2 * (column == "").sum() <= len(column)


def _is_code(column: pd.Series) -> bool:
    """Whether its few values are words or whole numbers, each in several rows."""
    cells = column.unique()
    if not 1 < len(cells) <= len(column) / 3:
        return False
    numbers = [any_number(cell) for cell in cells[:_SAMPLED]]
    return _is_text(column) or all(number is not None and number.is_integer() for number in numbers)


def _holds_values(table: Table, cells: pd.DataFrame, column: int, keys: list[int]) -> bool:
    """Numbers that never change within a series, such as its decimals, only describe it."""
    name = table.names[column]
    if headings.says_values(name):
        return True
    if _is_text(cells[column]) or not any(map(is_number, cells[column].unique())):
        return False
    return len(cells[[*keys, column]].drop_duplicates()) > len(cells[keys].drop_duplicates())
