"""A posterior that is known only through draws."""

from typing import NamedTuple

import numpy as np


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
