"""A user's own restriction."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, jaxpr_as_fun
from jaxtyping import Array, Float

from jsvar import _limits
from jsvar._checks import names, position
from jsvar._numerics.arrays import PyTree
from jsvar.core.conditions import Condition
from jsvar.core.draw import Draw, Needs
from jsvar.errors import ArgumentError, JsvarError
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.indexing import checked_subscripts, require_indices_in_range


class NamedDraw:
    """One structural draw, as the function in a `Custom` restriction receives it."""

    def __init__(self, draw: Draw, variables: Sequence[str], shocks: Sequence[str], horizon: int):
        self._draw, self._variables, self._shocks, self._horizon = draw, variables, shocks, horizon

    def irf(self, shock: str, variable: str) -> Float[Array, " steps"]:
        """One response, at horizons 0 to the restriction's `horizon`.

        Args:
            shock: One of the named shocks.
            variable: The variable that responds.

        Returns:
            (horizon + 1,), for a shock of one standard deviation.

        Example:
            >>> def rate_peaks_on_impact(draw):
            ...     rate = draw.irf("monetary", "rate")
            ...     return rate[0] - rate[1:]
            >>> restriction = jsvar.Custom("monetary", rate_peaks_on_impact, horizon=12)
        """
        row = position(variable, self._variables, "variable")
        return self.responses[:, row, position(shock, self._shocks, "shock")]

    @property
    def responses(self) -> Float[Array, "steps n n"]:
        """(horizon, response, shock). Named shocks come first, in the order first named."""
        return self._draw.responses[: self._horizon + 1]

    @property
    def impact(self) -> Float[Array, "n n"]:
        return self._draw.impact

    @property
    def coefs(self) -> Float[Array, "lags n n"]:
        return self._draw.coefs

    @property
    def covariance(self) -> Float[Array, "n n"]:
        return self.impact @ self.impact.T


@dataclass(frozen=True, repr=False)
class Custom(Restriction):
    """Any condition on a draw, written as a JAX function.

    `function(draw)` returns margins, which must all be positive. `draw.irf(shock, variable)` is a
    response up to `horizon`; `draw.responses`, `draw.impact`, `draw.coefs` and `draw.covariance`
    are plain arrays. True and False also work, but give optimisers no slope to follow.

    Args:
        shocks: The shock, or the shocks, that `function` may name.
        function: From one draw to a margin, or an array of them. JAX must be able to trace it.
        horizon: The last horizon of the responses that it reads.

    Example:
        >>> def peaks_in_first_year(draw):
        ...     rate = draw.irf("monetary", "rate")
        ...     return rate[:12].max() - rate[12:].max()
        >>> Custom("monetary", peaks_in_first_year, horizon=36)
        Custom('monetary', peaks_in_first_year, horizon=36)
    """

    shocks: str | Sequence[str]
    function: Callable[[NamedDraw], PyTree]
    _: KW_ONLY
    horizon: int = 0

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise ArgumentError(f"function must be a function of a draw; got {self.function!r}.")
        self._set(
            shocks=names(self.shocks, "shocks"),
            horizon=_limits.size(self.horizon, "horizon", _limits.RESTRICTED_HORIZON),
        )

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.shocks)

    def bind(self, context: Context) -> list[Condition]:
        needs = Needs(horizon=self.horizon, coefs=True, all_shocks=True)
        n, labels = context.n, (context.var.variables, context.shocks, self.horizon)

        def margins(draw: Draw) -> Array:
            value = self.function(NamedDraw(draw, *labels))
            parts = [jnp.ravel(jnp.asarray(part)) for part in jax.tree.leaves(value)]
            return jnp.concatenate([p - 0.5 if p.dtype == bool else 1.0 * p for p in parts])

        blank = jax.eval_shape(
            lambda: Draw(
                jnp.zeros((self.horizon + 1, n, n)), coefs=jnp.zeros((context.var.lags, n, n))
            )
        )
        # Traced afresh at each use: the function may read a global that has since changed.
        requirement = f"{self} cannot be traced. Its function must return numbers"
        program = trace_user_function(margins, blank, self.horizon, requirement)
        if program.out_avals[0].size == 0:
            raise ArgumentError(f"{self} returns no margin. Does it read beyond its horizon?")
        every_shock = tuple(range(len(context.shocks)))
        text = f"{program.jaxpr}{_inner_constants(program.jaxpr)}"
        options = (_Program(text, program.jaxpr), self.horizon)
        return [Condition(_evaluate, list(program.consts), options, every_shock, needs)]


def trace_user_function(
    function: Callable[[Draw], Array], example: Draw, horizon: int, requirement: str
) -> ClosedJaxpr:
    """Trace a user's function of a draw, and turn whatever is wrong with it into a refusal."""
    remedy = (
        f"If it reads a response beyond its horizon, raise horizon={horizon} to the last one read."
    )
    try:
        with checked_subscripts(remedy):
            program = jax.make_jaxpr(function)(example)
    except JsvarError:
        raise
    except Exception as error:
        first_line = str(error).partition("\n")[0]
        raise ArgumentError(
            f"{requirement}, computed with jax.numpy and with no `if` on the draw's values. It "
            f"raised {type(error).__name__}: {first_line}"
        ) from error
    require_indices_in_range(program, remedy)
    return program


@dataclass(frozen=True)
class _Program:
    """A traced function that is known by its text, so that an equal one does not recompile."""

    text: str
    jaxpr: Jaxpr = field(compare=False, repr=False)


def _inner_constants(program: Jaxpr | ClosedJaxpr) -> list[str]:
    """Digests of the arrays held by nested jitted functions, which their text leaves out."""
    nested = [
        part
        for step in program.eqns
        for part in jax.tree.leaves(step.params)
        if hasattr(part, "eqns")
    ]
    own = [
        hashlib.sha256(np.asarray(c).tobytes()).hexdigest()
        for part in nested
        for c in getattr(part, "consts", ())
    ]
    return own + [digest for part in nested for digest in _inner_constants(part)]


def _evaluate(constants: list[Array], draw: Draw, program: _Program, horizon: int) -> Array:
    function = jaxpr_as_fun(ClosedJaxpr(program.jaxpr, constants))
    return function(draw.responses[: horizon + 1], draw.coefs)[0]
