"""Identification by an ordering of long-run effects."""

from dataclasses import dataclass

from jaxtyping import Array

from jsvar.core.conditions import PointRule
from jsvar.core.draw import Draw, Needs
from jsvar.kernels.rotations import orthonormalize
from jsvar.restrictions.base import Context
from jsvar.schemes.recursive import Ordering


@dataclass(frozen=True, repr=False)
class LongRun(Ordering):
    """Blanchard and Quah (1989): a shock leaves no lasting mark on variables before its own.

    The responses summed over all horizons, `inv(I - sum_l A_l) P`, are lower triangular in `order`,
    which defaults to the order of the columns. For a variable in differences that sum is the
    effect on its level. Shocks take the variables' names, and each raises its own in the long run.

    Args:
        order: Every variable, from the one that only its own shock moves for good.

    Example:
        >>> LongRun(["output_growth", "unemployment"])
        LongRun(order=['output_growth', 'unemployment'])
    """

    def bind(self, context: Context) -> list[PointRule]:
        needs = Needs(coefs=True, long_run=True)
        return [PointRule(_long_run_impact, self._positions(context), (), needs)]


def _long_run_impact(order: Array, draw: Draw) -> Array:
    # Factoring the long-run covariance would square a condition number that is often large.
    return draw.impact @ orthonormalize(draw.long_run[order]).T
