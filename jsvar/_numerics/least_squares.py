"""Least squares by QR, on NumPy or JAX arrays.

Data in levels are nearly collinear, and forming X'X would lose half their digits. So regressions
are solved from R in `X = Q R`. That triangle has the same cross-products as X, and can stand in
for its rows wherever only they matter.

Two other routes have a reason. `project` allows collinear regressors, for which R has no inverse.
The bootstrap, which refits thousands of times, works from the lags' cross-products, which is ten
times as fast with six variables and twelve lags.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics import linalg
from jsvar._numerics.arrays import AnyArray, ArrayT, namespace

# A column with less than this share of its length outside the span of the others is rounding error.
COLLINEAR = 1e-10


class LeastSquares(NamedTuple):
    """A fitted regression. `row_factor` is the lower Cholesky factor of `inv(X'X)`."""

    coefficients: Float[Array, "K n"]
    residuals: Float[Array, "T n"]
    row_factor: Float[Array, "K K"]


def least_squares(
    regressors: Float[AnyArray, "T K"], targets: Float[AnyArray, "T n"]
) -> LeastSquares:
    """The regression of `targets` on `regressors` of full rank, in the library of its input."""
    xp = namespace(regressors, targets)
    # On a triangle, NumPy's `solve` is back substitution.
    qr, solve = (xp.linalg.qr, xp.linalg.solve) if xp is np else (linalg.qr, linalg.solve_upper)
    # Factoring the columns last to first makes the factor of inv(X'X) lower triangular, so that
    # a posterior draw of the early lags needs none of the noise of the later ones.
    q, r = qr(regressors[:, ::-1])
    projected, n = q.T @ targets, targets.shape[1]
    solved = solve(r, xp.hstack([projected, xp.diag(xp.sign(xp.diag(r)))]))[::-1]
    return LeastSquares(
        solved[:, :n].copy(), xp.subtract(targets, q @ projected), solved[:, n:][:, ::-1].copy()
    )


def triangle(rows: ArrayT) -> ArrayT:
    """A square upper triangular R with `R'R = rows'rows`."""
    xp = namespace(rows)
    if (missing := rows.shape[1] - len(rows)) > 0:
        rows = xp.pad(rows, ((0, missing), (0, 0)))
    return xp.linalg.qr(rows, mode="r") if isinstance(rows, np.ndarray) else linalg.qr(rows)[1]


def unit_columns(columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns at length 1, and their lengths. A column of zeros stays as it is."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    return columns / lengths, lengths


def project(regressors: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, int]:
    """Least-squares coefficients of (T, n) targets, and the rank of the regressors.

    These may be collinear. `lstsq` alone would take one in small units for rounding error.
    """
    scaled, lengths = unit_columns(regressors)
    coefficients, _, rank, _ = np.linalg.lstsq(scaled, targets)
    return coefficients / lengths[:, None], int(rank)


def first_dependency(columns: np.ndarray) -> list[int]:
    """The first column that the ones before it span, with those it depends on."""
    largest = np.abs(columns).max(axis=0)
    if not largest.all():
        return [int(largest.argmin())]
    r = triangle(unit_columns(columns / largest)[0])[: len(columns)]
    dependent = np.flatnonzero(np.abs(np.diag(r)) < COLLINEAR)
    if len(dependent) == 0:
        return []
    last = int(dependent[0])
    weights = np.abs(np.linalg.solve(r[:last, :last], r[:last, last]))
    return [*np.flatnonzero(weights > 1e-6 * weights.max()).tolist(), last]
