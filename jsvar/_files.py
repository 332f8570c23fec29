"""Reading a user's file with a clear refusal, and writing one whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jsvar._checks import abridged
from jsvar._limits import require_at_most
from jsvar.errors import ArgumentError, DataError, ResourceError


def as_path(path: object, what: str = "path") -> Path:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise ArgumentError(f"{what} must be a file or folder name; got {path!r:.80}.")
    return Path(os.path.expanduser(path))


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    name = abridged(path, 150)
    try:
        if not path.is_file():  # a pipe or a device might never end
            reason = "it is not an ordinary file" if path.exists() else "there is no such file"
            raise DataError(f"Cannot read {name}: {reason}. Check the name and the folder.")
        require_at_most(path.stat().st_size, limit, f"The size of {name} in bytes", remedy)
        return path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {name}: {error.strerror}.") from error


def write_atomically(path: Path, *parts: bytes | memoryview) -> None:
    """If this fails or is killed, whatever was at `path` is still there."""
    temporary = path.parent / f".{secrets.token_hex(8)}.tmp"
    with reporting_write_errors(path):
        try:
            with temporary.open("xb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(path)
        finally:
            with suppress(OSError):
                temporary.unlink()


@contextmanager
def reporting_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise ResourceError(
            f"Cannot write {path}: {error.strerror}. {write_remedy(error)}; "
            "earlier files are whole."
        ) from error


def write_remedy(error: OSError) -> str:
    if isinstance(error, PermissionError):  # which on Windows is also an open file's answer
        return "Close it if it is open in Excel or another program, or choose another folder"
    return "Choose a folder that exists and has room"
