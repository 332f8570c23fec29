import numpy as np
import pytest
import xarray as xr

from jsvar import JsvarWarning, dsge
from jsvar.dsge._target import read_target


def monthly(values):
    coords = {"horizon": range(6), "response": ["output"]}
    return xr.DataArray(values, coords, ("draw", "horizon", "response"), attrs={"period": "month"})


@pytest.mark.parametrize(("average", "period"), [(1, "month"), (2, None), (3, "quarter")])
def test_averaging_renames_the_period(average, period):
    draws = monthly(np.random.default_rng(0).standard_normal((100, 6, 1)))
    target = read_target(dsge.new_keynesian(), draws, None, None, None, average)
    assert target.centre.attrs.get("period") == period


def test_variances_ruled_by_outliers_are_reported():
    ratios = monthly(np.random.default_rng(0).standard_cauchy((5000, 6, 1)))
    with pytest.warns(JsvarWarning, match="extreme draws"):
        read_target(dsge.new_keynesian(), ratios, None, None, None, 1)
