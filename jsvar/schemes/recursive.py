"""Identification by an ordering of the variables."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jsvar._checks import names, quoted
from jsvar._numerics.linalg import cholesky
from jsvar.core.conditions import PointRule
from jsvar.core.draw import Draw, Needs
from jsvar.errors import ArgumentError
from jsvar.restrictions.base import Context, Restriction


@dataclass(frozen=True, repr=False)
class Ordering(Restriction):
    """A scheme that orders the variables, and names a shock after each."""

    order: Sequence[str] | None = None
    _is_scheme = True

    def __post_init__(self) -> None:
        if self.order is not None:
            self._set(order=names(self.order, "order"))

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.order or variables)

    def _positions(self, context: Context) -> np.ndarray:
        order = self.shock_names(context.var.variables)
        positions = np.array([context.variable(name) for name in order])
        if missing := [name for name in context.var.variables if name not in order]:
            raise ArgumentError(f"order must list every variable, but lacks {quoted(missing)}.")
        return positions


@dataclass(frozen=True, repr=False)
class Recursive(Ordering):
    """Cholesky identification: on impact, a shock moves no variable ordered before its own.

    `order` lists every variable, and defaults to the order of the columns. Shocks take the
    variables' names, and each raises its own variable.

    Args:
        order: Every variable, from the one that only its own shock moves on impact.

    Example:
        >>> Recursive(["prices", "output", "rate"])
        Recursive(order=['prices', 'output', 'rate'])
    """

    def bind(self, context: Context) -> list[PointRule]:
        return [PointRule(_recursive_impact, self._positions(context), (), Needs())]


def ordered_cholesky(covariance: Array, order: Array) -> Array:
    """The root that is lower triangular once its rows are put in `order`."""
    return cholesky(covariance[order][:, order])[jnp.argsort(order)]


def _recursive_impact(order: Array, draw: Draw) -> Array:
    return ordered_cholesky(draw.covariance, order)
