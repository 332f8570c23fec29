"""The `estimate` verb."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jsvar._checks import warn
from jsvar._runtime import float64
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.replication import instrument_covariance
from jsvar.reduced_form.draws import PosteriorDraws
from jsvar.reduced_form.model import ReducedForm
from jsvar.restrictions.base import Context
from jsvar.restrictions.estimator import Estimator, Scheme, Solution, Statistics, bind_scheme
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.outputs import Parameters
from jsvar.results.svar import SVAR


@float64
def estimate(var: ReducedForm, scheme: Any) -> SVAR:
    """The point estimate of a structural VAR, as an `SVAR` with one draw.

    It starts from least squares, with the covariance `U'U / (T - K)`, and uses no prior.

    Args:
        var: The result of `fit`.
        scheme: What picks out one model: `Recursive`, `LongRun`, `AB`, `MaxShare`, `Proxy` or
            `Constrained`.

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
    def of(cls, var: Any, scheme: Any) -> "Problem":
        bound, context = bind_scheme(var, scheme)
        if var._volatility is not None:
            raise ArgumentError(
                "Classical estimates are unweighted least squares, but this VAR has a volatility "
                "path. Fit it without one, or use jsvar.sample."
            )
        if var.prior is not None or isinstance(var.posterior, PosteriorDraws):
            warn("This is least squares: it ignores the prior and posterior. For those use sample.")
        return cls(bound, context, bound._estimator(context))

    def statistics(self) -> Statistics:
        var, instruments = self.context.var, self.estimator.instruments
        coefficients, residuals, row_factor = var._least_squares
        relevance = None
        if instruments is not None:
            scaled = residuals * np.sqrt(var.nobs / (var.nobs - len(coefficients)))
            relevance = np.asarray(jax.jit(instrument_covariance)(instruments, scaled))
        return Statistics(
            coefficients,
            var.covariance.to_numpy(),  # type: ignore[arg-type]
            row_factor if self.estimator.reads_row_factor else None,
            relevance,
            var.lags,
            var.nobs,
        )

    def solve(self, sample: Statistics) -> Solution:
        solution = jax.tree.map(np.asarray, jax.jit(Estimator.__call__)(self.estimator, sample))
        if not solution.converged:
            raise IdentificationError(self.scheme._failure(self.context, solution))
        return solution

    def result(self, solution: Solution) -> SVAR:
        report = Diagnostics(method="estimate", **self.scheme._report(self.context, solution, None))
        parameters = Parameters(solution.coefficients[None], solution.impact[None])
        return SVAR(self.context.var, self.context.shocks, parameters, report)
