"""Stochastic volatility, fat tails and steady states, through `fit`."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jsvar
from jsvar import Minnesota, Recursive, StochasticVolatility, StudentT
from jsvar.models import chains
from tests.inference.cases import IMPACT, simulate

ROWS = 400
NORMALS = np.random.default_rng(0).standard_normal((ROWS, 3))
WAVE = np.exp(0.7 * np.sin(np.arange(ROWS) / 40))
PRIOR = Minnesota(1.0, own_lag=0.5)
RUN = {"draws": 1000, "seed": 0}
short_chains = pytest.mark.filterwarnings("ignore:The chains have not mixed")
slow = pytest.mark.slow


@functools.cache
def common():
    return jsvar.fit(
        simulate(NORMALS * WAVE[:, None]), 1, prior=PRIOR, volatility=StochasticVolatility()
    )


def test_a_planted_volatility_is_found_and_taken_out_of_the_shocks():
    svar, planted = jsvar.sample(common(), Recursive(), **RUN), np.log(WAVE[1:])
    drawn = np.log(svar.latent["volatility"].to_numpy())
    assert_allclose(drawn.mean(axis=1), 0, atol=1e-12)
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0)
    assert np.mean((lower < planted - planted.mean()) & (planted - planted.mean() < upper)) > 0.85
    assert np.corrcoef(np.log(common().volatility), planted)[0, 1] > 0.95
    average = IMPACT @ IMPACT.T * np.exp(2 * planted.mean())
    assert (np.abs(svar.covariance.mean("draw") - average) < 4 * svar.covariance.std("draw")).all()
    assert_allclose(svar.shocks().std(), 1, atol=4 / np.sqrt(2 * NORMALS.size))


def test_forecasts_carry_the_volatility_forward():
    svar, steps = jsvar.sample(common(), Recursive(), draws=200, seed=0), np.arange(1, 9)
    mean = svar.forecast(8, noise=False, draws=40_000).to_numpy()
    errors = svar.forecast(8, draws=40_000).to_numpy() - mean
    each = {name: np.repeat(x.to_numpy(), 200, axis=0) for name, x in svar.latent.items()}
    errors[:, 1:] -= errors[:, :-1] @ np.repeat(svar.coefs.to_numpy()[:, 0], 200, axis=0).mT
    shocks = np.linalg.solve(np.repeat(svar.impact.to_numpy(), 200, axis=0), errors.mT)
    persistence, level, spread = (
        each[f"volatility_{name}"][:, None] for name in ("persistence", "mean", "innovation")
    )
    centre = level + persistence**steps * (2 * np.log(each["volatility"][:, -1:]) - level)
    variance = spread**2 * (1 - persistence ** (2 * steps)) / (1 - persistence**2)
    ratios = (shocks**2).mean(axis=1) / np.exp(centre + variance / 2)
    assert (np.abs(ratios.mean(axis=0) - 1) < 4 * ratios.std(axis=0) / 200).all()


def test_a_shock_that_is_set_has_no_random_scale():
    svar = jsvar.sample(common(), Recursive(), draws=50, seed=0)
    given = dict.fromkeys(svar.shock_names, 1.0)
    assert_allclose(*(svar.forecast(3, shocks=given, seed=seed) for seed in (0, 1)))


def test_planted_fat_tails_are_found_and_forecast():
    ranks = np.random.default_rng(1).permutation(ROWS)[:, None]  # so the scales have just their law
    scales = np.sqrt(3 / stats.chi2(5).ppf((ranks + 0.5) / ROWS))
    var = jsvar.fit(simulate(NORMALS * scales), 1, errors=StudentT())
    lower, upper = var.hyperparameters["dof"].quantile([0.005, 0.995])
    assert lower < 5 < upper < 12
    svar = jsvar.sample(var, Recursive(), **RUN)
    gap = np.abs(svar.covariance.mean("draw") - IMPACT @ IMPACT.T)
    assert (gap < 4 * svar.covariance.std("draw")).all()
    errors = svar.forecast(1, draws=20_000) - svar.forecast(1, noise=False, draws=20_000)
    # A normal is beyond 4 standard deviations once in 16,000, and a t(8) once in 600.
    assert (np.abs(errors / errors.std("draw")) > 4).mean() > 1 / 1000


@slow
def test_an_outlier_does_not_pass_for_a_lasting_rise():
    data = simulate(NORMALS[:200] * np.where(np.arange(200) == 197, 15, 1)[:, None])
    plain, robust = (
        jsvar.fit(data, 1, prior=PRIOR, volatility=StochasticVolatility(outliers=outliers))
        for outliers in (False, True)
    )
    assert robust.volatility.idxmax() == data.index[197].start_time
    assert robust.volatility.iloc[-1] < 1.3 < 2 < plain.volatility.iloc[-1]


@slow
@pytest.mark.parametrize("kind", ["full", "triangular"])
def test_each_residuals_planted_deviation_is_found(kind):
    impact = IMPACT if kind == "full" else np.linalg.cholesky(IMPACT @ IMPACT.T)
    sizes = np.column_stack([WAVE, 1 / WAVE, np.ones(ROWS)])
    data = simulate(NORMALS * sizes, impact)
    var = jsvar.fit(data, 1, prior=PRIOR, volatility=StochasticVolatility(kind))
    planted = np.sqrt(sizes[1:] ** 2 @ impact.T**2)
    assert list(var.volatility) == list(data)
    assert np.median(np.abs(np.log(var.volatility / planted))) < 0.12
    svar = jsvar.sample(var, jsvar.Sign("m", "rate", "+"), **RUN)
    assert_allclose(svar.shocks().std(), 1, atol=0.05)
    assert_allclose(svar.history().sum("component") - data.to_numpy()[None, 1:], 0, atol=1e-9)
    with pytest.raises(jsvar.IdentificationError, match="volatility of its own"):
        jsvar.sample(var, jsvar.Proxy("m", var.residuals["rate"] + NORMALS[:-1, 1]), **RUN)


@pytest.fixture(scope="module")
def quarterly(read_dataset):
    raw = read_dataset("us_quarterly_1959_2023")
    growth = 400 * np.log(raw[["real_gdp", "pce_prices"]]).diff()
    data = growth.join(raw[["unemployment_rate", "fed_funds_rate"]]).dropna()
    scales = [jsvar.fit(data[:"2019"][[name]], 4).residuals.std(ddof=0).item() for name in data]
    return data, Minnesota(own_lag=[0, 0, 1, 1], scales=scales, exog_tightness=10)


@slow
def test_2020_hardly_moves_unemployments_own_lag(quarterly):
    """The figures are from a separate NumPy sampler. With a constant variance the lag is 0.51."""
    data, prior = quarterly
    for end, expected in [("2019", 1.15), ("2023", 1.13)]:
        var = jsvar.fit(data[:end], 4, prior=prior, volatility=StochasticVolatility())
        assert var.posterior_mean().coefs[0, 2, 2] == pytest.approx(expected, abs=0.01)
    assert var.volatility.idxmax() == pd.Timestamp("2020-04")
    assert var.volatility.max() == pytest.approx(12.0, abs=0.4)


@slow
def test_the_full_model_does_not_depend_on_the_order(quarterly):
    data, prior = quarterly[0][:"2019"], Minnesota(own_lag=0.5)

    def gap(kind):
        first, second = (
            jsvar.fit(x, 2, prior=prior, volatility=StochasticVolatility(kind)).volatility
            for x in (data, data.iloc[:, ::-1])
        )
        return np.median(np.abs(np.log(first / second)))

    # Two medians of 1,000 draws, each with a log deviation near 0.25, differ by about 0.01.
    assert gap("full") < 0.02 < gap("triangular")


def test_a_dogmatic_steady_state_is_a_var_of_the_deviations():
    data, means = simulate(NORMALS[:80]), {"output": 0.5, "prices": 1.0, "rate": 1.5}
    stated = {name: (mean - 1e-7, mean + 1e-7) for name, mean in means.items()}
    var = jsvar.fit(data, 2, prior=Minnesota(own_lag=0.5, scales=1, steady_state=stated))
    plain = jsvar.fit(data - pd.Series(means), 2, trend="n", prior=Minnesota(own_lag=0.5, scales=1))
    errors = var.posterior.coefficients[:, :6].std(axis=0) / np.sqrt(var.posterior.ess)
    gap = var.posterior.coefficients[:, :6].mean(axis=0) - plain.posterior.mean
    assert (np.abs(gap) < 4 * errors).all()
    svar = jsvar.sample(var, Recursive(), **RUN)
    far = svar.forecast(400, noise=False)[:, -1].median("draw")
    assert_allclose(far, list(means.values()), atol=1e-6)
    assert var.stable


def with_gaps(data):
    return data.mask(np.eye(*data.shape, -9) > 0)


@short_chains
@pytest.mark.parametrize(
    "kind", ["common", *(pytest.param(kind, marks=slow) for kind in ("full", "triangular"))]
)
def test_every_option_together_is_equivariant_to_units(kind):
    data, units = with_gaps(simulate(NORMALS[:40])), np.array([1e-14, 1, 1e14])

    def fitted(units):
        prior = Minnesota(own_lag=0.5, steady_state={"rate": (units[2], 2 * units[2])})
        options = {"errors": StudentT(), "volatility": StochasticVolatility(kind, outliers=True)}
        run = {"draws": 16, "chains": 2, "warmup": 0}  # before rounding errors can grow
        return jsvar.fit(data * units, 1, prior=prior, missing="draw", **options, **run).posterior

    expected = fitted(np.ones(3)).covariance
    assert_allclose(fitted(units).covariance / np.outer(units, units), expected, rtol=1e-4)


@short_chains
def test_an_interrupted_fit_resumes_with_the_same_draws(monkeypatch, tmp_path):
    def fitted():
        return jsvar.fit(simulate(NORMALS[:40]), 1, errors=StudentT(), chains=2, draws=2000)

    expected, run, calls = fitted(), chains.run_compiled, []

    def counted(*arguments, **options):
        calls.append(1)
        if len(calls) == limit:
            raise KeyboardInterrupt
        return run(*arguments, **options)

    monkeypatch.setattr(chains, "run_compiled", counted)
    with jsvar.checkpoints(tmp_path):
        limit = 30  # of 48 calls, 12 in a round
        with pytest.raises(KeyboardInterrupt):
            fitted()
        limit = None
        assert_array_equal(fitted().posterior.covariance, expected.posterior.covariance)
    assert len(calls) <= 36 + 24


def test_a_latent_path_that_has_not_mixed_is_warned_of():
    with pytest.warns(jsvar.JsvarWarning, match="have not mixed.*Raise draws"):
        jsvar.fit(
            simulate(NORMALS * WAVE[:, None]),
            1,
            prior=PRIOR,
            volatility=StochasticVolatility(),
            draws=40,
        )


def test_with_posterior_does_not_misread_these_draws():
    draws = jsvar.sample(common(), Recursive(), **RUN).to_arviz()
    with pytest.raises(jsvar.ArgumentError, match="would misread"):
        common().with_posterior(draws)


def test_a_copied_column_is_named_under_the_asymmetric_prior_too():
    data = simulate(NORMALS[:40])
    with pytest.warns(jsvar.JsvarWarning, match="Collinear columns: 'rate', 'copy'"):
        jsvar.fit(data.assign(copy=data["rate"]), 1, prior=jsvar.AsymmetricMinnesota(0.2, 0.1))


STEADY = {"rate": (1, 2)}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"errors": StudentT(2)}, "above 2"),
        (lambda: {"errors": "t"}, "errors must be"),
        (lambda: {"volatility": StochasticVolatility("each")}, "kind"),
        (lambda: {"errors": StudentT(), "prior": Minnesota("optimize")}, "no closed form"),
        (
            lambda: {"errors": StudentT(), "volatility": jsvar.Volatility("1995Q1")},
            "does not combine",
        ),
        (lambda: {"errors": StudentT(), "prior": jsvar.AsymmetricMinnesota()}, "no sampler"),
        (
            lambda: {
                "errors": StudentT(),
                "prior": jsvar.ConjugatePrior(row_covariance=np.inf, scale=1, dof=5),
            },
            "proper prior",
        ),
        (lambda: {"errors": StudentT(), "draws": 10**9}, "Use fewer draws"),
        (
            lambda: {
                "volatility": StochasticVolatility("full"),
                "prior": Minnesota(single_unit_root=1),
            },
            "no one covariance",
        ),
        (lambda: {"prior": Minnesota(steady_state=STEADY), "trend": "ct"}, "trend='c'"),
        (lambda: {"prior": Minnesota(steady_state=STEADY, sum_of_coefficients=1)}, "unit root"),
        (lambda: {"prior": Minnesota(steady_state={"rates": (1, 2)})}, "Did you mean 'rate'"),
        (lambda: {"prior": Minnesota(steady_state={"rate": (2, 1)})}, "lower end first"),
        (lambda: {"prior": Minnesota(steady_state={"rate": 2})}, "an interval"),
    ],
)
def test_bad_input_is_refused_with_its_cause(options, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        jsvar.fit(simulate(NORMALS[:40]), 1, **options())
