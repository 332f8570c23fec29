"""Argument checks shared by the verbs, so that one mistake always gets one message."""

import difflib
import math
import numbers
import os
import sys
import warnings
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

from jsvar.errors import ArgumentError, JsvarWarning

T = TypeVar("T", bound=Hashable)


def quoted(names: Iterable[object]) -> str:
    return ", ".join(repr(name) for name in names)


def repeated(items: Iterable[T]) -> list[T]:
    return [item for item, count in Counter(items).items() if count > 1]


def position(name: object, known: Sequence[str], what: str) -> int:
    """Where `name` stands in `known`, or an error that offers the nearest match."""
    if isinstance(name, str) and name in known:
        return list(known).index(name)
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1, cutoff=0.65)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    raise ArgumentError(f"Unknown {what} {name!r}.{hint} Choose from {quoted(known)}.")


def choice(value: object, options: Sequence[str], what: str) -> str:
    return options[position(value, options, what)]


def whole_number(value: object, what: str, minimum: int = 0) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ArgumentError(f"{what} must be a whole number, {minimum} or more; got {value!r}.")
    return int(value)


def finite_number(value: object, what: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ArgumentError(f"{what} must be a finite number; got {value!r}.")
    return float(value)


def check_level(level: object) -> float:
    checked = finite_number(level, "level")
    if not 0 < checked < 1:
        raise ArgumentError(f"level must lie between 0 and 1, as 0.68 does for 68%; got {level!r}.")
    return checked


def flag(value: Any, what: str) -> bool:
    if not isinstance(value, Hashable) or value not in (True, False):
        raise ArgumentError(f"{what} must be True or False; got {value!r}.")
    return bool(value)


def one_name(value: object, what: str) -> str:
    if not isinstance(value, str) or not value:
        raise ArgumentError(f"{what} must be a name; got {value!r}.")
    return str(value)


def names(value: object, what: str) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not items or not all(isinstance(item, str) and item for item in items):
        raise ArgumentError(f"{what} must be a name or a list of names; got {value!r}.")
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
