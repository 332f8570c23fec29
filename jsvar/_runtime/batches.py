"""Running a one-draw function over many draws, in batches of a fixed size."""

import functools
import itertools
import math
import re
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from types import EllipsisType
from typing import TypeVar

import jax
import numpy as np
from jax.sharding import AxisType, Mesh, PartitionSpec

from jsvar._numerics.arrays import PyTree
from jsvar._numerics.device import current_device
from jsvar._runtime.cluster import Device, Devices, spans_processes
from jsvar._runtime.parallel import (
    in_parallel,
    local_devices,
    thread_count,
    worker_devices,
)
from jsvar._runtime.programs import Options, run_compiled

Function = TypeVar("Function", bound=Callable[..., PyTree])

_BATCH_FLOATS = 2**18  # working set of one call: about a core's cache, and a millisecond
_FEW_ROWS = 512  # below this a batch is doubled, since the call itself then costs a tenth
_ACCELERATOR_FLOATS = 2**26
_BATCHES_PER_TASK = 4  # handing a task to a thread costs about a tenth of a batch
# Each core already has a batch of its own, so XLA's splitting of single loops is pure overhead.
_CPU_OPTIONS: Options = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
}
# These take a third off the time to compile. Optimisers and the bootstrap then run a fifth slower.
_QUICK_OPTIONS: Options = {}
if jax.__version__.startswith("0.10."):  # XLA refuses an option that it has dropped
    _QUICK_OPTIONS = {
        "xla_cpu_use_fusion_emitters": False,
        "xla_cpu_parallel_codegen_split_count": 1,
    }
_quick: set[Callable[..., PyTree]] = set()
_LAPACK = re.compile(
    "cholesky|eigh?|geqp3|geqrf|hessenberg|householder_product|lu|ormqr|qr|schur|svd"
    "|triangular_solve|tridiagonal|tridiagonal_solve"
)


def quick_to_compile(function: Function) -> Function:
    """Mark a function that has been measured to run as fast when it is compiled in less time."""
    _quick.add(function)
    return function


def compiler_options(function: Callable[..., PyTree]) -> Options:
    """They were measured on a CPU, so an accelerator keeps XLA's own."""
    if current_device().platform != "cpu":
        return {}
    return _CPU_OPTIONS | _QUICK_OPTIONS if function in _quick else _CPU_OPTIONS


def padded(size: int, least: int) -> int:
    """The first of `least`, 4 times that, 16 times that and so on, that holds `size`."""
    return least if size <= least else padded(size, 4 * least)


