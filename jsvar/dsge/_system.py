"""From equilibrium conditions to responses: linearise by autodiff, solve, propagate."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from jsvar._checks import position, quoted
from jsvar._numerics.arrays import Scalar
from jsvar.dsge._solver import (
    RESIDUAL,
    SINGULAR,
    Status,
    first_failure,
    propagate,
    solve_transition,
)
from jsvar.errors import ArgumentError

Parameters = Mapping[str, Any]


class Named:
    """Values that a model's functions read as `now.output` or `now["output"]`."""

    def __init__(self, kind: str, values: Mapping[str, Any]) -> None:
        self.__kind = kind
        self.__names = list(values)
        vars(self).update(values)

    def __getitem__(self, name: str) -> Any:
        position(name, self.__names, self.__kind)
        return vars(self)[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


class Linearized(NamedTuple):
    """The equations at the steady state, with their derivatives."""

    steady: Float[Array, " variable"]
    residuals: Float[Array, " equation"]
    slopes: Float[Array, "3 equation variable"]  # lag, now, lead
    loadings: Float[Array, "lag equation shock"]

    def finite(self) -> Array:
        slopes, loadings = (jnp.isfinite(x).all((0, 2)) for x in (self.slopes, self.loadings))
        return jnp.isfinite(self.residuals) & slopes & loadings

    def at_rest(self) -> Array:
        """Which equations hold, each judged against the size of its own terms."""
        terms = jnp.abs(self.slopes).sum(0) @ jnp.maximum(jnp.abs(self.steady), 1)
        return jnp.abs(self.residuals) <= RESIDUAL * terms


class Responses(NamedTuple):
    """Responses, which are NaN unless `status` is `Status.SOLVED`."""

    values: Float[Array, "horizon response shock"]
    status: Int[Array, ""]


@dataclass(frozen=True)
class System:
    """All of a model but its numbers, so that one compilation serves every parameter value."""

    equations: Callable[..., Sequence[Scalar] | Mapping[str, Scalar]]
    steady_state: Callable[..., Mapping[str, Scalar]] | None
    report: Callable[..., Mapping[str, Scalar]] | None
    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    shock_lags: int

    def steady(self, parameters: Parameters) -> Array:
        if self.steady_state is None:
            return jnp.zeros(len(self.variables))
        values = _by_name(self.steady_state(Named("parameter", parameters)), "steady_state")
        for name in values:
            position(name, self.variables, "variable in the steady state")
        if missing := [name for name in self.variables if name not in values]:
            raise ArgumentError(f"steady_state gives no value for {quoted(missing)}; add them.")
        return _stack({name: values[name] for name in self.variables}, "The steady state of")

    def conditions(self, path: Array, history: Array, parameters: Parameters) -> dict[str, Scalar]:
        """Residuals by label, for a path (3, variable) and a history of shocks (lag, shock)."""
        shocks = {
            # Tuples, because an array would answer an index past its end with its last entry.
            name: tuple(past) if self.shock_lags else past[0]
            for name, past in zip(self.shocks, history.T, strict=True)
        }
        dated = map(self._named, path)
        try:
            found = self.equations(*dated, Named("shock", shocks), Named("parameter", parameters))
        except IndexError as error:
            raise ArgumentError(
                f"The equations use an index that does not exist ({error}). If it is the lag of "
                f"a shock, raise shock_lags, which is {self.shock_lags}."
            ) from error
        if not isinstance(found, Mapping):
            if not isinstance(found, list | tuple) and not getattr(found, "ndim", 0):
                raise ArgumentError("equations must return a list or a dict of residuals.")
            found = {f"number {i}": residual for i, residual in enumerate(found, start=1)}
        if len(found) != len(self.variables):
            raise ArgumentError(
                f"The model has {len(found)} equations for {len(self.variables)} variables; "
                "give one equation for each variable."
            )
        return dict(found)

    def reported(self, state: Array, parameters: Parameters) -> Mapping[str, Scalar]:
        if self.report is None:
            return dict(zip(self.variables, state, strict=True))
        return _by_name(self.report(self._named(state), Named("parameter", parameters)), "report")

    def labels(self, parameters: Parameters) -> tuple[list[str], list[str]]:
        """Names of the equations and of the responses, from a trace that computes nothing."""
        found = []

        def trace(parameters: Parameters) -> None:
            path, history = self._resting(parameters)
            found.append(list(self.conditions(path, history, parameters)))
            found.append(list(self.reported(path[1], parameters)))

        jax.eval_shape(trace, parameters)
        return found[0], found[1]

    @partial(jax.jit, static_argnums=0)
    def linearize(self, parameters: Parameters) -> Linearized:
        def residuals(path: Array, history: Array) -> tuple[Array, Array]:
            values = _stack(self.conditions(path, history, parameters), "Equation")
            return values, values

        path, history = self._resting(parameters)
        (slopes, loadings), values = jax.jacfwd(residuals, (0, 1), has_aux=True)(path, history)
        return Linearized(path[1], values, slopes.swapaxes(0, 1), loadings.swapaxes(0, 1))

    @partial(jax.jit, static_argnums=(0, 2, 3))
    def respond(
        self, parameters: Parameters, horizon: int, normalize: tuple[int, float] | None
    ) -> Responses:
        linear = self.linearize(parameters)
        lag, now, lead = linear.slopes
        transition, solved = solve_transition(lead, now, lag)
        states = propagate(lead, now, transition, linear.loadings, horizon)
        readout = jax.jacfwd(lambda x: _stack(self.reported(x, parameters), "Response"))
        values = jnp.einsum("rv,hvs->hrs", readout(linear.steady), states)
        checks: list[tuple[Array, Status | Array]] = [
            (linear.finite().all() & jnp.isfinite(linear.steady).all(), Status.NOT_FINITE),
            (linear.at_rest().all(), Status.WRONG_STEADY_STATE),
            (solved == Status.SOLVED, solved),
            (jnp.isfinite(values).all(), Status.NOT_FINITE),
        ]
        if normalize is not None:
            row, size = normalize
            moves = jnp.abs(values[0, row]) > SINGULAR * jnp.abs(values).max((0, 1))
            checks.append((moves.all(), Status.ZERO_NORMALIZER))
            values = size * values / values[:1, row : row + 1]
        status = first_failure(*checks)
        # A product, so that the derivatives of a failed solution are NaN as well.
        return Responses(values * jnp.where(status == Status.SOLVED, 1, jnp.nan), status)

    def _named(self, state: Array) -> Named:
        return Named("variable", dict(zip(self.variables, state, strict=True)))

    def _resting(self, parameters: Parameters) -> tuple[Array, Array]:
        path = jnp.stack([self.steady(parameters)] * 3)
        return path, jnp.zeros((self.shock_lags + 1, len(self.shocks)))


def _by_name(values: object, source: str) -> Mapping[str, Scalar]:
    if not isinstance(values, Mapping) or not values:
        raise ArgumentError(f"{source} must return a dict from names to values.")
    return values


def _stack(values: Mapping[str, Scalar], what: str) -> Array:
    for name, value in values.items():
        if shape := jnp.shape(value):
            raise ArgumentError(f"{what} {name!r} has shape {shape}; make it a single number.")
    return jnp.stack([jnp.asarray(value, float) for value in values.values()])
