import os
import re
import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import jsvar
from jsvar import ArgumentError, Sign, Zero

DATA = jsvar.datasets.load("us_monetary_three_variable")
AWKWARD = ["=1+1", "R&D_share 5% #1 {x}", r"[a] \b ~^ $<|> -- é Δπ"]
SIGNS = [
    Sign("m", "rate", "+", range(3)),
    Sign("m", "prices", "-"),
    Zero("d", "rate"),
    Sign("d", "output", "+", [2, 6], cumulative=True),
    Zero("d", "prices", "long_run"),
]


@pytest.fixture(scope="module")
def var():
    labels = dict(zip(DATA, AWKWARD, strict=True))
    return jsvar.fit(DATA, 2).with_labels(labels, units={"rate": ("%", "% points")})


@pytest.fixture(scope="module")
def svar(var):
    return jsvar.sample(var, jsvar.Recursive(), draws=200, seed=0)


@pytest.fixture(scope="module")
def irf(svar):
    return svar.irf(12)


def numbers(cell):
    return [float(x) for x in re.findall(r"-?\d[\d.]*(?:e[-+]\d+)?", cell)]


@pytest.mark.parametrize("unit", [1e-14, 1e-3, 1, 1e5, 1e14])
def test_cells_are_the_rounded_quantiles_in_any_units(irf, unit):
    x = (unit * irf).drop_attrs()
    cells = jsvar.table(x.transpose(), horizons=[12, 0], levels=[0.68, 0.9])
    assert list(cells.index) == [(name, h) for name in DATA for h in (12, 0)]
    expected = np.quantile(x[:, 12, 0, 2], [0.5, 0.16, 0.84, 0.05, 0.95])
    found = numbers(cells.loc[("output", 12), "rate shock"])
    np.testing.assert_allclose(found, expected, atol=0.006 * unit)


def test_methods_stand_side_by_side(var, irf, tmp_path):
    delta = jsvar.delta_method(var, jsvar.Recursive()).irf(12).sel(shock="rate")
    results = {"Bayes": irf.sel(shock="rate", horizon=[0, 4]), "Delta": delta.sel(horizon=[2, 4])}
    cells = jsvar.table(results, tmp_path / "t.md", digits=4).loc[AWKWARD[0]]
    assert list(cells.index) == [0, 2, 4]
    cell = delta.sel(response="output", horizon=4)
    assert (
        cells["Delta"].at[4, f"{AWKWARD[2]} shock"] == f"{cell.estimate:.4f} ({cell.std_error:.4f})"
    )
    assert cells["Bayes"].loc[2].item() == ""
    assert "Delta: Estimates, with standard errors" in (tmp_path / "t.md").read_text("utf-8")


def test_sets_forecasts_and_coefficients(var, svar, irf):
    band = jsvar.sup_t_band(irf.sel(shock=["output"]))
    expected = [band[name][3, 0, 0] for name in ("median", "lower", "upper")]
    np.testing.assert_allclose(numbers(jsvar.table(band).iat[3, 0]), expected, atol=0.006)
    paths = jsvar.table(svar.forecast(2))
    assert list(paths.index) == ["2008-01", "2008-02"]
    assert paths.columns[-1] == f"{AWKWARD[2]} (%)"
    own = var.summary().coefficients.loc["prices", "rate(-2)"]
    cell = jsvar.table(var, digits=5).at[f"{AWKWARD[2]}, lag 2", AWKWARD[1]]
    assert numbers(cell) == [round(own.estimate, 5), round(own.std_error, 5)]
    drawn = jsvar.table(svar.coefs, levels=(), digits=5).at[(2, AWKWARD[2]), AWKWARD[1]]
    assert float(drawn) == round(svar.coefs[:, 1, 1, 2].median().item(), 5)


def test_spreadsheets_hold_whole_numbers_and_run_no_text(irf, tmp_path):
    for name in ("t.xlsx", "t.csv"):
        jsvar.table(irf, tmp_path / name, horizons=[4], caption="=A1")
    sheet = openpyxl.load_workbook(tmp_path / "t.xlsx").active
    assert {cell.data_type for row in sheet for cell in row} == {"s", "n"}
    assert [sheet["A2"].value, sheet["A4"].value] == ["=1+1", f"{AWKWARD[2]} (% points)"]
    expected = np.quantile(irf[:, 4, 0, 0], [0.5, 0.16, 0.84])
    np.testing.assert_allclose([cell.value for cell in sheet[2][2:5]], expected, rtol=1e-14)
    written = pd.read_csv(tmp_path / "t.csv")
    assert (written.iat[0, 0], written.columns[2]) == ("'=1+1", "'=1+1 shock, median")
    np.testing.assert_allclose(written.iloc[0, 2:5].astype(float), expected, rtol=1e-12)


def test_markdown_keeps_its_columns_and_shows_no_markup(irf, tmp_path):
    jsvar.table(irf, tmp_path / "t.md", horizons=4)
    rows = [row for row in (tmp_path / "t.md").read_text("utf-8").splitlines() if "|" in row]
    cells = [re.split(r"(?<!\\)\|", row)[1:-1] for row in rows]
    assert {len(row) for row in cells} == {5}
    assert cells[3][0].strip() == r"R\&D\_share 5% #1 {x}"


