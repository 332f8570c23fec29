"""From the bytes of a text file or a workbook to rows of cells."""

import codecs
import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jsvar import _limits
from jsvar._checks import position, warn
from jsvar._files import read_bytes
from jsvar.data.dates import any_date
from jsvar.errors import ArgumentError, DataError, JsvarError

_SMALLER_FILE = "Keep only the rows and columns that you need."
_MARKS = {  # UTF-32 first: its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DELIMITERS = "\t;|, "  # the rarest in ordinary text first
_SNIFFED_LINES, _SNIFFED_FIELDS = 200, 50
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Grid(NamedTuple):
    """Rows of unequal length. A cell is trimmed text, "" if empty, or a workbook's own value."""

    rows: list[list[Any]]
    delimiter: str = ""
    row_name: str = "row"

    def cell(self, row: int, column: int) -> Any:
        return self.rows[row][column] if column < len(self.rows[row]) else ""

    def place(self, row: int) -> str:
        return f"{self.row_name} {row + 1}"

    def transposed(self) -> "Grid":
        require_few_cells(len(self.rows) * max(map(len, self.rows), default=0))
        return Grid(_tidy(itertools.zip_longest(*self.rows)), self.delimiter, "column")


def require_few_cells(count: int) -> None:
    _limits.require_at_most(count, _limits.CELLS, "The number of cells", _SMALLER_FILE)


def file_content(path: Path) -> bytes:
    return read_bytes(path, _limits.DATA_BYTES, _SMALLER_FILE)


def read_grids(path: Path, sheet: str | None, encoding: str | None) -> dict[str, Grid]:
    """A workbook's sheets by name, or a text file's one grid. The content decides which it is."""
    content = file_content(path)
    if content.startswith(_ZIP):
        return _sheets(content, sheet)
    if content.startswith(_OLD_EXCEL):
        raise DataError("This is an Excel 97 workbook, or has a password. Save it as .xlsx or CSV.")
    return {"": _split(decode(content, encoding, path, "If names look wrong, give encoding=."))}


def decode(content: bytes, encoding: str | None, path: Path, remedy: str) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    start = content[:1000]
    if not (marked or encoding) and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ArgumentError(f"Unknown encoding {encoding!r}. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeError:
        if marked or encoding:
            raise DataError(f"The text is not {marked or encoding}. Save it as UTF-8.") from None
        text = content.decode("cp1252", errors="replace")
        if "\0" not in text:
            warn(f"{path.name} is not UTF-8, so it was read as Western European, cp1252. {remedy}")
    if "\0" in text.rstrip("\0"):
        raise DataError("This is not text or a workbook. Save it as CSV or .xlsx.")
    return text.rstrip("\0\x1a")


def _split(text: str) -> Grid:
    first_lines = list(itertools.islice(io.StringIO(text, newline=None), _SNIFFED_LINES))
    declared = re.match(r'"?sep=(.)"?\s*$', first_lines[0]) if first_lines else None
    try:
        delimiter = declared[1] if declared else _delimiter(first_lines)
        require_few_cells(text.count(delimiter) + max(text.count("\n"), text.count("\r")))
        return Grid(_tidy(_reader(io.StringIO(text, newline=None), delimiter)), delimiter, "line")
    except (csv.Error, ValueError) as error:
        raise DataError(f"The text is not a table ({error}). Look for an open quote.") from None


def _reader(lines: Iterable[str], delimiter: str) -> Iterable[list[str]]:
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(lines: list[str]) -> str:
    """The first that sets dates apart on many lines; failing that, the first that splits many."""
    split = {d: [row for row in _reader(lines, d) if len(row) > 1] for d in _DELIMITERS}
    dated = {
        d: sum(any(map(any_date, row[:_SNIFFED_FIELDS])) for row in rows)
        for d, rows in split.items()
    }
    counts = dated if max(dated.values()) > len(lines) / 4 else {d: len(split[d]) for d in split}
    return next(d for d in _DELIMITERS if 2 * counts[d] >= max(counts.values()))


def _tidy(rows: Iterable[Sequence[Any]]) -> list[list[Any]]:
    tidied, count = [], 0
    for row in rows:
        require_few_cells(count := count + len(row) + 1)
        cells = [_trimmed(cell) for cell in row]
        while cells and cells[-1] == "":
            cells.pop()
        tidied.append(cells)
    return tidied


def _trimmed(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip(" \t\r\n\xa0\u202f\u3000\u200b\ufeff")
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15:
        return int(cell)  # it may be a year
    return "" if cell is None else cell


def _sheets(content: bytes, sheet: str | None) -> dict[str, Grid]:
    import openpyxl

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        _limits.require_at_most(size, _limits.UNPACKED_BYTES, "Its unpacked size", _SMALLER_FILE)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # styles that it does not know
            pages = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            ).worksheets
            if sheet is not None:
                pages = [pages[position(sheet, [page.title for page in pages], "sheet")]]
            grids, count = {}, 0
            for page in pages:
                page.reset_dimensions()  # some programs record them wrongly
                grids[page.title] = Grid(rows := _tidy(page.iter_rows(values_only=True)))
                require_few_cells(count := count + len(rows) + sum(map(len, rows)))
            return grids
    except JsvarError:
        raise
    except Exception as error:  # zip, XML and openpyxl each have errors of their own
        raise DataError(
            "This is a damaged workbook, or another kind of archive. Save it as .xlsx or CSV."
        ) from error
