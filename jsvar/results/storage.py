"""What a saved SVAR holds, and how. docs/saving.md describes the format, which is permanent."""

import dataclasses
import json
import os
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._files import as_path
from jsvar._numerics.arrays import Held
from jsvar.core.model import KINDS, Model
from jsvar.core.state import State
from jsvar.errors import DataError, JsvarError
from jsvar.kernels import NormalInverseWishart
from jsvar.models.design import Design, trend_terms
from jsvar.models.draws import PosteriorDraws
from jsvar.models.labels import Labels
from jsvar.models.model import ReducedForm
from jsvar.models.priors import AsymmetricMinnesota, ConjugatePrior, Minnesota
from jsvar.models.volatility import VolatilityPath
from jsvar.results.diagnostics import Diagnostics
from jsvar.results.encoding import as_group, from_group, to_json
from jsvar.results.netcdf import read_groups, write_groups

Groups = dict[str, xr.Dataset]

_PRIORS = {kind.__name__: kind for kind in (Minnesota, AsymmetricMinnesota, ConjugatePrior)}
_ARRAYS = pd.DataFrame | pd.Series | xr.DataArray | np.ndarray


class Record(NamedTuple):
    """One set of draws: a result's own, or its point estimate."""

    states: State
    columns: tuple[str, ...]
    """A label for every column of the impact matrix."""
    named: int
    diagnostics: Diagnostics
    selected_from: tuple[str, ...]


def write(
    path: str | os.PathLike[str], var: ReducedForm, draws: Record, point: Record | None
) -> None:
    groups = {"/": xr.Dataset(attrs={"jsvar_version": version("jsvar")})}
    groups |= _reduced_form_groups(var) | _draw_groups(var, draws, "/draws")
    if point is not None:
        groups |= _draw_groups(var, point, "/estimate")
    write_groups(as_path(path), groups)


def read(path: str | os.PathLike[str]) -> tuple[ReducedForm, Record, Record | None]:
    try:
        groups = read_groups(as_path(path))
        point = _record(groups, "/estimate") if "/estimate" in groups else None
        return _reduced_form(groups), _record(groups, "/draws"), point
    except JsvarError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, OSError) as error:
        raise DataError(
            f"{path} is damaged: its parts do not make an SVAR ({error!r:.100}). Save it again."
        ) from error


def _labels(var: ReducedForm) -> dict[str, list[str]]:
    lagged = [f"{name}, lag {lag + 1}" for lag in range(var.lags) for name in var.variables]
    return {"response": list(var.variables), "regressor": [*lagged, *var._design.exog]}


def _draw_groups(var: ReducedForm, record: Record, name: str) -> Groups:
    draws = xr.Dataset(
        {
            "coefficients": (("draw", "regressor", "response"), record.states.coefficients),
            "impact": (("draw", "response", "shock"), record.states.impact),
        },
        {**_labels(var), "shock": list(record.columns)},
    )
    entries, groups = [], {}
    for number, (key, value) in enumerate(record.diagnostics.items()):
        if isinstance(value, _ARRAYS):
            groups[f"{name}/diagnostic_{number}"] = as_group(value)
            entries.append({"name": key, "group": f"diagnostic_{number}"})
        else:
            entries.append({"name": key, "value": value})
    attrs = {"named_shocks": record.named, "diagnostics": to_json(entries)}
    if record.selected_from:
        attrs["selected_from"] = to_json(record.selected_from)
    return {
        name: draws.assign_attrs(attrs),
        **groups,
        **_latent_group(name, record.states.latent),
    }


def _record(groups: Groups, name: str) -> Record:
    draws = groups[name]
    entries = {
        entry["name"]: from_group(groups[f"{name}/{entry['group']}"])
        if "group" in entry
        else _tuples(entry["value"])
        for entry in json.loads(draws.attrs["diagnostics"])
    }
    columns, named = tuple(draws["shock"].values.tolist()), int(draws.attrs["named_shocks"])
    coefficients, impact = _arrays(draws, "coefficients", "impact")
    states = State(coefficients, impact, _latent(groups, name))
    earlier = tuple(json.loads(draws.attrs.get("selected_from", "[]")))
    return Record(states, columns, named, Diagnostics(**entries), earlier)


def _reduced_form_groups(var: ReducedForm) -> Groups:
    design, index = var._design, var._design.data.index
    own = design.exog.drop(columns=list(trend_terms(var.trend, np.arange(0)))).reindex(index)
    data = xr.Dataset(
        {"data": (("date", "response"), design.observed.to_numpy())},
        {"date": index.to_numpy(), "response": list(var.variables)},
        {"lags": var.lags, "trend": var.trend, "stable": int(var.stable), **var._labels.attrs},
    )
    if isinstance(index, pd.DatetimeIndex):
        data.attrs["date_unit"] = index.unit
    if design.gaps is not None:
        data.attrs["aggregation"] = to_json(design.gaps.rules)
    if own.shape[1]:
        data["exog"] = xr.DataArray(own.to_numpy(), {"term": list(own)}, ("date", "term"))
    posterior = _distribution_group(var.posterior).assign_coords(_labels(var))
    groups = {"/data": data, "/posterior": posterior.assign_attrs(diagnostics=to_json(var._report))}
    groups |= _latent_group("/posterior", var._latent) | {"/model": _model_group(var._model)}
    if isinstance(var.prior, NormalInverseWishart):
        groups["/prior"] = _distribution_group(var.prior)
    elif var.prior is not None:
        settings = to_json(dataclasses.asdict(var.prior))
        groups["/prior"] = xr.Dataset(
            attrs={"kind": type(var.prior).__name__, "settings": settings}
        )
    if len(var._hyperparameters):
        groups["/hyperparameters"] = as_group(var._hyperparameters)
    if (path := var._volatility) is not None:
        attrs = {"start": int(path.start), "decay": float(path.decay)}
        groups["/volatility"] = xr.Dataset({"scales": ("period", path.levels)}, attrs=attrs)
    return groups


