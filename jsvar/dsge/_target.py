"""Empirical responses, lined up with a model's for estimation."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import names, position, quoted, repeated, warn
from jsvar.dsge._model import Model, shock_position
from jsvar.errors import ArgumentError

AXES = ("horizon", "response", "shock")
# A spread this small, next to the response's largest value, is rounding error.
NO_SPREAD = 1e-10
# A normal's standard deviation is 0.74 of its interquartile range; this many times is outliers.
HEAVY_TAILS = 4
LONGER_PERIODS: dict[tuple[Any, int], str] = {
    ("month", 3): "quarter",
    ("month", 12): "year",
    ("quarter", 4): "year",
}


class Target(NamedTuple):
    """The responses to match. Arrays have the axes (horizon, response, shock)."""

    centre: xr.DataArray
    spread: np.ndarray  # standard deviations, zero where the SVAR fixes the response
    draws: np.ndarray | None  # with a leading draw axis
    cells: tuple[np.ndarray, ...]  # where each entry stands in the model's responses


def read_target(
    model: Model,
    target: Any,
    variances: Any,
    responses: str | Sequence[str] | Mapping[str, str] | None,
    shock: str | None,
    average: int,
) -> Target:
    array = _labelled(target, "target")
    columns = _shock_columns(model, array, shock)
    if "shock" not in array.dims:
        array = array.expand_dims(shock=[model.shock_names[columns[0]]])
    pairs = _response_pairs(model, array, responses)
    array = array.sel(response=list(pairs)).transpose("draw", *AXES)
    if not np.isfinite(array).all():
        raise ArgumentError("The target has gaps or infinite values; select the part without any.")
    if average > 1:
        if variances is not None:
            raise ArgumentError(
                "The variance of an average does not follow from variances alone. Pass draws, or "
                "a target and variances at the model's frequency."
            )
        array = _averaged(array, average)
    centre = array.median("draw")
    draws = array.values if array.sizes["draw"] > 1 else None
    if variances is not None:
        spread = np.sqrt(_aligned(variances, centre))
    elif draws is not None:
        spread = draws.std(axis=0, ddof=1)
        _warn_of_outliers(draws, spread)
    else:
        raise ArgumentError(
            "The target has no draws to give the weights. Pass the responses of a posterior or a "
            "bootstrap, or give variances= (one number weights all responses equally)."
        )
    noise = NO_SPREAD * np.abs(array.values).max(axis=(0, 1), keepdims=True)[0]
    if not np.any(spread > noise):
        raise ArgumentError("Every target response has zero variance; give positive variances=.")
    rows = [model.response_names.index(name) for name in pairs.values()]
    cells = np.ix_(centre["horizon"].values, np.array(rows), np.array(columns))
    return Target(centre, np.where(spread > noise, spread, 0), draws, cells)


def _warn_of_outliers(draws: np.ndarray, spread: np.ndarray) -> None:
    middle = np.ptp(np.quantile(draws, [0.25, 0.75], axis=0), axis=0)
    if np.mean(spread > HEAVY_TAILS * middle + NO_SPREAD * np.abs(draws).max()) > 0.5:
        warn(
            "A few extreme draws dominate the target's variances, so the weights and standard "
            "errors mean little. This happens when normalize divides by an impact that can be near "
            "zero. Identify the shock more tightly, or give variances=."
        )


def _labelled(value: Any, what: str) -> xr.DataArray:
    """Any accepted form as floats with the axes draw, horizon, response, and perhaps shock."""
    if isinstance(value, pd.Series):
        value = value.to_frame()
    if isinstance(value, Mapping):
        try:
            value = pd.DataFrame(dict(value))
        except ValueError as error:
            raise ArgumentError(f"Give {what} as sequences of one length ({error}).") from error
    if isinstance(value, pd.DataFrame):
        coords = {"horizon": value.index.to_numpy(), "response": list(value.columns)}
        value = xr.DataArray(value.to_numpy(), coords, AXES[:2])
    if not isinstance(value, xr.DataArray):
        raise ArgumentError(
            f"{what} must be what SVAR.irf returns, or a DataFrame with a row for each horizon "
            f"and a column for each response; got {type(value).__name__}."
        )
    for axis in AXES[:2]:
        if axis in value.coords and axis not in value.dims:
            value = value.expand_dims(axis)
    if not {*AXES[:2]} <= {*value.dims} <= {"draw", *AXES} or not value.size:
        raise ArgumentError(
            f"{what} needs the dimensions horizon and response, and may have draw and shock, "
            f"none of them empty; got {dict(value.sizes)}."
        )
    horizons = value["horizon"].values
    if horizons.dtype.kind not in "iu" or horizons.min() < 0:
        raise ArgumentError(f"Label the horizons of {what} with whole numbers, 0 for impact.")
    for axis in {*AXES} & {*value.dims}:
        if twice := repeated(value[axis].values.tolist()):
            raise ArgumentError(f"{what} has the {axis} {quoted(twice)} twice; keep one.")
    try:
        value = value.astype(float)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{what} must hold numbers only ({error}).") from error
    return value if "draw" in value.dims else value.expand_dims("draw")


def _shock_columns(model: Model, array: xr.DataArray, shock: str | None) -> list[int]:
    labels = np.atleast_1d(array["shock"]).tolist() if "shock" in array.coords else []
    if array.sizes.get("shock", 1) == 1:
        if shock is None and labels and labels[0] in model.shock_names:
            shock = labels[0]
        return [shock_position(model, shock)]
    if shock is not None or not labels or not {*labels} <= {*model.shock_names}:
        raise ArgumentError(
            f"The target has the shocks {quoted(labels)} and the model "
            f"{quoted(model.shock_names)}. Select one with target.sel(shock=...), or give them "
            "the model's names and leave shock= out."
        )
    return [model.shock_names.index(label) for label in labels]


def _response_pairs(model: Model, array: xr.DataArray, responses: Any) -> Mapping[str, str]:
    """The model's name for each target response that is to be matched."""
    available = array["response"].values.tolist()
    if responses is None:
        if unknown := [name for name in available if name not in model.response_names]:
            raise ArgumentError(
                f"The model has no response {quoted(unknown)}. Choose those to match with "
                "responses={target name: model name}; the model has "
                f"{quoted(model.response_names)}."
            )
        responses = available
    chosen = names(responses, "responses")
    pairs = responses if isinstance(responses, Mapping) else {name: name for name in chosen}
    for ours, theirs in pairs.items():
        position(ours, list(map(str, available)), "target response")
        position(theirs, model.response_names, "model response")
    return pairs


