"""Telling the row that names the series from the titles, units and notes around it."""

import unicodedata
from collections.abc import Collection, Sequence

from jsvar._checks import repeated, shown, warn
from jsvar.data import headings
from jsvar.data.date_columns import LONGEST_PREAMBLE
from jsvar.data.grid import Cell, Grid, require_few_cells
from jsvar.data.numbers import any_number, is_missing, is_number
from jsvar.data.spellings import any_date
from jsvar.errors import DataError


def numeric_columns(grid: Grid, rows: Sequence[int], dates: Collection[int]) -> list[int]:
    width = max(len(grid.rows[row]) for row in rows)
    require_few_cells(len(rows) * width)
    others = [column for column in range(width) if column not in dates]
    return [c for c in others if any(map(is_number, set(grid.column(c, rows))))] or others


def words_in(grid: Grid, row: int, columns: Sequence[int]) -> list[str]:
    """The cells that could be names: not numbers, dates or marks for missing values."""
    cells = [cell for c in columns if isinstance(cell := grid.cell(row, c), str)]
    return [cell for cell in cells if not (is_missing(cell) or is_number(cell) or any_date(cell))]


def header_row(grid: Grid, body: int, used: Sequence[int], dates: int | None) -> int | None:
    """The row above `body` that best names the `used` columns, if any does."""
    above = range(max(0, body - LONGEST_PREAMBLE), body)
    words = {row: words_in(grid, row, used) for row in above}
    filled = [row for row in above if words[row] and 2 * len(words[row]) >= len(used)]

    def fitness(row: int) -> tuple[int, ...]:
        """Names fill the columns, are not units, stand beside "date", differ, and are short."""
        label = _label(grid, row, used, dates)
        beside_date = headings.says_date(label) and not headings.says_metadata(label)
        return (
            (row in filled or beside_date) and not _is_metadata(grid, row, used, dates),
            row in filled,
            beside_date,
            label == "" or headings.says_names(label) or [row] == filled[:1],
            len(set(words[row])),
            sum(word.isidentifier() for word in set(words[row])),
        )

    best = max(above, key=fitness, default=None)
    if best is None or not any(fitness(best)[:3]):
        return None
    label = _label(grid, best, used, dates)
    if _is_labelled_metadata(grid.rows[best], label):
        raise DataError(
            f"No row names the columns: {grid.place(best)} is labelled {shown(label)}. Add names, "
            f"or say which row holds them, as in header={best + 1}."
        )
    return best


def column_names(
    grid: Grid, rows: Sequence[int], header: int | None, used: Sequence[int], dates: int | None
) -> dict[int, str]:
    """A name for each column that has one or holds numbers, those of the dates included."""
    if header is None:
        warn("No row names the columns, so they are numbered. If one does, say which in header=.")
        width = max(len(grid.rows[row]) for row in rows)
        return {column: f"column {column + 1}" for column in range(width)}
    cells = grid.rows[header]
    if grid.row_name == "line":
        cells = [""] * _lacks_first_name(grid, rows, cells, dates) + cells
        _require_name_for_each(grid, rows, header, len(cells))
    names = {column: as_name(cell) for column, cell in enumerate(cells) if cell != ""}
    for column in set(used) - set(names):
        counted = [str(cell) for cell in grid.column(column, rows)]
        if not any(counted == [str(k + i) for i in range(len(rows))] for k in (0, 1)):
            names[column] = f"column {column + 1}"  # otherwise it only numbers the rows
    return dict(sorted(names.items()))


def made_distinct(
    grid: Grid, names: dict[int, str], header: int, body: int, used: Sequence[int], dates: int
) -> dict[int, str]:
    """Names that repeat, with what other rows of the heading add: "AT.gdp" under two levels."""
    used = [column for column in used if column in names]
    rows = [row for row in range(max(0, body - LONGEST_PREAMBLE), body) if row != header]
    levels = []
    for row in rows if repeated(names[column] for column in used) else ():
        if len(words_in(grid, row, used)) > 1 and not _is_metadata(grid, row, used, dates):
            levels.append(_spread(grid, row, used))
    while levels and repeated(names[column] for column in used):
        longer = [{c: f"{level[c]}.{names[c]}".lstrip(".") for c in used} for level in levels]
        best = max(longer, key=lambda new: (len(set(new.values())), -len("".join(new.values()))))
        if len(set(best.values())) == len({names[column] for column in used}):
            break
        names = names | best
    return names


def transformation_codes(grid: Grid, body: int, names: dict[int, str]) -> dict[str, int]:
    """The codes in a row such as FRED-MD's "Transform:", by name."""
    for row in range(max(0, body - LONGEST_PREAMBLE), body):
        if headings.says_codes(grid.cell(row, 0)):
            codes = {name: any_number(grid.cell(row, column)) for column, name in names.items()}
            return {name: int(code) for name, code in codes.items() if code and code.is_integer()}
    return {}


def as_name(cell: Cell) -> str:
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))


def _label(grid: Grid, row: int, used: Sequence[int], dates: int | None) -> Cell:
    """What the row calls itself: its cell above the dates, or else before its first series."""
    beside = "" if dates is None else grid.cell(row, dates)
    return grid.cell(row, 0) if beside == "" and 0 not in used else beside


def _is_metadata(grid: Grid, row: int, used: Sequence[int], dates: int | None) -> bool:
    words = words_in(grid, row, used)
    are_units = 2 * sum(map(headings.is_unit, words)) > len(words)
    return are_units or _is_labelled_metadata(grid.rows[row], _label(grid, row, used, dates))


def _is_labelled_metadata(cells: list[Cell], label: Cell) -> bool:
    """A row that also heads the dates, as "vintage, date, gdp" does, is not about the series."""
    heads_dates = {"date", "period", "vintage"} & {*headings.words(label)}
    others = [cell for cell in cells if cell != label and len(str(cell)) > 1]
    return headings.says_metadata(label) and not (
        heads_dates or any(map(headings.says_only_date, others))
    )


def _spread(grid: Grid, row: int, used: Sequence[int]) -> dict[int, str]:
    """A row's cells, each of which also heads the empty ones after it, as a merged cell does."""
    level, last = {}, ""
    for column in used:
        level[column] = last = as_name(grid.cell(row, column)) or last
    return level


def _lacks_first_name(
    grid: Grid, rows: Sequence[int], cells: list[Cell], dates: int | None
) -> bool:
    """R gives its row names no heading, so every name stands one place early."""
    if dates is None or len(cells) + 1 != max(len(grid.rows[row]) for row in rows):
        return False
    if dates == 0:
        return bool(cells) and cells[0] != "" and not headings.says_date(cells[0])
    return headings.says_date(cells[dates - 1])


def _require_name_for_each(grid: Grid, rows: Sequence[int], header: int, count: int) -> None:
    for row in rows:
        if any(map(is_number, grid.rows[row][count:])):
            raise DataError(
                f"There are {len(grid.rows[row])} cells in {grid.place(row)}, but {count} names in "
                f"{grid.place(header)}. Name every column, and put quotes around a value that "
                f"holds {grid.delimiter!r}."
            )
