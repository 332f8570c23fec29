"""The simulation study of Yang and Zhang (2025, Sections B.2 and C), vectorised over samples.

Three variables are `y = IMPACT e`, with no dynamics. Two instruments measure the last two shocks:

    m1 = e2 + theta1 e3 + endogeneity e1 + noise v1
    m2 = theta2 e2 + e3 + endogeneity e1 + noise v2

Each sample has its own flat-prior posterior, the one that `jsvar.sample` draws from. A shock's
sign makes it raise its own variable. It borrows small formulas from jsvar, but not its sampler.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jsvar._numerics.linalg import cholesky, inverse, log_volume, small_matmul
from jsvar._numerics.wishart import bartlett_dofs, bartlett_factor, covariance_root, matrix_normal
from jsvar._runtime import float64, map_rows
from jsvar.kernels.rotations import orthonormalize
from jsvar.restrictions.concordance import agreement_log_weights

IMPACT = np.array([[1.0, 0.5, 0.5], [0.5, 1.0, 0.5], [0.5, 0.5, 1.0]])
"""The paper's appendix does not give its own."""
PERIODS = 100
REDUCED_FORMS, ROTATIONS = 256, 16
_CHUNK = 100  # samples whose noise is in memory at once


class Design(NamedTuple):
    noise: float
    theta1: float = 0.0
    theta2: float = 0.0
    endogeneity: float = 0.0


DESIGNS = {
    1: Design(1.6),
    2: Design(1.6, 0.9, 0.9),
    3: Design(1.6, 0.9, -0.9),
    4: Design(5.0),
    5: Design(5.0, 0.9, 0.9),
    6: Design(5.0, 0.9, -0.9),
}


class Samples(NamedTuple):
    """Arrays of (sample, date, series)."""

    shocks: np.ndarray
    """The two that the instruments measure."""
    variables: np.ndarray
    instruments: np.ndarray
    second_proxies: np.ndarray
    """Each shock plus unit noise (equations C.1 and C.2), used only for signs."""


def simulate(design: Design, samples: int, seed: int) -> Samples:
    normals = np.random.default_rng(seed).standard_normal((samples, PERIODS, 7))
    shocks, noise, more_noise = np.split(normals, [3, 5], axis=-1)
    delta = design.endogeneity
    loadings = np.array([[delta, 1, design.theta1], [delta, design.theta2, 1]])
    instruments = shocks @ loadings.T + design.noise * noise
    return Samples(shocks[..., 1:], shocks @ IMPACT.T, instruments, shocks[..., 1:] + more_noise)


def believed_signs(data: Samples, signs: int, source: str) -> np.ndarray:
    """-1, 0 or 1 for each sample, date and shock."""
    if source == "agreement":
        both = np.stack([data.instruments, data.second_proxies])
        large = (np.abs(both) > np.abs(both).mean(axis=2, keepdims=True)).all(axis=0)
        return np.sign(data.instruments) * large * (both[0] * both[1] > 0)
    if source == "instruments":
        places = (-np.abs(data.instruments)).argsort(axis=1).argsort(axis=1)
        return np.sign(data.instruments) * (places < signs)
    # Dates are exchangeable, so the first ones are as good as random ones.
    dates = np.arange(PERIODS)[:, None] - np.array([0, signs])
    return np.sign(data.shocks) * ((dates >= 0) & (dates < signs))


