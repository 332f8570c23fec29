"""MATLAB's .mat files, whose arrays are set side by side if they have the same length."""

import io
import math
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from jsvar import _limits
from jsvar.data.formats.archives import require_small_unpacked
from jsvar.data.grid import Grid, require_few_cells
from jsvar.errors import DataError

_HEADER, _COMPRESSED = 128, 15  # its length in bytes, and the tag of a compressed variable


def is_matlab(content: bytes) -> bool:
    return content.startswith(b"MATLAB") and content[124:_HEADER].strip(b"\0\1\2") in (b"IM", b"MI")


def read_matlab(content: bytes, sheet: str | None) -> dict[str, Grid]:
    """A table for each length of array, under the name of its first variable."""
    import scipy.io

    if content.startswith(b"MATLAB 7.3"):
        raise DataError("This is MATLAB's format 7.3. Save it again with save(..., '-v7').")
    require_small_unpacked(_unpacked_size(content), _limits.DATA_BYTES)
    require_few_cells(
        sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(io.BytesIO(content)))
    )
    variables = scipy.io.loadmat(io.BytesIO(content), simplify_cells=True)
    arrays = dict(_arrays(variables))
    texts = [array for array in arrays.values() if array.ndim == 1 and array.dtype.kind in "UO"]
    lengths = [len(array) for array in arrays.values() if array.ndim == 1]
    tables: dict[int, dict[str, pd.DataFrame]] = defaultdict(dict)
    for name, array in arrays.items():
        if array.ndim == 2 and array.shape[1] >= max([*lengths, len(array) + 1]):
            array = array.T  # time runs across
        tables[len(array)][name] = _named(name, array, texts)
    grids = {
        next(iter(parts)): Grid.of(pd.concat(parts.values(), axis=1))
        for parts in tables.values()
        if any(arrays[name].dtype.kind != "U" for name in parts)
    }
    if not grids or "__function_workspace__" in variables:
        raise DataError(
            "It holds no plain arrays, or holds objects that only MATLAB can read, such as a table "
            "or a datetime. Save the data with writetable, as CSV."
        )
    return grids


def _arrays(variables: Mapping[str, object]) -> Iterator[tuple[str, np.ndarray]]:
    """The vectors and matrices, and those inside structures. A name used twice gains a prefix."""
    used = set(variables)
    for name, value in variables.items():
        if isinstance(value, Mapping):
            for field, array in _arrays(value):
                yield (f"{name}.{field}" if field in used else field), array
                used.add(field)
        elif (
            isinstance(value, np.ndarray) and value.ndim in (1, 2) and value.dtype.kind in "biufUO"
        ):
            is_text = value.dtype == object and all(isinstance(cell, str) for cell in value.flat)
            if not name.startswith("__") and value.size:
                yield name, value.astype(str) if is_text else value


def _named(name: str, array: np.ndarray, texts: list[np.ndarray]) -> pd.DataFrame:
    """A matrix takes its names from the one list of texts that is as long as it is wide."""
    if array.ndim == 1:
        return pd.DataFrame({name: array})
    fitting = [text for text in texts if len(text) == array.shape[1]]
    numbered = [f"{name}{k + 1}" for k in range(array.shape[1])]
    return pd.DataFrame(array, columns=fitting[0] if len(fitting) == 1 else numbered)


def _unpacked_size(content: bytes) -> int:
    """The bytes of all variables, counted no further than just past the limit."""
    order = "<" if content[126:_HEADER] == b"IM" else ">"
    start, total = _HEADER, 0
    while start + 8 <= len(content) and total <= _limits.DATA_BYTES:
        tag, size = struct.unpack_from(f"{order}II", content, start)
        body, start = content[start + 8 : start + 8 + size], start + 8 + size
        if tag == _COMPRESSED:
            body = zlib.decompressobj().decompress(body, _limits.DATA_BYTES + 1)
        total += len(body)
    return total
