"""External instruments, lined up with a VAR's residuals."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import quoted
from jsvar.data.frames import align
from jsvar.errors import DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.reduced_form.model import ReducedForm

_NOTHING_LEFT = 1e-9  # share of a column's length that is rounding error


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

    def surprises(self) -> tuple[np.ndarray, np.ndarray]:
        """The variables and the instruments on the overlap, net of all the lags."""
        design, rows = self.var._design, self.observed
        controls = np.hstack([design.regressors, self.own_lags, np.ones((len(rows), 1))])[rows]
        lengths = np.linalg.norm(controls, axis=0)
        controls = controls / np.where(lengths > 0, lengths, 1)
        both = np.hstack([design.targets, self.values.to_numpy()])[rows]
        # By SVD, since a dummy or a second constant may be redundant on the overlap.
        both = both - controls @ np.linalg.lstsq(controls, both)[0]
        needed = np.linalg.matrix_rank(controls) + both.shape[1]
        if rows.sum() < needed:
            raise DataError(
                f"The instruments overlap the VAR for only {rows.sum()} periods ({self.overlap}), "
                f"but their equation needs more than {needed}. Use fewer lags or variables."
            )
        n = len(design.variables)
        return both[:, :n], both[:, n:]

    def posterior(self, shocks: int) -> NormalInverseWishart:
        """The flat-prior posterior of `Loadings`: slopes' as B, and the noise covariance.

        The instruments' equations hold every regressor of the VAR, and the VAR none of theirs, so
        this is independent of the VAR's own posterior. That lets the VAR use its whole sample.

        More instruments than shocks would restrict the reduced form itself. They are first
        replaced by their `shocks` most relevant combinations, as two-stage least squares does.
        """
        variables, instruments = self.surprises()
        basis, triangle = np.linalg.qr(variables)
        own_basis, _ = np.linalg.qr(instruments)
        spread = np.linalg.norm(self.values.to_numpy()[self.observed], axis=0)
        unexplained = np.linalg.qr(instruments - basis @ (basis.T @ instruments), mode="r")
        if (np.abs(np.diag(np.asarray(unexplained))) < _NOTHING_LEFT * spread).any():
            raise DataError(
                f"The instruments {quoted(self.names)} are collinear with each other or with the "
                "VAR's own variables. Drop the redundant one."
            )
        if instruments.shape[1] > shocks:
            combined = own_basis @ np.linalg.svd(basis.T @ own_basis)[2][:shocks].T
            instruments = combined * np.sign(np.sum(combined * instruments[:, :shocks], axis=0))
        residuals = instruments - basis @ (basis.T @ instruments)
        row_factor = np.linalg.inv(triangle)
        scale_factor = np.linalg.cholesky(residuals.T @ residuals)
        mean = row_factor @ basis.T @ instruments
        return NormalInverseWishart(mean, row_factor, scale_factor, float(len(residuals)))  # type: ignore[arg-type]

    def report(self) -> dict[str, Any]:
        """What a result's diagnostics say about its instruments."""
        return {"overlap": self.overlap, "overlap_periods": int(self.observed.sum())}

    def _check(self) -> None:
        if not self.observed.any():
            raise DataError(
                f"The instruments {quoted(self.names)} have no overlap with the VAR's residuals, "
                f"{self.var._design.sample.span}: there is no date at which all are observed. "
                "Check their dates."
            )
        for name, column in self.values[self.observed].items():
            if column.nunique() == 1:
                raise DataError(
                    f"The instrument {name!r} is {'zero' if column.iloc[0] == 0 else 'constant'} "
                    f"throughout the overlap, {self.overlap}, so it says nothing. Drop it."
                )
