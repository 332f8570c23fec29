"""Groups of labelled arrays in a netCDF file that ends with its own checksum."""

import hashlib
import io
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._files import write_atomically
from jsvar._runtime import require_memory
from jsvar.errors import DataError

FORMAT_VERSION = 1
_SEAL = b"jsvar sha256 "  # then 64 hexadecimal digits; netCDF readers ignore what follows the file
_SEAL_LENGTH, _BLOCK = len(_SEAL) + 64, 2**20


def write_groups(path: Path, groups: Mapping[str, xr.Dataset]) -> None:
    # Built in memory, because HDF5 does not survive a full disk.
    content = io.BytesIO()
    for number, (name, group) in enumerate(groups.items()):
        if name == "/":
            group = group.assign_attrs(jsvar_format=FORMAT_VERSION)
        group.to_netcdf(content, "a" if number else "w", group=name, engine="h5netcdf")  # type: ignore[call-overload]
    with content.getbuffer() as view:
        write_atomically(path, view, _SEAL + hashlib.sha256(view).hexdigest().encode())


def read_groups(path: Path) -> dict[str, xr.Dataset]:
    try:
        sealed, version = path.is_file() and _is_sealed(path), _version(path)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from error
    if not path.is_file():
        raise DataError(f"Cannot read {path}: there is no such file. Check the name and folder.")
    if version is not None and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, from a newer jsvar; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade jsvar."
        )
    if not sealed or version is None:
        raise DataError(
            f"{path} is damaged, was changed by another program, or is not a saved SVAR. Use "
            "another copy, or save it again with SVAR.save."
        )
    times = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds stop at the year 1678
    groups = xr.open_groups(path, engine="h5netcdf", decode_times=times, decode_timedelta=False)
    try:
        floats = sum(group.nbytes for group in groups.values()) // 8
        require_memory(floats, f"Loading {path}", "Use a machine with more.")
        return {name: group.load() for name, group in groups.items()}
    finally:
        for group in groups.values():
            group.close()


def _is_sealed(path: Path) -> bool:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        length = os.fstat(file.fileno()).st_size - _SEAL_LENGTH
        for start in range(0, length, _BLOCK):
            digest.update(file.read(min(_BLOCK, length - start)))
        return file.read() == _SEAL + digest.hexdigest().encode()


def _version(path: Path) -> int | None:
    import h5py

    if path.is_file():
        with suppress(Exception), h5py.File(path, "r") as file:  # damage takes many forms
            return int(np.ravel(file.attrs["jsvar_format"])[0])
    return None


def to_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if hasattr(item, "items"):
            return dict(item.items())
        return np.asarray(item).tolist() if hasattr(item, "__array__") else list(item)

    return json.dumps(value, default=plain)


def as_group(value: Any) -> xr.Dataset:
    """An array or a table, in a form from which `from_group` rebuilds it."""
    if isinstance(value, pd.Series):
        return as_group(value.to_frame(0)).assign_attrs(kind="series", name=to_json(value.name))
    if isinstance(value, pd.DataFrame):
        levels = value.index.to_frame()
        parts = {
            f"{prefix}_{number}": ("row", _storable(column.to_numpy()))
            for prefix, frame in [("index", levels), ("column", value)]
            for number, (_, column) in enumerate(frame.items())
        }
        labels = {"index": list(value.index.names), "columns": list(value.columns)}
        return xr.Dataset(
            parts, attrs={"kind": "table", "labels": to_json(labels | {"of": value.columns.name})}
        )
    if isinstance(value, xr.DataArray):
        attrs = {"kind": "labelled", "name": to_json(value.name), "attrs": to_json(value.attrs)}
        return value.drop_attrs().to_dataset(name="values").assign_attrs(attrs)
    return xr.Dataset({"values": xr.DataArray(_storable(value))}, attrs={"kind": "array"})


def from_group(group: xr.Dataset) -> Any:
    kind = group.attrs["kind"]
    if kind == "array":
        return group["values"].to_numpy()
    if kind == "labelled":
        array = group["values"].drop_encoding().rename(json.loads(group.attrs["name"]))
        attrs = json.loads(group.attrs["attrs"])
        return array.assign_attrs(
            {key: np.array(v) if isinstance(v, list) else v for key, v in attrs.items()}
        )
    labels = json.loads(group.attrs["labels"])
    levels = [group[f"index_{k}"].to_numpy() for k in range(len(labels["index"]))]
    index = pd.MultiIndex.from_arrays(levels, names=labels["index"])
    table = pd.DataFrame(
        {k: group[f"column_{k}"].to_numpy() for k in range(len(labels["columns"]))},
        index if len(levels) > 1 else index.get_level_values(0),
    ).set_axis(
        pd.Index(labels["columns"], None if labels["columns"] else str, name=labels["of"]), axis=1
    )
    return table[0].rename(json.loads(group.attrs["name"])) if kind == "series" else table


def _storable(values: np.ndarray) -> np.ndarray:
    return values.astype(str) if values.dtype == object else values
