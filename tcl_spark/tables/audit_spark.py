"""Read an output back with Spark SQL alone: none of the kernels that made it take part."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from tcl_spark.runtime.jobs import followed_job
from tcl_spark.storage.damage import spark_reading
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import TABLES
from tcl_spark.tables.audit import Findings, id_bound
from tcl_spark.tables.spark import CHECKSUM, read_table

_ROWS_PER_PARTITION = 1 << 22
_STAGES = 5  # that take any time


def _surplus_rows(frame: DataFrame, rows: int, *keys: str) -> int:
    """How many rows repeat another's keys. Shuffling first spares a partial aggregation that would merge nothing."""
    spread = frame.select(*keys).repartition(max(rows // _ROWS_PER_PARTITION, 2), *keys)
    return rows - spread.distinct().count()


def audit_on_spark(spark: SparkSession, root: Location, manifest: dict[str, Any]) -> Findings:
    layout = manifest["options"]["format"], manifest["id_type"], "communities" in manifest["counts"]
    edges, vertices = (read_table(spark, root, table, *layout) for table in TABLES)
    bound = id_bound(manifest)
    is_ordered = F.coalesce(F.col("src") < F.col("dst"), F.lit(False))
    is_outside = F.lit(False) if bound is None else (F.col("src") < 0) | (F.col("dst") >= bound)
    with followed_job(spark, "verify", _STAGES), spark_reading(str(root), [root / name for name in manifest["files"]]):
        totals = edges.select(F.count("*"), F.count_if(~is_ordered), F.count_if(is_outside), F.expr(CHECKSUM))
        (rows, unordered, outside, checksum), nodes = totals.collect()[0], vertices.count()
        repeats = _surplus_rows(edges, rows, "src", "dst")
        return Findings(rows, unordered, outside, repeats, checksum or 0, nodes, _surplus_rows(vertices, nodes, "id"))
