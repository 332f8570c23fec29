import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jsvar


def bounds(lower, upper):
    dims, coords = ("draw", "horizon"), {"horizon": np.arange(np.shape(lower)[1])}
    return xr.Dataset({"lower": (dims, lower), "upper": (dims, upper)}, coords).astype(float)


@given(
    arrays(
        float, st.tuples(st.just(2), st.integers(1, 25), st.just(3)), elements=st.integers(-9, 9)
    ),
    st.sampled_from([0.1, 0.5, 0.68, 0.95]),
)
def test_the_region_is_the_shortest_that_holds_enough_sets(ends, level):
    lower, upper = np.sort(ends, axis=0)
    result = jsvar.robust_summary(bounds(lower, upper), level=level)
    for low, high, left, right in zip(
        lower.T, upper.T, result["region_lower"].values, result["region_upper"].values, strict=True
    ):
        widths = [b - a for a in low for b in high if np.mean((low >= a) & (high <= b)) >= level]
        assert right - left == min(widths)
        assert np.mean((low >= left) & (high <= right)) >= level


def test_means_and_sign_probabilities():
    lower, upper = np.array([[1, 0, -1, -2, 0, -1]]).T, np.array([[2, 1, 1, 0, 0, 2]]).T
    result = jsvar.robust_summary(bounds(lower, upper)).drop_dims("draw").isel(horizon=0)
    expected = {"mean": (-3, 6), "positive": (2, 4), "negative": (1, 3)}
    for name, counts in expected.items():
        found = [result[f"{name}_{side}"] for side in ("lower", "upper")]
        np.testing.assert_allclose(found, np.divide(counts, 6))


def test_informativeness_of_a_uniform_prior_on_a_known_set():
    known = bounds([[0, 0]] * 5, [[2, 0]] * 5)
    draws = np.linspace(0, 2, 1001)[:, None] * [1, 0, 7]
    single = xr.DataArray(draws, {"horizon": [0, 1, 2]}, ("draw", "horizon"))
    result = jsvar.robust_summary(known, single, level=0.75)
    np.testing.assert_allclose(result["informativeness"], [0.25, 0])
    np.testing.assert_allclose(result["single_mean"], [1, 0])
    assert "informativeness" not in jsvar.robust_summary(result, level=0.9)
    with pytest.warns(jsvar.JsvarWarning, match="no `normalize`"):
        jsvar.robust_summary(known, single + 9)
    with pytest.raises(jsvar.ArgumentError, match="same horizon"):
        jsvar.robust_summary(known, single.isel(horizon=[0]))
    with pytest.raises(jsvar.ArgumentError, match="on fevd"):
        jsvar.robust_summary(known.assign_attrs(quantity="fevd"), single.rename("irf"))
    with pytest.raises(jsvar.ArgumentError, match="robust_bounds"):
        jsvar.robust_summary(single)
