"""Quantiles of the gamma distribution.

SciPy has them, but importing it takes longer than drawing a thousand models does.
"""

import math

import numpy as np

_NEWTON_STEPS = 30
# Takahasi and Mori's double-exponential rule, for a decaying integrand from 0 to infinity.
_SPACING = 1 / 12
_GRID = np.arange(-3.6, 4.01, _SPACING)
_NODES = np.exp(_GRID - np.exp(-_GRID))
_WEIGHTS = _SPACING * _NODES * (1 + np.exp(-_GRID))


def log_gamma_quantiles(shape: float, scores: np.ndarray) -> np.ndarray:
    """The log of a gamma variable at the same quantiles as these normal scores, a vector.

    Newton's method solves for the log of the nearer tail. That is concave, so it converges.
    """
    side = np.where(scores < 0, -1.0, 1.0)
    tails = np.array([math.erfc(abs(score) / math.sqrt(2)) / 2 for score in scores])
    if shape < 2:  # a rare case, in which the rule above loses digits
        from scipy.special import gammainccinv, gammaincinv

        return np.log(np.where(side < 0, gammaincinv(shape, tails), gammainccinv(shape, tails)))
    wanted = np.log(tails)
    root = 1 - 1 / (9 * shape) + scores / (3 * math.sqrt(shape))  # Wilson and Hilferty's
    lowest = (wanted + math.lgamma(shape + 1)) / shape  # the lower tail is below x**shape / shape!
    logs = np.log(shape * np.maximum(root, 1e-3) ** 3)
    logs = np.where(side < 0, np.maximum(logs, lowest), logs)
    for _ in range(_NEWTON_STEPS):
        value = np.exp(logs)
        # The density of the log falls by a factor of about e over this distance into the tail.
        reach = 1 / (np.abs(value - shape) + math.sqrt(shape))
        moves = np.minimum((side * reach)[:, None] * _NODES, 50)
        tail_over_density = reach * (
            np.exp(shape * moves - value[:, None] * np.expm1(moves)) @ _WEIGHTS
        )
        log_tail = shape * logs - value - math.lgamma(shape) + np.log(tail_over_density)
        step = side * (log_tail - wanted) * tail_over_density
        logs = logs + step
        if np.abs(step).max() < 1e-9 / math.sqrt(shape):  # the next would be below rounding
            break
    return logs
