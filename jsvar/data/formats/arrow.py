"""Parquet and Feather files, which need the extra `arrow`."""

import importlib.util

from jsvar import _limits
from jsvar.data.formats.archives import require_small_unpacked
from jsvar.data.grid import Grid, require_few_cells
from jsvar.errors import DataError


def is_parquet(content: bytes) -> bool:
    return content.startswith(b"PAR1\x15") or (content[:4] == content[-4:] == b"PAR1")


def is_feather(content: bytes) -> bool:
    return content.startswith((b"ARROW1\0", b"FEA1\0"))


def read_parquet(content: bytes, sheet: str | None) -> dict[str, Grid]:
    _require_pyarrow("Parquet")
    import pyarrow
    import pyarrow.parquet

    about = pyarrow.parquet.read_metadata(pyarrow.BufferReader(content))
    groups = [about.row_group(k) for k in range(about.num_row_groups)]
    require_few_cells(sum(g.column(k).num_values for g in groups for k in range(g.num_columns)))
    require_small_unpacked(sum(group.total_byte_size for group in groups), _limits.UNPACKED_BYTES)
    # As dictionaries, text that is repeated is not copied into every row.
    file = pyarrow.parquet.ParquetFile(
        pyarrow.BufferReader(content), read_dictionary=about.schema.names
    )
    return {"": Grid.of(file.read(use_threads=False).to_pandas(use_threads=False))}


def read_feather(content: bytes, sheet: str | None) -> dict[str, Grid]:
    _require_pyarrow("Feather")
    import pyarrow
    import pyarrow.dataset
    import pyarrow.feather

    if content.startswith(b"ARROW1"):  # the first version had no compression
        file = pyarrow.dataset.IpcFileFormat().make_fragment(pyarrow.py_buffer(content))
        require_few_cells(file.count_rows() * len(file.physical_schema))
    table = pyarrow.feather.read_table(pyarrow.BufferReader(content), use_threads=False)
    require_small_unpacked(table.nbytes, _limits.UNPACKED_BYTES)
    return {"": Grid.of(table.to_pandas(use_threads=False))}


def _require_pyarrow(kind: str) -> None:
    if importlib.util.find_spec("pyarrow") is None:
        raise DataError(
            f"Reading {kind} needs pyarrow, which the extra jsvar[arrow] brings. Install it with: "
            "pip install pyarrow"
        )
