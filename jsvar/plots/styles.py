"""Colours, dashes and text. They are set on each artist, so rcParams stay the user's."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import xarray as xr

from jsvar.models.labels import Labels

Style: TypeAlias = dict[str, Any]
"""Keyword arguments of matplotlib, whose types differ by key."""

# The first three are Paul Tol's high-contrast scheme, which colour-blind readers and greyscale
# printers both keep apart. Beyond them, dashes and hatches carry the difference.
_LINE_COLOURS = ("#004488", "#BB5566", "#997700", "#000000", "#117733", "#6699CC", "#882255")
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 2)))
_FILL_COLOURS = ("#004488", "#DDAA33", "#BB5566", "#33AACC", "#117733", "#EE7733", "#332288")
_HATCHES = ("////", "....", "||||", "xxxx", "----", "\\\\\\\\")

HEADINGS = {"irf": "Impulse responses", "fevd": "Variance decomposition"}
INK = "#222222"
REMAINDER: Style = {"facecolor": "#DDDDDD", "linewidth": 0}
BASELINE: Style = {"facecolor": "#AAA69B", "linewidth": 0}
SMALL, NORMAL, LARGE = 8, 9, 10
LITERAL: Style = {"parse_math": False, "usetex": False}  # "$" in a name is a dollar


def line(number: int) -> Style:
    return {
        "color": _LINE_COLOURS[number % len(_LINE_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def marker(number: int) -> str:
    return "osD^v"[number % 5]


def shade(colour: str, opacity: float) -> Style:
    return {"facecolor": colour, "alpha": opacity, "linewidth": 0}


def shock_fills(results: Iterable[xr.DataArray], names: Iterable[str]) -> dict[str, Style]:
    """The fill of each of `names`, which does not depend on the shocks shown beside it.

    Colours go first to the labelled shocks, in the order given, and then alphabetically to all
    the others of the model. Any groups of shocks follow.
    """
    results, names = list(results), list(names)
    fixed = {"other": REMAINDER, "baseline": BASELINE}
    of_models = [name for x in results for name in x.attrs.get("shocks", "").splitlines()]
    ranked = dict.fromkeys([*Labels.of(results).shocks, *sorted(of_models), *sorted(names)])
    order = [name for name in ranked if name not in fixed]
    return {name: fixed.get(name) or _fill(order.index(name)) for name in names}


def _fill(number: int) -> Style:
    return {
        "facecolor": _FILL_COLOURS[number % len(_FILL_COLOURS)],
        "hatch": _HATCHES[(number - 3) % len(_HATCHES)] if number >= 3 else None,
        "edgecolor": "white",
        "linewidth": 0,
    }
