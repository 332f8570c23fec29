"""Numbers as spreadsheets and statistical offices write them."""

import math
import numbers
import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from jsvar._checks import shown
from jsvar.data.grid import Cell
from jsvar.data.spellings import is_part_of_year
from jsvar.errors import DataError

_MISSING = {"", ".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "\u2026", "nd", "\\n"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "null", "none"}
_MISSING |= {"n.a", "n.d.", "(na)", "#n/a n/a", "[x]", "[z]", "nat"}
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009'\u2019", "--     ")
_PLAIN |= {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF20)}  # full-width digits and signs
# "3.2 p" and "3.2(p)" are provisional, and "3.2*" has a footnote.
_FLAGGED = re.compile(r"([-\d.,]+|:)(?: [bcdefimnprsuz]{1,3}|[pr]| ?\([a-z]\)| ?\[[a-z]\]| ?\*+)")
_CURRENCY = re.compile("^(\\(?-?)[$\u00a3\u00a5\u20ac] ?| ?[$\u00a3\u00a5\u20ac]$")
_BY_MARK = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[ {other}]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:e[-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_NINES = [10**digits - 1 for digits in range(3, 11)]
_CODES = [123456789, -99, -99.9, -99.99, -999.9, -999.99, *_NINES, *(-nines for nines in _NINES)]
_FAR = 3  # times the spread of the other values


def number(cell: Cell, decimal: str) -> float | None:
    """The cell's value, NaN if it says that it is missing, and None if it is anything else."""
    if not isinstance(cell, str):
        finite = isinstance(cell, numbers.Real | Decimal) and not math.isinf(cell)
        return float(cell) if finite else None  # type: ignore[arg-type]
    if not _BY_MARK[decimal].fullmatch(text := cell):
        text = cell.translate(_PLAIN).lower().removesuffix("%").strip()
        text = _CURRENCY.sub(r"\1", text) or text
        # The letters of "1998 Feb" are all flags too.
        flagged = _FLAGGED.fullmatch(text)
        if flagged and not (text[-3:].isalpha() and is_part_of_year(text[-3:])):
            text = flagged[1]
        if text in _MISSING:
            return math.nan
        if text.startswith("(") and text.endswith(")"):  # an accountant's minus
            text = f"-{text[1:-1]}"
        elif text.endswith("-"):
            text = f"-{text[:-1]}"
        if not _BY_MARK[decimal].fullmatch(text):
            return None
    grouping = "," if decimal == "." else "."
    value = float(text.replace(" ", "").replace(grouping, "").replace(",", "."))
    return value if math.isfinite(value) else None


def any_number(cell: Cell) -> float | None:
    """The cell's value under the first decimal mark that gives it one."""
    value = number(cell, ".")
    value = number(cell, ",") if value is None else value
    return None if value is None or math.isnan(value) else value


def is_number(cell: Cell) -> bool:
    return any_number(cell) is not None


def is_missing(cell: Cell) -> bool:
    return math.isnan(number(cell, ".") or 0)


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> str:
    """The mark under which more cells are numbers. If only "1,234" could tell, it is an error."""
    lead, doubtful = 0, None
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            point, comma = number(cell, "."), number(cell, ",")
            lead += (comma is None) - (point is None)
            if abs(lead) > 100:  # any cell that disagrees is reported when it is read
                break
            differ = point and comma and point != comma and point == point
            if differ and ("," in cell or delimiter == ";"):
                doubtful = doubtful or cell
    if doubtful and not lead:
        raise DataError(
            f"{shown(doubtful)} could have decimals or thousands. Say which mark starts the "
            "decimals, with decimal='.' or decimal=','."
        )
    return "," if lead < 0 else "."


def suspected_code(values: np.ndarray) -> float | None:
    """A value such as 123456789 or -999 that lies far from the rest of its column."""
    present = values[~np.isnan(values)]
    coded = np.isin(present, _CODES) | (np.abs(present) > 1e29)
    if coded.all() or not coded.any():
        return None
    low, high = present[~coded].min(), present[~coded].max()
    margin = _FAR * (high - low)
    far = coded & ((present < low - margin) | (present > high + margin))
    return float(present[far][0]) if far.any() else None
