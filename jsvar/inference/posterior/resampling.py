"""From a stream of weighted tickets to equally weighted draws, in bounded memory."""

import math

import numpy as np

from jsvar._checks import warn
from jsvar.errors import IdentificationError
from jsvar.results.diagnostics import Entry

SMALLEST_ESS = 100  # below this a self-normalised estimate, and its own ESS, are too biased to use
_LONGEST_TAIL = 30_000


class WeightedPool:
    """Items and their log weights, with running totals.

    Past its capacity the pool resamples itself down to half, which keeps every weighted sum
    unbiased and adds little noise beside the final resampling.
    """

    def __init__(self, draws: int, seed: int, capacity: int | None = None) -> None:
        self.draws, self.count = draws, 0
        self._capacity = capacity or max(2**21, 16 * draws)
        self._random = np.random.default_rng([seed, 1])
        self._items: list[np.ndarray] = []
        self._log_weights: list[np.ndarray] = []
        self._held, self._weighted = 0, False
        self._tail = np.empty(0)
        self._log_sum = self._log_sum_of_squares = -np.inf

    @property
    def ess(self) -> float:
        """Kish's effective sample size."""
        if not self._weighted:  # exactly, with no rounding
            return float(self.count)
        if self._log_sum == -np.inf:
            return 0.0
        return min(float(np.exp(2 * self._log_sum - self._log_sum_of_squares)), float(self.count))

    def needed_for(self, ess: float, log_weights: np.ndarray) -> int | None:
        """How many of these weights it takes to reach `ess`, or None if they do not."""
        sums = np.logaddexp.accumulate(np.append(self._log_sum, log_weights))[1:]
        squares = np.logaddexp.accumulate(np.append(self._log_sum_of_squares, 2 * log_weights))[1:]
        reached = np.flatnonzero((2 * sums >= squares + math.log(ess)) & (sums > -np.inf))
        return int(reached[0]) + 1 if len(reached) else None

    def add(self, items: np.ndarray, log_weights: np.ndarray) -> None:
        if not (log_weights < np.inf).all():
            raise IdentificationError(
                "An importance weight is not a finite number. Check for restrictions that imply "
                "one another, and for variables on wildly different scales."
            )
        self.count += len(items)
        self._weighted |= bool(log_weights.any())
        self._log_sum = np.logaddexp.reduce(log_weights, initial=self._log_sum)
        self._log_sum_of_squares = np.logaddexp.reduce(
            2 * log_weights, initial=self._log_sum_of_squares
        )
        self._tail = np.append(self._tail, log_weights)
        if len(self._tail) > 2 * _LONGEST_TAIL:
            self._tail = np.sort(self._tail)[-_LONGEST_TAIL - 1 :]
        while len(items):  # cut at the capacity, wherever the caller's chunks happened to end
            room = self._capacity - self._held
            self._items.append(items[:room])
            self._log_weights.append(log_weights[:room])
            self._held += len(self._items[-1])
            items, log_weights = items[room:], log_weights[room:]
            if self._held == self._capacity:
                self._shrink()

    def resample(self, *, shuffle: bool = True) -> np.ndarray:
        """`draws` items, by systematic resampling. Shuffled, any slice of them is a fair sample."""
        if self.ess == 0:
            raise IdentificationError("Every importance weight is zero. Loosen the restrictions.")
        chosen = np.concatenate(self._items)[self._systematic(self.draws)]
        return self._random.permutation(chosen) if shuffle else chosen

    def report(self, hint: str = "") -> dict[str, Entry]:
        """Diagnostics of the weights, with a warning if they cannot be trusted."""
        largest = float(np.exp(self._tail.max() - self._log_sum))
        shape = pareto_k(self._tail, self.count)
        summary = (
            f"an effective sample of {self.ess:,.0f} from {self.count:,} proposals, the largest "
            f"holding {largest:.1%} of the weight"
        )
        if self.ess < min(SMALLEST_ESS, self.count) / 2:
            warn(
                f"The importance weights have collapsed: {summary}. The draws are mostly copies "
                f"of a few models, so do not trust their bands. {hint}Use more proposals or "
                "loosen the restrictions."
            )
        elif shape is not None and shape > 0.7 and largest * self.count > 10:
            warn(
                f"The importance weights are heavy-tailed (Pareto k = {shape:.2f}, above 0.7): "
                f"{summary}. {hint}Check that the results hold with more draws and another seed."
            )
        return {
            "proposals": self.count,
            "weights_ess": self.ess,
            "max_weight": largest,
            "pareto_k": shape,
        }

    def _systematic(self, size: int) -> np.ndarray:
        log_weights = np.concatenate(self._log_weights)
        totals = np.cumsum(np.exp(log_weights - log_weights.max()))
        points = (np.arange(size) + self._random.random()) * (totals[-1] / size)
        return np.minimum(np.searchsorted(totals, points, side="right"), len(totals) - 1)

    def _shrink(self) -> None:
        size = self._capacity // 2
        total = np.logaddexp.reduce(np.concatenate(self._log_weights))
        kept, copies = np.unique(self._systematic(size), return_counts=True)
        self._items = [np.concatenate(self._items)[kept]]
        self._log_weights = [total + np.log(copies / size)]
        self._held = len(kept)


def resampled_ess(chosen: np.ndarray, pool_ess: float, dependence: float = 0.0) -> float:
    """How many independent draws the items chosen from a pool are worth.

    That is Kish's size over their copies, and never more than the pool's own. `dependence` is the
    variance that correlation between the items adds to a mean, in units of one item's variance.
    """
    _, copies = np.unique(chosen, return_counts=True)
    kish = len(chosen) ** 2 / float(copies @ copies)
    return min(kish / (1 + kish * dependence), pool_ess)


def pareto_k(largest_log_weights: np.ndarray, count: int) -> float | None:
    """The shape of a generalised Pareto fitted to the largest of `count` weights.

    Above 0.7 the weights' tail is too heavy for their averages to settle (Vehtari, Simpson, Gelman,
    Yao and Gabry 2024). The estimator is Zhang and Stephens's (2009). None when there is no tail
    to fit: few weights, or equal ones.
    """
    size = min(math.ceil(min(count / 5, 3 * math.sqrt(count))), _LONGEST_TAIL)
    top = np.sort(largest_log_weights)[-size - 1 :]
    excess = np.exp(top[1:] - top[-1]) - np.exp(top[0] - top[-1])
    excess = excess[excess > 1e-100]
    size = len(excess)
    if size < 10 or excess[-1] < 1e-9:
        return None
    points = 30 + math.isqrt(size)
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    rates = 1 / excess[-1] + spread / (3 * excess[int(size / 4 + 0.5) - 1])
    shapes = np.array([np.log1p(-rate * excess).mean() for rate in rates])
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    rate = np.average(rates, weights=np.exp(profile - profile.max()))
    shape = np.log1p(-rate * excess).mean()
    return float((size * shape + 10 * 0.5) / (size + 10))  # their weak prior, worth ten weights
