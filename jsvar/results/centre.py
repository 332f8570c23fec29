"""A centre for the parts of a sum, such as a historical decomposition.

Means add up, but a few explosive draws can put them anywhere. Medians are steady, but do not add
up. Among the sets of values that add up to a given total, the one with the least expected absolute
error puts every part at the same quantile of its own draws: that is the first-order condition,
with the quantile as the Lagrange multiplier. So we take the quantile at which the parts sum to the
median of their sum. It is the median itself if the parts are symmetric.
"""

import numpy as np
import xarray as xr

from jsvar.results.summary import BLOCK_VALUES, require_finite


def additive_centre(x: xr.DataArray, dim: str) -> xr.DataArray:
    """Values for the parts along `dim` that sum to the median of their sum, without `draw`."""
    ordered = x.transpose("draw", ..., dim)
    draws = ordered.to_numpy().reshape(x.sizes["draw"], -1, x.sizes[dim])
    width = max(1, BLOCK_VALUES // (len(draws) * x.sizes[dim]))
    blocks = []
    for start in range(0, draws.shape[1], width):
        block = draws[:, start : start + width]
        if not np.isfinite(block).all():
            require_finite(x)
        blocks.append(_common_quantile(block))
    frame = ordered.isel(draw=0, drop=True)
    centre = frame.copy(data=np.concatenate(blocks).reshape(frame.shape))
    return centre.transpose(*(name for name in x.dims if name != "draw"))


def history_centre(history: xr.DataArray) -> xr.DataArray:
    """The median baseline, and contributions that add up to the rest of the data."""
    is_baseline = history["component"].to_numpy() == "baseline"
    pieces = [history.isel(component=rows) for rows in (~is_baseline, is_baseline) if rows.any()]
    centres = [additive_centre(piece, "component") for piece in pieces]
    return xr.concat(centres, "component").sel(component=history["component"])


def _common_quantile(draws: np.ndarray) -> np.ndarray:
    """From (draw, cell, part) to (cell, part), interpolating between neighbouring quantiles."""
    total = np.median(draws.sum(axis=-1), axis=0)
    quantiles = np.sort(draws, axis=0)
    sums, cells = quantiles.sum(axis=-1), np.arange(len(total))
    above = (sums < total).sum(axis=0).clip(max=len(draws) - 1)
    below = (above - 1).clip(min=0)
    gap = sums[above, cells] - sums[below, cells]
    weight = np.divide(total - sums[below, cells], gap, out=np.zeros(len(gap)), where=gap > 0)
    low, high = quantiles[below, cells], quantiles[above, cells]
    return low + weight[:, None] * (high - low)
