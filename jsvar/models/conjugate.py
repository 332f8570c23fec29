"""Conjugate updating: one QR of the prior's rows on top of the data's.

With `[[R, Z], [0, S]]` the triangular factor, the posterior has mean `inv(R) Z`, row covariance
`inv(R'R)` and scale `S'S`. No cross-product is formed, so data in levels keep their digits. The
functions take NumPy arrays, which need no compiling, or JAX arrays, which can be differentiated.
"""

import math
from typing import NamedTuple

import numpy as np

from jsvar._numerics.arrays import AnyArray, Scalar, namespace
from jsvar._numerics.least_squares import first_dependency, triangle
from jsvar._runtime import require_memory
from jsvar.errors import ArgumentError, DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.design import Design
from jsvar.models.dummies import SHRINKAGE, Dummies, dummies_of
from jsvar.models.priors import Hyperparameter, Minnesota, Prior, Volatility
from jsvar.models.volatility import VolatilityPath

_FEWEST_CALM_ROWS = 12  # from which to take the Minnesota prior's scales


class Regression(NamedTuple):
    """A VAR and its prior, as functions of the hyperparameters.

    Methods take their `values` in the order of `settings`: those in `SHRINKAGE`, then the
    volatility's decay and its scales.
    """

    prior: Dummies
    calm: np.ndarray
    """The triangular factor of the rows before any change in volatility."""
    turbulent: np.ndarray
    """The rows from that change on."""
    nobs: int
    n: int
    settings: dict[str, Hyperparameter | None]

    @classmethod
    def of(cls, design: Design, prior: Prior, volatility: Volatility | None = None) -> "Regression":
        nobs, n = design.targets.shape
        design.require_any_rows()
        width = n * (design.lags + 1) + design.exog.shape[1]
        require_memory(8 * width * (width + nobs), "This prior", "Use fewer lags or variables.")
        shrinks = isinstance(prior, Minnesota)
        settings = {name: getattr(prior, name) if shrinks else None for name in SHRINKAGE}
        start = nobs
        if volatility is not None:
            start = _start(volatility, design)
            settings |= volatility._settings()
        rows = np.hstack([design.regressors, design.targets])
        flat = dummies_of(None, design, np.ones(nobs))
        regression = cls(flat, triangle(rows[:start]), rows[start:], nobs, n, settings)
        return regression.with_prior(design, prior, regression.fixed_values())

    def with_prior(self, design: Design, prior: Prior, values: np.ndarray) -> "Regression":
        """Under this prior, whose scales are those of normal times.

        They come from the rows before any change in volatility. If those are few, they come from
        every row, divided by its volatility at `values`.
        """
        weights: np.ndarray = np.ones(self.nobs)
        rows = np.arange(self.nobs)
        if (path := self.volatility(values)) is not None:
            weights = 1 / path.at(rows) if self.starts_turbulent else 1.0 * (rows < path.start)
        return self._replace(prior=dummies_of(prior, design, weights))

    @property
    def starts_turbulent(self) -> bool:
        return len(self.turbulent) > max(self.nobs - _FEWEST_CALM_ROWS, 0)

    @property
    def dof(self) -> float:
        """Of the posterior."""
        return self.prior.dof + self.nobs

    @property
    def learned(self) -> list[str]:
        return [name for name, setting in self.settings.items() if isinstance(setting, str)]

    def fixed_values(self) -> np.ndarray:
        """The hyperparameters that were given as numbers, with 1 for the others."""
        given = self.settings.values()
        return np.array([1.0 if v is None or isinstance(v, str) else v for v in given], float)

    def volatility(self, values: AnyArray) -> VolatilityPath | None:
        if len(self.turbulent) == 0:
            return None
        first = len(SHRINKAGE)
        start = float(self.nobs - len(self.turbulent))
        return VolatilityPath(start, values[first], values[first + 1 :])

    def prior_rows(self, values: AnyArray) -> AnyArray:
        xp = namespace(values)
        divisors = xp.exp(self.prior.divisors @ xp.log(values[: len(SHRINKAGE)]))
        return self.prior.rows / divisors[:, None]

    def turbulent_scales(self, values: AnyArray) -> AnyArray:
        rows = np.arange(self.nobs - len(self.turbulent), self.nobs)
        path = self.volatility(values)
        return np.ones(0) if path is None else path.at(rows)

    def data_rows(self, values: AnyArray) -> tuple[AnyArray, Scalar]:
        """The data with a constant variance, and the sum of the logs of their scales."""
        if len(self.turbulent) == 0:
            return self.calm, 0.0
        xp, scales = namespace(values), self.turbulent_scales(values)
        return xp.vstack([self.calm, self.turbulent / scales[:, None]]), xp.log(scales).sum()

    def update(self, values: AnyArray) -> tuple[AnyArray, Scalar]:
        """The posterior's triangular factor, and the log marginal likelihood.

        Under an improper prior the second is known only up to a constant.
        """
        prior, (data, log_scales) = self.prior_rows(values), self.data_rows(values)
        factor = triangle(namespace(values).vstack([prior, data]))
        evidence = log_normalizer(factor, self.dof, self.n) - self.n * log_scales
        if self.prior.proper:
            evidence -= log_normalizer(triangle(prior), self.prior.dof, self.n)
        return factor, evidence - self.n * self.nobs / 2 * math.log(math.pi)

    def require_proper_posterior(self, design: Design) -> None:
        rows = np.vstack([self.prior.rows, self.calm, self.turbulent])
        if not self.prior.proper and first_dependency(rows):
            if collinearity := design.collinearity():
                raise DataError(f"{collinearity} The posterior is then improper. Drop one.")
            raise DataError(
                f"The posterior is improper: the prior is flat in a direction that {self.nobs} "
                "observations do not pin down. Give a finite row_covariance and a positive "
                "definite scale, or use jsvar.Minnesota(), fewer lags or a longer sample."
            )
        if self.dof <= self.n + 1:
            raise DataError(
                f"The posterior of the covariance is improper or has no mean: it has {self.dof:g} "
                f"degrees of freedom, and needs more than {self.n + 1}. Raise the prior's dof."
            )


def log_normalizer(factor: AnyArray, dof: float, n: int) -> Scalar:
    """The log integral of a normal-inverse-Wishart kernel, less its powers of 2 and pi."""
    xp = namespace(factor)
    logs = xp.log(xp.abs(xp.diag(factor)))
    gammas = sum(math.lgamma((dof - j) / 2) for j in range(n))
    return gammas - n * logs[:-n].sum() - dof * logs[-n:].sum()


def distribution(factor: AnyArray, dof: float, n: int) -> NormalInverseWishart:
    """The distribution that a triangular factor stands for."""
    xp = namespace(factor)
    row_factor, scale_factor = xp.linalg.inv(factor[:-n, :-n]), xp.transpose(factor[-n:, -n:])
    return NormalInverseWishart(row_factor @ factor[:-n, -n:], row_factor, scale_factor, dof)


def _start(volatility: Volatility, design: Design) -> int:
    start = design.sample.locate(volatility.start)
    left = len(design.targets) - start
    if isinstance(volatility.scales, str) and left < volatility.periods:
        raise ArgumentError(
            f"The sample has {left} rows from {volatility.start} on, too few to learn "
            f"{volatility.periods} scales. Use periods={left}, or give the scales."
        )
    return start
