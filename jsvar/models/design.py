"""The regression behind a VAR, and the checks that it can be run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsvar import _limits
from jsvar._checks import choice, quoted, repeated
from jsvar._numerics.least_squares import (
    COLLINEAR,
    LeastSquares,
    first_dependency,
    least_squares,
    unit_columns,
)
from jsvar._runtime import require_memory
from jsvar.data.dates import Calendar
from jsvar.data.frames import align, numeric_frame, require_finite
from jsvar.errors import DataError
from jsvar.kernels.regression import stack_lags
from jsvar.models.gaps import Gaps

_TREND_TERMS = {"n": [], "c": ["const"], "ct": ["const", "trend"]}


@dataclass(frozen=True, eq=False)
class Design:
    """`targets = regressors @ B + U`, on the rows left after the lags.

    The regressors are lag 1 of every variable, then lag 2 and so on, then the columns of `exog`:
    the constant, the trend (1 at the first target) and the user's own.
    """

    data: pd.DataFrame
    exog: pd.DataFrame
    lags: int
    trend: str
    calendar: Calendar
    scales: np.ndarray | None = None
    """If given, each row of the targets and regressors is divided by its residual's scale."""
    gaps: Gaps | None = None
    """If some cells are unknown. `data` then holds a first guess at them, which is no result."""

    @classmethod
    def of(
        cls,
        data: Any,
        lags: int,
        trend: str = "c",
        exog: Any = None,
        aggregation: Mapping[str, str] | None = None,
    ) -> "Design":
        """With an `aggregation`, even an empty one, the data may have gaps."""
        lags = _limits.size(lags, "lags", _limits.LAGS, 1)
        trend = choice(trend, list(_TREND_TERMS), "trend")
        frame = numeric_frame(data, "data", "y")
        calendar = Calendar.of(frame.index)
        gaps = None
        if aggregation is not None and (aggregation or frame.isna().any(axis=None)):
            require_finite(frame.fillna(0), calendar)
            gaps = Gaps.of(frame, calendar, aggregation)
            frame = pd.DataFrame(gaps.table("complete"), frame.index, frame.columns)
        require_finite(frame, calendar, "Or have the gaps drawn, with fit(..., missing='draw').")
        others = pd.DataFrame(trend_terms(trend, np.arange(len(frame)) - lags), calendar.index)
        if exog is not None:
            own = align(exog, calendar, "exog", "x")
            require_finite(own.iloc[lags:], calendar[lags:])
            if twice := repeated([*own, *others]) + repeated([*own, *frame]):
                raise DataError(
                    f"exog has duplicate names: {quoted(twice)} is also a variable or a trend "
                    "term. Rename or drop it."
                )
            others = pd.concat([others, own], axis=1)
        return cls(
            frame.set_axis(calendar.index), others.iloc[lags:], lags, trend, calendar, gaps=gaps
        )

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.data.columns)

    @property
    def observed(self) -> pd.DataFrame:
        """The data as they were given, with any empty cells."""
        return self.data if self.gaps is None else self.gaps.observed

    @cached_property
    def complete_rows(self) -> np.ndarray:
        """Whether each target, and all its lags, were observed."""
        if self.gaps is None:
            return np.ones(len(self.targets), bool)
        unknown = self.gaps.table("unknown")
        return np.hstack([unknown[self.lags :], stack_lags(unknown, self.lags)]).sum(axis=1) == 0

    @property
    def sample(self) -> Calendar:
        """The dates that have a residual."""
        return self.calendar[self.lags :]

    @cached_property
    def targets(self) -> np.ndarray:
        return self._scaled(self.data.to_numpy()[self.lags :])

    @cached_property
    def regressors(self) -> np.ndarray:
        lagged = stack_lags(self.data.to_numpy(), self.lags)
        return self._scaled(np.hstack([lagged, self.exog.to_numpy(float)]))

    def weighted(self, scales: np.ndarray) -> "Design":
        """The regression with a constant variance, given the residuals' scale at each date."""
        return replace(self, scales=scales)

    def _scaled(self, rows: np.ndarray) -> np.ndarray:
        return rows if self.scales is None else rows / self.scales[:, None]

    @property
    def fewest_rows(self) -> int:
        """How many rows of data least squares needs for the coefficients and a covariance."""
        return self.lags + len(self.variables) * (self.lags + 1) + self.exog.shape[1]

    @property
    def dof_correction(self) -> float:
        """`sqrt(T / (T - K))`, the factor by which fitting shrinks the residuals."""
        nobs, width = self.regressors.shape
        return (nobs / (nobs - width)) ** 0.5

    @cached_property
    def least_squares(self) -> LeastSquares:
        self.require_full_rank()
        estimate = least_squares(self.regressors, self.targets)
        for array in estimate:
            np.asarray(array).flags.writeable = False
        return estimate

    def require_variation(self) -> None:
        if constant := [name for name in self.variables if self.data[name].nunique() == 1]:
            raise DataError(f"Constant columns cannot be modelled: drop {quoted(constant)}.")

    def require_complete(self, what: str) -> None:
        if self.gaps is not None:
            raise DataError(
                f"{what} needs complete data, and these have gaps. Use the fit's own posterior, as "
                "jsvar.sample does, or fit a complete sample."
            )

    def require_any_rows(self) -> None:
        if len(self.targets) == 0:
            raise DataError(
                f"Too few rows: the first {self.lags} serve as lags, and the data have "
                f"{len(self.data)}. Use fewer lags or a longer sample."
            )

    def require_rows(self, remedy: str) -> None:
        self.require_complete("This rests on least squares, which")
        if len(self.data) < self.fewest_rows:
            raise DataError(
                f"Too few rows: {len(self.variables)} variables with {self.lags} lags need at "
                f"least {self.fewest_rows}, and the data have {len(self.data)}. With fewer, least "
                f"squares has no solution and a flat prior an improper posterior. {remedy}"
            )

    def require_full_rank(self) -> None:
        """Refuse data from which least squares cannot get coefficients and a covariance."""
        self.require_rows(
            "Use fewer lags or variables, a longer sample, or prior=jsvar.Minnesota()."
        )
        floats = 6 * (self.fewest_rows - self.lags) * len(self.data)
        require_memory(floats, "This regression", "Use fewer lags or variables.")
        self.require_variation()
        if collinearity := self.collinearity():
            raise DataError(f"{collinearity} Drop one.")

    def collinearity(self) -> str | None:
        """Words that name the first columns to be exactly collinear, if any are.

        Columns that outnumber the rows are always collinear. So a short sample is searched with
        as many lags as its rows allow, and one that allows none is searched for copies.
        """
        (nobs, n), m = self.targets.shape, self.exog.shape[1]
        lags = min(self.lags, (nobs - m) // n - 1)
        if lags >= 0:
            names = [*self.exog, *self.variables * (lags + 1)]
            exog, lagged = self.regressors[:, n * self.lags :], self.regressors[:, : n * lags]
            found = first_dependency(np.hstack([exog, lagged, self.targets]))
        else:
            names, found = list(self.variables), _first_copy(self.data.to_numpy())
        if not (involved := list(dict.fromkeys(names[i] for i in found))):
            return None
        return (
            f"Collinear columns: {quoted(involved)}. Over {self.sample.span} one of them is zero "
            "or an exact linear function of the others and their lags."
        )


def trend_terms(trend: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The constant and the trend at these positions among the residuals."""
    terms = {"const": np.ones(len(rows)), "trend": rows + 1.0}
    return {name: terms[name] for name in _TREND_TERMS[trend]}


def _first_copy(columns: np.ndarray) -> list[int]:
    """The first two columns that differ only in their units and origin."""
    if len(columns) < 4:  # so few numbers can agree by chance
        return []
    centred = unit_columns(columns - columns.mean(axis=0))[0]
    pairs = np.argwhere(np.triu(np.abs(centred.T @ centred) > 1 - COLLINEAR, k=1))
    return pairs[0].tolist() if len(pairs) else []
