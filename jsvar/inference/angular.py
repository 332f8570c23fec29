"""Mixtures of angular Gaussians: proposals for the directions of a few columns of noise.

If z is standard normal, the direction of `x = L z` has, relative to the uniform one, the density

    (|x| / |inv(L) x|)^n / det L

(Tyler 1987). It is the same at x and -x, so flipping a shock's sign stays exact, and its tails are
heavy, as an importance proposal's should be. Each component has one L for each column.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

COMPONENTS = 8
UNIFORM_SHARE = 0.1
"""Of the first component, which never adapts, so that no density ratio exceeds 10."""
_ITERATIONS = 12


class Mixture(NamedTuple):
    shares: Float[Array, " components"]
    roots: Float[Array, "components columns n n"]
    """Each has determinant one."""
    inverse_roots: Float[Array, "components columns n n"]

    @classmethod
    def of(cls, shares: np.ndarray, scatters: np.ndarray) -> "Mixture":
        roots = np.linalg.cholesky(scatters)
        roots /= np.exp(np.log(np.einsum("...ii->...i", roots)).mean(axis=-1))[..., None, None]
        return cls(shares, roots, np.linalg.inv(roots))  # type: ignore[arg-type]

    @classmethod
    def uniform(cls, columns: int, n: int) -> "Mixture":
        identities = np.broadcast_to(np.eye(n), (COMPONENTS, columns, n, n))
        return cls.of(np.full(COMPONENTS, 1 / COMPONENTS), identities)

    def draw(self, uniform: Array, normals: Float[Array, "columns n"]) -> Float[Array, "columns n"]:
        component = jnp.sum(uniform > jnp.cumsum(self.shares)[:-1])
        return jnp.sum(self.roots[component] * normals[:, None, :], axis=-1)

    def log_density(self, points: Float[Array, "count columns n"]) -> Float[Array, " count"]:
        """Of their directions, relative to the uniform distribution."""
        return jnp.logaddexp.reduce(self._log_parts(self._stretches(points, jnp), jnp), axis=0)

    def _stretches(self, points: Any, xp: Any = np) -> Any:
        """`|inv(L) x|^2 / |x|^2`, with axes (component, column, point)."""
        points = points.transpose(1, 2, 0)[None]
        return (xp.matmul(self.inverse_roots, points) ** 2).sum(axis=2) / (points**2).sum(axis=2)

    def _log_parts(self, stretches: Any, xp: Any = np) -> Any:
        n = self.roots.shape[-1]
        return xp.log(self.shares)[:, None] - n / 2 * xp.log(stretches).sum(axis=1)


def fitted_mixture(points: np.ndarray, weights: np.ndarray) -> Mixture:
    """Weighted maximum likelihood: EM, with a step of Tyler's iteration for each scatter.

    `points` has axes (point, column, n), and the weights sum to one.
    """
    count, _, n = points.shape
    units = points / np.linalg.norm(points, axis=-1, keepdims=True)
    squares = np.einsum("pci,pcj->cpij", units, units).reshape(-1, count, n * n)
    counts = weights / (weights @ weights)  # so that they sum to the effective sample size

    def improved(held: np.ndarray, stretches: np.ndarray, prior: Any, worth: float) -> Mixture:
        pulls = (held[:, None] / stretches).transpose(1, 0, 2)
        sums = n * (pulls @ squares).transpose(1, 0, 2).reshape(len(held), -1, n, n)
        mass = held.sum(axis=1)
        return Mixture.of((mass + 1) / (mass + 1).sum(), sums + worth * prior)

    # One component first. Its scatter steadies the others', which have fewer points each.
    pooled = Mixture.of(np.ones(1), (weights @ squares).reshape(1, -1, n, n) + 1e-9 * np.eye(n))
    for _ in range(_ITERATIONS):
        pooled = improved(counts[None], pooled._stretches(units), _scatters(pooled), 1)
    prior, stretches = _scatters(pooled), pooled._stretches(units)
    held = _slices(units, weights, pooled) * counts[None]
    for _ in range(_ITERATIONS):
        mixture = improved(held, stretches, prior, n * n / 2)
        stretches = mixture._stretches(units)
        parts = mixture._log_parts(stretches)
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
