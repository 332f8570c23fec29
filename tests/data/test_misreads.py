"""No option, second column of dates or row of metadata may move, reverse or rename data unsaid."""

import numpy as np
import pandas as pd
import pytest

from jsvar import ArgumentError, DataError, JsvarError, JsvarWarning, read_data


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d", "%b-%y", "%m/01/%y", "%Y%m"])
def test_start_never_overrules_the_files_dates(read, months, spelling, step):
    content = months.text(
        "date,gdp,rate\nTransform:,5,2", lambda m: m.strftime(spelling), step=step
    )
    months.check(read(content, start="1997M1"))
    with pytest.raises(ArgumentError, match="begin in 1997-01.*data.loc"):
        read(content, start="1999M1")


def test_start_counts_only_observations(read, quarters):
    content = quarters.text("obs,gdp,rate\ntcode,5,2", lambda q: q.ordinal - 107) + "Mean,50,3\n"
    quarters.check(read(content, start="1997Q1", columns=["gdp", "rate"]))
    late = read("gdp,rate\nNA,NA\n1.5,2\n2.5,3\n", start="1997Q1")
    assert late["gdp"].first_valid_index() == pd.Timestamp("1997-04-01")
    by_year = quarters.text("year,gdp,rate", lambda q: q.year)
    quarters.check(read(by_year, start="1997Q1", columns=["gdp", "rate"]))


@pytest.mark.parametrize("content", ["a,b\n1.5,2\n,\n2.5,3\n", "a,b\n,\n1.5,2\n2.5,3\n"])
def test_start_remarks_on_an_empty_row(read, content):
    with pytest.warns(JsvarWarning, match="The empty line"):
        read(content, start="1997Q1")


@pytest.mark.parametrize("spell", [lambda q: f"FY{q.year}/{q.quarter}", lambda q: q.ordinal + 40])
def test_start_does_not_reverse_rows_whose_labels_cannot_be_read(read, quarters, spell):
    with pytest.raises(DataError, match="newest seems to come first"):
        read(quarters.text(spell=spell, step=-1), start="1997Q1")


@pytest.mark.parametrize("other", ["release_date", "vintage", "realtime_start", "settlement date"])
@pytest.mark.parametrize("first", [True, False])
def test_the_date_of_the_observation_wins(read, quarters, other, first):
    order = 1 if first else -1
    top = ",".join([other, "date"][::order]) + ",gdp,rate"
    content = quarters.text(top, lambda q: ",".join([f"{(q + 1).end_time:%F}", str(q)][::order]))
    quarters.check(read(content))
    assert read(content, date_column=other).index[0] == pd.Timestamp("1997-04-01")


def test_dates_that_differ_with_nothing_to_choose_by_are_refused(read, quarters):
    content = quarters.text("made,for,gdp,rate", lambda q: f"{q - 1},{q}")
    with pytest.raises(DataError, match="'made', 'for'.*date_column="):
        read(content)
    quarters.check(read(content, date_column="for"))
    with pytest.warns(JsvarWarning, match="dated by 'Release date'"):
        read(quarters.text("Release date,gdp,rate"))


def test_each_series_keeps_the_dates_beside_it(read, months):
    gdp, rate = months.lines(pattern="{0},{1}"), months.lines(pattern="{0},{2}")[7:] + ["\n"] * 7
    found = read("Date,gdp,,Date,rate\n" + "".join(map("{},,{}".format, map(str.strip, gdp), rate)))
    months.frame.iloc[:7, 1] = np.nan
    months.check(found)


@pytest.mark.parametrize(
    "top",
    [
        ",gdp,rate\nUnits,Billions,Percent",
        ",gdp,rate\n,Billions,Percent",
        ",gdp,rate\ndate,2015=100,%",
        "Einheit,Euro,Prozent\n,gdp,rate",
        "Source,BEA,FRB\nSeries,gdp,rate\nSeasonal adjustment,yes,no",
        "Series,gdp,rate\nLast update,15.03.2024,18.03.2024\nTime format code,P3M,P3M",
        "Name,gdp,rate\nGeography,France,Germany",
        "Title,Real GDP,Policy rate\nCDID,gdp,rate\nRelease date,soon,later",
    ],
)
def test_metadata_do_not_name_the_series(read, quarters, top):
    quarters.check(read(quarters.text(top)))


def test_a_file_with_only_metadata_asks_for_its_names(read, quarters):
    content = quarters.text("Units,Billions,Percent")
    with pytest.raises(DataError, match="header=1"):
        read(content)
    quarters.check(read(content, header=1), ["Billions", "Percent"])


