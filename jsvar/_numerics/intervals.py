"""Intervals from standard errors."""

from statistics import NormalDist

import xarray as xr

from jsvar.errors import ArgumentError


def normal_band(
    estimate: xr.DataArray, error: xr.DataArray | xr.Variable, level: float
) -> tuple[xr.DataArray, xr.DataArray]:
    if level == 1:
        raise ArgumentError("A band from standard errors has no ends at 100%. Use levels below 1.")
    margin = NormalDist().inv_cdf((1 + level) / 2) * error
    return estimate - margin, estimate + margin
