"""Mixtures of angular Gaussians: proposals for a few columns of a rotation.

Take `x = L z` with z standard normal and det L = 1, and condition on `F x = 0`, where F has
orthonormal rows that leave m dimensions. The direction q of x then has the density

    sqrt(det(F L L' F')) / |inv(L) q|^m

relative to the uniform one (Tyler 1987, on a subspace). It is the same at q and -q, so flipping a
shock's sign stays exact, and its tails are heavy, as an importance proposal's should be. Each
component of a mixture has one L for each column.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jsvar._numerics.linalg import log_volume
from jsvar.kernels.rotations import orthonormalize, unit_residual

COMPONENTS = 8
UNIFORM_SHARE = 0.1
"""Of the first component, which never adapts, so that no density ratio exceeds 10."""
_ITERATIONS = 12
_THINNEST = 1e-5  # radians; zeros can confine the points to a subspace, where L would be singular


class Mixture(NamedTuple):
    shares: Float[Array, " components"]
    roots: Float[Array, "components columns n n"]
    """Each has determinant one."""
    inverse_roots: Float[Array, "components columns n n"]

    @classmethod
    def of(cls, shares: np.ndarray, scatters: np.ndarray) -> "Mixture":
        traces = np.einsum("...ii->...", scatters)
        floor = np.multiply.outer(_THINNEST**2 * traces, np.eye(scatters.shape[-1]))
        roots = np.linalg.cholesky(scatters + floor)
        roots /= np.exp(np.log(np.einsum("...ii->...i", roots)).mean(axis=-1))[..., None, None]
        return cls(shares, roots, np.linalg.inv(roots))  # type: ignore[arg-type]

    @classmethod
    def uniform(cls, columns: int, n: int) -> "Mixture":
        identities = np.broadcast_to(np.eye(n), (COMPONENTS, columns, n, n))
        return cls.of(np.full(COMPONENTS, 1 / COMPONENTS), identities)

    def draw(
        self, uniform: Array, column: int, normals: Array, forbidden: Float[Array, "k n"]
    ) -> Float[Array, " n"]:
        """A point off `forbidden`, from the component that `uniform` picks."""
        root = self.roots[jnp.sum(uniform > jnp.cumsum(self.shares)[:-1]), column]
        return root @ unit_residual(normals, orthonormalize(forbidden @ root))

    def log_density(self, units: Float[Array, "columns n"], forbidden: Sequence[Array]) -> Array:
        """Relative to drawing each column uniformly off its `forbidden` rows."""
        parts = jnp.log(self.shares)
        for column, rows in enumerate(forbidden):
            stretch = ((self.inverse_roots[:, column] @ units[column]) ** 2).sum(axis=1)
            parts -= (rows.shape[1] - len(rows)) / 2 * jnp.log(stretch)
            if len(rows):
                parts += jax.vmap(log_volume)(
                    jnp.einsum("ki,cij->ckj", rows, self.roots[:, column])
                )
        return jax.nn.logsumexp(parts)


def fitted_mixture(units: np.ndarray, weights: np.ndarray) -> Mixture:
    """Weighted maximum likelihood: EM, with a step of Tyler's iteration for each scatter.

    `units` holds unit vectors, with axes (point, column, n), and the weights sum to one. The fit
    ignores what each point was forbidden, which costs some efficiency and no accuracy.
    """
    count, _, n = units.shape
    squares = np.einsum("pci,pcj->cpij", units, units).reshape(-1, count, n * n)
    counts = weights / (weights @ weights)  # so that they sum to the effective sample size

    def stretched(mixture: Mixture) -> np.ndarray:
        """`|inv(L) q|^2`, with axes (component, column, point)."""
        return (np.matmul(mixture.inverse_roots, units.transpose(1, 2, 0)) ** 2).sum(axis=2)

    def improved(
        held: np.ndarray, stretches: np.ndarray, prior: np.ndarray, worth: float
    ) -> Mixture:
        pulls = (held[:, None] / stretches).transpose(1, 0, 2)
        sums = n * (pulls @ squares).transpose(1, 0, 2).reshape(len(held), -1, n, n)
        mass = held.sum(axis=1)
        return Mixture.of((mass + 1) / (mass + 1).sum(), sums + worth * prior)

    # One component first. Its scatter steadies the others', which have fewer points each.
    pooled = Mixture.of(np.ones(1), (weights @ squares).reshape(1, -1, n, n))
    for _ in range(_ITERATIONS):
        pooled = improved(counts[None], stretched(pooled), _scatters(pooled), 1)
    prior, stretches = _scatters(pooled), stretched(pooled)
    held = _slices(units, weights, pooled) * counts[None]
    for _ in range(_ITERATIONS):
        mixture = improved(held, stretches, prior, n * n / 2)
        stretches = stretched(mixture)
        parts = np.log(mixture.shares)[:, None] - n / 2 * np.log(stretches).sum(axis=1)
        parts = np.exp(parts - parts.max(axis=0, keepdims=True))
        held = parts * (counts / parts.sum(axis=0))[None]
    identity = np.broadcast_to(np.eye(n), prior.shape)
    return Mixture.of(
        np.append(UNIFORM_SHARE, (1 - UNIFORM_SHARE) * mixture.shares),
        np.concatenate([identity, _scatters(mixture)]),
    )


def _scatters(mixture: Mixture) -> np.ndarray:
    return np.matmul(mixture.roots, mixture.roots.mT)


def _slices(units: np.ndarray, weights: np.ndarray, pooled: Mixture) -> np.ndarray:
    """Membership, (component, point), of equally heavy slices across the widest spread."""
    lengths, axes = np.linalg.eigh(_scatters(pooled)[0])
    column = np.argmax(lengths[:, -2] / lengths[:, -1])
    along, across = (units[:, column] @ axes[column][:, [-1, -2]]).T
    order = np.argsort(np.where(along < 0, -across, across))
    member = np.empty(len(units), int)
    member[order] = (np.cumsum(weights[order]) - weights[order] / 2) * (COMPONENTS - 1)
    return np.arange(COMPONENTS - 1)[:, None] == member.clip(max=COMPONENTS - 2)[None]
