"""Refusing work that would not fit in memory."""

from jsvar._runtime import cgroups
from jsvar.errors import ResourceError

# `ulimit -v` and `ulimit -d`, each with the measure of the process that it caps.
_ULIMITS = {"RLIMIT_AS": "vms", "RLIMIT_DATA": "data"}


def available_memory() -> int:
    """The bytes left under the tightest of the machine, a container or job, and `ulimit`."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available, *cgroups.free_memory(used.rss)]
    if hasattr(process, "rlimit"):  # macOS and Windows enforce neither
        for name, measure in _ULIMITS.items():
            limit, _ = process.rlimit(getattr(psutil, name))
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - getattr(used, measure))
    return max(min(free), 0)


def require_memory(floats: int, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, a result of this many float64 numbers."""
    available = available_memory()
    if 8 * floats > available:
        raise ResourceError(
            f"{what} would take {_amount(8 * floats)}, but only {_amount(available)} of memory is "
            f"free. {remedy}"
        )


def _amount(size: int) -> str:
    if size > 10**21:
        return "over a trillion GB"
    return f"{size / 1e9:,.1f} GB" if size >= 10**8 else f"{size / 1e6:.0f} MB"
