import codecs
import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jsvar import (
    ArgumentError,
    DataError,
    JsvarError,
    JsvarWarning,
    ResourceError,
    _limits,
    read_data,
)
from jsvar.data.spellings import parse_date

MONTHS = pd.date_range("1979-10", periods=18, freq="MS", name="date", unit="us")
TRUTH = pd.DataFrame({"prix é": 1234.5 + np.arange(18), "rate": np.arange(18) / 4 - 1}, MONTHS)
TRUTH.iloc[3, 1] = np.nan


def text(date=lambda d: f"{d:%Y-%m-%d}", number=str, missing="", sep=",", table=TRUTH):
    rows = [
        [date(day), *(missing if np.isnan(x) else number(x) for x in values)]
        for day, *values in table.itertuples()
    ]
    return "".join(sep.join(row) + "\n" for row in [["date", *table], *rows])


def assert_same(found, expected=TRUTH):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, check_exact=True)


def german(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "plain": text(),
    "utf-8 mark": text().encode("utf-8-sig"),
    "utf-16": text(sep="\t").encode("utf-16"),
    "utf-16 big": codecs.BOM_UTF16_BE + text().encode("utf-16-be"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "windows lines": text().replace("\n", "\r\n"),
    "old mac lines": text().replace("\n", "\r"),
    "semicolons": text(sep=";", number=german),
    "declared": "sep=;\n" + text(sep=";"),
    "thousands": text(number=lambda x: f'"{x:,}"'),
    "true minus": text().replace(",-", ",\u2212"),
    "trailing minus": text(number=lambda x: f"{abs(x)}{'-' * (x < 0)}"),
    "full width": text(number=lambda x: "".join(chr(ord(c) + 0xFEE0) for c in str(x))),
    "titles and notes": "Table 1, US\n2024-03-01\n\n"
    + text()
    + ",,\n\nMean,1,2\nSource: x, y, z\n",
    "units row": text().replace("rate\n", "rate\n,index,percent\n"),
    "long names first": ",Consumer prices,Policy rate\n" + text(),
    "codes row": text().replace("rate\n", "rate\nTransform:,5,2\n"),
    "newest first": text(table=TRUTH[::-1]),
    "time across": TRUTH.T.to_csv(),
    "row numbers": TRUTH.reset_index().to_csv(),
    "R row names": text().removeprefix("date,"),
    "month ends": text(lambda d: f"{d + pd.offsets.MonthEnd():%Y-%m-%d}"),
    "month first": text(lambda d: f"{d.month}/1/{d.year}"),
    "day first": text(lambda d: f"1/{d.month}/{d.year}"),
    "year and month": text(lambda d: f"{d.year},{d.month}").replace("date", "year,month"),
    "1979m7": text(lambda d: f"{d.year}m{d.month}"),
    **{f: text(lambda d, f=f: f"{d:{f}}") for f in ["%YM%m", "%Y%b", "%Y%m", "%d.%m.%Y", "%d%b%Y"]},
    **{f"missing {code}": text(missing=code) for code in [".", ":", "NA", "#N/A", ": c"]},
}


@pytest.mark.parametrize("way", SAVED)
def test_the_same_data_saved_in_any_way_read_the_same(read, way):
    assert_same(read(SAVED[way]))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    for row in [["A title"], [None, *TRUTH], *TRUTH.fillna(-999).itertuples()]:
        (book["data"] if "data" in book else book.create_sheet("data")).append(list(row))
    book.save(path := tmp_path / "book.xlsx")
    assert_same(read_data(path, missing=-999))
    book.copy_worksheet(book["data"])
    book.save(path)
    with pytest.raises(DataError, match="sheet='data'"):
        read_data(path)
    with pytest.raises(ArgumentError, match="Did you mean 'data'"):
        read_data(path, sheet="dta")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(DataError, match="damaged"):
        read_data(path)


def test_code_pages_are_not_guessed_silently(read):
    with pytest.warns(JsvarWarning, match="cp1252.*encoding="):
        assert_same(read(text().encode("cp1252")))
    russian = text().replace("prix é", "цены").encode("cp1251")
    assert list(read(russian, encoding="cp1251")) == ["цены", "rate"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda q: f"{q.year}q{q.quarter}",
        lambda q: f"{q.year}:Q{q.quarter}",
        lambda q: f"{q.year}:{q.quarter}",
        lambda q: f"{3 * q.quarter}/1/{q.year}",
        lambda q: f"{q.start_time:%Y-%m}",
        lambda q: f"{q.end_time:%d/%m/%Y}",
    ],
)
def test_quarters(read, spell):
    quarters = pd.period_range("1960Q1", periods=9, freq="Q")
    found = read("t,x\n" + "".join(f"{spell(q)},1\n" for q in quarters))
    assert list(found.index) == list(quarters.start_time)


