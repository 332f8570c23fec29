"""Unpacking zip, gzip, bzip2 and xz, never beyond the size that a plain file may have."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Sequence

from jsvar import _limits
from jsvar.data.grid import SMALLER_FILE
from jsvar.errors import DataError, ResourceError


def is_zip(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"PK\x05\x06"))


def is_compressed(content: bytes) -> bool:
    return bool(re.match(rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ", content))


def decompress(content: bytes) -> bytes:
    module = {0x1F: gzip, ord("B"): bz2, 0xFD: lzma}[content[0]]
    with module.open(io.BytesIO(content)) as stream:
        unpacked = stream.read(_limits.DATA_BYTES + 1)
    require_small_unpacked(len(unpacked), _limits.DATA_BYTES)
    return unpacked


def member_names(content: bytes) -> list[str]:
    """The files in a zip archive, without the hidden ones that macOS adds."""
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    _limits.require_at_most(
        len(names), _limits.ARCHIVE_FILES, "The number of files in it", "Unpack the one you need."
    )
    if "content.xml" in names:
        raise DataError("This is an OpenDocument file. Save it as .xlsx or CSV.")
    return [name for name in names if not re.search(r"(^|/)(\.[^/]|__MACOSX/)|/$", name)]


def unzip(content: bytes, names: Sequence[str]) -> dict[str, bytes]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    sizes = {name: archive.getinfo(name).file_size for name in names}
    require_small_unpacked(sum(sizes.values()), _limits.DATA_BYTES)
    # An archive may understate a size, so no more than that is unpacked; its checksum then fails.
    return {name: archive.open(name).read(size + 1) for name, size in sizes.items()}


def require_small_unpacked(size: int, limit: int) -> None:
    if size > limit:
        raise ResourceError(
            f"Once unpacked, it is over the limit of {limit:,} bytes. {SMALLER_FILE}"
        )