def _averaged(array: xr.DataArray, periods: int) -> xr.DataArray:
    count = array.sizes["horizon"]
    if count < periods or not np.array_equal(array["horizon"], np.arange(count)):
        raise ArgumentError(
            f"average={periods} needs the horizons 0, 1, 2, ... in order, {periods} or more."
        )
    means = array.coarsen(horizon=periods, boundary="trim").reduce(np.mean)
    period = LONGER_PERIODS.get((array.attrs.get("period"), periods))
    means.attrs = {"period": period} if period else {}
    return means.assign_coords(horizon=np.arange(count // periods))


def _aligned(variances: Any, centre: xr.DataArray) -> np.ndarray:
    if isinstance(variances, int | float | np.number | np.ndarray):
        values = np.asarray(variances, float)
        if values.shape not in ((), centre.shape, centre.shape[:2], centre.squeeze().shape):
            raise ArgumentError(
                f"variances has shape {values.shape} and the target {centre.squeeze().shape}; "
                "give one variance for each matched response, or a single number."
            )
        if values.ndim:
            values = values.reshape(*centre.shape[:2], -1)
    else:
        array = _labelled(variances, "variances")
        if array.sizes["draw"] > 1:
            raise ArgumentError('variances cannot have draws; take .var("draw") first.')
        shared = {axis: centre[axis].values for axis in AXES if axis in array.dims}
        array = array.isel(draw=0, drop=True).reindex(shared).transpose(*shared)
        values = np.atleast_3d(array.values)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ArgumentError(
            "variances must give a finite number, zero or more, for every horizon, response and "
            "shock of the target, under the target's labels."
        )
    return np.broadcast_to(values, centre.shape)
