from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from jsvar import ArgumentError, DataError, summary

COLUMNS = ["median", "lower_68", "upper_68", "lower_90", "upper_90"]


@pytest.fixture
def irf():
    return xr.DataArray(
        np.random.default_rng(0).gamma(2.0, size=(1500, 4, 3, 2)),
        dims=("draw", "horizon", "response", "shock"),
        coords={"horizon": range(4), "response": ["y", "p", "r"], "shock": ["supply", "demand"]},
        name="irf",
    )


@pytest.mark.parametrize("block", [1, 7 * 1500, 10**6])
def test_equals_numpy_quantiles_label_by_label(irf, block, monkeypatch):
    monkeypatch.setattr(import_module("jsvar.results.summary"), "BLOCK_VALUES", block)
    before = irf.copy()
    table = summary(irf)
    assert list(table) == COLUMNS
    assert table.index.names == ["horizon", "response", "shock"]
    assert table.index[:3].tolist() == [(0, "y", "supply"), (0, "y", "demand"), (0, "p", "supply")]
    for (horizon, response, shock), row in table.iterrows():
        cell = irf.sel(horizon=horizon, response=response, shock=shock).to_numpy()
        np.testing.assert_allclose(row, np.quantile(cell, [0.5, 0.16, 0.84, 0.05, 0.95]), 1e-12)
    xr.testing.assert_identical(irf, before)


def test_hdi_of_an_exponential_starts_at_zero():
    n = 100_000
    x = xr.DataArray(-np.log1p(-np.arange(n) / n), dims="draw")  # its exact quantiles
    row = summary(x, interval="hdi").iloc[0]
    np.testing.assert_allclose(row, -np.log([0.5, 1, 0.32, 1, 0.1]), atol=10 / n)


@given(st.lists(st.integers(-99, 99), min_size=1, max_size=25), st.floats(0.01, 0.99))
def test_no_interval_with_more_than_the_level_is_shorter_than_the_hdi(values, level):
    draws = np.array(values)
    _, lower, upper = summary(xr.DataArray(draws, dims="draw"), levels=level, interval="hdi").iloc[
        0
    ]

    def covers(a, b):
        return ((a <= draws) & (draws <= b)).sum() > level * len(draws)

    assert covers(lower, upper)
    assert upper - lower == min(b - a for a in draws for b in draws if covers(a, b))


def test_selections_and_any_position_of_draw(irf):
    full = summary(irf)
    pd.testing.assert_frame_equal(summary(irf.transpose(..., "draw")), full)
    pd.testing.assert_frame_equal(summary(irf.sel(shock="demand")), full.xs("demand", level=2))
    cell = summary(irf.sel(horizon=2, response="p", shock="demand"))
    assert list(cell) == COLUMNS
    np.testing.assert_array_equal(cell, [full.loc[2, "p", "demand"]])


def test_dict_of_results(irf):
    other = 2 * irf.sel(shock="demand", horizon=[0, 1]).transpose()
    table = summary({"b": irf, "a": other})
    assert table.index.names == ["label", "horizon", "response", "shock"]
    assert list(table.index.unique("label")) == ["b", "a"]
    rows = table.T.to_dict("series")
    np.testing.assert_allclose(rows["a", 1, "r", "demand"], 2 * rows["b", 1, "r", "demand"])
    cells = summary({6: irf[:, 0, 0, 0], 12: irf[:, 1, 0, 0]})
    assert cells.index.tolist() == [6, 12]


@pytest.mark.parametrize("interval", ["equal_tailed", "hdi"])
def test_single_draw(irf, interval):
    table = summary(irf[:1], interval=interval)
    np.testing.assert_array_equal(table, np.tile(irf[0].to_numpy().reshape(-1, 1), 5))


def test_levels_name_the_columns(irf):
    assert list(summary(irf, levels=0.975)) == ["median", "lower_97.5", "upper_97.5"]
    assert list(summary(irf, levels=())) == ["median"]


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_refuses_values_that_are_not_finite(irf, value):
    irf[7, 2, 1, 1] = value
    with pytest.raises(DataError, match="draw=7, horizon=2, response=p, shock=demand"):
        summary(irf)


def test_bad_arguments(irf):
    for x, options, message in [
        (irf, {"levels": 68}, "between 0 and 1"),
        (irf, {"levels": "68%"}, "finite number"),
        (irf, {"interval": "HDI"}, "Did you mean 'hdi'"),
        (irf.mean("draw"), {}, "no 'draw' dimension"),
        (irf[:0], {}, "empty along 'draw'"),
        (irf.to_numpy(), {}, "has type ndarray"),
        (irf.astype(complex), {}, "real numbers"),
        ({}, {}, "dict is empty"),
        ({"a": irf, "b": irf.sum("shock")}, {}, "'b' lacks the dimension 'shock'"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            summary(x, **options)


@pytest.mark.parametrize("interval", ["equal_tailed", "hdi"])
def test_level_one_is_the_range_of_the_draws(interval):
    x = xr.DataArray([3.0, -7.0, 1.0, 20.0, 2.0], dims="draw")
    row = summary(x, levels=1, interval=interval).iloc[0]
    assert row.to_dict() == {"median": 2, "lower_100": -7, "upper_100": 20}
