"""Anderson-Rubin sets, bounded or not, beside the delta method's band."""

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from jsvar._numerics.intervals import normal_band
from jsvar.plots import styles
from jsvar.plots.canvas import Canvas, Entries
from jsvar.plots.figures.sets import cells_by_panel

_OPACITY = 0.2


def draw(canvas: Canvas, results: Mapping[Hashable, xr.Dataset]) -> None:
    """Each result is drawn at the level it was computed for."""
    cells = cells_by_panel(canvas, results, styles.HEADINGS["irf"])
    entries: Entries = []
    unbounded = []
    for number, (label, sets) in enumerate(results.items()):
        colour, level = styles.line(number)["color"], sets.attrs["level"]
        shade = styles.shade(colour, _OPACITY)
        for panel, cell in cells[label]:
            panel.plot(cell.horizon, cell.estimate, color=colour, linewidth=1.4)
            for edge in normal_band(cell.estimate, cell.std_error, level):
                panel.plot(cell.horizon, edge, color=colour, linewidth=0.7, linestyle="--")
            if (cell["shape"] == "interval").all():
                panel.fill_between(cell.horizon, cell.lower, cell.upper, **shade)
            else:
                unbounded.append((panel, cell, shade))
        entries += [
            ("Estimate" if label is None else str(label), Line2D([], [], color=colour)),
            (f"{100 * level:g}% Anderson-Rubin set", Patch(**shade)),
            (f"{100 * level:g}% delta method", Line2D([], [], color=colour, lw=0.7, ls="--")),
        ]
    for panel, cell, shade in unbounded:  # last, once the other results have set the scale
        _shade_unbounded(panel, cell, shade)
    canvas.legend(entries)


def _shade_unbounded(panel: Axes, cell: xr.Dataset, shade: styles.Style) -> None:
    """A bar for each horizon, to the edges of the panel, with any gap left white."""
    bottom, top = panel.set_ylim(panel.get_ylim())
    width = np.diff(cell.horizon).min(initial=1)
    starts = [cell.lower, cell.gap_upper.fillna(np.inf)]
    ends = [cell.gap_lower.fillna(cell.upper), cell.upper]
    for start, end in zip(starts, ends, strict=True):
        start, end = start.clip(bottom, top), end.clip(bottom, top)
        panel.bar(cell.horizon, end - start, width, start, **shade)
