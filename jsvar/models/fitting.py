"""From data to a reduced form."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jsvar import _limits
from jsvar._checks import choice, flag, quoted, shown, warn, whole_number
from jsvar._numerics.arrays import AnyArray
from jsvar._numerics.least_squares import triangle
from jsvar._runtime import float64, require_memory
from jsvar.errors import ArgumentError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.cautions import warn_of_outlier
from jsvar.models.chains import Run
from jsvar.models.conjugate import Regression, distribution
from jsvar.models.design import Design
from jsvar.models.draws import SHORTEST_CHAIN, PosteriorDraws, from_chains
from jsvar.models.dummies import SHRINKAGE
from jsvar.models.gibbs import IndependentPrior, gibbs
from jsvar.models.hyperparameters import integrate, joint_mode, optimize
from jsvar.models.model import ReducedForm
from jsvar.models.priors import AsymmetricMinnesota, Minnesota, Prior, Volatility
from jsvar.models.stochastic import StochasticVolatility, StudentT

_MOST_WARMUP_STEPS = 4 * _limits.WARMUP  # over all chains


@float64
def fit(
    data: Any,
    lags: int,
    *,
    trend: str = "c",
    exog: Any = None,
    prior: Prior | AsymmetricMinnesota = None,
    volatility: Volatility | StochasticVolatility | None = None,
    stable: bool = False,
    draws: int = 4000,
    chains: int = 4,
    warmup: int = 200,
    seed: int = 0,
    errors: StudentT | None = None,
    missing: str = "refuse",
    aggregation: Mapping[str, str] | None = None,
    progress: bool = True,
) -> ReducedForm:
    """Fit `y_t = c + sum_l A_l y_(t-l) + u_t`.

    Under the flat prior, `Sigma ~ IW(U'U, T)` and the coefficients are matrix-normal about least
    squares, where T is the number of rows left after the lags.

    `draws`, `chains`, `warmup` and `seed` matter only where the posterior is simulated: with
    stochastic volatility, fat tails, missing data, a steady state, `Minnesota(cross=...)`,
    `AsymmetricMinnesota`, or a hyperparameter set to "integrate".

    Args:
        data: A DataFrame, dated or not, or an array, with a column for each variable.
        lags: How many lags.
        trend: "n" for no constant, "c" for a constant, "ct" for a constant and a linear trend.
        exog: Further regressors, entering at the same date. Matched by date if they have dates.
        prior: None for flat, `Minnesota`, `AsymmetricMinnesota`, `ConjugatePrior`, or the
            `posterior` of a conjugate fit to an earlier sample. A proper prior needs fewer rows
            than least squares does.
        volatility: `StochasticVolatility`, or a `Volatility` for a change at a known date.
        stable: Have `sample` keep only draws whose responses die out. Rejection reports the
            share it drops as `diagnostics.unstable_share`; slice chains never leave the stable set.
        draws: How many draws to keep, rounded up to give every chain the same number.
        chains: How many Markov chains.
        warmup: How many steps each chain discards first.
        seed: The same seed gives the same draws.
        errors: `StudentT` for fat tails. None is normal.
        missing: "draw" treats empty cells as unknowns, and makes `Minnesota()` the default prior.
        aggregation: For each slower series, what its numbers are: the "mean" or "sum" of their
            periods, the "last" of them, or the "growth" of their mean. Each stands in the last
            period that it covers. It needs `missing="draw"`.
        progress: Show a bar on standard error once the chains have taken a few seconds.

    Returns:
        A `ReducedForm`, with least-squares estimates, tests and the posterior. Give it to
        `sample`, `estimate`, `bootstrap` or `robust_bounds` with an identification.

    Raises:
        DataError: The data have gaps, too few rows, or constant or collinear columns, or the
            posterior is improper.
        ArgumentError: An option is out of range, or does not suit the data or the prior.

    Warns:
        JsvarWarning: A residual is as large as those of the pandemic, columns are collinear
            under a proper prior, or chains have not mixed.

    Example:
        >>> jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=12).nobs
        504
    """
    if choice(missing, ("refuse", "draw"), "missing") == "draw":
        aggregation = {} if aggregation is None else aggregation
        prior = Minnesota() if prior is None else prior
    elif aggregation is not None:
        raise ArgumentError("A slower series leaves cells to draw. Add missing='draw'.")
    design, stable = Design.of(data, lags, trend, exog, aggregation), flag(stable, "stable")
    run = _checked_run(draws, chains, warmup)._replace(progress=flag(progress, "progress"))
    random = np.random.default_rng(whole_number(seed, "seed"))
    var = _fitted(design, prior, errors, volatility, stable, random, run)
    _review_prior(design, prior)
    if errors is None and not isinstance(volatility, StochasticVolatility):
        warn_of_outlier(var._outlier(), has_volatility=volatility is not None)
    return var


def _fitted(
    design: Design,
    prior: Prior | AsymmetricMinnesota,
    errors: StudentT | None,
    volatility: Volatility | StochasticVolatility | None,
    stable: bool,
    random: np.random.Generator,
    run: Run,
) -> ReducedForm:
    """By the simplest method that the options allow."""
    if not isinstance(errors, StudentT | None):
        raise ArgumentError(f"errors must be None or jsvar.StudentT(); got {shown(errors)}.")
    if not isinstance(volatility, Volatility | StochasticVolatility | None):
        raise ArgumentError(
            "volatility must be None, jsvar.StochasticVolatility() or jsvar.Volatility('2020-03'); "
            f"got {shown(volatility)}."
        )
    others = {
        "errors": errors,
        "missing": design.gaps,
        "steady_state": getattr(prior, "steady_state", None),
    }
    needs_gibbs = [name for name, option in others.items() if option is not None]
    if isinstance(prior, AsymmetricMinnesota):
        if clash := needs_gibbs + ["volatility"] * (volatility is not None):
            raise ArgumentError(
                f"AsymmetricMinnesota has no sampler for {quoted(clash)}. Use "
                "Minnesota(cross=0.5), which also shrinks other variables' lags harder."
            )
        from jsvar.models.asymmetric import fit_asymmetric

        return fit_asymmetric(design, prior, stable, random, run.chains * run.length)
    if isinstance(volatility, StochasticVolatility) or needs_gibbs:
        if isinstance(volatility, Volatility):
            raise ArgumentError(
                f"Volatility does not combine with {quoted(needs_gibbs)}. Use "
                "jsvar.StochasticVolatility(outliers=True), which finds the turbulent dates itself."
            )
        from jsvar.models.simulation import Sampler, simulated  # which few programs need

        return simulated(Sampler(design, prior, errors, volatility), stable, random, run)
    if prior is None:
        mean, residuals, row_factor = design.least_squares
    if prior is None and volatility is None:
        flat = NormalInverseWishart(mean, row_factor, residuals.T, float(len(residuals)))
        return ReducedForm(design, _for_sampling(design, flat), stable)
    return _updated(design, prior, volatility, stable, random, run)


def _review_prior(design: Design, prior: Prior | AsymmetricMinnesota) -> None:
    # A first guess at the gaps is made of straight lines, which may be collinear by themselves.
    if prior is not None and design.gaps is None and (collinearity := design.collinearity()):
        warn(f"{collinearity} Only the prior tells them apart. Drop one.")
    if isinstance(prior, NormalInverseWishart) and design.trend == "ct":
        warn(
            "The trend restarts at 1 in each sample, so the constant of an earlier posterior does "
            "not carry over. Fit both samples with trend='c' and one running trend in exog."
        )


def _checked_run(draws: int, chains: int, warmup: int) -> Run:
    chains = _limits.size(chains, "chains", _limits.CHAINS, 1)
    draws = _limits.size(draws, "draws", _limits.DRAWS, SHORTEST_CHAIN * chains)
    warmup = _limits.size(warmup, "warmup", _limits.WARMUP)
    _limits.require_at_most(
        chains * warmup, _MOST_WARMUP_STEPS, "chains times warmup", "Use a smaller warmup."
    )
    return Run(chains, -(-draws // chains), warmup)


def _checked_regression(design: Design, prior: Prior, volatility: Volatility | None) -> Regression:
    """The data under the prior, once the options are seen to suit them and each other."""
    regression = Regression.of(design, prior, volatility)
    design.require_variation()
    regression.require_proper_posterior(design)
    if not isinstance(prior, Minnesota):
        return regression
    if prior.cross is not None and regression.learned:
        raise ArgumentError(
            f"With cross={prior.cross!r} the marginal likelihood has no closed form, so "
            f"{quoted(regression.learned)} cannot be learned. Fit without cross first, and pass "
            "the numbers in its `hyperparameters`."
        )
    divides = dict(zip(SHRINKAGE, regression.prior.divisors.sum(axis=0), strict=True))
    if prior.sum_of_coefficients is not None and not divides["sum_of_coefficients"]:
        warn(
            "sum_of_coefficients has no effect, since it applies only to variables whose own_lag "
            "is not 0. Drop it, or set own_lag to 1 for the variables in levels."
        )
    if regression.starts_turbulent and set(regression.learned) - set(SHRINKAGE):
        return regression.with_prior(design, prior, joint_mode(regression))
    return regression


def _updated(
    design: Design,
    prior: Prior,
    volatility: Volatility | None,
    stable: bool,
    random: np.random.Generator,
    run: Run,
) -> ReducedForm:
    """The fit under a prior, or under a change in volatility."""
    regression = _checked_regression(design, prior, volatility)
    cross = prior.cross if isinstance(prior, Minnesota) else None
    values = optimize(regression)
    posterior: NormalInverseWishart | PosteriorDraws
    if cross is None and "integrate" not in regression.settings.values():
        factor, evidence = regression.update(values)
        posterior = _for_sampling(design, distribution(factor, regression.dof, regression.n))
        report = {"log_marginal_likelihood": float(evidence)} if regression.prior.proper else {}
        table = values[None]
    else:
        posterior, report, table = _simulate(regression, values, cross, random, run)
    used = [name for name, setting in regression.settings.items() if setting is not None]
    hyperparameters = pd.DataFrame(table, columns=list(regression.settings))[used]
    path = regression.volatility(np.median(table, axis=0))
    latent = {}
    if (
        path is not None
        and volatility is not None
        and "integrate" in volatility._settings().values()
    ):
        decay, levels = table[:, len(SHRINKAGE)], table[:, len(SHRINKAGE) + 1 :]
        latent = {"volatility_decay": decay, "volatility_levels": levels}
    return ReducedForm(design, posterior, stable, prior, path, hyperparameters, report, latent)


def _simulate(
    regression: Regression,
    values: np.ndarray,
    cross: float | None,
    random: np.random.Generator,
    run: Run,
) -> tuple[PosteriorDraws, dict[str, float], np.ndarray]:
    """Draws, their diagnostics, and a row of hyperparameters for each draw or one for all."""
    draws, remedy = run.chains * run.length, "Raise draws and warmup."
    floats = 3 * len(regression.calm) * regression.n
    require_memory(draws * floats, f"{draws:,} draws", "Use fewer draws.")
    if cross is None:
        chains = integrate(regression, values, random, run)
        return *from_chains(*chains, remedy=remedy), chains[2].reshape(draws, -1)
    bases = 6 * regression.n * len(regression.calm) ** 2  # K by K for each move, with copies
    require_memory(draws * floats + bases, "This sampler", "Drop cross, or use fewer lags.")
    prior = IndependentPrior.minnesota(regression, values, cross)
    sampled = gibbs(prior, regression.data_rows(values)[0], regression.dof, random, run)
    return *from_chains(*sampled, remedy=remedy), values[None]


def _for_sampling(design: Design, posterior: NormalInverseWishart) -> NormalInverseWishart:
    mean, row_root, scale_root, dof = posterior
    arrays: Any = (mean, *order_free_factors(design, row_root, scale_root))
    for array in arrays:
        array.flags.writeable = False  # results hand out views of these
    return NormalInverseWishart(arrays[0], arrays[1], arrays[2], dof)


def order_free_factors(
    design: Design, row_root: AnyArray, scale_root: AnyArray
) -> tuple[np.ndarray, np.ndarray]:
    """Square factors of `row_root row_root'` and `scale_root scale_root'` for the sampler.

    They are triangular with the variables ranked by how well the VAR explains them, not as the
    user listed them. So a seed gives the same draws whatever the columns' order, names or units.
    The first lags still depend on the first noise alone.
    """
    n = len(design.variables)
    order = np.argsort(np.linalg.norm(scale_root, axis=1) / design.data.std().to_numpy())
    rows = np.arange(len(row_root))
    rows[: n * design.lags] = (n * np.arange(design.lags)[:, None] + order).ravel()
    return _triangular(row_root, rows), _triangular(scale_root, order)


def _triangular(root: AnyArray, order: np.ndarray) -> np.ndarray:
    upper = triangle(np.asarray(root)[order].T)
    return (upper.T * np.sign(np.diag(upper)))[np.argsort(order)]
