"""A study's data: its files, the series taken from them, their transformations and the sample."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar import _limits, datasets
from jsvar._checks import finite_number
from jsvar._files import as_path
from jsvar.cli.study import keys
from jsvar.cli.study.keys import StudyError, at, inside
from jsvar.data.dates import Calendar
from jsvar.data.formats import file_content
from jsvar.data.frames import require_finite
from jsvar.data.frequency import dated, joined, lowered, period_name
from jsvar.data.reading import read_data
from jsvar.data.spellings import parse_date
from jsvar.errors import ArgumentError, DataError

ROLES = ("variables", "exog", "instruments")
_PER_YEAR = {"W": 52, "M": 12, "Q": 4, "Y": 1}


class Series(NamedTuple):
    variables: pd.DataFrame
    exog: pd.DataFrame
    instruments: pd.DataFrame
    recipes: dict[str, str]  # each variable's column and transformations, in words
    checksums: dict[str, str]


class _Recipe(NamedTuple):
    key: str
    column: str
    steps: list[Any]


def read_series(study: dict[str, Any], folder: Path) -> Series:
    for role in ROLES:
        count = len(keys.typed(study.get(role, {}), role, dict))
        with at(role):
            _limits.require_at_most(count, _limits.STUDY_VARIABLES, "Too many", "Use fewer.")
    if not study["variables"]:
        raise StudyError(
            'variables: There are none. Give a line for each, as in rate = "FEDFUNDS".'
        )
    sample = keys.table(study.get("sample", {}), "sample", ["start", "end"])
    raw, checksums = _sources(study["data"], folder)
    recipes = {
        role: {name: _recipe(name, v, role, raw) for name, v in study.get(role, {}).items()}
        for role in ROLES
    }

    def frame(role: str, rows: pd.Index) -> pd.DataFrame:
        return pd.DataFrame({n: _apply(r, raw, rows) for n, r in recipes[role].items()}, rows)

    rows = _requested(sample, raw)
    complete = rows[frame("variables", rows).notna().all(axis=1)]
    if len(complete) < 2:
        raise StudyError("variables: They have too few dates in common. Check sample, or drop one.")
    first = rows[0] if "start" in sample else complete[0]
    rows = rows[(rows >= first) & (rows <= (rows[-1] if "end" in sample else complete[-1]))]
    variables, exog, instruments = (dated(frame(role, rows)) for role in ROLES)
    with at("sample"):
        require_finite(variables, Calendar.of(variables.index))
    values = np.ascontiguousarray(np.hstack([variables, exog, instruments]), "<f8")
    checksums["the sample as modelled"] = hashlib.sha256(values.tobytes()).hexdigest()
    words = {name: _in_words(recipe) for name, recipe in recipes["variables"].items()}
    return Series(variables, exog, instruments, words, checksums)


def _sources(value: Any, folder: Path) -> tuple[pd.DataFrame, dict[str, str]]:
    frames, checksums = [], {}
    for source, key in keys.entries(value, "data"):
        if "dataset" in keys.typed(source, key, dict):
            frames.append((source["dataset"], _dataset(source, key)))
        else:
            data, checksum = _file(source, key, folder)
            frames.append((Path(source["file"]).stem, data))
            checksums[source["file"]] = checksum
    with at("data"):
        return joined(frames), checksums


def _dataset(source: dict[str, Any], key: str) -> pd.DataFrame:
    keys.table(source, key, ["dataset", "frequency", "aggregate"])
    with at(key):
        data = _by_period(datasets.load(source["dataset"]))
        if isinstance(aggregate := source.get("aggregate", "mean"), dict):
            keys.table(aggregate, inside(key, "aggregate"), data.columns)
        return lowered(data, source.get("frequency"), aggregate)


def _file(source: dict[str, Any], key: str, folder: Path) -> tuple[pd.DataFrame, str]:
    options = keys.arguments(read_data, source, key, without=["path"], extra=["file", "dataset"])
    if "file" not in options:
        raise StudyError(f'{key}: Name the data, as in file = "macro.csv".')
    with at(key):
        path = folder / as_path(keys.typed(options.pop("file"), inside(key, "file"), str))
        checksum = hashlib.sha256(file_content(path)).hexdigest()
    return _by_period(keys.built(read_data, key, {"path": path, **options})), checksum


def _by_period(data: pd.DataFrame) -> pd.DataFrame:
    return data.set_axis(Calendar.of(data.index, regular=False).keys)


def _requested(sample: dict[str, Any], raw: pd.DataFrame) -> pd.Index:
    rows = raw.index
    for side, date in sample.items():
        period = parse_date(date, quarterly=period_name(raw) == "quarter")
        if period is None:
            raise StudyError(f'sample.{side}: Cannot read {date!r}. Write "1979-10" or "1979Q4".')
        edge = period.asfreq(rows.freq, side)
        if not raw.index[0] <= edge <= raw.index[-1]:
            raise StudyError(
                f"sample.{side}: {edge} is outside the data, {raw.index[0]} to {raw.index[-1]}. "
                "Choose a date inside, or leave the key out."
            )
        rows = rows[rows >= edge] if side == "start" else rows[rows <= edge]
    if len(rows) < 2:
        raise StudyError("sample: start must come before end.")
    return rows


def _recipe(name: str, value: Any, role: str, raw: pd.DataFrame) -> _Recipe:
    key = inside(role, name)
    keys.label(name, key)
    given = {"column": value} if isinstance(keys.typed(value, key, str, dict), str) else value
    given = keys.table(given, key, ["column", "transform"])
    column = keys.one_of(given.get("column", name), key, raw.columns, "column")
    key, steps = inside(key, "transform"), given.get("transform", [])
    steps = steps if isinstance(steps, list) else [steps]
    for step in steps:
        if isinstance(step, dict):
            with at(key):
                finite_number(keys.table(step, key, ["times"], ["times"])["times"], "times")
        else:
            keys.one_of(step, key, TRANSFORMS, "transformation")
    return _Recipe(key, column, steps)


def _apply(recipe: _Recipe, raw: pd.DataFrame, rows: pd.Index) -> pd.Series:
    """Differences reach back before the sample, so that it loses no rows to them."""
    series = raw[recipe.column]
    with at(recipe.key), np.errstate(all="ignore"):
        for step in recipe.steps:
            scaled = isinstance(step, dict)
            series = float(step["times"]) * series if scaled else TRANSFORMS[step](series, rows)
    return series[rows]


def _in_words(recipe: _Recipe) -> str:
    steps = [f"times {s['times']:g}" if isinstance(s, dict) else s for s in recipe.steps]
    return ", ".join([recipe.column, *(step.replace("_", " ") for step in steps)])


def _log(series: pd.Series, rows: pd.Index) -> pd.Series:
    if len(bad := rows[series[rows] <= 0]):
        raise DataError(
            f"Cannot take the log of {series[bad[0]]:g}, at {bad[0]}. Drop the log, put it before "
            "any difference, or change the sample."
        )
    return np.log(series.where(series > 0))


def _year_before(series: pd.Series) -> pd.Series:
    if series.index.freqstr[0] not in _PER_YEAR:
        raise ArgumentError("Days have no fixed year. Give the data frequency = 'month'.")
    return series.shift(_PER_YEAR[series.index.freqstr[0]])


def _less_polynomial(series: pd.Series, rows: pd.Index, degree: int) -> pd.Series:
    known = series[rows][np.isfinite(series[rows])]
    if len(known) <= degree:
        raise DataError("The sample holds too few values of this series. Widen it.")
    fitted = np.polynomial.Polynomial.fit(known.index.asi8, known.to_numpy(), degree)
    return series - fitted(series.index.asi8)


TRANSFORMS: dict[str, Callable[[pd.Series, pd.Index], pd.Series]] = {
    "log": _log,
    "times_100": lambda x, rows: 100 * x,
    "difference": lambda x, rows: x.diff(),
    "year_on_year": lambda x, rows: x - _year_before(x),
    "percent_change": lambda x, rows: 100 * (x / x.shift() - 1),
    "percent_year_on_year": lambda x, rows: 100 * (x / _year_before(x) - 1),
    "demean": lambda x, rows: _less_polynomial(x, rows, 0),
    "detrend": lambda x, rows: _less_polynomial(x, rows, 1),
}
