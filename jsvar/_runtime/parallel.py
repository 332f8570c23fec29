"""Spreading tasks over cores, devices and processes, in double precision."""

import functools
import itertools
import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import ParamSpec, TypeVar

import jax

from jsvar._numerics.arrays import PyTree
from jsvar._runtime import cgroups
from jsvar._runtime.checkpoints import resumed
from jsvar._runtime.cluster import Device, Devices, shared_out, spans_processes, swap
from jsvar._runtime.settings import float64
from jsvar.errors import ArgumentError

P = ParamSpec("P")
T = TypeVar("T")
Task = TypeVar("Task")

_worker = threading.local()


def on_devices(verb: Callable[P, T]) -> Callable[P, T]:
    """Keep all of a verb's work on its `devices`, even the steps too small to share out."""

    @functools.wraps(verb)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.default_device(_first_or_default(check_devices(kwargs.get("devices")))):
            return verb(*args, **kwargs)

    return wrapped


def _first_or_default(devices: Devices) -> Device | str | None:
    return next(iter(local_devices(devices)), jax.config.values["jax_default_device"])


def check_devices(devices: object) -> Devices:
    if devices is None:
        return None
    given = list(devices) if isinstance(devices, Iterable) else [devices]
    chosen = [device for device in given if isinstance(device, Device)]
    if len(set(chosen)) < len(given) or len({device.platform for device in chosen}) != 1:
        raise ArgumentError(
            f"devices must be a list taken from jax.devices(); got {devices!r:.200}."
        )
    processes = {device.process_index for device in chosen}
    if processes not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise ArgumentError("devices must all be this process's own, or cover every process.")
    return chosen


def core_count() -> int:
    """The cores that this process may run on, or fewer under a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *cgroups.cpu_quotas()])


def total_cores(devices: Devices) -> int:
    """Over all the processes that share `devices`, so that each cuts the work alike."""
    return sum(swap(core_count())) if spans_processes(devices) else core_count()


def thread_count() -> int:
    """One more than the cores, to use the time in which a thread waits on JAX's dispatch."""
    return core_count() + 1


def local_devices(devices: Devices) -> tuple[Device, ...]:
    """This process's share of `devices`; empty for JAX's default device."""
    return tuple(d for d in devices or () if d.process_index == jax.process_index())


def worker_devices() -> tuple[Device, ...]:
    """Inside `in_parallel`, the local devices that it was given."""
    return getattr(_worker, "devices", ())


def in_parallel(
    work: Callable[[Task], T], tasks: Iterable[Task], devices: Devices = None, inputs: PyTree = None
) -> Generator[T, None, None]:
    """Yield `work(task)` in order, using all cores, devices and processes, in float64.

    Close the generator to drop the tasks still queued. `inputs` is a pytree of all that the
    results depend on. Given that, they are kept under `jsvar.checkpoints`.
    """
    threads = functools.partial(_on_threads, work, devices=local_devices(devices))

    def after(count: int, _: T | None = None) -> Generator[T, None, None]:
        rest = itertools.islice(tasks, count, None)
        yield from (
            shared_out(threads, rest, thread_count()) if spans_processes(devices) else threads(rest)
        )

    return after(0) if inputs is None else resumed(inputs, after, devices)


def _on_threads(
    work: Callable[[Task], T], tasks: Iterable[Task], devices: tuple[Device, ...]
) -> Generator[T, None, None]:
    """XLA rarely spreads small operations over cores, but a jitted call releases the GIL.

    The caller only waits, so Ctrl-C reaches it at once.
    """
    default, workers = _first_or_default(devices), thread_count()

    @float64
    def run(task: Task) -> T:
        _worker.devices = devices
        with jax.default_device(default):
            return work(task)

    pool = ThreadPoolExecutor(workers, thread_name_prefix="jsvar")
    running: deque[Future[T]] = deque()
    try:
        for task in tasks:
            running.append(pool.submit(run, task))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
