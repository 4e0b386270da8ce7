"""Give a graph of the source's size the source's ids, each to a node of the same target degree.

Generated ids are scrambled by the seed, so pairing them in id order within a degree is a seeded random pairing.
`nodes` is a folder of Parquet with each source node's `id` and `degree`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tcl_spark.shards.arrays import ints
from tcl_spark.shards.codec import stable_order
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import read_files
from tcl_spark.tables.local import LocalTable

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def relabel_locally(tables: dict[str, LocalTable], nodes: Location) -> dict[str, LocalTable]:
    source = pa.concat_tables(pq.read_table(info.open()) for info in nodes.data_files()).sort_by("id")
    source = source.rename_columns(["id", "target_degree"])
    generated = tables["vertices"].whole().sort_by("id")
    # Per generated id, its row in the source, and so its rank among the source's ids.
    rows = np.empty(len(source), np.int64)
    rows[stable_order(ints(generated["target_degree"]))] = stable_order(ints(source["target_degree"]))
    ids, vertices = source["id"].combine_chunks(), generated.take(stable_order(rows))

    def edges(piece: int) -> pa.Table:
        one, other = (rows[ints(column)] for column in tables["edges"].piece(piece).columns)
        return pa.table({"src": ids.take(np.minimum(one, other)), "dst": ids.take(np.maximum(one, other))})

    return {
        "edges": LocalTable(tables["edges"].rows, edges),
        "vertices": LocalTable(ints([len(source)]), lambda _: vertices.set_column(0, "id", ids)),
    }


def relabel_on_spark(tables: dict[str, DataFrame], nodes: Location) -> dict[str, DataFrame]:
    from pyspark.sql import Window
    from pyspark.sql import functions as F

    source = read_files(tables["edges"].sparkSession.read, "parquet", [nodes])
    place = F.row_number().over(Window.partitionBy("degree").orderBy("id")).alias("place")
    ours = (
        tables["vertices"]
        .withColumnRenamed("target_degree", "degree")
        .select("*", place)
        .withColumnRenamed("id", "generated")
    )
    mapping = ours.join(source.select("id", "degree", place), ["degree", "place"], "inner")
    edges = tables["edges"]
    for end in ("src", "dst"):
        edges = edges.join(mapping.select(F.col("generated").alias(end), F.col("id").alias(f"{end}_id")), end, "inner")
    return {
        "edges": edges.select(F.least("src_id", "dst_id").alias("src"), F.greatest("src_id", "dst_id").alias("dst")),
        "vertices": mapping.withColumnRenamed("degree", "target_degree").select(*tables["vertices"].columns),
    }
