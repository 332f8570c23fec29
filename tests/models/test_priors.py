"""Conjugate priors, against dense textbook formulas."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jsvar
from jsvar import ArgumentError, ConjugatePrior, DataError, Minnesota, Volatility

LAGS, N, K = 2, 2, 5
# The data have a pandemic, which only some of these tests model.
pytestmark = pytest.mark.filterwarnings("ignore:The residual of .* at 2020")


@pytest.fixture(scope="module")
def data():
    steps = np.random.default_rng(3).normal(size=(42, N)) @ [[1.0, 0.4], [0.0, 2.5]]
    steps[32:35] *= [[6], [12], [4]]
    dates = pd.date_range("2012-01-01", periods=42, freq="QS")
    return pd.DataFrame(steps.cumsum(0) + np.array([20, -7]), dates, ["a", "b"])


def regression(data):
    values = data.to_numpy()
    return np.column_stack([values[1:-1], values[:-2], np.ones(len(values) - 2)]), values[2:]


def moments(posterior):
    mean, rows, scale, dof = posterior
    return mean, rows @ rows.T, scale @ scale.T, dof


def textbook(x, y, mean, omega, scale, dof):
    precision = np.linalg.inv(omega)
    new_omega = np.linalg.inv(precision + x.T @ x)
    new_mean = new_omega @ (precision @ mean + x.T @ y)
    errors, shift = y - x @ new_mean, new_mean - mean
    new_scale = scale + errors.T @ errors + shift.T @ precision @ shift
    return new_mean, new_omega, new_scale, dof + len(y)


def dense_evidence(x, y, mean, omega, scale, dof, volatility=None):
    """The matrix-t density of all the data at once, with its T by T covariance."""
    count, n = y.shape
    rows = np.diag(np.ones(count) if volatility is None else volatility**2) + x @ omega @ x.T
    errors = y - x @ mean
    return (
        special.multigammaln((dof + count) / 2, n)
        - special.multigammaln(dof / 2, n)
        - n * count / 2 * np.log(np.pi)
        - n / 2 * np.linalg.slogdet(rows)[1]
        + dof / 2 * np.linalg.slogdet(scale)[1]
        - (dof + count) / 2 * np.linalg.slogdet(scale + errors.T @ np.linalg.solve(rows, errors))[1]
    )


def minnesota_moments(tightness, scales=(1.5, 3.0), decay=1.0, own=(1.0, 1.0)):
    deviations = [tightness / lag**decay / s for lag in (1, 2) for s in scales] + [10.0]
    mean = np.vstack([np.diag(own), np.zeros((3, 2))])
    return mean, np.diag(deviations) ** 2, np.diag(scales) ** 2, N + 2


def minnesota(tightness, **options):
    return Minnesota(tightness, scales=[1.5, 3.0], exog_tightness=10.0, **options)


def assert_same(found, expected):
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@given(seed=st.integers(0, 1000))
def test_a_general_prior_gives_the_textbook_posterior_and_evidence(data, seed):
    random = np.random.default_rng(seed)
    omega, scale = (stats.wishart.rvs(size + 2, np.eye(size), 1, random) for size in (K, N))
    prior = (random.normal(size=(K, N)), omega, scale, random.uniform(1.5, 9))
    stated = ConjugatePrior(mean=prior[0], row_covariance=omega, scale=scale, dof=prior[3])
    var = jsvar.fit(data, LAGS, prior=stated)
    assert_same(moments(var.posterior), textbook(*regression(data), *prior))
    evidence = dense_evidence(*regression(data), *prior)
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(evidence, abs=1e-6)


def test_the_evidence_is_likelihood_times_prior_over_posterior(data):
    (x, y), prior = regression(data), minnesota_moments(0.3)
    var = jsvar.fit(data, LAGS, prior=minnesota(0.3))
    point, covariance = var.posterior.mean + 0.01, np.array([[9.0, 1.0], [1.0, 40.0]])

    def log_density(mean, omega, scale, dof):
        normal = stats.matrix_normal.logpdf(point, mean, omega, covariance)
        return normal + stats.invwishart.logpdf(covariance, dof, scale)

    fit = stats.multivariate_normal.logpdf(y - x @ point, cov=covariance).sum()
    expected = fit + log_density(*prior) - log_density(*moments(var.posterior))
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(expected, abs=1e-7)


@given(tightness=st.floats(0.01, 5), decay=st.floats(0, 3), own=st.floats(0, 1))
def test_minnesota_is_the_stated_prior(data, tightness, decay, own):
    var = jsvar.fit(data, LAGS, prior=minnesota(tightness, decay=decay, own_lag={"b": own}))
    prior = minnesota_moments(tightness, decay=decay, own=(1, own))
    assert_same(moments(var.posterior), textbook(*regression(data), *prior))


def test_dummies_update_the_prior_before_the_data(data):
    start = data.to_numpy()[:LAGS].mean(0)
    y = np.vstack([np.diag(start) / 0.5, start / 2])
    x = np.column_stack([y, y, [0, 0, 1 / 2]])
    prior = textbook(x, y, *minnesota_moments(0.2))
    var = jsvar.fit(data, LAGS, prior=minnesota(0.2, sum_of_coefficients=0.5, single_unit_root=2))
    assert_same(moments(var.posterior), textbook(*regression(data), *prior))
    evidence = dense_evidence(*regression(data), *prior)
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(evidence, abs=1e-6)


def test_tight_dummies_impose_unit_roots(data):
    var = jsvar.fit(data, LAGS, prior=Minnesota(sum_of_coefficients=1e-6))
    np.testing.assert_allclose(var.posterior_mean().coefs.sum("lag"), np.eye(N), atol=1e-8)


def test_default_scales_come_from_an_ar1(data):
    scales = [np.sqrt(np.polyfit(x[1:-1], x[2:], 1, full=True)[1][0] / 38) for x in data.T.values]
    default, given = (jsvar.fit(data, LAGS, prior=Minnesota(scales=s)) for s in (None, scales))
    assert_same(moments(default.posterior), moments(given.posterior))


def test_minnesota_ignores_units_and_order(data):
    prior, units = Minnesota(sum_of_coefficients=1, single_unit_root=1), np.array([1e6, 1e-4])
    first = jsvar.fit(data, LAGS, prior=prior).posterior_mean()
    second = jsvar.fit((data * units)[["b", "a"]], LAGS, prior=prior).posterior_mean()
    restored = second.reindex_like(first).coefs.to_numpy() * np.outer(1 / units, units)[None]
    np.testing.assert_allclose(restored, first.coefs, rtol=1e-7)


def test_a_posterior_serves_as_the_prior_for_later_data(data):
    earlier = jsvar.fit(data.iloc[:20], LAGS)
    later = jsvar.fit(data.iloc[20 - LAGS :], LAGS, prior=earlier.posterior)
    assert_same(moments(later.posterior), moments(jsvar.fit(data, LAGS).posterior))


def test_an_infinitely_wide_prior_is_the_flat_one(data):
    var = jsvar.fit(data, LAGS, prior=ConjugatePrior(row_covariance=np.inf, scale=0, dof=0))
    assert_same(moments(var.posterior), moments(jsvar.fit(data, LAGS).posterior))
    assert "log_marginal_likelihood" not in var.diagnostics


def test_a_proper_prior_needs_fewer_rows_than_least_squares(data):
    short = data.iloc[:5]
    var = jsvar.fit(short, LAGS, prior=minnesota(0.2))
    assert_same(moments(var.posterior), textbook(*regression(short), *minnesota_moments(0.2)))
    with pytest.raises(DataError, match="Too few rows"):
        _ = var.coefs


def test_known_volatility_weights_the_rows(data):
    volatility = Volatility("2020Q1", scales=[6, 12, 5], decay=0.5)
    var = jsvar.fit(data, LAGS, prior=minnesota(0.2), volatility=volatility)
    scales = np.concatenate([np.ones(30), [6, 12], 1 + 4 * 0.5 ** np.arange(8)])
    np.testing.assert_allclose(var.volatility, scales)
    (x, y), prior = regression(data), minnesota_moments(0.2)
    assert_same(moments(var.posterior), textbook(x / scales[:, None], y / scales[:, None], *prior))
    evidence = dense_evidence(x, y, *prior, volatility=scales)
    assert var.diagnostics.log_marginal_likelihood == pytest.approx(evidence, abs=1e-6)


def test_shocks_are_standardised_and_history_still_sums_to_the_data(data):
    volatility = Volatility("2020Q1", scales=[6, 12, 5], decay=0.5)
    var = jsvar.fit(data, LAGS, volatility=volatility)
    svar = jsvar.sample(var, jsvar.Recursive(), draws=20, seed=0)
    (x, y), (coefficients, impact, _) = regression(data), svar._parameters
    expected = (y - x @ coefficients) @ np.linalg.inv(impact).mT / var.volatility.values[:, None]
    np.testing.assert_allclose(svar.shocks(), expected, atol=1e-9)
    np.testing.assert_allclose(svar.history().sum("component") - y[None], 0, atol=1e-8)


def log_hyperposterior(data, tightness, scale=None):
    """With Giannone, Lenza and Primiceri's gamma: mode 0.2 and standard deviation 0.4."""
    hyperprior = stats.gamma(1.6403882, scale=0.3123106)
    assert hyperprior.std() == pytest.approx(0.4)
    scales = None
    if scale is not None:
        scales = np.append(np.ones(30), 1 + (scale - 1) * 0.7 ** np.arange(10))
    evidence = dense_evidence(*regression(data), *minnesota_moments(tightness), scales)
    return evidence + hyperprior.logpdf(tightness) + stats.pareto.logpdf(scale or 1, 1)


