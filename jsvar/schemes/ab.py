"""Identification by patterns of fixed and free entries in `A u = B e`."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array
from numpy.typing import ArrayLike

from jsvar._checks import names, quoted, warn
from jsvar._numerics.arrays import PyTree
from jsvar._runtime import float64, run_compiled
from jsvar.core.conditions import PointRule
from jsvar.core.draw import Draw, Needs
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.models.checks import chi_square_test
from jsvar.restrictions.base import Context
from jsvar.schemes.ab_fit import Pattern, fit_pattern, sensitivity
from jsvar.schemes.estimator import Estimator, Scheme, Solution, Statistics

Entries: TypeAlias = ArrayLike | Sequence[Sequence[float | None]] | pd.DataFrame

_STARTS = 64
_RANK_TOLERANCE = 1e-9
_TIE = 1e-9  # maxima whose misfits differ by less are equally good


@dataclass(frozen=True, eq=False, repr=False)
class AB(Scheme):
    """The model `A u_t = B e_t`, fitted by maximum likelihood (Amisano and Giannini 1997).

    A pattern that does not identify the model is refused. `diagnostics` holds the fitted `A` and
    `B`, their standard errors, and the likelihood-ratio test of any over-identifying restrictions.
    Where the pattern leaves a shock's sign open, the diagonal of B, or else of A, is positive.

    Args:
        A: n by n, with numbers for fixed entries and NaN or None for free ones. Columns follow the
            variables. The identity if left out.
        B: The same, with a column for each shock. If left out it is diagonal: free where the
            diagonal of A is fixed, and 1 where that is free.
        shocks: A name for each shock. By default they take the variables' names.

    Raises:
        ArgumentError: Neither matrix is given, or one is not a square table of numbers.

    Example:
        >>> AB([[1, 0, 0], [None, 1, 0], [None, None, 1]])
        AB(A=<ndarray 3 by 3>)
    """

    A: Entries | None = None
    B: Entries | None = None
    _: KW_ONLY
    shocks: Sequence[str] | None = None
    _is_scheme = True

    def __post_init__(self) -> None:
        if self.A is None and self.B is None:
            raise ArgumentError("Give A, B or both, with NaN or None for the free entries.")
        frames = [x for x in (self.A, self.B) if isinstance(x, pd.DataFrame)]
        self._set(
            _labels=[tuple(axis) for frame in frames for axis in frame.axes],
            A=_checked(self.A, "A"),
            B=_checked(self.B, "B"),
            shocks=None if self.shocks is None else names(self.shocks, "shocks"),
        )

    def shock_names(self, variables: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.shocks or variables)

    def bind(self, context: Context) -> list[PointRule]:
        if extra := _overidentifying(self._template(context)):
            raise IdentificationError(
                f"{self} is over-identified by {extra}, so it restricts the covariance and the "
                "reduced form's posterior does not apply. Free more entries, or use it alone in "
                "jsvar.estimate or jsvar.bootstrap."
            )
        # Not least squares, which ignores a volatility path and needs more rows than a prior does.
        covariance = context.var.posterior_mean()["covariance"].to_numpy()
        return [PointRule(_impact, self._best_fit(context, covariance), (), Needs())]

    def _estimator(self, context: Context) -> Estimator:
        return Estimator(_solve, self._best_fit(context, context.var.covariance.to_numpy()))

    @float64
    def _best_fit(self, context: Context, covariance: np.ndarray) -> tuple[Pattern, np.ndarray]:
        """The pattern, and its free entries at the best maximum for this covariance.

        Draws and replications start from there, which keeps them on the same maximum.
        """
        template = self._template(context)
        deviations = np.sqrt(np.diag(covariance))
        pattern, starts = _pattern(template), _starts(template, deviations)
        _require_identified(template, pattern, starts, deviations)
        fits = jax.tree.map(np.asarray, run_compiled(_fit_from_each, pattern, starts, covariance))
        if not fits.converged.any():
            raise IdentificationError(
                f"The likelihood of {self} reached no maximum from {_STARTS} starting points. No "
                "finite A and B of this pattern may suit the residual covariance: check the fixed "
                "values against the units of the data, or fix other entries."
            )
        misfits = np.where(fits.converged, fits.misfit, np.inf)
        best = np.flatnonzero(misfits < misfits.min() + _TIE)
        impacts = fits.impact[best] / deviations[:, None]
        if np.ptp(impacts, axis=0).max() > 1e-5:
            warn(
                f"{self} is identified only locally: different impact matrices fit equally well. "
                "This one is reached from the most nearly diagonal start. Check its signs, or "
                "choose a pattern with one solution."
            )
        return pattern, fits.entries[best[0]]

    def _report(
        self, context: Context, estimate: Solution, replications: Solution | None
    ) -> dict[str, Any]:
        template, nobs = self._template(context), context.var.nobs
        entries, misfit, information = estimate.extras
        values, errors = template.copy(), np.zeros_like(template)
        values[np.isnan(template)] = entries
        sizes = np.sqrt(np.diag(information))
        errors[np.isnan(template)] = (
            np.sqrt(np.diag(np.linalg.inv(information / np.outer(sizes, sizes))) * 2 / nobs) / sizes
            if replications is None
            else replications.extras[0].std(axis=0)
        )
        report: dict[str, Any] = {}
        for k, (name, columns) in enumerate([("A", context.var.variables), ("B", context.shocks)]):
            for key, table in [(name, values[k]), (f"{name}_std_error", errors[k])]:
                report[key] = pd.DataFrame(table, list(context.shocks), list(columns))
        report["overidentifying"] = extra = _overidentifying(template)
        if extra:
            test = chi_square_test(nobs * float(misfit), extra)
            report.update(lr_statistic=test["statistic"], lr_p_value=float(test["p_value"]))
        return report

    def _template(self, context: Context) -> np.ndarray:
        """A and B stacked, with NaN where they are free."""
        a, b = _checked(self.A, "A"), _checked(self.B, "B")
        for name, value in [("A", a), ("B", b), ("shocks", context.shocks)]:
            if value is not None and len(value) != context.n:
                raise ArgumentError(
                    f"{name} is for {len(value)} variables, but the VAR has {context.n}: "
                    f"{quoted(context.var.variables)}."
                )
        variables = context.var.variables
        for labels in self._labels:  # type: ignore[attr-defined]
            if set(labels) == set(variables) and labels != variables:
                raise ArgumentError(
                    f"A and B are read by position, but one is labelled {quoted(labels)} and the "
                    f"VAR's variables run {quoted(variables)}. Put them in the same order."
                )
        a = np.eye(context.n) if a is None else a
        b = np.diag(np.where(np.isnan(np.diag(a)), 1, np.nan)) if b is None else b
        return np.stack([a, b])


def _checked(matrix: Entries | None, name: str) -> np.ndarray | None:
    if matrix is None:
        return None
    try:
        values = np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 2 or len(values) != len(values.T) or np.isinf(values).any():
        raise ArgumentError(
            f"{name} must be a square table of numbers, with NaN or None for the free entries; "
            f"got {matrix!r}."
        )
    return values


def _overidentifying(template: np.ndarray) -> int:
    n, free = template.shape[1], int(np.isnan(template).sum())
    moments = n * (n + 1) // 2
    if not 0 < free <= moments:
        raise IdentificationError(
            f"A and B have {free} free entries, but the covariance of {n} variables identifies "
            f"from 1 to {moments}. " + (f"Fix {free - moments} more." if free else "Free some.")
        )
    return moments - free


def _pattern(template: np.ndarray) -> Pattern:
    free, fixed, n = np.isnan(template), np.nan_to_num(template), template.shape[1]
    basis = np.zeros((free.sum(), *template.shape))
    basis[(np.arange(free.sum()), *np.nonzero(free))] = 1

    def kept_positive(free: np.ndarray, may_flip: np.ndarray) -> np.ndarray:
        """Each row's diagonal entry if it is free, and else its first free one."""
        return np.eye(n)[(free * (1 + np.eye(n))).argmax(axis=1)] * may_flip[:, None]

    # A fixed entry that is not zero pins the sign of its row and of its column.
    (a, b), across = fixed != 0, (fixed[1] != 0) & ~np.eye(n, dtype=bool)
    equations = ~(a.any(axis=1) | across.any(axis=0) | across.any(axis=1))
    rows, columns = kept_positive(free[0], equations), kept_positive(free[1].T, ~b.any(axis=0)).T
    return Pattern(fixed, basis, rows, columns)  # type: ignore[arg-type]


