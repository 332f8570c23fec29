"""Priors written as rows `[x, y]` of extra data.

A row `[x, y]` says that `y - x B` is one more residual. A normal-inverse-Wishart prior is K rows
for the coefficients, n rows with `x = 0` for the scale, and its degrees of freedom.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jsvar._checks import quoted
from jsvar._numerics.least_squares import project, unit_columns
from jsvar.errors import ArgumentError, DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.design import Design
from jsvar.models.priors import AsymmetricMinnesota, ConjugatePrior, Minnesota, Prior, per_variable

SHRINKAGE = ("tightness", "sum_of_coefficients", "single_unit_root")
_ROUNDING = 1e-10
_FEWEST_SPARE_ROWS = 3  # that the trend and exog must leave for a scale


class Dummies(NamedTuple):
    """A prior's rows, before its hyperparameters divide them."""

    rows: np.ndarray
    divisors: np.ndarray
    """(rows, 3): whether each of `SHRINKAGE` divides each row."""
    dof: float
    proper: bool


def dummies_of(prior: Prior, design: Design, weights: np.ndarray) -> Dummies:
    """`weights` bring each date's residual to its size in normal times, or are 0 to skip it."""
    width, n = design.regressors.shape[1], len(design.variables)
    if isinstance(prior, Minnesota):
        return _minnesota(prior, design, weights)
    if isinstance(prior, NormalInverseWishart):
        return _earlier_posterior(prior, width, n)
    if isinstance(prior, ConjugatePrior):
        row_root = _root(prior.row_covariance, width, "row_covariance", inverse=True)
        scale_root = _root(prior.scale, n, "scale", inverse=False)
        return _conjugate(_mean(prior.mean, width, n), row_root, scale_root, prior.dof)
    if isinstance(prior, type) and prior in (Minnesota, AsymmetricMinnesota, ConjugatePrior):
        raise ArgumentError(f"prior is the class itself. Call it: jsvar.{prior.__name__}(...).")
    if prior is not None:
        raise ArgumentError(
            "prior must be None (flat), jsvar.Minnesota(...), jsvar.AsymmetricMinnesota(...), "
            "jsvar.ConjugatePrior(...) or the "
            f"`posterior` of an earlier conjugate fit; got {type(prior).__name__}."
        )
    return Dummies(np.zeros((0, width + n)), np.zeros((0, len(SHRINKAGE))), 0.0, False)


def _conjugate(
    mean: np.ndarray, row_root: np.ndarray, scale_root: np.ndarray, dof: float
) -> Dummies:
    width, n = mean.shape
    rows = np.block([[row_root, row_root @ mean], [np.zeros((n, width)), scale_root]])
    proper = bool(rows.any(axis=1).all() and dof > n - 1)
    return Dummies(rows, np.zeros((len(rows), len(SHRINKAGE))), float(dof), proper)


def _earlier_posterior(prior: NormalInverseWishart, width: int, n: int) -> Dummies:
    mean, row_factor, scale_factor, dof = (np.asarray(part, float) for part in prior)
    mean = _mean(mean, width, n)
    square = row_factor.shape == (width, width) and scale_factor.shape == (n, n)
    finite = all(np.isfinite(part).all() for part in (row_factor, scale_factor, dof))
    if not (square and finite and dof >= 0 and np.linalg.slogdet(row_factor).sign):
        raise ArgumentError(
            f"A NormalInverseWishart prior needs finite numbers: an invertible row_factor of shape "
            f"{(width, width)}, a scale_factor of shape {(n, n)} and dof of 0 or more. Pass the "
            "`posterior` of a fit with the same regressors, or use jsvar.ConjugatePrior."
        )
    balanced, lengths = unit_columns(row_factor.T)  # or the regressors' units would pick the pivots
    return _conjugate(mean, np.linalg.inv(balanced.T) / lengths, scale_factor.T, float(dof))


