"""Forecasts and responses of a least-squares VAR, with their standard errors in closed form."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jsvar._checks import whole_number
from jsvar._runtime import float64, require_memory
from jsvar.data.dates import Calendar
from jsvar.data.future import Path, Paths, exog_on
from jsvar.errors import ArgumentError
from jsvar.kernels import simulate, split_coefficients
from jsvar.kernels.dynamics import propagate
from jsvar.kernels.regression import stack_lags
from jsvar.models.checks import residual_covariance
from jsvar.models.design import Design, trend_terms


class Estimates(NamedTuple):
    estimate: np.ndarray
    std_error: np.ndarray


def future_terms(design: Design, future: Calendar, exog: Paths | Path | None) -> np.ndarray:
    """The constant, the trend and the user's exogenous columns after the sample: (steps, terms)."""
    known = trend_terms(design.trend, len(design.targets) + np.arange(len(future)))
    own = list(design.exog.columns[len(known) :])
    return np.column_stack([*known.values(), exog_on(future, exog, own)])


def recent_rows(design: Design, past: int) -> pd.DataFrame:
    if whole_number(past, "past") > len(design.data):
        raise ArgumentError(
            f"past is {past:,}, but the data have only {len(design.data):,} rows. Use fewer."
        )
    return design.data.tail(past)


@float64
@np.errstate(over="ignore", invalid="ignore")
def forecast(
    design: Design,
    terms: Float[np.ndarray, "steps terms"],
    scales: Float[np.ndarray, " steps"],
    recent: pd.DataFrame,
    *,
    estimation_error: bool,
) -> Estimates:
    """The mean path and its root mean squared error, after the `recent` rows: (dates, n)."""
    coefs, exog_coefs, root = _estimates(design)
    steps, initial = len(terms), design.data.to_numpy()[-design.lags :]
    require_memory(4 * steps * root.size, "This forecast", "Use fewer steps.")
    path = np.asarray(simulate(coefs, initial, jnp.asarray(terms @ exog_coefs.T)))
    by_horizon = np.square(propagate(coefs, jnp.asarray(root), steps)).sum(axis=2)
    variance = np.column_stack([np.convolve(scales**2, part)[:steps] for part in by_horizon.T])
    if estimation_error:
        lagged = stack_lags(np.vstack([initial, path]), design.lags)
        variance += np.square(_errors(design, np.hstack([lagged, terms]))).sum(axis=2)
    errors = np.pad(np.sqrt(variance), ((len(recent), 0), (0, 0)))
    return _finite(Estimates(np.vstack([recent, path]), errors), "Use fewer steps.")


@float64
@np.errstate(over="ignore", invalid="ignore")
def responses(design: Design, horizon: int, *, cumulative: bool) -> Estimates:
    """Responses to a unit residual in each equation: (horizon + 1, n, n)."""
    coefs, n = _estimates(design)[0], len(design.variables)
    require_memory(4 * horizon * n**2, "These responses", "Use a shorter horizon.")
    paths, errors = np.asarray(propagate(coefs, jnp.eye(n), horizon + 1)), []
    for path in np.moveaxis(paths, 2, 0):
        lagged = stack_lags(np.pad(path, ((design.lags, 0), (0, 0))), design.lags)
        parts = _errors(design, np.pad(lagged, ((0, 0), (0, design.exog.shape[1]))))
        errors.append(np.linalg.norm(parts.cumsum(axis=0) if cumulative else parts, axis=2))
    found = Estimates(paths.cumsum(axis=0) if cumulative else paths.copy(), np.stack(errors, 2))
    return _finite(found, "Use a shorter horizon.")


def _estimates(design: Design) -> tuple[Array, np.ndarray, np.ndarray]:
    """The lag matrices, the other coefficients, and a root of the residual covariance."""
    coefs, exog_coefs = split_coefficients(design.least_squares.coefficients, design.lags)
    return (
        jnp.asarray(coefs),
        np.asarray(exog_coefs),
        np.linalg.cholesky(residual_covariance(design)),
    )


def _errors(
    design: Design, regressors: Float[np.ndarray, "steps K"]
) -> Float[np.ndarray, "steps n parts"]:
    """Uncorrelated parts of the sampling error in a path with these regressors, to first order.

    The coefficients have covariance `Sigma kron F F'`. An error in them adds its product with the
    regressors at each date, and the VAR carries that forward like any other input.
    """
    coefs, _, root = _estimates(design)
    whitened = regressors @ np.asarray(design.least_squares.row_factor)
    fewest = np.transpose(np.linalg.qr(whitened.T, mode="r"))  # the same products, fewer columns
    require_memory(4 * fewest.size * root.size, "The standard errors", "Use fewer periods.")
    inputs = np.einsum("ij,tk->tijk", root, fewest).reshape(len(fewest), len(root), -1)
    return np.asarray(propagate(coefs, jnp.asarray(inputs), len(inputs)))


def _finite(found: Estimates, remedy: str) -> Estimates:
    if not np.isfinite(found).all():
        raise ArgumentError(f"This VAR is explosive, and the result overflows. {remedy}")
    return found
