"""Judging where a search ended on its own evidence: convergence, bounds and standard errors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import quoted, warn
from jsvar._numerics.least_squares import unit_columns
from jsvar.dsge._distance import Distance
from jsvar.dsge._model import Model

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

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

    Example:
        >>> model = jsvar.dsge.new_keynesian()
        >>> target = model.replace(b=0.5).irf(20)[["output", "prices"]]
        >>> fit = jsvar.dsge.match_responses(model, target, "b", variances=1e-4)
        >>> fit.converged, fit.table.loc["b", "status"]
        (True, 'ok')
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


class _Point(NamedTuple):
    """What the Jacobian says about the last point. Masks have an entry for each parameter."""

    converged: bool
    at_lower: np.ndarray
    at_upper: np.ndarray
    unidentified: np.ndarray
    gain: np.ndarray  # of the other parameters, on the weighted residuals


def assess(
    problem: Distance, found: "OptimizeResult", fitted: np.ndarray, limits: tuple
) -> ResponseFit:
    """`found` is SciPy's result, and `limits` the lower and upper bounds that it was given."""
    point = _examine(found, np.linalg.norm(problem.weigh(fitted)), *limits)
    labels, centre = pd.Index(problem.labels), problem.target.centre
    faults = [point.at_lower, point.at_upper, point.unidentified]
    regular = ~np.any(faults, axis=0)
    covariance = _covariance(problem, point.gain)
    errors = np.where(point.unidentified, np.inf, np.nan)
    errors[regular] = np.sqrt(np.diag(covariance))
    status = np.select(
        faults,
        ["lower bound", "upper bound", "unidentified"],
        "ok" if point.converged else "not converged",
    )
    messages = tuple(_complaints(problem, found, fitted, point))
    for message in messages:
        warn(message)
    return ResponseFit(
        model=problem.model.replace(**problem.unflatten(found.x)),
        table=pd.DataFrame(
            {"estimate": found.x, "standard_error": errors, "status": status},
            index=labels.rename("parameter"),
        ),
        covariance=pd.DataFrame(covariance, index=labels[regular], columns=labels[regular]),
        target=centre,
        fitted=centre.copy(data=fitted),
        distance=float(found.fun @ found.fun),
        converged=point.converged,
        evaluations=found.nfev,
        warnings=messages,
    )


def _examine(
    found: "OptimizeResult", signal: np.floating, lower: np.ndarray, upper: np.ndarray
) -> _Point:
    """`signal` is the size of the weighted responses, against which slopes count as flat."""
    scale = np.maximum(np.abs(found.x), 1)
    matters = np.linalg.norm(found.jac, axis=0) * scale > FLAT * signal
    jacobian = found.jac * matters[None, :]
    at_lower = matters & (found.x - lower <= ON_BOUND * scale)
    at_upper = matters & (upper - found.x <= ON_BOUND * scale)
    inside = ~(at_lower | at_upper)

    movable = inside | (at_lower & (found.grad < 0)) | (at_upper & (found.grad > 0))
    step = _invert(jacobian[:, movable])[0] @ found.fun
    promised = np.sum((jacobian[:, movable] @ step) ** 2)
    converged = bool(promised <= CONVERGED * (found.fun @ found.fun) + (FLAT * signal) ** 2)

    gain, flat = _invert(jacobian[:, inside])
    unidentified = np.zeros_like(inside)
    unidentified[inside] = flat
    return _Point(converged, at_lower, at_upper, unidentified, gain[~flat])


def _invert(jacobian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A generalised inverse (parameter, matched), and which parameters are unidentified."""
    scaled, lengths = unit_columns(jacobian)
    inverse = np.linalg.pinv(scaled, rtol=FLAT)
    # A parameter is identified if its own axis lies in the row space.
    missed = 1 - np.einsum("pm,mp->p", inverse, scaled)
    return inverse / lengths[:, None], missed > 1e-6


def _covariance(problem: Distance, gain: np.ndarray) -> np.ndarray:
    draws = problem.target.draws
    if draws is None:
        return gain @ gain.T
    centred = (draws - draws.mean(axis=0, keepdims=True))[:, problem.used]
    moves = gain / problem.target.spread[problem.used][None, :] @ centred.T
    return moves @ moves.T / (len(draws) - 1)


def _complaints(
    problem: Distance, found: "OptimizeResult", fitted: np.ndarray, point: _Point
) -> Iterator[str]:
    labels = np.array(problem.labels, dtype=object)
    if not point.converged:
        remedy = "Raise max_evaluations, or start" if found.status == 0 else "Start"
        edge = (
            f" At {problem.failures} trial points the model had no unique stable solution or no "
            "steady state; if the best fit lies that way, set bounds."
        )
        yield (
            f"The search did not converge in {found.nfev} evaluations, so these are not estimates. "
            f"{remedy} from other values.{edge if problem.failures else ''}"
        )
    if (bound := point.at_lower | point.at_upper).any():
        yield (
            f"On a bound: {quoted(labels[bound])}. These have no standard error, and the others' "
            "take them as fixed. Widen the bounds, or check the target's units and sign."
        )
    if point.unidentified.any():
        yield (
            f"Not identified: {quoted(labels[point.unidentified])}. Other values fit as well. Fix "
            "some of them, or match more responses or horizons."
        )
    if missed := np.sum(~problem.used & ~np.isclose(fitted, problem.target.centre.values)):
        yield (
            f"Responses that differ from the model's but have no variance, left out: {missed}. "
            "Check that the SVAR's zeros and normalisation are the model's."
        )
