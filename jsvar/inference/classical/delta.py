"""Asymptotic standard errors, by differentiating through the scheme.

Every output is a smooth function of the least-squares coefficients, the residual covariance and
any instruments' covariances. Their sampling error is written as a sum of uncorrelated parts. JAX
gives the output's derivative along each part, and the squares of those add up to its variance. So
no scheme or output needs a formula of its own.
"""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from jsvar import _limits
from jsvar._checks import flag
from jsvar._numerics.arrays import AnyArray, PyTree
from jsvar._runtime import batch_size, float64, in_parallel, map_rows, require_memory
from jsvar.core.draw import Draw, Needs
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.data.dates import DateLike
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.classical.estimation import LARGEST_BATCH, Problem, centred_where_observed
from jsvar.models.model import ReducedForm
from jsvar.restrictions.custom import NamedDraw, trace_user_function
from jsvar.restrictions.identification import Restrictions
from jsvar.results import outputs, requests
from jsvar.results.history import Groups, Transform
from jsvar.results.scaling import Cumulative, Normalize
from jsvar.results.svar import SVAR
from jsvar.schemes.estimator import Estimator, Solution, Statistics


@float64
def delta_method(
    var: ReducedForm, scheme: Restrictions, *, robust: bool | None = None
) -> "DeltaMethod":
    """Asymptotic standard errors for `estimate(var, scheme)`, with exact derivatives.

    Args:
        var: The result of `fit`.
        scheme: As in `estimate`.
        robust: False assumes Gaussian errors of constant variance, as Lütkepohl (1990) does. True
            uses White's sandwich for the coefficients and the covariance together. By default it
            is False unless the scheme has instruments, which need True.

    Returns:
        A `DeltaMethod`, whose outputs have an `estimate` and a `std_error`.

    Raises:
        ArgumentError: The VAR has a volatility path, or `robust` is False with instruments.
        IdentificationError: `scheme` does not pick out one model, or has no solution.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
        >>> jsvar.delta_method(var, jsvar.Recursive()).irf(48).std_error.shape
        (49, 3, 3)
    """
    problem = Problem.of(var, scheme)
    sample, instruments = problem.statistics(), problem.estimator.instruments
    robust = instruments is not None if robust is None else flag(robust, "robust")
    if instruments is not None and not robust:
        raise ArgumentError("With instruments only robust errors are available. Drop robust=False.")
    errors = _by_date(var, sample, instruments) if robust else _gaussian(var)
    return DeltaMethod(problem.result(problem.solve(sample)), problem.estimator, sample, errors)