def _starts(template: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Free entries in the units of the data, from nearly diagonal to widely scattered."""
    n = len(deviations)
    units = np.stack([deviations, np.ones(n)])[:, None, :]
    equations = np.abs(np.nan_to_num(template) * units).max(axis=(0, 2), keepdims=True)
    scatter = np.random.default_rng(0).normal(size=(_STARTS, *template.shape))
    standard = np.eye(n) + np.linspace(0.05, 4, _STARTS)[:, None, None, None] * scatter
    return (standard * np.where(equations > 0, equations, 1) / units)[:, np.isnan(template)]


def _require_identified(
    template: np.ndarray, pattern: Pattern, points: np.ndarray, deviations: np.ndarray
) -> None:
    """The order and rank conditions. A rank that is full anywhere is full almost everywhere."""
    _overidentifying(template)
    slopes = np.asarray(run_compiled(_sensitivity_at_each, pattern, points))
    filled = template.copy()
    filled[np.isnan(template)] = points[-1]
    filled[0] *= deviations  # so that the rank of A does not turn on the units of the data
    for name, matrix in zip("AB", filled, strict=True):
        if not matrix.any(axis=1).all() or np.linalg.matrix_rank(_unit_rows(matrix)) < len(matrix):
            raise IdentificationError(
                f"{name} is singular whatever its free entries are. Look for a row or column of "
                "zeros, or for rows that repeat."
            )
    vectors, values, _ = np.linalg.svd(_unit_rows(slopes), full_matrices=False)
    point = values[:, -1].argmax()
    null = vectors[point][:, values[point] < _RANK_TOLERANCE]
    if null.size:
        places = np.argwhere(np.isnan(template))[np.abs(null).max(axis=1) > 1e-6]
        entries = ", ".join(f"{'AB'[k]}[{i}, {j}]" for k, i, j in places)
        raise IdentificationError(
            f"A and B fail the rank condition: {entries} can move together without changing the "
            f"covariance. Fix {null.shape[1]} of them."
        )


def _unit_rows(matrix: np.ndarray) -> np.ndarray:
    return matrix / np.linalg.norm(matrix, axis=-1, keepdims=True)


def _solve(parameters: tuple[Pattern, Array], sample: Statistics) -> Solution:
    fit = fit_pattern(*parameters, sample.covariance)
    extras = (fit.entries, fit.misfit, fit.information)
    return Solution(sample.coefficients, fit.impact, fit.converged, extras)


def _impact(parameters: tuple[Pattern, Array], draw: Draw) -> Array:
    fit = fit_pattern(*parameters, draw.covariance)
    return jnp.where(fit.converged, fit.impact, jnp.nan)


def _fit_from_each(pattern: Pattern, starts: Array, covariance: Array) -> PyTree:
    return jax.vmap(fit_pattern, (None, 0, None))(pattern, starts, covariance)


def _sensitivity_at_each(pattern: Pattern, points: Array) -> Array:
    return jax.vmap(sensitivity, (None, 0))(pattern, points)
