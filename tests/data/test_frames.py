from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from jsvar import DataError
from jsvar.data.dates import Calendar
from jsvar.data.frames import align, numeric_frame, require_finite

MONTHS = pd.date_range("2000-01", periods=6, freq="MS")
CALENDAR = Calendar.of(MONTHS)
LATE = pd.Series(np.arange(6.0), pd.date_range("2000-03", periods=6, freq="ME", name="date"))


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([1, None, 0], dtype="Int64"),
        pd.Series([True, None, False], dtype="boolean"),
        pd.Series([1, np.nan, 0], dtype="float32"),
        pd.Series([1.0, None, 0], dtype=object),
        pd.Series([Decimal(1), None, Decimal(0)]),
        np.ma.array([1, 5, 0], mask=[False, True, False]),
        [1, None, 0],
    ],
)
def test_numbers_of_any_type_become_floats_and_gaps_become_nan(column):
    frame = numeric_frame(column, "data", "y")
    assert frame.dtypes.to_dict() == {"y1": np.float64}
    assert_array_equal(frame["y1"], [1, np.nan, 0])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("data.csv", "must be a DataFrame.*read_data"),
        ([[1, 2], [3]], "must be a DataFrame"),
        (np.ones((2, 2, 2)), r"shape \(2, 2, 2\)"),
        (pd.DataFrame({"a": []}), "empty"),
        (pd.DataFrame([[1, 2]], columns=[1, "1"]), "duplicate column names: '1'"),
        (pd.DataFrame({"a": ["1.5", "n/a"]}), "'a' holds text.*'n/a'"),
        (pd.DataFrame({"when": MONTHS}), r"set_index\('when'\)"),
        (np.ones(3, complex), "not numbers"),
    ],
)
def test_other_things_are_refused(data, message):
    with pytest.raises(DataError, match=message):
        numeric_frame(data, "data", "y")


@pytest.mark.parametrize(("row", "remedy"), [(0, "dropna"), (5, "dropna"), (2, "Fill it in")])
def test_dropping_rows_is_advised_only_where_it_leaves_no_gap(row, remedy):
    frame = pd.DataFrame({"x": np.where(np.arange(6) == row, np.nan, 1)})
    with pytest.raises(DataError, match=remedy):
        require_finite(frame, CALENDAR)


@pytest.mark.parametrize("other", [LATE, LATE.to_period(), LATE.to_frame(), LATE.to_xarray()])
def test_dated_series_are_matched_by_period(other):
    aligned = align(other, CALENDAR, "exog", "x")
    assert_array_equal(aligned.index, MONTHS)
    assert_array_equal(aligned.iloc[:, 0], [np.nan, np.nan, 0, 1, 2, 3])


def test_a_skipped_date_is_left_missing():
    aligned = align(LATE.drop(LATE.index[1]), CALENDAR, "exog", "x")
    assert_array_equal(aligned["x1"], [np.nan, np.nan, 0, np.nan, 2, 3])


def test_undated_series_go_by_position_unless_both_have_row_labels():
    numbered, values = Calendar.of(pd.RangeIndex(2, 8)), np.arange(6.0)
    assert_array_equal(align(pd.Series(values), CALENDAR, "exog", "x")["x1"], values)
    assert_array_equal(align(values, numbered, "exog", "x")["x1"], values)
    by_label = align(pd.Series(values), numbered, "exog", "x")["x1"]
    assert_array_equal(by_label, [2, 3, 4, 5, np.nan, np.nan])


@pytest.mark.parametrize(
    ("other", "calendar", "message"),
    [
        (np.ones(5), CALENDAR, "5 rows and no dates, but the data have 6"),
        (LATE.resample("QS").sum(), CALENDAR, "a row a quarter, but the data have a row a month"),
        (LATE, Calendar.of(pd.RangeIndex(6)), "the data have no dates"),
        (LATE.iloc[[0, 1, 1, 2]], CALENDAR, "In exog: The date 2000-04 is repeated"),
    ],
)
def test_what_cannot_be_matched_is_refused(other, calendar, message):
    with pytest.raises(DataError, match=message):
        align(other, calendar, "exog", "x")


PANEL = pd.concat(
    {unit: pd.DataFrame({"gdp": np.arange(6.0)}, MONTHS) for unit in ("AT", "BE")},
    names=["country", "date"],
)


@pytest.mark.parametrize(
    "panel",
    [
        PANEL,
        PANEL.swaplevel(),
        PANEL.reset_index("country"),
        PANEL.reset_index(),
        PANEL.droplevel("date"),
        PANEL.droplevel("country"),
    ],
)
def test_no_advice_chains_the_units_of_a_panel(panel):
    with pytest.raises(DataError, match="panel") as refusal:
        Calendar.of(numeric_frame(panel, "data", "y").index)
    assert "_index" not in str(refusal.value)


def test_hours_are_not_called_repeated_dates():
    hours = pd.date_range("2021-03-01", periods=48, freq="h")
    for index in (hours, hours.astype(str)):
        with pytest.raises(DataError, match="several rows a day"):
            Calendar.of(index)


@pytest.mark.parametrize("year", [2010, 2020])
def test_only_a_hole_in_2020_is_pointed_to_the_remedies_for_the_pandemic(year):
    frame = pd.DataFrame({"x": 1.0}, pd.date_range("2005-01", "2023-12", freq="MS"))
    kept = frame[frame.index.year != year]
    with pytest.raises(DataError) as skipped:
        Calendar.of(kept.index)
    with pytest.raises(DataError) as empty:
        require_finite(kept.reindex(frame.index), Calendar.of(frame.index))
    assert ["Volatility" in str(error.value) for error in (skipped, empty)] == [year == 2020] * 2
