"""Bootstrap replications: resample the residuals, rebuild the data, and refit the VAR.

The bootstrap treats the fitted VAR and its residuals as the population. A replication is known by
its number, from which all its random choices follow, so results do not depend on how the numbers
are shared among cores. Refits use the fast normal equations, and the few samples for which those
lose digits are done again by QR.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jsvar._numerics.arrays import AnyArray, PyTree
from jsvar._numerics.noise import uniform_pair
from jsvar._runtime import map_rows, over_rows
from jsvar.core.fields import static
from jsvar.inference.classical.cross_products import Regression, cross_products, regress
from jsvar.inference.classical.estimation import centred_where_observed, instrument_covariance
from jsvar.kernels import lagged_regressors, ols, simulate, split_coefficients
from jsvar.models.design import Design
from jsvar.schemes.estimator import Estimator, Statistics


class Blocks(NamedTuple):
    """How a sample is cut into runs of dates, each drawn as a whole."""

    run: Int[Array, " T"]
    """The run that each date belongs to."""
    offset: Int[Array, " T"]
    """Its place in that run."""
    starts: int
    """How many dates a run can start from."""
    means: Float[Array, "T n"]
    """The mean of the residuals that can land on each date."""

    @classmethod
    def of(cls, residuals: np.ndarray, length: int) -> "Blocks":
        starts = len(residuals) - length + 1
        run, offset = np.divmod(np.arange(len(residuals)), length)
        means = np.stack([residuals[s : s + starts].mean(axis=0) for s in range(length)])
        return cls(run, offset, starts, means[offset])  # type: ignore[arg-type]


class Sample(NamedTuple):
    centred: Float[Array, "rows n"]
    """The data, less `BootstrapPopulation.level`."""
    innovations: Float[Array, "T n"]
    instruments: Float[Array, "T m"] | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class BootstrapPopulation:
    """The VAR that generates bootstrap samples.

    Refits regress the innovations, which gives the same residuals as regressing the data, and the
    error in the coefficients. So rounding is relative to that error, not to data in levels.
    """

    key: Array
    coefficients: Float[Array, "K n"]
    initial: Float[Array, "lags n"]
    exog: Float[Array, "T m"]
    level: Float[Array, " n"]
    """The mean of the real data if the VAR has a constant to take it back, and otherwise 0."""
    residuals: Float[Array, "T n"]
    instruments: Float[Array, "T m"] | None
    blocks: Blocks | None
    """None in the wild bootstrap."""
    dof_correction: float = static()
    with_row_factor: bool = static()

    @classmethod
    def of(
        cls,
        key: np.ndarray,
        design: Design,
        coefficients: AnyArray,
        residuals: AnyArray,
        estimator: Estimator,
        block_length: int | None,
    ) -> "BootstrapPopulation":
        """Blocks of one date are the residual bootstrap, and None is the wild one."""
        data = design.data.to_numpy()
        # The scaling centres the replications on the estimate.
        residuals = design.dof_correction * np.asarray(residuals)
        fields: dict[str, PyTree] = {
            "key": key,
            "coefficients": coefficients,
            "initial": data[: design.lags],
            "exog": design.exog.to_numpy(float),
            "level": data.mean(axis=0) * (design.trend != "n"),
            "residuals": residuals,
            "instruments": jax.tree.map(lambda x: x - np.nanmean(x, axis=0), estimator.instruments),
            "blocks": block_length and Blocks.of(residuals, block_length),
        }
        return cls(
            **jax.device_put(fields),
            dof_correction=design.dof_correction,
            with_row_factor=estimator.reads_row_factor,
        )

    def resample(self, number: Array) -> tuple[Array, Array | None]:
        """Innovations for replication `number`, and the instruments that go with them."""
        series = (self.residuals, self.instruments)
        if self.blocks is None:
            uniform, _ = uniform_pair(self.key, number, 0, np.arange(len(self.residuals)))
            return jax.tree.map(lambda x: jnp.where(uniform[:, None] < 0.5, -x, x), series)
        uniform, _ = uniform_pair(self.key, number, 0, self.blocks.run)
        rows = (uniform * self.blocks.starts).astype(int) + self.blocks.offset
        drawn, instruments = jax.tree.map(lambda x: x[rows], series)
        return drawn - self.blocks.means, instruments

    def sample(self, number: Array) -> Sample:
        innovations, instruments = self.resample(number)
        coefs, exog_coefs = split_coefficients(self.coefficients, len(self.initial))
        path = simulate(coefs, self.initial, self.exog @ exog_coefs.T + innovations)
        return Sample(jnp.vstack([self.initial, path]) - self.level[None], innovations, instruments)

    def refit(self, sample: Sample) -> tuple[Statistics, Array]:
        """Least squares by the normal equations, and whether they kept enough digits."""
        (width, n), others = self.coefficients.shape, [self.exog, sample.innovations]
        if sample.instruments is not None:
            instruments, observed = centred_where_observed(sample.instruments, sample.instruments)
            others.append(jnp.asarray(instruments))
        products, own = cross_products(sample.centred, others), width + n
        fit, relevance = regress(products[:own, :own], n, self.with_row_factor), None
        if sample.instruments is not None:
            with_regressors, with_innovations, with_own = jnp.split(products[own:], [width, own], 1)
            with_residuals = with_innovations - with_regressors @ fit.coefficients
            relevance = (
                jnp.hstack([self.dof_correction * with_residuals, with_own]) / observed.sum()
            )
        return self._statistics(fit, relevance), jnp.asarray(fit.accurate)

    def refit_by_qr(self, sample: Sample) -> Statistics:
        regressors = jnp.hstack([lagged_regressors(sample.centred, len(self.initial)), self.exog])
        error, residuals, root = ols(regressors, sample.innovations)
        factor = root if self.with_row_factor else None
        relevance = instrument_covariance(sample.instruments, self.dof_correction * residuals)
        return self._statistics(Regression(error, residuals.T @ residuals, factor), relevance)

    def _statistics(self, fit: Regression, relevance: AnyArray | None) -> Statistics:
        lags, nobs, width = len(self.initial), len(self.residuals), len(self.coefficients)
        constant, levels = self.initial.size, jnp.tile(self.level, lags)

        def uncentred(rows: Array) -> Array:
            """The constant takes back the level that centring removed."""
            return rows - jnp.outer(np.arange(width) == constant, levels @ rows[:constant])

        error, factor = jax.tree.map(uncentred, (fit.coefficients, fit.row_factor))
        covariance = fit.squares / (nobs - width)
        return Statistics(self.coefficients + error, covariance, factor, relevance, lags, nobs)


def replicate(population: BootstrapPopulation, numbers: np.ndarray, size: int) -> Statistics:
    """The statistics of the numbered replications, `size` at a time, inside `in_parallel`."""
    groups = np.resize(numbers, (math.ceil(len(numbers) / size), size))
    found = map_rows(_replicate_group, population, groups, size=1, parallel=False)
    samples, accurate = jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(numbers)], found)
    if not accurate.all():  # a program of its own, so that most runs need not compile it
        again = map_rows(_replicate_by_qr, population, numbers[~accurate], size=1, parallel=False)
        for whole, part in zip(jax.tree.leaves(samples), jax.tree.leaves(again), strict=True):
            whole[~accurate] = part
    return samples


def _replicate_group(population: BootstrapPopulation, numbers: Array) -> tuple[Statistics, Array]:
    """On a CPU, simulation is fastest in a batch, and refitting one sample at a time."""
    return over_rows(population.refit, jax.vmap(population.sample)(numbers))


def _replicate_by_qr(population: BootstrapPopulation, number: Array) -> Statistics:
    return population.refit_by_qr(population.sample(number))
