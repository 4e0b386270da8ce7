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

from tcl_spark.shards.arrays import Array
from tcl_spark.shards.digests import checksum_in_sql
from tcl_spark.shards.schema import MAX_CATEGORIES, GraphSchema
from tcl_spark.shards.times import TIME
from tcl_spark.shards.types import held_values
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import TABLES
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.audit import EdgeTotals
from tcl_spark.tables.periods import misplaced_rows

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
    """Every id should be below `bound`, if there is one."""

    def __init__(self, spark: SparkSession, root: Location, kind: str, schema: GraphSchema, bound: int | None) -> None:
        self._frames = {table: read_table(spark, [root / table], kind, schema.ddl(table)) for table in TABLES}
        self._schema, self._bound = schema, bound

    @cached_property
    def edges(self) -> EdgeTotals:
        src, dst, bound = F.col("src"), F.col("dst"), self._bound
        is_sound = F.coalesce(src < dst if self._schema.is_ordered else src != dst, F.lit(False))
        is_outside = F.lit(False) if bound is None else (F.least(src, dst) < 0) | (F.greatest(src, dst) >= bound)
        checksum = F.expr(checksum_in_sql(len(self._schema.types("edges"))))
        totals = self._frames["edges"].select(F.count("*"), F.count_if(~is_sound), F.count_if(is_outside), checksum)
        return EdgeTotals(*map(int, totals.collect()[0]))

    @cached_property
    def vertices(self) -> tuple[int, int]:
        rows = self._frames["vertices"].count()
        return rows, _distinct_rows(self._frames["vertices"], rows, "id")

    @cached_property
    def distinct_edges(self) -> int:
        return _distinct_rows(self._frames["edges"], self.edges.rows, "src", "dst")

    @cached_property
    def distinct_pairs(self) -> int:
        pairs = self._frames["edges"].select(F.least("src", "dst").alias("low"), F.greatest("src", "dst").alias("high"))
        return _distinct_rows(pairs, self.edges.rows, "low", "high")

    def vertex_checksum(self) -> int:
        vertices = self._frames["vertices"]
        return int(vertices.selectExpr(checksum_in_sql(len(vertices.columns))).collect()[0][0])

    def misplaced_rows(self) -> int:
        """Where Spark splits a file between two tasks, the two rows at the split are not compared."""
        rows = self._frames["edges"].select(
            F.expr("concat(input_file_block_start(), input_file_name()) as split"), TIME
        )
        counts = rows.mapInArrow(partial(_count_misplaced, self._schema.time), "rows long")
        return counts.select(F.sum("rows")).collect()[0][0] or 0

    def count_by(self, table: str, column: str) -> dict[Any, int]:
        groups = self._frames[table].where(F.col(column).isNotNull()).groupBy(column).count()
        return dict(map(tuple, groups.orderBy(column).take(MAX_CATEGORIES + 1)))

    def not_crossing(self) -> int:
        crossing, vertices = self._frames["edges"], self._frames["vertices"]
        for side, end in enumerate(("src", "dst")):
            crossing = crossing.join(vertices.where(F.col("side") == side).select(F.col("id").alias(end)), end, "semi")
        return self.edges.rows - crossing.count()