def _minnesota(prior: Minnesota, design: Design, weights: np.ndarray) -> Dummies:
    n, lags, width = len(design.variables), design.lags, design.regressors.shape[1]
    own_lag = per_variable(prior.own_lag, design.variables, 1.0, "own_lag")
    scales = usual_scales(prior, design, weights)
    exog = design.regressors[:, n * lags :]
    sizes = np.sqrt((exog**2).mean(axis=0))
    if not sizes.all():
        raise DataError(
            f"exog is zero throughout the sample in {quoted(design.exog.columns[sizes == 0])}. "
            "Drop it."
        )
    on_lags = np.outer(np.arange(1.0, lags + 1) ** prior.decay, scales).ravel()
    row_root = np.diag(np.append(on_lags, sizes / prior.exog_tightness))
    base = _conjugate(np.eye(width, n) @ np.diag(own_lag), row_root, np.diag(scales), n + 2)
    base.divisors[: n * lags, 0] = 1

    def standing_still(levels: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.hstack([np.tile(levels, lags), others, levels])

    start = design.data.to_numpy()[:lags].mean(axis=0)
    each = np.diag(start)[own_lag != 0]
    candidates = {
        "sum_of_coefficients": standing_still(each, np.zeros((len(each), exog.shape[1]))),
        "single_unit_root": standing_still(start[None], exog[:1]),
    }
    rows, divisors = base.rows, base.divisors
    for name, extra in candidates.items():
        if getattr(prior, name) is not None:
            rows = np.vstack([rows, extra])
            divisors = np.vstack([divisors, np.tile(np.array(SHRINKAGE) == name, (len(extra), 1))])
    return Dummies(rows, divisors, base.dof + len(rows) - len(base.rows), True)


def usual_scales(prior: Minnesota, design: Design, weights: np.ndarray) -> np.ndarray:
    """The user's scales, and for the rest the residual standard deviation of an AR(1).

    The AR(1) has a constant, and also the trend and exog unless they would use up its rows.
    """
    scales = per_variable(prior.scales, design.variables, np.nan, "scales")
    if design.gaps is not None:  # filled cells are too smooth to judge by
        return np.where(np.isnan(scales), design.gaps.table("scale"), scales)
    used, n = weights > 0, len(design.variables)
    own_terms = design.exog.drop(columns=["const"] * (design.trend != "n")).to_numpy(float)
    columns = (design.targets, design.regressors[:, :n], np.ones((len(used), 1)), own_terms)
    now, before, constant, own_terms = (x[used] * weights[used, None] for x in columns)
    terms, both = np.hstack([constant, own_terms]), np.hstack([now, before])
    slopes, rank = project(terms, both)
    if len(now) - rank - 1 < _FEWEST_SPARE_ROWS:
        terms = constant
        slopes, rank = project(terms, both)
    now_left, before_left = np.hsplit(both - terms @ slopes, 2)
    spare = len(now) - rank - 1
    for j in np.flatnonzero(np.isnan(scales)):
        lagged, left = before_left[:, [j]], now_left[:, [j]]
        error = left - lagged @ project(lagged, left)[0]
        scales[j] = np.linalg.norm(error) / np.sqrt(spare) if spare > 0 else 0
        if scales[j] <= _ROUNDING * np.abs(now[:, j]).max():
            raise DataError(
                f"The Minnesota prior cannot find a scale for {design.variables[j]!r}: an AR(1) "
                f"with the model's other terms fits its first {len(now)} usable rows exactly. Drop "
                "it if it is a constant, a trend or a copy of exog, or else give "
                "Minnesota(scales=...)."
            )
    return scales


def _array(value: ArrayLike, what: str, *shapes: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(value, float)
    if array.shape not in ((), *shapes):
        raise ArgumentError(
            f"The prior's {what} must be a number or an array of numbers with shape "
            f"{' or '.join(map(str, shapes))}; got {array.shape}. The regressors "
            "are every lag of every variable, then the constant, trend and exog."
        )
    return array


def _mean(value: ArrayLike, width: int, n: int) -> np.ndarray:
    mean = _array(value, "mean", (width, n))
    if not np.isfinite(mean).all():
        raise ArgumentError("The prior's mean is NaN or infinite. Give finite numbers.")
    return np.broadcast_to(mean, (width, n))


def _root(value: ArrayLike, size: int, what: str, *, inverse: bool) -> np.ndarray:
    """R such that R'R is the matrix, or its inverse. A direction left flat gives a row of zeros."""
    matrix = _array(value, what, (size,), (size, size))
    if matrix.ndim < 2:
        matrix = np.diag(np.broadcast_to(matrix, size))
    root = _power(matrix, -0.5 if inverse else 0.5)
    if root is None or not np.isfinite(root).all():
        kind = "definite" if inverse else "semidefinite"
        raise ArgumentError(
            f"The prior's {what} must be symmetric and positive {kind}. Check its signs; only a "
            "diagonal row_covariance may hold inf."
        )
    return root


@np.errstate(divide="ignore", invalid="ignore")
def _power(matrix: np.ndarray, power: float) -> np.ndarray | None:
    """R with `R'R = matrix**(2 power)`, or None unless the matrix is a covariance."""
    variances = np.diag(matrix)
    if (variances < 0).any():
        return None
    if np.array_equal(matrix, np.diag(variances)):
        return np.diag(variances**power)
    # In correlation form, the eigenvalues do not depend on units.
    spread = np.sqrt(np.where(variances > 0, variances, 1))
    correlation = matrix / np.outer(spread, spread)
    if not (np.isfinite(correlation).all() and np.allclose(correlation, correlation.T)):
        return None
    values, vectors = np.linalg.eigh(correlation)
    values[np.abs(values) < len(values) * np.finfo(float).eps * values.max()] = 0
    return values[:, None] ** power * vectors.T * spread ** (2 * power) if values[0] >= 0 else None
