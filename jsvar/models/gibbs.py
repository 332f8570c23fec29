"""Gibbs blocks for independent normal coefficients and an inverse-Wishart covariance.

The blocks read and write these entries of a chain's state:

    coefficients    B, (K, n)
    root            (n, n), any R with `R R' = Sigma`
    rows            (any, K + n), rows `[x, y]` whose residuals `y - x B` have covariance Sigma

Only the cross-products of `rows` matter, so their triangular factor stands in for them, and a step
costs the same however long the sample. A model with a scale for each date draws the scales in a
block of its own, and then rewrites `rows` from the data divided by them.

Drawing all coefficients at once would factor a matrix of size nK at every step. Instead they move
to `B + d v'`, for one fixed direction v across the equations after another. The conditional
precision of d is only K by K: `(v' inv(Sigma) v) X'X` plus a diagonal from the prior. While X stays
the same, one SVD diagonalises it for every Sigma, and a move needs only matrix products.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from jsvar._numerics.arrays import AnyArray, namespace
from jsvar._numerics.least_squares import triangle
from jsvar._numerics.linalg import inverse
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, bartlett_noise, covariance_root
from jsvar.models.chains import Run, State, run_chains
from jsvar.models.conjugate import Regression


class IndependentPrior(NamedTuple):
    """`B_kj ~ N(mean_kj, deviation_kj**2)`, beside the rows that do not concern B alone."""

    mean: np.ndarray
    deviation: AnyArray
    scale_rows: np.ndarray
    dummy_rows: AnyArray

    @classmethod
    def minnesota(cls, regression: Regression, values: AnyArray, cross: float) -> Self:
        """Take the conjugate prior's rows, with `sqrt(Sigma_jj)` fixed at the prior's own scale."""
        n, (fixed, divisors, _, _) = regression.n, regression.prior
        width, rows = fixed.shape[1] - n, regression.prior_rows(values)
        scale_rows = fixed[width : width + n]
        is_own = np.arange(width)[:, None] % n == np.arange(n)
        shrinkage = np.where(is_own | (divisors[:width, :1] == 0), 1.0, cross)
        spread = shrinkage * np.diag(scale_rows[:, width:])
        return cls(
            fixed[:width, width:] / np.diag(fixed)[:width, None],
            spread / namespace(rows).diag(rows)[:width, None],
            scale_rows,
            rows[width + n :],
        )

    def factor(self, data_rows: AnyArray) -> np.ndarray:
        """The triangular factor of every row whose residual has covariance Sigma."""
        return triangle(np.vstack([self.scale_rows, self.dummy_rows, data_rows]))


class Coefficients(NamedTuple):
    """The block that draws B, given Sigma and the rows."""

    mean: Float[AnyArray, "K n"]
    precision: Float[AnyArray, "K n"]
    """Of each coefficient's prior."""
    directions: Float[AnyArray, "moves n"]
    """They must span the equations."""
    spectra: tuple[Float[AnyArray, "moves K K"], Float[AnyArray, "moves K"]] | None = None
    """For each direction, a basis in which the prior's precision is I and X'X is diagonal, and
    that diagonal. Without them each move takes a QR, and the rows may change between steps."""

    def for_fixed_rows(self, rows: np.ndarray) -> "Coefficients":
        spread = (self.directions**2 @ self.precision.T)[:, None] ** -0.5
        _, singular, right = np.linalg.svd(rows[:, : len(self.mean)] * spread, full_matrices=False)
        return self._replace(spectra=(right * spread, singular**2))

    def noise(self, random: np.random.Generator, steps: int) -> np.ndarray:
        return random.standard_normal((steps, len(self.directions), len(self.mean)))

    def __call__(self, normals: Float[Array, "moves K"], state: State) -> State:
        regressors, targets = jnp.split(state["rows"], [len(self.mean)], axis=1)
        # Chains are never batched, so LAPACK is safe here, and it takes no time to compile.
        upper = jnp.linalg.qr(state["root"].T, mode="r")
        weights = cho_solve((upper, False), self.directions.T).T

        def move(coefficients: Array, along: tuple) -> tuple[Array, None]:
            direction, weight, normal, spectrum = along
            residuals = targets @ weight - regressors @ (coefficients @ weight)
            pull = (self.precision * (self.mean - coefficients)) @ direction
            if spectrum is None:
                prior = jnp.diag(jnp.sqrt(self.precision @ direction**2))
                data = jnp.sqrt(weight @ direction) * regressors
                basis, spread = inverse(triangle(jnp.vstack([data, prior]))).T, jnp.ones(())
            else:
                basis, spread = spectrum[0], lax.rsqrt(1 + weight @ direction * spectrum[1])
            slope = basis @ (residuals @ regressors + pull)  # of the log density
            shift = (spread * (spread * slope + normal)) @ basis
            return coefficients + jnp.outer(shift, direction), None

        moves = (self.directions, weights, normals, self.spectra)
        return {"coefficients": lax.scan(move, state["coefficients"], moves)[0]}