class Errors(NamedTuple):
    """Uncorrelated parts of the sampling error in `Statistics`, each one standard deviation long.

    So the variance of a function is the sum of its squared derivatives along them.
    """

    regressors: Float[AnyArray, "parts K"]
    equations: Float[AnyArray, "parts n"]
    """The coefficients move by the outer product of `regressors` and `equations`."""
    covariance: Float[AnyArray, "parts n n"]
    instrument_covariance: Float[AnyArray, "parts m n+m"] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class DeltaMethod:
    """What `delta_method` returns. Each method gives a Dataset of `estimate` and `std_error`."""

    estimate: SVAR
    _estimator: Estimator
    _sample: Statistics
    _errors: Errors

    def select(self, *shocks: str) -> "DeltaMethod":
        """The same estimate with only these shocks named, as `SVAR.select` gives.

        Args:
            *shocks: The names to keep, in the order to show them.

        Returns:
            A `DeltaMethod` in which the other shocks are unnamed.

        Raises:
            ArgumentError: A name is unknown or repeated.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> delta = jsvar.delta_method(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> delta.select("rate").irf(12).estimate.shape
            (13, 3, 1)
        """
        point = self.estimate.select(*shocks)
        first = [self.estimate.shock_names.index(name) for name in point.shock_names]
        order = np.array(list(dict.fromkeys([*first, *range(len(point.var.variables))])))
        estimator = Estimator(_reordered, (self._estimator, order))
        return replace(self, estimate=point, _estimator=estimator)

    def irf(
        self, horizon: int, normalize: Normalize = None, cumulative: Cumulative = False
    ) -> xr.Dataset:
        """Impulse responses. Their errors include that of any normalising impact.

        Args:
            horizon: The last horizon.
            normalize: As in `SVAR.irf`.
            cumulative: As in `SVAR.irf`.

        Returns:
            `estimate` and `std_error` by (horizon, response, shock).

        Raises:
            IdentificationError: The derivative is not finite at the estimate.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> delta = jsvar.delta_method(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> delta.irf(12, cumulative=["output"]).std_error.shape
            (13, 3, 3)
        """
        return self._labelled(requests.irf(self.estimate, horizon, normalize, cumulative))

    def fevd(self, horizon: int, cumulative: Cumulative = False) -> xr.Dataset:
        """Shares of forecast-error variance.

        Args:
            horizon: The last horizon.
            cumulative: As in `SVAR.fevd`.

        Returns:
            `estimate` and `std_error` by (horizon, response, shock).

        Raises:
            IdentificationError: The derivative is not finite at the estimate.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> delta = jsvar.delta_method(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> delta.fevd(12).std_error.shape
            (13, 3, 3)
        """
        return self._labelled(requests.fevd(self.estimate, horizon, cumulative))

    def multipliers(self, horizon: int, cumulative: Cumulative = False) -> xr.Dataset:
        """Responses to the exogenous columns.

        Args:
            horizon: The last horizon.
            cumulative: As in `SVAR.multipliers`.

        Returns:
            `estimate` and `std_error` by (horizon, response, term).

        Raises:
            IdentificationError: The derivative is not finite at the estimate.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> var = jsvar.fit(data[["output", "prices"]], lags=2, exog=data["rate"])
            >>> jsvar.delta_method(var, jsvar.Recursive()).multipliers(12).std_error.shape
            (13, 2, 1)
        """
        return self._labelled(requests.multipliers(self.estimate, horizon, cumulative))

    def history(
        self,
        start: DateLike | None = None,
        end: DateLike | None = None,
        groups: Groups = None,
        transform: Transform = None,
    ) -> xr.Dataset:
        """The historical decomposition. Its errors are those of the parameters, given the data.

        Args:
            start: As in `SVAR.history`.
            end: As in `SVAR.history`.
            groups: As in `SVAR.history`.
            transform: As in `SVAR.history`.

        Returns:
            `estimate` and `std_error` by (date, response, component).

        Raises:
            IdentificationError: The derivative is not finite at the estimate.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> delta = jsvar.delta_method(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> delta.history("2000", "2001").std_error.shape
            (24, 3, 4)
        """
        return self._labelled(requests.history(self.estimate, start, end, groups, transform))

    def long_run(self) -> xr.Dataset:
        """The responses summed over all horizons.

        Returns:
            `estimate` and `std_error` by (response, shock).

        Raises:
            IdentificationError: The derivative is not finite at the estimate.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> delta = jsvar.delta_method(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> delta.long_run().std_error.shape
            (3, 3)
        """
        return self._labelled(requests.long_run(self.estimate))

    @float64
    def apply(self, function: Callable[[NamedDraw], PyTree], *, horizon: int = 0) -> xr.Dataset:
        """Any differentiable function of the model, written with `jax.numpy`.

        Args:
            function: Takes the draw that a `Custom` restriction sees, and returns a number or an
                array.
            horizon: The last horizon that it reads.

        Returns:
            `estimate` and `std_error`, shaped as the function's result. A vector also gets its
            `covariance`, for joint tests.

        Raises:
            ArgumentError: The function cannot be traced, reads out of range, or is not finite.
            IdentificationError: Its derivative is not finite at the estimate.

        Example:
            >>> data = jsvar.datasets.load("us_monetary_three_variable")
            >>> delta = jsvar.delta_method(jsvar.fit(data, lags=2), jsvar.Recursive())
            >>> delta.apply(lambda draw: draw.irf("rate", "output")[:3], horizon=2).covariance.shape
            (3, 3)
        """
        svar, horizon = self.estimate, _limits.size(horizon, "horizon", _limits.HORIZON)
        needs = Needs(horizon=horizon, coefs=True, all_shocks=True)

        def named(draw: Draw) -> Array:
            seen = NamedDraw(draw, svar.var.variables, svar.shock_names, horizon)
            return jnp.asarray(function(seen), float)

        def output(model: Model, draw: State, shown: int) -> Array:
            return named(Draw.of(needs, model, draw))

        model, point = svar.var._model, svar._parameters.take(0)
        example = jax.eval_shape(lambda: Draw.of(needs, model, point))
        requirement = "function must take a draw and return a number or an array"
        trace_user_function(named, example, horizon, requirement)
        value = np.asarray(jax.jit(output)(model, point, 0))
        if value.size == 0 or not np.isfinite(value).all():
            raise ArgumentError(
                "function is empty or not finite at the estimate. Does it read beyond "
                f"horizon={horizon}, or divide by a response that the scheme sets to zero?"
            )
        joint = value.ndim == 1
        require_memory(4 * joint * value.size**2, "The covariance", "Return fewer values.")
        variance = self._variance(output, (), value.size, joint)
        errors = np.sqrt(np.diag(variance) if joint else variance)
        result = xr.Dataset({"estimate": xr.DataArray(value), "std_error": xr.DataArray(errors)})
        return result.assign(covariance=(("dim_0", "dim_1"), variance)) if joint else result

    def __repr__(self) -> str:
        shocks = ", ".join(self.estimate.shock_names)
        return f"Delta method; shocks: {shocks}\n{self.estimate.var}"

    @float64
    def _labelled(self, output: outputs.Output) -> xr.Dataset:
        value = self.estimate._output(*output).isel(draw=0, drop=True)
        variance = self._variance(output.function, output.options, value.size)
        errors = value.copy(data=np.sqrt(variance))
        attrs = {"figure": "delta", "kind": output.name}
        return xr.Dataset({"estimate": value, "std_error": errors}, attrs=attrs)

    def _variance(
        self, output: Callable, options: tuple, floats: int, joint: bool = False
    ) -> np.ndarray:
        shared = jax.device_put((self._estimator, self._sample, self.estimate.var._model))
        static = (output, (len(self.estimate.shock_names), *options))
        size = min(batch_size(floats + self._sample.coefficients.size), LARGEST_BATCH)

        def work(start: int) -> np.ndarray:
            errors = jax.tree.map(lambda x: x[start : start + size], self._errors)
            slopes = map_rows(_derivative, shared, errors, *static, size=size, parallel=False)
            return slopes.T @ slopes if joint else np.square(slopes).sum(axis=0)

        with closing(in_parallel(work, range(0, len(self._errors.equations), size))) as parts:
            variance = np.asarray(sum(parts))
        if not np.isfinite(variance).all():
            raise IdentificationError(
                "The derivative is not finite at the estimate, so the delta method does not apply. "
                "Use jsvar.bootstrap."
            )
        return variance


