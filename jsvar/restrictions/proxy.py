"""Identification by external instruments."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import finite_number, names, one_name, position, quoted, whole_number
from jsvar.data.frames import numeric_frame
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.reduced_form.model import ReducedForm
from jsvar.restrictions.arguments import check_sign, direction
from jsvar.restrictions.base import Condition, Context, OnOneShock, Restriction, linear_condition
from jsvar.restrictions.draw import Draw, Needs
from jsvar.restrictions.instruments import Instruments


@dataclass(frozen=True, repr=False, eq=False)
class Proxy(Restriction):
    """`instruments` are correlated with `shocks`, and with no other shock.

    In `sample` this is the model of Arias, Rubio-Ramírez and Waggoner (2021). With several shocks
    the instruments identify only the space they span, so add restrictions that tell them apart.
    A shock that no other restriction gives a sign is positively correlated with its instrument.

    Args:
        shocks: One name, or several in the order of their instruments.
        instruments: A Series or DataFrame, matched to the data by date. NaN is missing.
        reliability: In `sample`, the least share of the instruments' variance that the shocks
            must explain, in every direction.
        lags: In `sample`, how many of their own lags the instruments' equations hold, beside the
            VAR's regressors.
    """

    shocks: str | Sequence[str]
    instruments: Any
    _: KW_ONLY
    reliability: float = 0.0
    lags: int = 0

    def __post_init__(self) -> None:
        self._set(
            shocks=names(self.shocks, "shocks"),
            reliability=finite_number(self.reliability, "reliability"),
            lags=whole_number(self.lags, "lags"),
        )
        if not 0 <= self.reliability < 1:
            raise ArgumentError(
                f"reliability is a share, from 0 to below 1; got {self.reliability}."
            )
        count = numeric_frame(self.instruments, "instruments", "instrument").shape[1]
        if count < len(self.shocks):
            raise IdentificationError(
                f"Fewer instruments than shocks: {count} for {quoted(self.shocks)}. Each shock "
                "needs one. Add instruments, or identify the other shocks by signs."
            )

    def _shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.shocks)

    def _instruments(self, var: ReducedForm) -> tuple[Instruments, int]:
        return Instruments.of(var, self.instruments, self.lags), len(self.shocks)

    def _bind(self, context: Context) -> list[Condition]:
        own, unit = [context.shock(name) for name in self.shocks], np.eye(len(self.shocks))
        conditions = [
            linear_condition("instruments", shock, unit, "zero")
            for shock in range(context.n)
            if shock not in own
        ]
        conditions += [
            replace(linear_condition("instruments", shock, unit[[place]]), default_sign=True)
            for place, shock in enumerate(own)
        ]
        if self.reliability:
            needs = Needs(instruments=True, all_shocks=True)
            conditions.append(Condition(_reliability_margins, self.reliability, (), (), needs))
        return conditions


@dataclass(frozen=True, repr=False)
class ProxyCorrelation(OnOneShock):
    """The correlation of `instrument` with `shock` is positive ("+"), negative ("-") or zero ("0").

    With `exceeds`, it is also further in that direction, by at least `by`, than the instrument's
    correlation with that other shock (Piffer and Podstawski 2018). Without, `by` is a floor on its
    size. Correlations are those of the part of the instrument that the lags do not predict.

    >>> ProxyCorrelation("news", "patents", "+", exceeds="surprise", by=0.1)
    ProxyCorrelation('news', 'patents', '+', exceeds='surprise', by=0.1)
    """

    shock: str
    instrument: str
    sign: str
    _: KW_ONLY
    exceeds: str | None = None
    by: float = 0.0

    def __post_init__(self) -> None:
        names([self.shock] if self.exceeds is None else [self.shock, self.exceeds], "The shocks")
        one_name(self.instrument, "instrument")
        check_sign(self.sign, ("+", "-", "0"))
        if not 0 <= finite_number(self.by, "by") < 2:
            raise ArgumentError(
                f"by is a gap between correlations, from 0 to below 2; got {self.by}."
            )
        if self.sign == "0" and (self.exceeds or self.by):
            raise ArgumentError("A zero correlation takes neither `exceeds` nor `by`.")

    def _bind(self, context: Context) -> list[Condition]:
        if not context.instruments:
            raise IdentificationError(
                f"{self} needs a Proxy among the restrictions, with as many instruments as shocks."
            )
        unit = np.eye(len(context.instruments))
        pick = (
            direction(self.sign)
            * unit[[position(self.instrument, context.instruments, "instrument")]]
        )
        kind: Any = "zero" if self.sign == "0" else "margin"
        own = linear_condition("instruments", context.shock(self.shock), pick, kind)
        if self.exceeds is None and not self.by:
            return [own]
        rivals = [self.exceeds] if self.exceeds else []
        others = [linear_condition("instruments", context.shock(name), pick) for name in rivals]
        shocks = tuple(part.shocks[0] for part in [own, *others])
        return [own, Condition(_lead, (own, others, float(self.by)), (), shocks, own.needs)]


def _lead(parameters: tuple[Condition, list[Condition], float], draw: Draw) -> Array:
    own, others, by = parameters
    return own(draw) - sum(other(draw) for other in others) - by


def _reliability_margins(floor: Array, draw: Draw) -> Array:
    """Leading minors of `explained - floor * total`: all positive if each eigenvalue clears it."""
    explained, total = draw.instrument_covariances()
    spread = jnp.sqrt(jnp.diag(total))
    rest, pivots = (explained - floor * total) / jnp.outer(spread, spread), []
    for _ in range(len(total)):
        pivots.append(rest[0, 0])
        rest = rest[1:, 1:] - jnp.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
    return jnp.cumprod(jnp.stack(pivots))
