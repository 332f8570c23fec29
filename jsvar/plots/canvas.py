"""Where a figure is drawn: on a new one, or into the user's own axes."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from jsvar._checks import shown
from jsvar.errors import ArgumentError
from jsvar.plots.fonts import avoid_type_3
from jsvar.plots.styles import LARGE, LITERAL, NORMAL, SMALL, Style

Entries = list[tuple[str, Artist]]  # of a legend

PAGE_INCHES = 6.5  # the text width of a typical paper
_INCHES_PER_LETTER = 0.075
_LEGEND: Style = {"frameon": False, "handlelength": 2.6, "columnspacing": 1.4}


class Canvas(ABC):
    """Hands out the panels of one figure, and then takes its legend."""

    figure: Figure

    @abstractmethod
    def panels(self, count: int, across: int, size: tuple[float, float], title: str) -> list[Axes]:
        """Panels row by row. `across`, `size` in inches and `title` are for a new figure."""

    @abstractmethod
    def share_scale(self, panel: Axes, leader: Axes, *, hide_numbers: bool) -> None:
        """Put a panel on the vertical scale of another."""

    @abstractmethod
    def label_axes(self, *, x: str = "", y: str = "") -> None:
        """Say what all the panels measure."""

    @abstractmethod
    def legend(self, entries: Entries) -> None:
        """One legend for all the panels."""

    @abstractmethod
    def text(self, size: int) -> Style:
        """How to set a user's words."""


class PaperFigure(Figure):
    """A Figure that a notebook shows once, whether or not it is the value of the cell."""

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        # IPython is about to show it. Left open, it would be shown again as the cell ends.
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


class NewFigure(Canvas):
    def panels(self, count: int, across: int, size: tuple[float, float], title: str) -> list[Axes]:
        self.figure = plt.figure(figsize=size, layout="constrained", FigureClass=PaperFigure)
        avoid_type_3(self.figure)
        if title:
            self.figure.suptitle(title, **self.text(LARGE))
        slots = self.figure.add_gridspec(math.ceil(count / across), across)
        return [_lightened(self.figure.add_subplot(slots[number])) for number in range(count)]

    def share_scale(self, panel: Axes, leader: Axes, *, hide_numbers: bool) -> None:
        panel.sharey(leader)
        panel.tick_params(labelleft=not hide_numbers)

    def label_axes(self, *, x: str = "", y: str = "") -> None:
        if x:
            self.figure.supxlabel(x, fontsize=SMALL)
        if y:
            self.figure.supylabel(y, fontsize=NORMAL)

    def legend(self, entries: Entries) -> None:
        """Under the panels, in as many columns as fit."""
        if not entries:
            return
        labels, handles = zip(*entries, strict=True)
        room = self.figure.get_figwidth()
        fits_one_row = sum(inches([label]) + 0.5 for label in labels) <= room
        across = len(labels) if fits_one_row else max(1, int(room / (inches(labels) + 0.5)))
        down = math.ceil(len(labels) / across)
        self.figure.set_figheight(self.figure.get_figheight() + 0.18 * (down - 1))
        place: Style = {"loc": "outside lower center", "ncols": math.ceil(len(labels) / down)}
        blank = ["label"] * len(labels)
        _fill_in(self.figure.legend(handles, blank, fontsize=SMALL, **place, **_LEGEND), labels)

    def text(self, size: int) -> Style:
        return {"fontsize": size, **LITERAL}


class OwnAxes(Canvas):
    """The user's axes keep their size, fonts and scales, and the figure its title."""

    def __init__(self, axes: object) -> None:
        self._axes = list(np.array(axes, dtype=object).flat)
        if not self._axes or not all(isinstance(panel, Axes) for panel in self._axes):
            raise ArgumentError(
                f"ax must be matplotlib Axes, one or several, as plt.subplots gives them; got "
                f"{shown(axes)}."
            )

    def panels(self, count: int, across: int, size: tuple[float, float], title: str) -> list[Axes]:
        if len(self._axes) != count:
            raise ArgumentError(
                f"This figure has {count} panel{'s' * (count > 1)}, but ax holds "
                f"{len(self._axes)}. Give one for each, row by row, or choose panels with .sel."
            )
        self.figure = self._axes[0].get_figure(root=True)
        avoid_type_3(self.figure)
        return self._axes

    def share_scale(self, panel: Axes, leader: Axes, *, hide_numbers: bool) -> None:
        return

    def label_axes(self, *, x: str = "", y: str = "") -> None:
        if x:
            self._axes[-1].set_xlabel(x)
        if y and not self._axes[0].get_ylabel():
            self._axes[0].set_ylabel(y)

    def legend(self, entries: Entries) -> None:
        if entries:
            labels, handles = zip(*entries, strict=True)
            blank = ["label"] * len(labels)
            _fill_in(self._axes[0].legend(handles, blank, fontsize="small", **_LEGEND), labels)

    def text(self, size: int) -> Style:
        return LITERAL


def inches(texts: Sequence[str]) -> float:
    """Roughly the width of the longest line."""
    return _INCHES_PER_LETTER * max(len(line) for text in texts for line in text.split("\n"))


def _lightened(panel: Axes) -> Axes:
    """Thin axes on two sides, with small numbers."""
    panel.spines[["top", "right"]].set_visible(False)
    panel.spines[["bottom", "left"]].set_linewidth(0.6)
    panel.tick_params(labelsize=SMALL, length=2.5, width=0.6)
    panel.xaxis.get_offset_text().set_fontsize(SMALL)
    panel.yaxis.get_offset_text().set_fontsize(SMALL)
    return panel


def _fill_in(legend: Legend, labels: Sequence[str]) -> None:
    """Labels go in afterwards, since matplotlib would drop one that starts with "_"."""
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)