def _derivative(shared: tuple, error: Errors, output: Callable, options: tuple) -> Array:
    estimator, sample, model = shared

    def value(coefficients: Array, covariance: Array, relevance: Array | None) -> Array:
        moved = replace(
            sample,
            coefficients=coefficients,
            covariance=covariance,
            instrument_covariance=relevance,
        )
        return output(model, State(*estimator(moved)[:2]), *options)

    at = (sample.coefficients, sample.covariance, sample.instrument_covariance)
    return jax.jvp(value, at, (error.regressors[:, None] * error.equations[None, :], *error[2:]))[1]


def _reordered(parameters: tuple[Estimator, Array], sample: Statistics) -> Solution:
    estimator, order = parameters
    solution = estimator(sample)
    return solution._replace(impact=solution.impact[:, order])


def _gaussian(var: ReducedForm) -> Errors:
    """Roots of `Sigma kron inv(X'X)` and, independent of it, of a Wishart's covariance."""
    root = np.linalg.cholesky(var.covariance.to_numpy())
    row_factor = np.asarray(var._least_squares.row_factor)
    n, width = len(root), len(row_factor)
    first, second = np.triu_indices(n)
    pairs = np.einsum("ip,jp->pij", root[:, first], root[:, second])
    pairs = (pairs + pairs.mT) / np.sqrt(var.nobs * (1 + (first == second)))[:, None, None]
    padding = ((0, len(pairs)), (0, 0))
    return Errors(
        np.pad(np.repeat(row_factor.T, n, axis=0), padding),
        np.pad(np.tile(root.T, (width, 1)), padding),
        np.concatenate([np.zeros((width * n, n, n)), pairs]),
    )


def _by_date(var: ReducedForm, sample: Statistics, instruments: AnyArray | None) -> Errors:
    """Each date's influence on the statistics."""
    _, residuals, row_factor = map(np.asarray, var._least_squares)
    regressors, n = var._design.regressors, len(var.variables)
    leverage = regressors @ row_factor @ row_factor.T
    scaled = var._design.dof_correction * residuals
    squares = scaled[:, :, None] * scaled[:, None, :]
    covariance = (squares - np.asarray(sample.covariance)) / var.nobs
    if instruments is None:
        return Errors(leverage, residuals, covariance)
    both, observed = centred_where_observed(instruments, np.hstack([scaled, instruments]))
    weights = observed / observed.sum()
    products = both[:, n:, None] * both[:, None, :]
    relevance = weights[:, :, None] * (products - sample.instrument_covariance)
    # A date also moves the coefficients, and through them every residual.
    spillover = leverage @ (regressors.T @ (weights * both[:, n:]))
    relevance[:, :, :n] -= spillover[:, :, None] * scaled[:, None, :]
    return Errors(leverage, residuals, covariance, relevance)
