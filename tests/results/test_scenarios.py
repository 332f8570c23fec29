"""Ranges, soft conditions, growth rates and plausibility, against dense normals and rejection."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsvar
from jsvar import ArgumentError, Around, Between, IdentificationError, JsvarWarning, Sign

STEPS, PATHS = 6, 4000
RATE, PRICES = np.arange(2, 3 * STEPS, 3), np.arange(1, 3 * STEPS, 3)


@pytest.fixture(scope="module")
def data():
    """Quarters up to 2007Q2, so that the first calendar year is half observed."""
    monthly = jsvar.datasets.load("us_monetary_three_variable")
    return monthly.resample("QS").mean().loc[:"2007-06"]


@pytest.fixture(scope="module")
def point(data):
    return jsvar.estimate(jsvar.fit(data, 2), jsvar.Recursive())


@pytest.fixture(scope="module")
def dense(point):
    """`mean` and `loadings`, with the stacked future equal to `mean + loadings @ shocks`."""
    coefs, impact = point.coefs[0].to_numpy(), point.impact[0].to_numpy()
    system = np.eye(3 * STEPS) - sum(np.kron(np.eye(STEPS, k=-1 - i), coefs[i]) for i in (0, 1))
    loadings = np.linalg.solve(system, np.kron(np.eye(STEPS), impact))
    return flat(point.forecast(STEPS, noise=False))[0], loadings


def flat(paths):
    return paths.to_numpy().reshape(len(paths), -1)


def assert_same_distribution(found, expected):
    """Kolmogorov-Smirnov on each date and variable, with one false alarm in 1,000 in all."""
    moving = expected.std(axis=0) > 1e-7
    assert len(expected) > 2000
    assert stats.ks_2samp(found[:, moving], expected[:, moving]).pvalue.min() > 1e-3 / moving.sum()
    np.testing.assert_allclose(found[:, ~moving] - expected[0, ~moving], 0, atol=1e-6)


def simulated(dense, count):
    mean, loadings = dense
    return mean + np.random.default_rng(1).standard_normal((count, len(mean))) @ loadings.T


def test_ranges_are_distributed_as_by_rejection(point, dense):
    conditions = {"rate": Between([5.0, np.nan, 4.0, 4.0, np.nan, 6.5], [np.nan, 7, 6, 6.5])}
    found = flat(point.forecast(STEPS, conditions=conditions, draws=PATHS))
    paths = simulated(dense, 600_000)
    lower, upper = [5, -99, 4, 4, -99, 6.5], [99, 7, 6, 6.5, 99, 99]
    inside = ((paths[:, RATE] > lower) & (paths[:, RATE] < upper)).all(axis=1)
    assert ((found[:, RATE] > lower) & (found[:, RATE] < upper)).all()
    assert_same_distribution(found, paths[inside])


def test_ranges_that_depend_on_each_other_and_on_an_exact_condition(point, dense):
    conditions = {
        "rate": Between(4, 7),
        ("rate", "difference"): {"2008Q2": Between(0.25, None)},
        ("rate", "annual_average"): {2008: 5.0},
    }
    found = flat(point.forecast(STEPS, conditions=conditions, draws=PATHS))
    paths, covariance = simulated(dense, 100_000), dense[1] @ dense[1].T
    average = np.isin(np.arange(3 * STEPS), RATE[2:]) / 4
    paths += np.outer(5 - paths @ average, covariance @ average / (average @ covariance @ average))
    rate = paths[:, RATE]
    inside = ((rate > 4) & (rate < 7)).all(axis=1) & (rate[:, 3] - rate[:, 2] > 0.25)
    assert_same_distribution(found, paths[inside])


def test_a_range_is_met_by_the_driving_shock_alone(point, dense):
    options = {"driven_by": "rate", "shocks": {"output": [1.0]}, "draws": PATHS}
    conditions = {"rate": [Between(4, 5.5), None, Between(5, None)]}
    found = flat(point.forecast(STEPS, conditions=conditions, **options))
    (mean, loadings), rng = dense, np.random.default_rng(1)
    shocks, waiting = rng.standard_normal((PATHS, 3 * STEPS)), np.arange(PATHS)
    shocks[:, 0] = 1
    while len(waiting):
        shocks[np.ix_(waiting, RATE)] = rng.standard_normal((len(waiting), STEPS))
        first, _, third = (mean + shocks[waiting] @ loadings.T)[:, RATE[:3]].T
        waiting = waiting[(first < 4) | (first > 5.5) | (third < 5)]
    assert_same_distribution(found, mean + shocks @ loadings.T)


def test_a_range_far_in_the_tail_is_a_truncated_normal(point, dense):
    centre, spread = dense[0][RATE[-1]], np.linalg.norm(dense[1][RATE[-1]])
    floor = {"rate": {"2008Q4": Between(centre + 8 * spread, None)}}
    paths = point.forecast(STEPS, conditions=floor, draws=PATHS)
    scores = (flat(paths)[:, RATE[-1]] - centre) / spread
    assert stats.kstest(scores, stats.truncnorm(8, np.inf).cdf).pvalue > 1e-3
    assert paths.attrs["divergence"] == pytest.approx(32)


def test_a_range_that_never_binds_leaves_the_baseline(point):
    free = point.forecast(STEPS, conditions={"rate": Between(-50, 50)}, draws=200)
    np.testing.assert_allclose(free, point.forecast(STEPS, draws=200), atol=1e-7)
    assert (free.attrs["plausibility"], free.attrs["q"]) == (1, 0.5)


@pytest.mark.parametrize("driven_by", [None, "rate"])
def test_soft_conditions_are_observations_with_error(point, dense, driven_by):
    (mean, loadings), places, std = dense, RATE[:3], np.array([0.3, 0.0, 1.0])
    options = {"conditions": {"rate": Around([4.0, 4.5, 3.0], std)}, "driven_by": driven_by}
    own = loadings[:, RATE] if driven_by else loadings
    gain = own @ own[places].T @ np.linalg.inv(own[places] @ own[places].T + np.diag(std**2))
    centre = flat(point.forecast(STEPS, noise=False, **options))[0]
    np.testing.assert_allclose(centre, mean + gain @ ([4, 4.5, 3] - mean[places]), atol=1e-9)
    paths = simulated(dense, 20_000)
    seen = paths[:, places] + std * np.random.default_rng(2).standard_normal((len(paths), 3))
    found = flat(point.forecast(STEPS, draws=PATHS, **options))
    assert_same_distribution(found, paths + ([4, 4.5, 3] - seen) @ gain.T)


@pytest.mark.parametrize(
    ("measure", "path", "compute"),
    [
        ("difference", {"2007Q3": 0.5, "2008Q2": 1.0}, lambda x: x.diff()),
        ("year_on_year", {"2007Q4": 2.5, "2008Q4": 2.0}, lambda x: x.diff(4)),
        ("moving_average", {"2007Q4": 533.0}, lambda x: x.rolling(4).mean()),
        (
            "annual_average",
            {"2007": 533.0, "2008": 536.0},
            lambda x: x.groupby(x.index.year).mean(),
        ),
        (
            "annual_growth",
            {"2007": 2.8, "2008": 2.0},
            lambda x: x.groupby(x.index.year).mean().diff(),
        ),
    ],
)
def test_growth_rates_and_averages_hold_across_the_end_of_the_data(point, measure, path, compute):
    paths = point.forecast(STEPS, conditions={("prices", measure): path}, past=8, draws=50)
    found = compute(paths.sel(response="prices").to_pandas().T.to_period("Q")).rename(index=str)
    for date, value in path.items():
        np.testing.assert_allclose(found.loc[date], value, atol=1e-9)


def test_plausibility_is_the_mahalanobis_distance_of_the_conditions(point, dense):
    (mean, loadings), targets = dense, np.array([4.0, 3.0])
    paths = point.forecast(STEPS, conditions={"rate": targets}, noise=False)
    shocks = np.linalg.pinv(loadings[RATE[:2]]) @ (targets - mean[RATE[:2]])
    squares = shocks @ shocks
    assert paths.attrs["plausibility"] == pytest.approx(stats.chi2(2).sf(squares))
    assert paths.attrs["largest_shock"] == pytest.approx(np.abs(shocks).max())
    assert paths.attrs["q"] == pytest.approx((1 + np.sqrt(1 - np.exp(-squares / 18))) / 2)
    given = point.forecast(STEPS, shocks={"rate": [2.0]}, noise=False)
    assert given.attrs["plausibility"] == pytest.approx(2 * stats.norm.sf(2))
    assert "plausibility" not in point.forecast(STEPS, noise=False).attrs


@pytest.mark.parametrize("unit", [1e-14, 1e14])
def test_scenarios_do_not_depend_on_units(data, point, unit):
    def run(svar, unit):
        rate = [5 * unit, Around(4 * unit, 0.2 * unit), Between(3 * unit, 4 * unit)]
        return svar.forecast(
            STEPS, conditions={"rate": rate, ("prices", "difference"): [1]}, draws=50
        )

    scaled = jsvar.estimate(jsvar.fit(data * [1, 1, unit], 2), jsvar.Recursive())
    found, expected = run(scaled, unit), run(point, 1)
    np.testing.assert_allclose(found / np.array([1, 1, unit]), expected, atol=1e-5)
    assert found.attrs["plausibility"] == pytest.approx(expected.attrs["plausibility"])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"past": 1000}, ArgumentError, "only 170 rows"),
        ({"conditions": {"rate": Between(3, 4)}, "noise": False}, ArgumentError, "needs noise"),
        ({"conditions": {"rate": Between([3, 5], 4)}}, ArgumentError, "lower bound first"),
        ({"conditions": {"rate": Around([3, 4], [0.1])}}, ArgumentError, "finite std"),
        ({"conditions": {("rate", "year_on_yaer"): 1}}, ArgumentError, "mean 'year_on_year'"),
        ({"conditions": {("rate", "annual_average"): [5] * 3}}, ArgumentError, "3 values"),
        ({"conditions": {("rate", "annual_average"): {2009: 5}}}, ArgumentError, "outside"),
        ({"conditions": pd.DataFrame([[4, 5]], columns=["rate"] * 2)}, ArgumentError, "several"),
        (
            {"conditions": {"rate": Between(3, 4), ("rate", "annual_average"): {2008: 5}}},
            IdentificationError,
            "contradict",
        ),
        (
            {"conditions": {"rate": [5, 5], ("rate", "difference"): [None, 1]}},
            IdentificationError,
            "cannot move the difference of 'rate' at 2007Q4",
        ),
    ],
)
def test_bad_requests(point, options, error, message):
    with pytest.raises(error, match=message):
        point.forecast(STEPS, draws=2, **options)


def test_a_year_is_not_taken_for_the_one_quarter_of_it_in_the_forecast(point):
    with pytest.raises(ArgumentError, match="Name one quarter"):
        point.forecast(3, conditions={"rate": {"2008": 4.0}}, noise=False)


def test_a_soft_condition_that_the_shocks_cannot_reach_warns(point):
    with pytest.warns(JsvarWarning, match="miss a soft condition"):
        point.forecast(STEPS, conditions={"prices": [Around(500, 1)]}, driven_by="rate", draws=9)


def test_draws_that_blow_up_or_miss_are_kept_and_counted(data):
    signs = [Sign("monetary", "rate", "+"), Sign("monetary", "prices", "-")]
    svar = jsvar.sample(jsvar.fit(data, 2), signs, draws=300, seed=0, progress=False)
    with pytest.warns(JsvarWarning, match="blows up in .* Around|cannot meet") as caught:
        paths = svar.forecast(24, conditions={"rate": [5.0] * 20}, driven_by="monetary")
    missed = int((abs(paths.sel(response="rate")[:, :20] - 5) > 1e-5).any("date").sum())
    assert len(paths) == 300
    assert 0 < missed == paths.attrs["inexact_draws"] < 30
    assert f"blows up in {paths.attrs['exploding_draws']} of 300" in str(caught[0].message)
    assert f"{missed} of 300 draws cannot meet" in str(caught[0].message)
    soft = svar.forecast(24, conditions={"rate": Around([5.0] * 20, 0.25)}, driven_by="monetary")
    assert abs(soft.sel(response="rate")).max() < 50


def test_an_explosive_forecast_warns(data):
    growing = data.assign(rate=data["rate"] + 1.05 ** np.arange(len(data)))
    with pytest.warns(JsvarWarning, match="blows up in 1 of 1 draws.*'rate'"):
        jsvar.estimate(jsvar.fit(growing, 2), jsvar.Recursive()).forecast(80, noise=False)
