"""Reading draws that were made elsewhere: by NumPyro, or by anything that ArviZ can hold."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from jsvar import _limits
from jsvar._checks import quoted, warn
from jsvar.core.model import Model
from jsvar.errors import ArgumentError, DataError
from jsvar.models.design import Design
from jsvar.models.draws import SHORTEST_CHAIN

ROLES = ("coefficients", "coefs", "exog_coefs", "covariance", "impact", "volatility", "dof")
_OUR_DIMENSIONS = ("date", "lag", "response", "variable", "series", "term", "shock")
_SYMMETRY = 1e-5  # on the correlation scale; wide enough for float32


class Sites:
    """Named arrays laid out (chain, draw, ...), read as the parameters of one VAR."""

    def __init__(
        self,
        source: Any,
        design: Design,
        names: Mapping[str, str] | None,
        chains: int | None,
        model: Model | None = None,
    ) -> None:
        design.require_complete("A posterior made elsewhere")
        self.design, self._arrays = design, _arrays(source, chains)
        names = {} if names is None else names
        roles = (*ROLES, *getattr(model, "latent_dims", ()))
        if not isinstance(names, Mapping) or not set(names) <= set(roles):
            raise ArgumentError(
                f"The keys of names, a dict, must be among {quoted(roles)}; got {names!r}."
            )
        if missing := [name for name in names.values() if name not in self._arrays]:
            raise ArgumentError(f"The draws hold {quoted(self._arrays)}, but not {missing[0]!r}.")
        self.named = set(names)
        self._arrays |= {role: self._arrays[name] for role, name in names.items()}
        self._leading: tuple[int, ...] | None = None

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def coefficients(self) -> np.ndarray:
        n, lags, m = len(self.design.variables), self.design.lags, self.design.exog.shape[1]
        if self._first("coefficients", "coefs") == "coefficients":
            stacked = self.read("coefficients", (n * lags + m, n))
        else:
            coefs = self.read("coefs", (lags, n, n), (n, lags * n))
            parts = [coefs.mT.reshape(*coefs.shape[:2], lags * n, n)]
            if m or "exog_coefs" in self:
                shapes = [(n, m), (n,)] if m == 1 else [(n, m)]
                exog_coefs = self.read(self._first("exog_coefs"), *shapes)
                parts.append(exog_coefs.reshape(*coefs.shape[:2], n, m).mT)
            stacked = np.concatenate(parts, axis=2)
        if stacked.dtype == np.float32:
            warn(
                "The draws are float32, which is too coarse for a VAR in levels. Call "
                "numpyro.enable_x64() before building the model, and sample again."
            )
        return stacked.astype(float)

    def impact(self) -> np.ndarray:
        n = len(self.design.variables)
        impact = self.read(self._first("impact"), (n, n)).astype(float)
        _checked_covariance(impact @ impact.mT)
        return impact

    def covariance(self) -> np.ndarray:
        if self._first("covariance", "impact") == "impact":
            impact = self.impact()
            return impact @ impact.mT
        n = len(self.design.variables)
        return _checked_covariance(self.read("covariance", (n, n)).astype(float))

    def latent(self, name: str, dims: Sequence[str]) -> np.ndarray:
        """A model's latent value. Dimensions that this VAR knows must have its lengths."""
        (nobs, n), values = self.design.targets.shape, self._arrays[self._first(name)]
        known = {"date": nobs, "response": n, "variable": n, "lag": self.design.lags}
        lengths = (*np.shape(values)[2:], *[1] * len(dims))
        shape = tuple(known.get(dim, length) for dim, length in zip(dims, lengths, strict=False))
        return self.read(name, shape).astype(float)

    def read(self, name: str, *shapes: tuple[int, ...]) -> np.ndarray:
        values = np.asarray(_in_order(self._arrays[name], self.design.variables, name))
        self._leading = self._leading or values.shape[:2]
        if values.shape not in [(*self._leading, *shape) for shape in shapes]:
            raise ArgumentError(
                f"{name} has shape {values.shape} by (chain, draw, ...), but this VAR needs "
                f"{' or '.join(str((*self._leading, *shape)) for shape in shapes)}. Check lags, "
                "trend and exog. A dict must hold (draw, ...) arrays, with chains= if there are "
                "several."
            )
        if self._leading[1] < SHORTEST_CHAIN:
            raise ArgumentError(
                f"Each chain has {self._leading[1]} draws, and at least {SHORTEST_CHAIN} are "
                "needed to judge them. Sample for longer."
            )
        if values.dtype.kind not in "biuf" or not np.isfinite(values).all():
            raise DataError(
                f"{name} is NaN, infinite or text in some draws. Check the sampler's run."
            )
        return values

    def _first(self, *roles: str) -> str:
        for role in sorted(roles, key=lambda role: role not in self.named):
            if role in self:
                return role
        raise ArgumentError(
            f"The draws hold {quoted(self._arrays)}, but no {' or '.join(map(repr, roles))}. "
            f"Record it with numpyro.deterministic, or pass names={{{roles[0]!r}: its name}}."
        )