def test_options_that_contradict_the_file_are_refused(read, quarters):
    for options, message in [
        ({"header": 3}, "points at data, dated 1997Q2"),
        ({"header": 99}, "no rows below"),
        ({"transpose": True}, "already runs down"),
        ({"date_column": "gdp"}, "No column holds dates"),
    ]:
        with pytest.raises(JsvarError, match=message):
            read(quarters.text(), **options)


def test_a_second_table_does_not_continue_the_first(read, quarters, planted):
    later = planted("2002Q1", 8, "Q")
    content = quarters.text() + later.text("date,rate,gdp")
    with pytest.raises(DataError, match="Another table starts in line 22.*header=22"):
        read(content)
    later.check(read(content, header=22), ["rate", "gdp"])
    with pytest.warns(JsvarWarning, match="Another table"):
        quarters.check(read(content, header=1))
    assert len(read(quarters.text() + later.text())) == 28  # the same names head a new page


def test_a_slip_in_the_first_date_is_not_taken_for_a_title(read, months):
    content = months.text(spell=lambda m: m.strftime("%b %Y"))
    with pytest.raises(DataError, match="'Jna 1997' as a date, in line 2"):
        read(content.replace("Jan 1997", "Jna 1997"))
    with pytest.warns(JsvarWarning, match="line 2 have no date"):
        read(content.replace("Jan 1997", ""))


def test_midnight_in_another_time_zone_is_pointed_out(read, months):
    with pytest.warns(JsvarWarning, match="one period early"):
        read(months.text(spell=lambda m: f"{(m - 1).end_time:%F} 23:00:00+00:00"))


@pytest.mark.parametrize("rule", ["mean", "sum", "first", "last"])
@pytest.mark.parametrize("month", [0, 1, 2])
def test_a_slower_series_among_faster_ones_keeps_its_values(read, months, rule, month):
    frame = months.frame.assign(gdp=months.frame["gdp"][month::3])
    found = read(frame.to_csv(), frequency="quarter", aggregate=rule)
    np.testing.assert_allclose(found, frame.resample("QS").agg(rule))
    found = read(frame.to_csv(), frequency="year", aggregate=rule)
    np.testing.assert_allclose(found, frame.resample("YS").agg(rule))


def test_a_monthly_series_among_daily_ones_keeps_its_first_and_last_values(read):
    days = pd.DataFrame({"x": np.arange(181.0)}, pd.date_range("2021-01-01", "2021-06-30"))
    days["y"] = days["x"][days.index.day == 15]
    np.testing.assert_allclose(read(days.to_csv(), frequency="month"), days.resample("MS").mean())


def test_hours_and_events_are_called_so_and_can_be_aggregated(read):
    rng = np.random.default_rng(0)
    hours = pd.date_range("2021-03-01", periods=96, freq="h")
    events = pd.Timestamp("2000-01-05") + pd.to_timedelta(np.cumsum([0, *[41, 12, 33] * 9]), "D")
    for index, name, code in [(hours, "day", "D"), (events, "month", "MS")]:
        frame = pd.DataFrame({"x": rng.normal(size=len(index))}, index)
        with pytest.raises(DataError, match=f"several rows a {name}.*frequency='{name}'"):
            read(frame.to_csv())
        with pytest.warns(JsvarWarning, match="skips") if name == "month" else np.errstate():
            found = read(frame[::-1].to_csv(), frequency=name, aggregate="last")
        np.testing.assert_allclose(found, frame.resample(code).last())


def test_messages_stay_short_whatever_the_file_holds(read, quarters):
    long = "x" * 5000
    for content, options in [
        (quarters.text().replace("1998Q1", long), {}),
        (quarters.text(f"date,{long},{long}"), {}),
        (quarters.text(f"date,{long},b") + f"2002Q1,{long},1\n", {}),
        *((quarters.text(), {name: long}) for name in ["start", "encoding", "date_column"]),
        *((quarters.text(), {name: long}) for name in ["columns", "date_format", "series_column"]),
        (quarters.text(), {"missing": [[long]]}),
    ]:
        with pytest.raises(JsvarError) as refusal:
            read(content, **options)
        assert len(str(refusal.value)) < 450
    with pytest.raises(JsvarError) as refusal:
        read_data("folder/" * 500 + "data.csv")
    assert len(str(refusal.value)) < 450


def test_the_name_of_a_month_is_not_a_flag_on_a_number(read, months):
    lines = months.lines(lambda m: m.strftime("%Y,M%m,%Y %b"), "a,{0},{1}\nb,{0},{2}")
    months.check(read("series,year,period,label,value\n" + "".join(lines)), "ab")
    with pytest.raises(DataError, match="Cannot read '4 Feb' as a number"):
        read("date,x\n2000,3.9\n2001,4 Feb\n2002,4.1\n")  # as a spreadsheet rewrites 4.2
    assert read("date,x\n2000,3.9 i\n2001,4 bep\n")["x"].tolist() == [3.9, 4]
