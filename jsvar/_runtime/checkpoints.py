"""Keeping finished work on disk, so that an interrupted run resumes with the same draws."""

import hashlib
import os
import re
import struct
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO, TypeVar

import jax
import numpy as np

from jsvar._files import as_path, reporting_write_errors
from jsvar._numerics.arrays import PyTree
from jsvar._runtime.cluster import Devices, spans_processes, swap
from jsvar._runtime.packing import pack, unpack
from jsvar.errors import ResourceError

T = TypeVar("T")

_HEADER = struct.Struct("<QI")  # a record's length and checksum
_folder: ContextVar[Path | None] = ContextVar("checkpoint folder", default=None)


@contextmanager
def checkpoints(folder: str | os.PathLike[str]) -> Iterator[None]:
    """Record the work of Gibbs chains, `sample`, `bootstrap` and `robust_bounds` in `folder`.

    If the program is killed, run it again: it reads back what was done, goes on from there, and
    gives the same draws as an unbroken run. Records are named by a hash of all that went into
    them, so changed data or settings never pick up stale work. Delete the folder when done.

    Args:
        folder: Where the records go. It is created if need be.

    Returns:
        A context manager. Only the calls made inside it are recorded.

    Raises:
        ResourceError: The folder cannot be written, or a record in it cannot be read.

    Example:
        >>> var = jsvar.fit(jsvar.datasets.load("us_monetary_three_variable"), 2)
        >>> with jsvar.checkpoints("work"):
        ...     svar = jsvar.sample(var, jsvar.Sign("monetary", "rate", "+"), draws=100, seed=0)
        >>> svar.draws
        100
    """
    path = as_path(folder, "folder")
    with reporting_write_errors(path):
        path.mkdir(parents=True, exist_ok=True)
    token = _folder.set(path.resolve())
    try:
        yield
    finally:
        _folder.reset(token)


def resumed(
    inputs: PyTree,
    produce: Callable[[int, T | None], Generator[T, None, None]],
    devices: Devices = None,
) -> Generator[T, None, None]:
    """Yield the results recorded for `inputs`, then record and yield the rest.

    `produce(count, last)` gives the results that follow the `count` recorded ones.
    """
    folder, count, last = _folder.get(), 0, None
    if folder is None:
        yield from produce(count, last)
        return
    path, intact = folder / f"{_fingerprint(inputs)}.part", 0
    writer = not spans_processes(devices) or jax.process_index() == 0
    for record in _records(path):
        count, last, intact = count + 1, unpack(record), intact + _HEADER.size + len(record)
        yield last
    if spans_processes(devices) and len(set(swap(count))) > 1:
        raise ResourceError(
            f"The processes found different checkpoints in {folder}. They must all see one "
            "folder, and use the same data and settings."
        )
    if not writer:
        yield from produce(count, last)
        return
    with reporting_write_errors(folder), path.open("ab") as file:
        file.truncate(intact)  # whatever follows was cut short
        with closing(produce(count, last)) as results:
            for result in results:
                record = pack(result)
                file.write(_HEADER.pack(len(record), zlib.crc32(record)) + record)
                file.flush()
                yield result


def _records(path: Path) -> Iterator[bytes]:
    """Those before the first that is cut short or damaged."""
    try:
        with path.open("rb") as file:
            yield from iter(lambda: _read(file), None)
    except FileNotFoundError:
        return
    except OSError as error:
        raise ResourceError(
            f"Cannot read the checkpoint {path}: {error.strerror}. Make it readable, or delete it "
            "to do that work again."
        ) from error


def _read(file: BinaryIO) -> bytes | None:
    header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return None
    length, checksum = _HEADER.unpack(header)
    if not 0 < length <= os.fstat(file.fileno()).st_size:
        return None
    record = file.read(length)
    return record if len(record) == length and zlib.crc32(record) == checksum else None


def _fingerprint(inputs: PyTree) -> str:
    leaves, structure = jax.tree.flatten(inputs)
    digest = hashlib.sha256(f"{version('jsvar')} {jax.__version__}".encode())
    # Functions print with their address, which changes from run to run.
    digest.update(re.sub(r" at 0x\w+", "", str(structure)).encode())
    for leaf in leaves:
        if isinstance(leaf, np.ndarray | np.generic | jax.Array):
            digest.update(f"{leaf.dtype}{leaf.shape}".encode() + np.asarray(leaf).tobytes())
        else:
            digest.update(re.sub(r" at 0x\w+", "", repr(leaf)).encode())
    return digest.hexdigest()[:32]
