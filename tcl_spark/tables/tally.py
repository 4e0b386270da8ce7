"""A table's rows and their checksum: taken as it is written, and again to see that its files still hold them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from tcl_spark.runtime.jobs import named_job
from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.arrays import ints
from tcl_spark.shards.digests import checksum_in_sql, checksum_of, combined
from tcl_spark.shards.engines.base import Part
from tcl_spark.storage.damage import decoding_work, naming_damage
from tcl_spark.storage.location import FileInfo
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.reading import read_batches

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Tally(NamedTuple):
    rows: int
    checksum: int  # of `xxhash64(*)`

    @staticmethod
    def of(parts: Iterable[Part | Tally], columns: int) -> Tally:
        parts = list(parts)
        return Tally(sum(part.rows for part in parts), combined(ints([part.checksum for part in parts]), columns))


def tally_locally(files: Sequence[FileInfo], kind: str, table: TableSchema) -> Tally:
    with decoding_work("a table"):
        batches = read_batches(files, kind, table)
        return Tally.of((Tally(len(batch), checksum_of(batch)) for batch in batches), len(table.types))


def tally_of(frame: DataFrame) -> Tally:
    ((rows, checksum),) = frame.selectExpr("count(*)", checksum_in_sql(len(frame.columns))).collect()
    return Tally(rows, int(checksum))


def tally_on_spark(spark: SparkSession, files: Sequence[FileInfo], kind: str, table: TableSchema) -> Tally:
    if not (places := [info.location for info in files]):
        return Tally(0, 0)
    with named_job(spark, "read a table back"), naming_damage(*places):
        frame = read_table(spark, places, kind, table, enforceSchema="false")  # which has Spark check each header
        return tally_of(frame)
