"""Anderson-Rubin sets, bounded or not, beside the delta method's band."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy import special

from jsvar.plots import styles
from jsvar.plots.banded import Bands
from jsvar.plots.layout import grid, legend, names_along

_OPACITY = 0.2


def draw(results: dict[Hashable, xr.Dataset], wanted: Bands) -> Figure:
    """Each result is drawn at the level it was computed for."""
    results = {label: _with_all_dimensions(sets) for label, sets in results.items()}
    points = {label: sets.estimate.expand_dims("draw") for label, sets in results.items()}
    rows, shocks = names_along(points, "response"), names_along(points, "shock")
    titles = [f"{name} shock" for name in shocks]
    figure, panels = grid(points, rows, titles, heading="Impulse responses")
    entries: list[tuple[str, Artist]] = []
    shaded = []
    for number, (label, sets) in enumerate(results.items()):
        colour, level = styles.line(number)["color"], sets.attrs["level"]
        for (i, j), panel in panels.items():
            if rows[i] in sets.indexes["response"] and shocks[j] in sets.indexes["shock"]:
                cell = sets.sel(response=rows[i], shock=shocks[j])
                margin = special.ndtri((1 + level) / 2) * cell.std_error
                panel.plot(cell.horizon, cell.estimate, color=colour, linewidth=1.4)
                for edge in (cell.estimate - margin, cell.estimate + margin):
                    panel.plot(cell.horizon, edge, color=colour, linewidth=0.7, linestyle="--")
                if (cell["shape"] == "interval").all():
                    panel.fill_between(cell.horizon, cell.lower, cell.upper, **_fill(colour))
                else:
                    shaded.append((panel, cell, colour))
        entries += [
            ("Estimate" if label is None else str(label), Line2D([], [], color=colour)),
            (f"{100 * level:g}% Anderson-Rubin set", Patch(**_fill(colour))),
            (f"{100 * level:g}% delta method", Line2D([], [], color=colour, lw=0.7, ls="--")),
        ]
    for panel, cell, colour in shaded:  # last, once the other results have set the scale
        _shade_unbounded(panel, cell, colour)
    legend(figure, entries)
    return figure


def _with_all_dimensions(sets: xr.Dataset) -> xr.Dataset:
    dims = ("horizon", "response", "shock")
    return sets.expand_dims([dim for dim in dims if dim not in sets.dims]).transpose(*dims)


def _fill(colour: str) -> dict:
    return {"facecolor": colour, "alpha": _OPACITY, "linewidth": 0}


def _shade_unbounded(panel: Axes, cell: xr.Dataset, colour: str) -> None:
    """A bar for each horizon, to the edges of the panel, with any gap left white."""
    bottom, top = panel.set_ylim(panel.get_ylim())
    starts = [cell.lower, cell.gap_upper.fillna(np.inf)]
    ends = [cell.gap_lower.fillna(cell.upper), cell.upper]
    for start, end in zip(starts, ends, strict=True):
        start, end = start.clip(bottom, top), end.clip(bottom, top)
        panel.bar(cell.horizon, end - start, 1, start, **_fill(colour))
