"""Groups of labelled arrays in a netCDF file that ends with its own checksum."""

import hashlib
import io
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import xarray as xr

from jsvar._files import write_atomically
from jsvar._runtime import require_memory
from jsvar.errors import DataError

FORMAT_VERSION = 2
_SEAL = b"jsvar sha256 "  # then 64 hexadecimal digits; netCDF readers ignore what follows the file
_SEAL_LENGTH, _BLOCK = len(_SEAL) + 64, 2**20


def write_groups(path: Path, groups: Mapping[str, xr.Dataset]) -> None:
    # Built in memory, because HDF5 does not survive a full disk.
    content = io.BytesIO()
    for number, (name, group) in enumerate(groups.items()):
        if name == "/":
            group = group.assign_attrs(jsvar_format=FORMAT_VERSION)
        group.to_netcdf(content, "a" if number else "w", group=name, engine="h5netcdf")  # type: ignore[call-overload]
    with content.getbuffer() as view:
        write_atomically(path, view, _SEAL + hashlib.sha256(view).hexdigest().encode())


def read_groups(path: Path) -> dict[str, xr.Dataset]:
    try:
        if not path.is_file():
            raise DataError(
                f"Cannot read {path}: there is no such file. Check the name and folder."
            )
        # Given a name, HDF5 would lock the file, which some cluster disks refuse. Saving replaces
        # a file and never changes it, so no lock is needed.
        with path.open("rb") as file:
            _check(file, path)
            return _groups(file, path)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error


def _check(file: BinaryIO, path: Path) -> None:
    sealed, version = _is_sealed(file), _version(file)
    if version is not None and version > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, from a newer jsvar; this one reads up to "
            f"{FORMAT_VERSION}. Upgrade jsvar."
        )
    if not sealed or version is None:
        raise DataError(
            f"{path} is damaged, was changed by another program, or is not a saved SVAR. Use "
            "another copy, or save it again with SVAR.save."
        )


def _groups(file: BinaryIO, path: Path) -> dict[str, xr.Dataset]:
    file.seek(0)
    times = xr.coders.CFDatetimeCoder(time_unit="us")  # nanoseconds stop at the year 1678
    groups = xr.open_groups(file, engine="h5netcdf", decode_times=times, decode_timedelta=False)
    try:
        floats = sum(group.nbytes for group in groups.values()) // 8
        require_memory(floats, f"Loading {path}", "Use a machine with more.")
        return {name: group.load() for name, group in groups.items()}
    finally:
        for group in groups.values():
            group.close()


def _is_sealed(file: BinaryIO) -> bool:
    digest, length = hashlib.sha256(), os.fstat(file.fileno()).st_size - _SEAL_LENGTH
    for start in range(0, length, _BLOCK):
        digest.update(file.read(min(_BLOCK, length - start)))
    return file.read() == _SEAL + digest.hexdigest().encode()


def _version(file: BinaryIO) -> int | None:
    import h5py

    with suppress(Exception), h5py.File(file, "r") as content:  # damage takes many forms
        return int(np.ravel(content.attrs["jsvar_format"])[0])
    return None
