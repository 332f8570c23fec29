"""The fitted reduced form."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from jsvar.kernels import NormalInverseWishart, split_coefficients
from jsvar.kernels.regression import LeastSquares
from jsvar.reduced_form.design import Design
from jsvar.reduced_form.draws import PosteriorDraws


@dataclass(frozen=True, eq=False, repr=False)
class ReducedForm:
    """A fitted VAR, as `jsvar.fit` returns it: least-squares estimates and a posterior."""

    _design: Design
    _least_squares: LeastSquares
    posterior: NormalInverseWishart | PosteriorDraws
    """The posterior of the stacked coefficients and the covariance, ready for the kernels."""
    stable: bool = False
    """Whether `sample` keeps only draws whose responses die out."""

    @property
    def data(self) -> pd.DataFrame:
        return self._design.data.copy()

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
        coefficients, residuals, _ = self._least_squares
        covariance = residuals.T @ residuals / (self.nobs - len(coefficients))
        return self._labelled(covariance, "covariance", "response", "variable")

    @property
    def residuals(self) -> pd.DataFrame:
        values = np.array(self._least_squares.residuals)
        return pd.DataFrame(values, self._design.sample.index, list(self.variables))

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
        attrs = {"period": self._design.calendar.period_name}
        return xr.DataArray(np.asarray(values), coords, dims, name, attrs)

    def __repr__(self) -> str:
        terms = ", ".join(self._design.exog.columns) or "no constant"
        return (
            f"VAR({self.lags}) in {', '.join(self.variables)}, with {terms}; "
            f"{self._design.sample.span}, {self.nobs} observations"
        )
