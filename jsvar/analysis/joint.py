"""Statements about many responses at once, from any set of draws."""

import numpy as np
import xarray as xr

from jsvar._checks import check_level, flag, quoted
from jsvar._runtime import in_parallel
from jsvar.errors import ArgumentError
from jsvar.results.summary import by_label, count_for, require_finite

_BLOCK_VALUES = 250_000  # sorted together: a few copies of them fit in a core's cache
_ROUNDING = 1e-10  # a value whose spread is this small beside the largest is fixed by a restriction


def joint_set(x: xr.DataArray, *, level: float = 0.68, standardize: bool = False) -> xr.Dataset:
    """Inoue and Kilian's (2022) estimator and joint credible set under absolute loss.

    A draw's loss is `mean_i sum_j |x[i, j] - x[draw, j]|`, over all draws i and all values j. The
    estimator is the draw with the least, and the set is the share `level` with the least. Unlike
    pointwise medians and bands, each is a path that the model can produce.

    Args:
        x: Any result with a `draw` dimension. Select first what the statement should cover.
        level: The posterior probability of the set.
        standardize: Divide each value by its standard deviation, so that units do not matter.

    Returns:
        A Dataset with `estimate`, the set's envelope `lower` and `upper`, its `paths` by `member`,
        best first, and the `loss` of every draw. Members are labelled by their draw.

    Raises:
        ArgumentError: `x` is not a DataArray of finite draws, or `level` is not between 0 and 1.

    Example:
        >>> import xarray as xr
        >>> x = xr.DataArray([[0, 0], [1, 2], [9, 3]], dims=("draw", "horizon"))
        >>> jsvar.joint_set(x).estimate.values
        array([1., 2.])
    """
    x, table = _as_table(x)
    size = count_for(check_level(level), len(table))
    loss = expected_loss(table, inverse_spread(table) if flag(standardize, "standardize") else None)
    paths = x.isel(draw=np.argsort(loss, kind="stable")[:size]).rename(draw="member")
    parts = {
        "estimate": paths.isel(member=0, drop=True),
        "lower": paths.min("member"),
        "upper": paths.max("member"),
        "paths": paths,
        "loss": xr.DataArray(loss, {"draw": x["draw"]}, "draw"),
    }
    return xr.Dataset(parts, attrs=_attrs(x, "joint_set", level))


