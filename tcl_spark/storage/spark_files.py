"""Have Spark read exactly the paths that are named."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from tcl_spark.schema.table import TableSchema
from tcl_spark.storage.location import Location

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, DataFrameReader, SparkSession

DELIMITERS = {"csv": ",", "tsv": "\t"}
# Whatever the session says, a lost or damaged file must fail the job and not shrink the graph. And a path is no glob.
_EXACT = {"ignoreCorruptFiles": "false", "ignoreMissingFiles": "false", "__globPaths__": "false"}
# Dates before 1582 and times before 1900 are in today's calendar, as for PyArrow. Spark 3.5 would refuse them.
ONE_CALENDAR = {"datetimeRebaseMode": "CORRECTED", "int96RebaseMode": "CORRECTED"}
WRITE_ONE_CALENDAR = {f"spark.sql.parquet.{key}InWrite": value for key, value in ONE_CALENDAR.items()}
# The types that PyArrow writes: timestamps as INT64 with their zone, and decimals as fixed-length bytes.
WRITE_AS_ARROW = WRITE_ONE_CALENDAR | {
    "spark.sql.parquet.outputTimestampType": "TIMESTAMP_MICROS",
    "spark.sql.parquet.writeLegacyFormat": "true",
}
# Hadoop's usual local file system cannot form the name of the checksum file for a name with a colon.
_UNCHECKED = {"fs.file.impl": "org.apache.hadoop.fs.RawLocalFileSystem", "fs.file.impl.disable.cache": "true"}
# Left to itself, Spark would trim the ids that it writes.
EXACT_CSV = {"header": "true", "escape": '"', "ignoreLeadingWhiteSpace": "false", "ignoreTrailingWhiteSpace": "false"}
ISO_TIMES = {"timeZone": "UTC", "timestampNTZFormat": "yyyy-MM-dd HH:mm:ss.SSSSSS"}
ISO_TIMES["timestampFormat"] = ISO_TIMES["timestampNTZFormat"] + "XXX"
# The values are megabytes of near-random bytes, on which Parquet's usual economies only cost time.
_PACKED_PARQUET = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.column.statistics.enabled": "false",
    "parquet.page.write-checksum.enabled": "false",
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "1",
}


def read_files(reader: DataFrameReader, kind: str, places: Iterable[Location], **options: Any) -> DataFrame:
    places = list(places)
    has_colon = any(place.is_local and ":" in place.name for place in places)
    reader = reader.format(kind).options(**_EXACT, **ONE_CALENDAR, **(_UNCHECKED if has_colon else {}), **options)
    return reader.load([place.uri for place in places])


def read_table(
    spark: SparkSession, places: Iterable[Location], kind: str, table: TableSchema, **options: str
) -> DataFrame:
    """With its columns under their names. The options are for a text format."""
    reader = spark.read.schema(table.written_ddl).option("recursiveFileLookup", "true")  # or periods would add a column
    if kind == "parquet":
        return table.named_frame(read_files(reader, "parquet", places))
    layout = {"sep": DELIMITERS[kind], "multiLine": "string" in table.types.values()}
    return table.named_frame(read_files(reader, "csv", places, **EXACT_CSV, **options, **layout))


def write_packed(frame: DataFrame, folder: Location) -> None:
    frame.write.options(**_PACKED_PARQUET).parquet(folder.uri)


def read_packed(spark: SparkSession, places: Iterable[Location], schema: str) -> DataFrame:
    return read_files(spark.read.schema(schema), "parquet", places)
