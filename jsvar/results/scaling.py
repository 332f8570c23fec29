"""How responses are shown: which variables are cumulated, and how large each shock is."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
from jaxtyping import Float

from jsvar._checks import names, position, shown
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.restrictions.arguments import check_normalize

Cumulative: TypeAlias = bool | str | Sequence[str]
"""All variables or none, or the names of some."""
Normalize: TypeAlias = tuple[str, float] | Mapping[str, tuple[str, float] | None] | None
"""One `(variable, size)` for every shock, or a dict of them by shock."""
ShockSizes: TypeAlias = tuple[tuple[int, float] | None, ...]
"""For each named shock, a variable's position and its impact, or None for one deviation."""

_ROUNDING = 1e-10  # an impact this small, in standard deviations of its variable, is a zero
SELECT_OTHERS = (
    "Give each shock its own variable, as in normalize={shock: (variable, size)}, or leave that "
    "shock out with svar.select(...)."
)


def cumulated_variables(cumulative: Cumulative, variables: Sequence[str]) -> tuple[bool, ...]:
    """For each variable, whether its responses are summed over the horizons."""
    if not np.iterable(cumulative):
        if cumulative not in (True, False):
            raise ArgumentError(
                f"cumulative must be True, False or a list of variables; got {shown(cumulative)}."
            )
        return (bool(cumulative),) * len(variables)
    listed = [cumulative] if isinstance(cumulative, str) else list(cumulative)
    if isinstance(cumulative, Mapping):
        raise ArgumentError(f"cumulative takes a list of variables, such as {shown(listed[:1])}.")
    chosen = names(listed, "cumulative") if listed else ()
    places = {position(name, variables, "variable in cumulative") for name in chosen}
    return tuple(place in places for place in range(len(variables)))


def shock_sizes(
    normalize: Normalize, variables: Sequence[str], shocks: Sequence[str]
) -> ShockSizes:
    by_shock = normalize if isinstance(normalize, Mapping) else dict.fromkeys(shocks, normalize)
    sizes: list[tuple[int, float] | None] = [None] * len(shocks)
    for shock, given in by_shock.items():
        place = position(shock, shocks, "shock in normalize")
        if pair := check_normalize(given):
            sizes[place] = position(pair[0], variables, "variable"), pair[1]
    return tuple(sizes)


def require_impacts(
    impact: Float[np.ndarray, "draws n n"],
    sizes: ShockSizes,
    variables: Sequence[str],
    shocks: Sequence[str],
    remedy: str,
) -> None:
    """Refuse to scale a shock by an impact that is zero in some draw."""
    for shock, size in enumerate(sizes):
        if size is not None:
            row = impact[:, size[0]]
            if (np.abs(row[:, shock]) <= _ROUNDING * np.linalg.norm(row, axis=1)).any():
                raise IdentificationError(
                    f"Cannot normalize on {variables[size[0]]!r}: it does not respond on impact "
                    f"to {shocks[shock]!r}. {remedy}"
                )
