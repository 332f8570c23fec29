"""The exhibits of a study, against what Python gives, and the three example jobs."""

import html
import re
import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jsvar
from jsvar import cli

DATA = jsvar.datasets.load("us_monetary_three_variable")[:"1979-09"]
STUDY = """
[data]
file = "data.csv"
[variables]
output = "output"
prices = "prices"
rate = "rate"
[exog]
oil = "oil"
[labels]
rate = "=Rate & co"
m = "Policy"
[units]
rate = ["percent", "points"]
[model]
lags = 2
[report]
horizon = 12
horizons = [0, 12]
levels = [0.68, 0.9]
normalize = { m = ["rate", 0.25] }
cumulative = ["output"]
cumulative_shares = true
multipliers = true
[history]
start = "1974-01"
transform = "year_on_year"
variables = "prices"
groups = { all = ["m", "s"] }
[forecast]
steps = 3
exog.oil = 0
transform = { prices = "year_on_year" }
[scenarios.Hold]
conditions.rate = [11.5, 11.5]
driven_by = "m"
[scenarios.Range]
conditions.prices.year_on_year = { "1979-12" = { lower = 11, upper = 11.5 } }
exog.oil = [1, 0, 0]
[identifications.Signs]
draws = 200
signs = { shocks = ["m", "s"], variables = { rate = ["+", ""], prices = ["-", "+"], output = ["-", "-"] } }
"""  # noqa: E501


def command(*arguments):
    return cli.main(list(map(str, arguments)))


def run(study):
    assert command("run", study, "--out", study.parent / "out") == 0
    return study.parent / "out"


