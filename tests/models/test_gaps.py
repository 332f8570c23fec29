"""Missing cells, ragged edges and slower series, through `fit`."""

import functools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jsvar
import jsvar.numpyro
from jsvar import Minnesota, Recursive, cli
from tests.inference.cases import simulate

SHOCKS = np.random.default_rng(0).standard_normal((240, 3))
TRUTH = simulate(SHOCKS).set_axis(pd.date_range("2000-01", periods=240, freq="MS", name="date"))
QUARTERLY = TRUTH["output"].rolling(3).mean().where(TRUTH.index.month % 3 == 0)
MIXED = TRUTH.assign(output=QUARTERLY[:-2], prices=TRUTH["prices"][:-1])
OPTIONS = {"prior": Minnesota(0.5, own_lag=0.5), "missing": "draw"}


@functools.cache
def mixed():
    var = jsvar.fit(MIXED, 1, aggregation={"output": "mean"}, **OPTIONS)
    return jsvar.sample(var, Recursive(), draws=1000, seed=0)


def test_every_draw_agrees_with_the_observations_and_the_hidden_months_are_covered():
    filled = mixed().filled().to_numpy()
    assert_allclose(
        filled[:, :-3, 0].reshape(1000, -1, 3).mean(axis=2) - QUARTERLY.dropna().to_numpy()[:-1],
        0,
        atol=1e-10,
    )
    assert_allclose(filled[:, :-1, 1:] - TRUTH.to_numpy()[:-1, 1:], 0, atol=1e-12)
    assert (filled[:, -1, :2].std(axis=0) > 0.1).all()
    lower, upper = np.quantile(filled[..., 0], [0.05, 0.95], axis=0)
    covered = np.mean((lower < TRUTH["output"]) & (TRUTH["output"] < upper))
    assert covered == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 160))  # two free months a quarter
    pd.testing.assert_frame_equal(mixed().var.data, MIXED, check_freq=False, check_index_type=False)


def test_a_forecast_starts_from_each_draws_own_nowcast():
    svar = mixed()
    paths, last = svar.forecast(1, noise=False, past=2).to_numpy(), svar.filled().to_numpy()[:, -2:]
    expected = (svar.coefs.to_numpy()[:, 0] @ last[:, 1, :, None] + svar.exog_coefs.to_numpy())[
        ..., 0
    ]
    assert_allclose(paths[:, :2], last)
    assert_allclose(paths[:, 2], expected)
    with pytest.raises(jsvar.ArgumentError, match="not observed"):
        svar.forecast(2, conditions={("output", "difference"): 0.0})


def test_a_condition_is_met_whatever_is_missing_before_it():
    paths = mixed().forecast(2, conditions={"output": 1.0, ("rate", "difference"): 0.0})
    assert_allclose(paths.sel(response="output"), 1.0)
    assert_allclose(paths.sel(response="rate"), TRUTH["rate"].iloc[-1])


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_series_that_turns_monthly_stays_so_after_a_gap():
    data = TRUTH.assign(output=(3 * QUARTERLY[:120]).combine_first(TRUTH["output"][120:]))
    data.loc["2015", "output"] = data.loc["2017-05", "output"] = np.nan
    var = jsvar.fit(data, 1, aggregation={"output": "sum"}, draws=200, **OPTIONS)
    filled = jsvar.sample(var, Recursive(), draws=8, seed=0).filled().to_numpy()[..., 0]
    assert_allclose(np.nan_to_num(filled - data["output"].to_numpy())[:, 120:], 0, atol=1e-12)
    assert_allclose(filled[:, 117:120].sum(axis=1), data["output"].iloc[119])


@pytest.mark.filterwarnings("ignore:The chains have not mixed")
def test_a_late_series_is_not_tied_to_its_first_number():
    trend = 2.0 * np.arange(240) + SHOCKS[:, 0].cumsum()
    data = pd.DataFrame({"late": np.where(np.arange(240) < 180, np.nan, trend + SHOCKS[:, 1])})
    known = jsvar.ConjugatePrior(mean=[[1.0], [2.0]], row_covariance=1e-12, scale=1e9, dof=1e9)
    var = jsvar.fit(data, 1, prior=known, missing="draw", draws=400)
    first = jsvar.sample(var, Recursive(), draws=400, seed=0).filled()[:, 0, 0]
    assert first.mean() == pytest.approx(data["late"][180] - 360, abs=4 * np.sqrt(180 / 400) + 0.5)