def test_optimised_hyperparameters_are_the_mode_of_a_dense_computation(data):
    from scipy.optimize import minimize

    volatility = Volatility("2020Q1", periods=1, decay=0.7)
    var = jsvar.fit(data, LAGS, prior=minnesota("optimize"), volatility=volatility)
    best = minimize(
        lambda logs: -log_hyperposterior(data, *np.exp(logs)), [-1, 2], method="Nelder-Mead"
    )
    found = var.hyperparameters.loc[0, ["tightness", "volatility_0"]]
    np.testing.assert_allclose(found, np.exp(best.x), rtol=1e-3)


def test_integrating_the_tightness_matches_quadrature(data):
    var = jsvar.fit(data, LAGS, prior=minnesota("integrate"), seed=1)
    grid = np.linspace(0.002, 2.5, 250)
    weights = special.softmax([log_hyperposterior(data, value) for value in grid])
    posteriors = [textbook(*regression(data), *minnesota_moments(value)) for value in grid]
    means = np.array([p[0] for p in posteriors])
    covariances = np.array([p[2] / (p[3] - N - 1) for p in posteriors])
    variances = np.array(
        [np.outer(np.diag(p[1]), np.diag(c)) for p, c in zip(posteriors, covariances, strict=True)]
    )
    for draws, conditional in [
        (var.hyperparameters.tightness.to_numpy(), grid),
        (var.posterior.coefficients, means),
        (var.posterior.coefficients**2, means**2 + variances),
        (var.posterior.covariance, covariances),
    ]:
        error = draws.mean(0) - np.tensordot(weights, conditional, 1)
        assert (np.abs(error) < 4 * draws.std(0) / np.sqrt(var.posterior.ess)).all()
    assert var.posterior.ess > 1000


