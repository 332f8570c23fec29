"""External instruments, lined up with a VAR's residuals."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd

from jsvar._checks import quoted, warn
from jsvar._numerics.least_squares import first_dependency, project
from jsvar.data.events import SeriesLike, Unlisted, on_calendar
from jsvar.errors import DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.first_stage import Overlap, Report
from jsvar.models.loadings import LoadingsPosterior
from jsvar.models.model import ReducedForm

_NOTHING_LEFT = 1e-9  # share of a column's length that is rounding error
_Rows = TypeVar("_Rows", np.ndarray, pd.DataFrame)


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
    floor: float = 0.0
    """The least reliability that the posterior allows."""

    @classmethod
    def of(
        cls, var: ReducedForm, instruments: SeriesLike, lags: int = 0, unlisted: Unlisted = None
    ) -> "Instruments":
        design = var._design
        frame = on_calendar(instruments, design.calendar, unlisted, "instruments", "instrument")
        if np.isinf(frame.to_numpy()).any():
            row, column = np.argwhere(np.isinf(frame.to_numpy()))[0]
            raise DataError(
                f"The instrument {frame.columns[column]!r} is infinite at "
                f"{design.calendar.label(row)}. Use NaN for a missing value."
            )
        shifted = [frame.shift(lag).to_numpy() for lag in range(1, lags + 1)]
        own_lags = np.hstack([np.empty((len(frame), 0)), *shifted])
        values = frame.iloc[var.lags :].copy()
        values[~design.complete_rows] = np.nan  # a date with gaps has no residual of its own
        aligned = cls(var, values, own_lags[var.lags :], lags)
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
        rows, design = self.observed, self.var._design
        if design.gaps is None:
            residuals = self.var.residuals
        else:
            errors = design.targets - design.regressors @ self.var._posterior.mean_coefficients
            residuals = pd.DataFrame(errors, design.sample.index, list(design.variables))
        return Overlap(self._deflated(residuals)[rows], self.values[rows])

    @cached_property
    def surprises(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the instruments on the overlap, net of all the lags."""
        design, rows = self.var._design, self.observed
        regressors, targets = map(self._deflated, (design.regressors, design.targets))
        controls = np.hstack([regressors, self.own_lags, np.ones((len(rows), 1))])[rows]
        raw = np.hstack([targets, self.values.to_numpy()])[rows]
        (both, rank), n = _net_of(controls, raw), len(design.variables)
        if len(both) < rank + both.shape[1]:
            raise DataError(
                f"The instruments overlap the VAR for only {len(both)} periods ({self.overlap}), "
                f"too few for an equation that holds its {design.regressors.shape[1]} regressors "
                "and every variable. Use fewer lags or variables, or jsvar.bootstrap."
            )
        left = np.abs(np.diag(np.linalg.qr(both)[1]))
        is_spanned = left <= _NOTHING_LEFT * np.linalg.norm(raw, axis=0)
        if is_spanned[:n].any():
            raise DataError(
                f"{design.variables[is_spanned.argmax()]!r} has no residual of its own over "
                f"{self.overlap}, the instruments' dates: it stands still there, or follows the "
                "others exactly. Drop it, or use instruments that cover more of the sample."
            )
        if is_spanned.any():
            raise DataError(
                f"The instruments {quoted(self.names)} are collinear with the VAR's own variables "
                "and their lags, so they have no noise to model. Drop the redundant one; to take "
                "a variable's own surprise as the shock, use Recursive or Zero."
            )
        return both[:, :n], both[:, n:]

    def posterior(self, shocks: int) -> NormalInverseWishart:
        """The flat-prior posterior of their slopes on the residuals, and their noise's covariance.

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
            # Of their span, each shock takes the series nearest to its own instrument.
            instruments = combined @ (combined.T @ instruments[:, :shocks])
        residuals = instruments - basis @ (basis.T @ instruments)
        row_factor = np.linalg.inv(triangle)
        scale_factor = np.linalg.cholesky(residuals.T @ residuals)
        mean = row_factor @ basis.T @ instruments
        return NormalInverseWishart(mean, row_factor, scale_factor, float(len(residuals)))  # type: ignore[arg-type]

    def loadings(self, regression: NormalInverseWishart, *, weighted: bool) -> LoadingsPosterior:
        """What draws the loadings, given the result of `posterior`."""
        design, rows = self.var._design, self.observed
        regressors, targets = map(self._deflated, (design.regressors, design.targets))
        both = (rows, design.complete_rows)
        residuals = [_net_of(regressors[some], targets[some])[0] for some in both]
        return LoadingsPosterior.of(
            regression, (residuals[0], residuals[1]), weighted=weighted, floor=self.floor
        )

    def report(self, *, posterior: bool = True) -> Report:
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

    def warn_if_overlap_is_short(self) -> None:
        periods, regressors = len(self.surprises[0]), self.var._design.regressors.shape[1]
        if periods < 2 * regressors:
            warn(
                f"The instruments' equations fit {regressors} lags and trends to only {periods} "
                "periods, so the posterior overstates their relevance and its bands are too "
                "narrow. Use fewer lags, or jsvar.bootstrap."
            )

    def _deflated(self, rows: _Rows) -> _Rows:
        """Rid of the VAR's volatility path, if it has one: instruments measure the shocks."""
        return rows / self.var._typical_scales[:, None]

    def _check(self) -> None:
        if not self.var._design.complete_rows.any():
            raise DataError(
                "An instrument needs dates at which every variable and all its lags were observed, "
                "and a slower series leaves none. Lower the data's frequency, or use signs."
            )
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


def _net_of(controls: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, int]:
    """Least-squares residuals, and the rank of the controls."""
    # By SVD, since a dummy or a second constant may be redundant on the overlap.
    slopes, rank = project(controls, targets)
    return targets - controls @ slopes, rank
