"""Named arrays as bytes and back. These come back from shared storage, so they have a checksum and no pickle."""

import json
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.schema.types import array_of
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.storage.checksums import sealed, unsealed

_ALIGN = 8
_BATCH_ROWS = 1 << 19
_BATCH_BYTES = 1 << 24
_MAX_COLUMN_BYTES = 2**31 - 1  # Arrow's offsets have 32 bits


def narrowed(values: Array) -> Array:
    """64-bit integers in half the bytes, if they fit."""
    fits = values.dtype == np.int64 and len(values) and 0 <= values[-1] < 2**32
    return values.astype(np.uint32) if fits and values.view(np.uint64).max() < 2**32 else values


def encode(arrays: Arrays) -> bytearray:
    header = json.dumps([[name, array.dtype.str, array.shape] for name, array in arrays.items()]).encode()
    header += b" " * (-len(header) % _ALIGN)
    pieces: list[Any] = [len(header).to_bytes(_ALIGN, "little"), header]
    for array in arrays.values():
        pieces += [np.ascontiguousarray(array).reshape(-1).view(np.uint8), bytes(-array.nbytes % _ALIGN)]
    return sealed(*(memoryview(piece) for piece in pieces))


def decode(data: Any, what: str = "a stored array") -> Arrays:
    """Read-only views into `data`. `what` names it if it is damaged."""
    view = unsealed(data, what)
    offset = _ALIGN + int.from_bytes(view[:_ALIGN], "little")
    arrays = {}
    for name, kind, shape in json.loads(bytes(view[_ALIGN:offset])):
        array = np.frombuffer(view, kind, math.prod(shape), offset).reshape(shape)
        arrays[name] = array if array.flags.aligned else array.copy()
        offset += array.nbytes + -array.nbytes % _ALIGN
    return arrays


def encode_many(items: Sequence[Arrays]) -> bytearray:
    return encode({str(index): np.frombuffer(encode(item), np.uint8) for index, item in enumerate(items)})


def decode_many(data: Any) -> list[Arrays]:
    return [decode(item) for item in decode(data).values()]


def binary_column(data: Any, offsets: Array | None = None) -> pa.Array:
    """An Arrow binary array over `data` with no copy: one value, or one per pair of neighbouring offsets."""
    buffer = pa.py_buffer(data)
    if buffer.size > _MAX_COLUMN_BYTES:
        raise TclSparkError(
            f"One shard holds {buffer.size:,} bytes, and the JVM takes at most 2 GiB at once. Give the executors' "
            "Python access to the work folder, or lower the largest degree."
        )
    bounds = np.array([0, buffer.size] if offsets is None else offsets, np.int32)
    return pa.Array.from_buffers(pa.binary(), len(bounds) - 1, [None, pa.py_buffer(bounds), buffer])


def binary_values(column: pa.Array) -> list[memoryview]:
    """Each value of an Arrow binary array, with no copy."""
    kind = np.int64 if pa.types.is_large_binary(column.type) else np.int32
    _, offsets, data = column.buffers()
    bounds = np.frombuffer(offsets, kind, len(column) + 1, column.offset * kind().itemsize).tolist()
    view = memoryview(data if data is not None else b"")
    return [view[bounds[row] : bounds[row + 1]] for row in range(len(column))]


def bytes_of(column: pa.Array) -> tuple[Array, Array]:
    """The bytes of an Arrow array of strings or binaries end to end, and each value's offset among them."""
    column = column.cast(pa.large_binary())
    _, bounds, data = column.buffers()
    offsets = np.frombuffer(bounds, np.int64, len(column) + 1, column.offset * 8)
    return np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]], offsets - offsets[0]


def enlarged(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    pending: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        pending.append(batch)
        rows, size = rows + batch.num_rows, size + batch.nbytes
        if rows >= _BATCH_ROWS or size >= _BATCH_BYTES:
            yield from pa.Table.from_batches(pending).combine_chunks().to_batches()
            pending, rows, size = [], 0, 0
    if rows:
        yield from pa.Table.from_batches(pending).combine_chunks().to_batches()


def integer_table(columns: Arrays) -> pa.Table:
    return pa.table({name: array_of(values, pa.int64()) for name, values in columns.items()})
