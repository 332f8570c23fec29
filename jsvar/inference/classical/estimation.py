"""The `estimate` verb."""

from typing import NamedTuple

import jax
import numpy as np

from jsvar._numerics.arrays import AnyArray, namespace
from jsvar._runtime import batch_size, float64, map_rows
from jsvar.core.state import State
from jsvar.errors import IdentificationError
from jsvar.models.model import ReducedForm
from jsvar.models.stability import require_stable_estimate
from jsvar.restrictions.base import Context
from jsvar.restrictions.identification import Restrictions, as_restrictions
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.svar import SVAR
from jsvar.schemes.estimator import (
    Estimator,
    Scheme,
    Solution,
    Statistics,
    bind_scheme,
    picks_one_model,
)
from jsvar.schemes.exact_zeros import ExactZeros

LARGEST_BATCH = 128  # a thousand replications should still keep several cores busy


@float64
def estimate(var: ReducedForm, scheme: Restrictions) -> SVAR:
    """The point estimate of a structural VAR, as an `SVAR` with one draw.

    It starts from least squares, with the covariance `U'U / (T - K)`, and uses no prior.

    Args:
        var: The result of `fit`.
        scheme: What picks out one model: `Recursive`, `LongRun`, `AB`, `MaxShare`, `Proxy` or
            `Constrained`; or a list of zeros that leave one model, with signs.

    Returns:
        An `SVAR` whose `draw` dimension has length one.

    Raises:
        IdentificationError: `scheme` does not pick out one model, or has no solution.

    Example:
        >>> import jsvar
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
        >>> jsvar.estimate(var, jsvar.Recursive()).irf(48).shape
        (1, 49, 3, 3)
    """
    problem = Problem.of(var, scheme)
    return problem.result(problem.solve(problem.statistics()))


class Problem(NamedTuple):
    """A scheme bound to a VAR."""

    scheme: Scheme
    context: Context
    estimator: Estimator

    @classmethod
    def of(cls, var: ReducedForm, scheme: Restrictions) -> "Problem":
        listed = as_restrictions(scheme)
        has_scheme = any(map(picks_one_model, listed))
        bound, context = bind_scheme(var, listed if has_scheme else ExactZeros(listed))
        return cls(bound, context, bound._estimator(context))

    @property
    def stable(self) -> bool:
        """Whether only stable solutions count."""
        return self.context.var.stable or self.estimator.reads_long_run

    @property
    def batch(self) -> int:
        """How many samples are simulated, or solved, in one call."""
        return min(batch_size(4 * self.context.var._design.targets.size), LARGEST_BATCH)

    def statistics(self) -> Statistics:
        var = self.context.var
        coefficients, residuals, row_factor = var._least_squares
        return Statistics(
            coefficients,
            var.covariance.to_numpy(),  # type: ignore[arg-type]
            row_factor if self.estimator.reads_row_factor else None,
            instrument_covariance(
                self.estimator.instruments, var._design.dof_correction * residuals
            ),
            var.lags,
            var.nobs,
        )

    def solve(self, sample: Statistics) -> Solution:
        # As a batch, which the bootstrap then need not compile again.
        batch = jax.tree.map(lambda array: filled_with_nan(array[None], self.batch), sample)
        solutions = solve_each(self.estimator, batch, self.batch)
        solution = jax.tree.map(lambda array: np.array(array[0]), solutions)
        if self.stable and np.isfinite(solution.coefficients).all():
            require_stable_estimate(self.context.var, solution.coefficients)
        if not solution.converged:
            raise IdentificationError(self.scheme._failure(self.context, solution))
        return solution

    def result(self, solution: Solution) -> SVAR:
        report = Diagnostics(method="estimate", **self.scheme._report(self.context, solution, None))
        parameters = State(solution.coefficients[None], solution.impact[None])
        return SVAR(self.context.var, self.context.shocks, parameters, report)


def filled_with_nan(rows: np.ndarray, size: int) -> np.ndarray:
    """A whole batch. Iterations give up at once on NaN, as they would not on a repeated row."""
    return np.concatenate([rows, np.full((size - len(rows), *rows.shape[1:]), np.nan)])


def solve_each(estimator: Estimator, samples: Statistics, size: int) -> Solution:
    return map_rows(Estimator.__call__, estimator, samples, size=size, parallel=False)


def centred_where_observed(instruments: AnyArray, series: AnyArray) -> tuple[AnyArray, AnyArray]:
    """`series` about its mean over the dates that have every instrument, and 0 on the others.

    Also which dates those are, as a column. It takes NumPy or JAX arrays.
    """
    xp = namespace(instruments)
    observed = ~xp.isnan(instruments).any(axis=1, keepdims=True)
    mean = xp.where(observed, series, 0).sum(axis=0, keepdims=True) / observed.sum()
    return xp.where(observed, series - mean, 0), observed


def instrument_covariance(instruments: AnyArray | None, residuals: AnyArray) -> AnyArray | None:
    """The field of `Statistics`: None if there are no instruments."""
    if instruments is None:
        return None
    series = namespace(instruments).hstack([residuals, instruments])
    both, observed = centred_where_observed(instruments, series)
    return both[:, residuals.shape[1] :].T @ both / observed.sum()
