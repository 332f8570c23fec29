"""A DSGE model with values for its parameters: checks, labels and messages."""

import copy
import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jsvar import _limits
from jsvar._checks import finite_number, names, one_name, position, quoted
from jsvar._numerics.arrays import Scalar
from jsvar._runtime import verb_settings
from jsvar.dsge._solver import Status
from jsvar.dsge._system import Parameters, Responses, System
from jsvar.errors import ArgumentError, JsvarError

Bounds = Mapping[str, tuple[float | None, float | None]]

_FAILURES = {
    Status.DEPENDENT_EQUATIONS: (
        "The equations do not determine every variable. Look for an equation that follows from "
        "the others, as by Walras' law, or a variable that drops out at first order."
    ),
    Status.NO_STABLE_SOLUTION: (
        "The model has no stable solution: some variable explodes after a shock. Look for a "
        "persistence above one, or a stock dated `lead` that should be `now`."
    ),
    Status.MANY_SOLUTIONS: (
        "The model has many stable solutions (indeterminacy). Look for a policy rule that "
        "reacts too weakly, or a predetermined variable dated `lead` and `now` that should be "
        "`now` and `lag`."
    ),
    Status.INACCURATE: (
        "The model cannot be solved accurately. Put the variables on similar scales, with logs "
        "for instance, and move the parameters away from the edge of stability."
    ),
    Status.ZERO_NORMALIZER: (
        "The normalising response is zero on impact. Normalise on one that every shock moves."
    ),
}


class SolutionError(JsvarError):
    """The model has a wrong steady state, no stable solution, or many."""


