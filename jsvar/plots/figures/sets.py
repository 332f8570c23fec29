"""Robust bounds, joint credible sets and sup-t bands, one or several on top of each other."""

from collections.abc import Callable, Hashable, Mapping

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jsvar.errors import ArgumentError
from jsvar.plots import styles
from jsvar.plots.canvas import Canvas, Entries
from jsvar.plots.kinds import recognise
from jsvar.plots.layout import grid, names_along, titles_along
from jsvar.results.summary import frame_of

# For normal draws a standard deviation is at most half the width of a 68% region. At this
# multiple of the width, a few explosive draws are making it.
_HEAVY_TAILS = 3
_MOST_PATHS = 300  # more would be a solid block; the envelope shows how far the rest go


def draw(canvas: Canvas, results: Mapping[Hashable, xr.Dataset]) -> None:
    """Each result is drawn at the level it was computed for."""
    heading = styles.HEADINGS.get(next(iter(results.values())).attrs["quantity"], "")
    cells = cells_by_panel(canvas, results, heading)
    entries: Entries = []
    for number, (label, result) in enumerate(results.items()):
        paint, colour = _PAINTERS[result.attrs["kind"]], styles.line(number)["color"]
        if paint is _robust and _ruled_by_few_draws(result):
            paint = _robust_medians
        for panel, cell in cells[label]:
            shown = paint(panel, cell, colour)
        entries += [(text if label is None else f"{label}: {text}", key) for text, key in shown]
    canvas.legend([(text[0].upper() + text[1:], key) for text, key in entries])


def cells_by_panel(
    canvas: Canvas, results: Mapping[Hashable, xr.Dataset], heading: str
) -> dict[Hashable, list[tuple[Axes, xr.Dataset]]]:
    """A panel for each response and shock, and the part of each result that belongs in it."""
    for result in results.values():
        if not isinstance(result, xr.Dataset) or not {"lower", "upper"} <= set(result):
            raise ArgumentError("Plot the whole Dataset, with .sel to choose what it shows.")
        if "horizon" not in result.coords:
            raise ArgumentError(
                "Only results by horizon have this figure. Draw `lower` and `upper` yourself."
            )
    _, frames = recognise({label: frame_of(x) for label, x in results.items()})
    rows, columns = names_along(frames, "response"), names_along(frames, "shock")
    panels = grid(canvas, frames, "response", titles_along(frames, "shock"), heading=heading)

    cells = {}
    for label, result in results.items():
        for dim in ("horizon", "response", "shock"):
            if dim not in result.dims:
                result = result.expand_dims(dim if dim in result.coords else {dim: [""]})
        result = result.sortby("horizon")
        if len(names_along(frames, "horizon")) == 1:  # a short level stretch about zero
            result = result.isel(horizon=[0, 0]).assign_coords(horizon=[-0.2, 0.2])
        cells[label] = [
            (panel, result.sel(response=rows[i], shock=columns[j]))
            for (i, j), panel in panels.items()
            if rows[i] in result.indexes["response"] and columns[j] in result.indexes["shock"]
        ]
    return cells


def _robust(panel: Axes, cell: xr.Dataset, colour: str) -> Entries:
    inner = " (inner bounds)" if cell.attrs["bounds"] == "inner" else ""
    if cell.sizes.get("draw", 1) == 1:
        entries = [(f"identified set{inner}", _band(panel, cell, "mean_", colour, 0.3))]
        _edges(panel, cell, "mean_", color=colour, linewidth=1.2)
    else:
        region = _edges(panel, cell, "region_", color=colour, linewidth=1.2)
        entries = [
            (f"set of posterior means{inner}", _band(panel, cell, "mean_", colour, 0.22)),
            (f"{_percent(cell)} robust credible region", region),
        ]
    if "single_mean" in cell:
        dotted = _line(panel, cell["single_mean"], color=styles.INK, ls=":")
        entries.append(("single-prior mean", dotted))
    if "single_lower" in cell:
        dashed = _edges(panel, cell, "single_", color=styles.INK, linewidth=0.9, linestyle="--")
        entries.append((f"{_percent(cell)} single-prior HDI", dashed))
    return entries


def _ruled_by_few_draws(bounds: xr.Dataset) -> bool:
    """Whether some mean of the bounds is so erratic that the figure would change with the seed."""
    if bounds.sizes.get("draw", 1) == 1:
        return False
    spread = np.maximum(bounds["lower"].std("draw"), bounds["upper"].std("draw"))
    width = bounds["region_upper"] - bounds["region_lower"]
    return bool(((width > 0) & (_HEAVY_TAILS * width < spread)).any())


def _robust_medians(panel: Axes, cell: xr.Dataset, colour: str) -> Entries:
    """Over all priors, the posterior median runs between the medians of the two bounds."""
    medians = {f"mean_{side}": cell[side].median("draw") for side in ("lower", "upper")}
    entries = _robust(panel, cell.assign(medians).drop_vars("single_mean", errors="ignore"), colour)
    return [(text.replace("posterior means", "posterior medians"), key) for text, key in entries]


def _joint(panel: Axes, cell: xr.Dataset, colour: str) -> Entries:
    paths = cell["paths"].transpose("member", "horizon").to_numpy()
    paths = paths[:: -(-len(paths) // _MOST_PATHS)]
    points = np.stack(np.broadcast_arrays(cell["horizon"].to_numpy(), paths), axis=-1)
    panel.add_collection(LineCollection(list(points), color=colour, linewidth=0.3, alpha=0.2))
    envelope = _edges(panel, cell, "", color=colour, linewidth=0.8, linestyle="--")
    return [
        ("joint estimate", _line(panel, cell["estimate"], color=styles.INK, linewidth=1.6)),
        (f"paths in the {_percent(cell)} set", Line2D([], [], color=colour, linewidth=0.5)),
        ("their envelope", envelope),
    ]


def _sup_t(panel: Axes, cell: xr.Dataset, colour: str) -> Entries:
    return [
        ("median", _line(panel, cell["median"], color=colour, linewidth=1.4)),
        (f"{_percent(cell)} sup-t band", _band(panel, cell, "", colour, 0.2)),
    ]


def _line(panel: Axes, values: xr.DataArray, **style: str | float) -> Artist:
    options: styles.Style = {"zorder": 3, **style}
    return panel.plot(values["horizon"].to_numpy(), values.to_numpy(), **options)[0]


def _edges(panel: Axes, cell: xr.Dataset, prefix: str, **style: str | float) -> Artist:
    _line(panel, cell[f"{prefix}lower"], **style)
    return _line(panel, cell[f"{prefix}upper"], **style)


def _band(panel: Axes, cell: xr.Dataset, prefix: str, colour: str, opacity: float) -> Artist:
    style = styles.shade(colour, opacity)
    at, lower, upper = (cell[name] for name in ("horizon", f"{prefix}lower", f"{prefix}upper"))
    panel.fill_between(at.to_numpy(), lower.to_numpy(), upper.to_numpy(), **style)
    return Patch(**style)


def _percent(cell: xr.Dataset) -> str:
    return f"{100 * cell.attrs['level']:g}%"


_PAINTERS: dict[str, Callable[[Axes, xr.Dataset, str], Entries]] = {
    "robust_bounds": _robust,
    "joint_set": _joint,
    "sup_t_band": _sup_t,
}
