"""Estimates with normal bands from the delta method."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy import special

from jsvar.errors import ArgumentError
from jsvar.plots.banded import Bands, banded
from jsvar.plots.kinds import recognise

_HEADINGS = {"irf": "Impulse responses", "fevd": "Shares of forecast-error variance"}
_QUANTILES = 2001  # the limits of any band in tenths of a percent are among them


def draw(results: dict[Hashable, xr.Dataset], wanted: Bands) -> Figure:
    kinds = [result.attrs["kind"] for result in results.values()]
    if not set(kinds) <= set(_HEADINGS):
        raise ArgumentError("Only irf and fevd have a figure. Use .to_dataframe() for a table.")
    scores = special.ndtri(np.linspace(0, 1, _QUANTILES).clip(1e-6, 1 - 1e-6))
    spread = {}
    for (label, result), kind in zip(results.items(), kinds, strict=True):
        values = result.estimate + xr.DataArray(scores, dims="draw") * result.std_error
        values = values.clip(0, 1) if kind == "fevd" else values
        name = "Estimate" if label is None else label
        spread[name] = values.rename(kind).assign_attrs(result.estimate.attrs)
    return banded(recognise(spread)[1], wanted, "response", "shock", heading=_HEADINGS[kinds[0]])
