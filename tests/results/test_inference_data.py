"""`to_arviz`, on whichever version of ArviZ is installed."""

import warnings

import numpy as np
import pytest

import jsvar
from jsvar.models.draws import convergence

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 once a day
    import arviz as az

SIGNS = [jsvar.Sign("monetary", "rate", "+"), jsvar.Sign("monetary", "prices", "-")]


@pytest.fixture(scope="module")
def var():
    data = jsvar.datasets.load("us_monetary_three_variable")
    return jsvar.fit(data, 2, prior=jsvar.Minnesota(cross=0.5), draws=1200, chains=3)


@pytest.fixture(scope="module")
def svar(var):
    return jsvar.sample(var, jsvar.Recursive(), draws=1200, seed=0)


def test_chains_are_kept_and_summarised(var, svar):
    converted = svar.to_arviz(horizon=2)
    posterior = converted.posterior
    assert posterior["irf"].shape == (3, 400, 3, 3, 3)
    expected = var.posterior.covariance.reshape(3, 400, 3, 3)
    np.testing.assert_allclose(posterior["covariance"], expected)
    table = az.summary(converted, var_names=["coefs", "exog_coefs", "covariance"], round_to=6)
    mean = svar.coefs.sel(lag=1, response="rate", variable="output").mean().item()
    assert float(table.loc["coefs[1, rate, output]", "mean"]) == pytest.approx(mean, abs=1e-6)
    assert table.ess_bulk.astype(float).min() == pytest.approx(var.diagnostics.ess, rel=0.03)


def test_independent_draws_form_one_chain(var):
    svar = jsvar.sample(jsvar.fit(var.data, 2), SIGNS, draws=300, seed=0)
    converted = svar.to_arviz(horizon=2)
    assert converted.posterior["irf"].shape == (1, 300, 3, 3, 1)
    assert len(az.summary(converted, kind="stats")) == 18 + 3 + 9 + 9 + 9
    assert converted.posterior.attrs["ess"] == svar.diagnostics.ess
    np.testing.assert_array_equal(converted.observed_data["data"], var.data)


def test_it_comes_back_unchanged(var, svar):
    back = var.with_posterior(svar.to_arviz()).posterior
    np.testing.assert_array_equal(back.coefficients, var.posterior.coefficients)
    assert back.chains == 3


@pytest.mark.filterwarnings("ignore::FutureWarning:arviz_plots")
@pytest.mark.parametrize("name", ["plot_trace", "plot_forest"])
def test_arviz_plots_it(svar, name):
    import matplotlib.pyplot as plt

    before = set(plt.get_fignums())
    getattr(az, name)(svar.to_arviz(), var_names=["covariance"], backend="matplotlib")
    (number,) = set(plt.get_fignums()) - before
    assert any(panel.lines or panel.collections for panel in plt.figure(number).axes)
    plt.close(number)


def test_rhat_sees_a_chain_with_the_wrong_spread_as_arviz_does():
    chains = np.random.default_rng(0).normal(size=(4, 500)) * np.array([[1], [1], [1], [0.2]])
    assert convergence(chains)[0] == pytest.approx(float(az.rhat(chains)), rel=1e-9)
    assert convergence(chains)[0] > 1.1
