"""From the bytes of a file to its grids of cells. The content decides the format, not the name."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

from jsvar import _limits
from jsvar._checks import abridged, position, quoted, shown
from jsvar._files import read_bytes
from jsvar.data.formats import archives, arrow, excel, matlab, r, stata
from jsvar.data.formats.text import read_text
from jsvar.data.grid import SMALLER_FILE, Grid, require_few_cells
from jsvar.errors import DataError, JsvarError

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".prn")
SUFFIXES = (
    *TEXT_SUFFIXES,
    *(".xlsx", ".xlsm", ".xls", ".dta", ".parquet", ".feather", ".arrow", ".mat"),
    *(".rds", ".rda", ".rdata", ".zip", ".gz", ".bz2", ".xz"),
)
_DEEPEST = 2  # layers of packing, as for a compressed R file inside a zip archive

# What the format is called, how it is recognised, and its reader, which is told the chosen sheet.
_FORMATS: list[tuple[str, Callable[[bytes], bool], Callable[[bytes, str | None], dict[str, Grid]]]]
_FORMATS = [
    ("workbook", excel.is_xlsx, excel.read_xlsx),
    ("workbook", excel.is_xls, excel.read_xls),
    ("Stata file", stata.is_stata, stata.read_stata),
    ("Parquet file", arrow.is_parquet, arrow.read_parquet),
    ("Feather file", arrow.is_feather, arrow.read_feather),
    ("MATLAB file", matlab.is_matlab, matlab.read_matlab),
    ("R file", r.is_r, r.read_r),
]


def file_content(path: Path) -> bytes:
    return read_bytes(path, _limits.DATA_BYTES, SMALLER_FILE)


def read_grids(path: Path, sheet: str | None, encoding: str | None) -> dict[str, Grid]:
    """The file's sheets, objects or packed files by name; a lone table has the name ""."""
    grids = _grids(file_content(path), abridged(path.name), sheet, encoding, 0)
    if sheet is None or list(grids) == [""]:
        return grids
    chosen = {name: grid for name, grid in grids.items() if f"{name}/".startswith(f"{sheet}/")}
    if not chosen:
        position(sheet, list(grids), "sheet")
    return chosen


def _grids(
    content: bytes, name: str, sheet: str | None, encoding: str | None, depth: int
) -> dict[str, Grid]:
    for kind, recognises, read in _FORMATS:
        with _reporting_damage(kind):
            if recognises(content):
                return read(content, sheet)
    if not (archives.is_compressed(content) or archives.is_zip(content)):
        return {"": read_text(content, encoding, name)}
    if depth == _DEEPEST:
        raise DataError("This holds archives within archives. Unpack it first.")
    if archives.is_zip(content):
        return _members(content, sheet, encoding, depth + 1)
    with _reporting_damage("compressed file"):
        content = archives.decompress(content)
    return _grids(content, name, sheet, encoding, depth + 1)


def _members(
    content: bytes, sheet: str | None, encoding: str | None, depth: int
) -> dict[str, Grid]:
    """The grids of a zip archive. A sheet of one of several workbooks is "book.xlsx/sheet"."""
    with _reporting_damage("archive"):
        names = archives.member_names(content)
    names = [name for name in names if _suffix(name) in SUFFIXES] or names
    if not names:
        raise DataError("The archive is empty. Download it again.")
    chosen = [name for name in names if f"{sheet}/".startswith(f"{name}/")]
    if not chosen and names[1:] and any(_suffix(name) not in TEXT_SUFFIXES for name in names):
        raise DataError(
            f"The archive holds several files: {quoted(names)}. Choose with the option "
            f"sheet={shown(names[0], 150)}."
        )
    with _reporting_damage("archive"):
        members = archives.unzip(content, chosen or names)
    if not chosen and len(names) == 1:
        return _grids(members[names[0]], abridged(names[0]), sheet, encoding, depth)
    grids: dict[str, Grid] = {}
    cells = 0
    for name, member in members.items():
        inner = str(sheet)[len(name) + 1 :] if chosen else ""
        found = _grids(member, abridged(name), inner or None, encoding, depth)
        if inner and inner in found:
            return {str(sheet): found[inner]}
        require_few_cells(cells := cells + sum(grid.size for grid in found.values()))
        grids |= {f"{name}/{key}" if len(found) > 1 else name: grid for key, grid in found.items()}
    return grids


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


@contextmanager
def _reporting_damage(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and classes that hold no data
            yield
    except JsvarError:
        raise
    except Exception as error:  # each library has errors of its own
        raise DataError(
            f"This is a damaged {kind}, or one with a password. Fetch it again, or save it as CSV."
        ) from error
