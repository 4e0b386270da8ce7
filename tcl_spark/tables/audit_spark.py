"""Read an output back with Spark's own readers and Spark SQL: none of the kernels that made it take part."""

from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from itertools import chain
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.schema.times import TIME
from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.digests import checksum_in_sql
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.audit import AuditedFiles, EdgeTotals
from tcl_spark.tables.periods import misplaced_rows
from tcl_spark.tables.tally import tally_of

_ROWS_PER_PARTITION = 1 << 22


def _distinct_rows(frame: DataFrame, rows: int, *keys: str) -> int:
    """Shuffling first spares a partial aggregation that would merge nothing."""
    return frame.select(*keys).repartition(max(rows // _ROWS_PER_PARTITION, 2), *keys).distinct().count()


def _count_misplaced(time: Any, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    def runs(batch: pa.RecordBatch) -> Iterator[tuple[str, Array]]:
        splits = pc.run_end_encode(batch["split"])
        names = map(unquote, splits.values.to_pylist())
        return zip(names, np.split(held_values(batch[TIME]), np.asarray(splits.run_ends)), strict=False)

    yield pa.record_batch([[misplaced_rows(time, chain.from_iterable(map(runs, batches)))]], ["rows"])


class SparkAudit:
    def __init__(self, spark: SparkSession, files: AuditedFiles) -> None:
        root, kind, self._relation, nodes, self._bound = files
        self._edges, self._nodes = (read_table(spark, [root / it.name], kind, it) for it in (self._relation, nodes))

    @cached_property
    def edges(self) -> EdgeTotals:
        src, dst, bound = F.col("src"), F.col("dst"), self._bound
        is_sound = F.coalesce(src < dst if self._relation.is_ordered else src != dst, F.lit(False))
        is_outside = F.lit(False) if bound is None else (F.least(src, dst) < 0) | (F.greatest(src, dst) >= bound)
        checksum = F.expr(checksum_in_sql(len(self._relation.types)))
        totals = self._edges.select(F.count("*"), *map(F.count_if, (~is_sound, src == dst, is_outside)), checksum)
        return EdgeTotals(*map(int, totals.collect()[0]))

    @cached_property
    def vertices(self) -> tuple[int, int]:
        rows = self._nodes.count()
        return rows, _distinct_rows(self._nodes, rows, "id")

    @property
    def self_loops(self) -> int:
        return self.edges.loops

    @property
    def _links(self) -> DataFrame:
        return self._edges.where("src != dst") if self._relation.has_loops else self._edges

    @cached_property
    def distinct_edges(self) -> int:
        return _distinct_rows(self._links, self.edges.rows, "src", "dst")

    @cached_property
    def distinct_pairs(self) -> int:
        pairs = self._links.select(F.least("src", "dst").alias("low"), F.greatest("src", "dst").alias("high"))
        return _distinct_rows(pairs, self.edges.rows, "low", "high")

    def vertex_checksum(self) -> int:
        return tally_of(self._nodes).checksum

    def misplaced_rows(self) -> int:
        """Where Spark splits a file between two tasks, the two rows at the split are not compared."""
        rows = self._edges.select(F.expr("concat(input_file_block_start(), input_file_name()) as split"), TIME)
        counts = rows.mapInArrow(partial(_count_misplaced, self._relation.time), "rows long")
        return counts.select(F.sum("rows")).collect()[0][0] or 0

    def nodes_by(self, column: str) -> dict[int | str, int]:
        groups = self._nodes.where(F.col(column).isNotNull()).groupBy(column).count()
        return dict(map(tuple, groups.orderBy(column).take(MAX_CATEGORIES + 1)))

    def not_crossing(self) -> int:
        crossing = self._edges
        for side, end in enumerate(self._relation.ids):
            crossing = crossing.join(self._nodes.where(F.col("side") == side).select("id").toDF(end), end, "semi")
        return self.edges.rows - crossing.count()
