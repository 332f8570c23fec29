"""What the table of each kind of result holds."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from jsvar._checks import quoted, repeated
from jsvar.errors import ArgumentError
from jsvar.models.labels import Labels
from jsvar.models.model import ReducedForm
from jsvar.restrictions.base import Restriction
from jsvar.restrictions.sign_table import as_sign_table
from jsvar.results.summary import (
    Interval,
    bands_of,
    by_label,
    frame_of,
    has_errors,
    named_levels,
    with_errors,
)
from jsvar.results.tables.layout import Table, number_format, rounded

Result = TypeVar("Result", xr.DataArray, xr.Dataset)

_ACROSS = ("shock", "component", "term", "response", "variable")  # the first present is in columns
_SET_WORDS = {"joint_set": "envelope of the joint set", "sup_t_band": "sup-t band"}
_STARS = (0.10, 0.05, 0.01)


@dataclass(frozen=True)
class Request:
    """The options of `jsvar.table`."""

    horizons: Sequence[int] | None = None
    levels: float | Sequence[float] = 0.68
    interval: Interval = "equal_tailed"
    digits: int | None = None


@dataclass(frozen=True)
class Statistics:
    """What a table shows of one result."""

    frame: xr.DataArray  # has the result's name and attributes
    numbers: xr.Dataset
    lines: list[tuple[str, ...]]  # names in `numbers`: the value, and then each band or error
    note: str


def of_results(results: Mapping[Hashable, object], request: Request) -> Table:
    """Responses or dates in rows; a column for each label and shock."""
    found = {label: _statistics(label, x, request) for label, x in results.items()}
    frames = [one.frame for one in found.values()]
    dims = list(dict.fromkeys(str(d) for one in found.values() for d in one.numbers.dims))
    across = next((d for d in _ACROSS if d in dims and len(dims) > 1), None)
    if "lag" in dims and "response" in dims:  # coefficients have a column for each equation
        across = "response"
    elif across == "response" and None not in found:  # forecasts are compared side by side
        across = None
    down = sorted((d for d in dims if d != across), key=lambda d: d != "response")
    labels, values = Labels.of(frames), {}
    for label, one in found.items():
        for name, column in _columns(one.numbers, down, across, label).items():
            values[label, name] = column
    rows = _in_order([column.index for column in values.values()], down)
    values = {key: column.reindex(rows) for key, column in values.items()}
    lines = _lines(values, found, rows, request.digits)

    def title(label: Hashable, name: str) -> tuple[str, ...]:
        own = _title(across, name, labels, found[label].frame) if across else ""
        return (own,) if label is None else (str(label), own) if across else (str(label),)

    index = _index(rows, labels, frames[0])
    titles = [title(*key) for key in values]
    wide = [
        (*t, part) for t, column in zip(titles, values.values(), strict=True) for part in column
    ]
    notes = {label: one.note for label, one in found.items()}
    return Table(
        [pd.DataFrame(line, index, _header(titles), dtype=object) for line in lines],
        pd.DataFrame(np.hstack([*values.values()]), index, _header(wide)),
        _note(notes),
    )


def of_coefficients(var: ReducedForm, digits: int | None) -> Table:
    """Least-squares coefficients with standard errors, a column for each equation."""
    report, labels = var.summary(), var._labels
    equations = {name: report.coefficients.loc[name] for name in var.variables}
    lagged = [f"{labels.variable(v)}, lag {k + 1}" for k in range(var.lags) for v in var.variables]
    index = pd.Index([*lagged, *map(labels.variable, var._design.exog)], name="Regressor")
    columns = pd.Index([labels.variable(name) for name in equations])
    values, errors = [], []
    for equation in equations.values():
        pairs = equation[["estimate", "std_error"]].to_numpy()
        forms = [number_format(pair, digits) for pair in pairs]
        stars = ["*" * sum(p < level for level in _STARS) for p in equation["p_value"]]
        values.append([f"{x:{f}}{s}" for x, f, s in zip(pairs[:, 0], forms, stars, strict=True)])
        errors.append([f"({x:{form}})" for x, form in zip(pairs[:, 1], forms, strict=True)])
    numbers = pd.concat(equations.values(), axis=1, keys=columns).set_axis(index)
    return Table(
        [pd.DataFrame(np.array(text, object).T, index, columns) for text in (values, errors)],
        numbers,
        f"{report.method}, {var._design.sample.span}, {var.nobs} observations. Standard errors in "
        "parentheses. * p < 0.10, ** p < 0.05, *** p < 0.01.",
    )


def of_restrictions(listed: Mapping[Hashable, Iterable[Restriction]], labels: Labels) -> Table:
    """Variables by shocks. Restrictions that are no sign or zero on a response go in the note."""
    tables, notes = {}, []
    for label, restrictions in listed.items():
        tables[label], others = as_sign_table(restrictions)
        if others:
            lead = "Other restrictions" if label is None else f"Other restrictions of {label}"
            notes.append(f"{lead}: {'; '.join(map(_in_a_note, others))}.")
    if not (tables := {str(label): t for label, t in tables.items() if len(t)}):
        raise ArgumentError("A table of restrictions needs a Sign or a Zero, and these have none.")
    cells = pd.concat(tables, axis=1).fillna("")
    cells = cells.rename(index=labels.variable).rename(columns=labels.shock_title, level=1)
    cells = (cells.droplevel(0, axis=1) if None in listed else cells).rename_axis("Response")
    legend = "Signs hold on impact, or at the horizons in parentheses. A blank is unrestricted."
    return Table([cells], cells, " ".join([legend, *notes]))


def _in_a_note(restriction: Restriction) -> str:
    """As it was typed, with the names of any instruments in place of their data."""
    names = getattr(getattr(restriction, "instruments", None), "columns", None)
    text = repr(restriction)
    return text if names is None else re.sub("<DataFrame .*?>", lambda _: quoted(names), text)


def of_frame(frame: pd.DataFrame, digits: int | None) -> Table:
    """Any other table, with each column of numbers rounded alike."""
    if frame.empty:
        raise ArgumentError("The table is empty; widen the selection.")
    cells = pd.DataFrame("", frame.index, frame.columns, dtype=object)
    for number, (_, column) in enumerate(frame.items()):
        form = ""
        if column.dtype.kind == "f":
            form = number_format(column.to_numpy(float, na_value=np.nan), digits)
        cells.iloc[:, number] = [_cell(value, form, digits) for value in column]
    if isinstance(frame.index, pd.DatetimeIndex):
        cells.index = pd.Index(dates_in_words(frame.index, None), name=frame.index.name)
    return Table([cells], frame.set_axis(cells.index))


def dates_in_words(dates: pd.Index, period: str | None) -> list[str]:
    frequency = {"month": "M", "quarter": "Q", "year": "Y"}.get(period or "", "D")
    dated = isinstance(dates, pd.DatetimeIndex)
    return list(map(str, dates.tz_localize(None).to_period(frequency) if dated else dates))


def _cell(value: object, form: str, digits: int | None) -> str:
    if pd.isna(value) is True:
        return ""
    return rounded(value, digits) if isinstance(value, float) and not form else format(value, form)


def _statistics(label: Hashable, result: object, request: Request) -> Statistics:
    result = with_errors(result)
    if isinstance(result, xr.Dataset) and {"lower", "upper"} <= set(result):
        return _of_sets(_at_horizons(result, request.horizons))
    (x,) = by_label({label: result}).values()
    x = _at_horizons(x, request.horizons)
    for dim in ("horizon", "response", "shock"):  # so that a selected name is still shown
        x = x.expand_dims(dim) if dim in x.coords and not x[dim].ndim else x
    levels = named_levels(request.levels)
    if has_errors(x):
        numbers = xr.Dataset({"estimate": x.reset_coords(drop=True)})
        numbers["std_error"] = x["std_error"].variable.set_dims(x.sizes)
        note = "Estimates, with standard errors in parentheses."
        return Statistics(x, numbers, [("estimate",), ("std_error",)], note)
    numbers = bands_of(x, request.levels, request.interval)
    if x.sizes.get("draw", 1) == 1:
        return Statistics(x, numbers[["median"]].rename(median="estimate"), [("estimate",)], "")
    kind = "highest-density interval" if request.interval == "hdi" else "band"
    sizes = " and ".join(f"{percent}%" for percent in levels)
    note = f"Medians, with {sizes} {kind}s in brackets." if levels else "Medians."
    if x.name in ("fevd", "history") and max(x.sizes.get(d, 1) for d in _ACROSS[:2]) > 1:
        note += " Medians need not add up."
    pairs = [(f"lower_{percent}", f"upper_{percent}") for percent in levels]
    return Statistics(x, numbers, [("median",), *pairs], note)


def _of_sets(sets: xr.Dataset) -> Statistics:
    level, kind = f"{100 * sets.attrs.get('level', 0):g}%", sets.attrs.get("kind")
    lines: list[tuple[str, ...]]
    if kind == "robust_bounds" and sets.sizes.get("draw", 1) == 1:
        lines, note = [("mean_lower", "mean_upper")], "The identified set."
    elif kind == "robust_bounds":
        lines = [("mean_lower", "mean_upper"), ("region_lower", "region_upper")]
        note = f"The set of posterior means, and then the {level} robust credible region."
    else:
        lines = [("median" if "median" in sets else "estimate",), ("lower", "upper")]
        words = _SET_WORDS.get(str(kind), "Anderson-Rubin set")
        note = f"{lines[0][0].capitalize()}s, with the {level} {words} in brackets."
    if "gap_lower" in sets and sets["gap_lower"].notnull().any():
        lines.append(("gap_lower", "gap_upper"))
        note += " A second bracket is a gap that the set leaves out."
    return Statistics(frame_of(sets), sets[[name for line in lines for name in line]], lines, note)


def _at_horizons(x: Result, horizons: Sequence[int] | None) -> Result:
    if horizons is None:
        return x
    if "horizon" not in x.dims:
        raise ArgumentError("This result has no horizons to choose from. Select with .sel instead.")
    known = x.get_index("horizon")
    if missing := [horizon for horizon in horizons if horizon not in known]:
        raise ArgumentError(
            f"The result has no horizon {quoted(missing)}; it runs from {known.min()} to "
            f"{known.max()}. Compute it further out, or choose others."
        )
    return x.sel(horizon=list(horizons))


def _columns(
    numbers: xr.Dataset, down: list[str], across: str | None, label: Hashable
) -> dict[str, pd.DataFrame]:
    """For each name along `across`, the rows of its numbers."""
    if missing := [dim for dim in [*down, across] if dim and dim not in numbers.dims]:
        raise ArgumentError(
            f"{label!r} lacks the dimension {quoted(missing)} that the other results have. "
            "Select the same dimensions from each, or make a table of each."
        )
    if twice := [dim for dim in numbers.dims if repeated(numbers.get_index(dim))]:
        raise ArgumentError(f"The result repeats a {twice[0]}; select each one once.")
    if not down:
        return {"": numbers.expand_dims({"": [""]}).to_dataframe()[list(numbers)]}
    parts = {n: numbers.sel({across: n}) for n in numbers.get_index(across)} if across else None
    return {n: x.to_dataframe(down)[list(numbers)] for n, x in (parts or {"": numbers}).items()}


def _in_order(indexes: list[pd.Index], down: list[str]) -> pd.Index:
    """All the rows: names in the order in which they first appear, and numbers rising."""
    rows = indexes[0].append(indexes[1:]).unique()
    if len(rows) == len(indexes[0]):
        return rows
    levels = [rows.get_level_values(dim) for dim in down]
    ranks = [pd.factorize(level, sort=level.dtype.kind in "iufM")[0] for level in levels]
    return rows[np.lexsort(ranks[::-1])]


def _lines(
    values: dict[tuple[Hashable, str], pd.DataFrame],
    found: Mapping[Hashable, Statistics],
    rows: pd.Index,
    digits: int | None,
) -> np.ndarray:
    """Text by (line, row, column). All the numbers about one variable are rounded alike."""
    depth = max(len(one.lines) for one in found.values())
    text = np.full((depth, len(rows), len(values)), "", dtype=object)
    about = rows.get_level_values("response") if "response" in rows.names else np.zeros(len(rows))
    sizes = np.column_stack([_sizes(column) for column in values.values()])
    for group in pd.unique(about):
        chosen = np.flatnonzero(about == group)
        for j, ((label, _), column) in enumerate(values.items()):
            scale = sizes[chosen] if "response" in rows.names else sizes[:, j]
            form = "z.2f" if found[label].frame.name == "fevd" and digits is None else None
            form = form or number_format(scale, digits)
            for k, names in enumerate(found[label].lines):
                numbers = column[list(names)].to_numpy()[chosen]
                text[k, chosen, j] = [_written(row, names, form) for row in numbers]
    return text


def _sizes(numbers: pd.DataFrame) -> pd.Series:
    """How large each row's numbers are. An explosive band must not round its median away."""
    centre = numbers.iloc[:, 0].abs()
    return numbers.abs().max(axis=1).clip(upper=10 * centre)


