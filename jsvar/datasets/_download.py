"""Find a source file in the cache, or download it there."""

import hashlib
import os
import warnings
from pathlib import Path

import platformdirs

from jsvar._files import as_path
from jsvar.datasets._catalogue import Source
from jsvar.errors import ArgumentError, DataError

GITHUB = "https://raw.githubusercontent.com"
TIMEOUT_SECONDS = 20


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
    with warnings.catch_warnings():
        # In a notebook, loading pooch complains that a progress bar we never show lacks a widget.
        warnings.filterwarnings("ignore", "IProgress not found")
        import pooch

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
            pooch.retrieve(
                address,
                f"sha256:{source.sha256}",
                fname=file.name,
                path=file.parent,
                downloader=pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS),
            )
        except OSError as error:  # every failure of a request is one
            status = getattr(getattr(error, "response", None), "status_code", None)
            if status == 404 and address != addresses[-1]:
                continue
            cause = f"HTTP {status}" if status else type(error).__name__
            raise DataError(
                f"Could not download {file.name} from {host} ({cause}). To work offline, "
                f"{_by_hand(source, file)}. JSVAR_DATA_CACHE sets the folder and "
                "JSVAR_DATA_MIRROR the address."
            ) from error
        except ValueError as error:
            raise DataError(
                f"The file at {address} fails its checksum and was not kept. Try again, use "
                f"another mirror, or {_by_hand(source, file)}."
            ) from error
        return
