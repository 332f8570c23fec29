"""Stata's .dta files."""

import io
import re

import pandas as pd

from jsvar.data.grid import Grid, require_few_cells

_ROWS_AT_ONCE = 20_000


def is_stata(content: bytes) -> bool:
    """Releases before 13 start with their number, their byte order and a 1."""
    return bool(re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", content))


def read_stata(content: bytes, sheet: str | None) -> dict[str, Grid]:
    """A column with a date format, such as %tq, comes as dates."""
    parts, cells = [], 0
    with pd.read_stata(io.BytesIO(content), chunksize=_ROWS_AT_ONCE) as reader:
        for part in reader:
            require_few_cells(cells := cells + part.size)
            parts.append(part)
    if not parts:
        return {"": Grid([])}
    frame = pd.concat(parts, ignore_index=True)
    if labelled := [name for name in parts[0] if parts[0][name].dtype == "category"]:
        # Labels name the units of a panel, but a labelled dummy or missing value is a number.
        codes = pd.read_stata(io.BytesIO(content), columns=labelled, convert_categoricals=False)
        for name in labelled:
            all_words = all(isinstance(label, str) for label in frame[name].dropna())
            if not all_words or codes[name].dropna().isin([0, 1]).all():
                frame[name] = codes[name]
    return {"": Grid.of(frame)}
