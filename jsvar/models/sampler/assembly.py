"""From `fit`'s options to a tuple of blocks, and from its chains to a posterior."""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from jsvar._checks import position
from jsvar._numerics.least_squares import project
from jsvar._numerics.wishart import bartlett_dofs
from jsvar.models.chains import Block, State
from jsvar.models.conjugate import Regression
from jsvar.models.design import Design
from jsvar.models.dummies import usual_scales
from jsvar.models.gibbs import Coefficients, Covariance, IndependentPrior, move_directions
from jsvar.models.priors import Minnesota, Prior
from jsvar.models.sampler.each_scale import FullRelations, TriangularRelations, WeightedCoefficients
from jsvar.models.sampler.filling import Filling
from jsvar.models.sampler.log_variances import Dynamics, Law, Level, Paths, smoothed_logs
from jsvar.models.sampler.one_scale import ConjugateDraw, Rows
from jsvar.models.sampler.steady_state import SteadyState
from jsvar.models.sampler.tails import Outliers, Tails
from jsvar.models.stochastic import StochasticVolatility, StudentT

LAWS = {
    "common": Law(0.98, 0.05, 0.2),  # Chan (2020)
    "full": Law(0.95, 0.05, 0.1),  # Chan, Koop and Yu (2024)
    "triangular": Law(1.0, 0.0, 0.1),
}
_OUTLIERS_A_DECADE = 2.5  # the prior expects that many, and is worth a decade of data
_PERIODS_A_DECADE = {"year": 10, "month": 120, "week": 520, "day": 2600}
_WIDE = 3  # sample standard deviations, for a steady state with no stated interval


