"""Figures that belong to one type of result, a module each.

A result names its module in `attrs["figure"]`. The module defines `draw(results, wanted)`, which
takes the results by label (None for a lone one) and the `Bands` asked for, and returns a Figure.
"""

import importlib
import pkgutil
from collections.abc import Callable, Hashable, Mapping
from typing import Any

from jsvar._checks import choice
from jsvar.errors import ArgumentError


def own_figure(results: Mapping[Hashable, Any]) -> Callable[..., Any] | None:
    """The `draw` function that all the results ask for, or None if none asks for one."""
    asked = {label: getattr(x, "attrs", {}).get("figure") for label, x in results.items()}
    if not any(asked.values()):
        return None
    name, *others = set(asked.values())
    if others:
        found = ", ".join(f"{label!r} is {kind or 'another'}" for label, kind in asked.items())
        raise ArgumentError(f"One figure shows one kind of result, but {found}. Plot them apart.")
    known = [module.name for module in pkgutil.iter_modules(__path__)]
    return importlib.import_module(f"{__name__}.{choice(name, known, 'figure')}").draw
