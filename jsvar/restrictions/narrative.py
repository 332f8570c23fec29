"""What is known about the shocks at particular dates (Antolín-Díaz and Rubio-Ramírez 2018)."""

from dataclasses import dataclass, replace
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import choice, one_name
from jsvar._runtime import require_memory
from jsvar.core.conditions import Condition, DatedShock, RowNumbers, linear_condition
from jsvar.core.draw import Draw, Needs
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError
from jsvar.restrictions.arguments import check_sign, direction
from jsvar.restrictions.base import Context, Restriction

_KINDS = ("overwhelming", "largest", "smallest", "negligible")


@dataclass(frozen=True, repr=False)
class _AtDate(Restriction):
    shock: str
    date: DateLike
    sign: str
    _extreme: ClassVar[bool]

    def __post_init__(self) -> None:
        one_name(self.shock, "shock")
        check_sign(self.sign)

    def bind(self, context: Context) -> list[Condition]:
        shock, row, sign = context.shock(self.shock), context.row(self.date), direction(self.sign)
        conditions = [linear_condition("shocks", shock, np.full((1, 1), float(sign)), rows=(row,))]
        if self._extreme:
            rows = tuple(range(context.var.nobs))
            require_memory(3 * len(rows) ** 2, str(self), "Use a ShockSign, or a shorter sample.")
            gaps = np.delete(-np.eye(len(rows)), row, axis=0)
            gaps[:, row] = 1
            conditions.append(linear_condition("shocks", shock, sign * gaps, rows=rows))
        dated = DatedShock(shock, row, sign, self._extreme)
        return [replace(condition, narrative=True, _dated=dated) for condition in conditions]


class ShockSign(_AtDate):
    """`shock` was positive ("+") or negative ("-") at `date`.

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        date: A date of the sample, such as "1979-10" or "1979Q4". The first `lags` rows have no
            shocks.
        sign: "+" or "-".

    Raises:
        ArgumentError: The name or the sign is malformed. A date outside the sample is refused when
            the restriction meets a VAR.

    Example:
        >>> jsvar.ShockSign("monetary", "1979-10", "+")
        ShockSign('monetary', '1979-10', '+')
    """

    _extreme = False


class ShockRank(_AtDate):
    """At `date`, `shock` took its largest positive ("+") or negative ("-") value in the sample.

    Shocks of the other sign may be larger in size (Giacomini, Kitagawa and Read).

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        date: A date of the sample, such as "1979-10" or "1979Q4". The first `lags` rows have no
            shocks.
        sign: "+" for the highest value, or "-" for the lowest.

    Raises:
        ArgumentError: The name or the sign is malformed. A date outside the sample is refused when
            the restriction meets a VAR.

    Example:
        >>> jsvar.ShockRank("monetary", "1979-10", "+")
        ShockRank('monetary', '1979-10', '+')
    """

    _extreme = True


@dataclass(frozen=True, repr=False)
class Contribution(Restriction):
    """How much `shock` added to the surprise in `variable` at `date`, or from `date` to `end`.

    The surprise is the error at `end` of a forecast made just before `date`. In absolute value,
    the shock's part of it is, by `kind`:

    - "overwhelming": more than all the other shocks' parts together;
    - "largest": more than any other's;
    - "smallest": less than any other's;
    - "negligible": less than all the others' together.

    The other shocks include the unnamed ones.

    Args:
        shock: A name of your choosing. Restrictions that use the same name bear on the same shock.
        variable: The variable whose surprise is divided among the shocks.
        date: The date, or the first of a window, such as "1979-10".
        kind: One of the four above.
        end: The last date of the window. By default, `date` itself.

    Raises:
        ArgumentError: The kind is unknown. A window that is reversed or outside the sample is
            refused when the restriction meets a VAR.

    Example:
        >>> jsvar.Contribution("monetary", "rate", "1979-10", "overwhelming")
        Contribution('monetary', 'rate', '1979-10', 'overwhelming')
    """

    shock: str
    variable: str
    date: DateLike
    kind: str
    end: DateLike | None = None

    def __post_init__(self) -> None:
        one_name(self.shock, "shock")
        one_name(self.variable, "variable")
        choice(self.kind, _KINDS, "kind")

    def bind(self, context: Context) -> list[Condition]:
        first = context.row(self.date)
        last = first if self.end is None else context.row(self.end)
        if last < first:
            raise ArgumentError(f"The window ends ({self.end}) before it starts ({self.date}).")
        if context.n == 1:
            raise ArgumentError(
                "A Contribution compares shocks, so it needs two variables or more."
            )
        rows = tuple(range(first, last + 1))
        shock, variable = context.shock(self.shock), context.variable(self.variable)
        options = (shock, variable, RowNumbers(rows), self.kind)
        needs = Needs(horizon=last - first, rows=rows, all_shocks=True)
        return [Condition(_contribution_margins, None, options, (), needs, narrative=True)]


def _contribution_margins(
    _: None, draw: Draw, shock: int, variable: int, rows: tuple[int, ...], kind: str
) -> Array:
    parts = draw.contributions(rows)[variable]
    own, others = jnp.abs(parts[shock]), jnp.concatenate([parts[:shock], parts[shock + 1 :]])
    others = jnp.abs(others)
    excess = own - (others.sum() if kind in ("overwhelming", "negligible") else others)
    return excess if kind in ("overwhelming", "largest") else -excess
