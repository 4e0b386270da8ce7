"""The types of columns, by their names in Spark SQL, and how Arrow and NumPy hold them."""

import re

import numpy as np
import pyarrow as pa

MAX_PRECISION = 38
INTEGER_TYPES = {"tinyint": pa.int8(), "smallint": pa.int16(), "int": pa.int32(), "bigint": pa.int64()}
_TYPES = INTEGER_TYPES | {"float": pa.float32(), "double": pa.float64(), "boolean": pa.bool_(), "string": pa.string()}
_TYPES |= {"date": pa.date32(), "timestamp": pa.timestamp("us", "UTC"), "timestamp_ntz": pa.timestamp("us")}


def arrow_type(name: str) -> pa.DataType | None:
    """None for a type that no table here has."""
    if found := re.fullmatch(r"decimal\(([1-9]\d?),(\d\d?)\)", name):
        precision, scale = map(int, found.groups())
        return pa.decimal128(precision, scale) if scale <= precision <= MAX_PRECISION else None
    return _TYPES.get(name)


def quoted_name(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def quoted_table(*parts: str) -> str:
    return ".".join(map(quoted_name, parts))


def as_ddl(types: dict[str, str]) -> str:
    return ", ".join(f"{quoted_name(name)} {kind}" for name, kind in types.items())


def _held_type(kind: pa.DataType) -> np.dtype:
    return np.dtype(f"{'f' if pa.types.is_floating(kind) else 'i'}{kind.bit_width // 8}")


def held_values(column: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Of a column of integers, floats, dates or timestamps, with 0 for a null."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    kind = _held_type(column.type)
    column = column.view(pa.from_numpy_dtype(kind)) if pa.types.is_temporal(column.type) else column
    return np.asarray(column.fill_null(0) if column.null_count else column, kind)  # Filling imports pandas.


def array_of(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    """The inverse of `held_values`. The usual way would import pandas, which takes longer than a small job."""
    return pa.Array.from_buffers(
        kind, len(values), [None, pa.py_buffer(np.ascontiguousarray(values, _held_type(kind)))]
    )
