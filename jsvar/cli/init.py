"""Write a commented starter study for the columns of a data file."""

import argparse
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar._checks import abridged
from jsvar._files import write_atomically
from jsvar.cli.arguments import READING, as_flag
from jsvar.cli.study.keys import as_key, as_text
from jsvar.data.dates import Calendar
from jsvar.data.reading import read_data
from jsvar.data.transforms import checked_steps, in_words, transform
from jsvar.errors import ArgumentError, DataError, JsvarError

_MOST_VARIABLES, _MOST_LISTED = 6, 1000
_LAGS_AND_HORIZON = {"month": (12, 48), "quarter": (4, 20), "year": (2, 10)}

_TEMPLATE = """\
# A jsvar study. Edit it, try `jsvar check {name}`, then `jsvar run {name} --out results`.
# A line that starts with # is a comment.
title = {title}
seed = 0  # the same seed gives the same draws

[data]  # for several files, write [[data]] above each
{data}

# The VAR's variables, in order: the name to show, then the column. Transformations apply from left
# to right: "log", "times_100", "difference", "year_on_year", "percent_change",
# "percent_year_on_year", "demean", "detrend". For example, transform = ["log", "times_100"].
# For arithmetic, put a formula in place of the column: formula = "100 * (a - b) / `long name`".
[variables]
{variables}

[sample]  # the first rows serve as lags
# Without a start, the sample begins at the first date that has every variable.
{sample}

[model]
lags = {lags}  # or lags = "AIC", with max_lags = {lags}
trend = "c"  # a constant; "ct" adds a trend, and "n" has neither
# prior = {{ type = "Minnesota", tightness = 0.2 }}

[report]
horizon = {horizon}
levels = [0.68, 0.90]

# Each identification has a name of your choice, and the report sets them side by side.
[identifications.Recursive]
inference = "sample"  # or "bootstrap", "estimate", "delta_method"
draws = 2000
restrictions = [{{ type = "Recursive" }}]

# To use signs, remove the # from the next lines and put in your own beliefs.
# [identifications.Signs]
# draws = 2000
# restrictions = [
#   {{ type = "Sign", shock = "policy", variables = {last}, sign = "+", horizons = "0 to 2" }},
#   {{ type = "Sign", shock = "policy", variables = {first}, sign = "{sign}", horizons = 0 }},
# ]
"""


def run(options: argparse.Namespace) -> None:
    given = {name: value for name in READING if (value := getattr(options, name)) is not None}
    try:
        data = read_data(options.data, **given)
    except JsvarError as error:
        flags = [as_flag(name) for name in READING if f" {name}=" in str(error)]
        flags += ["--no-day-first"] * ("day_first=False" in str(error))
        raise DataError(f"{error} (Here: {', '.join(flags)}.)" if flags else error) from error
    out = options.out or Path(f"{options.data.stem}.toml")
    if os.path.exists(out) and (not options.overwrite or out.samefile(options.data)):
        raise ArgumentError(f"{out} exists. Choose another name with --out, or use --overwrite.")
    try:
        file = Path(os.path.relpath(options.data.resolve(), out.parent.resolve()))
    except ValueError:  # another drive
        file = options.data.resolve()
    write_atomically(out, _starter(data, {"file": file.as_posix(), **given}, out).encode())
    print(f"Wrote {out}. Edit it, then try: jsvar check {out}")


def _starter(data: pd.DataFrame, source: dict[str, Any], out: Path) -> str:
    coded = _coded(data)
    data = transform(data, dict.fromkeys(coded, "code"))
    calendar, counts = Calendar.of(data.index, regular=False), data.count()
    usable = data.columns[(counts >= 0.8 * counts.max()) & (data.nunique() > 1)]
    chosen = list(usable[:_MOST_VARIABLES]) or [data.columns[0]]
    complete = data[chosen].notna().all(axis=1).to_numpy()
    start, stop = _longest_run(complete)
    lags, horizon = _LAGS_AND_HORIZON.get(calendar.period_name, (4, 20))
    listed = dict.fromkeys([*data.columns[:_MOST_LISTED], *chosen])
    names = {column: abridged(column, 200) for column in listed}
    variables = [
        f"{'' if column in chosen else '# '}{as_key(name)} = "
        f"{{ column = {as_text(column)}, transform = "
        + (f'["code"] }}  # {coded[column]}' if column in coded else "[] }")
        for column, name in names.items()
    ]
    # A start that is stated would refuse the row that a difference loses.
    optional = "" if complete[:start].any() else "# "
    return _TEMPLATE.format(
        name=as_text(out.name)[1:-1],
        title=as_text(out.stem),
        data="\n".join(f"{key} = {_as_toml(value)}" for key, value in source.items()),
        variables="\n".join(variables),
        sample=f'{optional}start = "{_date(calendar, start)}"\nend = "{_date(calendar, stop - 1)}"',
        lags=max(1, min(lags, (stop - start) // (3 * len(chosen) + 1))),
        horizon=horizon,
        first=as_text(names[chosen[0]]),
        last=as_text(names[chosen[-1]]),
        sign="-" if chosen[1:] else "+",
    )


def _coded(data: pd.DataFrame) -> dict[str, str]:
    """The columns to which the file's own code can be applied, each with its meaning."""
    meanings = {}
    for column, code in data.attrs.get("codes", {}).items():
        with suppress(JsvarError):
            transform(data[column], code)
            steps = ", ".join(in_words(checked_steps(code, None))) or "as it is"
            meanings[column] = f"the file's code {code}: {steps}"
    return meanings


def _longest_run(complete: np.ndarray) -> tuple[int, int]:
    runs = np.flatnonzero(np.diff(complete, prepend=False, append=False)).reshape(-1, 2)
    return max(map(tuple, runs), key=lambda run: run[1] - run[0], default=(0, len(complete)))


def _date(calendar: Calendar, row: int) -> str:
    return calendar.label(row).partition("/")[0]  # a week is labelled by both its ends


def _as_toml(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_as_toml, value))}]"
    return as_text(value) if isinstance(value, str) else str(value).lower()
