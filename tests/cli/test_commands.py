"""`jsvar init`, `check` and `run`, and the report in a browser."""

import errno
import hashlib
import html
import json
import os
import re
import shutil
import socket
import subprocess
import sys

import filelock
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jsvar
from jsvar import cli
from jsvar.cli.folder import Folder, stem
from jsvar.cli.study.methods import VERBS
from jsvar.cli.study.reading import read_study

DATA = jsvar.datasets.load("us_monetary_three_variable")[:"1989"]
MARKUP, DOLLARS, FORMULA = "<script>alert(1)</script>", r"выпуск $\frac$", "=1+1"
HEAD = f"""
title = '{MARKUP}'
seed = 3
[data]
file = "data.csv"
[variables]
'{DOLLARS}' = "output"
prices = "prices"
"{FORMULA}" = "rate"
[instruments]
z = {{ column = "rate", transform = "difference" }}
[model]
lags = 2
"""
SIGNS = f"""restrictions = [
  {{ type = "Sign", shock = "<b>", variables = "{FORMULA}", sign = "+", horizons = "0 to 1" }},
  {{ type = "Sign", shock = "<b>", variables = "prices", sign = "-", horizons = "0 to 1" }},
]
"""
STUDY = f'{HEAD}[report]\nhorizon = 4\n[identifications."../a.b"]\ndraws = 30_000\n{SIGNS}'


def command(*arguments):
    return cli.main(list(map(str, arguments)))


def write_study(folder, text=STUDY):
    DATA.to_csv(folder / "data.csv")
    (folder / "study.toml").write_text(text, "utf-8")
    return folder / "study.toml"


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def draws(folder):
    return jsvar.load(folder / "draws/1-a-b.nc").impact


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(scope="module")
def out(study):
    assert command("run", study, "--out", study.parent / "out") == 0
    return study.parent / "out"


def test_a_run_gives_what_python_gives(out):
    var = jsvar.fit(DATA.set_axis([DOLLARS, "prices", FORMULA], axis=1), 2)
    signs = [jsvar.Sign("<b>", FORMULA, "+", range(2)), jsvar.Sign("<b>", "prices", "-", range(2))]
    svar = jsvar.sample(var, signs, draws=30_000, seed=3)
    xr.testing.assert_identical(draws(out), svar.impact)
    table, expected = pd.read_csv(out / "tables/responses.csv"), jsvar.summary(svar.irf(4))
    np.testing.assert_allclose(table[expected.columns], expected)
    history = pd.read_csv(out / "tables/history.csv").query("response == 'prices'")
    for column in ("mean", "centre"):
        np.testing.assert_allclose(history.groupby("date")[column].sum(), DATA["prices"][2:])


def test_the_report_states_the_share_of_explosive_draws(out):
    coefs = jsvar.load(out / "draws/1-a-b.nc").coefs.to_numpy()
    shift = np.broadcast_to(np.eye(3, 6), (len(coefs), 3, 6))
    companions = np.block([[coefs[:, 0], coefs[:, 1]], [shift]])
    share = (abs(np.linalg.eigvals(companions)).max(axis=1) >= 1).mean()
    page = (out / "report.html").read_text("utf-8")
    stated = float(re.search(r"([\d.]+)% of the draws are explosive", page)[1])
    assert share > 0.01
    assert stated == pytest.approx(100 * share, abs=0.5)
    assert "esponses die out" not in page


def test_names_stay_text(out):
    files = contents(out)
    listed = json.loads(files["run.json"])["files"]
    assert set(files) - {".lock"} == {"report.html", "run.json", *listed}
    assert {path.name for path in out.parent.iterdir()} == {"data.csv", "study.toml", "out"}
    assert files["figures/responses-1-b.pdf"].startswith(b"%PDF")
    assert files["figures/responses-1-b.png"].startswith(b"\x89PNG")
    for name in filter(lambda name: name.endswith(".csv"), files):
        assert not re.search(r"(^|,)=", files[name].decode(), re.MULTILINE), name
    assert f"{DOLLARS}," in files["tables/responses.csv"].decode()
    assert [stem(2, "产出/CÓN."), stem(3, ".."), len(stem(4, "x" * 300))] == ["2-con", "3", 40]


