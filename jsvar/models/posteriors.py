"""The posterior of a reduced form: known exactly, or through stored draws.

`ReducedForm.posterior` holds the plain arrays. The classes here answer what methods ask of them,
so that no method needs to know which kind it has.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jsvar.core.state import State
from jsvar.errors import DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.draws import PosteriorDraws


class Posterior(ABC):
    @property
    @abstractmethod
    def mean_coefficients(self) -> np.ndarray:
        """(K, n)."""

    @property
    @abstractmethod
    def mean_covariance(self) -> np.ndarray:
        """(n, n)."""


@dataclass(frozen=True, eq=False)
class ExactPosterior(Posterior):
    distribution: NormalInverseWishart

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


@dataclass(frozen=True, eq=False)
class DrawnPosterior(Posterior):
    draws: PosteriorDraws
    latent: Mapping[str, np.ndarray]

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


def posterior_of(
    arrays: NormalInverseWishart | PosteriorDraws, latent: Mapping[str, np.ndarray]
) -> Posterior:
    if isinstance(arrays, PosteriorDraws):
        return DrawnPosterior(arrays, latent)
    return ExactPosterior(arrays)
