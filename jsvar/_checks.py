"""Argument checks shared by the verbs, so that one mistake always gets one message."""

import difflib
import math
import numbers
import os
import re
import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from jsvar.errors import ArgumentError, JsvarWarning

T = TypeVar("T", bound=Hashable)


def abridged(text: object, width: int = 60) -> str:
    """The text, without its middle if it is long: long names tend to differ at their ends."""
    whole, half = str(text), (width - 3) // 2
    return whole if len(whole) <= width else f"{whole[:half]}...{whole[-half:]}"


def shown(value: object, width: int = 60) -> str:
    """A user's value or name as a message quotes it."""
    return abridged(repr(str(value) if isinstance(value, str) else value), width)


def quoted(names: Iterable[object], width: int = 130) -> str:
    """As many of the names as fit in `width` characters, and the number of the others."""
    every = list(names)
    listed: list[str] = []
    for name in every:
        if listed and len(", ".join([*listed, shown(name)])) > width:
            others = len(every) - len(listed)
            return f"{', '.join(listed)} and {others:,} other{'s' * (others > 1)}"
        listed.append(shown(name))
    return ", ".join(listed)


def repeated(items: Iterable[T]) -> list[T]:
    return [item for item, count in Counter(items).items() if count > 1]


def position(name: object, known: Sequence[str], what: str) -> int:
    """Where `name` stands in `known`, or an error that offers the nearest match."""
    if isinstance(name, str) and name in known:
        return list(known).index(name)
    unknown = f"Unknown {what} {shown(name)}."
    if not len(known):
        raise ArgumentError(f"{unknown} There is none to choose from.")
    if nearest := _nearest(str(name), known):
        hint = f"Did you mean {shown(nearest, 150)}?"
        raise ArgumentError(f"{unknown} {hint} Choose from {quoted(known, 260 - len(hint))}.")
    raise ArgumentError(f"{unknown} Choose from {quoted(known, 280)}.")


def _nearest(name: str, known: Sequence[str]) -> str | None:
    """The first that has `name` as a whole part, as "us.gdp" has "gdp"; or else the most alike."""
    by_lower_case = {abridged(option, 200).lower(): option for option in known}
    name = abridged(name, 200).lower()
    if name in by_lower_case:
        return by_lower_case[name]
    part = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
    found = [option for option in by_lower_case if name and part.search(option)]
    found = found or difflib.get_close_matches(name, by_lower_case, n=1, cutoff=0.65)
    return by_lower_case[found[0]] if found else None


def choice(value: object, options: Sequence[str], what: str) -> str:
    return options[position(value, options, what)]


def whole_number(value: object, what: str, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ArgumentError(
            f"{what} must be a whole number, {minimum} or more; got {shown(value)}."
        )
    return int(value)


def finite_number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ArgumentError(f"{what} must be a finite number; got {shown(value)}.")
    return float(value)


def check_level(level: object) -> float:
    checked = finite_number(level, "level")
    if not 0 < checked < 1:
        raise ArgumentError(f"level must lie between 0 and 1, as 0.68 does for 68%; got {level}.")
    return checked


def flag(value: object, what: str) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise ArgumentError(f"{what} must be True or False; got {shown(value)}.")
    return bool(value)


def one_name(value: object, what: str) -> str:
    if not isinstance(value, str) or not value:
        raise ArgumentError(f"{what} must be a name; got {shown(value)}.")
    return str(value)


def names(value: object, what: str) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not items or not all(isinstance(item, str) and item for item in items):
        raise ArgumentError(f"{what} must be a name or a list of names; got {shown(value)}.")
    if twice := repeated(items):
        raise ArgumentError(f"{what} lists {quoted(twice)} more than once; give each name once.")
    return tuple(map(str, items))


def warn(message: str) -> None:
    """Issue a JsvarWarning that points at the user's line, however deep we are."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back and (
        frame.f_code.co_filename.startswith(package)
        or frame.f_globals.get("__name__") == "contextlib"
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JsvarWarning, stacklevel=level)
