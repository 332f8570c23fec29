"""Estimate a model's parameters by matching empirical impulse responses."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from jsvar import _limits
from jsvar._checks import names, position, quoted, whole_number
from jsvar._runtime import verb_settings
from jsvar.dsge._assessment import ResponseFit, assess
from jsvar.dsge._distance import Distance
from jsvar.dsge._model import Bounds, Model, checked_bounds
from jsvar.dsge._target import read_target
from jsvar.errors import ArgumentError

# The optimiser stops when a step changes the distance or the parameters by this share.
STOP = 1e-13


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

    Returns:
        A `ResponseFit`, with the model at the estimates and a table of their standard errors.

    Raises:
        ArgumentError: The target, its variances or the parameters do not suit the model.
        SolutionError: The model has no unique stable solution at the starting values.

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
    average = _limits.size(average, "average", _limits.LAGS, 1)
    data = read_target(model, target, variances, responses, shock, average)
    problem = Distance(model, free, data)
    model.irf(problem.horizon, shock=model.shock_names[0])  # says why, if the start is unsolvable
    start = problem.flatten(model.parameters)
    lower, upper = (problem.flatten({k: limits[k][side] for k in free}) for side in (0, 1))

    with verb_settings():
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
    return assess(problem, found, fitted, (lower, upper))
