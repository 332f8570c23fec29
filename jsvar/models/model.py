"""The fitted reduced form."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from jsvar import _limits
from jsvar._checks import check_level, flag, warn
from jsvar._numerics.intervals import normal_band
from jsvar.core.model import Model
from jsvar.core.state import State
from jsvar.data.future import Path, Paths, continuation
from jsvar.errors import ArgumentError
from jsvar.kernels import NormalInverseWishart, split_coefficients
from jsvar.models import cautions, prediction, report
from jsvar.models.design import Design
from jsvar.models.draws import PosteriorDraws, from_chains
from jsvar.models.estimates import LeastSquaresFit
from jsvar.models.external import Sites
from jsvar.models.labels import Labels, Unit
from jsvar.models.latent import (
    check_model,
    has_one_scale,
    read_model,
    typical_deviations,
    typical_scales,
)
from jsvar.models.posteriors import DrawnPosterior, Posterior, posterior_of
from jsvar.models.volatility import VolatilityPath

_FEATURES = {
    "volatility": "stochastic volatility",
    "dof": "Student-t errors",
    "outlier_probability": "outliers",
    "filled": "missing cells drawn",
}


@dataclass(frozen=True, eq=False, repr=False)
class ReducedForm(LeastSquaresFit):
    """A fitted VAR, as `jsvar.fit` returns it: least-squares estimates and a posterior.

    `coefs`, `covariance`, `residuals` and the tests are least squares under every prior. For the
    prior's effect see `posterior_mean`. Under a `Volatility` the tests and `summary` weight each
    date by it.

    Attributes:
        posterior: Of the stacked coefficients and the covariance, in closed form or as draws.
        stable: Whether `sample` keeps only draws whose responses die out.
        prior: The prior that `fit` was given.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> var.variables, var.coefs.shape
        (('output', 'prices', 'rate'), (2, 3, 3))
    """

    posterior: NormalInverseWishart | PosteriorDraws
    """The posterior of the stacked coefficients and the covariance, ready for the kernels."""
    stable: bool = False
    """Whether `sample` keeps only draws whose responses die out."""
    prior: Any = None
    """The prior that `fit` was given."""
    _volatility: VolatilityPath | None = None
    _hyperparameters: pd.DataFrame = field(default_factory=pd.DataFrame)
    _report: Mapping[str, float] = field(default_factory=dict)
    _latent: Mapping[str, np.ndarray] = field(default_factory=dict)
    """For a posterior of draws, each draw's latent values."""
    _stated_model: Model | None = None
    """The model that came with the draws, from the Gibbs sampler or from elsewhere."""

    @cached_property
    def _model(self) -> Model:
        """What this VAR's draws mean, with the data filled in."""
        model, design = self._stated_model or self._volatility or Model(), self._design
        return replace(model, regressors=design.regressors, targets=design.targets, lags=self.lags)

    @cached_property
    def _posterior(self) -> Posterior:
        return posterior_of(self.posterior, self._latent)

    @cached_property
    def _weighted_design(self) -> Design:
        """The regression whose residuals have a constant variance."""
        if self._volatility is None:
            return self._design
        return self._design.weighted(self._scales(np.arange(self.nobs)))

    def summary(self) -> report.Report:
        """Least-squares coefficients with standard errors, fit and checks.

        Returns:
            A report to print, with the tables `criteria`, `equations`, `coefficients` and
            `correlation`.

        Raises:
            DataError: The sample is too short for least squares.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.summary().coefficients.shape
            (21, 4)
        """
        return report.describe("\n".join([self._title, *self._remarks()]), self._tested_design)

    def irf(self, horizon: int, *, cumulative: bool = False) -> xr.Dataset:
        """Least-squares responses to a residual of one unit, with asymptotic standard errors.

        Residuals are correlated, so these are not the effects of structural shocks. For those,
        identify the VAR with `jsvar.sample` or `jsvar.estimate`.

        Args:
            horizon: The last horizon.
            cumulative: Sum the responses up to each horizon.

        Returns:
            `estimate` and `std_error`, (horizon, response, shock), for `plot` and `table`.
            Each shock is named for its equation.

        Raises:
            DataError: The sample is too short for least squares.

        Warns:
            JsvarWarning: The VAR has a prior or draws of its own, which this leaves out.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.irf(12).std_error.shape
            (13, 3, 3)
        """
        horizon = _limits.size(horizon, "horizon", _limits.HORIZON)
        found = prediction.responses(
            self._tested_design, horizon, cumulative=flag(cumulative, "cumulative")
        )
        labels = {"horizon": np.arange(horizon + 1), "shock": list(self.variables)}
        return self._estimates(found, "irf", "horizon", "response", "shock", **labels)

    def forecast(
        self,
        steps: int,
        *,
        exog: Paths | Path | None = None,
        level: float = 0.95,
        estimation_error: bool = False,
        past: int = 0,
    ) -> xr.Dataset:
        """The least-squares forecast, with analytic standard errors. `SVAR.forecast` has scenarios.

        Args:
            steps: How many periods.
            exog: The future of every exogenous column, as in `SVAR.forecast`.
            level: The probability inside the normal interval.
            estimation_error: Add the coefficients' sampling error to that of future residuals.
            past: Put this many observed periods first.

        Returns:
            `estimate`, `std_error`, `lower` and `upper`, (date, response), for `plot` and `table`.

        Raises:
            ArgumentError: `exog` does not fit the forecast's dates, or `past` exceeds the data.
            DataError: The future of an exogenous column is missing.

        Warns:
            JsvarWarning: The VAR has a prior or draws of its own, which this leaves out.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var.forecast(12).estimate.shape
            (12, 3)
        """
        design, steps = self._tested_design, _limits.size(steps, "steps", _limits.HORIZON, 1)
        future, recent = continuation(design.calendar, steps), prediction.recent_rows(design, past)
        found = prediction.forecast(
            design,
            prediction.future_terms(design, future, exog),
            self._scales(self.nobs + np.arange(steps)),
            recent,
            estimation_error=flag(estimation_error, "estimation_error"),
        )
        dates = recent.index.append(future.index)
        result = self._estimates(found, "forecast", "date", "response", date=dates)
        lower, upper = normal_band(result["estimate"], result["std_error"], check_level(level))
        return result.assign(lower=lower, upper=upper)

    def with_labels(
        self,
        variables: Mapping[str, str] | None = None,
        *,
        units: Mapping[str, Unit] | None = None,
        shocks: Mapping[str, str] | None = None,
    ) -> "ReducedForm":
        """This VAR with labels and units for every table and figure made from it.

        Restrictions and `.sel` still use the short names. Labels given earlier stay.

        Args:
            variables: What to call variables and exogenous columns.
            units: The unit of each variable, or a pair: that of its level, as in forecasts, and
                that of a change, as in responses.
            shocks: What to call shocks, and groups of them. Their order fixes their colours.

        Returns:
            A `ReducedForm` with the same data and posterior.

        Raises:
            ArgumentError: A variable is unknown, or a label is not one line of text.

        Example:
            >>> import jsvar
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> var = var.with_labels({"rate": "Funds rate"}, units={"rate": "percent"})
            >>> jsvar.table(var).columns[-1]
            'Funds rate'
        """
        given = Labels.checked([*self.variables, *self._design.exog], variables, units, shocks)
        return replace(self, _labels=self._labels | given)

    @property
    def hyperparameters(self) -> pd.DataFrame:
        """The prior's and the volatility's: one row, or one for each draw if any is integrated."""
        return self._hyperparameters.copy()

    @property
    def diagnostics(self) -> pd.Series:
        """`log_marginal_likelihood` under a proper conjugate prior; `rhat` and `ess` of chains."""
        return pd.Series(self._report, dtype=float)

    @property
    def volatility(self) -> pd.Series | pd.DataFrame:
        """The scale s_t in `u_t = s_t P e_t`, which is 1 unless the model has a volatility.

        Where it was drawn this is its median, and `SVAR.latent` has each draw's own values. Where
        each shock has a `StochasticVolatility` of its own, it is a DataFrame of each residual's
        standard deviation. For such draws made elsewhere, it is their geometric mean.
        """
        if "volatility_impact" in self._latent:
            deviations = typical_deviations(self._model, self._states)
            return pd.DataFrame(deviations, self._design.sample.index, list(self.variables))
        return pd.Series(self._typical_scales, self._design.sample.index, copy=True)

    @cached_property
    def _has_one_scale(self) -> bool:
        """Whether any change in volatility is the same for every shock."""
        return self._stated_model is None or has_one_scale(self._model, self._states)

    @cached_property
    def _states(self) -> State:
        """The draws that came with a stated model."""
        return cast(DrawnPosterior, self._posterior).states

    @cached_property
    def _typical_scales(self) -> np.ndarray:
        if self._stated_model is None:
            return self._scales(np.arange(self.nobs))
        return typical_scales(self._model, self._states)

    def posterior_mean(self) -> xr.Dataset:
        """`coefs`, `exog_coefs` and `covariance`, before any restriction to stable draws.

        Returns:
            A Dataset of the three, each laid out like the least-squares estimate of that name.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
            >>> var.posterior_mean().coefs.shape
            (2, 3, 3)
        """
        return self._dataset(*self._mean())

    def with_posterior(
        self,
        source: object,
        *,
        names: Mapping[str, str] | None = None,
        chains: int | None = None,
        model: Model | None = None,
    ) -> "ReducedForm":
        """This VAR with draws made elsewhere as its posterior, for `sample` and `robust_bounds`.

        The draws must hold the coefficients and the covariance, under these names:

        - `coefficients` (K, n), stacked as `jsvar.numpyro` does; or `coefs`, (lags, n, n) or
          `[A_1 ... A_lags]`, with `exog_coefs` (n, m);
        - `covariance` (n, n); or `impact`, any P with `P P'` the covariance.

        They may also hold `volatility`, (T,) or (T, n), and `dof`, as `jsvar.numpyro.likelihood`
        defines and records them. Shocks, narratives, histories and forecasts then use those.

        Args:
            source: A NumPyro `MCMC`, ArviZ data of any version, an xarray Dataset, or a dict of
                (draw, ...) arrays.
            names: What the source calls them, as in `{"covariance": "Sigma"}`.
            chains: For a dict, how many chains lie end to end in it.
            model: Your own `core.Model`, whose latent values the draws also hold.

        Returns:
            A `ReducedForm` with the same data. Its `diagnostics` hold R-hat and effective size.

        Raises:
            ArgumentError: Something is missing or has the wrong shape.
            DataError: A draw is not finite, or its covariance is not positive definite.

        Example:
            >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), lags=2)
            >>> svar = jsvar.sample(var, jsvar.Recursive(), draws=400, seed=0)
            >>> var.with_posterior(svar.to_arviz()).posterior.covariance.shape
            (400, 3, 3)
        """
        sites = Sites(source, self._design, names, chains, model)
        if "admissible" in sites:
            warn(
                "These draws were made under restrictions, which `sample` would apply a second "
                "time. Use jsvar.numpyro.to_svar, or leave the restrictions out of the model."
            )
        posterior, found = from_chains(
            sites.coefficients(), sites.covariance(), remedy="Run the sampler for longer."
        )
        stated, latent = read_model(sites, model, self._volatility)
        joined = {name: x.reshape(-1, *x.shape[2:]) for name, x in latent.items()}
        var = self._with_draws(posterior, stated, joined, found)
        if model is not None:
            check_model(var._model, var._states)
        return var

    def _with_draws(
        self,
        posterior: PosteriorDraws,
        model: Model | None,
        latent: Mapping[str, np.ndarray],
        report: Mapping[str, float],
    ) -> "ReducedForm":
        return replace(
            self,
            posterior=posterior,
            prior=None,
            _hyperparameters=pd.DataFrame(),
            _report=report,
            _latent=latent,
            _stated_model=model,
        )

    def _mean(self) -> tuple[np.ndarray, np.ndarray]:
        return self._posterior.mean_coefficients, self._posterior.mean_covariance

    def _outlier(self) -> cautions.Outlier | None:
        return cautions.largest_outlier(self._weighted_design, self._posterior.mean_coefficients)

    def _remarks(self) -> list[str]:
        outlier = None if self._stated_model else self._outlier()
        return [f"{outlier}; a Volatility or dummies in exog can absorb it"] if outlier else []

    def _warn_of_shrinkage(self) -> None:
        """For methods that draw from the posterior: warn if its impacts are far too small."""
        if self._stated_model and not self._is_imported:  # whose flat prior is Jeffreys's
            return
        regressors = self._weighted_design.regressors
        has_prior = self.prior is not None or self._is_imported  # whose prior we cannot know
        if (dof := self._posterior.unshrunk_dof(regressors, has_prior=has_prior)) is not None:
            cautions.warn_of_shrinkage(dof, regressors.shape[1], len(self.variables))

    @property
    def _is_imported(self) -> bool:
        """Whether the posterior came from `with_posterior`. Our own chains have hyperparameters."""
        return not self._posterior.is_exact and len(self._hyperparameters) == 0

    def _scales(self, rows: np.ndarray) -> np.ndarray:
        """s_t at these positions among the residuals, which may lie beyond the sample."""
        return np.ones(len(rows)) if self._volatility is None else self._volatility.at(rows)

    def _dataset(
        self, coefficients: np.ndarray, covariance: np.ndarray, *leading: str
    ) -> xr.Dataset:
        coefs, exog_coefs = split_coefficients(coefficients, self.lags)
        arrays = [
            self._labelled(coefs, "coefs", *leading, "lag", "response", "variable"),
            self._labelled(exog_coefs, "exog_coefs", *leading, "response", "term"),
            self._labelled(covariance, "covariance", *leading, "response", "variable"),
        ]
        return xr.Dataset({array.name: array for array in arrays})

    def _estimates(
        self, found: prediction.Estimates, kind: str, *dims: str, **labels: object
    ) -> xr.Dataset:
        if self.prior is not None or self._is_imported or self._stated_model:
            warn(
                f"var.{kind} is least squares, and leaves out this VAR's prior or draws. To use "
                f"them, call jsvar.sample(var, jsvar.Recursive(), draws=1000, seed=0).{kind}(...)."
            )
        arrays = {k: self._labelled(x, kind, *dims, **labels) for k, x in found._asdict().items()}
        return xr.Dataset(arrays, attrs={"figure": "delta", "kind": kind})

    @property
    def _title(self) -> str:
        terms = ", ".join(self._design.exog.columns) or "no constant"
        return (
            f"VAR({self.lags}) in {', '.join(self.variables)}, with {terms}; "
            f"{self._design.sample.span}, {self.nobs} observations"
        )

    if not TYPE_CHECKING:  # or a type checker would accept every name

        def __getattr__(self, name: str) -> Any:
            if name in ("fevd", "history", "shocks"):
                raise AttributeError(
                    f"A reduced form has no {name}. Identify it first, as in "
                    f"jsvar.sample(var, jsvar.Recursive(), draws=1000, seed=0).{name}(...)."
                )
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        notes = []
        if self.prior is not None:
            earlier = isinstance(self.prior, NormalInverseWishart)
            notes.append(f"prior: {'an earlier posterior' if earlier else self.prior}")
        if self._volatility is not None:
            notes.append(
                f"volatility from {self._design.sample.label(int(self._volatility.start))}"
            )
        notes += [words for name, words in _FEATURES.items() if name in self._latent]
        if not self._posterior.is_exact:
            notes.append(str(self._posterior))
        if self.stable:
            notes.append("stable draws only")
        return "\n".join(filter(None, [self._title, "; ".join(notes), *self._remarks()]))


def checked_var(var: object) -> ReducedForm:
    if not isinstance(var, ReducedForm):
        raise ArgumentError(
            f"var must be the result of jsvar.fit(data, lags); got {type(var).__name__}."
        )
    return var
