"""A recursive, or almost recursive, VAR fitted under restrictions."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import pandas as pd
from jaxtyping import Array, Bool, Float

from jsvar._checks import choice, finite_number, flag, quoted
from jsvar._numerics.least_squares import least_squares
from jsvar._numerics.stability import is_stable
from jsvar._runtime import float64
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.kernels import lagged_regressors
from jsvar.models.model import ReducedForm
from jsvar.restrictions.base import Context, Restriction
from jsvar.restrictions.identification import Identification, as_restrictions
from jsvar.schemes.constrained_fit import Program, fit_constrained
from jsvar.schemes.constrained_report import describe, explain, refuse_fixed_impacts, tables
from jsvar.schemes.estimator import (
    Estimator,
    Scheme,
    Solution,
    Statistics,
    bind_scheme,
    picks_one_model,
)
from jsvar.schemes.recursive import Recursive


@dataclass(frozen=True, repr=False)
class Constrained(Scheme):
    """Fit the VAR so that its recursive, or almost recursive, shocks meet `restrictions`.

    With the impact matrix `P = chol(Sigma(B)) givens(angles)`, it solves

        minimise  T/2 log det Sigma(B) + penalty * |angles|^2  subject to the restrictions

    over the coefficients B and, with `rotate`, the angles (Burgard, Neuenkirch and Umlandt 2023).
    If least squares already meets them, the answer is that of `Recursive`. Use it in `estimate`
    or `bootstrap`, whose `diagnostics` give the `binding` restrictions with their multipliers,
    the `angles` in degrees and the `loss_of_fit` in percent.

    Args:
        restrictions: Any that `sample` takes but `Match`, `Concordance` and instruments. Shocks
            have the variables' names.
        order: The recursive ordering, by default that of the columns.
        rotate: Let the Cholesky factor turn, at a price, so that the coefficients need move less.
        objective: "likelihood", or "sum_of_squares" for `tr(U'U) / T`, which depends on units.
        penalty: The price of the rotation.
        norm: What is priced: the "squared" length of the angles in radians, or their "l2" or "l1"
            norm.

    Raises:
        ArgumentError: An option is unknown, or `penalty` is not positive.
        IdentificationError: A restriction is itself a scheme. When used, if no fit meets them all.

    Example:
        >>> no_puzzle = jsvar.Sign("rate", "prices", "-", horizons=range(3))
        >>> Constrained(no_puzzle, rotate=True)
        Constrained(Sign('rate', 'prices', '-', horizons=range(0, 3)), rotate=True)
    """

    restrictions: Restriction | Sequence[Restriction]
    order: Sequence[str] | None = None
    rotate: bool = False
    objective: str = "likelihood"
    penalty: float = 1.0
    _: KW_ONLY
    norm: str = "squared"
    _is_scheme = True

    def __post_init__(self) -> None:
        self._set(
            restrictions=as_restrictions(self.restrictions),
            order=Recursive(self.order).order,
            rotate=flag(self.rotate, "rotate"),
            objective=choice(self.objective, ["likelihood", "sum_of_squares"], "objective"),
            penalty=finite_number(self.penalty, "penalty"),
            norm=choice(self.norm, ["squared", "l2", "l1"], "norm"),
        )
        if self.penalty <= 0:
            raise ArgumentError(
                f"penalty must be positive, or no one rotation is best; got {self.penalty}."
            )
        for restriction in as_restrictions(self.restrictions):
            if picks_one_model(restriction):
                raise IdentificationError(
                    f"Constrained is recursive already, so it cannot take {restriction}. Give it "
                    "restrictions such as Sign, and set the ordering with order=."
                )

    @float64
    def solver(self, var: ReducedForm) -> Callable[..., "Fit"]:
        """The fit as a jitted function of the data, for `jax.vmap`, `jax.grad` and the like.

        Derivatives are exact wherever the set of binding restrictions does not change. JAX must be
        in 64-bit mode when the function is called.

        Args:
            var: Gives the names, the lags and the exogenous terms.

        Returns:
            `solve(data, penalty=None)`, for an array shaped like `var.data`. It returns a named
            tuple of the stacked `coefficients` (K, n), `impact` (n, n), `converged`, `angles` in
            radians, `objective` and `multipliers`. Traced code cannot raise, so check `converged`.

        Raises:
            IdentificationError: A restriction names an unknown shock, or the ordering rules it out.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> solve = Constrained(jsvar.Sign("rate", "prices", "-", horizons=1)).solver(var)
            >>> with jax.enable_x64(True):
            ...     jax.eval_shape(solve, var.data.to_numpy()).impact.shape
            (3, 3)
        """
        estimator = self._estimator(bind_scheme(var, self)[1])
        stable = var.stable or estimator.reads_long_run
        return functools.partial(_solve, estimator.parameters, stable=stable)

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return Recursive(self.order).shock_names(variables)

    def _estimator(self, context: Context) -> Estimator:
        program, rows = self._program(context)
        refuse_fixed_impacts(context, program, rows)
        return Estimator(
            fit_constrained,
            program,
            reads_row_factor=True,
            resamples_own_fit=True,
            reads_long_run=program.needs.long_run,
        )

    def _failure(self, context: Context, solution: Solution) -> str:
        return explain(*self._program(context), solution.extras)

    def _report(
        self, context: Context, estimate: Solution, replications: Solution | None
    ) -> dict[str, Any]:
        others = None if replications is None else replications.extras
        return tables(context, *self._program(context), estimate.extras, others)

    def _program(self, context: Context) -> tuple[Program, pd.DataFrame]:
        """The traced problem, and a row that describes each value it restricts."""
        order = Recursive(self.order)._positions(context)
        restrictions = as_restrictions(self.restrictions)
        for restriction in restrictions:
            if unknown := set(restriction.shock_names(context.shocks)) - set(context.shocks):
                raise IdentificationError(
                    f"{restriction} names {quoted(sorted(unknown))}, but the shocks of Constrained "
                    f"take the variables' names. Choose from {quoted(context.shocks)}."
                )
        identified = Identification.of(context.var, [_Named(context.shocks), *restrictions])
        if soft := identified.owners_of_kind("log_weight"):
            raise IdentificationError(
                f"{soft[0]} weights models and rules none out, so it cannot be a constraint. "
                "Drop it, or use jsvar.sample."
            )
        settings = (float(self.rotate), self.penalty, self.objective, self.norm)
        program = Program(identified.conditions, context.var._model, order, *settings)
        return program, describe(context, program, identified.owners)


@dataclass(frozen=True, repr=False)
class _Named(Restriction):
    """Puts the shocks in this order, and restricts nothing."""

    shocks: tuple[str, ...]

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return self.shocks

    def bind(self, context: Context) -> tuple[()]:
        return ()


class Fit(NamedTuple):
    """What the function from `Constrained.solver` returns."""

    coefficients: Float[Array, "K n"]
    impact: Float[Array, "n n"]
    converged: Bool[Array, ""]
    angles: Float[Array, " planes"]
    objective: Float[Array, ""]
    multipliers: Float[Array, " m"]


@jax.jit(static_argnames="stable")
def _solve(program: Program, data: Array, penalty: Array | None = None, *, stable: bool) -> Fit:
    known, lags = program.model, program.model.lags
    nobs, n = known.targets.shape
    if data.shape != (nobs + lags, n) or data.dtype != jnp.float64:
        raise ArgumentError(
            f"The data must be float64 of shape {(nobs + lags, n)}; got {data.dtype} of shape "
            f"{data.shape}. Use jax.vmap for a batch, and jax.enable_x64(True) for float64."
        )
    regressors = jnp.hstack([lagged_regressors(data, lags), known.regressors[:, lags * n :]])
    targets = data[lags:]
    coefficients, residuals, row_factor = least_squares(regressors, targets)
    covariance = residuals.T @ residuals / (nobs - len(coefficients))
    program = replace(
        program,
        model=replace(known, regressors=regressors, targets=targets),
        penalty=program.penalty if penalty is None else penalty,
    )
    sample = Statistics(coefficients, covariance, row_factor, None, lags, nobs)
    fitted, impact, converged, outcome = Estimator(fit_constrained, program)(sample)
    if stable:
        converged &= is_stable(known.lag_matrices(jax.lax.stop_gradient(State(fitted, impact))))
    found = outcome.angles, outcome.objective, outcome.multipliers
    return Fit(fitted, impact, jnp.asarray(converged), *found)
