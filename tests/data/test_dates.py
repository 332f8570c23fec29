import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar import ArgumentError, DataError
from jsvar.data.dates import Calendar
from jsvar.data.spellings import parse_date

MONTHS = pd.date_range("1979-01", periods=24, freq="MS")
QUARTERS = pd.period_range("1979Q1", periods=12, freq="Q")
OCTOBER = [
    *["1979-10", "1979M10", "1979m10", "1979:10", "1979/10", " 1979 M10 ", "Oct 1979"],
    *["October 1979", "1979-Oct", "1979-10-06", "1979/10/6", "1979-10-31 00:00:00"],
    pd.Timestamp("1979-10-31 23:00", tz="America/New_York"),
    pd.Period("1979-10"),
    datetime.date(1979, 10, 6),
    np.datetime64("1979-10"),
]


@pytest.mark.parametrize("date", OCTOBER, ids=repr)
def test_a_month_is_found_however_it_is_typed(date):
    assert Calendar.of(MONTHS).locate(date) == 9
    assert Calendar.of(QUARTERS).locate(date) == 3


@pytest.mark.parametrize("date", ["1979Q4", "1979-q4", "1979 Q4", "1979:4", "1979:04", QUARTERS[3]])
def test_a_quarter_is_found_however_it_is_typed(date):
    assert Calendar.of(QUARTERS).locate(date) == 3


def test_a_number_after_a_colon_counts_the_periods_of_the_data():
    assert Calendar.of(MONTHS).label(Calendar.of(MONTHS).locate("1979:4")) == "1979-04"


@pytest.mark.parametrize(
    "date", ["1979-13", "1979Q5", "1979-02-30", "10/06/1979", "Jui 1979", "", 1979.75, None, pd.NaT]
)
def test_what_is_not_clearly_a_date_is_not_guessed(date):
    assert parse_date(date) is None
    with pytest.raises(ArgumentError, match="Cannot read .* '1979M10'"):
        Calendar.of(MONTHS).locate(date)


@pytest.mark.parametrize(
    ("date", "message"),
    [
        ("1979-02", "usable sample, 1979-03 to 1980-12"),
        ("1981-01", "usable sample, 1979-03 to 1980-12"),
        ("1979Q4", "covers 3 rows, 1979-10 to 1979-12. Name one month"),
        (1980, "covers 12 rows"),
    ],
)
def test_a_date_must_name_one_usable_row(date, message):
    with pytest.raises(ArgumentError, match=message):
        Calendar.of(MONTHS)[2:].locate(date)


def test_undated_rows_go_by_their_labels():
    years = Calendar.of(pd.Index(range(1950, 1990)))
    assert years.locate(1979) == years.locate("1979") == years.locate(np.int64(1979)) == 29
    for date in ("1979-10", True):
        with pytest.raises(ArgumentError, match="no dates.*row 1950 to row 1989"):
            years.locate(date)


@pytest.mark.parametrize(
    ("index", "period", "first"),
    [
        (MONTHS.tz_localize("Asia/Tokyo"), "month", "1979-01"),
        (MONTHS.to_period(), "month", "1979-01"),
        (MONTHS.strftime("%YM%m"), "month", "1979-01"),
        (MONTHS.strftime("%Y:%m"), "month", "1979-01"),
        (pd.Index(MONTHS.date), "month", "1979-01"),
        (QUARTERS.astype(str), "quarter", "1979Q1"),
        (QUARTERS.strftime("%Y:%q"), "quarter", "1979Q1"),
        (pd.date_range("1979-01", periods=9, freq="6MS"), "quarter", "1979Q1"),
        (pd.Index(["1979", "1980", "1981"]), "year", "1979"),
        (pd.bdate_range("1979-01-02", periods=30), "day", "1979-01-02"),
        (pd.RangeIndex(5), "period", "row 0"),
    ],
)
def test_the_frequency_is_read_from_the_index(index, period, first):
    calendar = Calendar.of(index)
    assert (calendar.period_name, calendar.label(0), len(calendar)) == (period, first, len(index))


@given(
    st.dates(datetime.date(1700, 1, 1), datetime.date(2200, 1, 1)),
    st.sampled_from(["MS", "ME", "BME", "QS", "QE", "QS-FEB", "YS", "YE-JUN", "W-WED"]),
    st.integers(1, 10),
)
def test_regular_dates_are_found_and_any_gap_is_noticed(start, frequency, row):
    index = pd.date_range(start, periods=12, freq=frequency)
    assert Calendar.of(index).locate(index[row]) == row
    with pytest.raises(DataError, match=f"skip {Calendar.of(index).label(row)}"):
        Calendar.of(index.delete(row))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (MONTHS.insert(4, MONTHS[3]), "1979-04 is repeated"),
        (MONTHS.insert(4, pd.Timestamp("1979-04-15")), "1979-04 is repeated"),
        (MONTHS[::-1], "out of order: 1980-11 follows 1980-12.*sort_index"),
        (MONTHS.insert(4, pd.NaT), "Row 4 has no date"),
        (pd.Index([0, 1, 3, 4]), "skip 2.*reset the index"),
        (pd.Index(["1979-01", "total"]), "'total'"),
        (pd.MultiIndex.from_tuples([(1979, 1), (1979, 2)]), "Cannot read the index"),
    ],
)
def test_a_broken_index_is_refused_with_the_place(index, message):
    with pytest.raises(DataError, match=message):
        Calendar.of(index)
