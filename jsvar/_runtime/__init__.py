"""How work is run: precision, batches, cores, devices, processes, checkpoints and memory."""

from jsvar._runtime.batches import (
    batch_size,
    compile_ahead,
    map_rows,
    over_rows,
    padded,
    quick_to_compile,
)
from jsvar._runtime.cluster import Devices
from jsvar._runtime.memory import require_memory
from jsvar._runtime.parallel import (
    check_devices,
    in_parallel,
    on_devices,
    total_cores,
)
from jsvar._runtime.programs import run_compiled
from jsvar._runtime.settings import float64, verb_settings

__all__ = [
    "Devices",
    "batch_size",
    "check_devices",
    "compile_ahead",
    "float64",
    "in_parallel",
    "map_rows",
    "on_devices",
    "over_rows",
    "padded",
    "quick_to_compile",
    "require_memory",
    "run_compiled",
    "total_cores",
    "verb_settings",
]
