"""Where reduced-form draws come from. Each source maps standard normals to one draw."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jsvar._numerics.noise import chi_square_table, chi_squares
from jsvar.core.state import State
from jsvar.errors import ArgumentError, DataError
from jsvar.kernels import NormalInverseWishart
from jsvar.kernels.rotations import reflect
from jsvar.kernels.wishart import bartlett_dofs, bartlett_factor, covariance_root, matrix_normal
from jsvar.models.draws import PosteriorDraws
from jsvar.restrictions.identification import Identification


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Conjugate:
    """Fresh draws from a normal-inverse-Wishart."""

    posterior: NormalInverseWishart
    quantiles: Any

    @classmethod
    def of(cls, posterior: NormalInverseWishart, lead: bool = False) -> "Conjugate":
        """With `lead`, `draw` must be given a uniform direction, which its first column keeps."""
        dofs = bartlett_dofs(float(posterior.dof), len(posterior.scale_factor))
        if lead:
            # Given its direction, a rotated column's inverse squared length has the fewest degrees
            # of freedom. What is left is Bartlett's construction in one dimension fewer.
            dofs = np.roll(dofs, 1)
        return cls(posterior._replace(dof=np.float64(posterior.dof)), chi_square_table(dofs))

    def shapes(self, rows: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Of the noise for the covariance, and for the first `rows` of the coefficients."""
        n = len(self.posterior.scale_factor)
        return (n, n), (n, rows)

    def draw(
        self,
        covariance_noise: Float[Array, "n n"],
        coefficient_noise: Float[Array, "n rows"],
        direction: Float[Array, " n"] | None = None,
    ) -> State:
        """Leading coefficient rows, and a covariance root that starts along `C @ direction`."""
        mean, row_factor, scale_factor, _ = self.posterior
        if direction is not None:
            scale_factor = reflect(scale_factor, direction)
        squares = chi_squares(self.quantiles, jnp.diag(covariance_noise))
        root = covariance_root(scale_factor, bartlett_factor(squares, covariance_noise))
        rows = coefficient_noise.shape[1]
        return State(
            matrix_normal(mean[:rows], row_factor[:rows, :rows], root, coefficient_noise), root
        )


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stored:
    """Draws made elsewhere. One normal score picks one of them."""

    draws: State
    sweep: Any = None
    """If set, every run of this many tickets steps evenly through the draws, in order."""

    @classmethod
    def of(cls, posterior: PosteriorDraws, latent: Any, sweep: int | None) -> "Stored":
        roots: Any = np.linalg.cholesky(posterior.covariance)
        coefficients: Any = posterior.coefficients
        return cls(State(coefficients, roots, latent), None if sweep is None else np.uint64(sweep))

    def shapes(self, rows: int) -> tuple[tuple[int, int], tuple[int, int]]:
        return (1, 1), (0, rows)

    def swept_score(self, number: Array) -> Float[Array, "1 1"]:
        count = len(self.draws.impact)
        index = (number % self.sweep * count // self.sweep + number // self.sweep) % count
        return ndtri((index + 0.5) / count).reshape(1, 1)

    def index(self, score: Float[Array, "1 1"]) -> Array:
        count = len(self.draws.impact)
        return jnp.minimum((ndtr(score[0, 0]) * count).astype(int), count - 1)

    def draw(self, score: Array, no_noise: Array, direction: None = None) -> State:
        return self.draws.take(self.index(score))


def sources(
    identified: Identification, sweep: int | None, uniform_irf: bool, lead: bool
) -> tuple[Conjugate | Stored, Conjugate | None]:
    """The sources of the VAR's parameters and of the instruments' loadings."""
    posterior, instruments = identified.var.posterior, identified.instruments
    loadings = instruments.posterior(identified.instrumented) if instruments else None
    if uniform_irf:
        posterior, loadings = _flat_in_responses(identified, loadings)
    source = (
        Stored.of(posterior, identified.var._latent, sweep)
        if isinstance(posterior, PosteriorDraws)
        else Conjugate.of(posterior, lead)
    )
    return source, Conjugate.of(loadings) if loadings else None


def _flat_in_responses(
    identified: Identification, loadings: Any
) -> tuple[NormalInverseWishart, NormalInverseWishart | None]:
    """The posteriors under a flat prior on the responses at horizons 0 to `lags`.

    The Jacobian from (A0, A+) to those responses is a power of det A0, so this prior only lowers
    the degrees of freedom (Arias, Rubio-Ramírez and Waggoner 2025). No weight is needed for it.
    """
    var, n, k = identified.var, len(identified.var.variables), identified.instrumented
    if var.prior is not None or isinstance(var.posterior, PosteriorDraws):
        raise ArgumentError(
            "rotation_prior='uniform_irf' is a prior on every parameter, so it takes the place of "
            "the one in the fit. Use fit(..., prior=None)."
        )
    lost = n * (2 * var.lags + 1) + k * (var.lags + 1)
    posterior = var.posterior._replace(dof=var.posterior.dof - lost)
    if identified.instruments is not None:
        lost = k * (2 * identified.instruments.lags + 1) + n * (var.lags + 1)
        loadings = loadings._replace(dof=loadings.dof - lost)
    for part in filter(None, (posterior, loadings)):
        if (short := len(part.scale_factor) + 1 - part.dof) > 0:
            raise DataError(
                f"Too few rows for rotation_prior='uniform_irf': its posterior needs {short:.0f} "
                "more. Use fewer lags or variables."
            )
    return posterior, loadings
