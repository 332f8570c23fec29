"""The posterior of a reduced form: known exactly, or through stored draws.

`ReducedForm.posterior` holds the plain arrays. The classes here answer what methods ask of them,
so that no method needs to know which kind it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from jsvar._checks import warn
from jsvar.core.charts import Chart, ResponseChart, StructuralChart
from jsvar.core.sources import Conjugate, Source, Stored, StoredInTurn
from jsvar.core.state import State
from jsvar.errors import ArgumentError, DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.draws import PosteriorDraws

PRIOR_REPLACED = (
    "rotation_prior='uniform_irf' is a prior on every parameter, so it takes the place of the one "
    "in the fit. Use fit(..., prior=None)."
)
_FEW_REDUCED_FORMS = 50
_NEARLY_ALL = 0.95  # a prior that leaves this share of the coefficients to the data is flat


class Posterior(ABC):
    is_exact: ClassVar[bool] = False
    """Whether it is known in closed form, so that every draw from it is fresh."""

    @property
    @abstractmethod
    def mean_coefficients(self) -> np.ndarray:
        """(K, n)."""

    @property
    @abstractmethod
    def mean_covariance(self) -> np.ndarray:
        """(n, n)."""

    @abstractmethod
    def source(self, *, weighted: bool, in_turn: int | None) -> Source:
        """What draws from it.

        Args:
            weighted: Whether the draws will be given importance weights.
            in_turn: If every draw will be kept, how many. Stored ones are then used evenly.
        """

    def flat_in_responses(self, lags: int, others: int = 0) -> "Posterior":
        """The posterior under a flat prior on the responses at horizons 0 to `lags`.

        `others` counts the series outside the VAR that respond too.
        """
        raise ArgumentError(PRIOR_REPLACED)

    def unshrunk_dof(self, regressors: np.ndarray, *, has_prior: bool) -> float | None:
        """The covariance's degrees of freedom, if the data alone decide the coefficients."""
        return None if has_prior else float(len(regressors))

    def at_estimate(self, state: State) -> State:
        """A least-squares state, with any latent values that this posterior would add to it."""
        return state

    def report(self, states: State, shocks: Sequence[str], ess: float) -> dict[str, object]:
        """Diagnostics of draws made from it, whose effective size would otherwise be `ess`."""
        return {}


@dataclass(frozen=True, eq=False)
class ExactPosterior(Posterior):
    is_exact = True

    distribution: NormalInverseWishart
    chart: Chart = StructuralChart()

    @property
    def mean_coefficients(self) -> np.ndarray:
        return np.asarray(self.distribution.mean)

    @property
    def mean_covariance(self) -> np.ndarray:
        root, dof = np.asarray(self.distribution.scale_factor), self.distribution.dof
        if dof <= len(root) + 1:
            raise DataError(
                f"With {dof:g} degrees of freedom the posterior of the covariance has no mean. "
                "Use a longer sample, or prior=jsvar.Minnesota()."
            )
        return root @ root.T / (dof - len(root) - 1)

    def source(self, *, weighted: bool, in_turn: int | None) -> Source:
        return Conjugate.of(self.distribution, self.chart)

    def unshrunk_dof(self, regressors: np.ndarray, *, has_prior: bool) -> float | None:
        nobs, width = regressors.shape
        if has_prior and (
            width >= nobs
            or np.square(regressors @ self.distribution.row_factor).sum() <= _NEARLY_ALL * width
        ):
            return None
        return float(self.distribution.dof)

    def flat_in_responses(self, lags: int, others: int = 0) -> Posterior:
        # The Jacobian from (A0, A+) to those responses is a power of det A0, so this prior only
        # lowers the degrees of freedom (Arias, Rubio-Ramírez and Waggoner 2025).
        lost = len(self.distribution.scale_factor) * (2 * lags + 1) + others * (lags + 1)
        return ExactPosterior(with_fewer_dof(self.distribution, lost), ResponseChart())


@dataclass(frozen=True, eq=False)
class DrawnPosterior(Posterior):
    draws: PosteriorDraws
    latent: Mapping[str, np.ndarray]

    def __str__(self) -> str:
        return f"{len(self.draws.covariance):,} draws, ESS {self.draws.ess:,.0f}"

    @cached_property
    def states(self) -> State:
        """The draws, each with the Cholesky factor of its covariance as its impact."""
        roots = np.linalg.cholesky(self.draws.covariance)
        return State(self.draws.coefficients, roots, dict(self.latent))

    @property
    def mean_coefficients(self) -> np.ndarray:
        return self.draws.coefficients.mean(axis=0)

    @property
    def mean_covariance(self) -> np.ndarray:
        return self.draws.covariance.mean(axis=0)

    def source(self, *, weighted: bool, in_turn: int | None) -> Source:
        if in_turn is None:
            return Stored(self.states)
        return StoredInTurn(self.states, period=np.uint64(in_turn))

    def report(self, states: State, shocks: Sequence[str], ess: float) -> dict[str, object]:
        """Lower the effective sample size for reduced forms that are reused, or autocorrelated."""
        stored, picks = self.draws, np.asarray(states.latent["_index"], int)
        count, shares = len(stored.covariance), np.bincount(picks) / len(picks)
        # Variances add: that of reusing draws, and the excess that their chains carry.
        ess = min(ess, 1 / (np.sum(shares**2) + max(1 / stored.ess - 1 / count, 0)))
        used = int(np.count_nonzero(shares))
        if ess < min(_FEW_REDUCED_FORMS, len(picks) / 4):
            warn(
                f"The draws rest on {used:,} distinct reduced forms, and are worth about "
                f"{ess:,.0f} independent ones. Supply more posterior draws of the reduced form."
            )
        report: dict[str, object] = {"ess": float(ess), "distinct_reduced_forms": used}
        chain_after_chain = np.repeat(np.arange(stored.chains), len(picks) // stored.chains)
        in_order = (np.diff(picks) >= 0).all()
        if in_order and np.array_equal(picks * stored.chains // count, chain_after_chain):
            report["chains"] = stored.chains
        return report


def with_fewer_dof(distribution: NormalInverseWishart, lost: int) -> NormalInverseWishart:
    if (short := len(distribution.scale_factor) + 1 - distribution.dof + lost) > 0:
        raise DataError(
            f"Too few rows for rotation_prior='uniform_irf': its posterior needs {short:.0f} "
            "more. Use fewer lags or variables."
        )
    return distribution._replace(dof=distribution.dof - lost)


def posterior_of(
    arrays: NormalInverseWishart | PosteriorDraws, latent: Mapping[str, np.ndarray]
) -> Posterior:
    if isinstance(arrays, PosteriorDraws):
        return DrawnPosterior(arrays, latent)
    return ExactPosterior(arrays)
