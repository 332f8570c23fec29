"""The `bootstrap` verb."""

from contextlib import closing
from dataclasses import replace
from operator import attrgetter

import jax
import numpy as np
from jax.tree_util import Partial

from jsvar import _limits
from jsvar._checks import choice, flag, warn, whole_number
from jsvar._numerics.arrays import AnyArray, PyTree
from jsvar._numerics.noise import seed_key
from jsvar._runtime import Devices, check_devices, float64, in_parallel, on_devices, require_memory
from jsvar.core.state import State
from jsvar.errors import ArgumentError, IdentificationError
from jsvar.inference.classical.bias import removable_shares, whole_bias
from jsvar.inference.classical.estimation import LARGEST_BATCH, Problem, solve_each
from jsvar.inference.classical.replication import BootstrapPopulation, replicate
from jsvar.inference.driver import Driver
from jsvar.models.model import ReducedForm
from jsvar.models.stability import DIFFERENCE, stable_draws
from jsvar.restrictions.identification import Restrictions
from jsvar.results.diagnostics import Diagnostics, Entry
from jsvar.results.svar import SVAR
from jsvar.schemes.estimator import Estimator, Solution, Statistics

METHODS = ("auto", "residual", "wild", "block")
_BIAS_REPLICATIONS = 1000  # as in Kilian (1998)
_FIRST_BIAS_NUMBER = 2**48  # so that the two rounds share no sample
_BATCHES_PER_TASK = 4


@float64
@on_devices
def bootstrap(
    var: ReducedForm,
    scheme: Restrictions,
    *,
    draws: int,
    seed: int,
    method: str = "auto",
    block_length: int | None = None,
    bias_correction: bool = False,
    devices: Devices = None,
    progress: bool = True,
) -> SVAR:
    """Replications of `estimate`, on samples rebuilt from resampled residuals.

    Each sample starts from the data's first rows, and is refitted with the same trend and exogenous
    columns. Quantiles over the draws are percentile intervals, and `.estimate` is the point
    estimate. Replications with no solution are left out, with a warning, and counted in
    `diagnostics.failed`.

    Args:
        var: The result of `fit`.
        scheme: As in `estimate`.
        draws: How many replications to run.
        seed: The same seed gives the same draws, on any number of cores or devices.
        method: "residual" draws dates independently. "block" draws runs of dates, which allows
            for volatility that clusters. "wild" flips signs and keeps each residual at its date;
            it barely moves the covariance, so its bands near impact are too narrow. "auto" is
            "block" if there are instruments or a `block_length`, and otherwise "residual".
        block_length: The dates in a run. By default `5.03 T^(1/4)`, and at most T / 4.
        bias_correction: Kilian's (1998) bootstrap after bootstrap, which corrects the lag
            coefficients of the estimate and of each replication as far as they stay stable.
        devices: The JAX devices to share the work over.
        progress: Show a bar on standard error once a run has taken a few seconds.

    Returns:
        An `SVAR` with a draw for each replication that has a solution.

    Raises:
        IdentificationError: `scheme` does not pick out one model.

    Example:
        >>> import jsvar
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12)
        >>> jsvar.bootstrap(var, jsvar.Recursive(), draws=200, seed=0).irf(48).shape
        (200, 49, 3, 3)
    """
    draws, seed = whole_number(draws, "draws", 1), whole_number(seed, "seed")
    driver = Driver(check_devices(devices), flag(progress, "progress"))
    problem = Problem.of(var, scheme)
    estimator, design, sample = problem.estimator, var._design, problem.statistics()
    method, length = _resampling(method, block_length, var.nobs, estimator.instruments is not None)
    floats = sample.coefficients.size + sample.covariance.size
    require_memory(3 * draws * floats, f"{draws:,} replications", "Use fewer draws.")
    _limits.size(draws, "draws", _limits.DRAWS)
    report: dict[str, Entry] = {"block_length": length} if method == "block" else {}

    def population(
        coefficients: AnyArray, residuals: AnyArray = var._least_squares.residuals
    ) -> BootstrapPopulation:
        return BootstrapPopulation.of(
            seed_key(seed), design, coefficients, residuals, estimator, length
        )

    bias = None
    if flag(bias_correction, "bias_correction"):
        bias = whole_bias(
            design, _mean_error(population(sample.coefficients), problem.batch, driver)
        )
        sample, report["bias_removed"] = _corrected_estimate(sample, bias)
    point = problem.solve(sample)
    if estimator.resamples_own_fit:
        source = population(
            point.coefficients, design.targets - design.regressors @ point.coefficients
        )
    else:
        source = population(sample.coefficients)

    finish = Partial(_solve, estimator, bias, problem.batch)
    solutions, shares = _run(source, finish, range(draws), problem.batch, driver, "Bootstrap")
    if bias is not None:
        report["partly_corrected"] = int((shares < 1).sum())
    stable = np.ones(draws, bool)
    if problem.stable:
        stable = stable_draws(var._model, State(solutions.coefficients, solutions.impact))
        report["unstable_share"] = float(np.mean(solutions.converged & ~stable))
    failed = _count_failures(problem, solutions.converged, stable)
    usable = solutions.converged & stable
    kept = jax.tree.map(lambda x: x[usable], solutions) if failed else solutions
    diagnostics = Diagnostics(
        method="bootstrap",
        bootstrap=method,
        replications=draws,
        failed=failed,
        **report,
        seed=seed,
        **problem.scheme._report(problem.context, point, kept),
    )
    parameters = State(kept.coefficients, kept.impact)
    return SVAR(var, problem.context.shocks, parameters, diagnostics, problem.result(point))


