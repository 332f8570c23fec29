"""One small, asymmetric model for the tests of the classical verbs, and a toy scheme."""

import functools
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd

import jsvar
from jsvar._numerics.linalg import cholesky
from jsvar.schemes.estimator import Estimator, Scheme, Solution

NAMES = ["y", "p", "r"]
OTHER_SCHEMES = [
    jsvar.LongRun(),
    jsvar.AB([[1, 0, 0], [None, 1, None], [0, 0.5, 1]]),
    jsvar.MaxShare("news", "p", range(13), after=jsvar.MaxShare("surprise", "p", 0)),
]
COEFS = np.array(
    [
        [[0.6, 0.1, -0.2], [0.2, 0.5, 0.0], [0.1, 0.3, 0.5]],
        [[0.1, 0.0, 0.1], [-0.1, 0.2, -0.1], [0.1, 0.0, 0.2]],
    ]
)
IMPACT = np.array([[1.0, 0.0, 0.0], [0.3, 0.7, 0.0], [0.4, -0.3, 0.5]])


def simulated(seed=0, rows=202):
    shocks = np.random.default_rng(seed).normal(size=(rows + 50, 3))
    y = np.zeros_like(shocks)
    for t in range(2, len(y)):
        y[t] = [1, -2, 3] + COEFS[0] @ y[t - 1] + COEFS[1] @ y[t - 2] + IMPACT @ shocks[t]
    return pd.DataFrame(y[50:], columns=NAMES)


@functools.cache
def small_var():
    return jsvar.fit(simulated(), 2)


def moving_average(coefs, horizon):
    """Reduced-form responses, by the textbook recursion."""
    phi = [np.eye(coefs.shape[1])]
    for h in range(1, horizon + 1):
        phi.append(sum(phi[h - 1 - lag] @ coefs[lag] for lag in range(min(h, len(coefs)))))
    return np.array(phi)


def noisy_instrument(var):
    """The first residual plus noise, missing early on."""
    values = var.residuals[["y"]].to_numpy() + np.random.default_rng(1).normal(size=(var.nobs, 1))
    values[:40] = np.nan
    return values


@dataclass(frozen=True, eq=False, repr=False)
class Probe(Scheme):
    """Hands back the statistics it was given, and fails when the first variance is above `cap`.

    With an instrument, the first column of the impact matrix is its covariance with the residuals.
    """

    cap: float = np.inf
    instruments: Any = None
    shrink: float = 1.0

    def shock_names(self, variables):
        return ("first",)

    def _estimator(self, context):
        return Estimator(
            _probe,
            (self.cap, self.shrink),
            instruments=self.instruments,
            reads_row_factor=True,
            resamples_own_fit=self.shrink != 1,
        )

    def _report(self, context, estimate, replications):
        return {"statistics": (replications or estimate).extras}


def _probe(parameters, sample):
    cap, shrink = parameters
    impact = cholesky(sample.covariance)
    if sample.instrument_covariance is not None:
        impact = impact.at[:, 0].set(sample.instrument_covariance[0, :-1])
    converged = jnp.less(sample.covariance[0, 0], cap)
    return Solution(shrink * sample.coefficients, impact, converged, sample)


@functools.cache
def with_outside_series():
    """Dated data, an exogenous column that moves them, and an instrument for the first shock."""
    random, data = np.random.default_rng(2), simulated()
    data.index = pd.period_range("1960Q1", periods=len(data), freq="Q")
    oil = pd.Series(5 + random.normal(size=len(data)), data.index, name="oil")
    surprise = jsvar.fit(data, 2).residuals["y"]
    instrument = (surprise + random.normal(size=len(surprise))).rename("z")
    return data + np.outer(oil, [0.2, -0.1, 0.0]), oil, instrument


def largest_roots(svar):
    """Of each draw's companion matrix, by NumPy's eigenvalues."""
    coefs = svar.coefs.to_numpy()
    draws, lags, n, _ = coefs.shape
    companion = np.tile(np.eye(n * lags, k=-n), (draws, 1, 1))
    companion[:, :n] = np.concatenate(list(coefs.swapaxes(0, 1)), axis=2)
    return np.abs(np.linalg.eigvals(companion)).max(axis=1)
