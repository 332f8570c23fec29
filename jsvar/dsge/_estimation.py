"""Estimate a model's parameters by matching empirical impulse responses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import names, position, quoted, warn, whole_number
from jsvar.dsge._model import Bounds, Model, SolutionError, checked_bounds
from jsvar.dsge._system import Parameters, System
from jsvar.dsge._target import Target, read_target
from jsvar.errors import ArgumentError

# The optimiser stops when a step changes the distance or the parameters by this share.
STOP = 1e-13
# A minimum is accepted if a further Gauss-Newton step promises less than this share.
CONVERGED = 1e-6
# Relative distance within which a parameter is on its bound.
ON_BOUND = 1e-6
# Relative slope below which the responses do not depend on a combination of parameters.
FLAT = 1e-9


@dataclass(frozen=True, repr=False, eq=False)
class ResponseFit:
    """What `match_responses` found.

    Attributes:
        model: The model at the estimates.
        table: `estimate`, `standard_error` and `status` of each estimated number. The status is
            "ok", "lower bound" or "upper bound" (no standard error), "unidentified" (an infinite
            one) or "not converged".
        covariance: Of the estimates that have a finite standard error.
        target: The matched responses, (horizon, response, shock).
        fitted: The model's responses under the same labels.
        distance: The minimised value of equation E.34.
        converged: Whether the estimates are a local minimum within the bounds.
        evaluations: How many times the optimiser solved the model.
        warnings: Every warning that the fit gave.
    """

    model: Model
    table: pd.DataFrame
    covariance: pd.DataFrame
    target: xr.DataArray
    fitted: xr.DataArray
    distance: float
    converged: bool
    evaluations: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        outcome = "converged" if self.converged else "NOT converged"
        head = f"Distance {self.distance:.4g}, {outcome} after {self.evaluations} evaluations"
        return "\n".join([head, self.table.to_string(float_format="{:.4g}".format), *self.warnings])


def match_responses(
    model: Model,
    target: xr.DataArray | pd.DataFrame | pd.Series | Mapping[str, Any],
    parameters: str | Sequence[str],
    *,
    bounds: Bounds | None = None,
    variances: Any = None,
    responses: str | Sequence[str] | Mapping[str, str] | None = None,
    shock: str | None = None,
    average: int = 1,
    max_evaluations: int = 500,
) -> ResponseFit:
    """Choose a model's parameters so that its responses come closest to an SVAR's.

    Minimises `(target - psi(p))' W (target - psi(p))`, with W the inverse variances on a diagonal
    (Yang and Zhang 2025, equation E.34), by bounded least squares with exact derivatives J. The
    covariance of the estimates is `G V G'`, with `G = (J'WJ)^-1 J'W` and V that of the draws.
    Without draws V is `W^-1`, which takes the target's errors to be uncorrelated.

    Args:
        model: Gives the starting values, and the values of the other parameters.
        target: What `SVAR.irf` returns, (draw, horizon, response, shock), or a selection from it;
            its median is matched. Or a DataFrame of horizons by responses, with `variances`.
            Responses with no variance, which the SVAR fixes, are left out.
        parameters: Names of the parameters to estimate.
        bounds: `(lower, upper)` by parameter, None for no limit. They narrow the model's own.
        variances: One number, or a table like the target. The default is the draws' variance.
        responses: The responses to match, or a dict from the target's names to the model's.
        shock: The model's shock, if it has several and the target's has another name.
        average: Target periods in one model period: 3 for a monthly SVAR and a quarterly model.
        max_evaluations: The most solutions of the model that the optimiser may ask for.

    Warns:
        JsvarWarning: The search did not converge, or a parameter is on a bound or unidentified.

    Example:
        >>> from jsvar.dsge import new_keynesian
        >>> target = new_keynesian(b=0.5).irf(20)[["output", "prices"]]
        >>> fit = match_responses(new_keynesian(), target, "b", variances=0.01**2)
        >>> round(float(fit.model.parameters["b"]), 6)
        0.5
    """
    from scipy.optimize import least_squares

    if not isinstance(model, Model):
        raise ArgumentError(f"model must be a dsge.Model, such as new_keynesian(); got {model!r}.")
    free = names(parameters, "parameters")
    for name in free:
        position(name, list(model.parameters), "parameter")
    limits = checked_bounds(model, bounds)
    if idle := [name for name in bounds or () if name not in free]:
        raise ArgumentError(f"{quoted(idle)} has bounds but is not estimated; add it or drop them.")
    max_evaluations = whole_number(max_evaluations, "max_evaluations", 1)
    data = read_target(
        model, target, variances, responses, shock, whole_number(average, "average", 1)
    )
    problem = _Problem(model, free, data)
    model.irf(problem.horizon, shock=model.shock_names[0])  # says why, if the start is unsolvable
    start = problem.flatten(model.parameters)
    lower, upper = (problem.flatten({k: limits[k][side] for k in free}) for side in (0, 1))

    with jax.enable_x64(True):
        # The method shortens any step whose residuals are NaN, so it stays where the model solves.
        found = least_squares(
            problem.residuals,
            start,
            problem.jacobian,
            bounds=(lower, upper),
            x_scale="jac",
            ftol=STOP,
            xtol=STOP,
            gtol=STOP / 100,
            max_nfev=max_evaluations,
        )
        fitted = problem.fitted(found.x)
    return _assess(problem, found, fitted, lower, upper)


class _Problem:
    """Weighted residuals and their Jacobian, as functions of one flat vector."""

    def __init__(self, model: Model, free: tuple[str, ...], target: Target) -> None:
        self.model, self.target = model, target
        self.shapes = {name: np.shape(model.parameters[name]) for name in free}
        self.labels = [
            f"{name}[{index[0]}]" if index else name
            for name, shape in self.shapes.items()
            for index in np.ndindex(shape)
        ]
        self.horizon = int(target.cells[0].max())
        self.used = target.spread > 0
        self.failures = 0

    def flatten(self, values: Parameters) -> np.ndarray:
        parts = [np.broadcast_to(values[name], shape) for name, shape in self.shapes.items()]
        return np.hstack(parts)

    def unflatten(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        ends = np.cumsum([np.prod(shape, dtype=int) for shape in self.shapes.values()])
        parts = zip(self.shapes.items(), np.split(vector, ends[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def weigh(self, values: np.ndarray) -> np.ndarray:
        """The matched entries of a (horizon, response, shock) array, in standard deviations."""
        return values[self.used] / self.target.spread[self.used]

    def fitted(self, vector: np.ndarray) -> np.ndarray:
        values, status = self.model.responses(self.horizon, self.unflatten(vector))
        self.failures += bool(status)
        return np.asarray(values)[self.target.cells]

    def residuals(self, vector: np.ndarray) -> np.ndarray:
        return self.weigh(self.fitted(vector) - self.target.centre.values)

    def jacobian(self, vector: np.ndarray) -> np.ndarray:
        model, free = self.model, self.unflatten(vector)
        slopes = _slopes(
            free, dict(model.parameters), model._system, self.horizon, model._normalize
        )
        blocks = [np.asarray(slopes[name])[self.target.cells][self.used] for name in free]
        for name, block in zip(free, blocks, strict=True):
            if not np.isfinite(block).all():
                raise SolutionError(
                    f"The responses have no finite derivative in {name} at {free[name]}. Start "
                    "from another value, or exclude this one with bounds."
                )
        return np.column_stack(blocks) / self.target.spread[self.used][:, None]


@partial(jax.jit, static_argnums=(2, 3, 4))
@jax.jacfwd
def _slopes(
    free: Parameters, fixed: Parameters, system: System, horizon: int, normalize: Any
) -> Any:
    return system.respond({**fixed, **free}, horizon, normalize).values


class _Directions(NamedTuple):
    """What a Jacobian (matched, parameter) can and cannot tell apart."""

    inverse: np.ndarray  # a generalised inverse, (parameter, matched)
    unidentified: np.ndarray


def _directions(jacobian: np.ndarray) -> _Directions:
    lengths = np.linalg.norm(jacobian, axis=0)
    lengths[lengths == 0] = 1
    scaled = jacobian / lengths[None, :]
    inverse = np.linalg.pinv(scaled, rtol=FLAT)
    # A parameter is identified if its own axis lies in the row space.
    missed = 1 - np.einsum("pm,mp->p", inverse, scaled)
    return _Directions(inverse / lengths[:, None], missed > 1e-6)


def _assess(
    problem: _Problem, found: Any, fitted: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> ResponseFit:
    """Judge the optimiser's last point on its own evidence, and say what is wrong with it."""
    target, labels = problem.target, np.array(problem.labels, dtype=object)
    scale = np.maximum(np.abs(found.x), 1)
    signal = np.linalg.norm(problem.weigh(fitted))
    matters = np.linalg.norm(found.jac, axis=0) * scale > FLAT * signal
    jacobian = found.jac * matters[None, :]
    at_lower = matters & (found.x - lower <= ON_BOUND * scale)
    at_upper = matters & (upper - found.x <= ON_BOUND * scale)
    inside = ~(at_lower | at_upper)

    movable = inside | (at_lower & (found.grad < 0)) | (at_upper & (found.grad > 0))
    step = _directions(jacobian[:, movable]).inverse @ found.fun
    promised = np.sum((jacobian[:, movable] @ step) ** 2)
    distance = float(found.fun @ found.fun)
    converged = bool(promised <= CONVERGED * distance + (FLAT * signal) ** 2)

    gain, flat = _directions(jacobian[:, inside])
    unidentified = np.zeros_like(inside)
    unidentified[inside] = flat
    regular = inside & ~unidentified
    covariance = _covariance(problem, gain[~flat])
    errors = np.where(unidentified, np.inf, np.nan)
    errors[regular] = np.sqrt(np.diag(covariance))
    status = np.select(
        [at_lower, at_upper, unidentified],
        ["lower bound", "upper bound", "unidentified"],
        "ok" if converged else "not converged",
    )

    messages = [] if converged else [_not_converged(found, problem.failures)]
    if not inside.all():
        messages.append(
            f"On a bound: {quoted(labels[~inside])}. These have no standard error, and the others' "
            "take them as fixed. Widen the bounds, or check the target's units and sign."
        )
    if unidentified.any():
        messages.append(
            f"Not identified: {quoted(labels[unidentified])}. Other values fit as well. Fix some "
            "of them, or match more responses or horizons."
        )
    missed = ~problem.used & ~np.isclose(fitted, target.centre.values)
    if missed.any():
        messages.append(
            f"Responses that differ from the model's but have no variance, left out: {missed.sum()}"
            ". Check that the SVAR's zeros and normalisation are the model's."
        )
    for message in messages:
        warn(message)
    return ResponseFit(
        model=problem.model.replace(**problem.unflatten(found.x)),
        table=pd.DataFrame(
            {"estimate": found.x, "standard_error": errors, "status": status},
            index=pd.Index(problem.labels, name="parameter"),
        ),
        covariance=pd.DataFrame(covariance, index=labels[regular], columns=labels[regular]),
        target=target.centre,
        fitted=target.centre.copy(data=fitted),
        distance=distance,
        converged=converged,
        evaluations=found.nfev,
        warnings=tuple(messages),
    )


def _covariance(problem: _Problem, gain: np.ndarray) -> np.ndarray:
    draws = problem.target.draws
    if draws is None:
        return gain @ gain.T
    centred = (draws - draws.mean(axis=0, keepdims=True))[:, problem.used]
    moves = gain / problem.target.spread[problem.used][None, :] @ centred.T
    return moves @ moves.T / (len(draws) - 1)


def _not_converged(found: Any, failures: int) -> str:
    remedy = "Raise max_evaluations, or start" if found.status == 0 else "Start"
    edge = (
        f" At {failures} trial points the model had no unique stable solution or no steady "
        "state; if the best fit lies that way, set bounds."
    )
    return (
        f"The search did not converge in {found.nfev} evaluations, so these are not estimates. "
        f"{remedy} from other values.{edge if failures else ''}"
    )
