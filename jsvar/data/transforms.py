"""Logs, differences and growth rates of series, for `transform` and for study files alike.

Inside, a series is indexed by its periods, or by row numbers if it has no dates. `rows` is the
sample: means and trends are fitted over it, and only faults inside it are refused.
"""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd

from jsvar._checks import choice, finite_number, position, shown
from jsvar.data.dates import Calendar
from jsvar.data.frames import numeric_frame
from jsvar.errors import ArgumentError, DataError, JsvarError

Step: TypeAlias = str | int | Mapping[str, float]
Steps: TypeAlias = Step | Sequence[Step]
Checked: TypeAlias = list[str | float]  # the name of a transformation, or a factor
Data = TypeVar("Data", pd.DataFrame, pd.Series)

_PER_YEAR = {"W": 52, "M": 12, "Q": 4, "Y": 1}
_CODES: dict[int, Checked] = {  # McCracken and Ng (2016)
    1: [],
    2: ["difference"],
    3: ["difference", "difference"],
    4: ["log"],
    5: ["log", "difference"],
    6: ["log", "difference", "difference"],
    7: ["percent_change", 0.01, "difference"],
}


def transform(data: Data, steps: Steps | Mapping[str, Steps]) -> Data:
    """Take logs, differences or growth rates of series, as a study's `transform` key does.

    Steps apply from left to right. Changes are taken by date, so none spans a skipped period.

    Args:
        data: A DataFrame or Series, oldest row first.
        steps: A step or a list of them for every column, or a dict of either by column, which
            leaves the other columns as they are. The steps are "log", "times_100",
            `{"times": 400}`, "difference", "year_on_year", "percent_change",
            "percent_year_on_year", "demean" and "detrend". The first may also be a code of
            FRED-MD, 1 to 7, or "code" for the one that `read_data` found in the file.

    Returns:
        Floats with the same rows and names. Rows that have no earlier value to be compared with
        are NaN; `.dropna()` removes them.

    Raises:
        ArgumentError: A step or column is unknown, or a year's change is asked of daily or
            undated rows.
        DataError: A step would take the log of a value that is not positive, or divide by zero.

    Example:
        >>> prices = pd.Series([100, 102, 104.04], pd.period_range("2000", periods=3, freq="Y"))
        >>> jsvar.transform(prices, "percent_change").round(6).tolist()
        [nan, 2.0, 2.0]
        >>> data = pd.DataFrame({"cpi": prices, "rate": [5.0, 4.0, 3.0]})
        >>> jsvar.transform(data, {"cpi": ["log", "times_100"], "rate": 2}).round(1).values.tolist()
        [[460.5, nan], [462.5, -1.0], [464.5, -1.0]]
    """
    frame = numeric_frame(data, "data", "y")
    rows = Calendar.of(frame.index, regular=False).keys
    codes = getattr(data, "attrs", {}).get("codes", {})
    columns = dict(frame.set_axis(rows).items())
    for name, own in _by_column(steps, list(columns)).items():
        try:
            columns[name] = applied(columns[name], checked_steps(own, codes.get(name)), rows)
            if len(infinite := rows[np.isinf(columns[name])]):
                raise DataError(
                    f"The result is infinite at {infinite[0]}, as a percent change from zero is. "
                    "Take a difference, or shorten the sample."
                )
        except JsvarError as error:
            raise type(error)(f"In {shown(name)}: {error}") from None
    result = pd.DataFrame(columns).set_axis(frame.index)
    if isinstance(data, pd.Series):
        return result.iloc[:, 0].rename(data.name)
    return result.set_axis(data.columns, axis=1) if isinstance(data, pd.DataFrame) else result


def _by_column(steps: object, names: list[str]) -> dict[str, object]:
    if not isinstance(steps, Mapping) or (list(steps) == ["times"] and "times" not in names):
        return dict.fromkeys(names, steps)
    return {names[position(str(name), names, "column")]: own for name, own in steps.items()}