def _reduced_form(groups: Groups) -> ReducedForm:
    data, posterior = groups["/data"], groups["/posterior"]
    index = data.indexes["date"]
    index = index.as_unit(data.attrs["date_unit"]) if "date_unit" in data.attrs else index

    def frame(name: str, columns: str) -> pd.DataFrame:
        return pd.DataFrame(data[name].to_numpy(), index, data[columns].values.tolist())

    exog = frame("exog", "term") if "exog" in data else None
    design = Design.of(
        frame("data", "response"),
        int(data.attrs["lags"]),
        data.attrs["trend"],
        exog,
        json.loads(data.attrs.get("aggregation", "null")),
    )
    prior: Any = None
    if (stated := groups.get("/prior")) is not None:
        kind = _PRIORS.get(stated.attrs["kind"])
        prior = kind(**json.loads(stated.attrs["settings"])) if kind else _distribution(stated)
    volatility = None
    if (path := groups.get("/volatility")) is not None:
        start, decay = float(path.attrs["start"]), path.attrs["decay"]
        volatility = VolatilityPath(start, decay, path["scales"].to_numpy())
    table = groups.get("/hyperparameters")
    return ReducedForm(
        design,
        _distribution(posterior),
        bool(data.attrs["stable"]),
        prior,
        volatility,
        pd.DataFrame() if table is None else from_group(table),
        json.loads(posterior.attrs["diagnostics"]),
        _latent(groups, "/posterior"),
        _stated_model(groups),
        _labels=Labels.from_attrs(data.attrs),
    )


def _model_group(model: Model) -> xr.Dataset:
    """The model's kind and settings. Its data are stored apart."""
    settings, arrays = {}, {}
    for field in dataclasses.fields(model)[len(dataclasses.fields(Model)) :]:
        value = getattr(model, field.name)
        if field.metadata.get("static") or value is None:
            settings[field.name] = value
        else:
            arrays[field.name] = value
    return _numbered(arrays).assign_attrs(kind=model.kind, settings=to_json(settings))


def _stated_model(groups: Groups) -> Model | None:
    """The stored model, unless it is the one that `fit` made. Format 1 had no other."""
    group = groups.get("/model")
    if group is None or (kind := group.attrs["kind"]) in (Model.kind, VolatilityPath.kind):
        return None
    if kind not in KINDS:
        raise DataError(
            f"The file holds a model of kind {kind!r}, which is not defined here. Import the "
            "module that defines it, and load the file again."
        )
    settings = {name: _tuples(value) for name, value in json.loads(group.attrs["settings"]).items()}
    settings.update(_named_arrays(group))
    return KINDS[kind](**settings)


def _latent_group(parent: str, latent: Mapping[str, np.ndarray]) -> Groups:
    return {f"{parent}/latent": _numbered(latent)} if latent else {}


def _latent(groups: Groups, parent: str) -> dict[str, np.ndarray]:
    return _named_arrays(groups.get(f"{parent}/latent", xr.Dataset()))


def _numbered(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Arrays under their names, each with dimensions of its own."""
    return xr.Dataset(
        {
            name: ([f"{name}_axis_{axis}" for axis in range(np.ndim(values))], np.asarray(values))
            for name, values in arrays.items()
        }
    )


def _named_arrays(group: xr.Dataset) -> dict[str, np.ndarray]:
    names = list(map(str, group.data_vars))
    return dict(zip(names, _arrays(group, *names), strict=True))


def _distribution_group(source: NormalInverseWishart | PosteriorDraws) -> xr.Dataset:
    if isinstance(source, PosteriorDraws):
        arrays = {
            "coefficients": (("draw", "regressor", "response"), source.coefficients),
            "covariance": (("draw", "response", "variable"), source.covariance),
        }
        return xr.Dataset(
            arrays, attrs={"kind": "draws", "chains": source.chains, "ess": source.ess}
        )
    factors = {
        "mean": (("regressor", "response"), np.asarray(source.mean)),
        "row_factor": (("regressor", "row_column"), np.asarray(source.row_factor)),
        "scale_factor": (("response", "scale_column"), np.asarray(source.scale_factor)),
    }
    return xr.Dataset(factors, attrs={"kind": "normal_inverse_wishart", "dof": float(source.dof)})


def _distribution(group: xr.Dataset) -> NormalInverseWishart | PosteriorDraws:
    if group.attrs["kind"] == "draws":
        coefficients, covariance = _arrays(group, "coefficients", "covariance")
        chains, ess = int(group.attrs["chains"]), float(group.attrs["ess"])
        return PosteriorDraws(coefficients, covariance, chains, ess)
    mean, row_factor, scale_factor = _arrays(group, "mean", "row_factor", "scale_factor")
    return NormalInverseWishart(mean, row_factor, scale_factor, float(group.attrs["dof"]))


def _arrays(group: xr.Dataset, *names: str) -> list[Held]:
    arrays = [group[name].to_numpy() for name in names]
    for array in arrays:
        array.flags.writeable = False  # results hand out views of these
    return arrays


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
