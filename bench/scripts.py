"""uhlig with 1,000 draws as a whole process, before and after its programs are on disk."""

import compileall
import os
import statistics
import tempfile
from pathlib import Path

import jsvar
from bench.harness import Report, timed_process

_OURS = """
import jsvar
from bench.workloads import UHLIG_HORIZON, uhlig
jsvar.sample(*uhlig(), draws=1000, seed=0).irf(UHLIG_HORIZON)
"""
_IMPORTS = "import pandas, xarray, jax; jax.devices()"
_PEER = "from bench.workloads import tsecon_uhlig; tsecon_uhlig(1000)"


def run(report: Report) -> None:
    compileall.compile_dir(Path(jsvar.__file__).parent, quiet=1)  # as installing it does
    rounds = []
    for _ in range(9):
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | {"XDG_CACHE_HOME": folder, "JSVAR_PROGRAM_CACHE": "on"}
            codes = (_OURS, _IMPORTS, _OURS, _PEER)
            rounds.append([timed_process(["-c", code], env=environment).seconds for code in codes])
    first, imports, second, peer = map(statistics.median, zip(*rounds, strict=True))
    for name, seconds, most in [("first run", first, 2.3), ("second run", second, 1.4)]:
        verdict = f"target at most {most}: {'met' if seconds <= most * imports else 'MISSED'}"
        times = f"{seconds / imports:.2f} times as long: {seconds:.2f} against {imports:.2f} s"
        report.note(f"{name}, against the bare imports", f"{times} ({verdict})")
    report.ratio("second run against tsecon", 1000 / second, 1000 / peer, unit="draws/s", target=1)