def prose(out):
    page = (out / "report.html").read_text("utf-8").partition("<main>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())


def numbers(pattern, text):
    return [float(x) for x in re.search(pattern.replace("#", r"([-+]?[\d.]*\d)"), text).groups()]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    DATA.assign(oil=np.random.default_rng(0).normal(size=len(DATA))).to_csv(folder / "data.csv")
    (folder / "study.toml").write_text(STUDY)
    return run(folder / "study.toml")


@pytest.fixture(scope="module")
def svar(out):
    return jsvar.load(out / "draws/1-signs.nc")


def test_every_key_gives_what_python_gives(out, svar):
    assert jsvar.table(svar.impact).index[-1] == "=Rate & co (points)"
    history = svar.history("1974-01", groups={"all": ["m", "s"]}, transform="year_on_year")
    for name, result in {
        "responses": svar.irf(12, {"m": ("rate", 0.25)}, ["output"]),
        "variance-shares": svar.fevd(12, cumulative=["output"]),
        "history": history,
        "multipliers": svar.multipliers(12),
    }.items():
        table, expected = pd.read_csv(out / f"tables/{name}.csv"), jsvar.summary(result)
        np.testing.assert_allclose(table[expected.columns], expected, atol=1e-10, err_msg=name)
        assert "'=Rate & co" in set(table["label"])


def test_the_findings_come_first_and_are_true_of_the_draws(out, svar):
    text = prose(out)
    assert text.index("The identifying restrictions") < text.index("Peak responses")
    assert text.index("Shares of forecast error") < text.index("Responses at chosen horizons")
    paths = svar.irf(12, {"m": ("rate", 0.25)}, ["output"]).to_numpy()[:, :, 0, 0]
    peak = abs(np.median(paths, axis=0)).argmax()
    said = numbers(
        r"by 0.25 points on impact, .*? output in month #.*?at # \(68% band # to #", text
    )
    np.testing.assert_allclose(said, [peak, *np.quantile(paths[:, peak], [0.5, 0.16, 0.84])], 0.02)
    share = svar.fevd(12, cumulative=["output"])[:, 12, 2, 0].median()
    assert numbers("and #% for =Rate", text) == [pytest.approx(100 * share, abs=0.5)]
    total, *parts = numbers("In 1979-09.*? was #: a baseline of #, with # from all and #", text)
    assert total == pytest.approx(DATA["prices"].diff(12).iloc[-1], abs=0.01)
    assert sum(parts) == pytest.approx(total, abs=0.02)


def test_scenarios_meet_their_conditions_and_state_their_effects(out, svar):
    table = pd.read_csv(out / "tables/forecasts.csv").set_index(["scenario", "response", "date"])
    np.testing.assert_allclose(table.loc[("Hold", "rate", "1979-11-01"), "lower_90"], 11.5)
    inflation = table.loc[("Range", "prices", "1979-12-01")]
    assert 11 < inflation["lower_90"] < inflation["upper_90"] < 11.5
    options = {"exog": {"oil": 0}, "noise": False}
    with pytest.warns(jsvar.JsvarWarning, match="blows up"):
        held = svar.forecast(3, conditions={"rate": [11.5, 11.5]}, driven_by="m", **options)
    effect = (held - svar.forecast(3, **options))[:, -1, 0].median().item()
    text = prose(out)
    assert text.index("Signs, Hold: The scenario blows up") < text.index("Findings")
    assert numbers("Hold\\..*?from the baseline is #", text) == [pytest.approx(effect, abs=0.006)]
    assert numbers("largest shock that it needs is #", text) == [round(held.largest_shock, 1)]


def test_the_residual_tests_are_those_of_the_fit(out, svar):
    var, table = svar.var, (out / "tables/checks.tex").read_text()
    for found in (var.breusch_godfrey(4), var.jarque_bera().iloc[-1], var.arch(4).iloc[-1]):
        printed = np.array(re.findall(r"\d+\.?\d*", table.replace(",", "")), float)
        assert np.isclose(printed, found["statistic"], rtol=0.01).any()


def test_the_workbook_holds_every_table_and_no_formula(out):
    book = openpyxl.load_workbook(out / "tables.xlsx")
    listed = {file: sheet for sheet, _, file in list(book["Contents"].values)[1:]}
    assert set(listed) == {f"tables/{path.name}" for path in (out / "tables").iterdir()}
    assert all(cell.data_type != "f" for sheet in book for row in sheet for cell in row)
    sheet = pd.read_excel(out / "tables.xlsx", listed["tables/responses.csv"])
    np.testing.assert_allclose(sheet["median"], pd.read_csv(out / "tables/responses.csv")["median"])


def test_an_example_is_copied_out_and_never_over_a_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert command("example") == 0
    assert "policy_note" in capsys.readouterr().out
    assert [command("example", name) for name in ("policy_note", "policy_note", "policy_not")] == [
        0,
        2,
        2,
    ]
    assert "Did you mean 'policy_note'" in capsys.readouterr().err
    assert command("check", "policy_note.toml", "--no-trials") == 0


@pytest.mark.slow
def test_inflation_from_the_publishers_file(data_folder, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/studies.md").read_text()
    (study,) = [s for s in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL) if "PCEPI" in s]
    (tmp_path / "study.toml").write_text(study)
    shutil.copy(data_folder / "as_published/fred_md_2024.csv", tmp_path / "current.csv")
    table = pd.read_csv(run(tmp_path / "study.toml") / "tables/history.csv")
    parts = table.query("response == 'prices'").pivot(index="date", columns="component")["centre"]
    prices = pd.read_csv(tmp_path / "current.csv", skiprows=[1], index_col=0)["PCEPI"]
    inflation = 100 * np.log(prices).diff(12)["1/1/2019":].dropna()
    np.testing.assert_allclose(parts.sum(axis=1), inflation)
    assert set(parts) == {"supply", "demand", "baseline"}
    assert (parts.loc["2022-06-01", ["supply", "demand"]] > 0.5).all()


@pytest.mark.slow
def test_a_proxy_against_signs(data_folder, tmp_path, monkeypatch):
    monkeypatch.setenv("JSVAR_DATA_CACHE", str(data_folder / "sources"))
    assert command("example", "proxy_vs_signs", "--out", tmp_path) == 0
    out = run(tmp_path / "proxy_vs_signs.toml")
    latex = (out / "tables/responses-1-monetary.tex").read_text()
    assert "One-year rate (percentage points)}} \\\\\n0 & 0.250 & 0.250" in latex
    assert b"/Type3" not in (out / "figures/responses-1-monetary.pdf").read_bytes()


@pytest.mark.slow
def test_a_policy_note(tmp_path):
    assert command("example", "policy_note", "--out", tmp_path) == 0
    table = pd.read_csv(run(tmp_path / "policy_note.toml") / "tables/forecasts.csv")
    medians = table.pivot(index=["response", "date"], columns="scenario", values="median")
    assert medians.loc["rate", "2008-12-01"][1:].tolist() == pytest.approx([2, 4.25], abs=0.1)
    assert 0 < medians.at[("prices", "2009-12-01"), "Baseline"] < 6
