"""The Spark engine's driver side: `mapInArrow` for kernels, and a shuffle for the mail of each exchange.

Every step ends in the work folder, which cuts the lineage and is the point that a rerun resumes from. On the direct
path the workers keep the states there themselves. On the JVM's path the states ride the shuffle and end as Parquet.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from pyspark.sql import DataFrame, Row, SparkSession

from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import DamageError
from tcl_spark.runtime.jobs import free_shuffles
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.engines import tasks, wire
from tcl_spark.shards.engines.base import Part, Reports, Rows, Sender, Shards, Writer
from tcl_spark.shards.engines.parallelism import task_count
from tcl_spark.shards.engines.probe import Access
from tcl_spark.shards.engines.routing import routes_for
from tcl_spark.shards.engines.states import NO_STATE, Carrier, Filed, filed_in
from tcl_spark.shards.exchange import TASK_EDGES, Kernel, Spread
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import read_files, read_packed, write_packed
from tcl_spark.storage.work import WorkFolder, WorkStep

_ROW = "@row"  # in a recorded report: the row that names the shard's files
_PARQUET = "rows"

# Given the work folder as the workers open it, if they can: a step's first rows, and how to get states from them.
_Start = Callable[[DirectFolder | None], tuple[DataFrame, Carrier]]
# Likewise: rows, and how to get packed chunks from them.
_Chunks = Callable[[DirectFolder | None], tuple[DataFrame, tasks.Transform]]


@dataclass(frozen=True)
class _Stored:
    """A step's states: in the files that `rows` name, or without those in Parquet."""

    folder: Location
    rows: tuple[bytes, ...]

    def places(self) -> list[tuple[str, Filed]]:
        return [item for row in self.rows for item in filed_in(row).items()]


def _as_states(frame: DataFrame, shard: str, data: str) -> DataFrame:
    number = f"coalesce(int({shard}), {tasks.NO_SHARD}) as shard"
    return frame.selectExpr(number, "0L as place", f"'{tasks.STATE_TAG}' as tag", f"{data} as data")


