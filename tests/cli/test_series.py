"""The series of a study: formulas, the codes of a file, and what `jsvar init` makes of one."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from jsvar import JsvarError, cli
from jsvar.cli.study.reading import read_study
from jsvar.cli.study.series import read_series
from jsvar.data.formulas import Formula

A, B, C = np.random.default_rng(0).uniform(1, 2, (3, 40))
QUARTERS = pd.period_range("1990Q1", periods=40, freq="Q")
DATA = pd.DataFrame({"a": A, "US.b": B, "S&P 500": C}, QUARTERS)


@pytest.fixture
def series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    top, body = DATA.to_csv(index_label="date").split("\n", 1)
    Path("data.csv").write_text(f"{top}\ntransform,5,2,1\n{body}")
    return lambda lines, options="": read_series(
        tomllib.loads(f'[data]\nfile = "data.csv"\n{options}\n[variables]\n{lines}'), Path()
    )


def test_a_formula_uses_columns_first_and_then_the_series_above_it(series):
    found = series("""
        a = { transform = "log" }
        growth = { column = "a", transform = ["code", { times = 400 }] }
        real = { formula = "a - growth" }
        [exog]
        square = { formula = "real ^ 2" }
    """)
    real = A[1:] - 400 * np.diff(np.log(A))
    assert_allclose(found.variables["real"], real)
    assert_allclose(found.exog["square"], real**2)


TOKENS = ["a", "`US.b`", "2", "007", "1e999", "log(", "lag(", *"+-*/^(),` ", "**", "x0"]


@settings(max_examples=300)
@given(st.lists(st.sampled_from(TOKENS), max_size=7))
def test_any_formula_is_finite_or_refused_clearly(tokens):
    try:
        found = Formula("".join(tokens)).evaluate(dict(DATA.items()), QUARTERS)
    except JsvarError:
        return
    assert not np.isinf(found).any()


def test_advice_is_spelled_as_the_study_and_the_command_need_it(series, capsys):
    Path("data.csv").write_text("date,a\n" + "".join(f"{m}/1/2020,{m}\n" for m in range(1, 9)))
    with pytest.raises(JsvarError, match="day_first=false"):
        series('a = "a"')
    assert len(series('a = "a"', "day_first=false").variables) == 8
    assert cli.main(["init", "data.csv"]) == 2
    assert "--no-day-first" in capsys.readouterr().err


def test_init_passes_on_the_options_for_a_long_stata_file(series):
    long = DATA.assign(t=QUARTERS.asi8 + 40).melt("t", var_name="key")
    long.to_stata("long.dta", write_index=False)
    flags = ["--date-format", "stata_quarters", "--series-column", "key"]
    assert cli.main(["init", "long.dta", *flags]) == 0
    found = read_study(Path("long.toml")).series.variables
    pd.testing.assert_frame_equal(found.to_period("Q"), DATA, check_names=False)
