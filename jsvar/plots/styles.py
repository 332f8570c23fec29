"""Colours, dashes and text. They are set on each artist, so rcParams stay the user's."""

from typing import Any

# The first three are Paul Tol's high-contrast scheme, which colour-blind readers and greyscale
# printers both keep apart. Beyond them, dashes and hatches carry the difference.
_LINE_COLOURS = ("#004488", "#BB5566", "#997700", "#000000", "#117733", "#6699CC", "#882255")
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)), (0, (8, 2)))
_FILL_COLOURS = ("#004488", "#DDAA33", "#BB5566", "#88CCEE", "#117733", "#EE99AA", "#332288")
_HATCHES = ("////", "....", "||||", "xxxx", "----", "\\\\\\\\")

HEADINGS = {"irf": "Impulse responses", "fevd": "Variance decomposition"}
INK = "#222222"
REMAINDER: dict[str, Any] = {"facecolor": "#DDDDDD", "linewidth": 0}
SMALL, NORMAL, LARGE = 8, 9, 10
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}  # "$" in a name is a dollar


def line(number: int) -> dict[str, Any]:
    return {
        "color": _LINE_COLOURS[number % len(_LINE_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
    }


def marker(number: int) -> str:
    return "osD^v"[number % 5]


def shade(colour: str, opacity: float) -> dict[str, Any]:
    return {"facecolor": colour, "alpha": opacity, "linewidth": 0}


def fill(number: int) -> dict[str, Any]:
    return {
        "facecolor": _FILL_COLOURS[number % len(_FILL_COLOURS)],
        "hatch": _HATCHES[(number - 3) % len(_HATCHES)] if number >= 3 else None,
        "edgecolor": "white",
        "linewidth": 0,
    }
