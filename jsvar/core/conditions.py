"""What every restriction becomes: pure functions of one draw."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar.core.draw import Draw, Needs
from jsvar.core.fields import static, traced

Kind = Literal["margin", "zero", "log_weight"]
Quantity = Literal["responses", "long_run", "equations", "shocks", "instruments"]


class Pin(NamedTuple):
    """A condition on one shock's values alone, whose chance does not depend on the parameters."""

    shock: int
    row: int
    sign: int
    extreme: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Condition:
    """A pure, differentiable function of one draw: `function(parameters, draw, *options)`.

    It yields margins (met when positive), zeros, or log weights (summed). `parameters` are traced,
    so new values do not recompile; `function` must be defined at module level for the same reason.
    """

    function: Callable[..., Array] = static()
    parameters: Any = traced()
    options: tuple = static()
    shocks: tuple[int, ...] = static()
    """The named shocks whose sign can change the result."""
    needs: Needs = static()
    kind: Kind = static(default="margin")
    linear: Quantity | None = static(default=None)
    """Set when the result is `parameters` contracted with this field's column for one shock."""
    narrative: bool = static(default=False)
    """Whether the data's having met it is conditioned on, which brings an importance weight."""
    pin: Pin | None = static(default=None)
    default_sign: bool = static(default=False)
    """A convention for the shock's sign, dropped if another condition `gives_sign`."""
    excludes_mirror: bool = static(default=False)
    """For a margin that is not linear: whether it must fail once the shock's sign is flipped."""
    aims: tuple[int, ...] = static(default=())
    """For a log weight that is a prior over rotations, the shocks whose columns it concentrates."""
    hint: str = static(default="")
    """For a log weight, a sentence on why it might collapse, ending in a space."""

    def __call__(self, draw: Draw) -> Float[Array, " m"]:
        return jnp.ravel(self.function(self.parameters, draw, *self.options))

    @property
    def gives_sign(self) -> bool:
        """Whether it has a view on which way round its `shocks` are."""
        if self.kind == "margin":
            return not self.default_sign and (self.linear is not None or self.excludes_mirror)
        return self.kind == "log_weight"

    def rows(self, base: Draw) -> Float[Array, "m n"]:
        """For a linear condition, the matrix F such that its value is `F q`.

        q is the shock's column of the rotation applied to `base`, a draw with all n shocks.
        """
        assert self.linear is not None
        return _contract_columns(self.parameters, base, self.linear, self.needs.rows)


def _contract_columns(
    weights: Array, draw: Draw, quantity: Quantity, rows: tuple[int, ...]
) -> Array:
    field = draw.shocks_at(rows) if quantity == "shocks" else getattr(draw, quantity)
    if quantity == "responses":
        field = field[: weights.shape[1]]
    return weights.reshape(len(weights), -1) @ field.reshape(-1, field.shape[-1])


def _contract(
    weights: Array, draw: Draw, quantity: Quantity, rows: tuple[int, ...], shock: int
) -> Array:
    column = draw.map_columns(lambda field: field[..., shock : shock + 1])
    return _contract_columns(weights, column, quantity, rows)


def needs_of(quantity: Quantity, weights: np.ndarray, rows: tuple[int, ...] = ()) -> Needs:
    return Needs(
        horizon=weights.shape[1] - 1 if quantity == "responses" else 0,
        long_run=quantity == "long_run",
        equations=quantity == "equations",
        rows=rows,
        all_shocks=quantity == "instruments",
        instruments=quantity == "instruments",
    )


def linear_condition(
    quantity: Quantity,
    shock: int,
    weights: np.ndarray,
    kind: Kind = "margin",
    rows: tuple[int, ...] = (),
) -> Condition:
    """One value for each of `weights`, contracted with the shock's column of `quantity`."""
    needs = needs_of(quantity, weights, rows)
    return Condition(_contract, weights, (quantity, rows, shock), (shock,), needs, kind, quantity)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PointRule:
    """An impact matrix for each reduced form: `function(parameters, coefs, covariance, *options)`.

    The result is n by n, with the named shocks first.
    """

    function: Callable[..., Array] = static()
    parameters: Any = traced()
    options: tuple = static()
    needs: Needs = static()
    """Which lags of `coefs` are read."""

    def __call__(
        self, coefs: Float[Array, "lags n n"], covariance: Float[Array, "n n"]
    ) -> Float[Array, "n n"]:
        return self.function(self.parameters, coefs, covariance, *self.options)
