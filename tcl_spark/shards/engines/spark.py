"""The Spark engine's driver side: `mapInArrow` for kernels, a shuffle per exchange, Parquet between steps.

Every step ends in the work folder, which cuts the lineage and is the point that a rerun resumes from.
"""

import math
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.runtime.session import is_connect
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.engines import tasks, wire
from tcl_spark.shards.engines.base import Columns, Reports, Shards
from tcl_spark.shards.engines.routing import routes_for
from tcl_spark.shards.exchange import TASK_EDGES, Kernel, Spread
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import read_files
from tcl_spark.storage.work import WorkFolder

# The values are megabytes of near-random bytes, on which Parquet's usual economies only cost time.
_PACKED_PARQUET = {
    "compression": "none",
    "parquet.enable.dictionary": "false",
    "parquet.column.statistics.enabled": "false",
    "parquet.page.write-checksum.enabled": "false",
    "parquet.page.size.row.check.min": "1",
    "parquet.page.size.row.check.max": "1",
}


@contextmanager
def named_job(spark: SparkSession, name: str) -> Iterator[None]:
    """Name the block's jobs in the Spark UI."""
    if is_connect(spark):
        yield
        return
    context = spark.sparkContext
    previous = context.getLocalProperty("spark.job.description")
    context.setJobDescription(f"tcl-spark: {name}")
    try:
        yield
    finally:
        context.setLocalProperty("spark.job.description", previous)  # type: ignore[arg-type]


def write_packed(frame: DataFrame, folder: Location) -> None:
    frame.write.options(**_PACKED_PARQUET).parquet(folder.uri)


def read_packed(spark: SparkSession, folder: Location, schema: str) -> DataFrame:
    return read_files(spark.read.schema(schema), "parquet", [folder])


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


def _parallelism(spark: SparkSession) -> float:
    if not is_connect(spark):
        context = spark.sparkContext
        return max(context.defaultParallelism, planned_cores(dict(context.getConf().getAll())))
    partitions = spark.conf.get("spark.sql.shuffle.partitions") or ""
    return int(partitions) if partitions.isdigit() else os.cpu_count() or 1


def _as_states(frame: DataFrame, data: str | None = "data") -> DataFrame:
    return frame.select(
        F.col("shard").cast("int"),
        F.lit(0).alias("sender"),
        F.lit(tasks.STATE_TAG).alias("tag"),
        (F.col(data) if data else F.lit("").cast("binary")).alias("data"),
    )


class SparkEngine:
    def __init__(self, spark: SparkSession, work: WorkFolder, shards: int, edges: int) -> None:
        self.spark, self.work, self.shards = spark, work, shards
        wanted = max(int(min(_parallelism(spark), shards)), -(-edges // TASK_EDGES))
        self._tasks = min(shards, 1 << (wanted - 1).bit_length())
        self._routes = routes_for(shards, self._tasks)
        self._is_large = edges > TASK_EDGES

    def resized(self, shards: int, edges: int) -> "SparkEngine":
        return SparkEngine(self.spark, self.work, shards, edges)

    def advance(self, name: str, source: Shards | None, kernels: Sequence[Kernel]) -> Shards:
        result = self._store(name, lambda: self._states(source), kernels)
        if source is not None:
            source.handle.delete()
        return result

    def derive(self, name: str, source: Shards, kernels: Sequence[Kernel]) -> Shards:
        return self._store(name, lambda: self._states(source), kernels)

    def load(self, name: str, blocks: DataFrame, spread: Spread, kernels: Sequence[Kernel]) -> Shards:
        """Start from packed blocks in no particular order, which `spread` turns into mail."""
        mail = blocks.mapInArrow(partial(tasks.spread_blocks, spread, self._routes), tasks.MESSAGES)
        return self._store(name, lambda: mail.repartition(self._tasks, "route"), kernels)

    def ask(self, name: str, source: Shards, kernels: Sequence[Kernel]) -> Reports:
        step = self.work.next_step(name)
        if step.is_done:
            return Reports(wire.decode_many(step.result()))
        reports = self._collect(name, self._chain(self._states(source), kernels, keep_state=False))
        step.finish(wire.encode_many(reports))
        self._release_shuffles()
        return reports

    def table(self, source: Shards | None, columns: Columns, schema: str, partitions: int | None = None) -> DataFrame:
        """A row per element of the shards' columns; in at most `partitions` partitions, if given."""
        states = self._states(source)
        if partitions is not None and partitions < self._tasks:
            states = states.coalesce(partitions)
        return states.mapInArrow(partial(tasks.table_rows, columns), schema)

    def fetch(self, source: Shards) -> list[Arrays]:
        stored = read_packed(self.spark, source.handle, tasks.STORED).select("shard", "data")
        states = {row.shard: wire.decode(bytes(row.data)) for row in stored.toLocalIterator()}
        return [states[shard] for shard in range(self.shards)]

    def _states(self, source: Shards | None) -> DataFrame:
        if source is None:
            return _as_states(self.spark.range(0, self.shards, 1, self._tasks).toDF("shard"), data=None)
        return _as_states(read_packed(self.spark, source.handle, tasks.STORED))

    def _chain(self, frame: DataFrame, kernels: Sequence[Kernel], keep_state: bool) -> DataFrame:
        shuffled = len(kernels) - 1 if self.shards > 1 else 0
        for kernel in kernels[:shuffled]:
            frame = frame.mapInArrow(partial(tasks.exchange, kernel, self._routes), tasks.MESSAGES)
            frame = frame.repartition(self._tasks, "route")
        return frame.mapInArrow(partial(tasks.finish, kernels[shuffled:], keep_state), tasks.STORED)

    def _store(self, name: str, start: Callable[[], DataFrame], kernels: Sequence[Kernel]) -> Shards:
        step = self.work.next_step(name)
        if step.is_done:  # its folder may be gone, but then the next step is done too
            return Shards(step.folder, Reports(wire.decode_many(step.result())))
        with named_job(self.spark, name):
            write_packed(self._chain(start(), kernels, keep_state=True), step.folder)
        reports = self._collect(f"{name}, counts", read_packed(self.spark, step.folder, tasks.STORED))
        step.finish(wire.encode_many(reports))
        self._release_shuffles()
        return Shards(step.folder, reports)

    def _collect(self, name: str, stored: DataFrame) -> Reports:
        with named_job(self.spark, name):
            rows = sorted(stored.select("shard", "report").collect(), key=lambda row: row.shard)
        if [row.shard for row in rows] != list(range(self.shards)):
            raise TclSparkError(
                f"{name}: found {len(rows)} of {self.shards} shards. The work folder {self.work.folder} must be on "
                "storage that the driver and all executors share; if it is, delete it and run again."
            )
        return Reports(wire.decode(bytes(row.report)) for row in rows)

    def _release_shuffles(self) -> None:
        """Spark deletes a shuffle's files only once the driver's garbage collector has found it unused."""
        if self._is_large and not is_connect(self.spark):
            self.spark._jvm.java.lang.System.gc()  # type: ignore[union-attr]
