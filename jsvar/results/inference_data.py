"""Draws in the form that ArviZ takes. ArviZ's versions differ here and nowhere else."""

from collections.abc import Sequence
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jsvar.results.diagnostics import Diagnostics


def for_arviz(arrays: Sequence[xr.DataArray], diagnostics: Diagnostics, data: pd.DataFrame) -> Any:
    """The class that the installed ArviZ works with, from arrays whose first axis is the draw."""
    chains = diagnostics.get("chains") or 1
    if len(arrays[0]) % chains:
        chains = 1
    # netCDF, which ArviZ writes, takes no None, bool or table as an attribute.
    facts = {k: v for k, v in diagnostics.items() if type(v) in (int, float, str)}
    posterior = xr.Dataset(
        {x.name: _by_chain(x, chains) for x in arrays if x.size},
        attrs={"inference_library": "jsvar", **facts},
    )
    posterior = posterior.rename(variable="series")  # ArviZ 1.x keeps "variable" for itself
    observed = xr.DataArray(data.to_numpy(copy=True), {"date": data.index, "response": list(data)})
    tree = xr.DataTree.from_dict(
        {"posterior": posterior, "observed_data": observed.to_dataset(name="data")}
    )
    if metadata.version("arviz").startswith("0."):
        import arviz

        return arviz.from_datatree(tree)
    return tree


def _by_chain(x: xr.DataArray, chains: int) -> xr.DataArray:
    values = x.to_numpy().reshape(chains, -1, *x.shape[1:])
    coords = {"chain": np.arange(chains), "draw": np.arange(values.shape[1])}
    return xr.DataArray(values, {**coords, **{dim: x.get_index(dim) for dim in x.dims[1:]}})
