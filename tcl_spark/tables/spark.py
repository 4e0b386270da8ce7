"""The tables as DataFrames."""

from collections.abc import Iterator
from functools import partial
from typing import cast

from pyspark.sql import DataFrame, SparkSession

from tcl_spark.generation.finish import optional_counts
from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import edge_rows, label_type, vertex_rows
from tcl_spark.runtime import progress
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.runtime.session import setting_of
from tcl_spark.shards.engines.base import Rows, Shards
from tcl_spark.shards.engines.probe import Access
from tcl_spark.shards.engines.spark import SparkEngine
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import DELIMITERS, schema_of, table_files
from tcl_spark.storage.spark_files import read_files
from tcl_spark.tables.files import SHARES, write_parts
from tcl_spark.tables.options import FileOptions

CHECKSUM = "bit_xor(xxhash64(src, dst))"
# Spark's names for the codecs that PyArrow writes alike.
_CODECS = {"uncompressed": "none", "lz4_raw": "lz4"} | {name: name for name in ("none", "snappy", "gzip", "zstd")}
# Left to itself, Spark would trim the ids that it writes.
_EXACT_CSV = {"header": "true", "escape": '"', "ignoreLeadingWhiteSpace": "false", "ignoreTrailingWhiteSpace": "false"}


def _sources(
    layout: Layout, graph: Shards, rows_per_file: int | None
) -> Iterator[tuple[str, Shards | None, Rows, int | None]]:
    """Per table: its name, the shards that it is made from, how, and the most tasks that should write it."""
    for name, source, rows, count in [
        ("edges", graph, edge_rows, layout.rows),
        ("vertices", None if layout.labels is None else graph, partial(vertex_rows, layout), layout.histogram.nodes),
    ]:
        yield name, source, cast(Rows, rows), rows_per_file and -(-count // rows_per_file)


def layout_schema(table: str, layout: Layout) -> str:
    return schema_of(table, "bigint", optional_counts(layout), label_type(layout.labels))


def spark_tables(
    engine: SparkEngine, layout: Layout, graph: Shards, rows_per_file: int | None = None
) -> dict[str, DataFrame]:
    return {
        name: engine.table(source, rows, layout_schema(name, layout), tasks)
        for name, source, rows, tasks in _sources(layout, graph, rows_per_file)
    }


def write_tables(
    engine: SparkEngine, layout: Layout, graph: Shards, folder: Location, options: FileOptions
) -> tuple[dict[str, int], str]:
    """Returns the files with their sizes, and the path that they took."""
    codec = _CODECS.get(setting_of(engine.spark, "spark.sql.parquet.compression.codec").lower() or "snappy")
    access = Access(engine.spark, folder, "the output")

    def write(direct: DirectFolder | None) -> dict[str, int]:
        if direct is None or codec is None:
            folder.delete()
            write_with_spark(spark_tables(engine, layout, graph, options.rows_per_file), folder, options)
            return table_files(folder)
        files: dict[str, int] = {}
        for name, source, rows, tasks in _sources(layout, graph, options.rows_per_file):
            with progress.part(SHARES[name]), followed_job(engine.spark, f"write {name}"):
                files |= engine.write(source, rows, partial(write_parts, direct, name, options, codec), tasks)
        return files

    return engine.access.attempt(lambda _: access.attempt(write)), access.path if codec else "jvm"


def write_with_spark(tables: dict[str, DataFrame], folder: Location, options: FileOptions) -> None:
    for name, frame in tables.items():
        writer = frame.write.option("maxRecordsPerFile", options.rows_per_file or 0)
        with progress.part(SHARES[name]), followed_job(frame.sparkSession, f"write {name}"):
            if options.format == "parquet":
                writer.option("parquet.enable.dictionary", "false").parquet((folder / name).uri)
            else:
                writer.options(**_EXACT_CSV).csv((folder / name).uri, sep=DELIMITERS[options.format])


def read_table(spark: SparkSession, root: Location, table: str, kind: str, schema: str) -> DataFrame:
    reader = spark.read.schema(schema)
    if kind == "parquet":
        return read_files(reader, "parquet", [root / table])
    return read_files(reader, "csv", [root / table], **_EXACT_CSV, sep=DELIMITERS[kind], multiLine="string" in schema)