def test_the_report_in_a_browser(out, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if browser is None:
        stop = pytest.fail if os.environ.get("JSVAR_REQUIRE_TEST_DATA") else pytest.skip
        stop("put chromium on PATH to test the report in a browser")
    page = html.escape((out / "report.html").read_text("utf-8"))
    # The report allows no script, so an outer page measures it in a frame of each width.
    frames = "".join(f'<iframe width="{w}" srcdoc="{page}"></iframe>' for w in (1280, 360))
    script = """onload = () => document.body.textContent = JSON.stringify(
        [...document.querySelectorAll("iframe")].map(({contentDocument: d}) => ({
            title: d.querySelector("h1").textContent, text: d.body.innerText,
            spill: d.documentElement.scrollWidth - d.documentElement.clientWidth,
            foreign: d.querySelectorAll("script, b, link, [src]:not([src^='data:'])").length,
            lost: [...d.links].filter(a => !d.querySelector(a.getAttribute("href"))).length,
            images: [...d.images].map(image => image.naturalWidth)})))"""
    outer = tmp_path / "outer.html"
    outer.write_text(f'<meta charset="utf-8"><script>{script}</script>{frames}', "utf-8")
    flags = [
        *["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"],
        *["--disable-background-networking", "--disable-component-update", "--dump-dom"],
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
    ]
    shown = subprocess.run([browser, *flags, outer.as_uri()], capture_output=True, timeout=300)
    body = re.search(r"<body>(.*)</body>", shown.stdout.decode(), re.DOTALL)[1]
    desktop, phone = json.loads(html.unescape(body))
    checksum = hashlib.sha256((out.parent / "data.csv").read_bytes()).hexdigest()
    for seen in (desktop, phone):
        assert (seen["title"], seen["spill"], seen["foreign"], seen["lost"]) == (MARKUP, 0, 0, 0)
        assert len(seen["images"]) == 4
        assert min(seen["images"]) > 0
        for fact in (checksum, jax.__version__, "seed = 3", "met the restrictions", DOLLARS):
            assert fact in seen["text"]


def test_earlier_results_survive_a_refusal_and_a_full_disk(study, out, capsys, monkeypatch):
    before, calls = contents(out), iter(range(3))
    assert command("run", study, "--out", out) == 2
    assert re.fullmatch("jsvar: error: .*--overwrite.\n", capsys.readouterr().err)

    def filling(_):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", filling)
    assert command("run", study, "--out", out, "--overwrite") == 2
    assert "No space left" in capsys.readouterr().err
    shutil.rmtree(out / ".checkpoints")
    assert contents(out) == before


def test_a_folder_is_refused_while_another_run_lives_and_free_once_it_is_killed(
    study, tmp_path, capsys
):
    program = """
import pathlib, sys
from jsvar.cli.folder import Folder
with Folder(pathlib.Path(sys.argv[1])).claimed(False):
    print("claimed", flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", program, tmp_path], **pipes) as other:
        assert b"claimed" in other.stdout.readline()
        assert command("run", study, "--out", tmp_path, "--overwrite") == 2
        other.kill()
    assert re.fullmatch("jsvar: error: Another run is writing .*\n", capsys.readouterr().err)
    with Folder(tmp_path).claimed(False):
        assert set(contents(tmp_path)) <= {".lock"}


def test_a_disk_without_locks_only_brings_a_warning(tmp_path, monkeypatch):
    def unsupported(_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    with pytest.warns(jsvar.JsvarWarning, match="Cannot lock"), Folder(tmp_path).claimed(False):
        pass


def test_an_interrupted_run_resumes_and_replaces_only_its_own(
    study, out, tmp_path, monkeypatch, screening
):
    shutil.copytree(out, again := tmp_path / "again")
    for name in ("old", "mine"):
        (again / f"tables/{name}.csv").touch()
    (again / "run.json").write_text('{"files": ["tables/old.csv"]}')
    monkeypatch.setattr(os, "_exit", sys.exit)
    screening.limit = 30_000
    with pytest.raises(SystemExit, match="130"):
        command("run", study, "--out", again, "--overwrite")
    screening.starts.clear()
    screening.limit = np.inf
    assert command("run", study, "--out", again, "--overwrite") == 0
    assert min(screening.starts) > 0
    assert contents(again) == contents(out) | {"tables/mine.csv": b""}


def test_check_estimates_acceptance(study, out, capsys):
    assert command("check", study) == 0
    printed = capsys.readouterr().out
    rate = jsvar.load(out / "draws/1-a-b.nc").diagnostics.acceptance_rate
    assert float(re.search(r"([\d.]+)% of", printed)[1]) == pytest.approx(100 * rate, abs=10)
    assert re.search(r"is valid. Expect about \d", printed)


def test_init_writes_a_study_that_is_valid_as_it_stands_and_with_its_signs(tmp_path, capsys):
    data = DATA.set_axis(['a "b"\\', "# [c]", "产出"], axis=1).assign(short=DATA["rate"][:9])
    data.iloc[20, 0] = np.nan
    data.to_csv(file := tmp_path / "my data.csv", index=False)
    arguments = ["init", file, "--out", starter := tmp_path / "starter.toml"]
    assert command(*arguments) == 2
    assert "--start" in capsys.readouterr().err
    assert [command(*arguments, "--start", "1965M1") for _ in range(2)] == [0, 2]
    np.testing.assert_array_equal(read_study(starter).series.variables, data.iloc[21:, :3])
    head, signs = starter.read_text("utf-8").split("# [identifications")
    starter.write_text(head + "[identifications" + signs.replace("\n# ", "\n"), "utf-8")
    assert command("check", starter, "--no-trials") == 0
    assert [method.name for method in read_study(starter).methods] == ["Recursive", "Signs"]


@pytest.mark.slow
def test_every_kind_of_inference(tmp_path):
    proxy = 'restrictions = { type = "Proxy", shocks = "m", instruments = "z" }\n'
    recursive = f'shocks = {{ "{FORMULA}" = "m" }}\nrestrictions = {{ type = "Recursive" }}\n'
    methods = {
        "sample": f"draws = 100\n{SIGNS}",
        "estimate": recursive,
        "bootstrap": f"draws = 50\n{proxy}",
        "delta_method": recursive,
        "anderson_rubin": proxy,
        "robust_bounds": f"draws = 10\nnormalize = false\n{SIGNS}",
        "generate_coefficients": f"candidates = 500\ngenerator = {{ mean = 0, std = 5 }}\n{SIGNS}",
    }
    assert set(methods) == set(VERBS)
    report = (
        f'[report]\nhorizon = 4\nnormalize = ["{FORMULA}", 2]\nforecast = 3\njoint = "sup_t_band"\n'
    )
    blocks = [f'[identifications.{v}]\ninference = "{v}"\n{text}' for v, text in methods.items()]
    assert (
        command("run", write_study(tmp_path, HEAD + report + "".join(blocks)), "-o", tmp_path) == 0
    )
    table = pd.read_csv(tmp_path / "tables/responses.csv").set_index("identification")
    assert set(table.index) == set(VERBS)
    impact = table[(table.horizon == 0) & (table.response == f"'{FORMULA}")].drop("robust_bounds")
    np.testing.assert_allclose(impact["median"].fillna(impact["estimate"]), 2)
    assert impact.at["delta_method", "std_error"] == pytest.approx(0, abs=1e-10)
    np.testing.assert_allclose(table.loc["delta_method", "estimate"], table.loc["estimate", "mean"])
    assert xr.load_dataset(tmp_path / "draws/6-robust_bounds-sets.nc").sizes["draw"] == 10


@pytest.mark.slow
def test_two_processes_give_the_draws_of_one(study, out, tmp_path):
    if not socket.gethostbyname(socket.gethostname()).startswith("127."):
        pytest.skip("gloo listens on the host name's address, which is not loopback here")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    start = [sys.executable, "-m", "jsvar", "run", study, "--out", tmp_path / "out"]
    start += ["--distributed", "--coordinator", address, "--processes", "2", "--process-id"]
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "cache")}

    def run_both():
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        processes = [subprocess.Popen([*start, rank], env=environment, **pipes) for rank in "01"]
        try:
            printed = [process.communicate(timeout=600)[0] for process in processes]
        finally:
            for process in processes:
                process.kill()
        return [process.returncode for process in processes], printed

    codes, printed = run_both()
    assert codes == [0, 0]
    assert ["report.html" in text for text in printed] == [True, False]
    xr.testing.assert_identical(draws(tmp_path / "out"), draws(out))

    codes, printed = run_both()  # only process 0 can tell that the folder is taken
    assert codes == [2, 2]
    assert "--overwrite" in printed[0]
    assert "Process 0 could not start" in printed[1]
