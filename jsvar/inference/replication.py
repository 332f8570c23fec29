"""One bootstrap replication: resample the residuals, rebuild the data, and refit the VAR."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jsvar._runtime import map_rows
from jsvar.kernels import lagged_regressors, ols, simulate, split_coefficients
from jsvar.kernels.noise import uniform_pair
from jsvar.reduced_form.design import Design
from jsvar.restrictions.draw import static
from jsvar.restrictions.estimator import Estimator, Statistics

# When the other regressors leave less than this share of one's sum of squares, the normal
# equations keep too few digits, and QR takes over.
_SMALLEST_PIVOT = 1e-8


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class World:
    """The VAR that generates bootstrap samples."""

    key: Any
    coefficients: Float[Array, "K n"]
    initial: Float[Array, "lags n"]
    exog: Float[Array, "T m"]
    constant: Float[Array, " K"]
    """1 at the regressor that is the constant, if there is one."""
    residuals: Float[Array, "T n"]
    instruments: Any
    block_length: Any
    block_means: Float[Array, "T n"]
    """The mean of the residuals that can land on each date."""
    wild: bool = static()
    with_row_factor: bool = static()

    @classmethod
    def of(
        cls,
        key: np.ndarray,
        design: Design,
        coefficients: Any,
        residuals: np.ndarray,
        estimator: Estimator,
        block_length: int | None,
    ) -> "World":
        """Blocks of one date are the residual bootstrap, and None is the wild one."""
        nobs, length, instruments = len(residuals), block_length or 1, estimator.instruments
        # Fitting shrinks residuals. Undoing that centres the replications on the estimate.
        residuals = residuals * np.sqrt(nobs / (nobs - len(coefficients)))
        means = np.stack([residuals[s : nobs - length + s + 1].mean(axis=0) for s in range(length)])
        if instruments is not None:
            instruments = instruments - np.nanmean(instruments, axis=0)
        constant = np.zeros(len(coefficients))
        constant[design.lags * len(design.variables) :][:1] = design.trend != "n"
        fields = (
            key,
            coefficients,
            design.data.to_numpy()[: design.lags],
            design.exog.to_numpy(float),
            constant,
            residuals,
            instruments,
            length,
            means[np.arange(nobs) % length],
        )
        return cls(*jax.device_put(fields), block_length is None, estimator.reads_row_factor)  # type: ignore[call-arg]

    def resample(self, number: Array) -> tuple[Array, Any]:
        """Innovations for replication `number`, and the instruments that go with them."""
        dates = jnp.arange(len(self.residuals))
        uniform, _ = uniform_pair(self.key, number, 0, dates // self.block_length)
        if self.wild:
            signs = jnp.where(uniform < 0.5, -1.0, 1.0)[:, None]
            return jax.tree.map(lambda series: signs * series, (self.residuals, self.instruments))
        starts = (uniform * (len(dates) - self.block_length + 1)).astype(int)
        rows = starts + dates % self.block_length
        drawn, instruments = jax.tree.map(lambda x: x[rows], (self.residuals, self.instruments))
        return drawn - self.block_means, instruments

    def sample(self, number: Array) -> tuple[Array, Array, Any]:
        """The data of replication `number`, with its innovations and instruments."""
        innovations, instruments = self.resample(number)
        coefs, exog_coefs = split_coefficients(self.coefficients, len(self.initial))
        path = simulate(coefs, self.initial, self.exog @ exog_coefs.T + innovations)
        return jnp.concatenate([self.initial, path]), innovations, instruments

    def refit(self, sample: tuple[Array, Array, Any]) -> Statistics:
        """Least squares on one sample.

        Regressing the innovations gives the same residuals as regressing the data, and the error
        in the coefficients. So rounding is relative to that error, not to data in levels.
        """
        data, innovations, instruments = sample
        lags, (nobs, terms) = len(self.initial), self.exog.shape
        level = self.constant.sum() * data.mean(axis=0)
        centred = data - level[None, :]
        products, moments = cross_products(centred, self.exog, innovations)
        lower = lax.linalg.cholesky(products, symmetrize_input=False)

        def regressors() -> Array:
            return jnp.hstack([lagged_regressors(centred, lags), self.exog])

        def by_cholesky() -> tuple:
            explained = solve_triangular(lower, moments, lower=True)
            error = solve_triangular(lower, explained, lower=True, trans="T")
            factor = None
            if self.with_row_factor:
                factor = solve_triangular(lower, jnp.eye(len(lower)), lower=True, trans="T")
            return error, factor, innovations.T @ innovations - explained.T @ explained

        def by_qr() -> tuple:
            error, residuals, factor = ols(regressors(), innovations)
            return error, factor if self.with_row_factor else None, residuals.T @ residuals

        accurate = jnp.all(jnp.diag(lower) ** 2 > _SMALLEST_PIVOT * jnp.diag(products))
        error, factor, squares = lax.cond(accurate, by_cholesky, by_qr)
        dof, relevance = nobs - len(error), None
        if instruments is not None:
            residuals = innovations - regressors() @ error
            relevance = instrument_covariance(instruments, residuals * np.sqrt(nobs / dof))
        # The constant takes back the level that centring removed.
        levels = jnp.pad(jnp.tile(level, lags), (0, terms))
        error, factor = jax.tree.map(
            lambda rows: rows - jnp.outer(self.constant, levels @ rows), (error, factor)
        )
        return Statistics(self.coefficients + error, squares / dof, factor, relevance, lags, nobs)


def replicate(world: World, numbers: np.ndarray, size: int) -> Statistics:
    """The statistics of the numbered replications, for a task of `in_parallel`."""
    # In two steps, since simulation is fastest in batches and LAPACK one sample at a time.
    samples = map_rows(World.sample, world, numbers, size=size, parallel=False)
    return map_rows(World.refit, world, samples, size=size, parallel=False)


def cross_products(
    data: Float[Array, "rows n"], exog: Float[Array, "T m"], other: Float[Array, "T k"]
) -> tuple[Float[Array, "K K"], Float[Array, "K k"]]:
    """`X'X` and `X' other`, where X holds the lags of `data` and then `exog`.

    The block of `X'X` for lags (i + 1, j + 1) is the one for (i, j), with an earlier first date
    and without the last. So only the products with lag 0 need a pass over the sample.
    """
    (rows, n), nobs = data.shape, len(exog)
    lags = rows - nobs
    lagged = [data.T[:, lags - lag : rows - lag] for lag in range(lags + 1)]
    table = jnp.concatenate([*lagged, exog.T]) @ jnp.hstack([data[lags:], exog, other])
    with_now, with_exog, with_other = jnp.split(table, [n, n + exog.shape[1]], axis=1)
    gained, lost = data[:lags][::-1], data[nobs:][::-1]

    def next_lag(previous: Array, ends: tuple) -> tuple[Array, Array]:
        first, last, edge = ends
        row = previous + jnp.outer(first, gained.ravel()) - jnp.outer(last, lost.ravel())
        return jnp.hstack([edge, row[:, :-n]]), row

    edges = with_now[n : n + lags * n].reshape(lags, n, n)
    among_lags = lax.scan(next_lag, with_now[: lags * n].T, (gained, lost, edges))[1]
    left = jnp.concatenate([among_lags.reshape(lags * n, -1), with_exog[n : n + lags * n].T])
    return jnp.hstack([left, with_exog[n:]]), with_other[n:]


def centred_where_observed(instruments: Array, series: Array) -> tuple[Array, Array]:
    """`series` about its mean over the dates that have every instrument, and 0 on the others.

    Also each date's weight in that mean.
    """
    observed = ~jnp.isnan(instruments).any(axis=1, keepdims=True)
    weights, kept = observed / observed.sum(), jnp.where(observed, series, 0)
    return observed * (kept - (weights * kept).sum(axis=0, keepdims=True)), weights


def instrument_covariance(instruments: Array, residuals: Array) -> Float[Array, "m both"]:
    both, weights = centred_where_observed(instruments, jnp.hstack([residuals, instruments]))
    return (weights * both[:, residuals.shape[1] :]).T @ both