def _arrays(source: Any, chains: int | None) -> dict[str, Any]:
    if hasattr(source, "get_samples"):
        arrays = dict(source.get_samples(group_by_chain=True))
    elif hasattr(source, "posterior") or isinstance(source, xr.Dataset | xr.DataTree):
        group = getattr(source, "posterior", source)
        arrays = {
            str(name): (x if "chain" in x.dims else x.expand_dims("chain")).transpose(
                "chain", "draw", ...
            )
            for name, x in getattr(group, "data_vars", {}).items()
            if "draw" in x.dims
        }
    elif isinstance(source, Mapping):
        count = 1 if chains is None else _limits.size(chains, "chains", _limits.DRAWS, 1)
        return _split(source, count)
    else:
        arrays = {}
    if not arrays:
        raise ArgumentError(
            "Give a NumPyro MCMC that has run, ArviZ data with a posterior group, a Dataset with a "
            f"'draw' dimension, or a dict of arrays; found no draws in {type(source).__name__}."
        )
    if chains is not None:
        raise ArgumentError("chains is only for a dict of arrays: these draws know their chains.")
    return arrays


def _split(source: Mapping[str, Any], chains: int) -> dict[str, np.ndarray]:
    arrays = {name: np.atleast_1d(values) for name, values in source.items()}
    if uneven := [len(x) for x in arrays.values() if len(x) % chains]:
        raise ArgumentError(f"{uneven[0]} draws do not make {chains} equal chains. Check chains.")
    return {name: x.reshape(chains, len(x) // chains, *x.shape[1:]) for name, x in arrays.items()}


def _in_order(values: Any, variables: Sequence[str], name: str) -> Any:
    """Follow labels where the draws have them, so that nothing is transposed or permuted."""
    if not isinstance(values, xr.DataArray):
        return values
    ours = [dim for dim in _OUR_DIMENSIONS if dim in values.dims]
    if len(ours) == values.ndim - 2:
        values = values.transpose("chain", "draw", *ours)
    for dim, labels in values.indexes.items():
        if dim != "shock" and set(labels) == set(variables) and list(labels) != list(variables):
            raise ArgumentError(
                f"{name} lists the variables as {quoted(labels)}, but the VAR has "
                f"{quoted(variables)}. Fit it with the columns in the draws' order."
            )
    return values


def _checked_covariance(covariance: np.ndarray) -> np.ndarray:
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    good = (variances > 0).all(axis=-1)
    if good.all():
        correlation = covariance / np.sqrt(variances[..., None] * variances[..., None, :])
        good = np.abs(correlation - correlation.mT).max(axis=(-2, -1)) < _SYMMETRY
        good &= np.linalg.eigvalsh(correlation)[..., 0] > 1e-14
    if not good.all():
        raise DataError(
            f"The covariance is not symmetric and positive definite in {(~good).sum():,} of "
            f"{good.size:,} draws. If it is a Cholesky factor, pass names={{'impact': ...}}."
        )
    return (covariance + covariance.mT) / 2
