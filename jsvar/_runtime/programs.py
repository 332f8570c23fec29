"""`jax.jit` for the verbs, with the compiled programs kept on disk.

Tracing and compiling take longer than most jobs run. JAX's own cache saves only the compiling, and
is a process-wide setting, which a library must leave alone. So each program is looked for in
memory, then on disk under a name that needs no tracing, and only then compiled.
"""

import functools
import pickle
import secrets
import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize
from jax.stages import Compiled, Lowered
from jax.tree_util import PyTreeDef

from jsvar._numerics.arrays import PyTree
from jsvar._numerics.device import current_device
from jsvar._numerics.notices import quiet_loading
from jsvar._runtime import program_store
from jsvar._runtime.cluster import Device
from jsvar._runtime.program_keys import Undescribed, describe, key_of, source_is_running

Options = dict[str, Any]

# Each takes about 100 of the 65,530 memory maps that Linux allows, and without them XLA crashes.
_MOST_IN_MEMORY = 96
_SETTINGS = ("jax_enable_x64", "jax_default_matmul_precision", "jax_default_prng_impl")
_slots_lock = threading.Lock()


class _Call(NamedTuple):
    """All that settles a program."""

    function: Callable[..., PyTree]
    static: tuple[Hashable, ...]
    structure: PyTreeDef
    types: tuple[tuple[tuple[int, ...], Hashable, bool], ...]
    options: tuple[tuple[str, Any], ...]
    settings: tuple[Hashable, ...]


class _Program(NamedTuple):
    """Compiled code from a list of arrays to another, and the pytree that the second makes."""

    run: Compiled
    structure: PyTreeDef


@dataclass
class _Slot:
    """Threads that want the same program wait for the first to find it."""

    program: _Program | None = None
    lock: threading.Lock = field(default_factory=threading.Lock)


def run_compiled(
    function: Callable[..., PyTree],
    *arguments: PyTree,
    static: tuple[Hashable, ...] = (),
    options: Options | None = None,
) -> PyTree:
    """`function(*arguments, *static)`, compiled with XLA's `options` for the default device."""
    leaves, structure = jax.tree.flatten(arguments)
    if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):  # part of a larger program
        return function(*arguments, *static)
    types = tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(jax.typeof, leaves))
    settings = tuple(getattr(jax.config, name) for name in _SETTINGS)
    call = _Call(function, static, structure, types, tuple((options or {}).items()), settings)
    with _slots_lock:
        slot = _slot(call, current_device())
    with slot.lock:
        program = slot.program = slot.program or _find(call, leaves)
    return program.structure.unflatten(program.run(*leaves))


@functools.lru_cache(_MOST_IN_MEMORY)
def _slot(call: _Call, device: Device) -> _Slot:
    return _Slot()


def _find(call: _Call, leaves: Sequence[PyTree]) -> _Program:
    options = dict(call.options) or None
    if not program_store.is_on():
        lowered, _, structure = _lower(call, leaves)
        return _Program(lowered.compile(options), structure)
    if not source_is_running():
        return _find_by_trace(call, leaves)
    try:
        key = key_of(describe(call._replace(types=())) + str(call.types))
    except Undescribed:
        return _find_by_trace(call, leaves)
    if found := _load(key):
        return _Program(*found)
    lowered, _, structure = _lower(call, leaves)
    return _Program(_save(key, lowered.compile(options), structure), structure)


def _find_by_trace(call: _Call, leaves: Sequence[PyTree]) -> _Program:
    # With its unused arguments dropped, the text would not say which of the others it reads.
    lowered, name, structure = _lower(call, leaves, keep_unused=True)
    text, options = lowered.as_text().replace(name, ""), dict(call.options) or None
    if "callback" in text:  # which points into this process
        return _Program(lowered.compile(options), structure)
    key = key_of(f"{text}{call.types}{call.options}{lowered.out_info}")
    found = _load(key)
    return _Program(found[0] if found else _save(key, lowered.compile(options), None), structure)


def _lower(
    call: _Call, leaves: Sequence[PyTree], *, keep_unused: bool = False
) -> tuple[Lowered, str, PyTreeDef]:
    """The traced program, its name, and the structure of its result."""
    structures = []

    def flat(*leaves: PyTree) -> list[PyTree]:
        result = call.function(*call.structure.unflatten(leaves), *call.static)
        structures.append(jax.tree.structure(result))
        return jax.tree.leaves(result)

    # A program that came from JAX's own cache is saved without its code. A new name never does.
    flat.__name__ = f"jsvar_{secrets.token_hex(8) if program_store.is_on() else 'program'}"
    return jax.jit(flat, keep_unused=keep_unused).lower(*leaves), flat.__name__, structures[0]


def _save(key: str, compiled: Compiled, structure: PyTreeDef | None) -> Compiled:
    with suppress(Exception):  # not every backend can serialise every program
        program_store.write(key, pickle.dumps((serialize(compiled), structure)))
    return compiled


def _load(key: str) -> tuple[Compiled, PyTreeDef] | None:
    if (entry := program_store.read(key)) is None:
        return None
    device = current_device()
    with suppress(Exception), quiet_loading():  # whatever went wrong, compiling still works
        if b"lapack_" in entry:  # jaxlib links it while lowering, and a call before that crashes
            import_module("jaxlib.lapack").prepare_lapack_call("potrf_ffi", np.float64)
        (code, takes, gives), structure = pickle.loads(entry)
        return deserialize_and_load(code, takes, gives, device.client, [device]), structure
    return None
