"""How work is run: precision, batches, cores, devices, processes, checkpoints and memory."""

from jsvar._runtime.batches import batch_size, compile_ahead, map_rows, over_rows
from jsvar._runtime.memory import require_memory
from jsvar._runtime.parallel import (
    Devices,
    check_devices,
    core_count,
    float64,
    in_parallel,
)

__all__ = [
    "Devices",
    "batch_size",
    "check_devices",
    "compile_ahead",
    "core_count",
    "float64",
    "in_parallel",
    "map_rows",
    "over_rows",
    "require_memory",
]