@dataclass(frozen=True, eq=False)
class Sampler:
    """One model's Gibbs sampler, on data divided by `units`."""

    design: Design
    prior: Prior
    errors: StudentT | None = None
    volatility: StochasticVolatility | None = None

    @property
    def kind(self) -> str | None:
        return None if self.volatility is None else self.volatility.kind

    @property
    def has_outliers(self) -> bool:
        return self.volatility is not None and self.volatility.outliers

    @property
    def intervals(self) -> dict[str, tuple[float, float]] | None:
        """For the steady state."""
        return getattr(self.prior, "steady_state", None)

    @cached_property
    def units(self) -> np.ndarray:
        stated = self.prior if isinstance(self.prior, Minnesota) else Minnesota()
        return usual_scales(stated, self.design, np.ones(len(self.design.targets)))

    @cached_property
    def regression(self) -> Regression:
        """With the prior's rows divided by the units. A steady state takes the constant's place."""
        design, prior = self.design, self.prior
        if self.intervals is not None:
            design = replace(design, exog=design.exog[[]], trend="n")
        if isinstance(prior, Minnesota):
            prior = replace(prior, scales=self.units.tolist())
        found = Regression.of(design, prior)
        rows = found.prior.rows / np.append(self.column_units, self.units)
        # Jeffreys's prior on the covariance, since any other would favour some level of the scales.
        dof = -float(len(self.column_units)) if prior is None else found.prior.dof
        return found._replace(prior=found.prior._replace(rows=rows, dof=dof))

    @cached_property
    def exog(self) -> np.ndarray:
        exog = self.design.exog.to_numpy(float)
        return exog if self.intervals is None else exog[:, :0]

    @cached_property
    def column_units(self) -> np.ndarray:
        """Of the regressors."""
        sizes = np.abs(self.exog).max(axis=0, initial=0)
        return np.append(np.tile(self.units, self.design.lags), np.where(sizes > 0, sizes, 1))

    @cached_property
    def _rows(self) -> np.ndarray:
        """The data's rows `[x, y]` at the start."""
        design, width = self.design, len(self.column_units)
        rows = np.hstack(
            [design.regressors[:, :width] / self.column_units, design.targets / self.units]
        )
        if self.intervals is None:
            return rows
        return rows - np.tile(self._steady_state.centre, design.lags + 1)

    @cached_property
    def _prior_rows(self) -> np.ndarray:
        return np.asarray(self.regression.prior_rows(self.regression.fixed_values()))

    @cached_property
    def _steady_state(self) -> SteadyState:
        data = self.design.data
        centre, deviation = data.mean().to_numpy(copy=True), _WIDE * data.std().to_numpy()
        for name, (lower, upper) in (self.intervals or {}).items():
            place = position(name, self.design.variables, "variable in steady_state")
            centre[place] = (lower + upper) / 2
            deviation[place] = (upper - lower) / 2 / NormalDist().inv_cdf(0.975)
        return SteadyState(centre / self.units, deviation / self.units)

    def blocks(self) -> tuple[Block, ...]:
        (nobs, n), dates = self.design.targets.shape, np.ones(len(self.design.targets))
        blocks = self._each_scale() if self.kind in ("full", "triangular") else self._one_scale()
        if self.intervals is not None:
            blocks.append(self._steady_state)
        if self.errors is not None:
            blocks.append(Tails.of(nobs, known=self.errors.dof is not None))
        if self.has_outliers:
            decade = _PERIODS_A_DECADE.get(self.design.calendar.period_name, 40)
            blocks.append(
                Outliers(np.array([_OUTLIERS_A_DECADE, decade - _OUTLIERS_A_DECADE]), dates)
            )
        if self.kind is not None:
            blank = np.zeros((nobs, 1 if self.kind == "common" else n))
            blocks += [Paths(LAWS[self.kind], blank), Dynamics(LAWS[self.kind], blank)]
        if self.design.gaps is not None:
            blocks.append(Filling.of(self.design.gaps, self.design.lags, self.units))
        return tuple(blocks)

    def _independent_prior(self, cross: float) -> IndependentPrior:
        return IndependentPrior.minnesota(self.regression, self.regression.fixed_values(), cross)

    def _one_scale(self) -> list[Block]:
        n, dof, power = len(self.units), self.regression.dof, self.regression.prior.dof
        blocks: list[Block]
        if (cross := getattr(self.prior, "cross", None)) is None:
            rows, power = self._prior_rows, power + len(self.column_units)
            blocks = [ConjugateDraw.of(rows, self._rows, dof, n)]
        else:
            prior = self._independent_prior(cross)
            rows = np.vstack([prior.scale_rows, prior.dummy_rows])
            directions = move_directions(prior, prior.factor(self._rows), dof)
            coefficients = Coefficients(prior.mean, prior.deviation**-2.0, directions)
            blocks = [Rows(rows), coefficients, Covariance(bartlett_dofs(float(dof), n))]
        if self.kind is not None:
            blocks.append(Level(LAWS[self.kind], np.array([n * power / 2]), rows))
        return blocks

    def _each_scale(self) -> list[Block]:
        (nobs, n), width = self.design.targets.shape, len(self.column_units)
        mean, precision = np.zeros((2, width, n))
        if isinstance(self.prior, Minnesota):
            prior = self._independent_prior(self.prior.cross or 1.0)
            mean, precision = prior.mean, np.asarray(prior.deviation) ** -2.0
        coefficients = WeightedCoefficients.of(mean, precision, self._rows[:, :width])
        if self.kind == "triangular":
            return [coefficients, TriangularRelations(np.eye(n))]
        level = Level(LAWS["full"], np.full(n, n / 2), None)
        return [coefficients, FullRelations(np.eye(n), float(nobs)), level]

    def start(self, random: np.random.Generator) -> State:
        """Near the constant VAR's posterior mean, with the scales' laws drawn far apart."""
        (nobs, n), rows = self.design.targets.shape, np.vstack([self._prior_rows, self._rows])
        coefficients, _ = project(rows[:, :-n], rows[:, -n:])
        errors = rows[:, -n:] - rows[:, :-n] @ coefficients
        values, vectors = np.linalg.eigh(covariance := errors.T @ errors / self.regression.dof)
        root = (vectors * np.sqrt(values)) @ vectors.T  # which favours no order
        if self.kind == "triangular":
            root = (root := np.linalg.cholesky(covariance)) / np.diag(root)
        squares = np.linalg.solve(root, errors[-nobs:].T).T ** 2
        if self.kind not in ("full", "triangular"):
            squares = squares.mean(axis=1, keepdims=True)
        law, paths = LAWS[self.kind or "common"], squares.shape[1]
        known_dof = self.errors and self.errors.dof
        return {
            "data": self.design.data.to_numpy() / self.units,
            "mean": np.zeros(n) if self.intervals is None else self._steady_state.centre,
            "exog": self.exog / self.column_units[n * self.design.lags :],
            "coefficients": coefficients,
            "root": root,
            "rows": np.zeros((rows.shape[1], rows.shape[1])),
            "log_variances": smoothed_logs(squares).clip(-8) * (self.kind is not None),
            "persistence": 1 - (law.spread > 0) * random.uniform(0.02, 0.2, paths),
            "innovation": law.scale * random.lognormal(-0.5, 0.5, paths),
            "tails": np.ones(nobs),
            "dof": np.float64(known_dof or 2 + np.exp(random.uniform(0, 3))),
            "outliers": np.ones(nobs),
            "outlier_probability": np.float64(random.uniform(0.01, 0.1)),
        }
