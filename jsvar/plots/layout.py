"""The frame of a figure: its grid of panels, with their titles, units and axes."""

import math
import textwrap
from collections.abc import Hashable, Sequence

import pandas as pd
import xarray as xr
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from jsvar.models.labels import Labels
from jsvar.plots.canvas import PAGE_INCHES, Canvas, inches
from jsvar.plots.styles import NORMAL, SMALL

Labelled = dict[Hashable, xr.DataArray]

_PERIODS_PER_YEAR = {"month": 12, "quarter": 4}
_LETTERS = 24  # in a line beside a panel, or above a narrow one


def names_along(results: Labelled, dim: str) -> list[str]:
    """Every name that some result has along `dim`, in order of first appearance."""
    return list(dict.fromkeys(name for x in results.values() for name in x.get_index(dim)))


def titles_along(results: Labelled, dim: str) -> list[str]:
    labels = Labels.of(results.values())
    return [
        labels.shock_title(name) if dim == "shock" else labels.along(dim, name)
        for name in names_along(results, dim)
    ]


def grid(
    canvas: Canvas,
    results: Labelled,
    row_dim: str,
    columns: Sequence[str],
    *,
    heading: str,
    unit: str = "",
    zero_line: bool = True,
) -> dict[tuple[int, int], Axes]:
    """A panel for each name along `row_dim` and each of `columns`, by their positions.

    A table of panels shares the vertical scale along each row. A single row or column is a list
    instead: it wraps, and the name that its panels share joins `heading` in the title.
    """
    axis, labels = _horizontal_axis(results), Labels.of(results.values())
    names, first = names_along(results, row_dim), next(iter(results.values()))
    rows = [labels.along(row_dim, name) for name in names]
    units = [labels.unit(name, first) for name in names]
    dated = axis.name == "date"
    cells = [(i, j) for i in range(len(rows)) for j in range(len(columns))]
    is_table = len(rows) > 1 and len(columns) > 1
    if is_table:
        across, titles = len(columns), list(columns)
        sides = [
            _wrapped(r) + (u and f"\n{_wrapped(f'({u})')}")
            for r, u in zip(rows, units, strict=True)
        ]
    else:
        across, sides = _wrap(len(cells), dated), list(map(_wrapped, units))
        titles, shared = (rows, columns[0]) if len(columns) == 1 else (list(columns), rows[0])
        heading = ": ".join(filter(None, [heading, shared]))
    down = math.ceil(len(cells) / across)

    titles = [_wrapped(title, 3 * _LETTERS // min(across, 3)) for title in titles]
    panel_width = max(1.6, inches(titles) + 0.3)
    panel_height = max(1.6 if is_table else 1.7 if down > 1 else 2.2, inches(sides))
    width = max(PAGE_INCHES if across > 1 or dated else 4.0, across * panel_width)
    heading = _wrapped(heading, int(width / inches(["m"]) * 0.9))
    axes = canvas.panels(len(cells), across, (width, down * panel_height + 0.7), heading)
    panels = dict(zip(cells, axes, strict=True))

    period = next(filter(None, (x.attrs.get("period") for x in results.values())), None)
    for number, ((i, j), panel) in enumerate(panels.items()):
        if j:
            canvas.share_scale(panel, panels[i, 0], hide_numbers=is_table)
        elif sides[i]:
            panel.set_ylabel(sides[i], **canvas.text(NORMAL if is_table else SMALL))
        _set_ticks(panel, axis, period, across)
        if zero_line:
            panel.axhline(0, color="0.35", linewidth=0.6, zorder=1.8)
        if number < len(titles):
            panel.set_title(titles[number], **canvas.text(NORMAL))
        if number + across >= len(cells) and axis.dtype.kind != "M":
            label = "Observation" if dated else f"Horizon ({period}s)" if period else "Horizon"
            panel.set_xlabel(label, **canvas.text(SMALL))
    canvas.label_axes(y=unit)
    return panels


def _wrapped(text: str, letters: int = _LETTERS) -> str:
    return textwrap.fill(text, letters, break_long_words=False, break_on_hyphens=False)


def _horizontal_axis(results: Labelled) -> pd.Index:
    first, *others = (x.get_index(x.dims[1]) for x in results.values())
    return first.append(others).unique().sort_values()


def _wrap(panels: int, dated: bool) -> int:
    """Panels in each row of a list. Time series need more width than responses."""
    if dated:
        return 1 if panels <= 4 else 2
    return 2 if panels == 4 else min(panels, 3 if panels <= 12 else 4)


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