def test_years_are_told_from_values_that_look_like_years(read):
    found = read("gdp,year\n1850,1270\n1990,1271\n2075,1272\n")
    assert found["gdp"].tolist() == [1850, 1990, 2075]
    assert list(found.index.year) == [1270, 1271, 1272]


def test_day_and_month_are_never_swapped_silently(read):
    content = "date,x\n" + "".join(f"{month}/1/2020,1\n" for month in range(1, 9))
    with pytest.raises(DataError, match="'2/1/2020', in line 3.*day_first"):
        read(content)
    assert read(content, day_first=False).index[1] == pd.Timestamp("2020-02-01")
    assert read(content, day_first=True, frequency="day").index[1] == pd.Timestamp("2020-01-02")
    with pytest.raises(DataError, match="like the others"):
        read("date,x\n13/1/2020,1\n2/13/2020,1\n")


def test_gaps_and_codes_are_pointed_out(read):
    with pytest.warns(JsvarWarning, match="skips 1980-03"):
        assert read(text(table=TRUTH.drop(MONTHS[5]))).iloc[5].isna().all()
    with pytest.warns(JsvarWarning, match="'rate' holds 123456789 at 1980-01.*missing=123456789"):
        read(text(missing="123456789"))
    assert_same(read(text(missing="123456789.0"), missing="123456789"))
    assert_same(read(text(missing="secret"), missing=["secret"]))
    assert read("t,x\n2000,990\n2001,999\n2002,1003\n")["x"].iloc[1] == 999


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("date,gdp\n", "no numbers"),
        (bytes(range(256)), "not text"),
        (text(missing="oops"), "'oops' as a number, in line 5 of 'rate'.*missing='oops'"),
        (text().replace("1980-03-01", "1980-13-01"), "'1980-13-01' as a date, in line 7"),
        (text().replace("1981-03-01", "1981-33-01"), "in line 19"),
        (text().replace("1980-03-01", "1980-02-01"), "1980-02 comes twice, in line 6 and line 7"),
        (text().replace("prix é", "rate"), "More than one column"),
        (text(number=german), "5 cells in line 2, but 3 names"),
        ("t;x\n2000;1,234\n2001;1,567\n", "decimal="),
        ("t;x\n2000;1.234\n2001;1.567\n", "decimal="),
        ("t;x\n2000;1,25\n2001;1.5\n2002;1,5\n", "'1.5' as a number"),
        ("a,b\n1.5,2\n2.5,3\n", "start="),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals_name_the_place_or_the_option(read, content, message):
    with pytest.raises(DataError, match=message):
        read(content)


def test_options_settle_what_the_file_does_not(read):
    assert_same(read(TRUTH.T.to_csv(), transpose=True))
    assert_same(read("\n" + TRUTH.to_csv(index=False), start="1979M10"))
    with pytest.raises(ArgumentError, match="start must be like"):
        read(TRUTH.to_csv(index=False), start="1979:4")  # April, or the last quarter
    assert_same(read(text(), columns=["rate", "prix é"]), TRUTH[["rate", "prix é"]])
    assert list(read(SAVED["units row"], header=2)) == ["index", "percent"]
    assert read("t;x\n2000;1,234\n2001;1,567\n", decimal=",")["x"].iloc[0] == 1.234
    two = "issued,t,x\n2024-05-01,2000,1\n2024-05-01,2001,2\n"
    assert list(read(two, date_column="t").index.year) == [2000, 2001]


