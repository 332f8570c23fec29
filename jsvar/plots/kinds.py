"""The kinds of result that can be drawn. A new kind is one more entry in `KINDS`."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from jsvar._checks import quoted
from jsvar.errors import ArgumentError
from jsvar.plots.banded import (
    Bands,
    effects,
    fan_chart,
    filled_data,
    multipliers,
    responses,
    shock_series,
)
from jsvar.plots.canvas import Canvas
from jsvar.plots.layout import Labelled
from jsvar.plots.stacked import historical_decomposition, variance_decomposition


class Kind(NamedTuple):
    dims: tuple[str, ...]  # after "draw"; the first runs along the horizontal axis
    draw: Callable[[Canvas, Labelled, Bands], None]


# A result without a name is taken for the first kind that fits its dimensions.
KINDS = {
    "irf": Kind(("horizon", "response", "shock"), responses),
    "fevd": Kind(("horizon", "response", "shock"), variance_decomposition),
    "shocks": Kind(("date", "shock"), shock_series),
    "history": Kind(("date", "response", "component"), historical_decomposition),
    "forecast": Kind(("date", "response"), fan_chart),
    "filled": Kind(("date", "response"), filled_data),
    "effect": Kind(("date", "response"), effects),
    "multipliers": Kind(("horizon", "response", "term"), multipliers),
}


def recognise(results: Labelled) -> tuple[Kind, Labelled]:
    """The kind that all results share, and the results with that kind's full dimensions."""
    names = {label: _kind_name(result) for label, result in results.items()}
    if len(set(names.values())) > 1:
        found = ", ".join(f"{label!r} is {name}" for label, name in names.items())
        raise ArgumentError(
            f"One figure shows one kind of result, but {found}. Plot them apart, or correct a "
            "kind with .rename, as in x.rename('fevd')."
        )
    kind = KINDS[next(iter(names.values()))]
    complete = {label: _complete(result, kind.dims) for label, result in results.items()}
    _check_common_axis(complete, kind.dims[0])
    return kind, complete


def _kind_name(x: xr.DataArray) -> str:
    if x.name == "long_run" and "std_error" in x.coords:
        raise ArgumentError("Only irf and fevd have a figure. jsvar.table gives the long run.")
    dims = set(x.dims) - {"draw"}
    fitting = [
        name
        for name, kind in KINDS.items()
        if dims <= set(kind.dims) and (kind.dims[0] in dims or kind.dims[0] in x.coords)
    ]
    if not {"horizon", "date"} & {*dims, *x.coords}:
        raise ArgumentError(
            "Cannot plot a result with neither a horizon nor a date. jsvar.table gives its table."
        )
    if not fitting:
        layouts = "; ".join(f"{name} has {quoted(kind.dims)}" for name, kind in KINDS.items())
        raise ArgumentError(
            f"Cannot plot a result with dimensions ({quoted(x.dims)}). Beside 'draw', {layouts}. "
            "Select any other dimension away with .sel."
        )
    if x.name in fitting:
        return str(x.name)
    if "fevd" in fitting and _are_shares(x):
        return "fevd"
    # The labels that .sel leaves behind tell kinds apart too.
    return max(fitting, key=lambda name: len(set(KINDS[name].dims) & {*dims, *x.coords}))


def _are_shares(x: xr.DataArray) -> bool:
    if x.sizes.get("shock", 1) == 1:
        return False
    draw = x.isel(draw=0, missing_dims="ignore")
    total = draw.sum("shock")
    return bool((draw >= 0).all()) and (np.allclose(total, 1) or np.allclose(total, 100))


def _complete(x: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    """Put back, with length one, the dimensions that were selected or reduced away."""
    for dim in ("draw", *dims):
        if dim not in x.dims:
            if dim in x.coords and x[dim].ndim:  # picked point by point along another dimension
                x = x.drop_vars(dim)
            x = x.expand_dims(dim if dim in x.coords else {dim: [""]})
    for dim in dims:
        if not x.get_index(dim).is_unique:
            raise ArgumentError(f"The result repeats a {dim}; select each one once.")
    x = x.assign_coords({dim: [str(name) for name in x.get_index(dim)] for dim in dims[1:]})
    axis = x.get_index(dims[0])
    if axis.dtype.kind not in "iufM":
        raise ArgumentError(
            f"The {dims[0]} labels must be numbers or timestamps to run along an axis; got "
            f"{axis[0]!r}. Select the others away."
        )
    if not axis.is_monotonic_increasing:
        x = x.sortby(dims[0])
    return x.transpose("draw", *dims)


def _check_common_axis(results: Labelled, dim: Hashable) -> None:
    if len({x.get_index(dim).dtype.kind == "M" for x in results.values()}) > 1:
        raise ArgumentError("Dated and undated results cannot share an axis; plot them apart.")
    periods = {x.attrs["period"] for x in results.values() if x.attrs.get("period")}
    if dim == "horizon" and len(periods) > 1:
        raise ArgumentError(
            f"The horizons count different periods ({quoted(sorted(periods))}). Plot the results "
            "apart, or convert one's horizon coordinate and its attrs['period']."
        )
