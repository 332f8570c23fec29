"""Distributions whose unconstrained coordinates are chosen so that the posterior is round.

The lags of data in levels are nearly collinear, so the posterior is a needle that NUTS can follow
only in tiny steps. NumPyro samples in whatever coordinates a site's support maps to. These
supports carry a map from standard normals to the approximate posterior. The site itself keeps its
prior and its natural units, so `Predictive`, `condition` and `log_density` work as usual.

Nothing here calls LAPACK, which can hang under `chain_method="vectorized"`. See `_numerics.linalg`.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import Transform

from jsvar._numerics.linalg import cholesky


@jax.custom_jvp
def _precision(covariance: Float[Array, "n n"]) -> tuple[Array, Array]:
    """The inverse and the log determinant, by sweeping on each diagonal entry in turn."""

    def sweep(table: Array, unit: Array) -> tuple[Array, Array]:
        column = table @ unit
        pivot, kept = column @ unit, 1 - unit
        moved = kept * column - unit
        return table * jnp.outer(kept, kept) - jnp.outer(moved, moved) / pivot, pivot

    table, pivots = jax.lax.scan(sweep, covariance, jnp.eye(len(covariance)))
    return -table, jnp.log(pivots).sum()


@_precision.defjvp
def _precision_slope(point: tuple[Array], direction: tuple[Array]) -> tuple[tuple, tuple]:
    # Differentiating through the loop instead would double the time that NUTS takes to compile.
    precision, log_det = _precision(*point)
    change = precision @ direction[0]
    return (precision, log_det), (-change @ precision, jnp.trace(change))


@jax.jit
def gaussian_kernel(
    rows: Array, coefficients: Array, covariance: Array, count: float, constant: float = 0.0
) -> Array:
    """`constant - (count log det Sigma + trace(inv(Sigma) E'E)) / 2`; E is `y - x B` by row."""
    width, (precision, log_det) = len(coefficients), _precision(covariance)
    errors = rows[:, width:] - rows[:, :width] @ coefficients
    return constant - (count * log_det + (errors @ precision * errors).sum()) / 2


class _MatrixMap(Transform):
    """From a vector of about standard normals to a matrix."""

    domain = constraints.real_vector
    shape: tuple[int, ...]
    size: int

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], *self.shape)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-2], self.size)

    def tree_flatten(self) -> tuple:
        return (), ((), vars(self))


class CoefficientMap(_MatrixMap):
    """`mean + left Z right`, with Z and the product reshaped to fit."""

    codomain = constraints.real_matrix

    def __init__(self, mean: np.ndarray, left: np.ndarray, right: np.ndarray) -> None:
        self.mean, self.left, self.right = mean, left, right
        self.shape, self.size = mean.shape, mean.size
        self._log_det = sum(self.size / len(x) * np.linalg.slogdet(x)[1] for x in (left, right))

    def __call__(self, x: Array) -> Array:
        return _affine(x, self.mean, self.left, self.right)

    def _inverse(self, y: Array) -> Array:
        left, right = np.linalg.inv(self.left), np.linalg.inv(self.right)
        centred = (y - jnp.broadcast_to(self.mean, y.shape)).reshape(self.inverse_shape(y.shape))
        return _affine(centred, np.zeros(self.shape), left, right).reshape(centred.shape)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: object = None) -> Array:
        return np.full(x.shape[:-1], self._log_det)  # type: ignore[return-value]


@jax.jit
def _affine(x: Array, mean: Array, left: Array, right: Array) -> Array:
    def one(x: Array) -> Array:
        return mean + (left @ x.reshape(len(left), len(right)) @ right).reshape(mean.shape)

    return jnp.vectorize(one, signature="(s)->(k,n)")(x)


class CovarianceMap(_MatrixMap):
    """`C T T' C'`, where the triangular T is as far from I as `dof` observations would leave it."""

    codomain = constraints.positive_definite

    def __init__(self, centre: np.ndarray, dof: float) -> None:
        n, self.root = len(centre), np.linalg.cholesky(centre)
        self.shape, self.size = (n, n), n * (n + 1) // 2
        rows, columns = np.tril_indices(n)
        self._steps = np.where(rows == columns, 2 * dof, dof) ** -0.5
        self._log_det_slope = np.where(rows == columns, n + 1 - rows, 0) * self._steps
        self._log_det = (
            (n + 1) * np.log(np.diag(self.root)).sum() + n * math.log(2) + np.log(self._steps).sum()
        )

    def __call__(self, x: Array) -> Array:
        return _stretch(x, self._steps, self.root)

    def _inverse(self, y: Array) -> Array:
        rows, columns = np.tril_indices(len(self.root))

        def one(covariance: Array) -> Array:
            lower = np.linalg.inv(self.root) @ cholesky(covariance)
            logged = jnp.tril(lower, -1) + jnp.diag(jnp.log(jnp.diag(lower)))
            return logged[rows, columns] / self._steps

        return jax.jit(jnp.vectorize(one, signature="(n,n)->(s)"))(y)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: object = None) -> Array:
        return self._log_det + x @ self._log_det_slope


@jax.jit
def _stretch(x: Array, steps: Array, root: Array) -> Array:
    def one(x: Array) -> Array:
        lower = jnp.zeros_like(root).at[np.tril_indices(len(root))].set(x * steps)
        factor = root @ (jnp.tril(lower, -1) + jnp.diag(jnp.exp(jnp.diag(lower))))
        return factor @ factor.T

    return jnp.vectorize(one, signature="(s)->(n,n)")(x)


class _Mapped(constraints.Constraint):
    event_dim = 2

    def __init__(self, transform: _MatrixMap) -> None:
        self.transform = transform

    def __call__(self, x: Array) -> Array:
        return self.transform.codomain(x)

    def feasible_like(self, prototype: Array) -> Array:
        return self.transform.codomain.feasible_like(prototype)

    def tree_flatten(self) -> tuple:
        return (), ((), vars(self))


biject_to.register(_Mapped, lambda support: support.transform)


class Preconditioned(Distribution):
    """A distribution over matrices that gradient samplers explore through `transform`."""

    def __init__(
        self,
        log_density: Callable[[Array], Array],
        draw: Callable[[Array], Array],
        transform: _MatrixMap,
    ) -> None:
        self._log_density, self._draw, self._transform = log_density, draw, transform
        super().__init__(event_shape=transform.shape)

    @property
    def support(self) -> constraints.Constraint:
        return _Mapped(self._transform)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        draws = jax.jit(jax.vmap(self._draw))(jax.random.split(key, math.prod(sample_shape)))
        return draws.reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        if jnp.ndim(value) == 2:
            return self._log_density(value)
        return jnp.vectorize(self._log_density, signature="(k,n)->()")(value)