def test_aggregation_uses_whole_periods_only(read):
    with pytest.warns(JsvarWarning, match="only part of 1980Q1"):
        found = read(text(), frequency="quarter", aggregate={"rate": "last"})
    np.testing.assert_array_equal(found["prix é"], TRUTH["prix é"].values.reshape(6, 3).mean(1))
    np.testing.assert_array_equal(found["rate"], [-0.5, np.nan, 1, 1.75, 2.5, 3.25])
    days = pd.DataFrame({"x": 1.0}, pd.bdate_range("2021-01-04", "2021-03-10"))
    with pytest.warns(JsvarWarning, match="only part of 2021-03"):
        assert read(text(table=days), frequency="month", aggregate="sum")["x"].tolist() == [20, 20]


@pytest.mark.parametrize("weekday", ["MON", "WED", "FRI", "SUN"])
def test_a_week_counts_in_the_month_of_its_date(read, weekday):
    dates = pd.date_range("2020-01-01", "2021-12-31", freq=f"W-{weekday}")
    weeks = pd.DataFrame({"x": np.arange(len(dates)) ** 2.0}, dates)
    found = read(text(table=weeks), frequency="month")
    np.testing.assert_allclose(found, weeks.resample("MS").mean())
    with pytest.warns(JsvarWarning, match="only part of 2020-01"):
        read(text(table=weeks[1:]), frequency="month")


def test_a_hole_in_daily_data_is_pointed_out(read):
    days = pd.DataFrame({"x": 1.0}, pd.bdate_range("2021-01-01", "2021-03-31"))
    with pytest.warns(JsvarWarning, match="over a week after 2021-02-02"):
        read(text(table=days.drop(days["2021-02-03":"2021-02-24"].index)), frequency="month")


def test_files_join_by_date(tmp_path):
    a, b, c = (tmp_path / f"{name}.csv" for name in "abc")
    a.write_bytes(text(table=TRUTH[["prix é"]]).encode())
    b.write_text(text(lambda d: f"{d:%YM%m}", table=TRUTH[["rate"]][:5:-1]))
    assert_same(read_data([a, b]), TRUTH.assign(rate=TRUTH["rate"][6:]))
    c.write_text("t,rate\n1980Q2,1\n1980Q3,2\n")
    with pytest.raises(DataError, match="frequency='quarter'"):
        read_data([a, c])
    assert list(read_data([b, c], frequency="quarter")) == ["b.rate", "c.rate"]
    chosen = read_data([a, b, c], frequency="quarter", columns=["rate", "prix é"])
    assert list(chosen) == ["b.rate", "c.rate", "prix é"]


def test_limits(read, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(_limits.DATA_BYTES + 1)
    with pytest.raises(ResourceError, match="limit of 100,000,000"):
        read_data(tmp_path / "huge.csv")
    monkeypatch.setattr(_limits, "UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", bytes(20_000))
    with pytest.raises(ResourceError, match="unpacked"):
        read_data(tmp_path / "packed.xlsx")
    monkeypatch.setattr(_limits, "CELLS", 40)
    with pytest.raises(ResourceError, match="cells"):
        read(text())


FORMATS = {
    "D": ["%Y-%m-%d", "%Y/%m/%d 00:00", "%d %B %Y", "%b %d, %Y", "%Y%m%d"],
    "M": ["%YM%m", "%Y%b", "%B %Y", "%m/%Y", "%Y%m"],
    "Y": ["%Y"],
}


@settings(max_examples=200)
@given(st.dates(datetime.date(1600, 1, 1), datetime.date(2099, 12, 31)))
def test_every_spelling_names_its_period(day):
    for frequency, formats in FORMATS.items():
        assert {parse_date(f"{day:{f}}") for f in formats} == {pd.Period(day, frequency)}
    assert parse_date(f"{day:%d/%m/%Y}") is None
    assert parse_date(f"{day:%d/%m/%Y}", day_first=True) == pd.Period(day, "D")
    assert parse_date(f"{day:%m/%d/%Y}", day_first=False) == pd.Period(day, "D")


@settings(max_examples=300)
@given(
    st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 30), st.text('09,;."\n-Q é', max_size=5))
    )
)
@pytest.mark.filterwarnings("ignore::jsvar.JsvarWarning")
def test_a_mangled_file_is_read_or_refused_clearly(tmp_path_factory, edits):
    content, path = text(), tmp_path_factory.getbasetemp() / "mangled.csv"
    for start, length, new in edits:
        content = content[:start] + new + content[start + length :]
    path.write_bytes(content.encode())
    try:
        found = read_data(path)
    except JsvarError:
        return
    assert found.index.is_monotonic_increasing
    assert (found.dtypes == "float64").all()


