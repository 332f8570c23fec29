"""The Gibbs sampler. Statistical checks allow 4 to 4.5 standard errors, or a p-value of 0.001."""

from typing import NamedTuple

import jax
import numpy as np
import pytest
from scipy import special, stats

import jsvar
from jsvar import JsvarWarning, Minnesota
from jsvar.models.chains import Run, run_chains
from jsvar.models.draws import convergence
from jsvar.models.gibbs import Coefficients, Covariance, IndependentPrior, gibbs


@pytest.fixture(scope="module")
def data():
    return jsvar.datasets.load("us_monetary_three_variable")


def test_it_matches_importance_sampling_with_the_coefficients_integrated_out(data):
    short, scales = data.iloc[:14, 1:].to_numpy(), np.array([0.2, 0.1])
    var = jsvar.fit(short, 2, prior=Minnesota(0.4, cross=0.3, scales=scales, exog_tightness=5))
    x, y = np.column_stack([short[1:-1], short[:-2], np.ones(12)]), short[2:]
    deviation = [
        [0.4 / lag * scales[i] / scales[j] * (1 if i == j else 0.3) for i in (0, 1)]
        for lag in (1, 2)
        for j in (0, 1)
    ]
    prior_variance = np.diag(np.vstack([deviation, 5 * scales]).ravel() ** 2)
    big_x, gap = np.kron(x, np.eye(2)), (y - short[1:-1]).ravel()
    proposal = stats.invwishart(9, 6 * np.cov(np.diff(short, axis=0).T))
    sigmas = proposal.rvs(20_000, np.random.default_rng(0))
    total = big_x @ prior_variance @ big_x.T + np.kron(np.eye(12), sigmas)
    solved = np.linalg.solve(total, gap)
    weights = special.softmax(
        stats.invwishart.logpdf(sigmas.T, 4, np.diag(scales**2))
        - proposal.logpdf(sigmas.T)
        - (np.linalg.slogdet(total)[1] + solved @ gap) / 2
    )
    means = np.eye(5, 2) + (solved @ big_x @ prior_variance).reshape(-1, 5, 2)
    error = np.sqrt(1 / var.posterior.ess + weights @ weights)
    assert error < 0.03
    for draws, oracle in zip(var.posterior[:2], (means, sigmas), strict=True):
        gaps = draws.mean(0) - np.tensordot(weights, oracle, 1)
        assert (np.abs(gaps) < 4 * error * draws.std(0)).all()


def test_it_matches_the_closed_form_where_the_prior_is_conjugate(data):
    """A flat prior on B is independent of Sigma, and conjugate with K fewer degrees of freedom."""
    scales = np.array([0.6, 0.2, 0.5])
    var = jsvar.fit(data, 12, prior=Minnesota(1e5, cross=1, scales=scales, exog_tightness=1e7))
    prior = jsvar.ConjugatePrior(row_covariance=np.inf, scale=scales**2, dof=5)
    mean, rows, root, dof = jsvar.fit(data, 12, prior=prior).posterior
    covariance = root @ root.T / (dof - 37 - 4)
    deviation = np.sqrt(np.outer((rows**2).sum(1), np.diag(covariance)))
    coefficients, covariances, _, ess = var.posterior
    assert np.abs((coefficients.mean(0) - mean) / deviation).max() < 4.5 / np.sqrt(ess)
    assert np.abs(coefficients.std(0) / deviation - 1).max() < 4.5 / np.sqrt(2 * ess)
    assert (np.abs(covariances.mean(0) - covariance) < 4 * covariances.std(0) / np.sqrt(ess)).all()


