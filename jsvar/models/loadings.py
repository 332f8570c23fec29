"""How instruments load on a VAR's residuals, as a smooth map from standard normal noise.

Where they are observed, k instruments follow `m_t = Phi u_t + N v_t + lags`, with v_t standard
normal. A flat prior makes (Phi, N) normal-inverse-Wishart, and independent of the VAR's parameters.
Two things are added to that textbook draw.

The instruments identify `cov(m, u) = Phi Sigma_o`, where Sigma_o is the residuals' covariance on
those same dates. When they are only part of the sample, Sigma_o is drawn too: see `_Overlap`.

Exogeneity weights a draw by `det(reliability)^(-(n - k) / 2)`, which has no bound where an
instrument is irrelevant. The slopes are drawn with that factor built in: see `_Shrinkage`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jsvar._numerics.least_squares import triangle
from jsvar._numerics.linalg import cholesky, divide_by_upper, inverse, log_volume, solve
from jsvar._numerics.noise import chi_square_table, chi_squares
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, covariance_root
from jsvar.kernels import NormalInverseWishart
from jsvar.kernels.rotations import orthonormalize, unit_residual

_SCORE_RANGE, _PIECES = 8.0, 256  # of the map from a normal score to a shrinkage
_LOG_ODDS = (-23.0, 110.0)  # below, slopes are lost in rounding; either side leaves under 1e-5
_POLAR_STEPS = 10  # enough for shocks whose variances change a hundred thousand times apart


class Loadings(NamedTuple):
    """One draw. The instruments' covariance with the shocks of an impact P is `slopes @ P`."""

    slopes: Float[Array, "k n"]
    noise_root: Float[Array, "k k"]
    log_weight: Float[Array, ""]
    """What its proposal calls for, beside the volume element of the zeros."""


class _Shrinkage(NamedTuple):
    """Draws of y in d dimensions with a density near `|y|^-a Normal(y; mu, I)`.

    `|y|^-a` is a mixture of centred normals. So that density is exactly `Normal(s mu, s I)`, mixed
    over a share s in (0, 1) with density `s^((d - a)/2 - 1) (1 - s)^(a/2 - 1) exp(s |mu|^2 / 2)`.
    The quantiles of s are tabulated for a typical `|mu|`. The weight corrects for the actual one
    and for the table's own error, so that it is exact, bounded and almost constant.
    """

    log_odds: Float[Array, "k knots"]
    """For each instrument, those of s at evenly spaced normal scores."""
    exponents: Float[Array, "k 2"]
    """For each instrument, `(d - a) / 2` and `a / 2`."""

    @classmethod
    def of(cls, strengths: np.ndarray, n: int) -> "_Shrinkage":
        """`strengths` are the typical `|mu|^2`. Each instrument has one dimension fewer."""
        from scipy import special

        k, grid = len(strengths), np.linspace(*_LOG_ODDS, 8192)
        exponents = np.column_stack([k - np.arange(k), np.full(k, n - k)]) / 2
        knots, tables = np.linspace(-_SCORE_RANGE, _SCORE_RANGE, _PIECES + 1), []
        for strength, powers in zip(strengths, exponents, strict=True):
            logs = special.log_expit(grid), special.log_expit(-grid)
            density = _log_share_density(*logs, np.exp(logs[1]) * strength, powers)
            density -= special.logsumexp(density)
            below = np.logaddexp.accumulate(density)[:-1]
            above = np.logaddexp.accumulate(density[::-1])[-2::-1]
            scores = np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))
            # The tilt keeps the map strictly increasing beyond the ends of the grid.
            tables.append(np.interp(knots, scores, (grid[1:] + grid[:-1]) / 2) + 1e-3 * knots)
        return cls(jnp.asarray(np.array(tables)), jnp.asarray(exponents))

    def draw(
        self,
        means: Float[Array, "k n"],
        normals: Float[Array, "k n"],
        scores: Float[Array, " k"],
    ) -> tuple[Float[Array, "k n"], Float[Array, ""]]:
        """Rows X, and the log of `Normal(X; means, I)` over their density, up to a constant.

        `det(X X')` is the product of the rows' squared lengths off the rows before them, so each
        row in turn is shrunk in those directions alone.
        """
        step = 2 * _SCORE_RANGE / _PIECES
        rows, basis, log_weight = [], normals[:0], jnp.zeros(())
        for mean, normal, score, table, powers in zip(means, normals, scores, *self, strict=True):
            place = (score + _SCORE_RANGE) / step
            piece = jnp.clip(place.astype(jnp.int32), 0, _PIECES - 1)
            rise = table[piece + 1] - table[piece]
            log_odds = table[piece] + (place - piece) * rise
            logs = jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)

            centre, spread = (part - (basis @ part) @ basis for part in (mean, normal))
            own = jnp.exp(logs[0]) * centre + jnp.exp(logs[0] / 2) * spread
            rows.append(own + (mean - centre) + (normal - spread))
            basis = jnp.concatenate([basis, unit_residual(own, basis)[None]])

            log_weight += _log_share_density(*logs, jnp.exp(logs[1]) * (centre @ centre), powers)
            log_weight += score**2 / 2 + jnp.log(rise) + powers[1] * jnp.log(own @ own)
        return jnp.stack(rows), log_weight


