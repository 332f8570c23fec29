"""Reading theoretical impulse responses, in whatever form a model or a file gives them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import quoted
from jsvar.errors import ArgumentError


def read_paths(target: Any, variables: Sequence[str], shocks: Sequence[str]) -> np.ndarray:
    """`target` as floats with axes (horizon, variable, shock), from impact on."""
    if isinstance(target, xr.DataArray):
        target = _from_labelled(target, variables, shocks)
    elif isinstance(target, Mapping | pd.DataFrame):
        target = _from_parts(target, variables, shocks)
    elif isinstance(target, pd.Series):
        _check_horizons(target.index)
    try:
        if np.iscomplexobj(target):
            raise TypeError("some are complex")
        paths: np.ndarray = np.ma.filled(np.ma.array(target, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise ArgumentError(
            "target must hold real numbers, in paths of one length, such as "
            f"model.irf(19)['output']; this {type(target).__name__} does not ({error})."
        ) from error
    wanted = [size for size in (len(variables), len(shocks)) if size > 1]
    if not wanted and paths.ndim == 2 and len(paths) == 1:  # a row, as MATLAB saves it
        paths = paths[0]
    if not paths.ndim or not paths.size or [s for s in paths.shape[1:] if s > 1] != wanted:
        shape = ", ".join(["horizons", *map(str, wanted)])
        raise ArgumentError(
            f"target has the wrong length or shape, {paths.shape}. For the response of "
            f"{quoted(variables)} to {quoted(shocks)} it must have shape ({shape}), with one "
            "horizon or more, starting at impact."
        )
    return paths.reshape(len(paths), len(variables), len(shocks))


def _from_parts(target: Any, variables: Sequence[str], shocks: Sequence[str]) -> np.ndarray:
    """Columns or dict entries, one for each shock if there are several, else for each variable."""
    by_shock = len(shocks) > 1 or (isinstance(target, Mapping) and list(target) == list(shocks))
    parts = [target[key] for key in _keys(list(target), shocks if by_shock else variables)]
    inner = (variables, shocks[:1]) if by_shock else (variables[:1], shocks)
    paths = [read_paths(part, *inner) for part in parts]
    if len(lengths := {len(path) for path in paths}) > 1:
        raise ArgumentError(
            f"The paths in target have different lengths, {sorted(lengths)}. Cut them to one "
            "length, or give each its own Match."
        )
    return np.concatenate(paths, axis=2 if by_shock else 1)


def _from_labelled(
    target: xr.DataArray, variables: Sequence[str], shocks: Sequence[str]
) -> np.ndarray:
    if target.sizes.get("draw", 1) > 1:
        raise ArgumentError("target has draws, but must be one path; take .median('draw') first.")
    target = target.isel(draw=0, missing_dims="ignore")
    for dim, wanted in [("response", variables), ("shock", shocks)]:
        if dim in target.indexes:
            target = target.sel({dim: _keys(list(target.indexes[dim]), wanted)})
    if "horizon" in target.indexes:
        _check_horizons(target.indexes["horizon"])
    return target.transpose("horizon", ..., "response", "shock", missing_dims="ignore").to_numpy()


def _keys(labels: list, wanted: Sequence[str]) -> list:
    """Pair by name if every name is there, and by position if none is."""
    if set(wanted) <= set(labels):
        return list(wanted)
    if len(labels) == len(wanted) and not set(wanted) & set(labels):
        return labels
    raise ArgumentError(
        f"target has {quoted(labels)}, which cannot be paired with {quoted(wanted)}. Select one "
        "path for each, in that order, or give them those names."
    )


def _check_horizons(index: pd.Index) -> None:
    if index.dtype.kind not in "iuf" or not len(index):
        return
    if not (np.diff(index) == 1).all():
        raise ArgumentError(
            "The target's horizons have gaps or are out of order. Label them 0, 1, 2, ..., and "
            "use horizons= to match only some."
        )
    if index[0] != 0:
        raise ArgumentError(
            f"The target's horizons start at {index[0]}, but impact is horizon 0. If its first "
            "value is the impact, as in Dynare, pass target.to_numpy(). To leave the impact out, "
            "pass the whole path with horizons=."
        )