class Model:
    """A rational-expectations model, solved to first order about its steady state.

    The model is `E_t f(x_(t-1), x_t, x_(t+1), e_t; p) = 0`. Date each variable by when it is
    chosen: the capital used in production today is `lag.capital`. Unit roots are allowed.

    Args:
        equations: `(lag, now, lead, shocks, p)` to a list of residuals, one for each variable,
            or a dict of them by label. Arguments hold values by name, as in `now.output` and
            `p.beta`. Write it with `jax.numpy`.
        variables: Names of the endogenous variables.
        shocks: Names of the shocks. Responses are to a shock of one.
        parameters: Numbers or vectors by name.
        steady_state: `p` to a dict of the variables' values. The default is zero for all.
        report: `(now, p)` to a dict of the series whose responses are wanted, such as
            `100 * log(now.output)`. The default is the variables themselves.
        shock_lags: If positive, each shock is a tuple of its present and past values, so that
            `shocks.news[4]` is the news of four periods ago.
        normalize: `(response, size)` scales each shock to move that response so much on impact.
        bounds: `(lower, upper)` by parameter, None for no limit. Values outside are refused,
            and estimation stays inside.

    Attributes:
        parameters: The values, read-only; `replace` gives a model with others.
        bounds: `(lower, upper)` for every parameter.
        response_names: Labels of the response axis.
        shock_names: Labels of the shock axis.

    Raises:
        ArgumentError: Equations and variables differ in number, or a name is unknown.

    Example:
        >>> def asset(lag, now, lead, shocks, p):
        ...     return [
        ...         now.price - now.dividend - p.beta * lead.price,
        ...         now.dividend - 0.5 * lag.dividend - shocks.payout,
        ...     ]
        >>> model = Model(
        ...     asset, variables=["price", "dividend"], shocks="payout", parameters={"beta": 0.4}
        ... )
        >>> model.irf(2)["price"].round(4).tolist()
        [1.25, 0.625, 0.3125]
    """

    def __init__(
        self,
        equations: Callable[..., Sequence[Scalar] | Mapping[str, Scalar]],
        *,
        variables: str | Sequence[str],
        shocks: str | Sequence[str],
        parameters: Parameters | None = None,
        steady_state: Callable[..., Mapping[str, Scalar]] | None = None,
        report: Callable[..., Mapping[str, Scalar]] | None = None,
        shock_lags: int = 0,
        normalize: tuple[str, float] | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        optional = [function for function in (steady_state, report) if function is not None]
        if not all(map(callable, [equations, *optional])):
            raise ArgumentError("equations, steady_state and report must be functions.")
        self.shock_names = names(shocks, "shocks")
        self._system = System(
            equations,
            steady_state,
            report,
            names(variables, "variables"),
            self.shock_names,
            _limits.size(shock_lags, "shock_lags", _limits.LAGS),
        )
        given = _mapping(parameters, "parameters")
        self._values = {one_name(k, "A parameter"): _number(v, k) for k, v in given.items()}
        self.bounds = dict.fromkeys(given, (-math.inf, math.inf))  # for the next line to narrow
        self.bounds = checked_bounds(self, bounds)
        with verb_settings():
            self._equation_names, responses = self._system.labels(self._values)
        self.response_names = names(responses, "report")
        self._normalize = None if normalize is None else self._normalizer(normalize)

    @property
    def parameters(self) -> Parameters:
        return MappingProxyType(self._values)

    def replace(self, /, **parameters: ArrayLike) -> "Model":
        """The same model with some parameters changed. Nothing is compiled again.

        Args:
            **parameters: New values, by name.

        Returns:
            A new `Model`. This one is left as it was.

        Raises:
            ArgumentError: A name is unknown, or a value is outside its bounds.

        Example:
            >>> float(jsvar.dsge.new_keynesian().replace(b=0.5).parameters["b"])
            0.5
        """
        model = copy.copy(self)
        model._values = self._merged({k: _number(v, k) for k, v in parameters.items()})
        checked_bounds(model, None)
        return model

    def irf(self, quarters: int, *, shock: str | None = None) -> pd.DataFrame:
        """Responses to one shock, with a row for each horizon and a column for each response.

        Args:
            quarters: The last horizon, in the model's periods. Horizon 0 is impact.
            shock: Which shock, if the model has several.

        Returns:
            A DataFrame of `quarters + 1` rows.

        Raises:
            SolutionError: The steady state is wrong, or there is not exactly one stable solution.

        Example:
            >>> jsvar.dsge.new_keynesian().irf(20).shape
            (21, 9)
        """
        column = shock_position(self, shock)
        with verb_settings():
            values, status = self.responses(_limits.size(quarters, "quarters", _limits.HORIZON))
            if code := int(status):
                raise SolutionError(self._explain(Status(code)))
        return pd.DataFrame(
            np.array(values)[:, :, column],
            index=pd.RangeIndex(quarters + 1, name="horizon"),
            columns=pd.Index(self.response_names, name="response"),
        )

    def responses(self, horizon: int, parameters: Parameters | None = None) -> Responses:
        """Responses as a JAX function of the parameters, for `jit`, `vmap` and `grad`.

        It needs float64 switched on. A traced function cannot raise, so failure is a status.

        Args:
            horizon: The last horizon; static under `jit`.
            parameters: Values, traced or not, that replace the model's. Bounds are not checked.

        Returns:
            `values`, of shape (horizon + 1, response, shock), and `status`, a `Status` code.
            Unless it is `Status.SOLVED`, which is zero, the values and derivatives are NaN.

        Example:
            >>> with jax.enable_x64(True):
            ...     values, status = jsvar.dsge.new_keynesian().responses(20, {"b": 0.5})
            >>> values.shape, int(status)
            ((21, 9, 1), 0)
        """
        if jnp.result_type(float) != np.float64:
            raise ArgumentError(
                "Telling stable roots from unstable ones needs float64. Work inside "
                "`with jax.enable_x64(True):`, or call `irf`, which does so itself."
            )
        changes = {k: jnp.asarray(v, float) for k, v in _mapping(parameters, "parameters").items()}
        horizon = _limits.size(horizon, "horizon", _limits.HORIZON)
        return self._system.respond(self._merged(changes), horizon, self._normalize)

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name}=({np.size(value)} values)" if np.ndim(value) else f"{name}={value:.4g}"
            for name, value in self._values.items()
        )
        return (
            f"DSGE model\n  shocks: {', '.join(self.shock_names)}\n"
            f"  responses: {', '.join(self.response_names)}\n  parameters: {values}"
        )

    def _merged(self, changes: Parameters) -> dict[str, Any]:
        for name, value in changes.items():
            position(name, list(self._values), "parameter")
            if np.shape(value) != (shape := np.shape(self._values[name])):
                wanted = f"{shape[0]} numbers" if shape else "a single number"
                raise ArgumentError(f"{name} must be {wanted}; got shape {np.shape(value)}.")
        return {**self._values, **changes}

    def _normalizer(self, normalize: object) -> tuple[int, float]:
        if not isinstance(normalize, tuple | list) or len(normalize) != 2 or normalize[1] == 0:
            raise ArgumentError(f"normalize must be (response, non-zero size); got {normalize!r}.")
        row = position(normalize[0], self.response_names, "response")
        return row, finite_number(normalize[1], "The size in normalize")

    def _explain(self, status: Status) -> str:
        if status in _FAILURES:
            return _FAILURES[status]
        linear = self._system.linearize(self._values)
        equations = np.array(self._equation_names, dtype=object)
        if status == Status.WRONG_STEADY_STATE:
            wrong = ~np.asarray(linear.at_rest())
            misses = zip(equations[wrong], np.asarray(linear.residuals)[wrong], strict=True)
            listed = ", ".join(f"equation {name!r} is off by {miss:.3g}" for name, miss in misses)
            return f"The steady state is wrong: {listed}. Correct steady_state or the equations."
        variables = np.array(self._system.variables, dtype=object)
        if undefined := list(variables[~np.isfinite(linear.steady)]):
            culprit = f"The steady state of {quoted(undefined)}"
        elif undefined := list(equations[~np.asarray(linear.finite())]):
            culprit = f"At the steady state, the value or slope of equation {quoted(undefined)}"
        else:
            culprit = "At the steady state, the slope of a reported series"
        return (
            f"{culprit} is not finite. Look for parameters that lead to a division by zero, or "
            "to the log or power of a number that is not positive."
        )


