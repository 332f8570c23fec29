"""What the bounds of the identified sets say for every prior over rotations at once."""

import numpy as np
import xarray as xr

from jsvar._checks import check_level, quoted, warn
from jsvar.errors import ArgumentError
from jsvar.results.summary import bands, by_label, count_for, require_finite

_STANDARD_ERRORS = 6  # of simulation: thousands of values are compared
_ROUNDING = 1e-8


def robust_summary(
    bounds: xr.Dataset, single_prior: xr.DataArray | None = None, *, level: float = 0.68
) -> xr.Dataset:
    """Summarise `robust_bounds` at any level, and compare it with a single prior's posterior.

    The summaries are those of Giacomini and Kitagawa (2021).

    Args:
        bounds: The result of `robust_bounds`, whole or selected from.
        single_prior: The same quantity under the same restrictions, from
            `sample(..., rotation_prior="conditional")`, which weights reduced forms as `bounds` do.
        level: The least probability of the robust credible region, under any prior.

    Returns:
        `bounds`, with these variables added or replaced:

        - `mean_lower`, `mean_upper`: the set of posterior means;
        - `region_lower`, `region_upper`: the shortest robust credible region;
        - `positive_lower`, `positive_upper`: the least and greatest posterior probability of a
          positive value, and `negative_lower`, `negative_upper` likewise.

        With `single_prior`, also its `single_mean`, its highest-density interval `single_lower`,
        `single_upper`, and `informativeness`: the share of the robust region's width that choosing
        that prior removes.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> rises = jsvar.Sign("monetary", "rate", "+")
        >>> bounds = jsvar.robust_bounds(var, rises, horizon=2, draws=20, seed=0)
        >>> jsvar.robust_summary(bounds, level=0.9).region_lower.shape
        (3, 3, 1)
    """
    if not isinstance(bounds, xr.Dataset) or not all(
        side in bounds and "draw" in bounds[side].dims for side in ("lower", "upper")
    ):
        raise ArgumentError(
            "bounds must be the result of jsvar.robust_bounds, with `lower` and `upper` for each "
            "draw. To keep one draw, use .isel(draw=[0])."
        )
    level = check_level(level)
    lower, upper = (bounds[side].transpose("draw", ...) for side in ("lower", "upper"))
    for side in (lower, upper):
        by_label(side)
        require_finite(side)
    cell = lower.isel(draw=0, drop=True)
    lows, highs = (x.to_numpy().reshape(len(x), -1) for x in (lower, upper))
    region = _shortest_cover(lows, highs, level)
    parts = {
        "mean_lower": lower.mean("draw"),
        "mean_upper": upper.mean("draw"),
        "region_lower": cell.copy(data=region[0].reshape(cell.shape)),
        "region_upper": cell.copy(data=region[1].reshape(cell.shape)),
        # A sign restriction is strict, so an end at zero is not itself in the set.
        "positive_lower": ((lower >= 0) & (upper > 0)).mean("draw"),
        "positive_upper": (upper > 0).mean("draw"),
        "negative_lower": ((upper <= 0) & (lower < 0)).mean("draw"),
        "negative_upper": (lower < 0).mean("draw"),
    }
    if single_prior is not None:
        draws = _matching(single_prior, cell, bounds.attrs.get("quantity"))
        _warn_if_unlike(draws, lower, upper)
        _, low, high = bands(draws, level, "hdi").values()
        width = parts["region_upper"] - parts["region_lower"]
        parts |= {
            "single_mean": draws.mean("draw"),
            "single_lower": low,
            "single_upper": high,
            "informativeness": narrowing(high - low, width),
        }
    stale = ["single_mean", "single_lower", "single_upper", "informativeness"]
    return bounds.drop_vars(stale, errors="ignore").assign(parts).assign_attrs(level=level)


def narrowing(width: xr.DataArray, wider: xr.DataArray) -> xr.DataArray:
    """`1 - width / wider`, or zero where there is no width to remove."""
    return (1 - width / wider.where(wider > 0, 1)).where(wider > 0, 0)


def _matching(draws: xr.DataArray, cell: xr.DataArray, quantity: str | None) -> xr.DataArray:
    """The part of `draws` that has the labels of `cell`."""
    if not isinstance(draws, xr.DataArray) or "draw" not in draws.dims:
        raise ArgumentError("single_prior must be a result with draws, such as svar.irf(48).")
    if draws.name in ("irf", "fevd") and quantity not in (None, draws.name):
        raise ArgumentError(f"The bounds are on {quantity}, but single_prior is {draws.name}.")
    try:
        draws = draws.sel({dim: cell[dim] for dim in draws.dims if dim in cell.coords})
        return draws.transpose("draw", *cell.dims)
    except (KeyError, ValueError) as error:
        raise ArgumentError(
            f"single_prior must have the dimensions of the bounds ({quoted(cell.dims)}) and all "
            "their labels. Use the same horizon and shock names, and select the same from both."
        ) from error


def _warn_if_unlike(draws: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray) -> None:
    """Every prior's mean lies in the set of means, so one far outside is of something else."""
    spread = np.maximum(draws.var("draw"), np.maximum(lower.var("draw"), upper.var("draw")))
    error = np.sqrt(spread * (1 / len(draws) + 1 / len(lower)))
    mean, low, high = (x.mean("draw") for x in (draws, lower, upper))
    allowed = _STANDARD_ERRORS * error + _ROUNDING * np.abs(high).max()
    if outside := int(((mean < low - allowed) | (mean > high + allowed)).sum()):
        warn(
            f"The mean of single_prior lies outside the set of posterior means in {outside:,} of "
            f"{mean.size:,} values, so the two do not compare. Use the same restrictions and "
            "`cumulative`, no `normalize`, and rotation_prior='conditional'."
        )


def _shortest_cover(lower: np.ndarray, upper: np.ndarray, level: float) -> np.ndarray:
    """For each column, the shortest interval that holds a share `level` of the rows' intervals.

    Its ends are among theirs. Both sweep upward: the left while enough are held, else the right.
    """
    (draws, cells), needed = lower.shape, count_for(level, len(lower))
    each = np.arange(cells)
    by_lower, by_upper = lower.argsort(axis=0), upper.argsort(axis=0)
    lower_rank, upper_rank = by_lower.argsort(axis=0), by_upper.argsort(axis=0)
    left, right, held = np.zeros(cells, int), np.full(cells, needed - 1), np.full(cells, needed)
    best = np.array([np.full(cells, -np.inf), np.full(cells, np.inf)])
    for _ in range(2 * (draws - needed) + 1):
        leaving, enough = by_lower[left, each], held >= needed
        ends = np.array([lower[leaving, each], upper[by_upper[right, each], each]])
        best = np.where(enough & (ends[1] - ends[0] < best[1] - best[0]), ends, best)
        grow = ~enough & (right < draws - 1)
        held -= enough & (upper_rank[leaving, each] <= right)
        left, right = np.minimum(left + enough, draws - 1), right + grow
        held += grow & (lower_rank[by_upper[right, each], each] >= left)
    return best
