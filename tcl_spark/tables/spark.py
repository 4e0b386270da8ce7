"""The tables as DataFrames."""

from collections.abc import Iterator
from functools import partial
from typing import cast

from pyspark.sql import DataFrame, DataFrameWriter

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import edge_rows, vertex_rows
from tcl_spark.runtime import progress
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.runtime.session import setting_of, temporary_settings
from tcl_spark.shards.engines.base import Part, Rows, Shards
from tcl_spark.shards.engines.probe import Access
from tcl_spark.shards.engines.spark import SparkEngine
from tcl_spark.shards.times import TIME, TimeType
from tcl_spark.shards.types import as_ddl
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import list_tables, sizes_of
from tcl_spark.storage.spark_files import DELIMITERS, EXACT_CSV, ISO_TIMES, WRITE_AS_ARROW
from tcl_spark.storage.work import fresh_folder
from tcl_spark.tables.files import SHARES, Written, write_parts
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.periods import period_in_sql
from tcl_spark.tables.tally import Tally, tally_on_spark

# Spark's names for the codecs that PyArrow writes alike.
_CODECS = {"uncompressed": "none", "lz4_raw": "lz4"} | {name: name for name in ("none", "snappy", "gzip", "zstd")}


def _sources(
    layout: Layout, graph: Shards, rows_per_file: int | None
) -> Iterator[tuple[str, Shards | None, Rows, int | None]]:
    """Per table: its name, the shards that it is made from, how, and the most tasks that should write it."""
    for name, source, rows, count in [
        ("edges", graph, partial(edge_rows, layout.schema), layout.rows),
        (
            "vertices",
            graph if layout.schema.stored_columns else None,
            partial(vertex_rows, layout),
            layout.histogram.nodes,
        ),
    ]:
        yield name, source, cast(Rows, rows), rows_per_file and -(-count // rows_per_file)


def spark_tables(
    engine: SparkEngine, layout: Layout, graph: Shards, rows_per_file: int | None = None
) -> dict[str, DataFrame]:
    return {
        name: engine.table(source, rows, layout.schema.ddl(name), tasks)
        for name, source, rows, tasks in _sources(layout, graph, rows_per_file)
    }


def write_tables(
    engine: SparkEngine, layout: Layout, graph: Shards, parent: Location, options: FileOptions
) -> tuple[Written, str]:
    """Returns what was written, and the path that it took."""
    codec = _CODECS.get(setting_of(engine.spark, "spark.sql.parquet.compression.codec").lower() or "snappy")
    access = Access(engine.spark, parent, "the output")

    def write(direct: DirectFolder | None) -> Written:
        if direct is None or codec is None:
            return write_with_spark(
                spark_tables(engine, layout, graph, options.rows_per_file), layout.schema.time, parent, options
            )
        parts: dict[str, Part] = {}
        for name, source, rows, tasks in _sources(layout, graph, options.rows_per_file):
            writer = partial(write_parts, direct, name, options, codec, time=layout.schema.time)
            with progress.part(SHARES[name]), followed_job(engine.spark, f"write {name}"):
                parts |= engine.write(source, rows, layout.schema.ddl(name), writer, tasks)
        return Written.of_parts(parent, parts, layout.schema, knows_edges=False)

    return engine.access.attempt(lambda _: access.attempt(write)), access.path if codec else "jvm"


def _writer(frame: DataFrame, time: TimeType | None, period: str | None) -> DataFrameWriter:
    """A task may have joined several shards, so a log's rows are sorted again."""
    if time is None or TIME not in frame.columns:
        return frame.write
    if period is None:
        return frame.sortWithinPartitions(TIME).write
    frame = frame.selectExpr("*", f"{period_in_sql(time, period)} as {period}")
    return frame.sortWithinPartitions(period, TIME).write.partitionBy(period)


def write_with_spark(
    tables: dict[str, DataFrame], time: TimeType | None, parent: Location, options: FileOptions
) -> Written:
    """Spark does not say which files its tasks wrote. So they get a folder to themselves, and are read back."""
    folder, tallies, files = fresh_folder(parent), dict[str, Tally](), dict[str, int]()
    for name, frame in tables.items():
        spark, writer = frame.sparkSession, _writer(frame, time, options.partition_by)
        writer = writer.option("maxRecordsPerFile", options.rows_per_file or 0)
        with progress.part(SHARES[name]), followed_job(spark, f"write {name}"):
            if options.format == "parquet":
                with temporary_settings(spark, WRITE_AS_ARROW):
                    writer.option("parquet.enable.dictionary", "false").parquet((folder / name).uri)
            else:
                writer.options(**EXACT_CSV, **ISO_TIMES).csv((folder / name).uri, sep=DELIMITERS[options.format])
        found = {file: info for file, info in list_tables(folder).items() if file.startswith(f"{name}/")}
        schema = as_ddl(dict(frame.dtypes))
        tallies[name] = tally_on_spark(spark, list(found.values()), options.format, schema)
        files |= sizes_of(found)
    return Written(folder, files, tallies)
