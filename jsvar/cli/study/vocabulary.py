"""Restrictions from tables. Their keys are the classes' own parameters."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

import jsvar
from jsvar.cli.study import keys
from jsvar.cli.study.keys import StudyError, Value, at, inside
from jsvar.cli.study.series import Series
from jsvar.data.dates import Calendar
from jsvar.restrictions.arguments import check_normalize
from jsvar.restrictions.base import Restriction

# Custom holds a function, and a study file holds no code.
RESTRICTIONS = {
    name: kind
    for name in dir(jsvar)
    if name[0].isupper() and name != "Custom"
    if isinstance(kind := getattr(jsvar, name), type) and issubclass(kind, Restriction)
}
Unit = tuple[str, float]
"""A variable, and how far a shock is to move it on impact."""

_NAMING_VARIABLES = ("variable", "variables", "policy", "numerator", "denominator", "order")
_MODELS = ("new_keynesian", "labor_search")
_RANGE = re.compile(r"(\d{1,9}) *(?:-|\.\.|to) *(\d{1,9})", re.ASCII)


def restrictions(value: Value, key: str, series: Series) -> list[Restriction]:
    return [_restriction(entry, place, series) for entry, place in keys.entries(value, key)]


def sign_table(value: Value, key: str, series: Series) -> list[Restriction]:
    """The shocks across the top, and then a row of signs for each variable."""
    required = ["shocks", "variables"]
    given = keys.table(value, key, [*required, "horizons", "cumulative"], required)
    place = inside(key, "shocks")
    shocks = [keys.label(name, place) for name in keys.listed(given.pop("shocks"), place)]
    place = inside(key, "variables")
    rows = keys.table(given.pop("variables"), place, series.variables.columns)
    for name, row in rows.items():
        if not isinstance(row, list) or len(row) != len(shocks):
            raise StudyError(
                f"{inside(place, name)}: Give a list with a sign for each shock, {len(shocks)} in "
                'all: "+", "-", "0", or "" for none.'
            )
    options = {name: _value(name, v, inside(key, name), series) for name, v in given.items()}
    table = pd.DataFrame(list(rows.values()), list(rows), shocks, dtype=object)
    return keys.built(jsvar.sign_restrictions, key, {"table": table, **options})


def known_names(value: Value, key: str, known: Sequence[str], what: str) -> list[str]:
    listed = value if isinstance(value, list) else [value]
    return [keys.one_of(name, key, known, what) for name in listed]


def normalization(value: Value, key: str, series: Series) -> Unit | None:
    if value is False:
        return None
    if not isinstance(value, list) or len(value) != 2:
        raise StudyError(f'{key}: Expected a pair such as ["rate", 0.25], or false; got {value!r}.')
    keys.one_of(value[0], key, series.variables.columns, "variable")
    with at(key):
        return check_normalize(value)


def normalizations(value: Value, key: str, series: Series) -> Unit | dict[str, Unit] | None:
    """One unit for every shock, or a table of them by shock."""
    if not isinstance(value, dict):
        return normalization(value, key, series)
    units = {shock: normalization(own, inside(key, shock), series) for shock, own in value.items()}
    return {shock: unit for shock, unit in units.items() if unit is not None} or None


def cumulation(value: Value, key: str, series: Series) -> bool | list[str]:
    if isinstance(keys.typed(value, key, bool, str, list), bool):
        return value
    return (
        list(dict.fromkeys(known_names(value, key, series.variables.columns, "variable"))) or False
    )


def _restriction(value: Value, key: str, series: Series, implied: str | None = None) -> Restriction:
    name = keys.typed(value, key, dict).get("type", implied)
    if name is None:
        raise StudyError(f'{key}: Say which restriction this is, as in type = "Sign".')
    if name == "Custom":
        raise StudyError(f"{key}: Custom needs code, which a study never runs. Use it from Python.")
    kind = RESTRICTIONS[keys.one_of(name, inside(key, "type"), RESTRICTIONS, "restriction")]
    given = keys.arguments(kind, value, key, extra=["type"])
    given.pop("type", None)
    values = {n: _value(n, v, inside(key, n), series) for n, v in given.items()}
    if "instruments" in values:
        values["instruments"] = _as_listed(values["instruments"], values.get("unlisted"))
    return keys.built(kind, key, values)


def _as_listed(instruments: pd.DataFrame, unlisted: object) -> pd.DataFrame:
    """Once files are joined, a blank cell is a date that its series does not list."""
    if unlisted == "zero":
        return instruments.fillna(0.0)
    listed = instruments.notna().any(axis=1).to_numpy()
    between = np.maximum.accumulate(listed) & np.maximum.accumulate(listed[::-1])[::-1]
    return instruments.set_axis(Calendar.of(instruments.index).keys)[listed | ~between]


def _value(name: str, value: Value, key: str, series: Series) -> Value:
    if name in _NAMING_VARIABLES:
        known_names(value, key, series.variables.columns, "variable")
    match name, value:
        case "shock" | "shocks", str() | list():
            for shock in value if isinstance(value, list) else [value]:
                keys.label(shock, key)
        case "horizons", str() if value != "long_run":
            return _horizons(value, key)
        case "restrictions", _:
            return restrictions(value, key, series)
        case "shock_signs", _:
            return [_restriction(*entry, series, "ShockSign") for entry in keys.entries(value, key)]
        case "after", _:
            return _restriction(value, key, series, "MaxShare")
        case "instruments", _:
            if series.instruments.empty:
                raise StudyError(f"{key}: First list the series in an [instruments] table.")
            chosen = known_names(value, key, series.instruments.columns, "instrument")
            return series.instruments[chosen]
        case "normalize", _:
            return normalization(value, key, series)
        case "lower" | "upper" | "beta", list():
            return tuple(value)
        case "A" | "B", list() if all(isinstance(row, list) for row in value):
            return [[None if entry == "free" else entry for entry in row] for row in value]
        case "target", {"model": _}:
            return _model_response(value, key)
    return value


def _horizons(text: str, key: str) -> range:
    if not (found := _RANGE.fullmatch(text)) or int(found[1]) > int(found[2]):
        raise StudyError(
            f'{key}: Cannot read {text!r}. Write "0 to 6", one number, a list such as [0, 4], or '
            '"long_run".'
        )
    keys.within_limit("horizons", int(found[2]), key)
    return range(int(found[1]), int(found[2]) + 1)


def _model_response(value: dict[str, Value], key: str) -> np.ndarray:
    required = ["model", "response", "quarters"]
    given = keys.table(value, key, [*required, "shock", "parameters"], required)
    make = getattr(jsvar.dsge, keys.one_of(given["model"], inside(key, "model"), _MODELS, "model"))
    place = inside(key, "parameters")
    parameters = keys.typed(given.get("parameters", {}), place, dict)
    keys.within_limit("lags", parameters.get("anticipation"), place)
    model = keys.built(make, place, parameters)
    chosen = known_names(
        given["response"], inside(key, "response"), model.response_names, "response"
    )
    with at(key):
        return model.irf(given["quarters"], shock=given.get("shock"))[chosen].to_numpy()
