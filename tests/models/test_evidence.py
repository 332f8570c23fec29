"""The marginal likelihood that searches use, against one QR of the whole regression."""

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.models.conjugate import Regression
from jsvar.models.evidence import log_evidence


@pytest.mark.parametrize("seed", range(24))
def test_it_differs_from_the_whole_regressions_by_a_constant(seed):
    random = np.random.default_rng(seed)
    n, lags, rows = random.integers(1, 7), random.integers(1, 6), random.choice([22, 150])
    values = (50 + random.normal(size=(rows, n)).cumsum(axis=0)) * 10.0 ** random.integers(-9, 9, n)
    data = pd.DataFrame(values, pd.period_range("2000", periods=rows, freq="M")).add_prefix("y")
    dummies = {name: 1.0 for name in ("sum_of_coefficients", "single_unit_root") if seed % 3}
    prior = jsvar.Minnesota(own_lag=random.choice([0.5, 1]), **dummies)
    volatility = jsvar.Volatility(data.index[-5], scales=[3, 2]) if seed % 2 else None
    design = jsvar.fit(data, lags, trend=("n", "c", "ct", "c")[seed // 2 % 4], prior=prior)._design
    regression = Regression.of(design, prior, volatility)
    quick, points = log_evidence(regression), np.exp(random.normal(size=(5, 6)) - 1)
    points[:, 3], points[:, 4:] = random.uniform(size=5), 1 + points[:, 4:]  # decay, and scales
    gaps = [quick(p) - regression.update(p)[1] for p in points[:, : len(regression.settings)]]
    assert np.ptp(gaps) < 1e-7


def test_a_large_short_model_finds_the_tightness_with_the_highest_posterior():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 25)).cumsum(0)).add_prefix("y")
    best = jsvar.fit(data, 6, prior=jsvar.Minnesota("optimize")).hyperparameters["tightness"].item()

    def log_posterior(tightness):
        var = jsvar.fit(data, 6, prior=jsvar.Minnesota(tightness))
        scale = (np.hypot(0.2, 0.8) - 0.2) / 2  # of a gamma with mode 0.2 and deviation 0.4
        return (
            var.diagnostics["log_marginal_likelihood"]
            + (0.2 * np.log(tightness) - tightness) / scale
        )

    assert log_posterior(best) > max(log_posterior(0.999 * best), log_posterior(1.001 * best))
