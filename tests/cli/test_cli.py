import os
import signal
import subprocess
import sys

import matplotlib.image
import pytest

import jsvar
from jsvar import cli
from jsvar._checks import warn
from jsvar.cli import demo


@pytest.fixture
def main(monkeypatch, tmp_path):
    """The command, run in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            return cli.main(arguments)
        except SystemExit as stop:
            return stop.code

    return run


def test_demo_prints_the_comparison_and_saves_a_figure(main, tmp_path, capsys):
    assert main("demo") == 0
    printed = capsys.readouterr().out
    rows = {
        line.split()[0]: [float(x) for x in line.translate({44: 32, 91: 32, 93: 32}).split()[2:]]
        for line in printed.splitlines()
        if line.startswith(("output ", "prices ", "rate "))
    }
    assert rows["output"][:3] == rows["prices"][:3] == [0, 0, 0]
    assert max(rows["prices"][3:]) < 0 < min(rows["rate"])
    assert rows["output"][4] < 0 < rows["output"][5]
    assert [path.name for path in tmp_path.iterdir()] == ["jsvar-demo.png"]
    assert "jsvar-demo.png" in printed
    assert matplotlib.image.imread(tmp_path / "jsvar-demo.png").std() > 0.05


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dem"], "invalid choice"),
        (["demo", "--draws", "many"], "invalid int"),
        (["demo", "--draws", "0"], "draws must be a whole number, 1 or more"),
        (["demo", "--seed", "-1"], "seed must be"),
        (["demo", "--draws", str(10**12)], "GB"),
        (["demo", "-o", "figure.doc"], ".png, .pdf or .svg"),
        (["demo", "-o", "absent/figure.png"], "Cannot write"),
    ],
)
def test_a_mistake_is_one_line_and_exit_code_two(main, capsys, tmp_path, arguments, message):
    assert main(*arguments) == 2
    printed = capsys.readouterr()
    (line,) = printed.err.splitlines()
    assert line.startswith("jsvar: error: ")
    assert message in line
    assert not printed.out
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("arguments", "text"), [([], "demo"), (["--version"], jsvar.__version__)])
def test_help_and_version(main, capsys, arguments, text):
    assert main(*arguments) == 0
    assert text in capsys.readouterr().out


def test_help_and_init_load_only_what_they_need(tmp_path):
    (tmp_path / "data.csv").write_text("date,x\n2000,1\n2001,3\n2002,2\n")
    program = """
import sys, jsvar
from jsvar.cli import main
assert main(["run", "--typo"]) == 2 and "numpy" not in sys.modules
assert main(["init", "data.csv"]) == 0
jsvar.datasets.load("us_monetary_three_variable")
assert not {"jax", "xarray", "scipy", "requests", "matplotlib"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True, timeout=120)


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(main, capsys, monkeypatch):
    monkeypatch.setattr(demo, "run", lambda options: warn("Take\ncare."))
    assert main("demo") == 0
    assert capsys.readouterr().err == "jsvar: warning: Take care.\n"


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
def test_ctrl_c_leaves_without_a_traceback_or_waiting_for_workers(tmp_path):
    program = """
import runpy, signal, threading
from jsvar.cli import demo
signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs inherit "ignore"
demo.sample = lambda *_, **__: (print("sampling", flush=True), threading.Event().wait())
runpy.run_module("jsvar", run_name="__main__")
"""
    with subprocess.Popen(
        [sys.executable, "-c", program, "demo"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert "sampling" in process.stdout.readline()
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert (process.returncode, errors.strip()) == (130, "jsvar: interrupted")