@pytest.mark.slow
def test_scaling_2020_restores_the_estimates_from_before_it(data_folder):
    file = data_folder / "as_published" / "impulso_monetary_policy.csv"
    full = pd.read_csv(file, index_col="date", parse_dates=True).loc[:"2021-05"]
    before = jsvar.fit(full.loc[:"2020-02"], 12, prior=Minnesota()).posterior_mean()
    plain = jsvar.fit(full, 12, prior=Minnesota())
    scaled = jsvar.fit(full, 12, prior=Minnesota(), volatility=Volatility("2020-03"))
    gaps = [np.abs(v.posterior_mean().coefs - before.coefs).max() for v in (plain, scaled)]
    assert gaps[1] < gaps[0] / 5
    assert scaled.volatility.idxmax() == pd.Timestamp("2020-04-01")


def test_stable_draws_only_and_the_share_dropped(data):
    def largest_roots(svar):
        top = svar.coefs.transpose("draw", "response", "lag", "variable").values.reshape(-1, N, 4)
        companion = np.concatenate([top, np.tile(np.eye(2, 4), (len(top), 1, 1))], axis=1)
        return np.abs(np.linalg.eigvals(companion)).max(axis=1)

    every, stable = (
        jsvar.sample(
            jsvar.fit(data, LAGS, prior=Minnesota(), stable=only),
            jsvar.Recursive(),
            draws=2000,
            seed=seed,
        )
        for seed, only in enumerate([False, True])
    )
    share = (largest_roots(every) >= 1).mean()
    assert share > 0.1
    assert largest_roots(stable).max() < 1
    error = np.sqrt(2 * share * (1 - share) / 2000)
    assert stable.diagnostics.unstable_share == pytest.approx(share, abs=4 * error)


