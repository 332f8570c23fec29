"""Numbers as spreadsheets and statistical offices write them."""

import math
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from jsvar.errors import DataError

_MISSING = {"", ".", "..", "...", ":", "-", "--", "\u2013", "\u2014", "\u2026", "nd", "\\n"}
_MISSING |= {"na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "null", "none"}
_PLAIN = str.maketrans("\u2212\u2013\xa0\u202f\u2009'\u2019", "--     ")
_FLAGGED = re.compile(r"([-\d.,]+|:) [bcdefimnprsuz]{1,3}")  # Eurostat's "3.2 p", for provisional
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


def number(cell: Any, decimal: str) -> float | None:
    """The cell's value, NaN if it says that it is missing, and None if it is anything else."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if not _BY_MARK[decimal].fullmatch(text := cell):
        text = cell.translate(_PLAIN).lower().removesuffix("%").strip()
        if flagged := _FLAGGED.fullmatch(text):
            text = flagged[1]
        if text in _MISSING:
            return math.nan
        if text.startswith("(") and text.endswith(")"):  # an accountant's minus
            text = f"-{text[1:-1]}"
        if not _BY_MARK[decimal].fullmatch(text):
            return None
    grouping = "," if decimal == "." else "."
    value = float(text.replace(" ", "").replace(grouping, "").replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: Any) -> bool:
    return any((value := number(cell, mark)) is not None and value == value for mark in ".,")


def decimal_mark(cells: Iterable[Any], delimiter: str) -> str:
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
            f"{doubtful!r} could have decimals or thousands. Say which mark starts the decimals, "
            "with decimal='.' or decimal=','."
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
