"""Which types of column can hold ids, and which other values. Each engine gives them in the same form."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.times import CALENDAR_TYPES
from tcl_spark.shards.engines.wire import binary_column, bytes_of

if TYPE_CHECKING:
    from pyspark.sql import Column
    from pyspark.sql.types import DataType

_SPARK_TYPES = {
    **{"int8": "tinyint", "int16": "smallint", "int32": "int", "int64": "bigint"},
    **{"uint8": "smallint", "uint16": "int", "uint32": "bigint", "uint64": "decimal(20,0)"},
    **{"float": "float", "double": "double"},
    **dict.fromkeys(("string", "large_string", "string_view"), "string"),
    **dict.fromkeys(("binary", "large_binary", "binary_view", "fixed_size_binary"), "binary"),
}
# Beside those and timestamps.
_VALUE_TYPES = {"bool": "boolean", "date32[day]": "date", "date64[ms]": "date", "null": "string"}
NO_ID = "?"
_HEX_PAIRS = np.frombuffer(bytes(range(256)).hex().upper().encode(), np.uint16)


def _not_ids(where: str, kind: object) -> InputError:
    advice = " Export one pair of ids a row, with explode." if re.match("(large_)?list|array", str(kind)) else ""
    return InputError(f"{where} holds {kind} values, and node ids and labels must be numbers or strings.{advice}")


def _stored(kind: pa.DataType) -> pa.DataType:
    return kind.value_type if pa.types.is_dictionary(kind) else getattr(kind, "storage_type", kind)


def holds_ids(kind: pa.DataType) -> bool:
    return pa.types.is_decimal(_stored(kind)) or str(_stored(kind)).partition("[")[0] in _SPARK_TYPES


def spark_type(where: str, kind: pa.DataType, is_value: bool = False) -> str:
    """The type as which Spark reads a column of ids or of other values."""
    if is_value and str(kind) in _VALUE_TYPES:
        return _VALUE_TYPES[str(kind)]
    if is_value and pa.types.is_timestamp(kind):
        return "timestamp" if kind.tz else "timestamp_ntz"
    if not holds_ids(kind):
        raise _not_ids(where, kind)
    kind = _stored(kind)
    return (
        f"decimal({kind.precision},{kind.scale})"
        if pa.types.is_decimal(kind)
        else _SPARK_TYPES[str(kind).partition("[")[0]]
    )


def declared_type(kind: pa.DataType) -> str | None:
    """Of a column whose values could be kept."""
    with suppress(InputError):
        return spark_type("", kind, is_value=True).replace("binary", "string")
    return None


def arrow_column(where: str, column: pa.Array, is_value: bool = False) -> pa.Array:
    kind = spark_type(where, column.type, is_value)
    column = column.cast(_stored(column.type))
    if kind == "binary":
        return _hex(column.cast(pa.binary()))
    if kind.startswith("decimal") and not is_value:
        return as_text(column)
    return column.cast(pa.string()) if kind == "string" else column


def as_text(column: pa.Array) -> pa.Array:
    text = column.cast(pa.string())
    return pc.replace_substring_regex(text, r"^0E-\d+$", "0") if pa.types.is_decimal(column.type) else text


def cells_of(column: pa.Array | pa.ChunkedArray) -> list[str]:
    """A sample as text. Values that cannot be ids are all one mark that is none."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    try:
        return [value or "" for value in arrow_column("", column).cast(pa.string()).to_pylist()]
    except (InputError, pa.ArrowException):
        return [NO_ID] * len(column)


def _hex(column: pa.Array) -> pa.Array:
    """A null becomes empty, which is just as missing."""
    octets, offsets = bytes_of(pc.fill_null(column, b""))
    return binary_column(_HEX_PAIRS[octets], 2 * offsets).cast(pa.string())


def spark_column(where: str, column: Column, kind: DataType, is_value: bool = False) -> Column:
    from pyspark.sql import functions as F
    from pyspark.sql import types as T

    if isinstance(kind, T.IntegralType | T.FloatType | T.DoubleType | T.StringType):
        return column
    if is_value and (isinstance(kind, T.BooleanType | T.DecimalType) or kind.simpleString() in CALENDAR_TYPES):
        return column
    if isinstance(kind, T.DecimalType | T.CharType | T.VarcharType):
        return column.cast("string")
    if isinstance(kind, T.BinaryType):
        return F.hex(column)
    raise _not_ids(where, kind.simpleString())
