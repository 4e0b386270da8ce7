"""A table's rows and their checksum: taken as it is written, and again to see that its files still hold them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.runtime.jobs import named_job
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.engines.base import Part
from tcl_spark.shards.engines.wire import bytes_of
from tcl_spark.shards.hashing import combined, row_digests
from tcl_spark.shards.schema import held_values
from tcl_spark.storage.damage import decoding_work, naming_damage
from tcl_spark.storage.location import FileInfo
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.reading import read_batches

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_DIGESTED_ROWS = 1 << 15  # at once, so that the temporaries stay in the cache


class Tally(NamedTuple):
    rows: int
    checksum: int  # of `xxhash64(*)`, with a null as 0 or as empty text

    @staticmethod
    def of(parts: Iterable[Part | Tally], columns: int) -> Tally:
        parts = list(parts)
        return Tally(sum(part.rows for part in parts), combined(ints([part.checksum for part in parts]), columns))


def _hashable(column: pa.Array | pa.ChunkedArray) -> Array | tuple[Array, Array]:
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    if pa.types.is_primitive(column.type):
        return held_values(column)
    return bytes_of(pc.fill_null(column, "") if column.null_count else column)  # Filling imports pandas, which is slow.


def digests_of(rows: pa.Table | pa.RecordBatch) -> Array:
    """Spark SQL's `xxhash64` of each row."""
    return row_digests(*map(_hashable, rows.columns))


def checksum_of(rows: pa.Table | pa.RecordBatch) -> int:
    blocks = (rows.slice(start, _DIGESTED_ROWS) for start in range(0, len(rows), _DIGESTED_ROWS))
    return combined(ints([combined(digests_of(block), rows.num_columns) for block in blocks]), rows.num_columns)


def checksum_in_sql(values: Sequence[str]) -> str:
    """The same as an aggregate over some columns. It may be off by a multiple of 2^64."""
    digest = f"xxhash64({', '.join(values)})"
    return f"coalesce(bit_xor({digest}), 0)" if len(values) == 2 else f"coalesce(sum(cast({digest} as decimal(20))), 0)"


def _columns(schema: str) -> dict[str, str]:
    return dict(column.split() for column in schema.split(","))


def tally_locally(files: Sequence[FileInfo], kind: str, schema: str) -> Tally:
    with decoding_work("a table"):
        batches = read_batches(files, kind, columns := _columns(schema))
        return Tally.of((Tally(len(batch), checksum_of(batch)) for batch in batches), len(columns))


def tally_on_spark(spark: SparkSession, files: Sequence[FileInfo], kind: str, schema: str) -> Tally:
    if not (places := [info.location for info in files]):
        return Tally(0, 0)
    blanks = {"bigint": "0L", "string": "''"}
    values = [f"coalesce({name}, {blanks.get(type_, 'null')})" for name, type_ in _columns(schema).items()]
    with named_job(spark, "read a table back"), naming_damage(*places):
        frame = read_table(spark, places, kind, schema, enforceSchema="false")  # which has Spark check each header
        ((rows, checksum),) = frame.selectExpr("count(*)", checksum_in_sql(values)).collect()
    return Tally(rows, int(checksum))
