"""A Gibbs sampler for independent normal coefficients and an inverse-Wishart covariance.

Drawing all coefficients at once costs a Cholesky factor of size nK at every step. Moving them by
`B + d v'`, for a fixed direction v across equations, costs only matrix products: the conditional
precision of d is `(v' inv(Sigma) v) X'X` plus a diagonal, and one SVD diagonalises it for every
Sigma. Each step moves along every equation, which suits a tight prior, and then along n
directions in which the residuals are uncorrelated, which suits a loose one.

All chains advance together in NumPy: at these sizes a run takes less time than compiling it would.
"""

from typing import Any, NamedTuple

import numpy as np

from jsvar.reduced_form.conjugate import Regression, namespace, triangle


class IndependentPrior(NamedTuple):
    """`B_kj ~ N(mean_kj, deviation_kj**2)`, beside the rows that do not concern B alone."""

    mean: np.ndarray
    deviation: Any
    scale_rows: np.ndarray
    dummy_rows: Any

    @classmethod
    def minnesota(cls, regression: Regression, values: Any, cross: float) -> "IndependentPrior":
        """Take the conjugate prior's rows, with `sqrt(Sigma_jj)` fixed at the prior's own scale."""
        n, (fixed, divisors, _, _) = regression.n, regression.prior
        width, rows = fixed.shape[1] - n, regression.prior_rows(values)
        scale_rows = fixed[width : width + n]
        is_own = np.arange(width)[:, None] % n == np.arange(n)
        shrinkage = np.where(is_own | (divisors[:width, :1] == 0), 1.0, cross)
        spread = shrinkage * np.diag(scale_rows[:, width:])
        return cls(
            fixed[:width, width:] / np.diag(fixed)[:width, None],
            spread / namespace(rows).diag(rows)[:width, None],
            scale_rows,
            rows[width + n :],
        )

    def factor(self, data_rows: np.ndarray) -> np.ndarray:
        """The triangular factor of every row whose residual has covariance Sigma."""
        return triangle(np.vstack([self.scale_rows, self.dummy_rows, data_rows]))


class _Move(NamedTuple):
    """What a direction v fixes. In `basis`, X'X is diagonal and the prior's precision is I."""

    direction: np.ndarray
    basis: np.ndarray
    fitted: np.ndarray
    information: np.ndarray
    pull: np.ndarray

    @classmethod
    def along(cls, direction: np.ndarray, regressors: np.ndarray, precision: np.ndarray) -> "_Move":
        spread = (direction**2 @ precision) ** -0.5
        left, singular, right = np.linalg.svd(regressors * spread, full_matrices=False)
        pull = direction[:, None] * precision
        return cls(direction, right * spread, (left * singular).T, singular**2, pull)


def gibbs(
    prior: IndependentPrior,
    data_rows: np.ndarray,
    dof: float,
    random: np.random.Generator,
    chains: int,
    length: int,
    warmup: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (chain, draw, K, n) and covariances (chain, draw, n, n). `dof` is Sigma's."""
    from scipy.stats import invwishart

    (width, n), factor = prior.mean.shape, prior.factor(data_rows)
    regressors, precision = factor[:, :width], prior.deviation.T**-2.0
    gaps = (factor[:, width:] - regressors @ prior.mean).T
    moves = [_Move.along(direction, regressors, precision) for direction in np.eye(n)]
    standard = invwishart.rvs(dof, np.eye(n), (warmup + length) * chains, random)

    # Equations run along axis 1, and `shift` is the distance from the prior mean. Chains start
    # from variances that are far apart, so that R-hat can see a failure to mix.
    shift, residuals = np.zeros((chains, n, width)), np.tile(gaps, (chains, 1, 1))
    variances = (gaps**2).sum(axis=1) / dof * random.lognormal(size=(chains, n))
    covariance = variances[:, :, None] * np.eye(n)
    shifts, covariances = np.empty((chains, length, n, width)), np.empty((chains, length, n, n))
    for step, wishart in enumerate(standard.reshape(-1, chains, n, n), -warmup):
        if step == -(warmup // 2):
            directions = _uncorrelated(covariance.mean(axis=0), prior.deviation)
            moves += [_Move.along(direction, regressors, precision) for direction in directions]
        inverse = np.linalg.inv(covariance)
        noises = random.standard_normal((len(moves), chains, width))
        for (direction, basis, fitted, information, pull), noise in zip(moves, noises, strict=True):
            weights = inverse @ direction
            slope = (weights[:, None] @ residuals)[:, 0] @ fitted.T
            slope -= (shift * pull).sum(axis=1) @ basis.T
            spread = 1 / np.sqrt(1 + (weights @ direction)[:, None] * information)
            distance = spread * (spread * slope + noise)
            shift += direction[:, None] * (distance @ basis)[:, None]
            residuals -= direction[:, None] * (distance @ fitted)[:, None]
        residuals = gaps - shift @ regressors.T  # afresh, so that rounding cannot build up
        root: Any = np.linalg.qr(residuals.mT, mode="r")
        covariance = root.mT @ wishart @ root
        if step >= 0:
            shifts[:, step], covariances[:, step] = shift, covariance
    return prior.mean + shifts.mT, (covariances + covariances.mT) / 2


def _uncorrelated(covariance: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Rows that are orthogonal under the residuals' precision, and nearly so under the prior's."""
    typical = np.exp(np.log(deviation).mean(axis=0))
    return np.linalg.eigh(covariance / np.outer(typical, typical))[1].T * typical
