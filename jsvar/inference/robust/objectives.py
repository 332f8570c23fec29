"""The quantities to be bounded over one identified set.

A lower bound is the negative of the largest value of the negative, so every bound is a maximum.
Any admissible rotation that a search comes across is offered to all the objectives at once, and
each keeps the best it has seen. So work on one bound also improves the others.
"""

import numpy as np

_PRODUCTS = 2**18  # of objectives and candidates, held at once
_ROUNDING = 1e-9


class Objectives:
    """The largest value found so far of each quantity and of its negative, and where.

    Objective i is `weights[i] @ q` for a response, or `q @ weights[i] @ q` for a variance share,
    where q is the column of shock `shocks[i]`. They run over (shock, side, horizon, response),
    lower bounds first.
    """

    def __init__(
        self, responses: np.ndarray, named: int, quantity: str, cumulated: tuple[bool, ...]
    ) -> None:
        n = responses.shape[-1]
        weights = np.where(np.array(cumulated)[:, None], responses.cumsum(axis=0), responses)
        if quantity == "fevd":
            weights = (weights[..., :, None] * weights[..., None, :]).cumsum(axis=0)
            weights /= np.trace(weights, axis1=2, axis2=3)[..., None, None]
        self._shape = (named, 2, *responses.shape[:2])
        flat = np.stack([-weights, weights]).reshape(2 * len(responses) * n, -1)
        lengths = np.linalg.norm(flat, axis=1)
        self._unit = flat / np.where(lengths > 0, lengths, 1)[:, None]
        self._lengths = np.tile(lengths, named)
        self.weights = np.tile(self._unit, (named, 1)).reshape(-1, *weights.shape[2:])
        self.shocks = np.repeat(np.arange(named), len(flat))
        self.best = np.full(len(self.shocks), -np.inf)
        self.rotations = np.empty((len(self.shocks), n, n))

    def values(self, chosen: np.ndarray, rotations: np.ndarray) -> np.ndarray:
        """The value of each chosen objective at its own rotation."""
        features = self._features(rotations[np.arange(len(chosen)), :, self.shocks[chosen]])
        return np.einsum("ij,ij->i", self._unit[chosen % len(self._unit)], features)

    def distances(self, rotations: np.ndarray) -> np.ndarray:
        """For each objective, how far its column of its own rotation is from its best so far."""
        gaps = (rotations - self.rotations)[np.arange(len(rotations)), :, self.shocks]
        return np.linalg.norm(gaps, axis=1)

    def offer(self, rotations: np.ndarray) -> None:
        """Keep, for each objective, the best of these admissible rotations if it gains."""
        each = np.arange(len(self._unit))
        step = max(1, _PRODUCTS // len(each))
        for start in range(0, len(rotations), step):
            part = rotations[start : start + step]
            for shock in range(self._shape[0]):
                values = self._unit @ self._features(part[:, :, shock]).T
                winners, own = values.argmax(axis=1), each + shock * len(each)
                better = values[each, winners] > self.best[own]
                self.best[own[better]] = values[each, winners][better]
                self.rotations[own[better]] = part[winners[better]]

    def bounds(self) -> np.ndarray:
        """(side, horizon, response, shock)."""
        # A response that a restriction holds at zero must not take its sign from rounding error.
        best = np.where(np.abs(self.best) < _ROUNDING, 0, self.best) * self._lengths
        lower, upper = self.arranged(best)
        return np.stack([np.minimum(0 - lower, upper), upper])

    def arranged(self, values: np.ndarray) -> np.ndarray:
        """One value for each objective, as (side, horizon, response, shock, ...)."""
        return np.moveaxis(values.reshape(*self._shape, *values.shape[1:]), 0, 3)

    def _features(self, columns: np.ndarray) -> np.ndarray:
        if self.weights.ndim == 2:
            return columns
        return (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)
