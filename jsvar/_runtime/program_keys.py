"""Names for compiled programs, which differ whenever the programs could.

A program that runs only jsvar's own code is settled by that code's text, the libraries, the machine
and its static arguments, so it can be named without being traced. A user's function may read
anything. It has no such description, and its program is named by what tracing it gives.
"""

import dataclasses
import enum
import functools
import hashlib
import itertools
import os
import platform
import sys
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from types import FunctionType, NoneType

import jax
import jaxlib
import numpy as np
from jax.tree_util import PyTreeDef

import jsvar
from jsvar._numerics.device import current_device

_PACKAGE = Path(__file__).parent.parent
_PLAIN = (NoneType, bool, int, float, str, bytes, range)
_CONTAINERS = (NoneType, tuple, list, dict)
_PROCESSOR_FIELDS = ("vendor_id", "model", "flags", "Features", "CPU part", "cpu family", "isa")


class Undescribed(Exception):
    """The value's behaviour cannot be told from jsvar's source."""


def key_of(text: str) -> str:
    """A file name for the program that `text` describes, on this machine and default device."""
    device = current_device()
    where = (device.platform, device.id, device.device_kind, device.client.platform_version)
    return hashlib.sha256(f"{_surroundings()}{where}{text}".encode()).hexdigest()


def describe(value: object) -> str:
    """Text that settles what `value` does in a traced program, or else `Undescribed`."""
    kind = type(value)
    if kind in _PLAIN or isinstance(value, np.generic | np.dtype):
        return repr(value)
    if isinstance(value, PyTreeDef):
        return f"<{describe(value.node_data())}{describe(value.children())}>"
    if isinstance(value, type | FunctionType):
        return value.__name__ if value in _CONTAINERS else _own_name(value)
    if isinstance(value, enum.Enum):
        return f"{_own_name(kind)}.{value.name}"
    if isinstance(value, tuple | list):
        parts = list(value)
    elif dataclasses.is_dataclass(value):
        parts = [getattr(value, field.name) for field in dataclasses.fields(value)]
    else:
        raise Undescribed
    return f"{describe(kind)}({','.join(map(describe, parts))})"


def _own_name(value: type | FunctionType) -> str:
    """For what jsvar defines at the top level of a module or class, and so with no closure."""
    module, name = value.__module__ or "", value.__qualname__
    found: object = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, part, None)
    code = getattr(value, "__code__", None)  # a wrapper borrows the name, but not the file
    in_package = code is None or Path(code.co_filename).is_relative_to(_PACKAGE)
    if not (found is value and module.startswith("jsvar.") and in_package):
        raise Undescribed
    return f"{module}.{name}"


def source_is_running() -> bool:
    """Whether no file has changed since jsvar was imported. Modules load late, so ask each time."""
    try:
        changes, now = [file.stat().st_ctime for file in _source()[0]], time.time()
    except OSError:
        return False
    return bool(changes) and not any(jsvar._IMPORTED_AT <= change <= now for change in changes)


@functools.cache
def _source() -> tuple[list[Path], str]:
    """The package's files, and a digest of them."""
    digest, files = hashlib.sha256(), sorted(_PACKAGE.rglob("*.py"))
    try:
        for file in files:
            digest.update(file.name.encode() + file.read_bytes())
    except OSError:
        return [], ""
    return files, digest.hexdigest()


@functools.cache
def _surroundings() -> str:
    libraries = [jax.__version__, jaxlib.__version__, np.__version__]
    libraries += map(version, ("optax", "scipy"))
    flags = os.environ.get("XLA_FLAGS")
    return str([_source()[1], jsvar.__version__, sys.version, libraries, flags, _processor()])


def _processor() -> str:
    """XLA compiles for the very instructions at hand, and clusters share home folders."""
    with suppress(OSError), open("/proc/cpuinfo", errors="replace") as file:
        first = itertools.takewhile(str.strip, file)
        if fields := [line for line in first if line.startswith(_PROCESSOR_FIELDS)]:
            return platform.machine() + "".join(fields)
    return f"{platform.machine()} {platform.processor()} {platform.node()}"