def test_numpyro_is_never_given_a_guess():
    var = mixed().var
    with pytest.raises(jsvar.DataError, match="needs complete data"):
        var.with_posterior(mixed().to_arviz())
    with pytest.raises(jsvar.DataError, match="needs complete data"):
        jsvar.numpyro.residuals(var, np.zeros((4, 3), np.float32))


def test_a_saved_result_keeps_its_gaps(tmp_path):
    mixed().save(tmp_path / "svar.nc")
    loaded = jsvar.load(tmp_path / "svar.nc")
    assert loaded.filled().identical(mixed().filled())
    assert loaded.var.data.equals(mixed().var.data)


def test_one_gap_in_an_autoregression_has_its_closed_form():
    data = TRUTH[["output"]].copy()
    data.iloc[100] = np.nan
    known = jsvar.ConjugatePrior(mean=0.6, row_covariance=1e-12, scale=4e9, dof=1e9)
    var = jsvar.fit(data, 1, trend="n", prior=known, missing="draw")
    drawn = jsvar.sample(var, Recursive(), draws=4000, seed=0).filled().to_numpy()[:, 100, 0]
    mean, variance = 0.6 * data["output"].iloc[[99, 101]].sum() / 1.36, 4 / 1.36
    assert drawn.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / 4000))
    assert drawn.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 4000))


@pytest.mark.slow
def test_an_instrument_uses_the_dates_that_have_no_gap():
    data = TRUTH.copy()
    data.loc["2010"] = np.nan
    instrument = pd.Series(SHOCKS[:, 0] + np.random.default_rng(1).normal(0, 0.5, 240), TRUTH.index)
    proxy, run = jsvar.Proxy("m", instrument), {"draws": 1000, "seed": 0}
    svar = jsvar.sample(jsvar.fit(data, 1, **OPTIONS), proxy, **run)
    assert svar.diagnostics.overlap_periods == 239 - 13
    impact = svar.impact.sel(shock="m")
    assert (np.abs(impact.mean("draw") - [-0.4, -0.5, 0.9]) < 4 * impact.std("draw")).all()
    with pytest.raises(jsvar.DataError, match="slower series leaves none"):
        jsvar.sample(mixed().var, proxy, **run)


@pytest.mark.slow
def test_hidden_months_of_us_production(read_dataset):
    """A separate NumPy sampler gives a root mean square error of 0.30, and covers 83%."""
    raw = read_dataset("us_mixed_frequency")["1965":"2019"]
    logs = 100 * np.log(raw[["industrial_production", "manufacturing_hours", "real_sales"]])
    data = logs.join(raw[["unemployment_rate", "fed_funds_rate"]])
    truth = data["industrial_production"].copy()
    data.iloc[6:, 0] = truth.rolling(3).mean().where(truth.index.month % 3 == 0).iloc[6:]
    rule = {"industrial_production": "mean"}
    var = jsvar.fit(data, 6, missing="draw", aggregation=rule, draws=8000)
    drawn = jsvar.sample(var, Recursive(), draws=2000, seed=0).filled().to_numpy()[:, 6:, 0]
    lower, upper = np.quantile(drawn, [0.05, 0.95], axis=0)
    assert np.sqrt(np.mean((drawn.mean(axis=0) - truth[6:]) ** 2)) == pytest.approx(0.30, abs=0.015)
    assert np.mean((lower < truth[6:]) & (truth[6:] < upper)) == pytest.approx(0.83, abs=0.03)