@float64
def cell(
    design: Design,
    *,
    instruments: bool = True,
    signs: int = 0,
    source: str = "truth",
    floor: float = 1.0,
    ranks: int = 0,
    zero: bool = False,
    weights: bool = True,
    samples: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """How well one identification recovers the second shock, in each of many samples.

    Args:
        design: How the instruments are generated.
        instruments: Impose their exogeneity.
        signs: How many dates have a sign, for each of the two shocks.
        source: Where signs come from: "truth" at random dates, the "instruments" where they are
            largest, or the "agreement" of two large proxies, which sets its own number of dates.
        floor: Below 1, the signs are a `Concordance` with this floor.
        ranks: The dates of each shock's largest values, this many, are known in order.
        zero: The first instrument is uncorrelated with the third shock.
        weights: Apply the importance weights of exogeneity.
        samples: How many samples.
        seed: For the data and the draws. Cells with one seed share their shocks.

    Returns:
        For each sample, the posterior mean `correlation` with the true shock, the `rmse` of its
        impact, and the effective sample size `ess`. If no candidate passes, `ess` is 0 and the
        others are NaN.
    """
    if (zero and not instruments) or (floor < 1 and (ranks or source == "agreement")):
        raise ValueError("A zero needs instruments, and a floor needs a fixed number of signs.")
    data = simulate(design, samples, seed)
    rows = [
        _narrative_rows(data, believed_signs(data, signs, source)[..., shock], shock, ranks)
        for shock in range(2)
    ]
    longest = max(part.shape[1] for part in rows)
    length = 8 if longest <= 8 else PERIODS * -(-longest // PERIODS)  # each length compiles
    rows = [np.pad(part, ((0, 0), (0, length - part.shape[1]), (0, 0))) for part in rows]
    by_misses = np.full(2 * length + 1, -np.inf)
    count = max(2 * signs, 1)
    by_misses[: count + 1] = agreement_log_weights(count, floor)[::-1]
    per_sample = (np.stack(rows, axis=1), *_posteriors(data))
    random = np.random.default_rng([seed, 1])
    results = []
    for start in range(0, samples, _CHUNK):
        chunk = jax.tree.map(lambda x, start=start: x[start : start + _CHUNK], per_sample)
        chunk += _noise(random, len(chunk[0]), 2 if instruments else 3)
        results.append(map_rows(_one_sample, (by_misses, float(weights)), chunk, zero, size=2))
    return pd.DataFrame(np.concatenate(results), columns=["correlation", "rmse", "ess"])


def _noise(random: np.random.Generator, samples: int, free: int) -> tuple:
    """For reduced forms, and for two columns of a rotation in `free` dimensions."""
    shape = (samples, REDUCED_FORMS)
    dofs = np.concatenate([bartlett_dofs(PERIODS, 3), bartlett_dofs(PERIODS, 2)])
    reduced = random.chisquare(dofs, (*shape, 5)), random.standard_normal((*shape, 5, 5))
    return reduced, random.standard_normal((*shape, ROTATIONS, 2, free))


def _narrative_rows(data: Samples, signs: np.ndarray, shock: int, ranks: int) -> np.ndarray:
    """Combinations of dates, each of which the shock's equation must make positive."""
    y, most = data.variables, np.count_nonzero(signs, axis=1).max()
    signed = np.argsort(signs == 0, axis=1, kind="stable")[:, :most, None]
    rows = [np.take_along_axis(signs[..., None] * y, signed, axis=1)]
    if ranks:
        y = np.take_along_axis(y, np.argsort(-data.shocks[..., shock : shock + 1], axis=1), axis=1)
        rows.append(y[:, np.minimum(np.arange(PERIODS - 1), ranks - 1)] - y[:, 1:])
    return np.concatenate(rows, axis=1)


def _posteriors(data: Samples) -> tuple:
    """Of the covariance and of the instruments' slopes; and the moments that score a draw."""
    y, m = data.variables, data.instruments
    root = np.linalg.cholesky(y.mT @ y)
    slopes = np.linalg.solve(y.mT @ y, y.mT @ m)
    noise = np.linalg.cholesky((m - y @ slopes).mT @ (m - y @ slopes))
    both = np.concatenate([y, data.shocks[..., :1]], axis=-1)
    both = both - both.mean(axis=1, keepdims=True)
    return root, (slopes, np.linalg.inv(root).mT, noise), both.mT @ both


def exogeneity_log_weight(
    impact: jax.Array, loadings: jax.Array, noise: jax.Array, zero: bool
) -> jax.Array:
    """Equation A.8 in closed form, for `cov(m, e) = loadings` and the noise's covariance."""
    i, j = np.array([(0, 0), (1, 0), (0, 2)][: 2 + zero]).T
    gram = (noise + loadings @ loadings.T)[np.ix_(i, i)] * (impact.T @ impact)[np.ix_(j, j)]
    gram += noise[np.ix_(i, i)] * (loadings.T @ loadings)[np.ix_(j, j)]
    proposal = log_volume(loadings) + zero * log_volume(loadings[:1])
    return jnp.log(jnp.diag(cholesky(gram))).sum() - proposal


def _one_sample(shared: tuple, sample: tuple, zero: bool) -> jax.Array:
    (by_misses, power), (rows, scale, regression, moments, noise, turns) = shared, sample
    free = turns.shape[-1]

    def reduced_form(squares: jax.Array, normals: jax.Array) -> tuple:
        root = covariance_root(scale, bartlett_factor(squares[:3], normals[:3, :3]))
        log_weight = jnp.zeros(())
        if free == 2:  # exogeneity fixes the first shock, and leaves a plane for the others
            own = covariance_root(regression[2], bartlett_factor(squares[3:], normals[3:, 3:]))
            slopes = matrix_normal(*regression[:2], own, normals[3:, :3]).T
            plane = orthonormalize(slopes @ root)
            root = root @ jnp.vstack([jnp.cross(*plane), plane]).T
            log_weight = power * exogeneity_log_weight(root, slopes @ root, own @ own.T, zero)
        return root[:, 3 - free :], inverse(root).T[:, 3 - free :], log_weight

    def score(reduced: tuple, normals: jax.Array) -> jax.Array:
        rotation = jnp.eye(2) if zero else orthonormalize(normals).T
        rotation *= jnp.sign(jnp.diag(small_matmul(reduced[0], rotation)[1:]))[None, :]
        impact, equations = (small_matmul(part, rotation) for part in reduced[:2])
        own = equations[:, 0]
        spread = jnp.sqrt(own @ moments[:3, :3] @ own * moments[3, 3])
        error = jnp.sum((impact[:, 0] - IMPACT[:, 1]) ** 2)
        return equations, jnp.stack([own @ moments[:3, 3] / spread, error])

    reduced = jax.vmap(reduced_form)(*noise)
    equations, scores = jax.vmap(jax.vmap(score, (None, 0)))(reduced, turns)
    misses = sum((equations[..., shock] @ rows[shock].T < 0).sum(axis=-1) for shock in range(2))
    weights = jnp.exp(by_misses[misses] + (reduced[2] - reduced[2].max())[:, None])
    correlation, error = jnp.einsum("fr,frs->s", weights, scores) / weights.sum()
    ess = jnp.nan_to_num(weights.sum() ** 2 / jnp.sum(weights**2))
    return jnp.stack([correlation, jnp.sqrt(error), ess])