class SparkEngine:
    def __init__(self, spark: SparkSession, work: WorkFolder, shards: int, edges: int, access: Access) -> None:
        self.spark, self.work, self.shards, self.access = spark, work, shards, access
        self._tasks = task_count(spark, shards, edges)
        self._routes = routes_for(shards, self._tasks)
        self._is_large = edges > TASK_EDGES

    def resized(self, shards: int, edges: int) -> "SparkEngine":
        return SparkEngine(self.spark, self.work, shards, edges, self.access)

    def advance(self, name: str, source: Shards | None, kernels: Sequence[Kernel]) -> Shards:
        result = self._store(name, partial(self._states, source), kernels)
        if source is not None:
            self.discard(source)
        return result

    def derive(
        self, name: str, source: Shards | None, kernels: Sequence[Kernel], senders: Sequence[Sender] = ()
    ) -> Shards:
        return self._store(name, partial(self._with_mail, source, senders), kernels)

    def discard(self, source: Shards) -> None:
        source.handle.folder.delete()

    def load(self, name: str, chunks: _Chunks, spread: Spread, kernels: Sequence[Kernel]) -> Shards:
        """Start from packed chunks in no particular order, which `spread` turns into mail."""

        def start(direct: DirectFolder | None) -> tuple[DataFrame, Carrier]:
            frame, read = chunks(direct)
            mail = frame.mapInArrow(partial(tasks.spread_chunks, read, spread, self._routes), tasks.MESSAGES)
            return self._routed(mail), Carrier(direct)

        return self._store(name, start, kernels)

    def ask(self, name: str, source: Shards, kernels: Sequence[Kernel]) -> Reports:
        step = self.work.next_step(name)
        return Reports(self._run(name, step, partial(self._states, source), kernels, keep_state=False))

    def table(self, source: Shards | None, rows: Rows, schema: str, partitions: int | None = None) -> DataFrame:
        """All shards' rows; in at most `partitions` partitions, if given."""
        states, carrier = self._states(source, self.access.folder)
        # A worker holds all the states that it is sent, so partitions are joined only once those have become rows.
        return self._fewer(states.mapInArrow(partial(tasks.table_rows, rows, carrier), schema), partitions)

    def write(
        self, writer: Writer, source: Shards | None, rows: Rows, schema: str, partitions: int | None
    ) -> dict[str, Part]:
        """Have each task give its part of that table to `writer`. Only the attempts that Spark keeps are listed."""
        states, carrier = self._states(source, self.access.folder)
        frame, tables = self._fewer(states, partitions), partial(tasks.tables_of_states, rows, carrier)
        if frame is not states and source and not carrier.first_rows:  # the rows are whole states, not their names
            frame, tables = self.table(source, rows, schema, partitions), partial(tasks.tables_of_rows)
        files = frame.mapInArrow(partial(tasks.table_files, tables, writer), tasks.FILES).collect()
        return {name: Part(*part) for name, *part in sorted(files)}

    def fetch(self, source: Shards, names: Sequence[str]) -> list[Arrays]:
        def fetched(direct: DirectFolder | None) -> list[Arrays]:
            kernels = [partial(tasks.report_arrays, names)]
            rows = self._chain(*self._states(source, direct), kernels, keep_state=False).toLocalIterator()
            return self._reports("fetching", sorted(rows, key=lambda row: row.shard))

        return self.access.attempt(fetched)

    def _fewer(self, frame: DataFrame, partitions: int | None) -> DataFrame:
        return frame.coalesce(partitions) if partitions is not None and partitions < self._tasks else frame

    def _routed(self, messages: DataFrame) -> DataFrame:
        return messages.repartition(self._tasks, "route") if self._tasks > 1 else messages.repartition(1)

    def _states(self, source: Shards | None, direct: DirectFolder | None) -> tuple[DataFrame, Carrier]:
        """Either path can start from what the other has stored."""
        stored: _Stored | None = source.handle if source else None
        if stored and not stored.rows:
            states = _as_states(read_packed(self.spark, [stored.folder / _PARQUET], tasks.STORED), "shard", "data")
            return states if self._tasks > 1 else states.coalesce(1), Carrier(direct)
        if stored and direct is None:
            return self._read_by_jvm(stored), Carrier()
        return self._empty_states, Carrier(direct, first_rows=stored.rows if stored else ())

    def _with_mail(
        self, source: Shards | None, senders: Sequence[Sender], direct: DirectFolder | None
    ) -> tuple[DataFrame, Carrier]:
        frame, carrier = self._states(source, direct)
        if not senders:
            return frame, carrier
        routes = ", ".join(map(str, self._routes[: self._tasks].tolist()))
        frame = frame.selectExpr(
            f"array({routes})[pmod(shard, {self._tasks})] as route", "shard", "place", "tag", "data"
        )
        for engine, shards, kernel in senders:
            assert isinstance(engine, SparkEngine)
            states, theirs = engine._states(shards, direct)
            frame = frame.union(states.mapInArrow(partial(tasks.send, kernel, self._routes, theirs), tasks.MESSAGES))
        return self._routed(frame), carrier

    @cached_property
    def _empty_states(self) -> DataFrame:
        return _as_states(self.spark.range(0, self.shards, 1, self._tasks), "id", f"X'{NO_STATE.hex()}'")

    def _read_by_jvm(self, stored: _Stored) -> DataFrame:
        wanted: dict[str, dict[str, Filed]] = defaultdict(dict)
        for name, place in stored.places():
            wanted[place.file][name] = place
        # Spark would pass over an empty file in silence.
        sizes = {info.location.name: info.size for info in stored.folder.data_files()}
        if lost := [place.file for _, place in stored.places() if sizes.get(place.file.split("/")[2], -1) < place.end]:
            raise DamageError(f"{lost[0]} is missing or cut short")
        files = read_files(self.spark.read, "binaryFile", [self.work.folder / file for file in wanted])
        unfile = partial(tasks.unfile, {file.rpartition("/")[2]: found for file, found in wanted.items()}, self._routes)
        return self._routed(files.select("path", "content").mapInArrow(unfile, tasks.MESSAGES))

    def _chain(self, frame: DataFrame, carrier: Carrier, kernels: Sequence[Kernel], keep_state: bool) -> DataFrame:
        last = self._exchanges(kernels)
        for stage, kernel in enumerate(kernels[:last]):
            exchange = partial(tasks.exchange, kernel, self._routes, carrier, stage)
            frame, carrier = self._routed(frame.mapInArrow(exchange, tasks.MESSAGES)), replace(carrier, first_rows=())
        return frame.mapInArrow(partial(tasks.finish, kernels[last:], carrier, last, keep_state), tasks.STORED)

    def _exchanges(self, kernels: Sequence[Kernel]) -> int:
        return len(kernels) - 1 if self._tasks > 1 else 0

    def _store(self, name: str, start: _Start, kernels: Sequence[Kernel]) -> Shards:
        step = self.work.next_step(name)
        reports = self._run(name, step, start, kernels, keep_state=True)
        rows = tuple(report.pop(_ROW).tobytes() for report in reports if _ROW in report)
        return Shards(_Stored(step.folder, rows), Reports(reports))

    def _run(
        self, name: str, step: WorkStep, start: _Start, kernels: Sequence[Kernel], keep_state: bool
    ) -> list[Arrays]:
        if step.is_done:  # its folder may be gone, but then the next step is done too
            with progress.step(1, is_work=False):
                return wire.decode_many(step.result())
        has_files, began = keep_state or self._exchanges(kernels) > 0, time.monotonic()

        def run(direct: DirectFolder | None) -> list[Row]:
            frame, carrier = start(direct)
            result = self._chain(frame, replace(carrier, step=step.folder.name), kernels, keep_state)
            if direct and has_files:
                (step.folder / "begun").write_in_place(b"")
            elif keep_state:
                write_packed(result, step.folder / _PARQUET)
                result = read_packed(self.spark, [step.folder / _PARQUET], tasks.STORED)
                result = result.selectExpr("shard", "binary(null) as data", "report")
            return result.collect()

        rows = sorted(self.access.followed(name, self._exchanges(kernels) + 1, run), key=lambda row: row.shard or 0)
        reports = self._reports(name, rows)
        step.finish(wire.encode_many(reports))
        if has_files:
            self._tidy(_Stored(step.folder, tuple(row.data for row in rows if row.data)), keep_state)
            if self._is_large:
                free_shuffles(self.spark, time.monotonic() - began)
        return reports

    def _reports(self, name: str, rows: list[Row]) -> list[Arrays]:
        if [row.shard for row in rows] != list(range(self.shards)):
            raise DamageError(
                f"{name} left {len(rows)} of {self.shards} shards, as it does if {self.work.folder} is not on storage "
                "that the driver and all executors share"
            )
        named = ({_ROW: np.frombuffer(row.data, np.uint8)} if row.data else {} for row in rows)
        reports = [wire.decode(row.report or b"", "a shard's report") for row in rows]
        for names in (report.pop(tasks.COMPILED) for report in reports if tasks.COMPILED in report):
            progress.log.info("an executor has compiled %s, once for its machine", names.tobytes().decode())
        return [report | files for report, files in zip(reports, named, strict=True)]

    def _tidy(self, stored: _Stored, keep_state: bool) -> None:
        """Free the disk of what only the step's own exchanges needed."""
        needed = {_PARQUET, *(place.file.split("/")[1] for _, place in stored.places())}
        stages = [info.location for info in stored.folder.children() if info.is_folder]
        for folder in [stage for stage in stages if stage.name not in needed] if keep_state else [stored.folder]:
            folder.delete()