def _written(numbers: np.ndarray, names: tuple[str, ...], form: str) -> str:
    if np.isnan(numbers).all():  # a row that only another result has
        return ""
    text = ", ".join(format(number, form) for number in numbers)
    return f"[{text}]" if len(names) == 2 else f"({text})" if names == ("std_error",) else text


def _title(dim: str, name: object, labels: Labels, frame: xr.DataArray) -> str:
    if dim == "shock":
        return labels.shock_title(str(name))
    unit = labels.unit(str(name), frame) if dim == "response" else ""
    return labels.along(dim, str(name)) + (unit and f" ({unit})")


def _index(rows: pd.Index, labels: Labels, frame: xr.DataArray) -> pd.Index:
    levels, period = [], frame.attrs.get("period")
    for dim in rows.names:
        names, title = rows.get_level_values(dim), str(dim or "").capitalize()
        if names.dtype.kind == "M":
            names = dates_in_words(names, period)
        elif names.dtype.kind not in "iuf":
            names = [_title(str(dim), name, labels, frame) for name in names]
        if dim == "horizon" and period not in (None, "period"):
            title += f" ({period}s)"
        levels.append(pd.Index(names, name=title))
    return pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]


def _header(titles: list[tuple[str, ...]]) -> pd.Index:
    if len(titles[0]) == 1:
        return pd.Index([title for (title,) in titles])
    return pd.MultiIndex.from_tuples(titles)


def _note(notes: dict[Hashable, str]) -> str:
    owners: dict[str, list[str]] = {}
    for label, note in notes.items():
        owners.setdefault(note, []).append(str(label))
    if len(owners) == 1:
        return next(iter(owners))
    return " ".join(f"{', '.join(names)}: {note}" for note, names in owners.items() if note)
