"""Named arrays as bytes and back. No pickle, because these bytes come back from shared storage."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.shards.arrays import Array, Arrays

_ALIGN = 8


def narrowed(values: Array) -> Array:
    """64-bit integers in half the bytes, if they fit."""
    fits = values.dtype == np.int64 and len(values) and 0 <= values[-1] < 2**32
    return values.astype(np.uint32) if fits and values.view(np.uint64).max() < 2**32 else values


def encode(arrays: Arrays) -> bytes:
    header = json.dumps([[name, array.dtype.str, array.shape] for name, array in arrays.items()]).encode()
    header += b" " * (-len(header) % _ALIGN)
    pieces: list[Any] = [len(header).to_bytes(_ALIGN, "little"), header]
    for array in arrays.values():
        pieces += [np.ascontiguousarray(array).reshape(-1).view(np.uint8), bytes(-array.nbytes % _ALIGN)]
    return b"".join(pieces)


def decode(data: Any) -> Arrays:
    """Read-only views into `data`."""
    view = memoryview(data)
    offset = _ALIGN + int.from_bytes(view[:_ALIGN], "little")
    arrays = {}
    for name, kind, shape in json.loads(bytes(view[_ALIGN:offset])):
        array = np.frombuffer(view, kind, math.prod(shape), offset).reshape(shape)
        arrays[name] = array if array.flags.aligned else array.copy()
        offset += array.nbytes + -array.nbytes % _ALIGN
    return arrays


def encode_many(items: Sequence[Arrays]) -> bytes:
    return encode({str(index): np.frombuffer(encode(item), np.uint8) for index, item in enumerate(items)})


def decode_many(data: Any) -> list[Arrays]:
    return [decode(item) for item in decode(data).values()]


def binary_column(data: Any, offsets: Array | None = None) -> pa.Array:
    """An Arrow binary array over `data` with no copy: one value, or one per pair of neighbouring offsets."""
    buffer = pa.py_buffer(data)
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


def integer_table(columns: Arrays) -> pa.Table:
    """From int64 arrays. The usual way would import pandas, which takes longer than a small job."""
    buffers = {name: [None, pa.py_buffer(values)] for name, values in columns.items()}
    return pa.table({name: pa.Array.from_buffers(pa.int64(), len(columns[name]), buffers[name]) for name in columns})
