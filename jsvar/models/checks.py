"""Classical checks of a least-squares VAR: stability, Granger causality and white residuals."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from jsvar import _limits
from jsvar._checks import flag, names, position, quoted, whole_number
from jsvar._numerics.stability import companion_matrix
from jsvar._runtime import require_memory
from jsvar.errors import ArgumentError
from jsvar.kernels import split_coefficients
from jsvar.models.design import Design

Names: TypeAlias = str | Sequence[str] | None
_Group: TypeAlias = tuple[str, ...]


def companion_roots(coefs: ArrayLike) -> np.ndarray:
    """The eigenvalues of the companion matrix of (lags, n, n) lag matrices, largest first."""
    values = np.linalg.eigvals(companion_matrix(np.asarray(coefs))).astype(complex)
    return values[np.argsort(-np.abs(values), kind="stable")]


def roots(design: Design) -> xr.DataArray:
    coefs, _ = split_coefficients(design.least_squares.coefficients, design.lags)
    return xr.DataArray(
        companion_roots(coefs), dims="root", name="roots", attrs={"figure": "roots"}
    )


def residual_covariance(design: Design, *, small_sample: bool = True) -> np.ndarray:
    """`U'U` over `T - K`, or over T."""
    residuals, (nobs, width) = np.asarray(design.least_squares.residuals), design.regressors.shape
    return residuals.T @ residuals / (nobs - width if small_sample else nobs)


def log_likelihood(covariance: np.ndarray, nobs: int) -> float:
    """The Gaussian log likelihood at its maximum, where `covariance` is `U'U / T`."""
    log_determinant = np.linalg.slogdet(covariance)[1]
    return float(-nobs / 2 * (len(covariance) * (1 + np.log(2 * np.pi)) + log_determinant))


def chi_square_test(statistic: float | np.ndarray, df: int) -> dict[str, float | np.ndarray]:
    from scipy import special

    return {"statistic": statistic, "df": df, "p_value": special.chdtrc(df, statistic)}


def granger(design: Design, cause: Names, effect: Names, *, small_sample: bool) -> pd.DataFrame:
    """Wald tests of Granger non-causality (Lütkepohl 2005, section 3.6.1)."""
    covariance = residual_covariance(design, small_sample=flag(small_sample, "small_sample"))
    coefficients, _, row_factor = map(np.asarray, design.least_squares)
    variables, rows = design.variables, {}
    for label, (effects, causes) in _granger_pairs(variables, cause, effect).items():
        columns = np.flatnonzero(np.isin(variables, effects))
        lagged = np.flatnonzero(np.isin(variables * design.lags, causes))
        # The tested block has covariance `Sigma kron F F'`, so whiten it on each side.
        left = np.transpose(np.linalg.qr(row_factor[lagged].T, mode="r"))
        right = np.linalg.cholesky(covariance[np.ix_(columns, columns)])
        block = np.linalg.solve(left, coefficients[np.ix_(lagged, columns)])
        rows[label] = chi_square_test((np.linalg.solve(right, block.T) ** 2).sum(), block.size)
    return _by_pair(rows)


def instantaneous_causality(design: Design, cause: Names, effect: Names) -> pd.DataFrame:
    """Wald tests that two groups of residuals are uncorrelated (Lütkepohl 2005, section 3.6.3).

    In the groups' canonical correlations r, the statistic is `T sum r^2 / (1 + r^2)`.
    """
    residuals, rows = np.asarray(design.least_squares.residuals), {}
    for label, groups in _granger_pairs(design.variables, cause, effect).items():
        first, second = (
            np.linalg.qr(residuals[:, np.isin(design.variables, g)])[0] for g in groups
        )
        block = first.T @ second
        squares = np.linalg.svd(block, compute_uv=False) ** 2
        rows[label] = chi_square_test(len(residuals) * (squares / (1 + squares)).sum(), block.size)
    return _by_pair(rows)


def _by_pair(rows: dict[tuple[str, str], dict]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(rows, names=["effect", "cause"])
    return pd.DataFrame(list(rows.values()), index)


def _granger_pairs(
    variables: tuple[str, ...], cause: Names, effect: Names
) -> dict[tuple[str, str], tuple[_Group, _Group]]:
    """The groups `(effects, causes)` to test, by their row labels."""
    causes = () if cause is None else names(cause, "cause")
    effects = () if effect is None else names(effect, "effect")
    for name in (*causes, *effects):
        position(name, variables, "variable")
    if both := [name for name in causes if name in effects]:
        raise ArgumentError(f"{quoted(both)} cannot be both cause and effect. Drop it from one.")
    pairs = {}
    for group in [effects] if effects else [(name,) for name in variables if name not in causes]:
        others = tuple(name for name in variables if name not in group)
        for tested in [causes] if causes else [(name,) for name in others]:
            pairs[", ".join(group), ", ".join(tested)] = (group, tested)
        if not causes and len(others) > 1:
            together = ", ".join(others) if "all" in others else "all"
            pairs[", ".join(group), together] = (group, others)
    if not pairs:
        raise ArgumentError(
            "A test of causality needs some variables as causes and others as effects."
        )
    return pairs


def ljung_box(design: Design, lags: int) -> pd.DataFrame:
    """`T (T + 2) sum_h r_h^2 / (T - h)` for each equation, on `lags - p` degrees of freedom."""
    products, nobs = _autocovariances(design, lags), len(design.targets)
    own = np.diagonal(products, axis1=1, axis2=2)
    statistic = nobs * (nobs + 2) / (nobs - np.arange(1, lags + 1)) @ (own[1:] / own[0]) ** 2
    index = pd.Index(design.variables, name="equation")
    return pd.DataFrame(chi_square_test(statistic, lags - design.lags), index)


def portmanteau(design: Design, lags: int, *, small_sample: bool) -> pd.Series:
    """`T sum_h tr(C_h' inv(C_0) C_h inv(C_0))` (Lütkepohl 2005, section 4.4.3)."""
    products, nobs = _autocovariances(design, lags), len(design.targets)
    whiten = np.linalg.inv(np.linalg.cholesky(products[0]))
    traces = ((whiten @ products[1:] @ whiten.T) ** 2).sum(axis=(1, 2))
    weights = nobs / (nobs - flag(small_sample, "small_sample") * np.arange(1, lags + 1))
    df = len(design.variables) ** 2 * (lags - design.lags)
    return pd.Series(chi_square_test(nobs * weights @ traces, df), name="portmanteau")


def _autocovariances(design: Design, lags: int) -> np.ndarray:
    residuals, nobs = np.asarray(design.least_squares.residuals), len(design.targets)
    if not design.lags < whole_number(lags, "lags", 1) < nobs:
        raise ArgumentError(
            f"lags must be more than the VAR's own {design.lags}, which use up degrees of "
            f"freedom, and less than its {nobs} observations; got {lags}."
        )
    _limits.size(lags, "lags", _limits.HORIZON)
    require_memory(4 * lags * residuals.shape[1] ** 2, "This test", "Use fewer lags.")
    centred = residuals - residuals.mean(axis=0)
    return np.stack([centred[h:].T @ centred[: nobs - h] / nobs for h in range(lags + 1)])
