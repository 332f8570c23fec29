"""Box plots of the generated coefficients that were accepted, by run and round."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from jsvar.errors import ArgumentError
from jsvar.plots.canvas import PAGE_INCHES, Canvas
from jsvar.plots.layout import names_along
from jsvar.plots.styles import INK, LITERAL, NORMAL, REMAINDER, line

_LINEAR_UP_TO = 10  # beyond it the heavy tails of SRC would squash the boxes


def draw(canvas: Canvas, results: dict[Hashable, xr.DataArray]) -> None:
    """A panel for each coefficient, and in it a box for each round of each result."""
    if any(x.dims != ("candidate", "coefficient") for x in results.values()):
        raise ArgumentError(
            "Box plots need both dimensions of coefficients_by_round. Select with a list, as in "
            ".sel(coefficient=[name])."
        )
    rounds = [entry for label, x in results.items() for entry in _rounds(label, x)]
    names = names_along(results, "coefficient")
    across = min(len(names), 3)
    down = math.ceil(len(names) / across)
    width, height = max(PAGE_INCHES, 1.6 + 2 * across), down * (0.7 + 0.32 * len(rounds)) + 0.6
    title = "Accepted coefficients of A0 (equation, variable)"
    panels = canvas.panels(len(names), across, (width, height), title)
    canvas.label_axes(x="Quartiles, with whiskers at 5% and 95%")
    for number, (name, panel) in enumerate(zip(names, panels, strict=True)):
        samples = [x.values[:, x["coefficient"].values == name].ravel() for _, x in rounds]
        if np.abs(np.concatenate(samples)).max(initial=0) > _LINEAR_UP_TO:
            panel.set_xscale("symlog", linthresh=1)
            panel.xaxis.set_major_formatter("{x:g}")
        panel.boxplot(
            samples,
            orientation="horizontal",
            whis=(5, 95),
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": REMAINDER["facecolor"], "linewidth": 0.6},
            medianprops={"color": line(0)["color"], "linewidth": 1.5},
            flierprops={"marker": ".", "markersize": 2, "markeredgecolor": INK, "alpha": 0.4},
        )
        labels = [label if number % across == 0 else "" for label, _ in rounds]
        panel.set_yticks(np.arange(1, len(rounds) + 1), labels, **LITERAL)
        panel.invert_yaxis()
        panel.axvline(0, color="0.35", linewidth=0.6, zorder=0)
        panel.set_title(name, **canvas.text(NORMAL))


def _rounds(label: Hashable, x: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    rates, rounds = np.atleast_1d(x.attrs["acceptance_rates"]), []
    for number, rate in enumerate(rates, 1):
        parts = ["" if label is None else str(label), f"round {number}" if len(rates) > 1 else ""]
        name = ", ".join(filter(None, parts)) or "accepted"
        rounds.append((f"{name} ({rate:.2%})", x[x["round"].values == number]))
    return rounds
