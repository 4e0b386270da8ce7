"""A source read by Spark, and packed into the work folder."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any
from urllib.parse import unquote

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from tcl_spark.ingest import chunks
from tcl_spark.ingest.chunks import Fault, RowReader
from tcl_spark.ingest.sharding import EDGE_SCHEMA, edge_rows, node_rows, node_schema
from tcl_spark.ingest.source import Reading, Source
from tcl_spark.ingest.stores import chunk_files
from tcl_spark.ingest.stores.summaries import SUMMARIES, Summary, add_summaries
from tcl_spark.ingest.values.ids import FIRST_HASH
from tcl_spark.runtime.jobs import named_job
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.secrets import redact
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.engines.probe import Access
from tcl_spark.shards.engines.spark import SparkEngine
from tcl_spark.shards.engines.tasks import Transform
from tcl_spark.shards.exchange import Kernel, Spread
from tcl_spark.storage.damage import spark_reading
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import read_packed, write_packed
from tcl_spark.storage.work import WorkFolder, fresh_folder

_ROWS = "rows"


def _read_by(work: Callable[..., Any], parts: list[tuple[RowReader, DataFrame]], schema: str) -> DataFrame:
    frames = (frame.mapInArrow(partial(work, reader), schema) for reader, frame in parts)
    return reduce(lambda one, other: one.unionByName(other), frames)


def _added(summaries: DataFrame) -> Summary:
    """In one task. Joining the partitions without a shuffle would leave all the reading to that task too."""
    return Summary.decode(summaries.repartition(1).mapInArrow(add_summaries, SUMMARIES).collect()[0].summary)


class SparkStore:
    def __init__(self, spark: SparkSession, work: WorkFolder, access: Access) -> None:
        self._spark, self._work, self._access = spark, work, access
        self._folder: Location | None = None
        self._files: list[str] = []  # in that folder, the ones that PyArrow wrote
        self._has_rows = False  # whether Spark wrote any
        self._names: DataFrame | None = None

    def pack(self, source: Source) -> Counter[str]:
        files = [info.location for part in source.all_readings for info in part.scan.files]
        with spark_reading(source.name, files):
            summary = self._access.followed("read the input", 1, partial(self._write_chunks, source))
        self._files, counts = summary.files, summary.counts
        unpack = partial(chunk_files.unpack_names, source.rules.salt)
        self._names = self._stored().select("names").mapInArrow(unpack, chunk_files.NAMES) if counts["names"] else None
        return counts

    def _write_chunks(self, source: Source, direct: DirectFolder | None) -> Summary:
        if self._folder is not None:
            self._folder.delete()
        self._folder = folder = self._work.next_step("rows").folder
        frames = [(part, part.scan.frame(self._spark)) for part in source.all_readings]
        readable = [(part.reader, frame) for part, frame in frames if frame is not None]
        self._files, self._has_rows, summary = [], bool(readable) and not direct, Summary()
        if readable and direct:
            summary = _added(_read_by(partial(chunk_files.file_chunks, direct / folder.name), readable, SUMMARIES))
        elif readable:
            write_packed(_read_by(chunk_files.pack_chunks, readable, chunk_files.CHUNKS), folder / _ROWS)
            summary = _added(self._stored().select("summary"))
        if unreadable := [part for part, frame in frames if frame is None]:
            log.info("Spark cannot read %s itself, so the driver does", source.name)
        batches = ((part.reader, batch) for part in unreadable for _, batch in part.scan.batches())
        from_driver = (chunk for reader, batch in batches for chunk in chunk_files.pack_chunks(reader, [batch]))
        for name, run in chunk_files.in_files(from_driver):
            with (folder / name).spooled() as path:
                summary.add(chunk_files.write_chunks(path, name, run))
        return summary

    def _stored(self) -> DataFrame:
        assert self._folder is not None
        places = [self._folder / name for name in self._files + [_ROWS] * self._has_rows]
        return read_packed(self._spark, places, chunk_files.CHUNKS)

    def _chunks(self, direct: DirectFolder | None) -> tuple[DataFrame, Transform]:
        if direct is None or self._has_rows or self._folder is None:
            return self._stored().select("data"), iter
        indexes = self._spark.range(0, len(self._files), 1, len(self._files))
        return indexes, partial(chunk_files.read_chunks, direct / self._folder.name, self._files)

    def first_fault(self, source: Source) -> Fault | None:
        return next(filter(None, map(self._fault_in, source.readings)), None)

    def _fault_in(self, part: Reading) -> Fault | None:
        if (frame := part.scan.frame(self._spark)) is None:
            return chunks.first_fault(part.reader, part.scan.batches())
        frame = frame.withColumn("file", F.input_file_name())
        for row in frame.mapInArrow(partial(chunks.first_faults, part.reader), chunks.FAULTS).take(1):
            return Fault(redact(re.sub("^file:(//)?", "", unquote(row.file))), row.reason, row.example)
        return None

    def count_names(self) -> tuple[int, int]:
        assert self._names is not None
        with named_job(self._spark, "check that no two ids share a hash"):
            names, hashes = (
                self._names.drop("folded")
                .distinct()
                .groupBy("id")
                .count()
                .select(F.sum("count"), F.count("*"))
                .collect()[0]
            )
        return names, hashes

    def case_twins(self) -> list[str]:
        assert self._names is not None
        groups = self._names.groupBy("folded").agg(F.min("name").alias("one"), F.max("name").alias("other"))
        with named_job(self._spark, "look for names that differ only in case"):
            twins = groups.where(groups.one != groups.other).orderBy("folded").take(1)
        return [name for row in twins for name in (row.one, row.other)]

    def to_shards(
        self, shards: int, pairs: int, spread: Spread, kernels: Sequence[Kernel], is_last: bool
    ) -> tuple[Engine, Shards]:
        self._engine = SparkEngine(self._spark, self._work, shards, pairs, self._access)
        graph = self._engine.load("degrees", self._chunks, spread, kernels)
        if is_last and self._names is None and self._folder is not None:
            self._folder.delete()
        return self._engine, graph

    def save_nodes(self, graph: Shards, columns: Sequence[str], parent: Location) -> tuple[Location, str]:
        folder = self._access.attempt(lambda _: self._save_nodes(graph, columns, fresh_folder(parent)))
        return folder, node_schema(columns, self._names is not None)

    def _save_nodes(self, graph: Shards, columns: Sequence[str], folder: Location) -> Location:
        nodes = self._engine.table(graph, partial(node_rows, columns), node_schema(columns, has_names=False))
        if self._names is not None:
            named = nodes.join(self._names.drop("folded").distinct(), "id", "left")
            # A node whose name is lost gets no row, so that the count of the rows shows it.
            name = F.coalesce("name", F.when(F.col("id") < FIRST_HASH, F.col("id").cast("string")))
            nodes = named.select(name.alias("id"), *nodes.columns[1:]).where(F.col("id").isNotNull())
        nodes.write.parquet(folder.uri)
        return folder

    def save_edges(self, graph: Shards, parent: Location) -> Location:
        def save(_: DirectFolder | None) -> Location:
            self._engine.table(graph, edge_rows, EDGE_SCHEMA).write.parquet((folder := fresh_folder(parent)).uri)
            return folder

        return self._access.attempt(save)
