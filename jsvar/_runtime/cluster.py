"""Sharing tasks among the processes of a `jax.distributed` run.

Every process runs the same program. They take turns at the tasks and swap their results, so each
sees the whole stream, makes the same decisions and ends with the same answer.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, TypeAlias, TypeVar

import jax
import numpy as np

from jsvar._runtime.packing import pack, unpack
from jsvar.errors import ResourceError

if TYPE_CHECKING:  # to a type checker, `jax.Device` is a variable
    from jaxlib.xla_client import Device
else:
    Device = jax.Device

Devices: TypeAlias = Sequence[Device] | None
"""Some of `jax.devices()`, or None for JAX's default device."""

Task = TypeVar("Task")
T = TypeVar("T")

_TASKS_PER_WORKER = 4  # between swaps, which make every process wait for the slowest


def spans_processes(devices: Devices) -> bool:
    return len({device.process_index for device in devices or ()}) > 1


def swap(nest: T) -> list[T]:
    """Every process's `nest`, in order."""
    from jax.experimental.multihost_utils import process_allgather

    data = np.frombuffer(pack(nest), np.uint8)
    try:
        lengths = process_allgather(np.array([len(data)], np.uint32))[:, 0]
        width = 4 ** max(8, (int(lengths.max()).bit_length() + 1) // 2)  # few sizes to compile
        parts = process_allgather(np.pad(data, (0, width - len(data))))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise ResourceError(
            f"Another of the {jax.process_count()} processes has stopped, so this one stops too. "
            "Start them all again: work done under jsvar.checkpoints is not repeated."
        ) from error
    return [unpack(part[:length].tobytes()) for part, length in zip(parts, lengths, strict=True)]


def shared_out(
    run: Callable[[list[Task]], Iterable[T]], tasks: Iterable[Task], workers: int
) -> Iterator[T]:
    """Yield the results of all `tasks` in order, having `run` only this process's share."""
    rank, count, remaining = jax.process_index(), jax.process_count(), iter(tasks)
    per_round = count * _TASKS_PER_WORKER * min(swap(workers))
    while batch := list(itertools.islice(remaining, per_round)):
        results = swap(list(run(batch[rank::count])))
        for number in range(len(batch)):
            yield results[number % count][number // count]