def _log_share_density(log_share: Array, log_rest: Array, pull: Array, powers: Array) -> Array:
    """Of the log odds of s, up to a constant. `pull` is `(1 - s) |mu|^2`."""
    return powers[0] * log_share + powers[1] * log_rest - pull / 2


class _Overlap(NamedTuple):
    """Draws of the residuals' covariance on the instruments' dates, given the whole sample's.

    A whitened precision is a Wishart matrix with a term for each date, and the overlap's share of
    it is an independent matrix beta. So under a flat prior Sigma_o has just the posterior that the
    overlap alone would give it, and it tends to Sigma as the overlap grows to the whole sample.
    Under any other prior it stands in the same ratio to Sigma.
    """

    stretch: Float[Array, "n n"]
    """G, with `G S G' = S_o` for the residuals' sums of squares. It favours no variable."""
    share: Float[Array, ""]
    """Of the sample's dates."""
    quantiles: Float[Array, "2 n pieces terms"]
    """For the chi-squares of the dates inside the overlap, and outside."""
    outside: Float[Array, "n 1"]
    """Zero for the rows of Bartlett's factor that too few dates outside leave empty."""

    @classmethod
    def of(cls, inside: np.ndarray, whole: np.ndarray) -> "_Overlap":
        """From the least-squares residuals of the overlap alone, and of the whole sample."""
        n, lengths = whole.shape[1], np.linalg.norm(whole, axis=0)
        root = triangle(whole / lengths).T
        axes, sizes, _ = np.linalg.svd(np.linalg.solve(root, (inside / lengths).T), False)
        stretch = root @ (axes * sizes) @ axes.T @ np.linalg.inv(root)
        dofs = [bartlett_dofs(count, n) for count in (len(inside), len(whole) - len(inside))]
        return cls(
            jnp.asarray(stretch * lengths[:, None] / lengths),
            jnp.asarray(len(inside) / len(whole)),
            jnp.asarray(np.array([chi_square_table(np.maximum(part, 1)) for part in dofs])),
            jnp.asarray(dofs[1][:, None] > 0, float),
        )

    def draw(self, normals: Float[Array, "n n+1"], root: Float[Array, "n n"]) -> Array:
        """A root of Sigma_o, from any root of Sigma."""
        inside, outside = (
            bartlett_factor(chi_squares(table, jnp.diag(part)), part)
            for table, part in zip(self.quantiles, (normals[:, 1:], normals[:, :-1].T), strict=True)
        )
        outside *= self.outside
        total = cholesky(inside.T @ inside + outside.T @ outside).T
        return self.stretch @ root @ divide_by_upper(total, inside)

    def centre(self, root: Float[Array, "n n"]) -> Array:
        return self.stretch @ root * lax.rsqrt(self.share)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class LoadingsPosterior:
    """The instruments' side of the posterior, with each instrument scaled to unit variance."""

    mean: Float[Array, "k n"]
    """The least-squares slopes on the orthonormalized residuals."""
    row_factor: Float[Array, "n n"]
    """What orthonormalizes the residuals."""
    scale_factor: Float[Array, "k k"]
    """A root of the noise's sum of squares that puts the strongest combination first."""
    dof: Float[Array, ""]
    quantiles: Float[Array, "k pieces terms"]
    shrinkage: _Shrinkage | None
    overlap: _Overlap | None

    @classmethod
    def of(
        cls,
        regression: NormalInverseWishart,
        residuals: tuple[np.ndarray, np.ndarray],
        *,
        weighted: bool,
        floor: float = 0.0,
    ) -> "LoadingsPosterior":
        """Prepare the draws.

        Args:
            regression: The flat-prior posterior of the slopes and the noise's covariance.
            residuals: The VAR's, fitted on the overlap alone and on the whole sample.
            weighted: Whether draws will be weighted, for exogeneity and by `log_weight`. If not,
                they follow `regression` itself.
            floor: The least reliability that will be kept. It only makes the draws more efficient.
        """
        (n, k), dof = regression.mean.shape, float(regression.dof)
        mean = np.linalg.solve(regression.row_factor, regression.mean).T
        spread = np.linalg.norm(np.hstack([mean, regression.scale_factor]), axis=1) / dof**0.5
        mean, scale_factor = mean / spread[:, None], regression.scale_factor / spread[:, None]
        axes, sizes, _ = np.linalg.svd(np.linalg.solve(scale_factor, mean))
        strengths = dof * np.maximum(sizes**2, floor / (1 - floor))
        return cls(
            mean=jnp.asarray(mean),
            row_factor=jnp.asarray(regression.row_factor),
            scale_factor=jnp.asarray(scale_factor @ axes),
            dof=jnp.asarray(dof),
            quantiles=jnp.asarray(chi_square_table(bartlett_dofs(dof, k))),
            shrinkage=_Shrinkage.of(strengths, n) if weighted and k < n else None,
            overlap=_Overlap.of(*residuals) if len(residuals[0]) < len(residuals[1]) else None,
        )

    @property
    def noise_shape(self) -> tuple[int, int]:
        """The rows and columns of standard normals that one draw takes."""
        k, n = self.mean.shape
        return n, 2 * k + 1 + (0 if self.overlap is None else n + 1)

    def draw(self, noise: Float[Array, "n columns"], root: Float[Array, "n n"]) -> Loadings:
        """One draw, given any root of that draw's whole-sample residual covariance."""
        k = len(self.mean)
        normals, own, scores, rest = jnp.split(noise, [k, 2 * k, 2 * k + 1], axis=1)
        bartlett = bartlett_factor(chi_squares(self.quantiles, jnp.diag(own[:k])), own[:k])
        noise_root = covariance_root(self.scale_factor, bartlett)
        means = solve(noise_root, self.mean)
        whitened, log_weight = means + normals.T, jnp.zeros(())
        if self.shrinkage is not None:
            whitened, log_weight = self.shrinkage.draw(means, normals.T, scores[:k, 0])
        slopes = whitened @ self.row_factor.T
        if self.overlap is not None:
            slopes = _on_whole_sample(slopes, self.overlap.draw(rest, root), root)
        return Loadings(slopes=noise_root @ slopes, noise_root=noise_root, log_weight=log_weight)

    def estimate(self, root: Float[Array, "n n"]) -> Loadings:
        """The loadings at least squares."""
        slopes = self.mean @ self.row_factor.T
        if self.overlap is not None:
            slopes = _on_whole_sample(slopes, self.overlap.centre(root), root)
        return Loadings(slopes, self.scale_factor * lax.rsqrt(self.dof), jnp.zeros(()))


def _on_whole_sample(
    slopes: Float[Array, "k n"], own_root: Float[Array, "n n"], root: Float[Array, "n n"]
) -> Float[Array, "k n"]:
    """Slopes that give, with Sigma, the shocks and the reliability that these give with Sigma_o.

    The instruments' covariance with the residuals keeps its span, and they keep the variance that
    is explained. That standardizes the instrumented shocks on the overlap, treating all alike.
    """
    undo, loadings = inverse(root), slopes @ own_root
    basis = orthonormalize(loadings)
    return loadings @ basis.T @ _nearest_orthonormal(basis @ (undo @ own_root).T) @ undo


def _nearest_orthonormal(rows: Float[Array, "k n"]) -> Float[Array, "k n"]:
    """`(rows rows')^(-1/2) rows`, by Newton's iteration for the polar factor."""

    def improve(rows: Array, _: None) -> tuple[Array, None]:
        return (rows + solve(rows @ rows.T, rows)) / 2, None

    rows *= jnp.exp(-log_volume(rows) / len(rows))
    return rows if len(rows) == 1 else lax.scan(improve, rows, length=_POLAR_STEPS)[0]