def _resampling(
    method: str, length: int | None, nobs: int, instruments: bool
) -> tuple[str, int | None]:
    """The method, and its block length as `BootstrapPopulation.of` takes it."""
    if choice(method, METHODS, "method") == "auto":
        method = "block" if instruments or length is not None else "residual"
    if method != "block":
        if length is not None:
            raise ArgumentError(f"method={method!r} has no blocks. Drop it, or drop block_length.")
        if method == "wild" and instruments:
            warn(
                "The wild bootstrap ignores the sampling error in the instruments' covariance with "
                "the residuals, so its bands are too narrow. Use method='block'."
            )
        return method, None if method == "wild" else 1
    if length is None:  # the rule of Jentsch and Lunsford (2019)
        return method, max(1, min(round(5.03 * nobs**0.25), nobs // 4))
    if whole_number(length, "block_length", 1) > nobs // 2:
        raise ArgumentError(
            f"block_length can be at most {nobs // 2}, half the observations; got {length}."
        )
    return method, int(length)


def _run(
    population: BootstrapPopulation,
    finish: Partial,
    numbers: range,
    size: int,
    driver: Driver,
    title: str,
) -> PyTree:
    """Stack `finish(samples)` over the numbered replications, on all cores."""
    devices = max(1, len(driver.devices or ()) // jax.process_count())
    span = devices * min(_BATCHES_PER_TASK * size, LARGEST_BATCH)

    def work(start: int) -> PyTree:
        own = np.arange(start, min(start + span, numbers.stop), dtype=np.uint64)
        return finish(replicate(population, own, size))

    parts, inputs = [], (population, finish, numbers.start, numbers.stop, span)
    batches = in_parallel(work, numbers[::span], driver.devices, inputs)
    with closing(batches), driver.bar(len(numbers), title) as bar:
        for part in batches:
            parts.append(part)
            bar.update(len(jax.tree.leaves(part)[0]))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def _solve(
    estimator: Estimator, bias: np.ndarray | None, size: int, samples: Statistics
) -> tuple[Solution, np.ndarray | None]:
    samples, shares = (samples, None) if bias is None else _corrected(samples, bias)
    return solve_each(estimator, samples, size), shares


def _mean_error(population: BootstrapPopulation, size: int, driver: Driver) -> np.ndarray:
    numbers = range(_FIRST_BIAS_NUMBER, _FIRST_BIAS_NUMBER + _BIAS_REPLICATIONS)
    estimates = _run(population, Partial(attrgetter("coefficients")), numbers, size, driver, "Bias")
    if not np.isfinite(estimates).all():
        raise IdentificationError(
            "The bias cannot be estimated, because some bootstrap samples overflow or are "
            "collinear. Look at var.roots, and difference any variable that explodes."
        )
    return estimates.mean(axis=0) - np.asarray(population.coefficients)


def _corrected(samples: Statistics, bias: np.ndarray) -> tuple[Statistics, np.ndarray]:
    shares = removable_shares(np.asarray(samples.coefficients), bias, samples.lags)
    coefficients = samples.coefficients - shares[:, None, None] * bias
    return replace(samples, coefficients=coefficients), shares


def _corrected_estimate(sample: Statistics, bias: np.ndarray) -> tuple[Statistics, float]:
    batch, shares = _corrected(jax.tree.map(lambda x: x[None], sample), bias)
    if shares[0] == 0:
        warn(
            "The estimate is left uncorrected, because it is not stable or would not stay so. "
            "Look at var.roots, and difference the variables that trend."
        )
    return jax.tree.map(lambda x: x[0], batch), float(shares[0])


def _count_failures(problem: Problem, converged: np.ndarray, stable: np.ndarray) -> int:
    """How many replications are left out, with a warning for each cause."""
    unsolved, explosive, count = (~converged).sum(), (converged & ~stable).sum(), len(converged)
    if unsolved + explosive == count:
        raise IdentificationError(
            f"{problem.scheme} has no {'stable ' * bool(explosive)}solution in {count:,} of "
            f"{count:,} replications. Look at var.roots for an explosive VAR, or change the scheme."
        )
    if unsolved:
        warn(
            f"{problem.scheme} has no solution in {unsolved:,} of {count:,} replications. They are "
            "left out, so the bands describe only samples that have one. If they are more than a "
            "few, use a scheme that asks less of the data."
        )
    if explosive:
        warn(
            f"{explosive:,} of {count:,} replications are explosive, and are left out: only stable "
            f"ones count under a long-run restriction or stable=True. {DIFFERENCE} if they are "
            "more than a few."
        )
    return int(unsolved + explosive)
