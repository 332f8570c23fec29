"""A study's data: its files, the series taken from them, their transformations and the sample."""

import hashlib
import re
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar import _limits, datasets
from jsvar._checks import abridged, shown
from jsvar._files import as_path
from jsvar.cli.study import keys
from jsvar.cli.study.keys import StudyError, at, inside
from jsvar.data.dates import Calendar
from jsvar.data.formats import file_content
from jsvar.data.formulas import Formula
from jsvar.data.frames import require_finite
from jsvar.data.frequency import at_finest, dated, joined, lowered, period_name
from jsvar.data.reading import read_data
from jsvar.data.spellings import parse_date
from jsvar.data.transforms import Checked, applied, checked_steps, in_words

ROLES = ("variables", "exog", "instruments")


class Series(NamedTuple):
    variables: pd.DataFrame
    exog: pd.DataFrame
    instruments: pd.DataFrame
    recipes: dict[str, str]  # each variable's column and transformations, in words
    checksums: dict[str, str]


class _Recipe(NamedTuple):
    key: str
    source: str  # a column, or the text of the formula
    formula: Formula | None
    steps: Checked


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
    model = study.get("model", {})
    has_gaps = model.get("missing") == "draw"
    slower = keys.typed(model.get("aggregation", {}), "model.aggregation", dict)
    raw, checksums = _sources(study["data"], folder, mixed=has_gaps)
    recipes = {
        role: {name: _recipe(name, v, role, raw) for name, v in study.get(role, {}).items()}
        for role in ROLES
    }
    rows = _requested(sample, raw)
    (variables,) = _made([recipes["variables"]], raw, rows, slower)
    complete = rows[variables.notna().all(axis=1)]
    if has_gaps and len(complete):  # then the sample runs on to the ragged edge
        complete = rows[(rows >= complete[0]) & variables.notna().any(axis=1)]
    if len(complete) < 2:
        raise StudyError("variables: They have too few dates in common. Check sample, or drop one.")
    first = rows[0] if "start" in sample else complete[0]
    rows = rows[(rows >= first) & (rows <= (rows[-1] if "end" in sample else complete[-1]))]
    variables, exog, instruments = map(dated, _made(list(recipes.values()), raw, rows, slower))
    with at("sample"):
        require_finite(variables.fillna(0) if has_gaps else variables, Calendar.of(variables.index))
    for name, column in instruments.items() if has_gaps else ():
        if np.gcd.reduce(np.diff(np.flatnonzero(column.notna()))) > 1:
            raise StudyError(
                f"{inside('instruments', name)}: It is slower than the VAR, so it does not say in "
                "which period a shock fell. Lower the data's frequency to its own."
            )
    values = np.ascontiguousarray(np.hstack([variables, exog, instruments]), "<f8")
    checksums["the sample as modelled"] = hashlib.sha256(values.tobytes()).hexdigest()
    words = {name: _in_words(recipe) for name, recipe in recipes["variables"].items()}
    return Series(variables, exog, instruments, words, checksums)


def _sources(value: Any, folder: Path, *, mixed: bool) -> tuple[pd.DataFrame, dict[str, str]]:
    frames, checksums = [], {}
    for source, key in keys.entries(value, "data"):
        if "dataset" in keys.typed(source, key, dict):
            frames.append((source["dataset"], _dataset(source, key)))
        else:
            data, checksum = _file(source, key, folder)
            frames.append((Path(source["file"]).stem, data))
            checksums[source["file"]] = checksum
    with at("data"):
        return joined(at_finest(frames) if mixed else frames), checksums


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
    try:
        data = keys.built(read_data, key, {"path": path, **options})
    except StudyError as error:  # TOML spells the advice differently
        raise StudyError(re.sub("=(True|False)", lambda x: x[0].lower(), str(error))) from error
    return _by_period(data), checksum


def _by_period(data: pd.DataFrame) -> pd.DataFrame:
    return data.set_axis(Calendar.of(data.index, regular=False).keys)


def _requested(sample: dict[str, Any], raw: pd.DataFrame) -> pd.Index:
    rows = raw.index
    for side, date in sample.items():
        period = parse_date(date, quarterly=period_name(raw) == "quarter")
        if period is None:
            raise StudyError(
                f'sample.{side}: Cannot read {shown(date)}. Write "1979-10" or "1979Q4".'
            )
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
    given = keys.table(given, key, ["column", "formula", "transform"])
    formula, code = None, None
    if "formula" in given:
        if "column" in given:
            raise StudyError(f"{key}: Give a column or a formula, not both.")
        source = keys.typed(given["formula"], inside(key, "formula"), str)
        with at(inside(key, "formula")):
            formula = Formula(source)
    else:
        source = _column(given.get("column", name), key, raw)
        code = raw.attrs.get("codes", {}).get(source)
    with at(inside(key, "transform")):
        return _Recipe(key, source, formula, checked_steps(given.get("transform", []), code))


def _column(value: Any, key: str, raw: pd.DataFrame) -> str:
    if isinstance(value, str) and value not in raw:
        operands = {part.strip() for part in re.split(r"[-+*/^()]", value)}
        if operands & set(raw):
            raise StudyError(
                f"{key}: No column is called {shown(value)}. For arithmetic, write "
                f"{{ formula = {keys.as_text(abridged(value, 200))} }}."
            )
    return keys.one_of(value, key, raw.columns, "column")


def _made(
    recipes: list[dict[str, _Recipe]], raw: pd.DataFrame, rows: pd.Index, slower: Collection[str]
) -> list[pd.DataFrame]:
    """A frame for each role. Differences reach back before `rows`, so that none is lost.

    A formula may use the data's columns and, under any other name, the series made before it.
    The `slower` series are transformed at their own frequency.
    """
    usable, frames = dict(pd.DataFrame(raw).items()), []
    for of_role in recipes:
        made = {}
        for name, (key, source, formula, steps) in of_role.items():
            with at(inside(key, "formula")):
                series = formula.evaluate(usable, rows) if formula else usable[source]
            with at(inside(key, "transform")):
                own = series.dropna() if name in slower else series
                made[name] = applied(own, steps, rows[rows.isin(own.index)]).reindex(series.index)
            usable.setdefault(name, made[name])
        frames.append(pd.DataFrame(made, rows))
    return frames


def _in_words(recipe: _Recipe) -> str:
    return ", ".join([recipe.source, *in_words(recipe.steps)])
