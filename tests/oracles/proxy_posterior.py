"""The posterior of a VAR(1) with instruments, by slow importance sampling in NumPy.

It shares no code with jsvar, and proposes differently. The prior's factor `det(X X')^(-(n - k)/2)`
on the whitened slopes X is flat measure on a k by k matrix times a uniform k-plane. So the plane is
proposed uniformly, and the matrix given the plane is normal.
"""

import numpy as np
from scipy import stats


def proxy_posterior(data, instruments, draws, random):
    """Draws of (n, k) impacts that span the instrumented shocks, reliabilities, and weights.

    With a partial overlap, its covariance is drawn independently of the whole sample's. That leaves
    the posterior of the impacts' span and of the reliability as it should be, but not their size.
    """
    y, m = data.to_numpy()[1:], instruments.reindex(data.index).to_numpy()[1:]
    x, seen = np.column_stack([data.to_numpy()[:-1], np.ones(len(y))]), np.isfinite(m).all(axis=1)
    n, k = y.shape[1], m.shape[1]

    def residuals(targets, regressors):
        return targets - regressors @ np.linalg.lstsq(regressors, targets)[0]

    def covariances(errors):
        size = errors.shape[1]
        found = stats.invwishart.rvs(len(errors), errors.T @ errors, draws, random)
        return found.reshape(draws, size, size)

    own, surprises = residuals(y[seen], x[seen]), residuals(m[seen], x[seen])
    whole = covariances(residuals(y, x))
    inside = whole if seen.all() else covariances(own)
    noise = covariances(residuals(surprises, own))
    noise_root, (basis, triangle) = np.linalg.cholesky(noise), np.linalg.qr(own)
    centre = np.linalg.solve(noise_root, (surprises.T @ basis)[None])
    plane = np.linalg.qr(random.standard_normal((draws, n, k)))[0]
    whitened = (centre @ plane + random.standard_normal((draws, k, k))) @ plane.mT
    log_weights = -np.sum((centre - centre @ plane @ plane.mT) ** 2, axis=(1, 2)) / 2

    slopes = noise_root @ whitened @ np.linalg.inv(triangle).T
    moments, explained = inside @ slopes.mT, slopes @ inside @ slopes.mT
    reliability = np.linalg.solve(explained + noise, explained)
    root = np.linalg.cholesky(moments.mT @ np.linalg.solve(whole, moments))
    impact = np.linalg.solve(root, moments.mT).mT
    others = np.linalg.eigvalsh(whole - impact @ impact.mT)[:, k:]
    log_weights += k / 2 * np.log(others).sum(axis=1)
    ratio = np.linalg.det(whitened @ whitened.mT) / np.linalg.det(reliability)
    log_weights += (n - k) / 2 * np.log(np.abs(ratio))
    weights = np.exp(log_weights - log_weights.max())
    return impact, np.linalg.eigvals(reliability).real.min(axis=1), weights / weights.sum()
