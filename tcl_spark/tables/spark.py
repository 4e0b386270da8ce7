"""The tables as DataFrames."""

from functools import partial

from pyspark.sql import DataFrame, SparkSession

from tcl_spark.generation.adjacency import Layout
from tcl_spark.generation.settle import edge_columns, vertex_columns
from tcl_spark.shards.engines.base import Columns, Shards
from tcl_spark.shards.engines.spark import SparkEngine, named_job
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import DELIMITERS, schema_of
from tcl_spark.storage.spark_files import read_files
from tcl_spark.tables.options import FileOptions

CHECKSUM = "bit_xor(xxhash64(src, dst))"
# Left to itself, Spark would trim the ids that it writes.
_EXACT_CSV = {"header": "true", "escape": '"', "ignoreLeadingWhiteSpace": "false", "ignoreTrailingWhiteSpace": "false"}


def spark_tables(
    engine: SparkEngine, layout: Layout, graph: Shards, rows_per_file: int | None = None
) -> dict[str, DataFrame]:
    def table(name: str, source: Shards | None, columns: Columns, rows: int) -> DataFrame:
        files = None if rows_per_file is None else -(-rows // rows_per_file)
        return engine.table(source, columns, schema_of(name, has_communities=layout.communities is not None), files)

    return {
        "edges": table("edges", graph, edge_columns, layout.edges),
        "vertices": table("vertices", None, partial(vertex_columns, layout), layout.histogram.nodes),
    }


def write_with_spark(tables: dict[str, DataFrame], folder: Location, options: FileOptions) -> None:
    for name, frame in tables.items():
        writer = frame.write.option("maxRecordsPerFile", options.rows_per_file or 0)
        with named_job(frame.sparkSession, f"write {name}"):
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