def general(**changes):
    return ConjugatePrior(**{"row_covariance": 1.0, "scale": 1.0, "dof": 4, **changes})


def by_factors(**changes):
    standard = jsvar.kernels.NormalInverseWishart(np.zeros((K, N)), np.eye(K), np.eye(N), 4.0)
    return standard._replace(**changes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"prior": Minnesota(0)}, "tightness must be a positive number.*such as 0.2"),
        (lambda: {"prior": Minnesota(np.nan)}, "tightness must be"),
        (lambda: {"prior": Minnesota("auto")}, "'optimize' or 'integrate'"),
        (lambda: {"prior": Minnesota(cross=-1)}, "cross must be"),
        (lambda: {"prior": Minnesota(cross="optimize")}, "cross must be"),
        (lambda: {"prior": Minnesota(decay=-1)}, "decay must lie between"),
        (lambda: {"prior": Minnesota(single_unit_root=True)}, "single_unit_root must be"),
        (lambda: {"prior": Minnesota(scales=[1, 0])}, "Each of scales"),
        (lambda: {"prior": Minnesota(own_lag=[1, 0, 1])}, "own_lag has 3 entries"),
        (lambda: {"prior": Minnesota(own_lag={"c": 0})}, "Unknown variable in own_lag"),
        (lambda: {"prior": Minnesota("optimize", cross=0.5)}, "Fit without cross first"),
        (lambda: {"prior": "minnesota"}, r"jsvar.Minnesota\(...\)"),
        (lambda: {"prior": Minnesota}, r"Call it: jsvar.Minnesota\("),
        (lambda: {"prior": general(dof=-1)}, "dof must be 0 or more"),
        (lambda: {"prior": general(mean=np.zeros((N, K)))}, r"shape \(5, 2\)"),
        (lambda: {"prior": general(row_covariance=0)}, "positive definite"),
        (lambda: {"prior": general(scale=[[1, 2], [2, 1]])}, "positive semidefinite"),
        (lambda: {"prior": general(scale=[[1, 0.5], [0, 1]])}, "symmetric"),
        (lambda: {"prior": general(row_covariance=-np.inf)}, "positive definite"),
        (lambda: {"prior": general(scale=[[np.inf, 1], [1, 2]])}, "may hold inf"),
        (lambda: {"prior": general(scale={"a": 1})}, "scale must be a number or an array"),
        (lambda: {"prior": general(mean=np.nan)}, "mean must be a number or an array"),
        (lambda: {"prior": by_factors(row_factor=np.zeros((K, K)))}, "invertible row_factor"),
        (lambda: {"prior": by_factors(scale_factor=np.eye(N, 9))}, r"shape \(2, 2\)"),
        (lambda: {"prior": by_factors(dof=np.nan)}, "needs finite numbers"),
        (lambda: {"volatility": Volatility("2020Q1", scales={"2020Q3": 9})}, "must be a list"),
        (lambda: {"volatility": Volatility("2020Q1", scales=pd.Series([9], ["2020Q3"]))}, "a list"),
        (lambda: {"volatility": "2020Q1"}, "jsvar.Volatility"),
        (lambda: {"volatility": Volatility("2030Q1")}, "not in the usable sample"),
        (lambda: {"volatility": Volatility("2022Q1")}, "Use periods=2"),
        (lambda: {"volatility": Volatility("2020Q1", decay=1.2)}, "between 0 and 1"),
        (lambda: {"volatility": Volatility("2020Q1", scales=[2, -1])}, "Each of scales"),
        (lambda: {"stable": "yes"}, "True or False"),
    ],
)
def test_bad_settings(data, options, message):
    with pytest.raises(ArgumentError, match=message):
        jsvar.fit(data, LAGS, **options())


@pytest.mark.parametrize(
    ("rows", "prior", "message"),
    [
        (6, None, "improper posterior.*jsvar.Minnesota"),
        (6, general(row_covariance=np.inf), "posterior is improper.*finite row_covariance"),
        (4, general(dof=0), "Raise the prior's dof"),
        (4, Minnesota(), r"give Minnesota\(scales="),
        (2, Minnesota(), "Too few rows"),
    ],
)
def test_improper_posteriors(data, rows, prior, message):
    with pytest.raises(DataError, match=message):
        jsvar.fit(data.iloc[:rows], LAGS, prior=prior)
