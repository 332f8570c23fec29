import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.api import VAR

import jsvar
from jsvar._numerics.noise import seed_key
from jsvar.inference.classical.bias import removable_shares
from jsvar.inference.classical.estimation import Problem
from jsvar.inference.classical.replication import BootstrapPopulation, replicate
from tests.inference.classical.cases import (
    COEFS,
    IMPACT,
    OTHER_SCHEMES,
    Probe,
    moving_average,
    noisy_instrument,
    simulated,
    small_var,
)


def resampled(var, scheme, block_length, draws):
    """The innovations and instruments behind the first replications of seed 0."""
    fitted, estimator = var._least_squares, Problem.of(var, scheme).estimator
    with jax.enable_x64(True):
        population = BootstrapPopulation.of(
            seed_key(0), var._design, *fitted[:2], estimator, block_length
        )
        found = jax.jit(jax.vmap(population.resample))(np.arange(draws, dtype=np.uint64))
        return jax.tree.map(np.asarray, found)


def scaled_residuals(var):
    return var.residuals.to_numpy() * np.sqrt(var.nobs / (var.nobs - 7))


def refit_slowly(var, innovations):
    """Rebuild a sample date by date, and return its regressors and their least-squares fit."""
    rows, regressors = list(var.data.to_numpy()[: var.lags]), []
    for exog, innovation in zip(var._design.exog.to_numpy(float), innovations, strict=True):
        regressors.append(np.concatenate([*rows[: -var.lags - 1 : -1], exog]))
        rows.append(regressors[-1] @ var._least_squares.coefficients + innovation)
    x, y = np.array(regressors), np.array(rows[var.lags :])
    inverse = np.linalg.pinv(x / abs(x).max(axis=0)) / abs(x).max(axis=0)[:, None]
    return inverse @ y, y - x @ (inverse @ y), inverse @ inverse.T


def relevance(residuals, instrument):
    both = np.hstack([residuals * np.sqrt(200 / 193), instrument])[~np.isnan(instrument[:, 0])]
    return np.cov(both.T, bias=True)[-1]


def with_trend_and_exog():
    exog = np.random.default_rng(3).normal(size=(202, 2))
    return jsvar.fit(simulated() + 1e4, 3, trend="ct", exog=exog)


@pytest.mark.parametrize(
    ("model", "method", "length"),
    [
        (small_var, "residual", 1),
        (small_var, "wild", None),
        (small_var, "block", 19),
        (with_trend_and_exog, "residual", 1),
        (lambda: jsvar.fit(simulated()[["y"]], 1, trend="n"), "residual", 1),
    ],
)
def test_each_replication_is_least_squares_on_its_own_sample(model, method, length):
    var = model()
    found = jsvar.bootstrap(var, Probe(), draws=3, seed=0, method=method).diagnostics.statistics
    for number, innovations in enumerate(resampled(var, Probe(), length, 3)[0]):
        coefficients, residuals, inverse = refit_slowly(var, innovations)
        covariance = residuals.T @ residuals / (var.nobs - len(coefficients))
        errors, factor = np.sqrt(np.diag(inverse)), found.row_factor[number]
        in_errors = (found.coefficients[number] - coefficients) / errors[:, None]
        assert_allclose(in_errors / np.sqrt(np.diag(covariance)), 0, atol=1e-6)
        assert_allclose(found.covariance[number], covariance, rtol=1e-7)
        assert_allclose((factor @ factor.T - inverse) / np.outer(errors, errors), 0, atol=1e-7)


def test_nearly_collinear_samples_are_refitted_by_qr(x64):
    data = simulated()
    data["r"] = data["y"] + 1e-7 * data["r"]  # the normal equations would keep two digits
    var = jsvar.fit(data, 2)
    problem = Problem.of(var, Probe(instruments=noisy_instrument(var)))
    # With no dynamics, a sample is its innovations.
    fitted = np.zeros((7, 3)), var.residuals.to_numpy()
    population = BootstrapPopulation.of(seed_key(0), var._design, *fitted, problem.estimator, 1)
    found = replicate(population, np.arange(problem.batch, dtype=np.uint64), problem.batch)
    innovations, instruments = jax.jit(BootstrapPopulation.resample)(population, np.uint64(1))
    rows = np.vstack([data[:2], innovations])
    regressors = np.hstack([rows[1:-1], rows[:-2], np.ones((200, 1))])
    expected = np.linalg.lstsq(regressors, rows[2:])[0]
    assert_allclose(found.coefficients[1], expected, rtol=1e-5)
    expected = relevance(rows[2:] - regressors @ expected, np.asarray(instruments))
    assert_allclose(found.instrument_covariance[1, 0], expected, atol=1e-7)


