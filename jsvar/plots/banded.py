"""Medians with pointwise bands, one result or several on top of each other."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jsvar.models.labels import Labels
from jsvar.plots import styles
from jsvar.plots.canvas import Canvas, Entries
from jsvar.plots.layout import Labelled, grid, names_along, titles_along
from jsvar.results.summary import Interval, bands_of, check_interval, has_errors, named_levels

_CROWDED = 150  # more points than this along an axis call for thin lines


class Bands(NamedTuple):
    """The bands a user asked for."""

    levels: dict[str, float]  # by percentage, narrowest first
    interval: Interval

    @classmethod
    def checked(cls, levels: float | Sequence[float], interval: Interval) -> "Bands":
        check_interval(interval)
        return cls(dict(sorted(named_levels(levels).items(), key=lambda item: item[1])), interval)


def responses(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    banded(canvas, results, wanted, "response", "shock", heading=styles.HEADINGS["irf"])


def multipliers(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    banded(canvas, results, wanted, "response", "term", heading="Dynamic multipliers")


def shock_series(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    banded(canvas, _one_column(results), wanted, "shock", "series", heading="Structural shocks")


def fan_chart(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    # A line at zero would flatten a series in levels.
    columns = _one_column(results)
    panels = banded(
        canvas, columns, wanted, "response", "series", heading="Forecast", zero_line=False
    )
    first = next(iter(results.values()))
    if len(results) == 1 or first.sizes["draw"] == 1:
        return
    # The periods that all draws share are data, and belong to no one of the forecasts.
    is_data = (first == first[0]).all(["draw", "response"]).cumprod("date").astype(bool)
    data = first[0].isel(date=is_data.to_numpy())
    if data.sizes["date"] > 1 and all(_starts_with(x, data) for x in results.values()):
        for (i, _), panel in panels.items():
            panel.plot(data["date"], data[:, i], color=styles.INK, linewidth=1.6, zorder=4)


def _starts_with(paths: xr.DataArray, data: xr.DataArray) -> bool:
    return paths[0, : data.sizes["date"]].variable.equals(data.variable)


def filled_data(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    heading = "Data, with the missing values drawn"
    banded(
        canvas, _one_column(results), wanted, "response", "series", heading=heading, zero_line=False
    )


def effects(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    heading = "Difference from the baseline"
    banded(canvas, _one_column(results), wanted, "response", "series", heading=heading)


def _one_column(results: Labelled) -> Labelled:
    return {label: x.expand_dims(series=[""], axis=-1) for label, x in results.items()}


def banded(
    canvas: Canvas,
    results: Labelled,
    wanted: Bands,
    row_dim: str,
    column_dim: str,
    *,
    heading: str,
    unit: str = "",
    zero_line: bool = True,
) -> dict[tuple[int, int], Axes]:
    """A panel for each pair of names along two dimensions, showing every result that has it."""
    centre = "Estimate" if all(map(has_errors, results.values())) else "Median"
    labels = [centre if label is None else str(label) for label in results]
    for dim in (row_dim, column_dim):
        results, labels = _pair_up(results, labels, dim)
    # Whatever can fail does so before pyplot learns of a figure.
    tables = [bands_of(x, list(wanted.levels.values()), wanted.interval) for x in results.values()]
    rows, columns = names_along(results, row_dim), names_along(results, column_dim)
    titles = titles_along(results, column_dim)
    panels = grid(canvas, results, row_dim, titles, heading=heading, unit=unit, zero_line=zero_line)
    colours = _shock_colours(results, row_dim, column_dim)

    axis_dim = str(next(iter(results.values())).dims[1])
    one_period = len(names_along(results, axis_dim)) == 1
    opacity = 0.2 if len(results) == 1 else 0.13
    shaded = [
        list(wanted.levels) if x.sizes["draw"] > 1 or has_errors(x) else []
        for x in results.values()
    ]
    # A report numbers its results, so that each has the same line in all its figures.
    lines = [x.attrs.get("line", number) for number, x in enumerate(results.values())]
    entries: Entries = []
    for number, (table, percents) in enumerate(zip(tables, shaded, strict=True)):
        style = styles.line(lines[number])
        width = 0.6 if table.sizes[axis_dim] > _CROWDED else 1.4
        at = table[axis_dim].to_numpy()
        if one_period:
            at = np.array([(number + 1) / (len(tables) + 1) * 2 - 1])
        if len(at) == 1:
            style["marker"] = styles.marker(number)
        for (i, j), panel in panels.items():
            if rows[i] in table.indexes[row_dim] and columns[j] in table.indexes[column_dim]:
                cell = table.sel({row_dim: rows[i], column_dim: columns[j]})
                own: styles.Style = style | {"color": colours.get((i, j), style["color"])}
                _shade(panel, at, cell, percents, own, opacity, outline=len(results) > 1)
                panel.plot(at, cell["median"].to_numpy(), linewidth=width, zorder=3, **own)
        if colours:
            style["color"] = styles.INK if len({*colours.values()}) > 1 else colours[0, 0]
        if None not in results or percents:
            entries.append((labels[number], Line2D([], [], linewidth=1.4, **style)))

    if any(shaded):
        colour = style["color"] if len(results) == 1 else styles.INK
        entries += _swatches(wanted, colour, opacity)
    canvas.legend(entries)
    return panels


def _shock_colours(results: Labelled, *dims: str) -> dict[tuple[int, int], str]:
    """A lone result takes each shock's own colour. Among several, colours tell them apart."""
    dim = next((dim for dim in dims if dim in ("shock", "component")), None)
    if len(results) > 1 or dim is None:
        return {}
    names = names_along(results, dim)
    fills = styles.shock_fills(results.values(), names)
    colours = [styles.INK if n in ("other", "baseline") else fills[n]["facecolor"] for n in names]
    cells = product(*(range(len(names_along(results, each))) for each in dims))
    return {(i, j): colours[(i, j)[dims.index(dim)]] for i, j in cells}


def _swatches(wanted: Bands, colour: str, opacity: float) -> Entries:
    word = "HDI" if wanted.interval == "hdi" else "band"
    layers = range(len(wanted.levels), 0, -1)  # a band lies on top of all wider ones
    return [
        (f"{percent}% {word}", Patch(**styles.shade(colour, 1 - (1 - opacity) ** count)))
        for percent, count in zip(wanted.levels, layers, strict=True)
    ]


def _pair_up(results: Labelled, labels: list[str], dim: str) -> tuple[Labelled, list[str]]:
    """Results with one name each along `dim` share panels; differing names move to the legend."""
    if any(x.sizes[dim] > 1 for x in results.values()) or len(names_along(results, dim)) == 1:
        return results, labels
    names = [Labels.of([x]).along(dim, x[dim].item()) for x in results.values()]
    return (
        {key: x.assign_coords({dim: [""]}) for key, x in results.items()},
        [f"{label} ({name})" if name else label for label, name in zip(labels, names, strict=True)],
    )


def _shade(
    panel: Axes,
    at: np.ndarray,
    cell: xr.Dataset,
    percents: list[str],
    style: styles.Style,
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
        panel.fill_between(at, lower, upper, **styles.shade(colour, opacity))
        if outline and percent == percents[0] and len(at) <= _CROWDED:
            # In greyscale only the dashes tell whose band this is.
            panel.plot(at, np.column_stack([lower, upper]), linewidth=0.5, **style)
