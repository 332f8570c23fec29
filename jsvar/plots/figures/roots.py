"""The roots of a VAR against the unit circle."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.patches import Circle

from jsvar.plots import styles
from jsvar.plots.canvas import Canvas, Entries


def draw(canvas: Canvas, results: dict[Hashable, xr.DataArray]) -> None:
    (panel,) = canvas.panels(1, 1, (4, 4.3), "Roots of the companion matrix")
    panel.set_aspect("equal")
    panel.add_patch(Circle((0, 0), 1, fill=False, edgecolor=styles.INK, linewidth=0.8))
    for draw_axis in (panel.axhline, panel.axvline):
        draw_axis(0, color="0.75", linewidth=0.6, zorder=0)
    entries: Entries = []
    reach = 1.0
    for number, (label, result) in enumerate(results.items()):
        roots = result.to_numpy()
        largest = np.abs(roots).max()
        (points,) = panel.plot(
            roots.real,
            roots.imag,
            styles.marker(number),
            color=styles.line(number)["color"],
            markersize=4.5,
            fillstyle="none" if number else "full",
        )
        text = f"modulus {largest:.4f}, {'stable' if largest < 1 else 'not stable'}"
        entries.append((f"Largest {text}" if label is None else f"{label}: largest {text}", points))
        reach = max(reach, largest)
    panel.set(xlim=(-1.1 * reach, 1.1 * reach), ylim=(-1.1 * reach, 1.1 * reach))
    panel.set_xlabel("Real part", **canvas.text(styles.SMALL))
    panel.set_ylabel("Imaginary part", **canvas.text(styles.SMALL))
    panel.locator_params(nbins=5)
    canvas.legend(entries)
