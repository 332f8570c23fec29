"""`python -m bench [name ...]`: run all the benchmarks, or some. Run nothing else meanwhile."""

import os
import pkgutil
import subprocess
import sys
from pathlib import Path

from bench.harness import Report, timed_process

_SUPPORT = {"__main__", "harness", "large_job", "workloads"}


def main() -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = sorted({module.name for module in modules} - _SUPPORT)
    chosen = sys.argv[1:] or known
    if unknown := set(chosen) - set(known):
        sys.exit(f"No benchmark named {', '.join(unknown)}. Choose from {', '.join(known)}.")
    if not os.environ.get("JSVAR_TEST_DATA"):
        sys.exit("Set JSVAR_TEST_DATA to the folder of research data sets.")
    # Stored programs would hide the cost of a first call.
    caches = {"JAX_ENABLE_COMPILATION_CACHE": "false", "JSVAR_PROGRAM_CACHE": "off"}
    environment = os.environ | caches
    failed = False
    for name in chosen:
        print(name, flush=True)
        code = f"from bench import harness, {name}; {name}.run(harness.Report())"
        try:
            process = timed_process(["-c", code], env=environment)
            Report().value("peak memory, peers included", process.peak_gb, "GB")
        except subprocess.CalledProcessError:
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
