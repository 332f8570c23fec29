"""Decompositions as stacks, whose parts must add up as medians do not.

Variance shares lie between 0 and 1, so their means are steady. A history's means are at the mercy
of explosive draws, so it has a centre of its own.
"""

from collections.abc import Callable

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from jsvar.models.labels import Labels, transforms_in_words
from jsvar.plots import styles
from jsvar.plots.banded import Bands, banded
from jsvar.plots.canvas import Canvas, Entries
from jsvar.plots.layout import Labelled, grid, names_along
from jsvar.results.centre import history_centre
from jsvar.results.summary import has_errors, require_finite


def variance_decomposition(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    heading, unit = styles.HEADINGS["fevd"], "Share of forecast error variance"
    arrays = results.values()
    if all(x.sizes["shock"] == 1 for x in arrays) or any(map(has_errors, arrays)):
        banded(canvas, results, wanted, "response", "shock", heading=heading, unit=unit)
        return
    for panel in _stacked(canvas, results, "shock", _mean, heading=heading, unit=unit):
        panel.margins(y=0)


def historical_decomposition(canvas: Canvas, results: Labelled, wanted: Bands) -> None:
    change, *others = {w for x in results.values() for w in transforms_in_words(x).values()}
    if others:
        change, results = "", {label: _with_transforms_named(x) for label, x in results.items()}
    heading = f"Contributions to the {change}" if change else "Historical decomposition"
    if all(x.sizes["component"] == 1 for x in results.values()):
        banded(canvas, results, wanted, "response", "component", heading=heading)
        return
    # In levels the baseline would dwarf the shocks. In changes it is the bottom of the stack.
    omit = None if change else "baseline"
    whole = "Data less baseline" if omit else "Data"
    total = whole if all(map(_is_whole, results.values())) else "Sum"
    _stacked(canvas, results, "component", history_centre, heading=heading, omit=omit, total=total)


def _with_transforms_named(history: xr.DataArray) -> xr.DataArray:
    labels, changes = Labels.of([history]), transforms_in_words(history)
    named = {name: f"{labels.variable(name)}, {words}" for name, words in changes.items() if words}
    return history.assign_attrs((labels | Labels(named)).attrs)


def _is_whole(history: xr.DataArray) -> bool:
    """Whether the components still sum to the data, which are the same in every draw."""
    first, last = history.isel(draw=[0, -1]).sum("component").to_numpy()
    rounding = 1e-9 * abs(history.isel(draw=[0, -1])).max(["draw", "component"]).to_numpy()
    return "baseline" in history.indexes["component"] and (abs(first - last) <= rounding).all()


def _stacked(
    canvas: Canvas,
    results: Labelled,
    dim: str,
    centre: Callable[[xr.DataArray], xr.DataArray],
    *,
    heading: str,
    unit: str = "",
    omit: str | None = None,
    total: str | None = None,
) -> list[Axes]:
    """A row for each response and a column for each result, since stacks cannot overlap."""
    centres = [centre(x) for x in results.values()]
    parts = [name for name in names_along(results, dim) if name != omit]
    parts.sort(key=lambda name: {"baseline": -1, "other": 1}.get(name, 0))
    fills, labels = styles.shock_fills(results.values(), parts), Labels.of(results.values())
    rows = names_along(results, "response")
    columns = ["" if label is None else str(label) for label in results]
    panels = grid(canvas, results, "response", columns, heading=heading, unit=unit)

    axis_dim = str(centres[0].dims[0])
    one_period = len(names_along(results, axis_dim)) == 1
    line: styles.Style = {"color": "black", "linewidth": 0.7, "marker": "D" if one_period else ""}
    halo = withStroke(linewidth=1.5, foreground="white")  # keeps the line visible on dark fills
    for (i, j), panel in panels.items():
        if rows[i] not in centres[j].indexes["response"]:
            continue
        shown = [name for name in fills if name in centres[j].indexes[dim]]
        cell = centres[j].sel({"response": rows[i], dim: shown})
        at = np.zeros(1) if one_period else cell[axis_dim].to_numpy()
        _stack(panel, at, cell.to_numpy(), [fills[name] for name in shown])
        if total:
            panel.plot(at, cell.sum(dim).to_numpy(), **line, path_effects=[halo])

    entries: Entries = [(labels.shock(name), Patch(**style)) for name, style in fills.items()]
    canvas.legend([*entries, (total, Line2D([], [], **line))] if total else entries)
    return list(panels.values())


def _mean(x: xr.DataArray) -> xr.DataArray:
    with np.errstate(invalid="ignore"):
        mean = x.mean("draw", skipna=False)
    if not np.isfinite(mean).all():
        require_finite(x)
    return mean


def _stack(panel: Axes, at: np.ndarray, parts: np.ndarray, fills: list[styles.Style]) -> None:
    """Stack `parts` (period, part): positive values upward from zero, negative ones downward."""
    for side in (parts.clip(min=0), parts.clip(max=0)):
        edge = np.zeros(len(at))
        for height, style in zip(side.T, fills, strict=True):
            if len(at) == 1 and height.any():
                panel.bar(at, height, bottom=edge, **style)
            elif height.any():
                panel.fill_between(at, edge, edge + height, **style)
            edge = edge + height