def calibration_p_values(dof_error=0):
    """Simulation-based calibration (Talts and others 2018), with the likelihood as a statistic."""
    random, ranks, rows, chains = np.random.default_rng(0), [], 12, 19
    deviation = np.array([[0.3, 0.05], [0.2, 0.3], [1.0, 2.0]])
    prior = IndependentPrior(
        np.eye(3, 2) * 0.8,
        deviation,
        np.hstack([np.zeros((2, 3)), np.diag([1, 2])]),
        np.zeros((0, 5)),
    )
    for _ in range(500):
        truth = random.normal(prior.mean, deviation)
        sigma = stats.invwishart.rvs(4, np.diag([1, 4]), random_state=random)
        table, last = np.empty((rows, 5)), np.array([3.0, -1.0])
        for row, error in zip(table, random.multivariate_normal([0, 0], sigma, rows), strict=True):
            row[:3] = *last, 1
            row[3:] = last = row[:3] @ truth + error
        # One draw from each chain, so that the ranks need no thinning.
        draws = gibbs(prior, table, 4 + rows + dof_error, random, Run(chains, 1, 30))
        b, s = (
            np.concatenate([t[None], d[:, 0]]) for t, d in zip((truth, sigma), draws, strict=True)
        )
        errors = table[:, 3:] - table[:, :3] @ b
        fit = rows * np.linalg.slogdet(s)[1] + (errors @ np.linalg.inv(s) * errors).sum((1, 2))
        statistics = np.column_stack([b.reshape(-1, 6), s.reshape(-1, 4)[:, [0, 1, 3]], fit])
        ranks.append((statistics[1:] < statistics[0]).sum(0))
    return [stats.chisquare(np.bincount(r // 2, minlength=10)).pvalue for r in np.transpose(ranks)]


def test_simulation_based_calibration():
    assert min(calibration_p_values()) > 0.001


@pytest.mark.slow
def test_calibration_catches_wrong_degrees_of_freedom():
    assert min(calibration_p_values(dof_error=3)) < 1e-6


def test_the_seed_fixes_the_draws_and_short_chains_warn(data):
    fits = []
    for seed in (0, 0, 1):
        with pytest.warns(JsvarWarning, match="have not mixed.*Raise draws"):
            fits.append(jsvar.fit(data, 12, prior=Minnesota(cross=0.5), draws=61, seed=seed))
    first, again, other = (var.posterior for var in fits)
    assert (first.chains, first.coefficients.shape) == (4, (64, 37, 3))
    assert np.array_equal(first.coefficients, again.coefficients)
    assert not np.array_equal(first.coefficients, other.coefficients)


def test_new_numbers_and_longer_runs_compile_nothing(compiled, data):
    jsvar.fit(data, 12, prior=Minnesota(cross=0.5), draws=1200)
    compiled.clear()
    jsvar.fit(data[30:], 12, prior=Minnesota(0.3, cross=0.7), draws=1300, chains=3, seed=5)
    assert compiled == []


class Outlier(NamedTuple):
    """A block that draws whether the last date's residual is three times its usual size."""

    table: np.ndarray

    def __call__(self, key, state):
        gap = (self.table[-1, 1] - state["coefficients"][0, 0]) / state["root"][0, 0]
        large = jax.random.uniform(key) < jax.nn.sigmoid(gap**2 * 4 / 9 - np.log(3))
        return {"large": large.astype(float), "rows": self.table.at[-1].divide(1 + 2 * large)}


def test_blocks_combine_with_one_that_reweights_the_rows():
    """A mean with an N(0, 1) prior, and a variance with an IW(1, 3) prior, against quadrature."""
    y = np.array([0.9, 1.4, 0.5, 1.1, 2.8])
    table = np.vstack([[0, 1], np.column_stack([np.ones(5), y])])
    one = np.ones((1, 1))
    blocks = (Outlier(table), Coefficients(0 * one, one, one), Covariance(np.array([8.0])))
    start = {"coefficients": one, "root": one, "rows": table, "large": np.float64(0)}
    run, random = Run(4, 2000, 50), np.random.default_rng(0)
    draws = run_chains(blocks, lambda _: start, random, run, ("coefficients", "large"))

    mean, sd, large = np.meshgrid(np.linspace(-3, 5, 200), np.geomspace(0.1, 20, 200), [0, 1])
    logs = stats.norm.logpdf(y[:4, None, None, None], mean, sd).sum(0) - mean**2 / 2
    logs += stats.norm.logpdf(y[4], mean, sd * (1 + 2 * large)) - 3 * np.log(sd) - 0.5 / sd**2
    for found, grid in zip(draws, (mean, large), strict=True):
        error = found.std() / np.sqrt(convergence(found)[1])
        assert abs(found.mean() - (special.softmax(logs) * grid).sum()) < 4 * error


def test_convergence_knows_an_autoregression_and_a_stray_chain():
    from scipy.signal import lfilter

    chains = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=(4, 20_000)))
    rhat, ess = convergence(chains)
    assert rhat < 1.01
    assert ess == pytest.approx(80_000 * 0.2 / 1.8, rel=0.15)  # its standard error is about 4%
    assert convergence(chains + np.array([[0], [0], [0], [2]]))[0] > 1.1
    assert convergence(np.tile([[0.0], [1.0]], 50))[0] == np.inf
    assert convergence(np.ones((2, 50, 3))) == (1, 100)


@pytest.mark.slow
def test_pinders_band_widths(data):
    var = jsvar.fit(data, 12, prior=Minnesota(0.1, cross=0.5, scales=1, exog_tightness=1))
    signs = [
        jsvar.Sign("monetary", "rate", "+", horizons=range(7)),
        jsvar.Sign("monetary", "prices", "-", horizons=range(7)),
    ]
    for restrictions, shock, published in [
        (jsvar.Recursive(), "rate", [0.163, 0.234, 0.304]),
        (signs, "monetary", [1.026, 0.809, 0.532]),
    ]:
        svar = jsvar.sample(var, restrictions, draws=4000, seed=0, rotation_prior="conditional")
        output = svar.irf(48).sel(response="output", shock=shock, horizon=[12, 24, 48])
        table = jsvar.summary(output, levels=0.68, interval="hdi")
        np.testing.assert_allclose(table.upper_68 - table.lower_68, published, rtol=0.1)
