import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import cdist
from scipy.stats import norm

import jsvar
from jsvar.analysis import joint

tied_tables = arrays(float, st.tuples(st.integers(1, 30), st.just(4)), elements=st.integers(-3, 3))


def labelled(table):
    return xr.DataArray(table, dims=("draw", "horizon"))


@pytest.fixture(scope="module")
def paths():
    values = np.random.default_rng(0).gamma(2, size=(300, 7, 3)).cumsum(axis=1) * [1, 10, 100]
    return xr.DataArray(values, dims=("draw", "horizon", "response"))


@pytest.mark.parametrize("standardize", [False, True])
def test_the_sorted_loss_is_the_all_pairs_loss(paths, standardize, monkeypatch):
    monkeypatch.setattr(joint, "_BLOCK_VALUES", 1)
    table = paths.to_numpy().reshape(300, -1)
    table = table / table.std(axis=0) if standardize else table
    loss = cdist(table, table, "cityblock").mean(axis=1)
    result = jsvar.joint_set(paths.transpose(..., "draw"), standardize=standardize)
    members = np.argsort(loss)[:204]
    np.testing.assert_allclose(result["loss"], loss, rtol=1e-12)
    np.testing.assert_array_equal(result["member"], members)
    np.testing.assert_array_equal(result["estimate"], paths[members[0]])
    np.testing.assert_array_equal(result["upper"], paths[members].max("draw"))


@given(tied_tables)
def test_the_loss_is_right_with_ties(table):
    expected = cdist(table, table, "cityblock").mean(axis=1)
    np.testing.assert_allclose(jsvar.joint_set(labelled(table))["loss"], expected, atol=1e-12)


@given(tied_tables, st.sampled_from([0.3, 0.68, 0.9]))
def test_sup_t_is_the_narrowest_band_that_holds_enough_paths(table, level):
    ordered = np.sort(table, axis=0)
    held = [
        ((table >= ordered[cut]) & (table <= ordered[-1 - cut])).all(axis=1).mean()
        for cut in range((len(table) + 1) // 2)
    ]
    cut = max(cut for cut, share in enumerate(held) if share >= level)
    band = jsvar.sup_t_band(labelled(table), level=level)
    np.testing.assert_array_equal([band["lower"], band["upper"]], ordered[[cut, -1 - cut]])
    assert band.coverage == held[cut]


def test_sup_t_of_independent_normals_is_sidaks_band():
    draws = 100_000
    band = jsvar.sup_t_band(labelled(np.random.default_rng(1).normal(size=(draws, 5))), level=0.9)
    tail = (1 - 0.9**0.2) / 2
    error = np.sqrt(tail / draws) / norm.pdf(norm.isf(tail))
    np.testing.assert_allclose([-band["lower"], band["upper"]], norm.isf(tail), atol=4 * error)


def test_the_median_target_is_the_nearest_draw_in_standard_deviations(paths):
    distance = (((paths - paths.median("draw")) / paths.std("draw")) ** 2).sum(paths.dims[1:])
    assert jsvar.median_target(paths)["draw"].to_numpy().tolist() == [distance.argmin("draw")]


def test_rounding_error_in_a_restricted_zero_has_no_say(paths):
    noisy, clean = paths.copy(), paths.copy()
    noisy[:, 0], clean[:, 0] = 1e-17 * np.random.default_rng(2).normal(size=(300, 3)), 0
    assert jsvar.median_target(noisy)["draw"] == jsvar.median_target(clean)["draw"]
    assert jsvar.sup_t_band(noisy).pointwise_level == jsvar.sup_t_band(clean).pointwise_level


@pytest.mark.parametrize("function", [jsvar.joint_set, jsvar.sup_t_band, jsvar.median_target])
def test_bad_draws_are_refused(function, paths):
    for bad, message in [
        (paths.mean("draw"), "no 'draw'"),
        (paths.to_numpy(), "DataArray"),
        (paths.where(paths < 900), "NaN"),
    ]:
        with pytest.raises(jsvar.JsvarError, match=message):
            function(bad)


def test_a_level_in_percent_is_refused(paths):
    with pytest.raises(jsvar.ArgumentError, match="between 0 and 1"):
        jsvar.joint_set(paths, level=68)
