"""Arguments that several restrictions share: signs, horizons and limits."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Final, Literal, TypeVar

import numpy as np

from jsvar import _limits
from jsvar._checks import finite_number, flag, one_name
from jsvar._runtime import require_memory
from jsvar.core.conditions import Quantity
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.restrictions.base import Context

Horizons = int | Iterable[int] | Literal["long_run"]
LONG_RUN: Final = "long_run"
CheckedHorizons = tuple[int, ...] | Literal["long_run"]
Limit = float | tuple[str, str]
"""A number, or the (shock, variable) of another response."""
LimitT = TypeVar("LimitT", bound=Limit)


def check_sign(sign: object, allowed: Sequence[str] = ("+", "-"), remedy: str = "") -> None:
    if not isinstance(sign, str) or sign not in allowed:
        options = " or ".join(map(repr, allowed))
        raise ArgumentError(f"sign must be {options}; got {sign!r}. {remedy}".rstrip())


def direction(sign: str) -> int:
    return -1 if sign == "-" else 1


def check_horizons(horizons: object, cumulative: object = False) -> CheckedHorizons:
    """Sorted horizons without repeats, or "long_run"."""
    flag(cumulative, "cumulative")
    if isinstance(horizons, str):
        if horizons != LONG_RUN:
            raise ArgumentError(f"horizons must be whole numbers or 'long_run'; got {horizons!r}.")
        return LONG_RUN
    most = _limits.RESTRICTED_HORIZON
    several = horizons if isinstance(horizons, Iterable) and np.iterable(horizons) else [horizons]
    listed = list(itertools.islice(several, most + 2))
    if not listed:
        raise ArgumentError("horizons is empty. Use 0 for impact, or range(6) for 0 to 5.")
    distinct = {_limits.size(horizon, "A horizon", most) for horizon in listed}
    _limits.require_at_most(len(listed), most + 1, "The number of horizons", "Give fewer.")
    return tuple(sorted(distinct))


def check_normalize(normalize: object) -> tuple[str, float] | None:
    if normalize is None:
        return None
    if not isinstance(normalize, tuple | list) or len(normalize) != 2:
        raise ArgumentError(f"normalize must be a pair such as ('rate', 0.25); got {normalize!r}.")
    size = finite_number(normalize[1], "The size in normalize")
    if size == 0:
        raise ArgumentError(
            "The normalising response is zero, which would erase every response. Give the size of "
            "the impact on a variable that the shock moves."
        )
    return one_name(normalize[0], "The variable in normalize"), size


def check_limits(lower: object, upper: object) -> None:
    """Require one limit at least, and numbers in order."""
    if lower is None and upper is None:
        raise ArgumentError("Give lower, upper or both.")
    numbers = [
        finite_number(limit, name)
        for name, limit in [("lower", lower), ("upper", upper)]
        if limit is not None and not isinstance(limit, tuple)
    ]
    if len(numbers) == 2 and numbers[0] >= numbers[1]:
        raise IdentificationError(f"lower={lower} contradicts upper={upper}: it must be smaller.")


def sides(lower: LimitT | None, upper: LimitT | None) -> list[tuple[int, LimitT]]:
    """The limits given, each with the sign that makes `sign * (value - limit)` a margin."""
    return [(sign, limit) for sign, limit in [(1, lower), (-1, upper)] if limit is not None]


def response_selector(
    context: Context, variables: Iterable[str], horizons: Horizons, cumulative: bool = False
) -> tuple[Quantity, np.ndarray]:
    """Weights that pick one response for each horizon and variable out of a shock's column."""
    pick = np.eye(context.n)[[context.variable(name) for name in variables]]
    horizons = check_horizons(horizons)
    if isinstance(horizons, str):
        return "long_run", pick
    size = len(horizons) * (max(horizons) + 1) * pick.size
    require_memory(4 * size, f"A restriction to horizon {max(horizons)}", "Use fewer horizons.")
    steps, wanted = np.arange(max(horizons) + 1)[None, :], np.array(horizons)[:, None]
    when = steps <= wanted if cumulative else steps == wanted
    return "responses", np.einsum("hs,vn->hvsn", when, pick).reshape(-1, steps.size, context.n)


def impact_apart(horizons: Horizons) -> list[CheckedHorizons]:
    """Split off horizon 0, which a sampler can test before it draws any coefficient."""
    horizons = check_horizons(horizons)
    if isinstance(horizons, str) or horizons[0] != 0 or len(horizons) == 1:
        return [horizons]
    return [horizons[:1], horizons[1:]]
