"""Every command's arguments. Nothing heavy is imported here, so help and typos answer at once."""

import argparse
from pathlib import Path
from typing import Any, NoReturn

import jsvar
from jsvar.errors import ArgumentError

# The options of `read_data`, as flags of `jsvar init`.
READING: dict[str, dict[str, Any]] = {
    "sheet": {"help": "which sheet, packed file or saved object"},
    "columns": {"nargs": "+", "help": "read only these"},
    "missing": {"nargs": "+", "help": "codes that mean missing"},
    "frequency": {"help": "month, quarter or year, to aggregate"},
    "aggregate": {"help": "mean, sum, first or last"},
    "transpose": {"action": "store_true", "default": None, "help": "time runs across"},
    "day_first": {"action": argparse.BooleanOptionalAction, "help": "10/1/1979 is in January"},
    "decimal": {"help": "the decimal mark"},
    "encoding": {"help": "such as cp1251"},
    "header": {"type": int, "help": "the number of the row of names"},
    "date_column": {"help": "the name of the column of dates"},
    "start": {"help": "the first period, if the file has no dates"},
    "date_format": {"help": "a pattern such as %%d/%%m/%%y, or excel, stata_quarters, ..."},
    "series_column": {"nargs": "+", "help": "the columns that name each row's series"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ArgumentError(f"{message}. See `{self.prog} --help`.")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="jsvar", description="Structural vector autoregressions on JAX.")
    parser.add_argument("--version", action="version", version=f"jsvar {jsvar.__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")
    for name, add_arguments, purpose in [
        ("demo", _demo, "Compare recursive and sign identification on bundled US data."),
        ("example", _example, "List the example studies, or copy one out."),
        ("init", _init, "Write a commented starter study for a data file."),
        ("check", _check, "Validate a study, and estimate its acceptance rates and run time."),
        ("run", _run, "Run or resume a study, and write its report, tables, figures and draws."),
    ]:
        add_arguments(commands.add_parser(name, help=purpose, description=purpose))
    return parser


def as_flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _demo(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--out",
        type=Path,
        default=Path("jsvar-demo.png"),
        metavar="FILE",
        help="where to save the figure: .png, .pdf or .svg (default: %(default)s)",
    )
    parser.add_argument(
        "--draws", type=int, default=5000, help="draws of each model (default: %(default)s)"
    )
    parser.add_argument("--seed", type=int, default=0, help="random seed (default: %(default)s)")


def _example(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="which one; by default, list them")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="FILE", help="the study to write (default: NAME.toml)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier study")


def _init(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data", type=Path, metavar="DATA", help="a text, Excel, Stata, Parquet, MATLAB or R file"
    )
    parser.add_argument(
        "-o", "--out", type=Path, metavar="FILE", help="the study to write (default: DATA.toml)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier study")
    reading = parser.add_argument_group("reading the data")
    for name, settings in READING.items():
        reading.add_argument(as_flag(name), **settings)


def _check(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument("--no-trials", action="store_true", help="only validate")


def _run(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", type=Path, metavar="STUDY", help="the study file")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="DIR", help="the results' folder (default: STUDY-results)"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results")
    cluster = parser.add_argument_group(
        "several machines",
        "Start the same command on each, with DIR on a shared disk. Under Slurm or Open MPI, "
        "--distributed is enough; elsewhere give the other three too.",
    )
    cluster.add_argument("--distributed", action="store_true", help="share the work")
    cluster.add_argument("--coordinator", metavar="HOST:PORT", help="where process 0 listens")
    cluster.add_argument("--processes", type=int, metavar="N", help="how many there are")
    cluster.add_argument("--process-id", type=int, metavar="K", help="this one's, from 0")
