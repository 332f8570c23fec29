"""Restrictions on a policy rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jsvar._checks import names, one_name
from jsvar.core.conditions import Condition, linear_condition
from jsvar.errors import ArgumentError
from jsvar.restrictions.arguments import check_sign, direction
from jsvar.restrictions.base import Context, Restriction


@dataclass(frozen=True, repr=False)
class Reaction(Restriction):
    """How `policy` reacts within the period to `variables`: "+", "-" or "0".

    The shock's equation, solved for the policy variable, is

        policy_t = sum_v psi_v v_t + lags + sigma e_t

    and `sign` is that of each psi_v. It also sets sigma > 0: a positive shock raises `policy`,
    other things equal (Arias, Caldara and Rubio-Ramírez 2019). `SVAR.reaction` gives the psi.

    Args:
        shock: The name of the policy shock, whose equation is the rule.
        policy: The variable that the rule sets.
        variables: One or several variables that it may react to.
        sign: "+", "-", or "0" for no reaction within the period.

    Raises:
        ArgumentError: A name or the sign is malformed, or `policy` is among `variables`.

    Example:
        >>> jsvar.Reaction("monetary", "rate", ["output", "prices"], "+")
        Reaction('monetary', 'rate', ['output', 'prices'], '+')
    """

    shock: str
    policy: str
    variables: str | Sequence[str]
    sign: str

    def __post_init__(self) -> None:
        check_sign(self.sign, ("+", "-", "0"))
        self._set(
            shock=one_name(self.shock, "shock"),
            policy=one_name(self.policy, "policy"),
            variables=names(self.variables, "variables"),
        )
        if self.policy in self.variables:
            raise ArgumentError(
                f"The equation is solved for {self.policy!r}, so leave it out of variables."
            )

    def bind(self, context: Context) -> list[Condition]:
        shock, unit = context.shock(self.shock), np.eye(context.n)
        # In a'y = lags + e, psi_v = -a_v / a_policy.
        others = -direction(self.sign) * unit[[context.variable(v) for v in self.variables]]
        return [
            linear_condition("equations", shock, unit[[context.variable(self.policy)]]),
            linear_condition("equations", shock, others, "zero" if self.sign == "0" else "margin"),
        ]
