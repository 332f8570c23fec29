"""The least-squares side of a fitted VAR: its estimates, and the tests of its residuals."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._numerics.least_squares import LeastSquares
from jsvar.data.dates import DateLike
from jsvar.kernels import split_coefficients
from jsvar.models import checks, specification
from jsvar.models.checks import Names
from jsvar.models.design import Design
from jsvar.models.labels import Labels

_WITHOUT_LEAST_SQUARES = (
    "This fit has a posterior all the same: see var.posterior_mean(), or jsvar.sample. For least "
    "squares and its tests, use fewer lags or variables."
)


@dataclass(frozen=True, eq=False, repr=False)
class LeastSquaresFit:
    """The part of a `ReducedForm` that is the same under every prior."""

    _design: Design
    _labels: Labels = field(default_factory=Labels, kw_only=True)

    @cached_property
    def _weighted_design(self) -> Design:
        """The regression whose residuals have a constant variance."""
        return self._design

    @property
    def _least_squares(self) -> LeastSquares:
        return self._solvable_design.least_squares

    @property
    def _solvable_design(self) -> Design:
        """The regression, if it has enough rows for least squares."""
        self._design.require_rows(_WITHOUT_LEAST_SQUARES)
        return self._design

    @property
    def _tested_design(self) -> Design:
        self._design.require_rows(_WITHOUT_LEAST_SQUARES)
        return self._weighted_design

    @property
    def data(self) -> pd.DataFrame:
        return self._design.observed.copy()

    @property
    def variables(self) -> tuple[str, ...]:
        return self._design.variables

    @property
    def lags(self) -> int:
        return self._design.lags

    @property
    def trend(self) -> str:
        return self._design.trend

    @property
    def nobs(self) -> int:
        """The number of rows left after the lags."""
        return len(self._design.targets)

    @property
    def coefs(self) -> xr.DataArray:
        """Least-squares lag matrices, (lag, response, variable)."""
        coefs, _ = split_coefficients(self._least_squares.coefficients, self.lags)
        return self._labelled(coefs, "coefs", "lag", "response", "variable")

    @property
    def exog_coefs(self) -> xr.DataArray:
        """Least-squares coefficients on the constant, trend and exogenous columns."""
        _, exog_coefs = split_coefficients(self._least_squares.coefficients, self.lags)
        return self._labelled(exog_coefs, "exog_coefs", "response", "term")

    @property
    def covariance(self) -> xr.DataArray:
        """Residual covariance, divided by `nobs` less the number of coefficients an equation."""
        covariance = checks.residual_covariance(self._solvable_design)
        return self._labelled(covariance, "covariance", "response", "variable")

    @property
    def residuals(self) -> pd.DataFrame:
        values = np.array(self._least_squares.residuals)
        return pd.DataFrame(values, self._design.sample.index, list(self.variables))

    @property
    def roots(self) -> xr.DataArray:
        """Eigenvalues of the companion matrix, largest first. Stable if all moduli are below 1."""
        return checks.roots(self._solvable_design)

    def granger(
        self, cause: Names = None, effect: Names = None, *, small_sample: bool = True
    ) -> pd.DataFrame:
        """Wald tests that the lags of `cause` do not help to predict `effect`.

        Args:
            cause: A name or a list. By default each other variable, and all of them together.
            effect: A name or a list. By default each equation in turn.
            small_sample: False divides the residual covariance by T, not T - K.

        Returns:
            `statistic`, `df` and `p_value`, with a row for each (effect, cause).

        Raises:
            ArgumentError: A name is unknown, or on both sides.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.granger("rate", "output").df.item()
            2
        """
        return checks.granger(self._tested_design, cause, effect, small_sample=small_sample)

    def instantaneous_causality(self, cause: Names = None, effect: Names = None) -> pd.DataFrame:
        """Wald tests that the residuals of `cause` and `effect` are uncorrelated.

        Args:
            cause: As in `granger`. The test is symmetric, so it says nothing of direction.
            effect: As in `granger`.

        Returns:
            `statistic`, `df` and `p_value`, with a row for each (effect, cause).

        Raises:
            ArgumentError: A name is unknown, or on both sides.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.instantaneous_causality("rate", ["output", "prices"]).df.item()
            2
        """
        return checks.instantaneous_causality(self._tested_design, cause, effect)

    def ljung_box(self, lags: int) -> pd.DataFrame:
        """Tests, one for each equation, that its residuals are not autocorrelated.

        Args:
            lags: The longest lag tested.

        Returns:
            `statistic`, `df` and `p_value`, with a row for each equation.

        Raises:
            ArgumentError: `lags` is not more than the VAR's own, or not less than its observations.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.ljung_box(12).shape
            (3, 3)
        """
        return checks.ljung_box(self._tested_design, lags)

    def portmanteau(self, lags: int, *, small_sample: bool = True) -> pd.Series:
        """The joint test that no residual is correlated with any earlier one.

        Args:
            lags: The longest lag tested.
            small_sample: False drops the weights `T / (T - h)`.

        Returns:
            `statistic`, `df` and `p_value`.

        Raises:
            ArgumentError: `lags` is not more than the VAR's own, or not less than its observations.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> int(var.portmanteau(12)["df"])
            90
        """
        return checks.portmanteau(self._tested_design, lags, small_sample=small_sample)

    def breusch_godfrey(self, lags: int, *, small_sample: bool = True) -> pd.Series:
        """The LM test of residual autocorrelation. Unlike `portmanteau`, it suits few lags.

        Args:
            lags: Lags 1 to this are tested together.
            small_sample: True gives Edgerton and Shukur's F form, and False the chi-square one.

        Returns:
            `statistic`, `df` and `p_value`, and for the F form `df_denominator`.

        Raises:
            DataError: The sample is too short for so many lags.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> int(var.breusch_godfrey(4)["df"])
            36
        """
        return specification.breusch_godfrey(self._tested_design, lags, small_sample=small_sample)

    def jarque_bera(self) -> pd.DataFrame:
        """Tests that the residuals are normal. The joint ones depend on the variables' order.

        Returns:
            `statistic`, `df` and `p_value` by (equation, moment): each equation and "all", by
            "skewness", "kurtosis" and "both".

        Raises:
            DataError: The sample is too short for least squares.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> int(var.jarque_bera().loc[("all", "both"), "df"])
            6
        """
        return specification.jarque_bera(self._tested_design)

    def arch(self, lags: int) -> pd.DataFrame:
        """LM tests that past residuals do not predict the size of later ones.

        Args:
            lags: How many lags of the residuals' squares and products.

        Returns:
            `statistic`, `df` and `p_value`, with a row for each equation and one for "all".

        Raises:
            DataError: The sample is too short for so many lags.

        Warns:
            JsvarWarning: It is too short for the joint test alone, which is left out.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.arch(2).df.tolist()
            [2, 2, 2, 72]
        """
        return specification.arch(self._tested_design, lags)

    def chow(self, date: DateLike | None = None) -> pd.DataFrame:
        """F tests that the coefficients do not break, given a constant residual covariance.

        Args:
            date: The first date of the new regime. By default the middle 70% of the sample is
                searched, and the p-values allow for the search.

        Returns:
            `date`, `statistic`, `df`, `df_denominator` and `p_value`, with a row for each equation
            and one for "all".

        Raises:
            ArgumentError: The date is not inside the sample.
            DataError: The sample is too short to split.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.chow("1979-10").df.tolist()
            [7, 7, 7, 21]
        """
        return specification.chow(self._tested_design, date)

    def cusum(self) -> pd.DataFrame:
        """OLS-CUSUM tests that each equation's intercept does not drift or break.

        Returns:
            `statistic` and `p_value`, with a row for each equation.

        Raises:
            ArgumentError: The VAR has no constant.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.cusum().shape
            (3, 2)
        """
        return specification.cusum(self._tested_design)

    def _labelled(self, values: object, name: str, *dims: str, **labels: object) -> xr.DataArray:
        """Attach this model's labels, and any in `labels`, to the dimensions that have some."""
        known = {
            "lag": np.arange(1, self.lags + 1),
            "response": list(self.variables),
            "variable": list(self.variables),
            "term": list(self._design.exog.columns),
            "date": self._design.sample.index,
            **labels,
        }
        coords = {dim: known[dim] for dim in dims if dim in known}
        attrs = {"period": self._design.calendar.period_name, **self._labels.attrs}
        return xr.DataArray(np.asarray(values), coords, dims, name, attrs)
