"""How mfsim stores its tables, and moves columns between NumPy and Arrow.

pyarrow's own conversions import pandas if it is installed, which takes longer than a million orders.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mfsim.errors import MfsimError, one_line

# Keys in the metadata of an event table.
LOG_TICK = b"mfsim.log_tick"  # its prices are log prices, on this lattice
TICK = b"mfsim.tick"  # in its place: they are in currency, on this one
CONTRACT = b"mfsim.contract"  # what one size is, as JSON, unless it is one ordinary unit
_COUNTERS = {"step", "time", "order_id", "aggressor_id"}
_FEW_VALUES = ["sign", "spread", "size", "book_size", "event", "side", "mid", "price"]
_BATCH_ROWS = 2**18


def to_arrow(values: np.ndarray, valid: np.ndarray | None = None) -> pa.Array:
    data = _bits(values) if values.dtype == bool else pa.py_buffer(np.ascontiguousarray(values))
    buffers = [None if valid is None else _bits(valid), data]
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), buffers)


def _bits(flags: np.ndarray) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))


def labelled(codes: np.ndarray, labels: Sequence[str]) -> pa.Array:
    offsets = np.cumsum([0, *map(len, labels)], dtype=np.int32)
    text = pa.py_buffer("".join(labels).encode())
    names = pa.StringArray.from_buffers(len(labels), pa.py_buffer(offsets), text)
    indices = to_arrow(codes.astype(np.int32))  # the type that Parquet gives back
    return pa.DictionaryArray.from_arrays(indices, names)


def to_numpy(array: pa.Array) -> np.ndarray:
    """A view of numbers with no nulls."""
    return np.from_dlpack(array)


@contextmanager
def writer(path: Path, schema: pa.Schema) -> Iterator[Any]:
    import pyarrow.parquet as pq

    counters = [name for name in _COUNTERS & {*schema.names} if schema.field(name).type == "int64"]
    options = {
        "use_dictionary": _FEW_VALUES,
        "column_encoding": dict.fromkeys(counters, "DELTA_BINARY_PACKED"),
        "write_statistics": ["step", "time"],
    }
    with path.open("wb") as file, pq.ParquetWriter(file, schema, **options) as stream:
        yield stream


def batches(path: Path, columns: list[str] | None = None) -> Iterator[pa.RecordBatch]:
    """Read one row group at a time, since reading ahead would make memory grow with the file."""
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.ParquetFile(file)
        for group in range(stored.num_row_groups):
            yield from stored.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False)


def column(path: Path, name: str) -> Iterator[np.ndarray]:
    return (to_numpy(batch[name]) for batch in batches(path, [name]))


def read(path: Path) -> pa.Table:
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        return pq.ParquetFile(file).read()


def footer(path: Path) -> tuple[int, pa.Schema]:
    """Return a file's count of rows, and its schema."""
    import pyarrow.parquet as pq

    with path.open("rb") as file:
        stored = pq.ParquetFile(file)
        return stored.metadata.num_rows, stored.schema_arrow


def opened(read: Callable[[Path], Any], path: Path) -> Any:
    """Return `read(path)`, with an error for the user if the file cannot be read."""
    try:
        return read(path)
    except (OSError, pa.ArrowException) as error:
        raise MfsimError(f"{path} is missing or damaged ({one_line(error)}). Restore it, or run it again.") from error
