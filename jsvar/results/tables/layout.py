"""A table before it takes a format, and how its numbers are rounded."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pandas as pd

_SIGNIFICANT = 3
_PLAIN = (1e-5, 1e9)  # numbers outside this range get an exponent


@dataclass(frozen=True)
class Table:
    """The same table twice: as text for print, and as numbers for a spreadsheet."""

    lines: Sequence[pd.DataFrame]
    """Text with the same rows and columns: each cell's value, and then each of its bands."""
    values: pd.DataFrame
    """The same rows, unrounded, with a column for each end of a band."""
    note: str = ""
    caption: str = ""

    @property
    def cells(self) -> pd.DataFrame:
        """Each cell's lines side by side."""
        first, *others = self.lines
        return sum((" " + line for line in others), first).map(str.strip)

    @property
    def stubs(self) -> list[list[str]]:
        """The names of each row, with a blank where one repeats the row above."""
        keys = [tuple(map(str, key)) for key in keys_of(self.values.index)]
        return [
            ["" if key[: k + 1] == above[: k + 1] else name for k, name in enumerate(key[:-1])]
            + [key[-1]]
            for key, above in zip(keys, [(), *keys], strict=False)
        ]

    @property
    def stub_titles(self) -> list[str]:
        return [str(name or "") for name in self.values.index.names]

    def headers(self) -> Iterator[list[tuple[str, int]]]:
        """Each row of column titles, as texts with the number of columns that they span."""
        keys = keys_of(self.lines[0].columns)
        depth = self.lines[0].columns.nlevels
        for level in range(depth - 1):
            runs = groupby(key[: level + 1] for key in keys)
            yield [(str(key[-1]), len(list(run))) for key, run in runs]
        yield [(str(key[-1]), 1) for key in keys]


def keys_of(index: pd.Index) -> list[tuple]:
    return list(index) if index.nlevels > 1 else [(key,) for key in index]


def joined_titles(columns: pd.Index) -> list[str]:
    """For formats that have one row of titles."""
    return [", ".join(str(part) for part in key if part != "") for key in keys_of(columns)]


def number_format(values: np.ndarray, digits: int | None = None) -> str:
    """One format for these numbers, which shows three digits of the largest by default."""
    if digits is not None:
        return f"z.{digits}f"
    largest = np.abs(values[np.isfinite(values)]).max(initial=0) or 1.0
    if not _PLAIN[0] <= largest < _PLAIN[1]:
        return f"z.{_SIGNIFICANT - 1}e"
    magnitude = math.floor(math.log10(largest))
    # Levels such as 100 times a logarithm vary only in their last digits, so they keep a decimal.
    return f"z.{max(_SIGNIFICANT - 1 - magnitude, int(largest < 1e4))}f"


def rounded(value: float, digits: int | None = None) -> str:
    return format(value, number_format(np.array([value]), digits))