def batch_size(floats_per_row: int) -> int:
    """Rows for one device: a power of two set by the model, so more draws never recompile.

    A CPU is fastest on what fits its cache. An accelerator needs a large batch to be busy at all.
    For a batch of one, XLA picks a product that is four times as slow.
    """
    floats, most, device = _BATCH_FLOATS, 14, current_device()
    if device.platform != "cpu":
        limit = (device.memory_stats() or {}).get("bytes_limit", 2**32)
        # Room for every thread's batch, and for XLA's temporaries at eight times the estimate.
        floats, most = min(_ACCELERATOR_FLOATS, limit // (8 * 8 * thread_count())), 20
    elif floats < _FEW_ROWS * floats_per_row:
        floats *= 2
    return 2 ** int(np.clip(math.log2(floats / max(floats_per_row, 1)), 1, most))


def _call_batch(
    function: Callable[..., PyTree],
    options: tuple[Hashable, ...],
    shared: PyTree,
    rows: PyTree,
    devices: tuple[Device, ...] = (),
) -> PyTree:
    if devices:
        spread = jax.jit(
            _on_several_devices,
            static_argnums=(2, 3, 4),
            compiler_options=compiler_options(function),
        )
        return spread(shared, rows, function, options, devices)
    return run_compiled(
        _on_one_device, shared, rows, static=(function, options), options=compiler_options(function)
    )


def _on_one_device(
    shared: PyTree, rows: PyTree, function: Callable[..., PyTree], options: tuple[Hashable, ...]
) -> PyTree:
    return over_rows(lambda row: function(shared, row, *options), rows)


def _on_several_devices(
    shared: PyTree,
    rows: PyTree,
    function: Callable[..., PyTree],
    options: tuple[Hashable, ...],
    devices: tuple[Device, ...],
) -> PyTree:
    mesh = Mesh(np.array(devices), ("rows",), axis_types=(AxisType.Auto,))
    split = PartitionSpec("rows")
    # check_vma would reject loops that start from a constant.
    return jax.shard_map(
        functools.partial(_on_one_device, function=function, options=options),
        mesh=mesh,
        in_specs=(PartitionSpec(), split),
        out_specs=split,
        check_vma=False,
    )(shared, rows)


def over_rows(one_row: Callable[[PyTree], PyTree], rows: PyTree) -> PyTree:
    """`vmap`, or a loop where batched LAPACK calls could deadlock: see _numerics.linalg."""
    jitted = jax.jit(one_row)
    on_cpu = current_device().platform == "cpu"
    if on_cpu and _calls_lapack(jitted.trace(jax.tree.map(lambda column: column[0], rows)).jaxpr):
        return jax.lax.map(jitted, rows)
    return jax.vmap(jitted)(rows)


def _calls_lapack(program: object) -> bool:
    return any(
        _LAPACK.fullmatch(step.primitive.name)
        or any(map(_calls_lapack, jax.tree.leaves(step.params)))
        for step in getattr(program, "eqns", ())
    )


def map_rows(
    function: Callable[..., PyTree],
    shared: PyTree,
    rows: PyTree,
    *options: Hashable,
    size: int,
    parallel: bool = True,
    devices: Devices = None,
    resumable: bool = False,
    cut: slice | EllipsisType = ...,
) -> PyTree:
    """Stack `function(shared, row, *options)` over the leading axis of `rows`, as NumPy arrays.

    `shared`, `rows` and the result are pytrees. `function` and `options` are static: pass a
    module-level function, or every call compiles again. Rows go in batches of `size` a device, the
    last one padded. `parallel=False` is for code that already runs inside `in_parallel`, and uses
    its devices. `resumable` work is kept under `jsvar.checkpoints`. Of each row's result, only the
    part `cut` is kept.
    """
    count = len(jax.tree.leaves(rows)[0])
    local = local_devices(devices) if parallel else worker_devices()
    step = size * max(len(local), 1)
    span = _rows_per_task(count, size, step, devices)
    travels = resumable or spans_processes(devices)  # to a file, or to other processes
    stack = _Stack(count)

    def compute(start: int, stop: int) -> PyTree:
        batch = jax.tree.map(lambda column: _repeated(column[start:stop], step), rows)
        results = _call_batch(function, options, shared, batch, local if len(local) > 1 else ())
        return jax.tree.map(lambda part: np.asarray(part)[: stop - start, cut], results)

    def task(first: int) -> list[tuple[int, PyTree]]:
        last, unstored = min(first + span, count), []
        for start in range(first, last, step):
            batch = compute(start, min(start + step, last))
            if travels:
                unstored.append((start, batch))
            else:  # here it spreads the page faults over the cores, and finds the batch in cache
                stack.put(start, batch)
        return unstored

    starts = range(0, count, span)
    inputs = (function, options, shared, rows, span) if resumable else None
    tasks = in_parallel(task, starts, devices, inputs) if parallel else (task(s) for s in starts)
    with closing(tasks):
        for start, batch in itertools.chain.from_iterable(tasks):
            stack.put(start, batch)
    return stack.whole


def _rows_per_task(count: int, size: int, step: int, devices: Devices) -> int:
    if devices and spans_processes(devices):  # they must cut alike, however many devices each has
        step = size * len(devices) // jax.process_count()
    return step * _BATCHES_PER_TASK if count >= 16 * _BATCHES_PER_TASK * step else step


def _repeated(part: np.ndarray, length: int) -> np.ndarray:
    return part if len(part) == length else part[np.arange(length) % len(part)]


class _Stack:
    """A pytree of arrays with `count` rows, which any thread may fill a batch of."""

    def __init__(self, count: int) -> None:
        self.whole: PyTree = None
        self._count, self._lock = count, threading.Lock()

    def put(self, start: int, batch: PyTree) -> None:
        with self._lock:
            if self.whole is None:  # the first batch to finish shows the shapes
                self.whole = jax.tree.map(
                    lambda part: np.empty((self._count, *part.shape[1:]), part.dtype), batch
                )
        for whole, part in zip(jax.tree.leaves(self.whole), jax.tree.leaves(batch), strict=True):
            whole[start : start + len(part)] = part


def compile_ahead(
    function: Callable[..., PyTree],
    shared: PyTree,
    row: PyTree,
    *options: Hashable,
    size: int,
    devices: Devices = None,
) -> None:
    """Start compiling a later `map_rows` on another core. Any error is left for that call."""
    local = local_devices(devices) or None
    pool = ThreadPoolExecutor(1, thread_name_prefix="jsvar")
    pool.submit(map_rows, function, shared, row, *options, size=size, devices=local)
    pool.shutdown(wait=False)