@pytest.mark.parametrize("preamble", ["", r"\usepackage{booktabs}"])
def test_the_latex_compiles_and_prints_names_as_typed(var, irf, tmp_path, preamble):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        stop = pytest.fail if os.environ.get("JSVAR_REQUIRE_TEST_DATA") else pytest.skip
        stop("put pdflatex and pdftotext on PATH to compile the tables")
    one = irf.sel(shock="output")
    cells = jsvar.table(
        {"A_1": one, '"B"': -one}, tmp_path / "a.tex", horizons=4, caption="5% & up"
    )
    jsvar.table(var, tmp_path / "b.tex")
    jsvar.table([*SIGNS, jsvar.ShockSign("m", "1979-10", "+")], tmp_path / "c.tex", labels=var)
    jsvar.table(var.granger(), tmp_path / "d.tex")
    inputs = "".join(rf"\input{{{name}}}\clearpage" for name in "abcd")
    wide = r"\pdfpagewidth=20in"
    source = rf"\documentclass{{article}}{preamble}{wide}\begin{{document}}{inputs}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source)
    options = {"cwd": tmp_path, "capture_output": True, "timeout": 120, "errors": "replace"}
    run = subprocess.run(["pdflatex", "-halt-on-error", "paper"], input="", **options)
    assert run.returncode == 0, run.stdout[-800:]
    text = subprocess.run(["pdftotext", "-layout", "paper.pdf", "-"], **options).stdout
    minus = cells.iat[0, 1].split()[0].replace("-", "\N{MINUS SIGN}")
    for expected in (
        "=1+1",
        "5% #1 {x}",
        "R&D",
        r"[a] \b",
        "$<|> --",
        "5% & up",
        minus,
        "(0 to 2)",
    ):
        assert expected in text


def test_letters_that_pdflatex_lacks_are_named(tmp_path):
    with pytest.warns(jsvar.JsvarWarning, match="XeLaTeX"):
        jsvar.table(pd.DataFrame({"产出": [1.0]}), tmp_path / "t.tex")


def test_a_table_of_signs_reads_back_as_its_restrictions():
    cells = jsvar.table(SIGNS).rename(columns=lambda title: title.removesuffix(" shock"))
    assert cells.loc["rate"].tolist() == ["+ (0 to 2)", "0"]
    assert set(jsvar.sign_restrictions(cells)) == set(SIGNS)


def test_a_table_of_signs_identifies_as_the_list_does(var):
    signs = pd.DataFrame({"m": [np.nan, -1, 1]}, list(DATA))
    listed = [Sign("m", "prices", "-"), Sign("m", "rate", "+")]
    draws = [jsvar.sample(var, given, draws=200, seed=0).impact for given in (signs, listed)]
    xr.testing.assert_identical(*draws)
    found = jsvar.sign_restrictions({"m": {"rate": "+", "output": "0", "prices": "?"}}, range(4))
    assert found == [Sign("m", "rate", "+", range(4)), Zero("m", "output")]
    with pytest.warns(jsvar.JsvarWarning, match="Each 0"):
        jsvar.sign_restrictions(signs.fillna(0))


@pytest.mark.parametrize(
    "entry", ["up", 2, True, "+ (6 to 2)", "+ ()", "0 (cumulated, 3)", [1], ""]
)
def test_an_unreadable_sign_is_located(entry):
    with pytest.raises(ArgumentError, match="'m'"):
        jsvar.sign_restrictions({"m": {"rate": entry}})


def test_mistakes_are_refused_before_a_file_is_written(var, svar, irf, tmp_path):
    for x, options, message in [
        (irf, {"path": tmp_path / "t.docx"}, "must end in"),
        (irf, {"horizons": [13]}, "no horizon 13"),
        (irf, {"horizons": []}, "empty"),
        (irf, {"digits": -1}, "digits"),
        (var, {"horizons": 1}, "no horizons"),
        (svar, {}, r"svar.irf\(48\)"),
        ({}, {}, "empty"),
        ([jsvar.Recursive()], {}, "needs a Sign"),
        ({"a": irf, "b": svar.impact}, {}, "lacks the dimension 'horizon'"),
    ]:
        with pytest.raises(ArgumentError, match=message):
            jsvar.table(x, **{"path": tmp_path / "t.tex", **options})
    assert not list(tmp_path.iterdir())


def test_labels_survive_selection_and_saving(svar, tmp_path):
    chosen = svar.with_labels(shocks={"rate": "Policy"}).select("rate")
    chosen.save(tmp_path / "draws.nc")
    loaded = jsvar.load(tmp_path / "draws.nc").impact
    xr.testing.assert_identical(loaded, chosen.impact)
    cells = jsvar.table(loaded)
    assert (cells.columns[0], cells.index[0]) == ("Policy shock", AWKWARD[0])
    loaded.to_netcdf(tmp_path / "impact.nc", engine="h5netcdf")
    with pytest.raises(ArgumentError, match="Did you mean 'rate'"):
        svar.with_labels(units={"rat": "percent"})
    with pytest.raises(ArgumentError, match="one line"):
        svar.with_labels({"rate": 3})


def test_a_summary_gives_each_peak_in_a_terminal_and_a_notebook(svar, irf):
    medians = irf.sel(response="rate", shock="rate").median("draw").to_numpy()
    peak = abs(medians).argmax()
    summary = svar.summary(12)
    assert re.search(rf"{medians[peak]:.3f} \[.*\] month {peak}\n", str(summary))
    assert f"{medians[0]:.3f} [" in repr(svar)
    for page in (summary._repr_html_(), svar._repr_html_()):
        assert "R&amp;D_share" in page
        assert "<|>" not in page
