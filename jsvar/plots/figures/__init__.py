"""Figures that belong to one type of result, which names its own in `attrs["figure"]`."""

from collections.abc import Callable, Hashable, Mapping

from jsvar._checks import choice
from jsvar.errors import ArgumentError
from jsvar.plots.figures import anderson_rubin, generated, roots, sets

_FIGURES: dict[str, Callable[..., None]] = {
    "anderson_rubin": anderson_rubin.draw,
    "generated": generated.draw,
    "roots": roots.draw,
    "sets": sets.draw,
}


def own_figure(results: Mapping[Hashable, object]) -> Callable[..., None] | None:
    """What draws `(canvas, results)` as all the results ask, or None if none asks for a figure."""
    asked = {label: getattr(x, "attrs", {}).get("figure") for label, x in results.items()}
    if not any(asked.values()):
        return None
    name, *others = set(asked.values())
    if others:
        found = ", ".join(f"{label!r} is {kind or 'another'}" for label, kind in asked.items())
        raise ArgumentError(f"One figure shows one kind of result, but {found}. Plot them apart.")
    return _FIGURES[choice(name, list(_FIGURES), "figure")]
