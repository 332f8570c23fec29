"""Pointwise medians and bands over draws, as arrays for figures and as a table for people."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import choice, finite_number, quoted
from jsvar._numerics.intervals import normal_band
from jsvar._runtime import in_parallel
from jsvar.errors import ArgumentError, DataError

Interval = Literal["equal_tailed", "hdi"]
Label = TypeVar("Label", bound=Hashable)
Results = xr.DataArray | Mapping[Label, xr.DataArray]

# Cells are copied and ordered a block at a time: about 8 MB for each thread.
BLOCK_VALUES = 1_000_000


def summary(
    x: Results,
    *,
    levels: float | Sequence[float] = (0.68, 0.90),
    interval: Interval = "equal_tailed",
) -> pd.DataFrame:
    """Tabulate the median and pointwise bands of a result.

    Args:
        x: Any DataArray with a `draw` dimension, or a dict of them by label.
        levels: The probability inside each band.
        interval: `"equal_tailed"` runs between the quantiles (1 - level) / 2 and
            (1 + level) / 2. `"hdi"` is the shortest interval that holds that share of the draws.

    Returns:
        A DataFrame indexed by the other dimensions, after `label` for a dict, with the columns
        `median`, `lower_68`, `upper_68`, `lower_90` and `upper_90`. With one draw they coincide.

    Raises:
        ArgumentError: A result has no draws, or a level is not between 0 and 1.
        DataError: A value is NaN or infinite.

    Example:
        >>> import jsvar, xarray as xr
        >>> x = xr.DataArray(np.arange(101.0), dims="draw")
        >>> jsvar.summary(x, levels=0.5).iloc[0].to_dict()
        {'median': 50.0, 'lower_50': 25.0, 'upper_50': 75.0}
    """
    results = by_label(x)
    dims = list(dict.fromkeys(d for r in results.values() for d in r.dims if d != "draw"))
    tables = {}
    for label, result in results.items():
        if missing := [d for d in dims if d not in result.dims and d not in result.coords]:
            raise ArgumentError(
                f"{label!r} lacks the dimension {quoted(missing)} that the other results have. "
                "Select the same dimensions from each, or summarise them one at a time."
            )
        restored = result.expand_dims([d for d in dims if d not in result.dims])
        cells = bands(restored, levels, interval)
        if dims:
            tables[label] = cells.to_dataframe(dims)[list(cells)]
        else:
            tables[label] = cells.to_pandas().to_frame(result.name or 0).T
    if isinstance(x, xr.DataArray):
        return tables[None]
    table = pd.concat(tables.values(), keys=_flat_index(tables), names=["label"])
    return table if dims else table.droplevel(1)


def bands(x: xr.DataArray, levels: float | Sequence[float], interval: Interval) -> xr.Dataset:
    """`median`, `lower_68`, `upper_68` and so on, over every dimension of `x` but `draw`."""
    named = named_levels(levels)
    limits = _LIMITS[check_interval(interval)]
    if "draw" not in x.dims:
        raise ArgumentError(
            f"The result has no 'draw' dimension, only ({quoted(x.dims)}). Pass it before "
            "reducing over draws, or keep one draw with .isel(draw=[0])."
        )
    x = x.transpose("draw", ...)
    draws = x.to_numpy().reshape(x.sizes["draw"], -1)
    columns = ["median", *(f"{side}_{name}" for name in named for side in ("lower", "upper"))]
    width = max(1, BLOCK_VALUES // len(draws))

    def block(start: int) -> np.ndarray:
        cells = np.array(draws[:, start : start + width].T, dtype=float, order="C")
        if not np.isfinite(cells).all():
            require_finite(x)
        return limits(cells, named.values())

    # NumPy releases the interpreter lock while it orders the draws.
    table = np.hstack(list(in_parallel(block, range(0, draws.shape[1], width))))
    return xr.Dataset(
        {c: (x.dims[1:], row.reshape(x.shape[1:])) for c, row in zip(columns, table, strict=True)},
        coords={d: x.indexes[d] for d in x.dims[1:] if d in x.indexes},
    )


def has_errors(x: xr.DataArray) -> bool:
    """Whether `x` is an estimate with standard errors, and not draws."""
    return "std_error" in x.coords


def with_errors(x: object) -> object:
    """A Dataset of estimates as the estimates, with `std_error` as a coordinate. Others pass."""
    if not isinstance(x, xr.Dataset) or x.attrs.get("figure", "delta") != "delta":
        return x
    if not {"estimate", "std_error"} <= set(x):
        return x
    estimate = x.set_coords("std_error")["estimate"]
    return estimate.rename(x.attrs.get("kind", "estimate"))


def frame_of(sets: xr.Dataset) -> xr.DataArray:
    """One array of a Dataset of sets, with the name and attributes of what they bound."""
    name = sets.attrs.get("quantity", "irf") or None
    return sets["lower"].assign_attrs(sets.attrs).rename(name)


def bands_of(x: xr.DataArray, levels: float | Sequence[float], interval: Interval) -> xr.Dataset:
    """`bands`, also for one draw or an estimate with standard errors, which is its `median`."""
    if not has_errors(x):
        return bands(x if "draw" in x.dims else x.expand_dims("draw"), levels, interval)
    estimate = x.isel(draw=0, missing_dims="ignore").reset_coords(drop=True)
    table = xr.Dataset({"median": estimate})
    for percent, level in named_levels(levels).items():
        band = normal_band(estimate, x["std_error"].variable, level)
        table[f"lower_{percent}"], table[f"upper_{percent}"] = band
    return table.clip(0, 1) if x.name == "fevd" else table


def labelled(x: object) -> dict[Hashable, object]:
    """One result or a dict of them, as a dict. A lone result has the label None."""
    is_one = "figure" in getattr(x, "attrs", ())  # a Dataset can be either
    return dict(x) if isinstance(x, Mapping) and not is_one else {None: x}


def by_label(x: object) -> dict[Hashable, xr.DataArray]:
    """`labelled`, for results that must be arrays of numbers."""
    results, arrays = labelled(x), {}
    if not results:
        raise ArgumentError("The dict is empty; give it a result, as in {'Signs': svar.irf(48)}.")
    for label, result in results.items():
        what = "The result" if label is None else repr(label)
        if not isinstance(result, xr.DataArray):
            remedy = "Pass a DataArray such as svar.irf(48), or a dict of them by label."
            if isinstance(result, xr.Dataset):
                remedy += " For a Dataset's own table, use its .to_dataframe()."
            elif hasattr(result, "summary"):
                remedy += " For its own report, use its .summary()."
            raise ArgumentError(f"{what} has type {type(result).__name__}. {remedy}")
        if result.dtype.kind not in "biuf":
            raise ArgumentError(f"{what} must hold real numbers, not {result.dtype}.")
        if empty := [dim for dim, size in result.sizes.items() if size == 0]:
            raise ArgumentError(f"{what} is empty along {quoted(empty)}; widen the selection.")
        arrays[label] = result
    return arrays


def named_levels(levels: float | Sequence[float]) -> dict[str, float]:
    """Band levels by their percentage, as in {"68": 0.68}."""
    given = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    checked = [finite_number(level, "Each of levels") for level in given]
    if not all(0 < level <= 1 for level in checked):
        raise ArgumentError(
            f"levels must lie between 0 and 1, as 0.68 does for a 68% band; got {levels!r}."
        )
    return {f"{100 * level:g}": level for level in checked}


def check_interval(interval: object) -> str:
    return choice(interval, list(_LIMITS), "interval")


def require_finite(x: xr.DataArray) -> None:
    """Raise an error that locates the first NaN or infinity, if there is one."""
    bad = ~np.isfinite(x.to_numpy())
    if bad.any():
        first = np.unravel_index(bad.argmax(), bad.shape)
        place = ", ".join(f"{d}={x.get_index(d)[i]}" for d, i in zip(x.dims, first, strict=True))
        raise DataError(
            f"The result is NaN or infinite in {bad.sum():,} of {bad.size:,} values, first at "
            f"{place}. Look for a division by zero or a mask, and select the finite part."
        )


def _flat_index(labels: Iterable[Hashable]) -> pd.Index:
    """Keeps a label that is a tuple in one level."""
    return pd.Index([str(label) if isinstance(label, tuple) else label for label in labels])


def _equal_tailed(cells: np.ndarray, levels: Iterable[float]) -> np.ndarray:
    """The median, then both ends of each band. Reorders `cells` (cell, draw) in place."""
    tails = [(1 + side * level) / 2 for level in levels for side in (-1, 1)]
    return np.quantile(cells, [0.5, *tails], axis=1, overwrite_input=True)


def _highest_density(cells: np.ndarray, levels: Iterable[float]) -> np.ndarray:
    """As `_equal_tailed`, with the shortest window of sorted draws for each band."""
    cells.sort()
    each, draws = np.arange(len(cells)), cells.shape[1]
    rows = [(cells[:, (draws - 1) // 2] + cells[:, draws // 2]) / 2]
    for level in levels:
        span = min(int(level * draws), draws - 1)
        start = (cells[:, span:] - cells[:, : draws - span]).argmin(axis=1)
        rows += [cells[each, start], cells[each, start + span]]
    return np.array(rows)


_LIMITS = {"equal_tailed": _equal_tailed, "hdi": _highest_density}


def count_for(level: float, draws: int) -> int:
    """The fewest draws that make up a share `level`; 0.68 * 75 is a hair over 51 in binary."""
    return max(1, math.ceil(level * draws - 1e-9))
