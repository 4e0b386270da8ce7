"""The tables as DataFrames."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import accumulate
from typing import IO

from pyspark.sql import DataFrame, DataFrameWriter

from tcl_spark.runtime import progress
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.runtime.session import setting_of, temporary_settings
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.times import TIME
from tcl_spark.schema.types import as_ddl, quoted_name
from tcl_spark.shards.engines.base import Part, Rows, Shards
from tcl_spark.shards.engines.probe import Access
from tcl_spark.shards.engines.spark import SparkEngine
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import list_tables, sizes_of
from tcl_spark.storage.spark_files import DELIMITERS, EXACT_CSV, ISO_TIMES, WRITE_AS_ARROW
from tcl_spark.storage.work import fresh_folder
from tcl_spark.tables.files import Written, share_of, write_parts
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.periods import period_in_sql
from tcl_spark.tables.sheets import Sheet
from tcl_spark.tables.tally import Tally, tally_on_spark

# Spark's names for the codecs that PyArrow writes alike.
_CODECS = {"uncompressed": "none", "lz4_raw": "lz4"} | {name: name for name in ("none", "snappy", "gzip", "zstd")}


def _engine(sheet: Sheet) -> SparkEngine:
    assert isinstance(sheet.engine, SparkEngine)
    return sheet.engine


def _source(sheet: Sheet, rows_per_file: int | None) -> tuple[Shards | None, Rows, str, int | None]:
    """The shards that a table is made from, how, its columns, and the most tasks that should write it."""
    tasks = rows_per_file and max(-(-int(sheet.sizes.sum()) // rows_per_file), 1)
    return sheet.shards, sheet.rows, as_ddl(sheet.table.types), tasks


def spark_tables(sheets: Sequence[Sheet], rows_per_file: int | None = None) -> dict[str, DataFrame]:
    return {sheet.table.name: _engine(sheet).table(*_source(sheet, rows_per_file)) for sheet in sheets}


def _create(folder: DirectFolder, table: str, name: str) -> AbstractContextManager[IO[bytes]]:
    for name_of_folder in accumulate(table.split("/"), "{}/{}".format):  # which are above any of a period
        folder.make_folder(name_of_folder)
    return folder.create(name)


def write_tables(sheets: Sequence[Sheet], parent: Location, options: FileOptions) -> tuple[Written, str]:
    """Returns what was written, and the path that it took."""
    engine, tables = _engine(sheets[0]), [sheet.table for sheet in sheets]
    codec = _CODECS.get(setting_of(engine.spark, "spark.sql.parquet.compression.codec").lower() or "snappy")
    access = Access(engine.spark, parent, "the output")

    def write(direct: DirectFolder | None) -> Written:
        if direct is None or codec is None:
            return write_with_spark(spark_tables(sheets, options.rows_per_file), tables, parent, options)
        parts: dict[str, Part] = {}
        for sheet, table in zip(sheets, tables, strict=True):
            writer = partial(write_parts, partial(_create, direct, table.name), table, options, codec=codec)
            with progress.part(share_of(table)), followed_job(engine.spark, f"write {table.name}"):
                parts |= _engine(sheet).write(writer, *_source(sheet, options.rows_per_file))
        return Written.of_parts(parent, parts, tables, knows_edges=False)

    return engine.access.attempt(lambda _: access.attempt(write)), access.path if codec else "jvm"


def _writer(frame: DataFrame, table: TableSchema, period: str | None) -> DataFrameWriter:
    """A task may have joined several shards, so a log's rows are sorted again."""
    if table.time is None:
        return table.written_frame(frame).write
    time = quoted_name(table.headings[TIME])
    if period is None:
        return table.written_frame(frame).sortWithinPartitions(time).write
    frame = frame.selectExpr("*", f"{period_in_sql(table.time, period)} as {period}")
    return table.written_frame(frame).sortWithinPartitions(period, time).write.partitionBy(period)


def write_with_spark(
    frames: dict[str, DataFrame], tables: Sequence[TableSchema], parent: Location, options: FileOptions
) -> Written:
    """Spark does not say which files its tasks wrote. So they get a folder to themselves, and are read back."""
    folder, tallies, files = fresh_folder(parent), dict[str, Tally](), dict[str, int]()
    for table in tables:
        spark, target = frames[table.name].sparkSession, (folder / table.name).uri
        writer = _writer(frames[table.name], table, options.partition_by)
        writer = writer.option("maxRecordsPerFile", options.rows_per_file or 0)
        with progress.part(share_of(table)), followed_job(spark, f"write {table.name}"):
            if options.format == "parquet":
                with temporary_settings(spark, WRITE_AS_ARROW):
                    writer.option("parquet.enable.dictionary", "false").parquet(target)
            else:
                writer.options(**EXACT_CSV, **ISO_TIMES).csv(target, sep=DELIMITERS[options.format])
        found = list_tables(folder, [table.name])
        tallies[table.name] = tally_on_spark(spark, list(found.values()), options.format, table)
        files |= sizes_of(found)
    return Written(folder, files, tallies)
