"""The folder in which compiled programs are kept between runs.

Whatever is loaded from it gets run, so only its owner may write there. Nothing here raises: a
damaged entry, a full disk or another process at work just means that a program is compiled again.
"""

import hashlib
import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

import platformdirs

SWITCH = "JSVAR_PROGRAM_CACHE"
MOST_BYTES = 500 * 10**6
_OFF = ("0", "off", "false", "no")


def is_on() -> bool:
    return os.environ.get(SWITCH, "").strip().lower() not in _OFF


def read(key: str) -> bytes | None:
    """The entry stored under `key`, if it is whole."""
    with suppress(OSError), (path := _folder() / key).open("rb") as file:
        _require_ours(status := os.fstat(file.fileno()))
        if status.st_size > MOST_BYTES or (os.name == "posix" and status.st_mode & 0o022):
            return None
        checksum, entry = file.read(hashlib.sha256().digest_size), file.read()
        if checksum == _checksum(key, entry):
            with suppress(OSError):
                os.utime(path)  # the entries unused for longest go first
            return entry
    return None


def write(key: str, entry: bytes) -> None:
    with suppress(OSError):
        folder = _folder()
        handle, draft = tempfile.mkstemp(dir=folder)  # readable by its owner alone
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(key, entry) + entry)
            os.replace(draft, folder / key)  # so that no reader sees half of it
        finally:
            Path(draft).unlink(missing_ok=True)
        _trim(folder)


def _folder() -> Path:
    try:
        folder = platformdirs.user_cache_path("jsvar") / "programs"
    except (KeyError, RuntimeError) as error:
        raise FileNotFoundError("This user has no home folder.") from error
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    _require_ours(status := folder.stat())
    if os.name == "posix" and status.st_mode & 0o077:
        folder.chmod(status.st_mode & stat.S_IRWXU)
    return folder


def _require_ours(status: os.stat_result) -> None:
    if os.name == "posix" and status.st_uid != os.geteuid():
        raise PermissionError("It belongs to another user.")


def _checksum(key: str, entry: bytes) -> bytes:
    """It covers the key too, so that an entry under another's name does not load."""
    return hashlib.sha256(key.encode() + entry).digest()


def _trim(folder: Path) -> None:
    entries = []
    for path in folder.iterdir():
        with suppress(OSError):  # another process may have just removed it
            status = path.stat()
            entries.append((status.st_mtime_ns, status.st_size, path))
    total = 0
    for _, size, path in sorted(entries, reverse=True):
        if (total := total + size) > MOST_BYTES:
            path.unlink(missing_ok=True)
