import numpy as np
import pytest
import xarray as xr

import jsvar


@pytest.fixture(scope="module")
def irf():
    coords = {"horizon": range(5), "response": ["y", "p", "r"], "shock": ["a", "b"]}
    values = np.random.default_rng(0).normal(size=(40, 5, 3, 2))
    return xr.DataArray(values, coords, ("draw", *coords), "irf")


@pytest.fixture(scope="module")
def bounds(irf):
    attrs = {"figure": "sets", "kind": "robust_bounds", "quantity": "irf", "bounds": "inner"}
    return jsvar.robust_summary(xr.Dataset({"lower": irf - 1, "upper": irf + 1}, attrs=attrs), irf)


def assert_drawn(figure, result, names):
    lines = [line.get_ydata() for line in figure.axes[3].lines]
    for name in names:
        expected = result[name].sel(response="p", shock="b")
        assert any(np.array_equal(line, expected) for line in lines), name


def test_robust_and_single_prior_results_share_panels(bounds):
    figure = jsvar.plot(bounds)
    assert_drawn(figure, bounds, ["region_lower", "region_upper", "single_mean", "single_upper"])
    assert "inner bounds" in figure.legends[0].get_texts()[0].get_text()


def test_joint_results_can_be_overlaid(irf):
    results = {"Set": jsvar.joint_set(irf), "Band": jsvar.sup_t_band(irf)}
    figure = jsvar.plot(results)
    assert_drawn(figure, results["Set"], ["estimate", "lower", "upper"])
    assert_drawn(figure, results["Band"], ["median"])
    assert len(figure.axes[0].collections[0].get_segments()) == 28


def test_selections_can_be_drawn(bounds, irf):
    assert len(jsvar.plot(bounds.sel(response="y", horizon=2)).axes) == 2
    assert len(jsvar.plot(jsvar.joint_set(irf.sel(response="y", shock="a"))).axes) == 1
    assert len(jsvar.plot(bounds["informativeness"]).axes) == 6
    assert len(jsvar.plot(bounds["lower"]).axes) == 6
    with pytest.raises(jsvar.ArgumentError, match="by horizon"):
        jsvar.plot(jsvar.sup_t_band(irf.rename(horizon="step")))