STUDY = """
[[data]]
file = "monthly.csv"
[[data]]
file = "quarterly.csv"
[variables]
growth = { column = "level", transform = ["difference"] }
prices = "prices"
rate = "rate"
[model]
lags = 1
prior = { type = "Minnesota", own_lag = 0.5, steady_state = { rate = [0, 3] } }
missing = "draw"
aggregation = { growth = "growth" }
errors = "StudentT"
volatility = { type = "StochasticVolatility" }
[report]
forecast = 3
[identifications.Recursive]
draws = 200
restrictions = [{ type = "Recursive" }]
"""


@pytest.mark.slow
def test_a_study_joins_files_of_two_frequencies(tmp_path):
    MIXED[["prices", "rate"]].to_csv(tmp_path / "monthly.csv")
    level = TRUTH["output"].cumsum().resample("QS").mean()[:-1].rename("level")
    level.to_csv(tmp_path / "quarterly.csv")
    (tmp_path / "s.toml").write_text(STUDY)
    assert cli.main(["run", str(tmp_path / "s.toml"), "--out", str(tmp_path / "out")]) == 0
    svar = jsvar.load(next((tmp_path / "out/draws").iterdir()))
    assert_allclose(svar.var.data["growth"].dropna(), level.diff().dropna())
    assert svar.var.data.index[-1] == TRUTH.index[-1]
    assert {"dof", "volatility", "steady_state", "filled"} <= set(svar.latent)
    months = svar.filled().sel(response="growth", date=slice("2010-02", "2010-06"))
    assert_allclose(months.values @ np.array([1, 2, 3, 2, 1]) / 3, level.diff()["2010-04-01"])
    for name in ("figures/filled.pdf", "figures/volatility.pdf", "tables/filled.csv"):
        assert (tmp_path / "out" / name).stat().st_size


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("lags = 1", 'lags = "AIC"\nmax_lags = 2', "Give a number of lags"),
        ("prior = ", 'prior = "flat" # ', "needs a prior"),
        ("[report]", '[instruments]\nlevel = "level"\n[report]', "slower than the VAR"),
    ],
)
def test_a_study_with_gaps_refuses_what_it_cannot_honour(tmp_path, capsys, old, new, message):
    MIXED[["prices", "rate"]].to_csv(tmp_path / "monthly.csv")
    TRUTH["output"].resample("QS").mean().rename("level").to_csv(tmp_path / "quarterly.csv")
    (tmp_path / "s.toml").write_text(STUDY.replace(old, new))
    assert cli.main(["check", str(tmp_path / "s.toml")]) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (MIXED, {"missing": "refuse"}, "missing='draw'"),
        (MIXED, {"missing": "refuse", "aggregation": {"output": "mean"}}, "Add missing='draw'"),
        (MIXED, {}, "'output' is a slower series, with no aggregation rule"),
        (MIXED.fillna(TRUTH[60:]), {}, "no aggregation rule"),
        (MIXED, {"aggregation": {"output": "median"}}, "median"),
        (MIXED, {"aggregation": {"outptu": "mean"}}, "Did you mean 'output'"),
        (MIXED, {"aggregation": "mean"}, "must be a dict"),
        (TRUTH, {"aggregation": {"rate": "mean"}}, "nothing to aggregate"),
        (MIXED.fillna(TRUTH[7:8]), {"aggregation": {"output": "mean"}}, "comes sooner"),
        (TRUTH[:1], {"errors": jsvar.StudentT()}, "Too few rows"),
        (TRUTH.assign(rate=np.nan), {}, "'rate' has no observations"),
        (TRUTH.assign(rate=np.inf, prices=MIXED["prices"]), {}, "infinite"),
        (TRUTH.assign(rate=0 * MIXED["prices"]), {}, "constant"),
    ],
)
def test_bad_input_is_refused_with_its_cause(data, options, message):
    with pytest.raises(jsvar.JsvarError, match=message):
        jsvar.fit(data, 1, **OPTIONS | options)


def test_least_squares_is_refused_and_never_run_on_a_guess():
    var = mixed().var
    for call in (lambda: var.coefs, lambda: var.residuals, var.summary, lambda: var.forecast(2)):
        with pytest.raises(jsvar.DataError, match="needs complete data"):
            call()
