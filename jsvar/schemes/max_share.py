"""Identification by the largest share of a variable's forecast-error variance."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._checks import flag, one_name
from jsvar._numerics.linalg import cholesky, small_matmul
from jsvar._runtime import require_memory
from jsvar.core.conditions import PointRule
from jsvar.core.draw import Draw, Needs
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.kernels import impulse_responses
from jsvar.kernels.rotations import reflect
from jsvar.restrictions.arguments import LONG_RUN, Horizons, check_horizons
from jsvar.restrictions.base import Context, Restriction

_SQUARINGS = 32  # parts two eigenvalues that differ in the eighth digit
_NOTHING_LEFT = 1e-14  # a share this small is rounding error


@dataclass(frozen=True, repr=False)
class MaxShare(Restriction):
    """The shock that explains most of a variable's forecast-error variance.

    It maximises the variance share, averaged over `horizons`: one horizon as in Francis, Owyang,
    Roush and DiCecio (2014), or a range as in Barsky and Sims (2011). Its sign makes the variable's
    responses, summed to the last horizon, positive. At horizon 0 the shock is the variable's own
    innovation, so the example is Barsky and Sims's scheme.

    Args:
        shock: The shock's name.
        variable: The variable to explain.
        horizons: As in `SVAR.fevd`, where 0 is the one-step error.
        after: Another `MaxShare`, whose shocks are found first. This one is orthogonal to them.
        cumulative: Explain the level of a variable that enters in differences.

    Raises:
        ArgumentError: A horizon is not finite, or two shocks have one name.
        IdentificationError: An earlier shock leaves this one nothing to explain.

    Example:
        >>> MaxShare("news", "tfp", range(41), after=MaxShare("surprise", "tfp", 0))
        MaxShare('news', 'tfp', range(0, 41), after=MaxShare('surprise', 'tfp', 0))
    """

    shock: str
    variable: str
    horizons: Horizons
    _: KW_ONLY
    after: "MaxShare | None" = None
    cumulative: bool = False
    _is_scheme = True

    def __post_init__(self) -> None:
        self._set(
            shock=one_name(self.shock, "shock"),
            variable=one_name(self.variable, "variable"),
            horizons=check_horizons(self.horizons),
            cumulative=flag(self.cumulative, "cumulative"),
        )
        if self.horizons == LONG_RUN:
            raise ArgumentError("MaxShare needs finite horizons. Use a distant one, or LongRun.")
        if not isinstance(self.after, MaxShare | None):
            raise ArgumentError(f"after must be another MaxShare; got {self.after!r}.")
        for earlier in self._steps()[:-1]:
            if earlier.shock == self.shock:
                raise ArgumentError(f"Two shocks are named {self.shock!r}. Rename one.")
            if earlier.variable == self.variable and earlier.horizons == self.horizons == (0,):
                raise IdentificationError(
                    f"{earlier} already explains all of {self.variable!r} on impact, which leaves "
                    f"nothing for {self.shock!r}. Give it later horizons or another variable."
                )

    def _steps(self) -> list["MaxShare"]:
        return [*(self.after._steps() if self.after else []), self]

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(step.shock for step in self._steps())

    def bind(self, context: Context) -> list[PointRule]:
        targets = [step._target(context) for step in self._steps()]
        options = (tuple(step.cumulative for step in self._steps()),)
        return [PointRule(_max_share_impact, targets, options, Needs(coefs=True))]

    def _target(self, context: Context) -> tuple[np.ndarray, np.ndarray]:
        """A column that picks the variable, and each horizon's weight in the average."""
        counts = np.asarray(self.horizons)
        require_memory(64 * context.n * int(counts.max()), str(self), "Use nearer horizons.")
        pick = np.eye(context.n)[:, [context.variable(self.variable)]]
        return pick, np.bincount(counts) / len(counts)


def _max_share_impact(targets: list, draw: Draw, cumulative: tuple[bool, ...]) -> Array:
    coefs, whole = draw.coefs, cholesky(draw.covariance)
    for found, ((pick, weights), summed) in enumerate(zip(targets, cumulative, strict=True)):
        # The transposed VAR gives one row of the responses for the price of one column.
        paths = impulse_responses(coefs.mT, pick, len(weights) - 1)[:, :, 0] @ whole
        paths = jnp.cumsum(paths, axis=0) if summed else paths
        # A response counts towards the share at its own horizon and at every later one.
        counted = lax.cumsum(weights / jnp.cumsum((paths**2).sum(axis=1)), reverse=True)
        free = paths[:, found:]
        best = _leading_projector(free.T @ (counted[:, None] * free)) @ free.sum(axis=0)
        whole = whole.at[:, found:].set(reflect(whole[:, found:], best))
    return whole


def _leading_projector(shares: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """`q q'` for the leading eigenvector q, by repeated squaring; NaN if q is not unique."""

    def square(power: Array, _: None) -> tuple[Array, None]:
        unit = power / jnp.trace(power)
        return small_matmul(unit, unit), None

    projector = lax.scan(square, shares, length=_SQUARINGS)[0]
    unique = (jnp.trace(projector) > 1 - 1e-9) & (jnp.trace(shares) > _NOTHING_LEFT)
    return jnp.where(unique, projector, jnp.nan)
