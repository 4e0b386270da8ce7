"""The tables as DataFrames."""

from collections.abc import Iterator
from functools import partial
from typing import cast

from pyspark.sql import DataFrame, SparkSession

from tcl_spark.generation.adjacency import Layout
from tcl_spark.generation.settle import edge_columns, vertex_columns
from tcl_spark.runtime import progress
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.runtime.session import setting_of
from tcl_spark.shards.engines.base import Columns, Shards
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
) -> Iterator[tuple[str, Shards | None, Columns, int | None]]:
    """Per table: its name, the shards and columns that it is made from, and the most tasks that should write it."""
    for name, source, columns, rows in [
        ("edges", graph, edge_columns, layout.edges),
        ("vertices", None, partial(vertex_columns, layout), layout.histogram.nodes),
    ]:
        yield name, source, cast(Columns, columns), rows_per_file and -(-rows // rows_per_file)


def spark_tables(
    engine: SparkEngine, layout: Layout, graph: Shards, rows_per_file: int | None = None
) -> dict[str, DataFrame]:
    return {
        name: engine.table(source, columns, schema_of(name, has_communities=layout.communities is not None), tasks)
        for name, source, columns, tasks in _sources(layout, graph, rows_per_file)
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
        for name, source, columns, tasks in _sources(layout, graph, options.rows_per_file):
            with progress.part(SHARES[name]), followed_job(engine.spark, f"write {name}"):
                files |= engine.write(source, columns, partial(write_parts, direct, name, options, codec), tasks)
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


def read_table(
    spark: SparkSession, root: Location, table: str, kind: str, id_type: str, has_communities: bool = False
) -> DataFrame:
    reader = spark.read.schema(schema_of(table, id_type, has_communities))
    if kind == "parquet":
        return read_files(reader, "parquet", [root / table])
    return read_files(reader, "csv", [root / table], **_EXACT_CSV, sep=DELIMITERS[kind], multiLine=id_type == "string")
