"""Find a source file in the cache, or download it there."""

import hashlib
import os
import time
from http import HTTPStatus
from pathlib import Path

import platformdirs

from jsvar import _limits
from jsvar._files import as_path, write_atomically
from jsvar.datasets._catalogue import Source
from jsvar.errors import ArgumentError, DataError

GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 20
PAUSE_SECONDS = (0.5, 2.0)  # before each further attempt
_TRY_LATER = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)


class _WrongContent(Exception):
    """What arrived was cut short, or is another file."""


def fetch(source: Source, mirror: str | None, cache: str | os.PathLike[str] | None) -> Path:
    """The path of a verified copy of `source`. An existing file is never replaced."""
    file = _cache_folder(cache) / source.file_name
    if os.path.exists(file):
        _verify(source, file)
    else:
        _download(source, file, _host(mirror))
    return file


def _cache_folder(cache: str | os.PathLike[str] | None) -> Path:
    if cache is None:
        cache = os.environ.get("JSVAR_DATA_CACHE") or platformdirs.user_cache_path("jsvar")
    return as_path(cache, "cache").absolute()


def _host(mirror: str | None) -> str:
    if mirror is None:
        mirror = os.environ.get("JSVAR_DATA_MIRROR") or GITHUB
    if not isinstance(mirror, str) or not mirror.startswith(("http://", "https://")):
        raise ArgumentError(
            f"The mirror must start with http:// or https://; got {mirror!r}. "
            "To read from a local folder, pass it as cache= or set JSVAR_DATA_CACHE."
        )
    return mirror.rstrip("/")


def _by_hand(source: Source, file: Path) -> str:
    return f"download {source.address(GITHUB)} yourself and save it as {file}"


def _verify(source: Source, file: Path) -> None:
    try:
        found = hashlib.sha256(file.read_bytes()).hexdigest()
    except OSError as error:
        raise DataError(
            f"Cannot read {file}: {error.strerror}. Make it a readable file, or choose another "
            "folder with cache= or JSVAR_DATA_CACHE."
        ) from error
    if found != source.sha256:
        raise DataError(
            f"{file} is corrupt or another version: its SHA-256 checksum is {found}, not "
            f"{source.sha256}. It was left as it is. Move it away and load again, or "
            f"{_by_hand(source, file)}."
        )


def _download(source: Source, file: Path, host: str) -> None:
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        writable = os.access(file.parent, os.W_OK)
    except OSError:
        writable = False
    if not writable:
        raise DataError(
            f"{file.name} is not in the cache, and {file.parent} is not a folder that can be "
            f"written to. Choose another with cache= or JSVAR_DATA_CACHE, or "
            f"{_by_hand(source, file)}."
        )

    addresses = [source.address(host)]
    if host != GITHUB:
        addresses.append(f"{host}/{file.name}")  # a mirror may be a plain folder of files
    for address in addresses:
        try:
            content = _with_retries(address, source.sha256)
        except OSError as error:  # every failure of a request is one
            status = _status(error)
            if status == HTTPStatus.NOT_FOUND and address != addresses[-1]:
                continue
            cause = f"HTTP {status}" if status else type(error).__name__
            raise DataError(
                f"Could not download {file.name} from {host} ({cause}). To work offline, "
                f"{_by_hand(source, file)}. JSVAR_DATA_CACHE sets the folder and "
                "JSVAR_DATA_MIRROR the address."
            ) from error
        except _WrongContent as error:
            raise DataError(
                f"The file at {address} fails its checksum and was not kept. Try again, use "
                f"another mirror, or {_by_hand(source, file)}."
            ) from error
        # It gets the permissions of any new file, so colleagues can read a shared cache.
        write_atomically(file, content)
        return


def _with_retries(address: str, sha256: str) -> bytes:
    for pause in PAUSE_SECONDS:
        try:
            return _content(address, sha256)
        except (OSError, _WrongContent) as error:
            status = _status(error)
            if status and status < HTTPStatus.INTERNAL_SERVER_ERROR and status not in _TRY_LATER:
                raise
        time.sleep(pause)
    return _content(address, sha256)


def _content(address: str, sha256: str) -> bytes:
    import requests

    content = bytearray()
    with requests.get(address, timeout=TIMEOUT_SECONDS, stream=True) as response:
        response.raise_for_status()
        for block in response.iter_content(2**16):
            content += block
            if len(content) > _limits.DATA_BYTES:  # a wrong address may never stop sending
                break
    if hashlib.sha256(content).hexdigest() != sha256:
        raise _WrongContent
    return bytes(content)


def _status(error: Exception) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)