def checked_steps(steps: object, code: int | None) -> Checked:
    """The steps with any code spelled out. `code` is the one that the file gives the series."""
    checked: Checked = []
    for place, step in enumerate(steps if isinstance(steps, list | tuple) else [steps]):
        if isinstance(step, Mapping):
            for key in step or [None]:
                choice(key, ["times"], "key")
            checked.append(finite_number(step["times"], "times"))
        elif isinstance(step, numbers.Real) or (isinstance(step, str) and step == "code"):
            checked += _spelled_out(code if step == "code" else step, is_first=place == 0)
        else:
            checked.append(choice(step, list(TRANSFORMS), "transformation"))
    return checked


def _spelled_out(code: object, is_first: bool) -> Checked:
    if code is None:
        raise ArgumentError(
            "No code came with this series. Give its number, from 1 to 7, or name the steps."
        )
    # After other steps, a bare number is far more likely to be meant as a factor.
    if not is_first or isinstance(code, bool) or code not in _CODES:
        raise ArgumentError(
            f"{shown(code)} is taken for a code of FRED-MD, which must come first and be 1 to 7. "
            "To multiply, write {'times': 400}, or in a study { times = 400 }."
        )
    return _CODES[code]  # type: ignore[index]


def applied(series: pd.Series, steps: Checked, rows: pd.Index) -> pd.Series:
    with np.errstate(all="ignore"):
        for step in steps:
            series = TRANSFORMS[step](series, rows) if isinstance(step, str) else step * series
    return series


def in_words(steps: Checked) -> list[str]:
    return [s.replace("_", " ") if isinstance(s, str) else f"times {s:g}" for s in steps]


def lagged(series: pd.Series, count: int = 1) -> pd.Series:
    """The value `count` periods earlier. Days count only if they have a row, as trading days do."""
    if len(series) < 2 or getattr(series.index, "freqstr", "") == "D":
        return series.shift(count)
    stride = int(np.diff(series.index.astype("int64")).min())
    return series.reindex(series.index - count * stride).set_axis(series.index)


def _year_before(series: pd.Series) -> pd.Series:
    if not isinstance(series.index, pd.PeriodIndex):
        raise ArgumentError("A change over a year needs dates. Give the data a date index.")
    if series.index.freqstr[0] not in _PER_YEAR:
        raise ArgumentError("Days have no fixed year. Read the data with frequency = 'month'.")
    return series.reindex(series.index - _PER_YEAR[series.index.freqstr[0]]).set_axis(series.index)


def _log(series: pd.Series, rows: pd.Index) -> pd.Series:
    if len(bad := rows[series.loc[rows] <= 0]):
        raise DataError(
            f"Cannot take the log of {series.loc[bad[0]]:g}, at {bad[0]}. Drop the log, put it "
            "before any difference, or change the sample."
        )
    return np.log(series.where(series > 0))


def _less_polynomial(series: pd.Series, rows: pd.Index, degree: int) -> pd.Series:
    known = series.loc[rows][np.isfinite(series.loc[rows])]
    if len(known) <= degree:
        raise DataError("The sample holds too few values of this series. Widen it.")
    times = known.index.astype("int64").to_numpy()
    fitted = np.polynomial.Polynomial.fit(times, known.to_numpy(), degree)
    return series - fitted(series.index.astype("int64").to_numpy())


TRANSFORMS: dict[str, Callable[[pd.Series, pd.Index], pd.Series]] = {
    "log": _log,
    "times_100": lambda x, rows: 100 * x,
    "difference": lambda x, rows: x - lagged(x),
    "year_on_year": lambda x, rows: x - _year_before(x),
    "percent_change": lambda x, rows: 100 * (x / lagged(x) - 1),
    "percent_year_on_year": lambda x, rows: 100 * (x / _year_before(x) - 1),
    "demean": lambda x, rows: _less_polynomial(x, rows, 0),
    "detrend": lambda x, rows: _less_polynomial(x, rows, 1),
}
