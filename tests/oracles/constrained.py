"""The constrained fit as its paper states it, for SciPy's SLSQP. It shares no code with jsvar.

Every coefficient and angle is an unknown, and the solver differences the objective and the
constraints itself.
"""

import itertools

import numpy as np
from scipy import optimize


def responses(coefficients: np.ndarray, impact: np.ndarray, lags: int, horizon: int) -> np.ndarray:
    n, paths = len(impact), [impact]
    for h in range(1, horizon + 1):
        terms = (coefficients[j * n : j * n + n].T @ paths[h - 1 - j] for j in range(min(h, lags)))
        paths.append(sum(terms))
    return np.array(paths)


def rotation(angles: np.ndarray, n: int) -> np.ndarray:
    product = np.eye(n)
    for (i, j), angle in zip(itertools.combinations(range(n), 2), angles, strict=False):
        turn = np.eye(n)
        turn[i, i] = turn[j, j] = np.cos(angle)
        turn[j, i], turn[i, j] = np.sin(angle), -np.sin(angle)
        product = product @ turn
    return product


def penalised_likelihood(residuals: np.ndarray, angles: np.ndarray) -> float:
    return len(residuals) / 2 * np.linalg.slogdet(residuals.T @ residuals)[1] + angles @ angles


class Peer:
    """One sample's problem in NumPy. A point is the coefficients, then any angles."""

    def __init__(self, data, lags, horizon, *, rotate, loss=penalised_likelihood):
        self.lags, self.horizon, self.loss, self.n = lags, horizon, loss, data.shape[1]
        self.y = data[lags:]
        lagged = (data[lags - j : -j] for j in range(1, lags + 1))
        self.x = np.hstack([*lagged, np.ones((len(self.y), 1))])
        angles = np.zeros(rotate * self.n * (self.n - 1) // 2)
        self.start = np.append(np.linalg.lstsq(self.x, self.y)[0], angles)

    def parts(self, point):
        coefficients, angles = np.split(point, [self.x.shape[1] * self.n])
        coefficients = coefficients.reshape(-1, self.n)
        return coefficients, self.y - self.x @ coefficients, angles

    def objective(self, point) -> float:
        return self.loss(*self.parts(point)[1:])

    def responses(self, point) -> np.ndarray:
        coefficients, residuals, angles = self.parts(point)
        covariance = residuals.T @ residuals / (len(residuals) - len(coefficients))
        impact = np.linalg.cholesky(covariance) @ rotation(angles, self.n)
        return responses(coefficients, impact, self.lags, self.horizon)

    def minimum(self, margins, zeros=None, **options) -> float:
        """The least rise in the objective with `margins(responses) >= 0`, and any `zeros`."""
        constraints = [
            {"type": kind, "fun": lambda point, f=f: np.ravel(f(self.responses(point)))}
            for kind, f in [("ineq", margins), ("eq", zeros)]
            if f
        ]
        found = optimize.minimize(
            self.objective, self.start, method="SLSQP", constraints=constraints, options=options
        )
        return found.fun - self.objective(self.start) if found.success else np.nan
