"""An SVAR's draws as ArviZ holds them. ArviZ's versions differ here and nowhere else."""

from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from jsvar.results.svar import SVAR


def to_arviz(svar: "SVAR", horizon: int | None = None) -> Any:
    """See `SVAR.to_arviz`."""
    arrays = [svar.coefs, svar.exog_coefs, svar.covariance, svar.impact]
    if horizon is not None:  # `impact` has the unnamed shocks too, so the dimensions differ
        arrays.append(svar.irf(horizon).rename(shock="named_shock"))
    chains = svar.diagnostics.get("chains") or 1
    if svar.draws % chains:
        chains = 1
    # netCDF, which ArviZ writes, takes no None, bool or table as an attribute.
    facts = {k: v for k, v in svar.diagnostics.items() if type(v) in (int, float, str)}
    posterior = xr.Dataset(
        {x.name: _by_chain(x, chains) for x in arrays if x.size},
        attrs={"inference_library": "jsvar", **facts},
    )
    posterior = posterior.rename(variable="series")  # ArviZ 1.x keeps "variable" for itself
    data = svar.var._design.data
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
    return xr.DataArray(values, {**coords, **{dim: x.indexes[dim] for dim in x.dims[1:]}})
