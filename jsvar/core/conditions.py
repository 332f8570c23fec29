"""What every restriction becomes: pure functions of one draw.

Methods know nothing of signs, narratives or policy rules. They see conditions, each a function with
a few declarations: what it reads, which shocks it is about, and whether it is linear in one shock's
column of the rotation. Linear conditions are the useful special case. A flip of the shock can meet
one, zeros can be solved for, and bounds over them are exact.
"""

from collections.abc import Callable, Hashable
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple, get_args

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.arrays import PyTree
from jsvar.core.draw import Draw, Needs
from jsvar.core.fields import static, traced
from jsvar.core.model import Model
from jsvar.core.state import State

Kind = Literal["margin", "zero", "log_weight"]
Field = Literal["responses", "long_run", "equations", "shocks"]
Quantity = Field | Callable[[Draw], Array]
"""A field of a `Draw`, or a function of its impact that is linear in each column."""
KINDS: tuple[Kind, ...] = get_args(Kind)
QUANTITIES: tuple[Field, ...] = get_args(Field)


class DatedShock(NamedTuple):
    """One shock's sign or rank at one date, whose chance does not depend on the parameters."""

    shock: int
    row: int
    sign: int
    extreme: bool


class RowNumbers(tuple[int, ...]):
    """A condition's `Needs.rows` among its options, marked so that a sampler can renumber them."""


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Condition:
    """A pure function of one draw, `function(parameters, draw, *options)`, and what it declares.

    The declarations of a user's condition are tried on random draws, and a false one is refused.

    Args:
        function: Takes a `Draw` and returns one number or an array, computed with `jax.numpy`.
            Define it at module level, or every use compiles it again.
        parameters: Numbers, in any pytree. They are traced, so new values do not recompile.
        options: Hashable values that fix shapes or indices, such as a variable's position.
        shocks: The positions of the named shocks whose sign can change the result.
        needs: What it reads from the draw.
        kind: "margin" for values that must all be positive, "zero" for values that must vanish,
            or "log_weight" for terms to add to the log density. Zeros must be linear.
        linear: The field of the draw ("responses", "long_run", "equations" or "shocks"), if the
            result is a fixed combination of one shock's column of it.
        narrative: Whether it is a fact about the shocks in the sample. Conditioning on it divides
            the posterior by its chance, which samplers simulate.

    Example:
        >>> def rises(_, draw, shock, variable):
        ...     return draw.responses[1, variable, shock] - draw.responses[0, variable, shock]
        >>> needs = jsvar.core.Needs(horizon=1)
        >>> condition = jsvar.core.Condition(rises, options=(0, 0), shocks=(0,), needs=needs)
        >>> condition(jsvar.core.Draw(np.array([[[1.0]], [[3.0]]]))).tolist()
        [2.0]
    """

    function: Callable[..., Array] = static()
    parameters: PyTree = field(default=None)
    options: tuple[Hashable, ...] = static(default=())
    shocks: tuple[int, ...] = static(default=())
    needs: Needs = static(default=Needs())
    kind: Kind = static(default="margin")
    linear: Quantity | None = static(default=None)
    narrative: bool = static(default=False)
    _: KW_ONLY
    _dated: DatedShock | None = static(default=None)
    _default_sign: bool = static(default=False)
    """A convention for the shock's sign, which its restriction settles before any sampling."""
    _excludes_mirror: bool = static(default=False)
    """For a margin that is not linear: whether it must fail once the shock's sign is flipped."""
    _concentrates: tuple[int, ...] = static(default=())
    """For a log weight that is a prior over rotations, the shocks whose columns it concentrates."""
    _hint: str = static(default="")
    """For a log weight, a sentence on why it might collapse, ending in a space."""

    def __call__(self, draw: Draw) -> Float[Array, " m"]:
        return jnp.ravel(self.function(self.parameters, draw, *self.options))

    @property
    def _gives_sign(self) -> bool:
        """Whether it has a view on which way round its `shocks` are."""
        if self.kind == "margin":
            return not self._default_sign and (self.linear is not None or self._excludes_mirror)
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
    if callable(quantity):
        values = quantity(draw)
    elif quantity == "responses":
        values = draw.responses[: weights.shape[1]]
    else:
        values = draw.shocks_at(rows) if quantity == "shocks" else getattr(draw, quantity)
    return weights.reshape(len(weights), -1) @ values.reshape(-1, values.shape[-1])


def _contract(
    weights: Array, draw: Draw, quantity: Quantity, rows: tuple[int, ...], shock: int
) -> Array:
    column = draw.map_columns(lambda values: values[..., shock : shock + 1])
    return _contract_columns(weights, column, quantity, rows)


def needs_of(quantity: Quantity, weights: np.ndarray, rows: tuple[int, ...] = ()) -> Needs:
    return Needs(
        horizon=weights.shape[1] - 1 if quantity == "responses" else 0,
        long_run=quantity == "long_run",
        equations=quantity == "equations",
        rows=rows,
        all_shocks=callable(quantity),  # which may restrict the unnamed shocks too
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
    options = (quantity, RowNumbers(rows), shock)
    return Condition(_contract, weights, options, (shock,), needs, kind, quantity)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PointRule:
    """An impact matrix for each reduced form: `function(parameters, draw, *options)`.

    The draw has some root of the covariance as its impact. The result is n by n, with the named
    shocks first.
    """

    function: Callable[..., Array] = static()
    parameters: PyTree = traced()
    options: tuple[Hashable, ...] = static()
    needs: Needs = static()

    def __call__(self, model: Model, state: State) -> Float[Array, "n n"]:
        return self.function(self.parameters, Draw.of(self.needs, model, state), *self.options)
