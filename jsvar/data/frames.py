"""Turning what a user passes as data into a checked table of floats."""

import os
import sys
from typing import Any

import numpy as np
import pandas as pd

from jsvar._checks import quoted, repeated, shown
from jsvar.data.dates import Calendar, panel_advice
from jsvar.data.spellings import any_date
from jsvar.errors import DataError

# What pandas calls a column of Python objects that are all numbers or missing.
_BOXED_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")


def is_data_array(value: object) -> bool:
    """Asked without importing xarray, which would slow down `jsvar init`."""
    return "xarray" in sys.modules and isinstance(value, sys.modules["xarray"].DataArray)


def numeric_frame(data: Any, what: str, prefix: str) -> pd.DataFrame:
    """A float copy with distinct text names. Unnamed columns become `prefix` 1, 2, and so on."""
    if is_data_array(data) and data.ndim in (1, 2):
        data = data.to_pandas()
    if isinstance(data, pd.Series):
        data = data.to_frame(f"{prefix}1" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        data = _from_array(data, what, prefix)
    if data.empty:
        raise DataError(f"{what} is empty: it has {len(data)} rows and {data.shape[1]} columns.")
    names = [str(name) for name in data.columns]
    if twice := repeated(names):
        raise DataError(f"{what} has duplicate column names: {quoted(twice)}. Rename or drop them.")
    columns = {name: _floats(data.iloc[:, i], name) for i, name in enumerate(names)}
    return pd.DataFrame(columns, index=data.index)


def require_finite(frame: pd.DataFrame, calendar: Calendar, for_gaps: str = "") -> None:
    """`for_gaps` is a further remedy, if the fault is a missing value."""
    bad = ~np.isfinite(frame.to_numpy())
    if bad.any():
        row, column = np.argwhere(bad)[0]
        kind = "a missing" if np.isnan(frame.iat[row, column]) else "an infinite"
        more = f", and {bad.sum() - 1} more values are not finite" if bad.sum() > 1 else ""
        whole = np.flatnonzero(~bad.any(axis=1))
        ragged = len(whole) and np.ptp(whole) < len(whole) and not np.isinf(frame).any(axis=None)
        remedy = "Shorten the sample, as .dropna() does: only its ends have gaps."
        if not ragged:
            last = np.flatnonzero(bad[:, column])[-1]
            remedy = "Fill it in or shorten the sample." + calendar.pandemic_advice(row, last)
        raise DataError(
            f"Column {shown(frame.columns[column])} has {kind} value at {calendar.label(row)}"
            f"{more}. {remedy} {for_gaps * (kind == 'a missing')}".rstrip()
        )


def align(other: Any, calendar: Calendar, what: str, prefix: str) -> pd.DataFrame:
    """`other` on the rows of `calendar`: by date if it has dates, else by position.

    Dates that `other` lacks come back as NaN.
    """
    frame = numeric_frame(other, what, prefix)
    labelled = isinstance(other, pd.Series | pd.DataFrame) or is_data_array(other)
    try:
        own = Calendar.of(frame.index, regular=False)
    except DataError as error:
        raise DataError(f"In {what}: {error}") from None
    if labelled and own.period_name == calendar.period_name:
        return frame.set_axis(own.keys).reindex(calendar.keys).set_axis(calendar.index)
    if own.periods is not None:
        theirs = "no dates" if calendar.periods is None else f"a row a {calendar.period_name}"
        raise DataError(
            f"{what} has a row a {own.period_name}, but the data have {theirs}. "
            "Give both the same kind of index."
        )
    if len(frame) != len(calendar):
        raise DataError(
            f"{what} has {len(frame)} rows and no dates, but the data have {len(calendar)} rows. "
            "Give it a date index, or one row for each row of the data."
        )
    return frame.set_axis(calendar.index)


def _from_array(data: Any, what: str, prefix: str) -> pd.DataFrame:
    if isinstance(data, str | os.PathLike):
        raise DataError(f"{what} must be a DataFrame. Read a file with jsvar.read_data(path).")
    try:
        values = np.ma.filled(data.astype(float), np.nan) if np.ma.isMA(data) else np.asarray(data)
    except ValueError:
        values = np.empty(())
    if values.ndim not in (1, 2):
        raise DataError(
            f"{what} must be a DataFrame, or an array with a row for each period and a column "
            f"for each variable; got {type(data).__name__} with shape {values.shape}."
        )
    frame = pd.DataFrame(values)
    return frame.set_axis([f"{prefix}{i + 1}" for i in range(frame.shape[1])], axis=1)


def _floats(column: pd.Series, name: str) -> np.ndarray:
    if column.dtype.kind in "biuf" or pd.api.types.infer_dtype(column) in _BOXED_NUMBERS:
        return column.to_numpy(float, na_value=np.nan, copy=True)
    present = column.dropna().astype(str)
    words = present[pd.to_numeric(present, errors="coerce").isna()]
    example = next(iter(words if len(words) else present), None)
    if len(words) and any_date(example):
        remedy = f"If it holds the dates, use data.set_index({shown(name)})."
    elif 2 * len(words) <= len(present):
        remedy = "Convert it with pandas.to_numeric(..., errors='coerce'), or drop it."
    elif 1 < words.nunique() <= len(words) / 2:
        remedy = f"{panel_advice(name)} Otherwise drop the column."
    else:
        remedy = "Drop it."
    raise DataError(
        f"Column {shown(name)} holds text or dates, not numbers (for example {shown(example)}). "
        f"{remedy}"
    )
