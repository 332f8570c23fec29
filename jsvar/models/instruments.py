"""External instruments, lined up with a VAR's residuals."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import quoted, warn
from jsvar._numerics.least_squares import first_dependency, project
from jsvar.data.frames import align
from jsvar.errors import DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.checks import chi_square_test
from jsvar.models.first_stage import Overlap
from jsvar.models.model import ReducedForm

_NOTHING_LEFT = 1e-9  # share of a column's length that is rounding error
_CLEAR_RATIO, _CLEAR_P_VALUE = 1.5, 0.001  # a change in variance that is both large and certain


class Loadings(NamedTuple):
    """One draw of `m_t = slopes u_t + noise_root v_t + lags`, with v_t standard normal."""

    slopes: Any
    noise_root: Any

    def covariances(self, impact: Any) -> tuple[Any, Any]:
        """The part of the instruments' covariance that the shocks explain, and the whole."""
        explained = (self.slopes @ impact) @ (self.slopes @ impact).T
        return explained, explained + self.noise_root @ self.noise_root.T

    def correlations(self, impact: Any) -> Any:
        """(instrument, shock), for a whole impact matrix."""
        return self.slopes @ impact / self.covariances(impact)[1].diagonal()[:, None] ** 0.5


@dataclass(frozen=True, eq=False)
class Instruments:
    """Instruments on the dates of the residuals. NaN is missing, never zero."""

    var: ReducedForm
    values: pd.DataFrame
    own_lags: np.ndarray
    """The lagged instruments that enter their own equations: (T, lags * k)."""
    lags: int
    variables: tuple[str, ...] = ()
    """The variables whose first stage is reported, one for each shock."""

    @classmethod
    def of(cls, var: ReducedForm, instruments: Any, lags: int = 0) -> "Instruments":
        design = var._design
        frame = align(instruments, design.calendar, "instruments", "instrument")
        if np.isinf(frame.to_numpy()).any():
            row, column = np.argwhere(np.isinf(frame.to_numpy()))[0]
            raise DataError(
                f"The instrument {frame.columns[column]!r} is infinite at "
                f"{design.calendar.label(row)}. Use NaN for a missing value."
            )
        shifted = [frame.shift(lag).to_numpy() for lag in range(1, lags + 1)]
        own_lags = np.hstack([np.empty((len(frame), 0)), *shifted])
        aligned = cls(var, frame.iloc[var.lags :], own_lags[var.lags :], lags)
        aligned._check()
        return aligned

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.values.columns)

    @property
    def observed(self) -> np.ndarray:
        """The residuals for which every instrument, and every lag of one, is known."""
        return np.isfinite(np.hstack([self.values.to_numpy(), self.own_lags])).all(axis=1)

    @property
    def overlap(self) -> str:
        rows, sample = np.flatnonzero(self.observed), self.var._design.sample
        gaps = rows[-1] + 1 - rows[0] - len(rows)
        span = f"{sample.label(rows[0])} to {sample.label(rows[-1])}"
        return f"{span}, less {gaps} missing" if gaps else span

    @cached_property
    def first_stage(self) -> Overlap:
        rows = self.observed
        return Overlap(self._deflated(self.var.residuals)[rows], self.values[rows])

    @cached_property
    def surprises(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the instruments on the overlap, net of all the lags."""
        design, rows = self.var._design, self.observed
        regressors, targets = map(self._deflated, (design.regressors, design.targets))
        controls = np.hstack([regressors, self.own_lags, np.ones((len(rows), 1))])[rows]
        raw = np.hstack([targets, self.values.to_numpy()])[rows]
        # By SVD, since a dummy or a second constant may be redundant on the overlap.
        slopes, rank = project(controls, raw)
        both, n = raw - controls @ slopes, len(design.variables)
        if len(both) < rank + both.shape[1]:
            raise DataError(
                f"The instruments overlap the VAR for only {len(both)} periods ({self.overlap}), "
                f"too few for an equation that holds its {design.regressors.shape[1]} regressors "
                "and every variable. Use fewer lags or variables, or jsvar.bootstrap."
            )
        left = np.abs(np.diag(np.linalg.qr(both)[1]))
        if (left < _NOTHING_LEFT * np.linalg.norm(raw, axis=0))[n:].any():
            raise DataError(
                f"The instruments {quoted(self.names)} are collinear with the VAR's own variables "
                "and their lags, so they have no noise to model. Drop the redundant one; to take "
                "a variable's own surprise as the shock, use Recursive or Zero."
            )
        return both[:, :n], both[:, n:]

    def posterior(self, shocks: int) -> NormalInverseWishart:
        """The flat-prior posterior of `Loadings`: slopes' as B, and the noise covariance.

        The instruments' equations hold every regressor of the VAR, and the VAR none of theirs, so
        this is independent of the VAR's own posterior. That lets the VAR use its whole sample.

        More instruments than shocks would restrict the reduced form itself. They are first
        replaced by their `shocks` canonical combinations, those that the residuals explain best.
        """
        variables, instruments = self.surprises
        basis, triangle = np.linalg.qr(variables)
        if instruments.shape[1] > shocks:
            own_basis, _ = np.linalg.qr(instruments)
            combined = own_basis @ np.linalg.svd(basis.T @ own_basis)[2][:shocks].T
            instruments = combined * np.sign(np.sum(combined * instruments[:, :shocks], axis=0))
        residuals = instruments - basis @ (basis.T @ instruments)
        row_factor = np.linalg.inv(triangle)
        scale_factor = np.linalg.cholesky(residuals.T @ residuals)
        mean = row_factor @ basis.T @ instruments
        return NormalInverseWishart(mean, row_factor, scale_factor, float(len(residuals)))  # type: ignore[arg-type]

    def report(self, *, posterior: bool = True) -> dict[str, Any]:
        """What a result's diagnostics say about its instruments.

        A posterior learns from all the residuals alike, and has draws of the reliability too.
        """
        spanning = self.var.variables if posterior else self.variables
        reliability = "overlap_reliability" if posterior else "reliability"
        return {
            "overlap": self.overlap,
            "overlap_periods": int(self.observed.sum()),
            **self.first_stage.report(self.variables, spanning),
            reliability: self.first_stage.reliability(len(self.variables)),
        }

    def warn_if_overlap_misleads(self) -> None:
        """The posterior joins the whole sample's covariance to slopes fitted on the overlap."""
        periods, regressors = len(self.surprises[0]), self.var._design.regressors.shape[1]
        if periods < 2 * regressors:
            warn(
                f"The instruments' equations fit {regressors} lags and trends to only {periods} "
                "periods, so the posterior overstates their relevance and its bands are too "
                "narrow. Use fewer lags, or jsvar.bootstrap."
            )
        residuals = self._deflated(self.var.residuals.to_numpy())
        ratio, p_value = _covariance_change(residuals, self.observed)
        if max(ratio, 1 / ratio) > _CLEAR_RATIO and p_value < _CLEAR_P_VALUE:
            warn(
                f"The residuals' covariance differs where the instruments are observed "
                f"({self.overlap}): one combination has {ratio:.2f} times its variance in the "
                "whole sample. The posterior assumes one covariance throughout, so its impact "
                "responses and reliability can be far from those of jsvar.estimate. Fit the VAR "
                "on those dates, or use jsvar.bootstrap."
            )

    def _deflated(self, rows: Any) -> Any:
        """Rid of the VAR's volatility path, if it has one: instruments measure the shocks."""
        return rows / self.var.volatility.to_numpy()[:, None]

    def _check(self) -> None:
        if not self.observed.any():
            raise DataError(
                f"The instruments {quoted(self.names)} have no overlap with the VAR's residuals, "
                f"{self.var._design.sample.span}: there is no date at which all are observed. "
                f"Check their dates{', or use fewer lags of them' if self.lags else ''}."
            )
        for name, column in self.values[self.observed].items():
            if column.nunique() == 1:
                raise DataError(
                    f"The instrument {name!r} is {'zero' if column.iloc[0] == 0 else 'constant'} "
                    f"throughout the overlap, {self.overlap}, so it says nothing. Drop it."
                )
        values = self.values.to_numpy()[self.observed]
        if len(values) < len(self.names) + 2:
            raise DataError(
                f"The instruments overlap the VAR for only {len(values)} periods "
                f"({self.overlap}), too few for a first stage. Check their dates."
            )
        if involved := first_dependency(values - values.mean(axis=0)):
            raise DataError(
                f"The instruments {quoted(self.names[i] for i in involved)} are collinear over "
                f"{self.overlap}. Drop one."
            )


def _covariance_change(residuals: np.ndarray, inside: np.ndarray) -> tuple[float, float]:
    """The most extreme ratio of a variance `inside` to the whole sample's, and Box's p-value."""
    from scipy import linalg

    n, share = residuals.shape[1], inside.mean()
    if min(inside.sum(), (~inside).sum()) <= n:
        return 1.0, 1.0
    own = residuals[inside]
    ratios = linalg.eigvalsh(own.T @ own / len(own), residuals.T @ residuals / len(residuals))
    outside = np.maximum((1 - share * ratios) / (1 - share), np.finfo(float).eps)
    statistic = -len(residuals) * (share * np.log(ratios) + (1 - share) * np.log(outside)).sum()
    p_value = chi_square_test(statistic, n * (n + 1) / 2)["p_value"]
    return ratios[np.abs(np.log(ratios)).argmax()], p_value
