"""Timing and reporting.

A benchmark is a module of this package with `run(report)`. It runs in a process of its own, so
its first-call times and its peak memory owe nothing to the others.
"""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

_FIRST_RELEASE = "35f15ab"


class Timing(NamedTuple):
    first: float
    """Seconds for the first call, compilation included."""
    seconds: float
    """The median of the later calls."""


def timed(function: Callable[[], object], repeats: int = 3) -> Timing:
    """Call `function` once, then `repeats` more times. It must wait for its own result."""
    return timed_in_turn([function], repeats)[0]


def timed_in_turn(functions: Sequence[Callable[[], object]], repeats: int) -> list[Timing]:
    """`timed` for each, taking turns, so that a machine whose speed drifts treats them alike."""
    rounds = [[_seconds(function) for function in functions] for _ in range(1 + repeats)]
    return [Timing(own[0], statistics.median(own[1:] or own)) for own in zip(*rounds, strict=True)]


def _seconds(function: Callable[[], object]) -> float:
    began = time.perf_counter()
    function()
    return time.perf_counter() - began


class Process(NamedTuple):
    seconds: float
    peak_gb: float


def timed_process(arguments: Sequence[str], **options) -> Process:
    """Run this Python with `arguments`, from start to exit."""
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, arguments)
    unit = 1 if sys.platform == "darwin" else 1024
    return Process(time.perf_counter() - began, usage.ru_maxrss * unit / 1e9)


@contextmanager
def first_release() -> Iterator[Path]:
    """A folder from which `python` imports the first release, and these benchmarks."""
    with tempfile.TemporaryDirectory() as name:
        folder, here = Path(name), Path(__file__).parent
        source = f"git+{here.parent.resolve().as_uri()}@{_FIRST_RELEASE}"
        install = ["-m", "pip", "install", "--quiet", "--no-deps", "--target", name, source]
        subprocess.run([sys.executable, *install], check=True, capture_output=True)
        shutil.copytree(here, folder / "bench")
        yield folder


def printed_json(arguments: Sequence[str], folder: Path | None = None):
    """What this Python prints when it is run in `folder`."""
    return json.loads(subprocess.check_output([sys.executable, *arguments], cwd=folder))


class Report:
    """Prints each result as it comes."""

    def ratio(
        self, name: str, ours: float, peer: float, *, unit: str, target: float | None = None
    ) -> None:
        """Compare two rates, where more is better."""
        ratio = ours / peer
        verdict = (
            ""
            if target is None
            else f" (target {target:g}: {'met' if ratio >= target else 'MISSED'})"
        )
        self.note(
            name, f"{ratio:,.2f} times: {_figure(ours)} against {_figure(peer)} {unit}{verdict}"
        )

    def value(self, name: str, value: float, unit: str) -> None:
        self.note(name, f"{_figure(value)} {unit}")

    def note(self, name: str, text: str) -> None:
        print(f"  {name:<52} {text}", flush=True)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
