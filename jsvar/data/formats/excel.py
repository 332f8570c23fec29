"""Excel workbooks, new and old."""

import io
import re
import zipfile
from collections.abc import Iterable, Sequence

from jsvar import _limits
from jsvar._checks import position
from jsvar.data.formats.archives import is_zip, require_small_unpacked
from jsvar.data.grid import Grid, require_few_cells, tidy
from jsvar.errors import DataError

_CHUNK = 2**18  # bytes


def is_xlsx(content: bytes) -> bool:
    return is_zip(content) and b"[Content_Types].xml" in content and _has_workbook(content)


def _has_workbook(content: bytes) -> bool:
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if "xl/workbook.bin" in names:
        raise DataError("This is a binary workbook, .xlsb. Save it as .xlsx or CSV.")
    return "[Content_Types].xml" in names


def is_xls(content: bytes) -> bool:
    return content.startswith(b"\xd0\xcf\x11\xe0")


def read_xlsx(content: bytes, sheet: str | None) -> dict[str, Grid]:
    import openpyxl

    _require_small(zipfile.ZipFile(io.BytesIO(content)))
    pages = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    for page in pages:
        page.reset_dimensions()  # some programs record them wrongly
    return _grids({page.title: page.iter_rows(values_only=True) for page in pages}, sheet)


def read_xls(content: bytes, sheet: str | None) -> dict[str, Grid]:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True
    )

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    def rows(name: str) -> Iterable[list[object]]:
        for row in book.sheet_by_name(name).get_rows():
            yield [value(cell) for cell in row]

    return _grids({name: rows(name) for name in book.sheet_names()}, sheet)


def _grids(pages: dict[str, Iterable[Sequence[object]]], sheet: str | None) -> dict[str, Grid]:
    if sheet is not None:
        position(sheet, list(pages), "sheet")
    grids, count = {}, 0
    for name in pages if sheet is None else [sheet]:
        grids[name] = Grid(tidy(pages[name]))
        require_few_cells(count := count + grids[name].size)
    return grids


def _require_small(archive: zipfile.ZipFile) -> None:
    """Counting the cells' tags takes a second, where parsing them would take minutes."""
    require_small_unpacked(sum(p.file_size for p in archive.infolist()), _limits.UNPACKED_BYTES)
    for part in archive.infolist():
        with archive.open(part) as stream:
            count = 0
            while chunk := stream.read(_CHUNK):
                require_few_cells(count := count + len(re.findall(rb"<(?:c|si|row)[ >/]", chunk)))