class Covariance(NamedTuple):
    """The block that draws Sigma, given B and the rows, which must include the prior's scale."""

    dofs: Float[AnyArray, " n"]
    """Of Bartlett's chi-squares."""

    def noise(self, random: np.random.Generator, steps: int) -> tuple[np.ndarray, np.ndarray]:
        return bartlett_noise(random, self.dofs, steps)

    def __call__(self, noise: tuple[Array, Array], state: State) -> State:
        rows, n = state["rows"], len(self.dofs)
        residuals = rows[:, -n:] - rows[:, :-n] @ state["coefficients"]
        scale_factor = jnp.linalg.qr(residuals, mode="r").T
        return {"root": covariance_root(scale_factor, bartlett_factor(*noise))}


def gibbs(
    prior: IndependentPrior,
    data_rows: AnyArray,
    dof: float,
    random: np.random.Generator,
    run: Run,
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients (chain, draw, K, n) and covariances (chain, draw, n, n). `dof` is Sigma's."""
    (width, n), rows = prior.mean.shape, prior.factor(data_rows)
    deviation = np.asarray(prior.deviation)
    directions = move_directions(prior, rows, dof)
    blocks = (
        Coefficients(prior.mean, deviation**-2.0, directions).for_fixed_rows(rows),
        Covariance(bartlett_dofs(float(dof), n)),
    )
    variances = np.square(rows[:, width:] - rows[:, :width] @ prior.mean).sum(axis=0) / dof

    def start(random: np.random.Generator) -> State:
        """From variances that are far apart, so that R-hat can see a failure to mix."""
        root = np.diag(np.sqrt(variances * random.lognormal(size=n)))
        return {"coefficients": prior.mean, "root": root, "rows": rows}

    coefficients, roots = run_chains(blocks, start, random, run, ("coefficients", "root"))
    return coefficients, roots @ roots.mT


def move_directions(prior: IndependentPrior, rows: np.ndarray, dof: float) -> np.ndarray:
    """Every equation, which suits a tight prior, and then n directions that suit a loose one."""
    uncorrelated = _uncorrelated(rows, prior.mean, np.asarray(prior.deviation), dof)
    return np.vstack([np.eye(len(uncorrelated)), uncorrelated])


def _uncorrelated(
    rows: np.ndarray, mean: np.ndarray, deviation: np.ndarray, dof: float
) -> Float[np.ndarray, "n n"]:
    """Directions that are orthogonal under the residuals' precision, and nearly under the prior's.

    The residuals are those of the nearest conjugate prior, which needs no chain.
    """
    n, logs = mean.shape[1], np.log(deviation)
    typical = np.exp(logs.mean(axis=0))
    sizes = np.linalg.norm(rows[-n:, -n:], axis=0) / np.sqrt(dof)
    dummies = np.diag(np.exp((np.log(sizes) - logs).mean(axis=1)))
    root = triangle(np.vstack([rows, np.hstack([dummies, dummies @ mean])]))[-n:, -n:]
    return np.linalg.svd(root / typical)[2] * typical
