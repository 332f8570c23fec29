"""Restrictions on how large responses are."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace

import jax.numpy as jnp
from jaxtyping import Array

from jsvar._checks import flag, names, one_name
from jsvar.core.conditions import Condition, linear_condition
from jsvar.core.draw import Draw, Needs
from jsvar.errors import ArgumentError
from jsvar.kernels.decompositions import variance_shares
from jsvar.restrictions.arguments import (
    LONG_RUN,
    Horizons,
    Limit,
    check_horizons,
    check_limits,
    impact_apart,
    response_selector,
    sides,
)
from jsvar.restrictions.base import Context, Restriction


@dataclass(frozen=True, repr=False)
class Bound(Restriction):
    """The responses of `variables` to a one-standard-deviation `shock` lie between two limits.

    A limit is a number, in the variable's units, or a pair `(shock, variable)` that stands for
    that other response at the same horizon, which ranks the two. With `absolute`, sizes are
    compared and signs ignored.

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        variables: One of the VAR's variables, or a list of them.
        lower: The limit from below, if any.
        upper: The limit from above, if any.
        horizons: One horizon, several such as `range(6)`, or "long_run". Horizon 0 is impact.
        cumulative: Restrict the responses summed up to each horizon.
        absolute: Compare absolute values.

    Raises:
        ArgumentError: Neither limit is given, or an absolute value is held below zero.
        IdentificationError: `lower` is not below `upper`.

    Example:
        >>> at_most_half_a_point = jsvar.Bound("monetary", "rate", upper=0.5)
        >>> above_demand = jsvar.Bound("monetary", "rate", lower=("demand", "rate"), absolute=True)
    """

    shock: str
    variables: str | Sequence[str]
    _: KW_ONLY
    lower: Limit | None = None
    upper: Limit | None = None
    horizons: Horizons = 0
    cumulative: bool = False
    absolute: bool = False

    def __post_init__(self) -> None:
        self._set(
            shock=one_name(self.shock, "shock"),
            variables=names(self.variables, "variables"),
            lower=_number_or_pair(self.lower),
            upper=_number_or_pair(self.upper),
            horizons=check_horizons(self.horizons, self.cumulative),
            absolute=flag(self.absolute, "absolute"),
        )
        check_limits(self.lower, self.upper)
        numbers = [x for _, x in sides(self.lower, self.upper) if not isinstance(x, tuple)]
        if self.absolute and (min(numbers, default=0) < 0 or self.upper == 0):
            raise ArgumentError(
                f"{self} limits a size, which cannot be below 0. Drop absolute, or use Zero."
            )

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        pairs = [limit for limit in (self.lower, self.upper) if isinstance(limit, tuple)]
        return (self.shock, *(shock for shock, _ in pairs))

    def bind(self, context: Context) -> list[Condition]:
        return [
            self._one_side(context, horizons, sign, limit)
            for horizons in impact_apart(self.horizons)
            for sign, limit in sides(self.lower, self.upper)
        ]

    def _one_side(self, context: Context, horizons: Horizons, sign: int, limit: Limit) -> Condition:
        own = _responses(context, self.shock, self.variables, horizons, self.cumulative)
        other, offset, shocks = None, 0.0, own.shocks
        if isinstance(limit, tuple):
            against = [limit[1]] * len(self.variables)
            other = _responses(context, limit[0], against, horizons, self.cumulative)
            shocks = tuple(sorted({*shocks, *other.shocks}))
        else:
            offset = float(limit)
        if len(shocks) == 1 and offset == 0 and not self.absolute:
            assert own.linear is not None
            weights = own.parameters - (other.parameters if other else 0)
            return linear_condition(own.linear, shocks[0], sign * weights)
        gap = Condition(_gap, (own, other, offset), (sign, self.absolute), (), own.needs)
        return (
            gap
            if self.absolute
            else replace(gap, shocks=shocks, _excludes_mirror=sign * offset > 0)
        )


@dataclass(frozen=True, repr=False)
class Ratio(Restriction):
    """After `shock`, the response of `numerator` over that of `denominator` lies between limits.

    With variables in logs this is an elasticity, as in Kilian and Murphy (2012).

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        numerator: The variable whose response is divided.
        denominator: The variable whose response divides it.
        lower: The least ratio, if any.
        upper: The greatest ratio, if any.
        horizons: One horizon, several such as `range(6)`, or "long_run". Horizon 0 is impact.
        cumulative: Divide the responses summed up to each horizon, as for a fiscal multiplier.

    Raises:
        ArgumentError: Neither limit is given, or the two variables are the same.
        IdentificationError: `lower` is not below `upper`.

    Example:
        >>> elasticity = jsvar.Ratio("oil demand", "production", "price", lower=0, upper=0.0258)
    """

    shock: str
    numerator: str
    denominator: str
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    horizons: Horizons = 0
    cumulative: bool = False

    def __post_init__(self) -> None:
        one_name(self.shock, "shock")
        names([self.numerator, self.denominator], "numerator and denominator")
        _check_numbers(self.lower, self.upper)
        self._set(horizons=check_horizons(self.horizons, self.cumulative))

    def bind(self, context: Context) -> list[Condition]:
        conditions = []
        for horizons in impact_apart(self.horizons):
            top, bottom = (
                _responses(context, self.shock, [variable], horizons, self.cumulative)
                for variable in (self.numerator, self.denominator)
            )
            conditions += [
                Condition(_ratio_margins, (top, bottom, float(limit)), (sign,), (), top.needs)
                for sign, limit in sides(self.lower, self.upper)
            ]
        return conditions


@dataclass(frozen=True, repr=False)
class VarianceShare(Restriction):
    """The share of `shock` in the forecast-error variance of `variables` lies between limits.

    Shares run from 0 to 1, and horizon 0 is the one-step error, as in `SVAR.fevd`.

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        variables: One of the VAR's variables, or a list of them.
        lower: The least share, if any.
        upper: The greatest share, if any.
        horizons: One horizon, or several such as `range(6)`.

    Raises:
        ArgumentError: Neither limit is given, one is outside 0 to 1, or the horizon is "long_run".
        IdentificationError: `lower` is not below `upper`.

    Example:
        >>> dominant = jsvar.VarianceShare("technology", "productivity", lower=0.5, horizons=40)
    """

    shock: str
    variables: str | Sequence[str]
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    horizons: Horizons = 0

    def __post_init__(self) -> None:
        _check_numbers(self.lower, self.upper)
        self._set(
            shock=one_name(self.shock, "shock"),
            variables=names(self.variables, "variables"),
            horizons=check_horizons(self.horizons),
        )
        if self.horizons == LONG_RUN:
            raise ArgumentError("A variance share has no 'long_run'. Give a distant horizon.")
        if not all(0 <= limit <= 1 for _, limit in sides(self.lower, self.upper)):
            raise ArgumentError(f"Shares run from 0 to 1, not in percent: {self}.")
        if self.lower == 1 or self.upper == 0:
            raise ArgumentError(f"{self} leaves no room. Widen it, or use Zero or MaxShare.")

    def bind(self, context: Context) -> list[Condition]:
        pick = _responses(context, self.shock, self.variables, self.horizons, False)
        needs = pick.needs | Needs(all_shocks=True)
        return [
            Condition(_share_margins, (pick, float(limit)), (sign,), (), needs)
            for sign, limit in sides(self.lower, self.upper)
        ]


def _number_or_pair(limit: Limit | None) -> Limit | None:
    if not isinstance(limit, tuple | list):
        return limit
    if len(limit) != 2:
        raise ArgumentError(f"A limit is a number or a pair (shock, variable); got {limit!r}.")
    return (one_name(limit[0], "A limit's shock"), one_name(limit[1], "A limit's variable"))


def _check_numbers(lower: object, upper: object) -> None:
    if isinstance(lower, tuple) or isinstance(upper, tuple):
        raise ArgumentError(f"lower and upper must be numbers; got {lower!r} and {upper!r}.")
    check_limits(lower, upper)


def _responses(
    context: Context, shock: str, variables: Sequence[str], horizons: Horizons, cumulative: bool
) -> Condition:
    """The chosen responses, as a function of a draw."""
    quantity, pick = response_selector(context, variables, horizons, cumulative)
    return linear_condition(quantity, context.shock(shock), pick)


def _gap(
    parameters: tuple[Condition, Condition | None, float], draw: Draw, sign: int, absolute: bool
) -> Array:
    own, other, offset = parameters
    size = jnp.abs if absolute else jnp.asarray
    return sign * (size(own(draw)) - (offset if other is None else size(other(draw))))


def _ratio_margins(parameters: tuple[Condition, Condition, float], draw: Draw, sign: int) -> Array:
    top, bottom, limit = parameters
    # Multiplied through by the squared denominator: the same sign, and no pole to climb over.
    return sign * (top(draw) - limit * bottom(draw)) * bottom(draw)


def _share_margins(parameters: tuple[Condition, float], draw: Draw, sign: int) -> Array:
    pick, limit = parameters
    shares = Draw(variance_shares(draw.responses))
    return sign * (pick(shares) - limit)
