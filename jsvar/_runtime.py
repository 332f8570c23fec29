"""Running one-draw functions over many draws: precision, batches, cores and memory."""

import functools
import itertools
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
from jax.sharding import AxisType, Mesh, PartitionSpec

from jsvar._checkpoints import resumed
from jsvar._cluster import shared_out, spans_processes
from jsvar.errors import ArgumentError, ResourceError

P = ParamSpec("P")
T = TypeVar("T")
Devices = Sequence[Any] | None

_BATCH_FLOATS = 2**18  # working set of one call: about a core's cache, and a few milliseconds
_ACCELERATOR_FLOATS = 2**26
_worker = threading.local()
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
    known = jax.devices() + jax.devices("cpu")
    valid = chosen and all(device in known for device in chosen)
    if not valid or len(set(chosen)) < len(chosen) or len({d.platform for d in chosen}) > 1:
        raise ArgumentError(f"devices must be a list taken from jax.devices(); got {devices!r}.")
    processes = {device.process_index for device in chosen}
    if processes not in ({jax.process_index()}, set(range(jax.process_count()))):
        raise ArgumentError("devices must all be this process's own, or cover every process.")
    return chosen


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_devices(devices: Devices) -> tuple[Any, ...]:
    """This process's share of `devices`; empty for JAX's default device."""
    return tuple(d for d in devices or () if d.process_index == jax.process_index())


def in_parallel(
    work: Callable[[Any], T], tasks: Iterable[Any], devices: Devices = None, inputs: Any = None
) -> Generator[T, None, None]:
    """Yield `work(task)` in order, using all cores, devices and processes, in float64.

    Close the generator to drop the tasks still queued. `inputs` is a pytree of all that the
    results depend on. Given that, they are kept under `jsvar.checkpoints`.
    """
    threads = functools.partial(_on_threads, work, devices=local_devices(devices))

    def after(count: int, _: Any = None) -> Generator[T, None, None]:
        rest = itertools.islice(tasks, count, None)
        yield from (
            shared_out(threads, rest, core_count()) if spans_processes(devices) else threads(rest)
        )

    return after(0) if inputs is None else resumed(inputs, after, devices)


def _on_threads(
    work: Callable[[Any], T], tasks: Iterable[Any], devices: tuple[Any, ...]
) -> Generator[T, None, None]:
    """XLA rarely spreads small operations over cores, but a jitted call releases the GIL.

    The caller only waits, so Ctrl-C reaches it at once.
    """
    default = devices[0] if devices else jax.config.values["jax_default_device"]
    workers = core_count()

    @float64
    def run(task: Any) -> T:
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


def batch_size(floats_per_row: int) -> int:
    """Rows for one device: a power of two set by the model, so more draws never recompile.

    A CPU is fastest on what fits its cache. An accelerator needs a large batch to be busy at all.
    """
    floats, most = _BATCH_FLOATS, 14
    if jax.default_backend() != "cpu":
        limit = min((d.memory_stats() or {}).get("bytes_limit", 2**32) for d in jax.local_devices())
        # Room for every thread's batch, and for XLA's temporaries at eight times the estimate.
        floats, most = min(_ACCELERATOR_FLOATS, limit // (8 * 8 * core_count())), 20
    return 2 ** int(np.clip(math.log2(floats / max(floats_per_row, 1)), 0, most))


@functools.partial(jax.jit, static_argnums=(0, 1, 4))
def _call_batch(
    function: Callable[..., Any], options: tuple, shared: Any, rows: Any, devices: tuple = ()
) -> Any:
    def on_one_device(shared: Any, rows: Any) -> Any:
        one_row = jax.jit(lambda row: function(shared, row, *options))
        if (devices[0].platform if devices else jax.default_backend()) == "cpu":
            traced = one_row.trace(jax.tree.map(lambda column: column[0], rows))
            if _calls_lapack(traced.jaxpr):  # batches of these can deadlock: see kernels._linalg
                return jax.lax.map(one_row, rows)
        return jax.vmap(one_row)(rows)

    if len(devices) < 2:
        return on_one_device(shared, rows)
    mesh = Mesh(np.array(devices), ("rows",), axis_types=(AxisType.Auto,))
    split = PartitionSpec("rows")
    # check_vma would reject loops that start from a constant.
    return jax.shard_map(
        on_one_device,
        mesh=mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(shared, rows)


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
    resumable: bool = False,
) -> Any:
    """Stack `function(shared, row, *options)` over the leading axis of `rows`, as NumPy arrays.

    `shared`, `rows` and the result are pytrees. `function` and `options` are static: pass a
    module-level function, or every call compiles again. Rows go in batches of `size` a device, the
    last one padded. `parallel=False` is for code that already runs inside `in_parallel`, and uses
    its devices. `resumable` work is kept under `jsvar.checkpoints`.
    """
    count = len(jax.tree.leaves(rows)[0])
    local = local_devices(devices) if parallel else getattr(_worker, "devices", ())
    step = size * max(len(local), 1)
    # Processes must cut the rows alike, however many devices each has.
    span = (
        size * len(devices) // jax.process_count() if devices and spans_processes(devices) else step
    )

    def padded(column: np.ndarray, start: int, stop: int) -> np.ndarray:
        part = column[start:stop]
        return part if len(part) == step else part[np.arange(step) % len(part)]

    def compute(start: int, stop: int) -> Any:
        batch = jax.tree.map(lambda column: padded(column, start, stop), rows)
        results = _call_batch(function, options, shared, batch, local if len(local) > 1 else ())
        return jax.tree.map(lambda part: np.asarray(part)[: stop - start], results)

    def task(first: int) -> list[Any]:
        last = min(first + span, count)
        return [compute(start, min(start + step, last)) for start in range(first, last, step)]

    starts, inputs = range(0, count, span), (function, options, shared, rows, span)
    tasks = (
        in_parallel(task, starts, devices, inputs if resumable else None)
        if parallel
        else (task(s) for s in starts)
    )
    result, filled = None, 0
    with closing(tasks):
        for batch in itertools.chain.from_iterable(tasks):
            if result is None:
                result = jax.tree.map(lambda p: np.empty((count, *p.shape[1:]), p.dtype), batch)
            for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(batch), strict=True):
                whole[filled : filled + len(part)] = part
            filled += len(part)
    return result


def compile_ahead(
    function: Callable[..., Any], shared: Any, row: Any, *, size: int, devices: Devices = None
) -> None:
    """Start compiling a later `map_rows` on another core. Any error is left for that call."""
    local = local_devices(devices) or None
    pool = ThreadPoolExecutor(1, thread_name_prefix="jsvar")
    pool.submit(map_rows, function, shared, row, size=size, devices=local)
    pool.shutdown(wait=False)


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
