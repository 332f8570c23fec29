"""The frame of a figure: its grid of panels, titles, axes and legend."""

import math
from collections.abc import Hashable, Sequence

import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jsvar.plots.styles import LARGE, LITERAL, NORMAL, SMALL

Labelled = dict[Hashable, xr.DataArray]
Entries = list[tuple[str, Artist]]  # of a legend

PAGE_INCHES = 6.5  # the text width of a typical paper
_INCHES_PER_LETTER = 0.075
_PERIODS_PER_YEAR = {"month": 12, "quarter": 4}


class PaperFigure(Figure):
    """A Figure that a notebook shows once, whether or not it is the value of the cell."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        # IPython is about to show it. Left open, it would be shown again as the cell ends.
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def new_figure(width: float, height: float, heading: str) -> Figure:
    figure = plt.figure(figsize=(width, height), layout="constrained", FigureClass=PaperFigure)
    if heading:
        figure.suptitle(heading, fontsize=LARGE, **LITERAL)
    return figure


def lighten(panel: Axes) -> None:
    """Thin axes on two sides, with small numbers."""
    panel.spines[["top", "right"]].set_visible(False)
    panel.spines[["bottom", "left"]].set_linewidth(0.6)
    panel.tick_params(labelsize=SMALL, length=2.5, width=0.6)
    panel.xaxis.get_offset_text().set_fontsize(SMALL)
    panel.yaxis.get_offset_text().set_fontsize(SMALL)


def names_along(results: Labelled, dim: str) -> list[str]:
    """Every name that some result has along `dim`, in order of first appearance."""
    return list(dict.fromkeys(name for x in results.values() for name in x.get_index(dim)))


def shock_title(name: str) -> str:
    return "other shocks" if name == "other" else name and f"{name} shock"


def grid(
    results: Labelled,
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    heading: str,
    unit: str = "",
    zero_line: bool = True,
) -> tuple[Figure, dict[tuple[int, int], Axes]]:
    """A figure with a panel for each (row, column) position.

    A table of panels shares the vertical scale along each row. A single row or column is a list
    instead: it wraps, and the name that its panels share joins `heading` in the title.
    """
    axis = _horizontal_axis(results)
    dated = axis.name == "date"
    cells = [(i, j) for i in range(len(rows)) for j in range(len(columns))]
    is_table = len(rows) > 1 and len(columns) > 1
    if is_table:
        across, titles = len(columns), list(columns)
    else:
        across = _wrap(len(cells), dated)
        titles, shared = (list(rows), columns[0]) if len(columns) == 1 else (list(columns), rows[0])
        heading = ": ".join(filter(None, [heading, shared]))
    down = math.ceil(len(cells) / across)

    panel_width = max(1.6, _inches(titles) + 0.3)
    panel_height = max(1.6, _inches(rows)) if is_table else 1.7 if down > 1 else 2.2
    width = max(PAGE_INCHES if across > 1 or dated else 4.0, across * panel_width)
    figure = new_figure(width, down * panel_height + 0.7, heading)
    if unit:
        figure.supylabel(unit, fontsize=NORMAL)

    period = next(filter(None, (x.attrs.get("period") for x in results.values())), None)
    slots = figure.add_gridspec(down, across)
    panels: dict[tuple[int, int], Axes] = {}
    for number, (i, j) in enumerate(cells):
        leader = panels[i, 0] if j and len(columns) > 1 else None
        panel = panels[i, j] = figure.add_subplot(slots[number], sharey=leader)
        lighten(panel)
        _set_ticks(panel, axis, period, across)
        if zero_line:
            panel.axhline(0, color="0.35", linewidth=0.6, zorder=1.8)
        if number < len(titles):
            panel.set_title(titles[number], fontsize=NORMAL, **LITERAL)
        if is_table and j == 0:
            panel.set_ylabel(rows[i], fontsize=NORMAL, **LITERAL)
        if is_table:
            panel.tick_params(labelleft=j == 0)
        if number + across >= len(cells) and axis.dtype.kind != "M":
            label = "Observation" if dated else f"Horizon ({period}s)" if period else "Horizon"
            panel.set_xlabel(label, fontsize=SMALL, **LITERAL)
    return figure, panels


def legend(figure: Figure, entries: Entries) -> None:
    """One legend under the panels, in as many columns as fit."""
    if not entries:
        return
    labels, handles = zip(*entries, strict=True)
    room = figure.get_figwidth()
    fits_one_row = sum(_inches([label]) + 0.5 for label in labels) <= room
    across = len(labels) if fits_one_row else max(1, int(room / (_inches(labels) + 0.5)))
    down = math.ceil(len(labels) / across)
    figure.set_figheight(figure.get_figheight() + 0.18 * (down - 1))
    box = figure.legend(
        handles,
        ["label"] * len(labels),  # matplotlib would drop a label that starts with "_"
        loc="outside lower center",
        ncols=math.ceil(len(labels) / down),
        fontsize=SMALL,
        frameon=False,
        handlelength=2.6,
        columnspacing=1.4,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def _horizontal_axis(results: Labelled) -> pd.Index:
    first, *others = (x.get_index(x.dims[1]) for x in results.values())
    return first.append(others).unique().sort_values()


def _wrap(panels: int, dated: bool) -> int:
    """Panels in each row of a list. Time series need more width than responses."""
    if dated:
        return 1 if panels <= 4 else 2
    return 2 if panels == 4 else min(panels, 3 if panels <= 12 else 4)


def _inches(names: Sequence[str]) -> float:
    return _INCHES_PER_LETTER * max(map(len, names))


def _set_ticks(panel: Axes, axis: pd.Index, period: str | None, across: int) -> None:
    panel.yaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    if len(axis) == 1:  # drawn around position 0
        label = f"{axis[0]:%Y-%m-%d}" if axis.dtype.kind == "M" else str(axis[0])
        panel.set(xlim=(-1, 1), xticks=[0], xticklabels=[label])
        return
    panel.set_xlim(*axis[[0, -1]].to_numpy())
    per_year = _PERIODS_PER_YEAR.get(period or "") if axis.name == "horizon" else None
    if axis.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=10 if across == 1 else 6)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif per_year and (years := (axis[-1] - axis[0]) / per_year) >= 2:
        panel.xaxis.set_major_locator(ticker.MultipleLocator(per_year * math.ceil(years / 5)))
    else:
        panel.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
