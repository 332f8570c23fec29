"""Medians with pointwise bands, one result or several on top of each other."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jsvar.plots import styles
from jsvar.plots.layout import Labelled, grid, legend, names_along
from jsvar.results.summary import Interval, bands, check_interval, named_levels

_CROWDED = 150  # more points than this along an axis call for thin lines


class Bands(NamedTuple):
    """The bands a user asked for."""

    levels: dict[str, float]  # by percentage, narrowest first
    interval: Interval

    @classmethod
    def checked(cls, levels: float | Sequence[float], interval: Interval) -> "Bands":
        check_interval(interval)
        return cls(dict(sorted(named_levels(levels).items(), key=lambda item: item[1])), interval)


def responses(results: Labelled, wanted: Bands) -> Figure:
    return banded(results, wanted, "response", "shock", heading="Impulse responses")


def shock_series(results: Labelled, wanted: Bands) -> Figure:
    return banded(_one_column(results), wanted, "shock", "series", heading="Structural shocks")


def fan_chart(results: Labelled, wanted: Bands) -> Figure:
    # A line at zero would flatten a series in levels.
    return banded(
        _one_column(results), wanted, "response", "series", heading="Forecast", zero_line=False
    )


def _one_column(results: Labelled) -> Labelled:
    return {label: x.expand_dims(series=[""], axis=-1) for label, x in results.items()}


def banded(
    results: Labelled,
    wanted: Bands,
    row_dim: str,
    column_dim: str,
    *,
    heading: str,
    unit: str = "",
    zero_line: bool = True,
) -> Figure:
    """A panel for each pair of names along two dimensions, showing every result that has it."""
    labels = [str(label) for label in results]
    for dim in (row_dim, column_dim):
        results, labels = _pair_up(results, labels, dim)
    # Whatever can fail does so before pyplot learns of a figure.
    tables = [bands(x, list(wanted.levels.values()), wanted.interval) for x in results.values()]
    rows, columns = names_along(results, row_dim), names_along(results, column_dim)
    titles = [f"{name} shock" if name and column_dim == "shock" else name for name in columns]
    figure, panels = grid(results, rows, titles, heading=heading, unit=unit, zero_line=zero_line)

    axis_dim = str(next(iter(results.values())).dims[1])
    one_period = len(names_along(results, axis_dim)) == 1
    opacity = 0.2 if len(results) == 1 else 0.13
    shaded = [list(wanted.levels) if x.sizes["draw"] > 1 else [] for x in results.values()]
    entries: list[tuple[str, Artist]] = []
    for number, (table, percents) in enumerate(zip(tables, shaded, strict=True)):
        style = styles.line(number)
        width = 0.6 if table.sizes[axis_dim] > _CROWDED else 1.4
        at = table[axis_dim].to_numpy()
        if one_period:
            at = np.array([(number + 1) / (len(tables) + 1) * 2 - 1])
        if len(at) == 1:
            style["marker"] = "osD^v"[number % 5]
        for (i, j), panel in panels.items():
            if rows[i] in table.indexes[row_dim] and columns[j] in table.indexes[column_dim]:
                cell = table.sel({row_dim: rows[i], column_dim: columns[j]})
                _shade(panel, at, cell, percents, style, opacity, outline=len(results) > 1)
                panel.plot(at, cell["median"].to_numpy(), linewidth=width, zorder=3, **style)
        if None not in results or percents:
            label = "Median" if None in results else labels[number]
            entries.append((label, Line2D([], [], linewidth=1.4, **style)))

    if any(shaded):
        colour = styles.line(0)["color"] if len(results) == 1 else styles.INK
        word = "HDI" if wanted.interval == "hdi" else "band"
        for inside, percent in enumerate(wanted.levels):
            layers = len(wanted.levels) - inside  # a band lies on top of all wider ones
            swatch = Patch(facecolor=colour, alpha=1 - (1 - opacity) ** layers, linewidth=0)
            entries.append((f"{percent}% {word}", swatch))
    legend(figure, entries)
    return figure


def _pair_up(results: Labelled, labels: list[str], dim: str) -> tuple[Labelled, list[str]]:
    """Results with one name each along `dim` share panels; differing names move to the legend."""
    if any(x.sizes[dim] > 1 for x in results.values()) or len(names_along(results, dim)) == 1:
        return results, labels
    names = [x[dim].item() for x in results.values()]
    return (
        {key: x.assign_coords({dim: [""]}) for key, x in results.items()},
        [f"{label} ({name})" if name else label for label, name in zip(labels, names, strict=True)],
    )


def _shade(
    panel: Axes,
    at: np.ndarray,
    cell: xr.Dataset,
    percents: list[str],
    style: dict[str, Any],
    opacity: float,
    *,
    outline: bool,
) -> None:
    colour = style["color"]
    for percent in percents:
        lower, upper = cell[f"lower_{percent}"].to_numpy(), cell[f"upper_{percent}"].to_numpy()
        if len(at) == 1:
            panel.vlines(at, lower, upper, color=colour, alpha=opacity, linewidth=12)
            continue
        panel.fill_between(at, lower, upper, facecolor=colour, alpha=opacity, linewidth=0)
        if outline and percent == percents[0] and len(at) <= _CROWDED:
            # In greyscale only the dashes tell whose band this is.
            panel.plot(at, np.column_stack([lower, upper]), linewidth=0.5, **style)
