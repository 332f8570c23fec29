"""The limits that Linux's control groups put on this process, as in Docker or under SLURM.

Groups nest, and the limit of every ancestor binds too: SLURM limits a job, and runs its tasks some
levels further down. Version 1 has a tree for each resource, and version 2 one tree for all.
"""

import functools
import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

PROCESS = Path("/proc/self")
_NO_LIMIT = 2**62  # version 1 writes a larger number for none
# For versions 2 and 1: the limit, the use, and the prefix of totals in memory.stat.
_MEMORY_FILES = [
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
]


def free_memory(own_use: int) -> Iterator[int]:
    """The bytes left under each limit. `own_use` stands in where a group's use is not shown."""
    for folder in _folders(PROCESS, "memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            if (limit := _numbers(folder / limit_file)) and limit[0] < _NO_LIMIT:
                [use] = _numbers(folder / use_file) or [own_use]
                yield limit[0] - max(use - _cached_files(folder, prefix), 0)


def cpu_quotas() -> Iterator[int]:
    """Each quota of processor time, in cores, rounded up."""
    for folder in _folders(PROCESS, "cpu"):
        match _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]:
            case [quota, period] if quota > 0 and period > 0:
                yield math.ceil(quota / period)


def _cached_files(folder: Path, prefix: str) -> int:
    """These bytes count as used, but the kernel gives them up on demand."""
    words = _text(folder / "memory.stat").split()
    counts = dict(zip(words[::2], words[1::2], strict=False))
    return sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))


@functools.cache
def _folders(process: Path, resource: str) -> tuple[Path, ...]:
    """Those of the process's group and its ancestors, as far up as is visible. None off Linux."""
    groups: dict[str, str] = {}  # by resource; version 2 names none
    for line in _text(process / "cgroup").splitlines():
        resources, _, group = line.partition(":")[2].partition(":")
        groups |= dict.fromkeys(resources.split(","), group)
    folders: list[Path] = []
    for line in _text(process / "mountinfo").splitlines():
        match line.split():
            case [_, _, _, root, mount, *_, "cgroup2", _, _]:
                folders += _up_to_mount(groups.get("", root), root, mount)
            case [_, _, _, root, mount, *_, "cgroup", _, held] if resource in held.split(","):
                folders += _up_to_mount(groups.get(resource, root), root, mount)
    return tuple(folders)


def _up_to_mount(group: str, root: str, mount: str) -> list[Path]:
    """A container sees at `mount` only the part of the tree from `root` down."""
    inside = Path(group).relative_to(root) if Path(group).is_relative_to(root) else Path()
    return [mount / level for level in (inside, *inside.parents)]


def _numbers(file: Path) -> list[int]:
    """Empty if the file is absent, or says "max" for no limit."""
    with suppress(ValueError):
        return [int(word) for word in _text(file).split()]
    return []


def _text(file: Path) -> str:
    with suppress(OSError):
        return file.read_text(errors="replace")
    return ""
