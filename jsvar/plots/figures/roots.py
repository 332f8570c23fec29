"""The roots of a VAR against the unit circle."""

from collections.abc import Hashable

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from jsvar.plots import styles
from jsvar.plots.banded import Bands
from jsvar.plots.layout import PaperFigure, legend


def draw(results: dict[Hashable, xr.DataArray], wanted: Bands) -> Figure:
    figure = plt.figure(figsize=(4, 4.3), layout="constrained", FigureClass=PaperFigure)
    panel = figure.add_subplot(aspect="equal")
    panel.add_patch(Circle((0, 0), 1, fill=False, edgecolor=styles.INK, linewidth=0.8))
    for draw_axis in (panel.axhline, panel.axvline):
        draw_axis(0, color="0.75", linewidth=0.6, zorder=0)
    entries, reach = [], 1.0
    for number, (label, result) in enumerate(results.items()):
        roots = result.to_numpy()
        largest = np.abs(roots).max()
        (points,) = panel.plot(
            roots.real,
            roots.imag,
            "osD^v"[number % 5],
            color=styles.line(number)["color"],
            markersize=4.5,
            fillstyle="none" if number else "full",
        )
        text = f"modulus {largest:.4f}, {'stable' if largest < 1 else 'not stable'}"
        entries.append((f"Largest {text}" if label is None else f"{label}: largest {text}", points))
        reach = max(reach, largest)
    panel.set(xlim=(-1.1 * reach, 1.1 * reach), ylim=(-1.1 * reach, 1.1 * reach))
    panel.set_title("Roots of the companion matrix", fontsize=styles.LARGE)
    panel.set_xlabel("Real part", fontsize=styles.SMALL)
    panel.set_ylabel("Imaginary part", fontsize=styles.SMALL)
    panel.locator_params(nbins=5)
    panel.tick_params(labelsize=styles.SMALL, length=2.5, width=0.6)
    panel.spines[["top", "right"]].set_visible(False)
    legend(figure, entries)
    return figure
