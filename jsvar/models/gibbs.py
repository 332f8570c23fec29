"""A Gibbs sampler for independent normal coefficients and an inverse-Wishart covariance.

Drawing all coefficients at once costs a Cholesky factor of size nK at every step. Moving them by
`B + d v'`, for a fixed direction v across equations, costs only matrix products: the conditional
precision of d is `(v' inv(Sigma) v) X'X` plus a diagonal, and one SVD diagonalises it for every
Sigma. Each step moves along every equation, which suits a tight prior, and then along n
directions in which the residuals are uncorrelated, which suits a loose one.

All chains advance together in NumPy: at these sizes a run takes less time than compiling it would.
That time is mostly NumPy's cost for each call, so a move makes as few calls as it can.
"""

from typing import Any, NamedTuple

import numpy as np

from jsvar._numerics.arrays import namespace
from jsvar._numerics.least_squares import triangle
from jsvar.models.conjugate import Regression
from jsvar.models.draws import inverse_wishart_roots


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


class _Moves(NamedTuple):
    """What each of several directions v fixes about the draw of d in `B + d v'`.

    Moves act on a state (equation, chain, K + n + K): the residuals of the triangular factor's
    rows, then the coefficients less their prior mean. Each has a basis for d in which the prior's
    precision is I and X'X is diagonal.
    """

    directions: np.ndarray
    pulls: np.ndarray
    """(move, n, K): v times the prior's precision."""
    information: np.ndarray
    """(move, 1, K): the diagonal of X'X."""
    effects: np.ndarray
    """(move, K, K + n + K): what each basis vector adds to an equation's state."""

    @classmethod
    def along(cls, directions: np.ndarray, regressors: np.ndarray, precision: Any) -> "_Moves":
        spread = (directions**2 @ precision)[:, None] ** -0.5
        left, singular, right = np.linalg.svd(regressors * spread, full_matrices=False)
        effects = np.concatenate([-singular[..., None] * left.mT, right * spread], axis=2)
        return cls(directions, directions[..., None] * precision, singular[:, None] ** 2, effects)

    def sweep(self, state: np.ndarray, covariance: np.ndarray, random: np.random.Generator) -> None:
        """Make every move once, in place."""
        weights = (np.linalg.inv(covariance) @ self.directions.T).T
        variances = 1 / (1 + (self.directions[:, None] @ weights).mT * self.information)
        noises = np.sqrt(variances) * random.standard_normal(variances.shape)
        costs, width = np.empty_like(state), self.pulls.shape[2]
        for direction, pull, effects, weight, variance, noise in zip(
            self.directions, self.pulls, self.effects, weights, variances, noises, strict=True
        ):
            costs[..., :-width], costs[..., -width:] = weight[..., None], pull[:, None]
            slope = np.einsum("eck,eck->ck", costs, state).dot(effects.T)  # of -log density
            state += np.multiply.outer(direction, (noise - variance * slope).dot(effects))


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
    (width, n), factor = prior.mean.shape, prior.factor(data_rows)
    regressors, precision = factor[:, :width], prior.deviation.T**-2.0
    gaps = (factor[:, width:] - regressors @ prior.mean).T[:, None]
    moves = _Moves.along(np.eye(n), regressors, precision)
    standard_roots = inverse_wishart_roots(random, dof, n, warmup + length, chains)

    state, lower = np.zeros((n, chains, len(factor) + width)), np.tri(n)
    residuals, shift = np.split(state, [len(factor)], axis=2)  # views
    residuals[:] = gaps
    # Chains start from variances that are far apart, so that R-hat can see a failure to mix.
    variances = (gaps**2).sum(axis=2).T / dof * random.lognormal(size=(chains, n))
    covariance = variances[:, :, None] * np.eye(n)
    shifts, covariances = np.empty((chains, length, width, n)), np.empty((chains, length, n, n))
    for step, standard_root in enumerate(standard_roots, -warmup):
        if step == -(warmup // 2):
            directions = [np.eye(n), _uncorrelated(covariance.mean(axis=0), prior.deviation)]
            moves = _Moves.along(np.vstack(directions), regressors, precision)
        moves.sweep(state, covariance, random)
        residuals[:] = gaps - shift @ regressors.T  # afresh, so that rounding cannot build up
        # The raw factor holds R' in its lower triangle, and is much faster to get than R.
        packed, _ = np.linalg.qr(residuals.transpose(1, 2, 0), mode="raw")
        root = (packed[..., :n] * lower) @ standard_root
        covariance = root @ root.mT
        if step >= 0:
            shifts[:, step], covariances[:, step] = shift.transpose(1, 2, 0), covariance
    return prior.mean + shifts, covariances


def _uncorrelated(covariance: np.ndarray, deviation: np.ndarray) -> np.ndarray:
    """Rows that are orthogonal under the residuals' precision, and nearly so under the prior's."""
    typical = np.exp(np.log(deviation).mean(axis=0))
    return np.linalg.eigh(covariance / np.outer(typical, typical))[1].T * typical
