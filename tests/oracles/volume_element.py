"""Equations A.7-A.8 and A.22-A.23 of Yang and Zhang (2025), by full automatic differentiation.

It shares no code with jsvar. The variables and then the instruments make one system,
`current z_t = sum_l lagged_l z_(t-l) + constant + e_t`. The block restrictions are imposed by
leaving their entries out of the parameter vector.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class System(NamedTuple):
    current: jax.Array
    lagged: jax.Array
    constant: jax.Array

    def responses(self, horizon):
        impact = jnp.linalg.inv(self.current)
        paths = [impact]
        for h in range(1, horizon + 1):
            lags = range(min(h, len(self.lagged)))
            paths.append(impact @ sum(self.lagged[lag] @ paths[h - 1 - lag] for lag in lags))
        return jnp.stack(paths)


class VolumeElement:
    """`zeros(system)` lists, for each of the n shocks, rows that its column makes zero.

    Each row has an entry for every shock of the system. The instruments' exogeneity is among them.
    """

    def __init__(self, n: int, k: int, lags: int, own_lags: int, zeros: Callable) -> None:
        self.n, self.k, self.zeros = n, k, zeros
        self.free = np.ones((lags + 1, n + k, n + k), bool)
        self.free[:, :n, n:] = False
        self.free[own_lags + 1 :, n:, n:] = False
        self.filler = np.random.default_rng(0).standard_normal((n + k, n + k))
        self.derivatives = jax.jit(jax.jacfwd(self.maps, has_aux=True))

    def parameters(self, coefs, impact, loadings, random):
        """A draw's structural parameters. Those that no weight may depend on are random."""
        n, size = self.n, self.n + self.k
        whole = np.zeros((size, size))
        whole[:n, :n] = impact
        if self.k:
            rotation = np.linalg.qr(random.standard_normal((self.k, self.k)))[0]
            whole[n:] = np.hstack([loadings["slopes"] @ impact, loadings["noise_root"] @ rotation])
        reduced = 0.1 * random.standard_normal(self.free[1:].shape) * self.free[1:]
        reduced[:, :n, :n] = coefs
        current = np.linalg.inv(whole)
        stacked = np.concatenate([current[None], current @ reduced])
        return np.concatenate([stacked[self.free], random.standard_normal(size)])

    def maps(self, parameters):
        """The sampler's coordinates, the restricted quantities and the responses."""
        n, size = self.n, self.n + self.k
        stacked = jnp.zeros(self.free.shape).at[self.free].set(parameters[:-size])
        system = System(stacked[0], stacked[1:], parameters[-size:])
        impact = system.responses(0)[0]
        triangle = jnp.linalg.inv(jnp.linalg.cholesky(impact @ impact.T))
        rotation, rows = triangle @ impact, self.zeros(system)
        coordinates = [
            triangle[np.tril_indices(size)],
            (rotation @ system.lagged)[self.free[1:]],
            rotation @ system.constant,
            rotation[n:, n:].ravel(),
        ]
        order = sorted(range(n), key=lambda shock: -len(rows[shock]))
        own = rotation[:n, :n]
        for place, shock in enumerate(order):
            known = [own @ row[:n] for row in rows[shock]] + [own[:, j] for j in order[:place]]
            completed = jnp.column_stack([*known, self.filler[:n, len(known) : n]])
            coordinates.append(jnp.linalg.qr(completed)[0][:, len(known) :].T @ own[:, shock])
        restricted = jnp.stack([row[shock] for shock in range(n) for row in rows[shock]])
        responses = system.responses(len(system.lagged))[self.free]
        charts = jnp.concatenate(coordinates), restricted, jnp.append(responses, system.constant)
        return charts, (jnp.diag(triangle), restricted)

    def log_weight(self, parameters, dofs, periods, uniform_irf=False):
        """Target over proposal. Their exponential factors are equal, and cancel.

        The proposal has Wishart precisions with `dofs` for the two blocks, which have `periods`
        observations. The prior is flat in the responses, or else `|det|^-size` in each block.
        """
        derivatives, (diagonal, restricted) = jax.tree.map(np.asarray, self.derivatives(parameters))
        np.testing.assert_allclose(restricted, 0, atol=1e-8)
        coordinates, constraints, responses = derivatives
        if uniform_irf:
            coordinates, constraints = (x @ np.linalg.inv(responses) for x in derivatives[:2])
        tangent = np.linalg.svd(constraints)[2][len(constraints) :].T
        log_weight = -np.log(np.abs(np.diag(np.linalg.qr(coordinates @ tangent, "r")))).sum()
        blocks = np.split(np.log(diagonal), [self.n])
        for logs, dof, count in zip(blocks, dofs, periods, strict=False):
            target = count - (0 if uniform_irf else len(logs))
            proposal = dof - len(logs) + np.arange(len(logs))
            log_weight += (target - proposal) @ logs
        return log_weight
