"""Forecast fans, and results that bring their own figure."""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jsvar
from jsvar.plots import figures

OWN = xr.Dataset({"lower": ("horizon", [0.0, 1.0])}, attrs={"figure": "echo"})


@pytest.fixture(autouse=True)
def _echo_figure(monkeypatch, tmp_path):
    (tmp_path / "echo.py").write_text("def draw(results, wanted): return results, wanted")
    monkeypatch.setattr(figures, "__path__", [*figures.__path__, str(tmp_path)])
    yield
    sys.modules.pop(f"{figures.__name__}.echo", None)


@pytest.mark.parametrize(("x", "labels"), [(OWN, [None]), ({"a": OWN, "b": OWN}, ["a", "b"])])
def test_a_result_is_drawn_by_the_module_it_names(x, labels):
    results, wanted = jsvar.plot(x, levels=0.5)
    assert list(results) == labels
    assert all(result is OWN for result in results.values())
    assert wanted.levels == {"50": 0.5}


def test_mixed_and_unknown_figures_are_refused():
    with pytest.raises(jsvar.ArgumentError, match="one kind of result"):
        jsvar.plot({"a": OWN, "b": OWN["lower"]})
    with pytest.raises(jsvar.ArgumentError, match="Did you mean 'echo'"):
        jsvar.plot(OWN.assign_attrs(figure="ecko"))


def test_a_forecast_in_levels_fills_its_panels():
    values = 400 + np.random.default_rng(0).normal(size=(50, 6, 2))
    coords = {"date": pd.date_range("2008", periods=6, freq="MS"), "response": ["a", "b"]}
    figure = jsvar.plot(xr.DataArray(values, coords, ("draw", "date", "response"), "forecast"))
    plt.close(figure)
    for panel, median in zip(figure.axes, np.median(values, axis=0).T, strict=True):
        np.testing.assert_allclose(panel.lines[0].get_ydata(), median)
        assert panel.get_ylim()[0] > 395
