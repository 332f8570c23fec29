"""The regression behind a VAR, and the checks that it can be run."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jsvar._checks import choice, quoted, repeated, whole_number
from jsvar._runtime import require_memory
from jsvar.data.dates import Calendar
from jsvar.data.frames import align, numeric_frame, require_finite
from jsvar.errors import DataError
from jsvar.kernels.regression import LeastSquares, least_squares, stack_lags

_TREND_TERMS = {"n": [], "c": ["const"], "ct": ["const", "trend"]}
# A column with less than this share of its length outside the span of the others is rounding error.
_COLLINEAR = 1e-10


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

    @classmethod
    def of(cls, data: Any, lags: int, trend: str = "c", exog: Any = None) -> "Design":
        lags = whole_number(lags, "lags", 1)
        trend = choice(trend, list(_TREND_TERMS), "trend")
        frame = numeric_frame(data, "data", "y")
        calendar = Calendar.of(frame.index)
        require_finite(frame, calendar)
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
        return cls(frame.set_axis(calendar.index), others.iloc[lags:], lags, trend, calendar)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.data.columns)

    @property
    def sample(self) -> Calendar:
        """The dates that have a residual."""
        return self.calendar[self.lags :]

    @cached_property
    def targets(self) -> np.ndarray:
        return self.data.to_numpy()[self.lags :]

    @cached_property
    def regressors(self) -> np.ndarray:
        return np.hstack([stack_lags(self.data.to_numpy(), self.lags), self.exog.to_numpy(float)])

    @property
    def dof_correction(self) -> float:
        """`sqrt(T / (T - K))`, the factor by which fitting shrinks the residuals."""
        nobs, width = self.regressors.shape
        return (nobs / (nobs - width)) ** 0.5

    @cached_property
    def least_squares(self) -> LeastSquares:
        self.require_full_rank()
        estimate: Any = least_squares(self.regressors, self.targets)
        for array in estimate:
            array.flags.writeable = False
        return estimate

    def require_variation(self) -> None:
        if constant := [name for name in self.variables if self.data[name].nunique() == 1]:
            raise DataError(f"Constant columns cannot be modelled: drop {quoted(constant)}.")

    def require_full_rank(self) -> None:
        """Refuse data from which least squares cannot get coefficients and a covariance."""
        n, m = len(self.variables), self.exog.shape[1]
        width = n * self.lags + m + n
        if len(self.data) < self.lags + width:
            raise DataError(
                f"Too few rows: {n} variables with {self.lags} lags need at least "
                f"{self.lags + width}, and the data have {len(self.data)}. With fewer, least "
                "squares has no solution and a flat prior an improper posterior. Use fewer lags "
                "or variables, a longer sample, or prior=jsvar.Minnesota()."
            )
        require_memory(
            6 * width * len(self.data), "This regression", "Use fewer lags or variables."
        )
        self.require_variation()
        names = [*self.exog, *self.variables * (self.lags + 1)]
        columns = np.hstack([np.roll(self.regressors, m, axis=1), self.targets])
        involved = list(dict.fromkeys(names[i] for i in first_dependency(columns)))
        if involved:
            raise DataError(
                f"Collinear columns: {quoted(involved)}. Over {self.sample.span} one of them is "
                "zero or an exact linear function of the others and their lags. Drop one."
            )


def trend_terms(trend: str, rows: np.ndarray) -> dict[str, np.ndarray]:
    """The constant and the trend at these positions among the residuals."""
    terms = {"const": np.ones(len(rows)), "trend": rows + 1.0}
    return {name: terms[name] for name in _TREND_TERMS[trend]}


def first_dependency(columns: np.ndarray) -> list[int]:
    """The first column that the ones before it span, with those it depends on."""
    largest = np.abs(columns).max(axis=0)
    if not largest.all():
        return [int(largest.argmin())]
    scaled = columns / largest
    r: Any = np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0), mode="r")
    dependent = np.flatnonzero(np.abs(np.diag(r)) < _COLLINEAR)
    if len(dependent) == 0:
        return []
    last = int(dependent[0])
    weights = np.abs(np.linalg.solve(r[:last, :last], r[:last, last]))
    return [*np.flatnonzero(weights > 1e-6 * weights.max()).tolist(), last]