# The file, the option that its first reading asks for, its span and width, and one value.
PUBLISHED = [
    ("fred_md_2024.csv", {}, "1959-01", "2024-02", 126, ("1959-02", "RPI", 2593.596)),
    ("fred_qd_2023.csv", {}, "1959-01", "2023-07", 246, ("2023-07", "GDPC1", 22491.567)),
    ("fred_GDPC1.csv", {}, "1960-01", "2018-10", 1, ("1960-04", 0, 3498.246)),
    ("fred_CP0000EZ19M086NEST.csv", {}, "1996-01", "2023-12", 1, ("1996-01", 0, 70.4)),
    ("ecb_portal_household_loans_quarterly.csv", {}, "1999-01", "2025-04", 31,
        ("1999-04", 1, 42.31)),
    ("SW2001_Data.xlsx", {}, "1960-01", "2000-10", 3, ("2000-07", "ff", 6.52)),
    ("fred_DGS10_old_layout.csv", {"frequency": "day"}, "2014-12-03", "2024-12-03", 1,
        ("2014-12-04", 0, 2.25)),
    ("fred_DGS10_new_layout.csv", {"frequency": "day"}, "2015-12-22", "2025-12-22", 1,
        ("2015-12-23", 0, 2.27)),
    ("estat_irt_lt_mcby_m.tsv", {}, "1980-01", None, None,
        ("1980-02", "M,MCBY,BE", 11.42)),
    ("quarterly_tfp.xlsx", {"sheet": "quarterly"}, "1947-01", "2025-10", 21,
        ("1947-04", "dY", 1.5024175)),
]  # fmt: skip


@pytest.mark.parametrize(("name", "options", "first", "last", "width", "cell"), PUBLISHED)
def test_published_files(data_folder, name, options, first, last, width, cell):
    path = data_folder / "as_published" / name
    for option in options:
        with pytest.raises(DataError, match=f"{option}="):
            read_data(path)
    found, (date, column, value) = read_data(path, **options), cell
    assert found.index[0] == pd.Timestamp(first)
    if last:
        assert (found.index[-1], found.shape[1]) == (pd.Timestamp(last), width)
    column = column if isinstance(column, str) else found.columns[column]
    assert found.at[pd.Timestamp(date), column] == pytest.approx(value)


def test_published_files_with_a_code_or_a_gap(data_folder, read_dataset):
    folder = data_folder / "as_published"
    with pytest.warns(JsvarWarning, match="missing=123456789"):
        read_data(folder / "GK2015_Data.xlsx")
    found = read_data(folder / "GK2015_Data.xlsx", missing=123456789)
    np.testing.assert_allclose(
        found["gs1"], read_dataset("gertler_karadi_2015")["treasury_rate_1y"]
    )
    assert found["ff4_tc"].first_valid_index() == pd.Timestamp("1990-01")
    with pytest.warns(JsvarWarning, match="skips 2025-10"):
        found = read_data(folder / "impulso_monetary_policy.csv")
    np.testing.assert_allclose(found[:"2007"], read_dataset("us_monetary_three_variable"))
