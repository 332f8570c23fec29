"""A posterior that is known only through draws, and how far its chains can be trusted."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jsvar._checks import warn

SHORTEST_CHAIN = 8  # two halves, each long enough for an autocorrelation
_LARGEST_RHAT = 1.05  # the largest of hundreds of R-hats passes 1.01 by chance
_SMALLEST_ESS = 100
_BLOCK_VALUES = 2_000_000


class PosteriorDraws(NamedTuple):
    """Equally weighted draws of a reduced form, chain after chain.

    Attributes:
        coefficients: (draw, K, n): lag 1 of every variable, then lag 2 and so on, then the
            constant, the trend and the exogenous columns.
        covariance: (draw, n, n).
        chains: How many chains, of equal length, the draws come from.
        ess: The smallest bulk effective sample size over the parameters.
    """

    coefficients: np.ndarray
    covariance: np.ndarray
    chains: int
    ess: float


def from_chains(
    coefficients: np.ndarray, covariance: np.ndarray, *watched: np.ndarray, remedy: str
) -> tuple[PosteriorDraws, dict[str, float]]:
    """Join arrays laid out (chain, draw, ...), and report on them and on any others `watched`."""
    chains, length = covariance.shape[:2]
    rhat, ess = checked_convergence(coefficients, covariance, *watched, remedy=remedy)
    joined = [np.array(x, float).reshape(-1, *x.shape[2:]) for x in (coefficients, covariance)]
    for array in joined:
        array.flags.writeable = False
    report = {"draws": chains * length, "chains": chains, "rhat": rhat, "ess": ess}
    return PosteriorDraws(joined[0], joined[1], chains, ess), report


def checked_convergence(*arrays: np.ndarray, remedy: str) -> tuple[float, float]:
    """`convergence` over several arrays, with a warning if the chains have not mixed."""
    rhats, sizes = zip(*map(convergence, arrays), strict=True)
    rhat, ess = max(rhats), min(sizes)
    if rhat > _LARGEST_RHAT or ess < _SMALLEST_ESS:
        warn(
            f"The chains have not mixed, or are too short to tell: the largest R-hat is {rhat:.3f} "
            f"(it should be under {_LARGEST_RHAT}) and the smallest effective sample size is "
            f"{ess:,.0f} (it should be over {_SMALLEST_ESS}). {remedy}"
        )
    return rhat, ess


def convergence(draws: np.ndarray) -> tuple[float, float]:
    """The largest R-hat and smallest bulk ESS in an array laid out (chain, draw, ...).

    Both use split chains and normal scores of the ranks (Vehtari, Gelman, Simpson, Carpenter and
    Bürkner 2021). R-hat also looks at distances from the median, which show chains that agree in
    location but not in spread. Entries that never vary are skipped. The ESS is at most the number
    of draws.
    """
    from numpyro.diagnostics import effective_sample_size, gelman_rubin

    chains, length = draws.shape[:2]
    table, half = draws.reshape(chains, length, -1), length // 2
    rhat, ess = 1.0, float(chains * length)
    width = max(1, _BLOCK_VALUES // (chains * length))
    for start in range(0, table.shape[2], width):
        block = table[..., start : start + width]
        halves = np.concatenate([block[:, :half], block[:, -half:]])
        bulk = _normal_scores(halves)
        tails = _normal_scores(np.abs(halves - np.median(halves, axis=(0, 1))))
        with np.errstate(divide="ignore", invalid="ignore"):  # a chain that is stuck
            rhats = gelman_rubin(np.dstack([bulk, tails]))
            sizes = np.nan_to_num(effective_sample_size(bulk), nan=1.0)
        rhat = np.nan_to_num(rhats, nan=np.inf, posinf=np.inf).max(initial=rhat)
        ess = sizes[sizes > 0].min(initial=ess)  # negative for chains that alternate
    return float(rhat), max(float(ess), 1.0)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    """Of the ranks over all chains, for the entries of (chain, draw, entry) that vary."""
    from scipy.special import ndtri

    pooled = draws.reshape(-1, draws.shape[2]).T
    pooled, count = np.ascontiguousarray(pooled[np.ptp(pooled, axis=1) > 0]), pooled.shape[1]
    order, scores = pooled.argsort(axis=1), np.empty_like(pooled)
    np.put_along_axis(scores, order, ndtri((np.arange(count) + 0.625) / (count + 0.25)), axis=1)
    # That is several times as fast as pandas, which is needed only to average the ranks of ties.
    # Distances from the median always have one, between the two draws in the middle.
    tied = (np.diff(np.take_along_axis(pooled, order, axis=1)) == 0).sum(axis=1) > 1
    ranks = pd.DataFrame(pooled[tied].T).rank().to_numpy().T
    scores[tied] = ndtri((ranks - 0.375) / (count + 0.25))
    return scores.T.reshape(*draws.shape[:2], len(scores))
