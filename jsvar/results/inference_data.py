"""The method `SVAR.to_arviz`. ArviZ's versions differ here and nowhere else."""

from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from jsvar.results.svar import SVAR


def to_arviz(self: "SVAR", horizon: int | None = None) -> Any:
    """The draws for ArviZ: `InferenceData` on version 0.x, and a `DataTree` from 1.0 on.

    The posterior group holds `coefs`, `exog_coefs`, `covariance`, `impact`, any `latent` values
    and, given a `horizon`, `irf`. Draws from Markov chains keep their chains; others form one.
    """
    arrays = [self.coefs, self.exog_coefs, self.covariance, self.impact, *self.latent.values()]
    if horizon is not None:  # `impact` has the unnamed shocks too, so the dimensions differ
        arrays.append(self.irf(horizon).rename(shock="named_shock"))
    chains = self.diagnostics.get("chains") or 1
    if self.draws % chains:
        chains = 1
    # netCDF, which ArviZ writes, takes no None, bool or table as an attribute.
    facts = {k: v for k, v in self.diagnostics.items() if type(v) in (int, float, str)}
    posterior = xr.Dataset(
        {x.name: _by_chain(x, chains) for x in arrays if x.size},
        attrs={"inference_library": "jsvar", **facts},
    )
    posterior = posterior.rename(variable="series")  # ArviZ 1.x keeps "variable" for itself
    data = self.var._design.data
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
