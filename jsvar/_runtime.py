"""Running one-draw functions over many draws: precision, batches, cores and memory."""

import functools
import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np

from jsvar.errors import ArgumentError, ResourceError

P = ParamSpec("P")
T = TypeVar("T")
Devices = Sequence[Any] | None

_BATCH_FLOATS = 2**18  # working set of one call: about a core's cache, and a few milliseconds
_LAPACK = re.compile(
    "cholesky|eigh?|geqp3|geqrf|hessenberg|householder_product|lu|ormqr|qr|schur|svd"
    "|triangular_solve|tridiagonal|tridiagonal_solve"
)


def float64(function: Callable[P, T]) -> Callable[P, T]:
    """Run `function` in double precision, leaving the caller's JAX settings alone."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def check_devices(devices: Any) -> Devices:
    if devices is None:
        return None
    chosen = list(devices) if isinstance(devices, Iterable) else [devices]
    if not chosen or not all(
        device in jax.local_devices() + jax.local_devices(backend="cpu") for device in chosen
    ):
        raise ArgumentError(f"devices must be a list taken from jax.devices(); got {devices!r}.")
    return chosen


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(
    work: Callable[[Any], T], tasks: Iterable[Any], devices: Devices = None
) -> Generator[T, None, None]:
    """Yield `work(task)` in order, with the next few tasks running on all cores, in float64.

    XLA rarely spreads small operations over cores, but a jitted call releases the GIL. The caller
    only waits, so Ctrl-C reaches it at once. Close the generator to drop the tasks still queued.
    """
    places = list(devices or [jax.config.values["jax_default_device"]])
    workers = max(core_count(), len(places))

    @float64
    def run(task: Any, device: Any) -> T:
        with jax.default_device(device):
            return work(task)

    pool = ThreadPoolExecutor(workers, thread_name_prefix="jsvar")
    running: deque[Future[T]] = deque()
    try:
        for number, task in enumerate(tasks):
            running.append(pool.submit(run, task, places[number % len(places)]))
            if len(running) > workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def batch_size(floats_per_row: int) -> int:
    """A power of two that depends on the model alone, so the number of draws never recompiles."""
    return 2 ** int(np.clip(math.log2(_BATCH_FLOATS / max(floats_per_row, 1)), 0, 14))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _call_batch(function: Callable[..., Any], options: tuple, shared: Any, rows: Any) -> Any:
    one_row = jax.jit(lambda row: function(shared, row, *options))
    if jax.default_backend() == "cpu":
        traced = one_row.trace(jax.tree.map(lambda column: column[0], rows))
        if _calls_lapack(traced.jaxpr):  # batches of such calls can deadlock: see kernels._linalg
            return jax.lax.map(one_row, rows)
    return jax.vmap(one_row)(rows)


def _calls_lapack(program: Any) -> bool:
    return any(
        _LAPACK.fullmatch(step.primitive.name)
        or any(map(_calls_lapack, jax.tree.leaves(step.params)))
        for step in getattr(program, "eqns", ())
    )


def map_rows(
    function: Callable[..., Any],
    shared: Any,
    rows: Any,
    *options: Any,
    size: int,
    parallel: bool = True,
    devices: Devices = None,
) -> Any:
    """Stack `function(shared, row, *options)` over the leading axis of `rows`, as NumPy arrays.

    `shared`, `rows` and the result are pytrees. `function` and `options` are static: pass a
    module-level function, or every call compiles again. Rows go in batches of `size`, the last one
    padded. `parallel=False` is for code that already runs inside `in_parallel`.
    """
    count = len(jax.tree.leaves(rows)[0])
    starts, lock = range(0, count, size), threading.Lock()
    result: list[Any] = []  # allocated by the first batch to finish, which shows its shapes

    def padded(column: np.ndarray, start: int) -> np.ndarray:
        part = column[start : start + size]
        return part if len(part) == size else part[np.arange(size) % len(part)]

    def fill(start: int) -> None:
        batch = jax.tree.map(lambda column: padded(column, start), rows)
        parts = jax.tree.map(np.asarray, _call_batch(function, options, shared, batch))
        with lock:
            if not result:
                result.append(
                    jax.tree.map(lambda p: np.empty((count, *p.shape[1:]), p.dtype), parts)
                )
        for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(parts), strict=True):
            whole[start : start + size] = part[: count - start]

    if parallel:
        with closing(in_parallel(fill, starts, devices)) as done:
            deque(done, maxlen=0)
    else:
        for start in starts:
            fill(start)
    return result[0]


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
