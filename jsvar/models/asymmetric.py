"""Chan's (2022) asymmetric conjugate prior: own and other lags shrink apart, with no chain.

Each variable is regressed on all the lags and on the current values of the variables before it.
The errors of those regressions are independent, so each has its own conjugate prior and
tightness. Putting them back together gives the reduced form. The recursion identifies nothing.
"""

import math
from functools import cached_property

import numpy as np
import pandas as pd

from jsvar._checks import quoted, warn
from jsvar._numerics.least_squares import triangle
from jsvar._runtime import require_memory
from jsvar.models.conjugate import Regression, log_normalizer
from jsvar.models.design import Design
from jsvar.models.draws import PosteriorDraws
from jsvar.models.model import ReducedForm
from jsvar.models.priors import AsymmetricMinnesota

_RANGE = math.log(1e-4), math.log(10.0)  # of a tightness, in logs


class _Equations:
    """The regressions, of the data less the prior's mean, and each column in the prior's units."""

    def __init__(self, design: Design, prior: AsymmetricMinnesota) -> None:
        regression = Regression.of(design, prior._symmetric(1.0))
        (self.nobs, self.n), self.lags = design.targets.shape, design.lags
        rows, self.width = regression.prior.rows, design.regressors.shape[1]
        self.units = np.diag(rows)
        self.mean = rows[: self.width, self.width :] / self.units[: self.width, None]
        centred = np.hstack([design.regressors, design.targets - design.regressors @ self.mean])
        self.rows = triangle(centred / self.units)[: self.nobs]

    def spread(self, equation: int, own: float, cross: float) -> np.ndarray:
        """The prior standard deviations of its coefficients, over that of its error."""
        on_lags = np.where(np.arange(self.n * self.lags) % self.n == equation, own, cross)
        return np.append(on_lags, np.ones(self.width + equation - len(on_lags)))

    def dof(self, equation: int) -> float:
        """Of the prior on its error's variance. Together they make `IW(diag(s**2), n + 2)`."""
        return equation + 3.0

    def factor(self, equation: int, own: float, cross: float) -> np.ndarray:
        """The triangular factor of its posterior."""
        prior = np.diag(np.append(1 / self.spread(equation, own, cross), 1))
        return triangle(np.vstack([prior, self.rows[:, : len(prior)]]))

    def log_evidence(self, own: float, cross: float) -> float:
        """From each target's predictive covariance, which one SVD gives for every `cross`."""
        lagged, total = self.n * self.lags, -self.nobs * np.log(self.units[self.width :]).sum()
        values, rows = self._spectrum
        # As if every lag were another variable's. Each equation then adds what it has more.
        growth = np.hypot(1, cross * values)
        rows = rows / growth[:, None]
        for equation in range(self.n):
            last, dof = self.width + equation, self.dof(equation)
            columns = rows[:, np.r_[equation : lagged : self.n, lagged : last + 1]]
            if own < cross:  # which would take variance away, and has no such form
                factor, spread = (
                    self.factor(equation, own, cross),
                    self.spread(equation, own, cross),
                )
                total -= np.log(spread).sum()
            else:
                columns[:, : self.lags] *= math.sqrt(own**2 - cross**2)
                factor = triangle(np.vstack([np.eye(columns.shape[1]), columns]))
                total -= np.log(growth).sum()
            total += log_normalizer(factor, dof + self.nobs, 1) - math.lgamma(dof / 2)
        return total - self.n * self.nobs / 2 * math.log(math.pi)

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The lags' singular values, and all the columns along those vectors."""
        lagged = self.rows[:, : self.n * self.lags]
        left, values, _ = np.linalg.svd(lagged, full_matrices=lagged.shape[1] < len(lagged))
        return np.pad(values, (0, len(left) - len(values))), left.T @ self.rows

    def draw(
        self, own: float, cross: float, random: np.random.Generator, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Coefficients and covariances."""
        from scipy.linalg import solve_triangular

        coefficients, root = (
            np.empty((count, self.n, self.width)),
            np.zeros((count, self.n, self.n)),
        )
        for equation in range(self.n):
            factor = self.factor(equation, own, cross)
            size = abs(factor[-1, -1]) / np.sqrt(
                random.chisquare(self.dof(equation) + self.nobs, count)
            )
            noise = size * random.standard_normal((len(factor) - 1, count))
            drawn = solve_triangular(factor[:-1, :-1], factor[:-1, -1:] + noise).T
            on_current = drawn[:, None, self.width :]
            carried = (on_current @ coefficients[:, :equation])[:, 0]
            coefficients[:, equation] = drawn[:, : self.width] + carried
            root[:, equation] = (on_current @ root[:, :equation])[:, 0]
            root[:, equation, equation] = size
        scales = self.units[self.width :, None]
        coefficients *= scales / self.units[: self.width]
        coefficients += self.mean.T
        return coefficients.mT, (root := scales * root) @ root.mT


def fit_asymmetric(
    design: Design,
    prior: AsymmetricMinnesota,
    stable: bool,
    random: np.random.Generator,
    count: int,
) -> ReducedForm:
    design.require_variation()
    equations = _Equations(design, prior)
    floats = count * equations.n * (equations.width + 3 * equations.n)
    require_memory(floats, f"{count:,} draws", "Use fewer draws.")
    best = _best(equations, {"own": prior.own, "cross": prior.cross})
    coefficients, covariance = equations.draw(best["own"], best["cross"], random, count)
    coefficients.flags.writeable = covariance.flags.writeable = False
    report = {
        "log_marginal_likelihood": equations.log_evidence(**best),
        "draws": count,
        "ess": count,
    }
    posterior = PosteriorDraws(coefficients, covariance, 1, float(count))
    return ReducedForm(design, posterior, stable, prior, None, pd.DataFrame([best]), report)


def _best(equations: _Equations, settings: dict[str, float | str]) -> dict[str, float]:
    """The settings, with any "optimize" at the highest marginal likelihood."""
    fixed = {name: float(value) for name, value in settings.items() if not isinstance(value, str)}
    if not (free := [name for name in settings if name not in fixed]):
        return fixed
    from scipy.optimize import minimize

    def at(point: np.ndarray) -> dict[str, float]:
        return {
            name: (fixed | dict(zip(free, np.exp(point).tolist(), strict=True)))[name]
            for name in settings
        }

    start = np.log([{"own": 0.3, "cross": 0.05}[name] for name in free])
    level = equations.log_evidence(**at(start))  # which depends on the units
    found = minimize(
        lambda point: level - equations.log_evidence(**at(point)),
        start,
        method="L-BFGS-B",
        jac="3-point",
        bounds=[_RANGE] * len(free),
        options={"ftol": 1e-12},
    )
    if loose := [name for name, value in zip(free, found.x, strict=True) if value >= _RANGE[1]]:
        warn(f"The data want no shrinkage at all in {quoted(loose)}. Check own_lag and scales.")
    return at(found.x)
