"""The asymmetric conjugate prior, against its definition and its conjugate limit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jsvar
from jsvar import AsymmetricMinnesota, Minnesota
from tests.inference.cases import simulate

DATA = simulate(np.random.default_rng(0).standard_normal((60, 3)))
SHARED = {"own_lag": [0.9, 0, 0.5], "scales": [0.5, 1, 2], "exog_tightness": 3}


@pytest.mark.parametrize("rows", [8, 60])
@pytest.mark.parametrize(("own", "cross"), [(0.7, 0.1), (0.1, 0.7)])
def test_the_marginal_likelihood_is_a_product_of_student_densities(rows, own, cross):
    y, scales, expected = DATA.to_numpy()[:rows], np.array(SHARED["scales"]), 0
    lags, changes = np.hstack([y[1:-1], y[:-2]]), y[2:] - y[1:-1] * SHARED["own_lag"]
    for i in range(3):
        on_lags = np.where(np.arange(3) == i, own, cross) / scales
        spread = np.concatenate([on_lags, on_lags / 2, [3], 1 / scales[:i]])
        x = np.hstack([lags, np.ones((rows - 2, 1)), changes[:, :i]]) * spread
        shape = (np.eye(rows - 2) + x @ x.T) * scales[i] ** 2 / (i + 3)
        expected += stats.multivariate_t(shape=shape, df=i + 3).logpdf(changes[:, i])
    var = jsvar.fit(DATA[:rows], 2, prior=AsymmetricMinnesota(own, cross, **SHARED))
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(expected, abs=1e-8)


def test_with_one_tightness_it_is_the_conjugate_minnesota():
    var = jsvar.fit(DATA, 2, prior=AsymmetricMinnesota(0.3, 0.3, **SHARED), draws=20_000)
    plain = jsvar.fit(DATA, 2, prior=Minnesota(0.3, **SHARED))
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(plain.diagnostics.item())
    found, expected = (
        jsvar.sample(v, jsvar.Recursive(), draws=20_000, seed=0) for v in (var, plain)
    )
    for name in ("coefs", "exog_coefs", "covariance"):
        first, second = getattr(found, name), getattr(expected, name)
        spread = second.std("draw")
        assert (np.abs(first.mean("draw") - second.mean("draw")) < 4.5 * spread / 100).all()
        assert_allclose(first.std("draw"), spread, rtol=4.5 / 100)


def test_the_best_tightness_does_not_depend_on_the_units(tmp_path):
    units = np.array([1e-14, 1, 1e14])
    first, second = (
        jsvar.fit(DATA * u, 2, prior=AsymmetricMinnesota(own_lag=0)) for u in (1, units)
    )
    assert_allclose(second.hyperparameters, first.hyperparameters, rtol=1e-4)
    assert_allclose(
        second.posterior.covariance / np.outer(units, units), first.posterior.covariance, atol=1e-4
    )
    jsvar.sample(first, jsvar.Recursive(), draws=100, seed=0).save(tmp_path / "svar.nc")
    assert repr(jsvar.load(tmp_path / "svar.nc").var) == repr(first)


def test_us_data_want_other_lags_shrunk_much_harder(read_dataset):
    """Chan (2022) has 0.542 and 0.0128 on an older vintage. These are from separate NumPy code."""
    raw = read_dataset("us_quarterly_1959_2023")
    growth = 400 * np.log(raw[["real_gdp", "pce_prices"]]).diff()
    data = growth.join(raw["tbill_rate_3m"])["1960-07":"2018"]
    scales = [jsvar.fit(data[[name]], 4).residuals.std(ddof=0).item() for name in data]
    var = jsvar.fit(data, 4, prior=AsymmetricMinnesota(own_lag=0, scales=scales, exog_tightness=10))
    assert_allclose(var.hyperparameters.iloc[0] ** 2, [0.543, 0.0131], rtol=0.005)
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(-1240.61, abs=0.005)
