import numpy as np
import pytest
from scipy import special

from jsvar._numerics.quantiles import log_gamma_quantiles


@pytest.mark.parametrize("shape", [0.1, 0.5, 1.9, 2, 2.5, 3.3, 10, 250, 5000, 1e5])
def test_gamma_quantiles_agree_with_scipy_far_into_both_tails(shape):
    scores = np.linspace(-8.6, 8.6, 301)
    tails = special.ndtr(-np.abs(scores))
    lower, upper = special.gammaincinv(shape, tails), special.gammainccinv(shape, tails)
    expected = np.log(np.where(scores < 0, lower, upper))
    np.testing.assert_allclose(log_gamma_quantiles(shape, scores), expected, rtol=0, atol=1e-11)
