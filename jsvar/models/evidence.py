"""The marginal likelihood under a Minnesota prior, at little cost for each new hyperparameter.

A search tries many values, and a QR of the whole regression for each would be most of a large fit.
But little changes between tries. Scaled by their prior, the lags' coefficients are independent with
one variance, the squared tightness, and stay independent along the singular vectors of the data.
So one decomposition gives the posterior at every tightness. The few rows that other hyperparameters
divide, the dummy observations and the turbulent dates, then enter by their predictive density.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jsvar._numerics.least_squares import triangle
from jsvar.models.conjugate import Regression
from jsvar.models.dummies import SHRINKAGE


class _Spectrum(NamedTuple):
    """Some fixed rows, and some that vary, along the singular vectors of the fixed rows' lags."""

    singular_values: np.ndarray
    explained: np.ndarray
    """The fixed rows' targets along each singular vector."""
    unexplained: np.ndarray
    """What no lag can explain of them, as a triangle."""
    on_terms: np.ndarray
    """A root of the variance that the constant, trend and exog give the varying rows."""
    along: np.ndarray
    """The varying rows' lags along each singular vector."""
    across: np.ndarray
    """A root of the cross-products of what is left of their lags."""
    targets: np.ndarray

    @classmethod
    def of(cls, fixed: np.ndarray, varying: np.ndarray, terms: int, n: int) -> "_Spectrum":
        """The columns are the terms other than lags, then the scaled lags, then the targets."""
        upper = np.asarray(np.linalg.qr(fixed, mode="r"))
        on_terms = np.linalg.solve(upper[:terms, :terms].T, varying[:, :terms].T)
        rest, varying = (
            upper[terms:, terms:],
            varying[:, terms:] - on_terms.T @ upper[:terms, terms:],
        )
        left, values, right = np.linalg.svd(rest[:, :-n], full_matrices=False)
        explained, along = left.T @ rest[:, -n:], right @ varying[:, :-n].T
        return cls(
            singular_values=values[:, None],
            explained=explained,
            unexplained=triangle(rest[:, -n:] - left @ explained),
            on_terms=on_terms,
            along=along,
            across=triangle(varying[:, :-n].T - right.T @ along),
            targets=varying[:, -n:],
        )

    def log_density(self, tightness: float, divisors: np.ndarray, dof: float) -> float:
        """Of the rows' targets, up to a constant, given each varying row's divisor."""
        growth = np.hypot(1, tightness * self.singular_values)
        squares = [self.unexplained, self.explained / growth]
        log_spread = np.log(growth).sum()
        if len(divisors):
            deviations = tightness / growth
            mean = deviations**2 * self.singular_values * self.explained
            roots = [np.diag(divisors), self.on_terms, deviations * self.along]
            root = triangle(np.vstack([*roots, tightness * self.across]))
            squares.append(np.linalg.solve(root.T, self.targets - self.along.T @ mean))
            log_spread += _log_determinant(root)
        n = len(self.unexplained)
        return -n * log_spread - dof * _log_determinant(triangle(np.vstack(squares)))


def log_evidence(regression: Regression) -> Callable[[np.ndarray], float]:
    """The log marginal likelihood, up to a constant, as a function of the hyperparameters."""
    prior, n = regression.prior, regression.n
    shrunk = prior.divisors[:, 0] == 1
    if not (lagged := int(shrunk.sum())):
        return lambda values: float(regression.update(values)[1])
    roots = np.diag(prior.rows[shrunk])
    mean = prior.rows[shrunk, -n:] / roots[:, None]

    def scaled(*parts: np.ndarray) -> np.ndarray:
        lags, terms, targets = np.hsplit(np.vstack(parts), [lagged, -n])
        return np.hstack([terms, lags / roots, targets - lags @ mean])

    is_dummy = prior.divisors[:, 1:].any(axis=1)
    fixed, dummies = prior.rows[~shrunk & ~is_dummy], prior.rows[is_dummy]
    calm = regression.calm[regression.calm.any(axis=1)]
    sizes = prior.rows.shape[1] - lagged - n, n
    before = _Spectrum.of(scaled(fixed), scaled(dummies), *sizes)
    after = _Spectrum.of(scaled(fixed, calm), scaled(dummies, regression.turbulent), *sizes)

    def evaluate(values: np.ndarray) -> float:
        own = prior.divisors[is_dummy] @ values[: len(SHRINKAGE)]
        every = np.append(own, regression.turbulent_scales(values))
        with_data = after.log_density(values[0], every, regression.dof)
        return with_data - before.log_density(values[0], own, prior.dof)

    return evaluate


def _log_determinant(upper: np.ndarray) -> float:
    return np.log(np.abs(np.diag(upper))).sum()
