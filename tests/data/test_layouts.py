"""Long tables, the layouts of statistical offices, and every way of writing a date."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar import DataError, JsvarWarning, read_data


def days(period, origin, end=False):
    day = period.end_time.normalize() if end else period.start_time
    return (day - pd.Timestamp(origin)).days


GERMAN = "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez"
FRENCH = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc."
MONTHLY = {
    "German": lambda m: f"{GERMAN.split()[m.month - 1]} {m.year}",
    "French": lambda m: f"{FRENCH.split()[m.month - 1]} {m.year}",
    "Japanese": lambda m: f"{m.year}年{m.month}月",
    "Dutch office": lambda m: m.strftime("%YMM%m"),
    "noon": lambda m: m.strftime("%Y-%m-15T12:00:00Z"),
    "SAS text": lambda m: m.strftime("01%b%Y:00:00:00").upper(),
    "year on January only": lambda m: m.strftime("%Y %b" if m.month == 1 else "%b"),
    "fraction": lambda m: f"{m.year + (m.month - 1) / 12:.2f}",
    "mid-month": lambda m: f"{m.year + (m.month - 0.5) / 12:.4f}",
    "year.month": lambda m: f"{m.year + m.month / 100:g}",
    "month.year": lambda m: m.strftime("%m.%Y"),
    "Excel": lambda m: days(m, "1899-12-30"),
    "Excel ends": lambda m: days(m, "1899-12-30", end=True),
    "R": lambda m: days(m, "1970-01-01"),
    "MATLAB": lambda m: m.start_time.toordinal() + 366,
    "Unix": lambda m: 86400 * days(m, "1970-01-01"),
    "Unix ms": lambda m: 86400_000 * days(m, "1970-01-01"),
}
QUARTERLY = {
    **{f: lambda q, f=f: q.strftime(f) for f in ["%qQ%Y", "%Y-T%q", "%YK%q", "%Y.%q", "%Y%q"]},
    **{f: lambda q, f=f: q.strftime(f) for f in ["%q. Quartal %Y", "%Y Quarter %q", "%Y.0%q"]},
    "roman": lambda q: f"{q.year} {['I', 'II', 'III', 'IV'][q.quarter - 1]}",
    "months": lambda q: f"{q.start_time:%b}-{q.end_time:%b %Y}",
    "provisional": lambda q: f"{q} (p)" if q.year == 2001 else q,
    "fraction": lambda q: f"{q.year + (q.quarter - 1) / 4:g}",
}


@pytest.mark.parametrize("heading", ["date", ""])
@pytest.mark.parametrize("way", MONTHLY)
def test_spellings_of_months(read, months, way, heading):
    months.check(read(months.text(f"{heading},gdp,rate", MONTHLY[way])))


@pytest.mark.parametrize("way", QUARTERLY)
def test_spellings_of_quarters(read, quarters, way):
    quarters.check(read(quarters.text(spell=QUARTERLY[way], step=-1)))
    quarters.check(read(quarters.text(",gdp,rate", QUARTERLY[way])))


@pytest.mark.parametrize(
    ("top", "spelling"),
    [
        ("Year,Month", "%Y,%B"),
        ("month,year", "%m,%Y"),
        ("year,period", "%Y,M%m"),
        ("year,month,day", "%Y,%m,28"),
        (",", "%Y,%m"),
    ],
)
def test_dates_in_several_columns(read, months, top, spelling):
    months.check(read(months.text(f"{top},gdp,rate", lambda m: m.strftime(spelling))))


@given(
    st.integers(1935, 2015),
    st.sampled_from(["%b-%y", "%m/1/%y", "1/%m/%y", "28 %b %y", "%yM%m", "%y-%m-01", "%m/%y"]),
    st.sampled_from([1, -1]),
)
def test_two_digit_years_say_what_was_assumed(tmp_path_factory, year, spelling, step):
    dates = pd.date_range(f"{year}-03", periods=150, freq="MS")
    file = tmp_path_factory.getbasetemp() / "short.csv"
    pd.Series(range(150), dates.strftime(spelling), name="x")[::step].to_csv(file)
    with pytest.warns(JsvarWarning, match=f"taken for {year} to {year + 12}"):
        found = read_data(file)
    assert found["x"].to_dict() == dict(zip(dates, range(150), strict=True))
    assert read_data(file, start=f"{year - 100}M3").index[0].year == year - 100


@pytest.mark.parametrize(
    ("code", "spell"),
    [
        ("stata_months", lambda m: m.ordinal + 120),
        ("stata_days", lambda m: days(m, "1960-01-01")),  # Excel's ends of months, 60 years back
        ("%m~%Y", lambda m: m.strftime("%m~%Y")),
    ],
)
def test_a_code_that_leaves_a_choice_names_the_option(read, months, code, spell):
    with pytest.raises(DataError, match=f"date_format=.*{'' if '%' in code else code}"):
        read(months.text(spell=spell))
    months.check(read(months.text(spell=spell), date_format=code))


def test_decimal_years_that_may_mark_the_ends_of_periods(read, quarters):
    content = quarters.text(spell=lambda q: q.year + q.quarter / 4)
    with pytest.warns(JsvarWarning, match="begin in 1997Q2.*start='1997Q1'"):
        read(content)
    quarters.check(read(content, start="1997Q1"))
    assert read(content, start="1997Q2").index[0].month == 4


def test_a_series_that_counts_up_is_not_a_column_of_dates(read):
    frame = pd.DataFrame({"a": 1200 + np.arange(24), "b": 3.2 + np.arange(24) % 9})
    np.testing.assert_allclose(read(frame.to_csv(index=False), start="1990Q1"), frame)


def test_trading_days_settle_the_origin_of_a_count(read):
    dates = pd.bdate_range("2001-01-01", periods=60)
    for origin in ("1899-12-30", "1960-01-01", "1970-01-01"):
        frame = pd.DataFrame({"date": (dates - pd.Timestamp(origin)).days, "x": 1.5})
        assert list(read(frame.to_csv(index=False), frequency="day").index) == list(dates)


@given(st.integers(0, 10**6), st.sampled_from([1, 30, 1500, 36000]), st.integers(0, 2))
def test_measured_series_are_not_taken_for_dates(tmp_path_factory, seed, level, digits):
    steps = np.random.default_rng(seed).normal(0.005, 0.01, (60, 3))
    file = tmp_path_factory.getbasetemp() / "undated.csv"
    pd.DataFrame(level * np.exp(steps.cumsum(0)), columns=[*"abc"]).round(digits).to_csv(file)
    assert read_data(file, start="1990Q1").shape == (60, 3)


def long(planted, top, row, keys=("gdp", "rate"), by_date=False):
    cells = planted.frame.set_axis(planted.periods).set_axis(list(keys), axis=1).T.stack()
    cells = cells.sort_index(level=1) if by_date else cells
    lines = [row.format(key=key, date=date, value=value) for (key, date), value in cells.items()]
    return "\n".join([top, *lines])


@pytest.mark.parametrize("by_date", [False, True])
@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("variable,date,x", "{key},{date},{value}"),
        (
            "KEY,LAST UPDATE,FREQ,ITEM,Item,TIME_PERIOD,OBS_VALUE,OBS_STATUS,DECIMALS",
            "MNA.Q.{key},01/02/24 11:00:00,Q,{key},All of {key},{date},{value},A{date.year},2",
        ),
        (
            "REF_DATE,GEO,Estimates,UOM,SCALAR_ID,VALUE,STATUS",
            "{date},CA,{key},{key[0]},3,{value},",
        ),
        ("series_id,year,period,value,footnotes", "{key},{date.year},Q0{date.quarter},{value},"),
    ],
)
def test_long_tables(read, quarters, top, row, by_date):
    quarters.check(read(long(quarters, top, row, by_date=by_date)))


def test_series_with_no_dates_in_common_are_not_spliced(read, quarters):
    rows = long(quarters, "geo,item,TIME_PERIOD,OBS_VALUE", "AT,{key},{date},{value}").split("\n")
    found = read("\n".join(rows[:11] + rows[31:]))
    assert found.count().to_dict() == {"gdp": 10, "rate": 10}


@pytest.mark.parametrize("units", [("AT", "NA"), (122, 124), ("M", "W")])
def test_a_panel_gives_a_column_for_each_unit_and_series(read, quarters, units):
    rows = [line for unit in units for line in quarters.lines(pattern=f"{unit},{{}},{{}},{{}}")]
    content = "country,date,gdp,rate\n" + "".join(rows)
    assert list(read(content)) == [f"{unit}.{name}" for unit in units for name in ("gdp", "rate")]
    names = [f"{units[1]}.gdp", f"{units[1]}.rate"]
    quarters.check(read(content, columns=names), names)


def test_words_that_change_within_a_panels_units_do_not_split_them(read, quarters):
    def lines(unit):
        return "".join(quarters.lines(lambda q: f"{unit},{'new' if q.year > 1998 else 'old'},{q}"))

    found = read("countrycode,regime,date,gdp,rate\n" + lines("AT") + lines("BE"))
    quarters.check(found.iloc[:, 2:], ["BE.gdp", "BE.rate"])


def test_a_long_table_of_one_series_gives_one_column(read, months):
    top, row = "GEO,Year,Period,Label,VALUE,DECIMALS", "CA,{},{},1"
    content = months.text(top, lambda m: m.strftime("%Y,M%m,%Y %b"), row)
    months.check(read(content), ["VALUE"])


def test_a_key_typed_in_two_ways_is_pointed_out(read, quarters):
    content = long(quarters, "series,date,value", "{key},{date},{value}", ["gdp", "taux é"])
    quarters.check(read(content.replace("é", "e\u0301", 1)), ["gdp", "taux é"])
    with pytest.warns(JsvarWarning, match="'GDP', 'gdp' were read as different"):
        read(content.replace("gdp", "GDP", 1))


def test_series_column_settles_what_tells_series_apart(read, quarters):
    vintages = ["2005-01-01", "2006-01-01"]
    content = long(quarters, "vintage,date,value", "{key},{date},{value}", vintages)
    with pytest.raises(DataError, match="comes twice.*series_column="):
        read(content)
    quarters.check(read(content, series_column="vintage"), vintages)


def test_stacked_frequencies(read, months, quarters):
    content = quarters.text("Title,gdp,rate\nUnit,m,m", pattern="{0},{1},") + "".join(
        months.lines()
    )
    with pytest.raises(DataError, match="frequency='month' or 'quarter'"):
        read(content)
    months.check(read(content, frequency="month"))
    quarters.frame["rate"] = months.frame["rate"].resample("QS").mean()
    quarters.check(read(content, frequency="quarter"))


@pytest.mark.parametrize("date", ["{date}", "{date.start_time:%F}"])
def test_a_long_table_of_two_frequencies(read, months, quarters, date):
    row = f"{{key}},{date},{{value}}"
    slow, fast = (long(p, "series,date,value", row).split("\n") for p in (quarters, months))
    content = "\n".join(slow[:21] + fast[61:])
    with pytest.warns(JsvarWarning, match="no value each month were left out: 'gdp'"):
        assert list(read(content, frequency="month")) == ["rate"]
    quarters.frame["rate"] = months.frame["rate"].resample("QS").mean()
    quarters.check(read(content, frequency="quarter"))


def test_flags_are_left_out_but_dummies_stay(read, months):
    content = months.text(",gdp,gdp_FLAGS,rate,Flag,Flag", pattern="{},{},,{} p,,e")
    months.check(read(content))
    assert "war flag" in read(months.text("date,gdp,rate,war flag", pattern="{},{},{},0"))


def test_time_across_the_columns(read, planted, quarters):
    years = planted("1990", 12, "Y")
    table = years.frame.set_axis([f"{y} [YR{y}]" for y in years.periods]).T
    for place, (name, cells) in enumerate(
        [("Country Name", "Chile"), ("Series Name", ["Real GDP", "A rate"]), ("Code", table.index)]
    ):
        table.insert(place, name, cells)
    top = "Data Source,Indicators\n\nLast Updated Date,2024-06-28\n\n"
    years.check(read(top + table.to_csv(index=False)))
    merged = ",".join(str(q.year) * (q.quarter == 1) for q in quarters.periods)
    table = quarters.frame.set_axis(quarters.periods.strftime("Q%q")).T
    quarters.check(read(f"Table 1\n,{merged}\n{table.to_csv()}"))


def test_a_row_for_each_year_and_a_column_for_each_month(read, months):
    table = pd.DataFrame(months.frame["gdp"].to_numpy().reshape(5, 12), range(1997, 2002))
    table = table.set_axis(months.periods[:12].strftime("%b"), axis=1).assign(Annual=50.5)
    months.check(read("Series Id:,X1\n" + table.to_csv(index_label="Year")), ["value"])
    months.check(read(table.T.to_csv()), ["value"])


def test_two_levels_of_names(read, quarters):
    content = quarters.text(",AT,,BE,\ndate,gdp,rate,gdp,rate", pattern="{0},1,2,{1},{2}")
    quarters.check(read(content).iloc[:, 2:], ["BE.gdp", "BE.rate"])
