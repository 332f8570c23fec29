"""R's .rds and .RData files: data frames, matrices, and series of the classes ts, zoo and xts."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from jsvar.data.grid import Grid, require_few_cells
from jsvar.errors import DataError

if TYPE_CHECKING:
    from rdata.parser import RObject

Attributes: TypeAlias = Mapping[str, Any]  # R lets an attribute hold anything
Constructor: TypeAlias = Callable[[Any, Attributes], object]
_FREQUENCIES = {1: "Y", 4: "Q", 12: "M"}


def is_r(content: bytes) -> bool:
    """Once decompressed, as R's files usually must be."""
    return bool(re.match(rb"RD[XAB][23]\r?\n|[XB]\n[\0\2\3]|A\r?\n[23]\r?\n\d{6}", content))


def read_r(content: bytes, sheet: str | None) -> dict[str, Grid]:
    """Each table by its name. The file is parsed as data: nothing in it is run."""
    import rdata

    def bounded(state: "RObject") -> object:
        require_few_cells(int(state.value[0]))  # 1:1e9 is stored as three numbers
        return state

    sequences = {
        name: (lambda state, expand=expand: expand(bounded(state))) if b"seq" in name else expand
        for name, expand in rdata.parser.DEFAULT_ALTREP_MAP.items()
    }
    parsed = rdata.parser.parse_data(content, altrep_constructor_dict=sequences)
    classes: dict[str | bytes, Constructor] = {
        "data.frame": _data_frame,
        "factor": _factor,
        "Date": lambda days, _: pd.to_datetime(_values(days), unit="D"),
        "POSIXct": _instants,
        "yearmon": lambda years, _: _periods(years, 12),
        "yearqtr": lambda years, _: _periods(years, 4),
        "ts": _ts,
        "xts": lambda values, about: _table(values, _instants(about["index"], about)),
        "zoo": lambda values, about: _table(values, about["index"]),
    }
    tables = dict(_tables("", rdata.conversion.convert(parsed, classes, default_encoding="utf-8")))
    if not tables:
        raise DataError("It holds no data frame, matrix or time series. Save one with saveRDS.")
    require_few_cells(sum(table.size for table in tables.values()))
    return {name: Grid.of(table) for name, table in tables.items()}


def _tables(name: str, value: object) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, pd.DataFrame):
        yield name, value.rename(columns={"": name.rpartition("$")[2] or "value"})
    elif isinstance(value, Mapping):
        for key, item in value.items():
            yield from _tables(f"{name}${key}" if name else str(key), item)
    elif getattr(value, "ndim", None) == 2:
        yield name, _table(value, None)


def _values(vector: object) -> np.ndarray | pd.Index:
    """A column with NaN for R's NA, which in whole numbers is a mask."""
    if isinstance(vector, np.ma.MaskedArray):
        return np.ma.filled(vector.astype(float), np.nan)
    if isinstance(vector, pd.DataFrame):
        return vector.to_numpy().squeeze(axis=1)
    return vector if isinstance(vector, pd.Index) else np.asarray(vector)


def _data_frame(columns: Mapping[str, object], about: Attributes) -> pd.DataFrame:
    frame = pd.DataFrame({str(name): _values(column) for name, column in columns.items()})
    row_names = np.asarray(about["row.names"])
    named = row_names.dtype.kind == "U" and not (row_names[0].isdigit() and len(row_names[0]) < 4)
    return frame.set_axis(row_names) if named else frame


def _factor(codes: np.ndarray, about: Attributes) -> np.ndarray:
    return np.array([None, *map(str, about["levels"])], object)[np.ma.filled(codes, 0)]


def _instants(seconds: np.ndarray, about: Attributes) -> pd.DatetimeIndex:
    stamps = pd.to_datetime(_values(seconds), unit="s", utc=True)
    with suppress(LookupError, ValueError):
        if zone := str(about["tzone"][0]):
            return stamps.tz_convert(zone).tz_localize(None)
    # Saved in an unknown local time: if no day has two, they were the nearest midnights.
    days = stamps.tz_localize(None).round("D")
    return days if days.nunique() == stamps.nunique() else stamps.tz_localize(None)


def _periods(years: np.ndarray, per_year: int) -> pd.PeriodIndex:
    ordinals = np.round((np.asarray(years) - 1970) * per_year).astype(int)
    return pd.PeriodIndex.from_ordinals(ordinals, freq=_FREQUENCIES[per_year])


def _ts(values: np.ndarray, about: Attributes) -> pd.DataFrame:
    start, _, per_year = about["tsp"]
    dated = per_year in _FREQUENCIES and start >= 1000  # R starts undated series at 1
    years = start + np.arange(len(values)) / per_year
    return _table(values, _periods(years, int(per_year)) if dated else None)


def _table(values: object, index: object) -> pd.DataFrame:
    """A vector or matrix. One with names arrives as a DataArray."""
    array = np.asarray(_values(values))
    matrix = array.reshape(len(array), -1)
    labels = [getattr(values, "indexes", {}).get(axis) for axis in getattr(values, "dims", ())]
    rows, columns = [*labels, None, None][:2]
    if columns is None:
        columns = [f"V{k + 1}" for k in range(matrix.shape[1])] if matrix.shape[1] > 1 else [""]
    index = rows if index is None else index
    return pd.DataFrame(matrix, None if index is None else pd.Index(index, name="date"), columns)
