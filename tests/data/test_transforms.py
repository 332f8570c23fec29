"""Transformations from Python, and the same with formulas in a study."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jsvar import ArgumentError, DataError, JsvarError, read_data, transform
from jsvar.cli import main
from jsvar.cli.study.reading import read_study


def change(x, by=1):
    return np.r_[np.full(by, np.nan), x[by:] - x[:-by]]


def growth(x, by=1):
    return np.r_[np.full(by, np.nan), x[by:] / x[:-by] - 1]


def detrended(x):
    time = np.arange(len(x))
    return x - np.polyval(np.polyfit(time, x, 1), time)


def in_study(line, extra=""):
    """The variable `x` of a study of data.csv."""
    Path("s.toml").write_text(
        f'data.file = "data.csv"\nmodel.lags = 1\nvariables.x = {line}\n{extra}\n'
        'identifications.R.restrictions = [{ type = "Recursive" }]'
    )
    return read_study(Path("s.toml")).series.variables["x"]


def derived(formula, extra=""):
    return in_study(f"{{ formula = {json.dumps(formula)} }}", extra)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        (["log", "difference", {"times": 400}], lambda x: 400 * change(np.log(x))),
        ({"times": 3}, lambda x: 3 * x),
        (["year_on_year", "times_100"], lambda x: 100 * change(x, 4)),
        ("percent_change", lambda x: 100 * growth(x)),
        ("percent_year_on_year", lambda x: 100 * growth(x, 4)),
        ("demean", lambda x: x - x.mean()),
        ("detrend", detrended),
        (1, lambda x: x),
        (2, change),
        (3, lambda x: change(change(x))),
        (4, np.log),
        ([5, "times_100"], lambda x: 100 * change(np.log(x))),
        (6, lambda x: change(change(np.log(x)))),
        (7, lambda x: change(growth(x))),
    ],
)
def test_each_step_is_its_formula_in_python_and_in_a_study(read, quarters, steps, expected):
    data = read(quarters.text())
    truth = expected(data["gdp"].to_numpy())
    found = transform(data, {"gdp": steps})
    pd.testing.assert_frame_equal(found, data.assign(gdp=truth), atol=1e-12)
    pd.testing.assert_series_equal(transform(data["gdp"], steps), found["gdp"])
    quarters.check(data)
    toml = json.dumps(steps).replace(":", " =")
    studied = in_study(f'{{ column = "gdp", transform = {toml} }}')
    np.testing.assert_array_equal(studied, found["gdp"].dropna())


def test_changes_go_by_date(months):
    gdp = months.frame["gdp"]
    holed = gdp.drop(gdp.index[20])
    for step, lost in [("difference", [0, 21]), ("year_on_year", [*range(12), 32])]:
        expected = transform(gdp, step).drop(gdp.index[[20, *lost]])
        pd.testing.assert_series_equal(transform(holed, step).dropna(), expected, check_freq=False)
    halves = gdp.iloc[::6]
    np.testing.assert_allclose(transform(halves, "difference"), change(halves.to_numpy()))
    np.testing.assert_allclose(transform(halves, "year_on_year"), change(halves.to_numpy(), 2))
    for index in (pd.bdate_range("2001", periods=60), range(60)):
        found = transform(gdp.set_axis(index), "difference")
        np.testing.assert_allclose(found, change(gdp.to_numpy()))
        with pytest.raises(ArgumentError, match="no fixed year|needs dates"):
            transform(gdp.set_axis(index), "year_on_year")


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("lg", "Did you mean 'log'"),
        ({"gpd": "log"}, "Unknown column 'gpd'"),
        (["log", 4], "To multiply"),
        (100, "To multiply"),
        (True, "1 to 7"),
        ("code", "No code came"),
        ([{"times": "a"}], "finite number"),
        (["difference", "log"], "In 'gdp'.*log of -.*at 1997"),
        ([{"times": 0}, "log"], "log of 0"),
    ],
)
def test_bad_steps_are_refused(quarters, steps, message):
    with pytest.raises(JsvarError, match=message):
        transform(quarters.frame, steps)


def test_growth_from_zero_and_a_reversed_order_are_refused(quarters):
    with pytest.raises(DataError, match="infinite at 2"):
        transform(pd.Series([1.0, 0.0, 2.0]), "percent_change")
    with pytest.raises(DataError, match="out of order"):
        transform(quarters.frame[::-1], "difference")


def test_a_files_codes_reach_python_and_the_starter_study(read, months):
    data = read(months.text("sasdate,gdp,rate\nTransform:,5,2"))
    expected = data.assign(gdp=np.log(data["gdp"])).diff()
    coded = transform(data, "code")
    pd.testing.assert_frame_equal(coded, expected)
    with pytest.raises(ArgumentError, match="No code"):  # so that none is applied twice
        transform(coded, "code")
    assert main(["init", "data.csv"]) == 0
    assert "code 5: log, difference" in Path("data.toml").read_text()
    np.testing.assert_allclose(read_study(Path("data.toml")).series.variables, expected[1:])


@pytest.mark.parametrize(("name", "count"), [("fred_md_2024.csv", 126), ("fred_qd_2023.csv", 246)])
def test_the_codes_of_the_published_files(data_folder, name, count):
    data = read_data(data_folder / "as_published" / name)
    coded = transform(data, "code")
    assert len(data.attrs["codes"]) == count
    np.testing.assert_allclose(coded["INDPRO"], change(np.log(data["INDPRO"].to_numpy())))
    np.testing.assert_allclose(coded["NONBORRES"], change(growth(data["NONBORRES"].to_numpy())))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("yield - `S&P 500`", lambda a, b: b - a),
        ("100 * log(`S&P 500` / yield)", lambda a, b: 100 * np.log(a / b)),
        ("-yield^2 + 2**3^2 / 4 / 1e1 - .5", lambda a, b: -(b**2) + 12.3),
        ("sqrt(abs(-yield)) * exp(1)", lambda a, b: np.e * b**0.5),
        ("yield - percent_year_on_year(`S&P 500`)", lambda a, b: (b - 100 * growth(a, 4))[4:]),
        ("lag(yield, 3) / lag(yield)", lambda a, b: b[:-3] / b[2:-1]),
        ("lag(yield) ^ 0 * yield", lambda a, b: b[1:]),
    ],
)
def test_formulas(read, quarters, formula, expected):
    data = read(quarters.text("date,S&P 500,yield"))
    np.testing.assert_allclose(derived(formula), expected(*data.to_numpy().T), atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("open('made', 'w')", "cannot hold"),
        ("exit(gdp)", "Unknown function 'exit'"),
        ("gdp.__class__", "Unknown column"),
        ("gdp[0]", "cannot hold"),
        ("gdp if rate else 1", "Cannot read"),
        ("(gdp)(rate)(1)", "Cannot read"),
        ("gdp, rate", "Cannot read"),
        ("log(*gdp)", "Cannot read"),
        ("", "Cannot read"),
        ("gpd / rate", "Unknown column 'gpd'"),
        ("log(gdp, 10)", "one series"),
        ("lag(gdp, -1)", "whole number"),
        ("lag(gdp, 1e18)", "limit"),
        ("9^9^9^9", "power has no finite value"),
        ("1 / (1 / (gdp - gdp))", "division has no finite value at 1997Q1"),
        ("(gdp - gdp) / 0", "division has no finite"),
        ("sqrt(-gdp)", "sqrt has no finite"),
        pytest.param("-" * 5000 + "gdp", "limit", id="long"),
        pytest.param("(" * 250 + "gdp", "Cannot read", id="deep"),
    ],
)
def test_a_formula_is_only_arithmetic(read, quarters, formula, message):
    read(quarters.text())
    with pytest.raises(JsvarError, match=f"variables.x.formula: .*{message}") as caught:
        derived(formula)
    assert len(str(caught.value)) < 400


def test_a_formula_fails_only_inside_the_sample_and_is_offered_for_arithmetic(read):
    read("date,a,b\n2000,1,0\n2001,2,4\n2002,3,2\n")
    assert derived("a / b", 'sample.start = "2001"').tolist() == [0.5, 1.5]
    with pytest.raises(JsvarError, match='write { formula = "a / b" }'):
        in_study('"a / b"')
    with pytest.raises(JsvarError, match="not both"):
        in_study('{ column = "a", formula = "b" }')
