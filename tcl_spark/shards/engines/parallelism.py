"""How many tasks a graph's shards are spread over."""

import math
import os
from collections.abc import Mapping

from pyspark.sql import SparkSession

from tcl_spark.runtime.session import is_connect
from tcl_spark.shards.exchange import TASK_EDGES

# Up to this size a step takes less time in one task than its shuffles would.
ONE_TASK_EDGES = 1 << 19


def planned_cores(settings: Mapping[str, str]) -> float:
    """The cores that the cluster may come to have, which a cold one has yet to register; 0 if unknown."""
    master = settings.get("spark.master", "local")
    if master.startswith("local") or "spark.default.parallelism" in settings:
        return 0
    most = float(settings.get("spark.cores.max", "inf"))
    # A standalone executor takes all of its worker's cores, however many those are.
    each = float(settings.get("spark.executor.cores", "inf" if master.startswith("spark:") else "1"))
    if settings.get("spark.dynamicAllocation.enabled", "").lower() == "true":
        return min(float(settings.get("spark.dynamicAllocation.maxExecutors", "inf")) * each, most)
    fixed = most if master.startswith("spark:") else float(settings.get("spark.executor.instances", "0")) * each
    return fixed if fixed < math.inf else 0


def parallelism(spark: SparkSession) -> float:
    if not is_connect(spark):
        context = spark.sparkContext
        return max(context.defaultParallelism, planned_cores(dict(context.getConf().getAll())))
    partitions = spark.conf.get("spark.sql.shuffle.partitions") or ""
    return int(partitions) if partitions.isdigit() else os.cpu_count() or 1


def task_count(spark: SparkSession, shards: int, edges: int) -> int:
    if edges <= ONE_TASK_EDGES:
        return 1
    wanted = max(int(min(parallelism(spark), shards)), -(-edges // TASK_EDGES))
    return min(shards, 1 << (wanted - 1).bit_length())
