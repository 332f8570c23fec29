"""Settings as JSON, and tables and arrays as the plain Datasets that netCDF can hold."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr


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
        labels = {
            "index": list(value.index.names),
            "columns": list(value.columns),
            "of": value.columns.name,
        }
        return xr.Dataset(parts, attrs={"kind": "table", "labels": to_json(labels)})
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
    columns = pd.Index(labels["columns"], None if labels["columns"] else str, name=labels["of"])
    table = pd.DataFrame(
        {k: group[f"column_{k}"].to_numpy() for k in range(len(columns))},
        index if len(levels) > 1 else index.get_level_values(0),
    ).set_axis(columns, axis=1)
    return table[0].rename(json.loads(group.attrs["name"])) if kind == "series" else table


def _storable(values: np.ndarray) -> np.ndarray:
    return values.astype(str) if values.dtype == object else values