def shock_position(model: Model, shock: str | None) -> int:
    if shock is None and len(model.shock_names) > 1:
        raise ArgumentError(f"Choose one of the shocks {quoted(model.shock_names)} with shock=.")
    return 0 if shock is None else position(shock, model.shock_names, "model shock")


def checked_bounds(model: Model, bounds: Bounds | None) -> dict[str, tuple[float, float]]:
    """The model's bounds narrowed by `bounds`, once its parameters are seen to lie within."""
    narrowed = dict(model.bounds)
    for name, pair in _mapping(bounds, "bounds").items():
        position(name, list(narrowed), "parameter")
        if not isinstance(pair, tuple | list) or len(pair) != 2 or not all(map(_is_limit, pair)):
            raise ArgumentError(f"Bounds of {name} must be (lower, upper); got {pair!r}.")
        lower, upper = narrowed[name]
        lower = lower if pair[0] is None else max(lower, float(pair[0]))
        upper = upper if pair[1] is None else min(upper, float(pair[1]))
        if lower >= upper:
            raise ArgumentError(f"Bounds {pair!r} leave {name} no room; widen them.")
        narrowed[name] = lower, upper
    for name, (lower, upper) in narrowed.items():
        value = model.parameters[name]
        if np.any((value < lower) | (value > upper)):
            raise ArgumentError(
                f"{name} is {value}, outside its bounds [{lower:g}, {upper:g}]; "
                "give the model a value within them."
            )
    return narrowed


def _is_limit(limit: object) -> bool:
    return limit is None or (isinstance(limit, numbers.Real) and not math.isnan(limit))


def _mapping(value: object, what: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise ArgumentError(f"{what} must be a dict by parameter name; got {value!r}.")
    return value or {}


def _number(value: object, name: str) -> np.float64 | np.ndarray:
    """A float64 scalar, or a read-only vector."""
    if isinstance(value, jax.core.Tracer):
        raise ArgumentError(
            f"{name} is being traced by JAX. Under jit, vmap or grad, build the model outside "
            f"and call model.responses(horizon, {{{name!r}: value}})."
        )
    entries = np.asarray(value, dtype=object)
    if entries.ndim == 0:
        return np.float64(finite_number(entries.item(), name))
    if not entries.size:
        raise ArgumentError(f"{name} is empty; give a number or a list of numbers.")
    vector = np.array([finite_number(entry, f"Each entry of {name}") for entry in entries])
    vector.flags.writeable = False
    return vector