def test_replications_of_data_in_levels_keep_their_digits():
    var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 12)
    svar = jsvar.bootstrap(var, jsvar.Recursive(), draws=5, seed=0)
    for number, innovations in enumerate(resampled(var, Probe(), 1, 5)[0]):
        coefficients, residuals, _ = refit_slowly(var, innovations)
        assert_allclose(svar._parameters.coefficients[number], coefficients, atol=1e-8)
        assert_allclose(svar.covariance[number], residuals.T @ residuals / (var.nobs - 37), 1e-9)


@pytest.mark.parametrize("length", [1, 19])
def test_blocks_are_uniform_centred_and_carry_their_instruments(length):
    var, draws = small_var(), 2000
    dates = np.arange(var.nobs, dtype=float)[:, None]
    innovations, carried = resampled(var, Probe(instruments=dates), length, draws)
    rows = np.rint(carried[..., 0] + dates.mean()).astype(int)
    inside = np.arange(1, var.nobs) % length > 0
    assert (np.diff(rows)[:, inside] == 1).all()
    counts = np.bincount(rows[:, ::length].ravel())
    assert len(counts) == var.nobs - length + 1
    assert abs(counts - counts.mean()).max() < 4.5 * np.sqrt(counts.mean())
    windows = np.lib.stride_tricks.sliding_window_view(scaled_residuals(var), length, axis=0)
    centre = windows.mean(axis=0).T[np.arange(var.nobs) % length]
    assert_allclose(innovations, scaled_residuals(var)[rows] - centre, atol=1e-12)


def test_wild_flips_whole_rows_at_random():
    signs = resampled(small_var(), Probe(), None, 500)[0] / scaled_residuals(small_var())
    assert_allclose(signs, np.sign(signs[..., :1]).repeat(3, axis=2))
    for product in (signs, signs[1:] * signs[:-1], signs[:, 1:] * signs[:, :-1]):
        assert abs(product[..., 0].mean()) < 4 / np.sqrt(product[..., 0].size)


def test_instruments_default_to_blocks_and_skip_missing_dates():
    var = small_var()
    scheme = Probe(instruments=noisy_instrument(var))
    svar = jsvar.bootstrap(var, scheme, draws=1, seed=0)
    assert (svar.diagnostics.bootstrap, svar.diagnostics.block_length) == ("block", 19)
    innovations, instruments = resampled(var, scheme, 19, 1)
    for result, residuals, instrument in [
        (svar.estimate, var.residuals.to_numpy(), scheme.instruments),
        (svar, refit_slowly(var, innovations[0])[1], instruments[0]),
    ]:
        found = result.diagnostics.statistics.instrument_covariance
        assert_allclose(found.ravel(), relevance(residuals, instrument), atol=1e-10)


def test_spread_matches_asymptotic_theory():
    svar = jsvar.bootstrap(small_var(), jsvar.Recursive(), draws=2000, seed=0)
    errors = VAR(simulated()).fit(2).irf(1).stderr(orth=True)
    # Four simulation errors are 6%; the rest allows for terms of order 1/T and sample kurtosis.
    assert_allclose(svar.irf(1).std("draw")[1], errors[1], rtol=0.12)
    covariance = svar.covariance
    gap = covariance.mean("draw") - small_var().covariance
    assert (abs(gap) < 4 * covariance.std("draw") / np.sqrt(2000)).all()


def test_a_seed_fixes_the_draws_however_many_are_asked_for():
    def run(draws, seed):
        return jsvar.bootstrap(small_var(), jsvar.Recursive(), draws=draws, seed=seed).impact.values

    assert_array_equal(run(300, 5)[:130], run(130, 5))
    assert len(np.unique([run(300, seed)[:, 0, 0] for seed in (5, 6)])) == 600


def test_checkpoints_give_the_same_draws_again(tmp_path):
    def run(seed):
        return jsvar.bootstrap(small_var(), jsvar.Recursive(), draws=300, seed=seed).impact

    expected = [run(0), run(1)]
    for _ in range(2):
        with jsvar.checkpoints(tmp_path):
            assert_array_equal([run(0), run(1)], expected)
    assert any(tmp_path.iterdir())