def sup_t_band(x: xr.DataArray, *, level: float = 0.68) -> xr.Dataset:
    """The narrowest band of equal pointwise tails that holds a share `level` of whole paths.

    This is the quantile-based sup-t band of Montiel Olea and Plagborg-Møller (2019). It needs many
    more draws than a pointwise band, since its edges lie far out in the tails.

    Args:
        x: Any result with a `draw` dimension. Select first what the band should cover.
        level: The probability that every value lies inside at once.

    Returns:
        A Dataset with `median`, `lower` and `upper`, each laid out like one draw of `x`. Its
        attributes give the `coverage` of paths reached in these draws, and the `pointwise_level`
        that it took.

    Raises:
        ArgumentError: `x` is not a DataArray of finite draws, or `level` is not between 0 and 1.

    Example:
        >>> import xarray as xr
        >>> normals = np.random.default_rng(0).standard_normal((1000, 5))
        >>> band = jsvar.sup_t_band(xr.DataArray(normals, dims=("draw", "horizon")))
        >>> band.upper.shape, band.attrs["pointwise_level"] > 0.9
        ((5,), True)
    """
    x, table = _as_table(x)
    draws, varies = len(table), inverse_spread(table) > 0
    size = count_for(check_level(level), draws)

    def depths(block: slice) -> np.ndarray:
        """How many draws each tail can lose before a path leaves the band."""
        order, ordered = _sorted(table[:, block][:, varies[block]])
        # Tied draws stay in or leave together: count from the far end of their run.
        place, new = np.arange(draws), np.diff(ordered, prepend=-np.inf, append=np.inf) > 0
        first = np.maximum.accumulate(np.where(new[:, :-1], place, 0), axis=1)
        last = np.minimum.accumulate(np.where(new[:, 1:], place, draws)[:, ::-1], axis=1)[:, ::-1]
        depth = np.empty_like(order)
        np.put_along_axis(depth, order, np.minimum(last, draws - 1 - first), axis=1)
        return depth.min(axis=0, initial=(draws - 1) // 2)

    depth = np.minimum.reduce(list(in_parallel(depths, _blocks(table))))
    cut = int(np.sort(depth)[-size])

    def edges(block: slice) -> np.ndarray:
        ordered = np.sort(np.ascontiguousarray(table[:, block].T))
        median = (ordered[:, (draws - 1) // 2] + ordered[:, draws // 2]) / 2
        tail = np.where(varies[block], cut, 0)
        each = np.arange(len(ordered))
        return np.array([median, ordered[each, tail], ordered[each, draws - 1 - tail]])

    one, rows = x.isel(draw=0, drop=True), np.hstack(list(in_parallel(edges, _blocks(table))))
    return xr.Dataset(
        {
            name: one.copy(data=row.reshape(one.shape))
            for name, row in zip(("median", "lower", "upper"), rows, strict=True)
        },
        attrs={
            **_attrs(x, "sup_t_band", level),
            "coverage": float(np.mean(depth >= cut)),
            "pointwise_level": 1 - 2 * cut / draws,
        },
    )


def median_target(x: xr.DataArray) -> xr.DataArray:
    """Fry and Pagan's (2011) median target: the one draw nearest to the pointwise medians.

    It minimises `sum_j ((x[draw, j] - median_j) / sd_j)**2`. The result keeps a `draw` dimension of
    length one, whose label finds the same model in any other output, as in
    `svar.fevd(48).sel(draw=target.draw)`.

    Args:
        x: Any result with a `draw` dimension. Select first what the draw should be near to.

    Returns:
        That draw of `x`, with `draw` first and the other dimensions as they were.

    Raises:
        ArgumentError: `x` is not a DataArray of finite draws.

    Example:
        >>> import xarray as xr
        >>> x = xr.DataArray([[0, 0], [1, 2], [9, 3]], dims=("draw", "horizon"))
        >>> jsvar.median_target(x).draw.item()
        1
    """
    x, table = _as_table(x)
    weights = inverse_spread(table)

    def distances(block: slice) -> np.ndarray:
        gaps = (table[:, block] - np.median(table[:, block], axis=0)) * weights[block]
        return np.einsum("ij,ij->i", gaps, gaps)

    return x.isel(draw=[np.argmin(sum(in_parallel(distances, _blocks(table))))])


def expected_loss(table: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Each row's mean absolute distance from all rows, in M log M steps a column for M rows."""
    draws = len(table)
    balance = 2 * np.arange(1, draws) - draws

    def block_loss(block: slice) -> np.ndarray:
        order, ordered = _sorted(table[:, block] * (1 if weights is None else weights[block]))
        # A step up to the next value moves away from all the draws below and towards all above.
        lowest = (ordered - ordered[:, :1]).sum(axis=1, keepdims=True)
        losses = np.hstack([lowest, np.diff(ordered) * balance]).cumsum(axis=1)
        return np.bincount(order.ravel(), losses.ravel(), draws)

    return sum(in_parallel(block_loss, _blocks(table)), np.zeros(draws)) / draws


def inverse_spread(table: np.ndarray) -> np.ndarray:
    """One over each column's standard deviation, or zero where only rounding error varies."""
    spread = np.concatenate([table[:, block].std(axis=0) for block in _blocks(table)])
    fixed = spread <= _ROUNDING * np.maximum(spread.max(), np.abs(table[0]))
    return 1 / np.where(fixed, np.inf, spread)


def _as_table(x: object) -> tuple[xr.DataArray, np.ndarray]:
    """The result with its draws first and labelled, and its values as (draw, value)."""
    if not isinstance(x, xr.DataArray):
        raise ArgumentError(f"Pass one DataArray, such as svar.irf(48); got {type(x).__name__}.")
    by_label(x)
    if "draw" not in x.dims:
        raise ArgumentError(
            f"The result has no 'draw' dimension, only ({quoted(x.dims)}). Pass it before "
            "reducing over draws."
        )
    require_finite(x)
    x = x.transpose("draw", ...).astype(float, copy=False).assign_coords(draw=x["draw"])
    return x, x.to_numpy().reshape(len(x), -1)


def _blocks(table: np.ndarray) -> list[slice]:
    width = max(8, _BLOCK_VALUES // len(table))  # eight floats fill a cache line
    return [slice(start, start + width) for start in range(0, table.shape[1], width)]


def _sorted(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The order of the draws in each column, and their values in it, as (column, draw)."""
    rows = np.ascontiguousarray(columns.T)
    order = rows.argsort(axis=1)
    # Several times faster than `take_along_axis`.
    return order, rows.take(order + len(columns) * np.arange(len(rows))[:, None])


def _attrs(x: xr.DataArray, kind: str, level: float) -> dict[str, object]:
    return {**x.attrs, "figure": "sets", "kind": kind, "level": level, "quantity": x.name or ""}
