"""Forecast fans, and results that are not draws."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jsvar

CELLS = {"horizon": range(6), "response": ["y", "r"], "shock": ["m"]}
ESTIMATE = xr.DataArray(np.linspace(0.1, 0.9, 12).reshape(6, 2, 1), CELLS)
DELTA = xr.Dataset(
    {"estimate": ESTIMATE, "std_error": ESTIMATE**2}, attrs={"figure": "delta", "kind": "irf"}
)


def heights(area):
    return area.get_paths()[0].vertices[:, 1]


def test_delta_bands_are_normal_at_any_level_and_join_draws():
    draws = ESTIMATE + xr.DataArray([1.0, 2.0, 4.0], dims="draw")
    panel = jsvar.plot({"Delta": DELTA, "Draws": draws}, levels=0.9999).axes[1]
    band = stats.norm.interval(0.9999, ESTIMATE[:, 1], ESTIMATE[:, 1] ** 2)
    np.testing.assert_allclose(np.unique(heights(panel.collections[0])), np.unique(band))
    centres = [line.get_ydata() for line in panel.lines if line.get_zorder() == 3]
    np.testing.assert_allclose(centres, [ESTIMATE[:, 1, 0], ESTIMATE[:, 1, 0] + 2])


def test_delta_shares_stay_shares():
    figure = jsvar.plot(DELTA.assign_attrs(kind="fevd").sel(response="r", shock="m"), levels=0.9)
    assert np.ptp(heights(figure.axes[0].collections[0])) == 1
    assert figure.legends[0].get_texts()[0].get_text() == "Estimate"


@pytest.mark.parametrize("shape", ["interval", "two rays"])
def test_anderson_rubin_sets_at_one_horizon_are_in_view(shape):
    limits = {"lower": -1.0, "upper": 2.0, "gap_lower": 0.0, "gap_upper": 0.1, "shape": shape}
    sets = DELTA.assign(
        {name: ESTIMATE.copy(data=np.full((6, 2, 1), x)) for name, x in limits.items()}
    )
    sets.attrs = {"figure": "anderson_rubin", "level": 0.9}
    for panel in jsvar.plot(sets.sel(horizon=4)).axes:
        left, right = panel.get_xlim()
        assert all(left < x < right for x in panel.lines[1].get_xdata())
        assert len(panel.patches if shape == "two rays" else panel.collections) > 0


@pytest.mark.parametrize(
    ("x", "levels", "message"),
    [
        ({"a": DELTA, "b": DELTA.assign_attrs(figure="sets")}, 0.9, "one kind of result"),
        (DELTA.assign_attrs(figure="root"), 0.9, "Did you mean 'roots'"),
        (DELTA.assign_attrs(kind="long_run"), 0.9, "Only irf and fevd"),
        (DELTA, 1, "levels below 1"),
    ],
)
def test_what_has_no_figure_is_refused(x, levels, message):
    with pytest.raises(jsvar.ArgumentError, match=message):
        jsvar.plot(x, levels=levels)


def test_a_forecast_in_levels_fills_its_panels():
    values = 400 + np.random.default_rng(0).normal(size=(50, 6, 2))
    coords = {"date": pd.date_range("2008", periods=6, freq="MS"), "response": ["a", "b"]}
    figure = jsvar.plot(xr.DataArray(values, coords, ("draw", "date", "response"), "forecast"))
    for panel, median in zip(figure.axes, np.median(values, axis=0).T, strict=True):
        np.testing.assert_allclose(panel.lines[0].get_ydata(), median)
        assert panel.get_ylim()[0] > 395