def test_failed_replications_are_dropped_counted_and_announced():
    var = small_var()
    everything = jsvar.bootstrap(var, Probe(), draws=200, seed=0)
    cap = 1.05 * var.covariance.item(0)
    fine = everything.covariance.values[:, 0, 0] < cap
    with pytest.warns(jsvar.JsvarWarning, match=f"in {(~fine).sum()} of 200"):
        svar = jsvar.bootstrap(var, Probe(cap), draws=200, seed=0)
    assert (svar.diagnostics.replications, svar.diagnostics.failed) == (200, (~fine).sum())
    assert_array_equal(svar.impact, everything.impact[fine])
    assert len(svar.diagnostics.statistics.covariance) == svar.draws
    with pytest.raises(jsvar.IdentificationError, match="no solution for this VAR"):
        jsvar.bootstrap(var, Probe(0.0), draws=200, seed=0)


def test_a_scheme_can_have_its_own_fit_resampled():
    svar = jsvar.bootstrap(small_var(), Probe(shrink=0.5), draws=200, seed=0)
    refitted = svar.diagnostics.statistics.coefficients[:, :6]
    gap = refitted.mean(axis=0) - 0.5 * small_var()._least_squares.coefficients[:6]
    assert (abs(gap) < 0.5 * refitted.std(axis=0)).all()


def autoregression(slope, rows=101):
    y = [0.0]
    for shock in np.random.default_rng(0).normal(size=rows + 49):
        y.append(slope * y[-1] + shock)
    return jsvar.fit(np.array(y[50:])[:, None] + 10, 1)


def test_bias_correction_undoes_kendalls_bias():
    var = autoregression(0.5)
    svar = jsvar.bootstrap(var, jsvar.Recursive(), draws=2000, seed=0, bias_correction=True)
    slope, corrected, spread = var.coefs.item(), svar.estimate.coefs.item(), svar.coefs.std().item()
    assert abs(corrected - slope - (1 + 3 * slope) / 100) < 4 * spread / np.sqrt(1000)
    assert abs(svar.coefs.mean() - corrected) < 4 * spread * np.sqrt(1 / 1000 + 1 / 2000)
    assert svar.diagnostics.bias_removed == 1
    assert abs(svar.estimate.shocks().mean()) < 1e-10  # the constant moves with the slope


def test_bias_correction_stops_short_of_a_unit_root(x64):
    slopes = np.array([0.5, 0.93, 0.99, 1.01])
    shares = removable_shares(slopes[:, None, None], np.array([[-0.1]]), 1)
    assert_allclose(shares, [1, 0.7, 0.1, 0], atol=0.01)
    assert (slopes + 0.1 * shares < 1)[:3].all()
    with pytest.warns(jsvar.JsvarWarning, match="left uncorrected"):
        jsvar.bootstrap(
            autoregression(1.03), jsvar.Recursive(), draws=5, seed=0, bias_correction=True
        )


@pytest.mark.parametrize("scheme", OTHER_SCHEMES, ids=lambda scheme: type(scheme).__name__)
def test_every_output_works_for_every_scheme(scheme):
    svar = jsvar.bootstrap(small_var(), scheme, draws=100, seed=0)
    assert_array_equal(svar.estimate.irf(4), jsvar.estimate(small_var(), scheme).irf(4))
    assert_allclose(svar.fevd(4).sum("shock"), 1)
    assert_allclose(svar.history().sum("component")[-1], simulated()[2:], atol=1e-9)
    assert svar.forecast(2).shape == (100, 2, 3)
    one = svar.select(svar.shock_names[1])
    assert_allclose(one.estimate.shocks()[..., 0], svar.estimate.shocks()[..., 1], atol=1e-12)


@pytest.mark.slow
def test_percentile_bands_cover_the_truth():
    truth, samples, hits = (moving_average(COEFS, 4) @ IMPACT)[[1, 4]], 200, []
    for seed in range(samples):
        var = jsvar.fit(simulated(seed), 2)
        svar = jsvar.bootstrap(var, jsvar.Recursive(), draws=256, seed=seed, bias_correction=True)
        lower, upper = np.quantile(svar.irf(4).values[:, [1, 4]], [0.05, 0.95], axis=0)
        hits.append(((lower < truth) & (truth < upper)).mean())
    print(f"coverage {np.mean(hits):.3f} +- {np.std(hits) / np.sqrt(samples):.3f}")
    assert abs(np.mean(hits) - 0.9) < 4 * np.std(hits) / np.sqrt(samples)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws must be"),
        ({"method": "blocks"}, "Did you mean 'block'"),
        ({"method": "wild", "block_length": 4}, "has no blocks"),
        ({"block_length": 101}, "at most 100"),
        ({"bias_correction": "yes"}, "True or False"),
        ({"draws": 10**12}, "of memory"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        jsvar.bootstrap(small_var(), jsvar.Recursive(), **{"draws": 5, "seed": 0, **options})
