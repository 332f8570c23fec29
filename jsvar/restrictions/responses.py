"""Signs and zeros on impulse responses."""

from collections.abc import Sequence
from dataclasses import dataclass

from jsvar._checks import names, one_name
from jsvar.core.conditions import Condition, linear_condition
from jsvar.restrictions.arguments import (
    Horizons,
    check_horizons,
    check_sign,
    direction,
    impact_apart,
    response_selector,
)
from jsvar.restrictions.base import Context, Restriction


@dataclass(frozen=True, repr=False)
class Sign(Restriction):
    """After `shock`, `variables` rise ("+") or fall ("-") at each of `horizons`.

    Horizon 0 is impact. With `cumulative`, the sign is that of the responses summed up to each
    horizon. "long_run" is that sum over all horizons, the lasting effect on the level of a
    variable that enters in differences.

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        variables: One of the VAR's variables, or a list of them.
        sign: "+" or "-", for all of them.
        horizons: One horizon, several such as `range(6)`, or "long_run". Horizon 0 is impact.
        cumulative: Restrict the responses summed up to each horizon.

    Raises:
        ArgumentError: A name, the sign or a horizon is malformed. Unknown variables are refused
            when the restriction meets a VAR.

    Example:
        >>> jsvar.Sign("monetary", "prices", "-", horizons=range(6))
        Sign('monetary', 'prices', '-', horizons=range(0, 6))
    """

    shock: str
    variables: str | Sequence[str]
    sign: str
    horizons: Horizons = 0
    cumulative: bool = False

    def __post_init__(self) -> None:
        check_sign(self.sign, remedy="Write one Sign for each direction, and a Zero for none.")
        self._set(
            shock=one_name(self.shock, "shock"),
            variables=names(self.variables, "variables"),
            horizons=check_horizons(self.horizons, self.cumulative),
        )

    def bind(self, context: Context) -> list[Condition]:
        selectors = [
            response_selector(context, self.variables, horizons, self.cumulative)
            for horizons in impact_apart(self.horizons)
        ]
        shock, sign = context.shock(self.shock), direction(self.sign)
        return [linear_condition(quantity, shock, sign * pick) for quantity, pick in selectors]


@dataclass(frozen=True, repr=False)
class Zero(Restriction):
    """`variables` do not respond to `shock` at `horizons`, which may be "long_run".

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        variables: One of the VAR's variables, or a list of them.
        horizons: One horizon, several such as `range(6)`, or "long_run". Horizon 0 is impact.

    Raises:
        ArgumentError: A name or a horizon is malformed.

    Example:
        >>> jsvar.Zero("optimism", "productivity")
        Zero('optimism', 'productivity')
    """

    shock: str
    variables: str | Sequence[str]
    horizons: Horizons = 0

    def __post_init__(self) -> None:
        self._set(
            shock=one_name(self.shock, "shock"),
            variables=names(self.variables, "variables"),
            horizons=check_horizons(self.horizons),
        )

    def bind(self, context: Context) -> list[Condition]:
        quantity, pick = response_selector(context, self.variables, self.horizons)
        return [linear_condition(quantity, context.shock(self.shock), pick, "zero")]
