"""Refusing work that would not fit in memory."""

from contextlib import suppress
from pathlib import Path

from jsvar.errors import ResourceError


def available_memory() -> int:
    import psutil

    available = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # a container's limit, if there is one
        limit = int(Path("/sys/fs/cgroup/memory.max").read_text())
        available = min(available, limit - psutil.Process().memory_info().rss)
    return available


def require_memory(floats: int, what: str, remedy: str) -> None:
    """Refuse, before anything is allocated, a result of this many float64 numbers."""
    available = available_memory()
    if 8 * floats > available:
        raise ResourceError(
            f"{what} would take {8 * floats / 1e9:,.1f} GB, but only {available / 1e9:,.1f} GB "
            f"of memory is free. {remedy}"
        )
