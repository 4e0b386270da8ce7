"""Read an output with Spark's readers, and have executors write it as text."""

import json
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain

import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from tcl_spark.runtime.jobs import followed_job, named_job
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import arrow_type
from tcl_spark.shards.engines.probe import Access
from tcl_spark.shards.engines.tasks import Batches, task_number
from tcl_spark.shards.engines.wire import binary_column
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import read_files
from tcl_spark.storage.work import fresh_folder
from tcl_spark.targets.files.survey import Finding, Survey, survey
from tcl_spark.targets.files.text import Files, Order, TextTable, blocks, write_lines
from tcl_spark.targets.source import Source

_PARTITION_ROWS = 1 << 22
_MOVERS = 16
_BLOCKS = "text binary, place long"
_FILES = "name string, size long, lines long"
_STAGES = {Order.NONE: 1, Order.GROUPED: 2, Order.SORTED: 4}


def _typed(table: TableSchema, batches: Batches) -> Iterator[pa.RecordBatch]:
    """With the columns' own names, and timestamps in UTC and not in the session's zone."""
    for batch in batches:
        columns = zip(batch.columns, table.types.values(), strict=True)
        yield pa.record_batch([column.cast(arrow_type(kind)) for column, kind in columns], list(table.types))


def _surveyed(table: TableSchema, batches: Batches) -> Iterator[pa.RecordBatch]:
    yield pa.record_batch([[json.dumps(survey(table, _typed(table, batches)))]], ["survey"])


def _as_blocks(text: TextTable, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Many lines as one value, without the last line break, which Spark adds. Each has its place among the others."""
    for index, (block, _) in enumerate(blocks(text, _typed(text.table, batches))):
        data = text.header * (index == 0) + block.to_pybytes()[:-1]
        yield pa.record_batch([binary_column(data), [task_number() << 32 | index]], ["text", "place"])


def _write_part(text: TextTable, folder: DirectFolder, batches: Batches) -> Iterator[pa.RecordBatch]:
    """Under a name that no other attempt of the task uses."""
    lines = blocks(text, _typed(text.table, batches))
    if first := next(lines, None):
        with folder.create(name := text.part_name(task_number(), uuid.uuid4().hex[:12])) as stream:
            files = write_lines(text, name, stream, chain([first], lines))
        yield pa.record_batch([[name], [files.sizes[name]], [files.lines]], ["name", "size", "lines"])


class SparkWriter:
    def __init__(self, spark: SparkSession, source: Source) -> None:
        check_workers(spark)
        self._spark, self._source = spark, source
        self._access: Access | None = None

    def _frame(self, table: TableSchema) -> DataFrame:
        """Its columns are named by their places, so that Spark never parses a user's name."""
        frame = self._source.frame(self._spark, table)
        return frame.toDF(*(f"c{place}" for place in range(len(frame.columns))))

    def _in_order(self, text: TextTable) -> DataFrame:
        frame = self._frame(text.table)
        if text.order is Order.NONE:
            return frame
        count, ids = max(-(-self._source.rows(text.table) // _PARTITION_ROWS), 1), frame.columns[: len(text.table.ids)]
        if text.smaller_first:
            frame = frame.select(F.least(*ids).alias(ids[0]), F.greatest(*ids).alias(ids[1]), *frame.columns[2:])
        dealt = frame.repartitionByRange(count, *ids) if text.order is Order.SORTED else frame.repartition(count, *ids)
        return dealt.sortWithinPartitions(*map(F.asc_nulls_last, frame.columns))

    def survey(self, table: TableSchema) -> Survey:
        with self._source.read_by(self._spark, table):
            rows = self._frame(table).mapInArrow(partial(_surveyed, table), "survey string").collect()
        return Survey.of((Survey(*json.loads(row.survey)) for row in rows), table)

    def write(self, text: TextTable, folder: Location, found: Survey) -> Files:
        frame = self._in_order(text)

        def write(direct: DirectFolder | None) -> Files:
            if direct is None:
                return self._write_in_jvm(text, frame.mapInArrow(partial(_as_blocks, text), _BLOCKS), folder, found)
            (folder / f"{text.name}.begun").write_in_place(b"")  # which makes the folder that the tasks write to
            rows = frame.mapInArrow(partial(_write_part, text, direct), _FILES).collect()
            return Files({row.name: row.size for row in rows}, sum(row.lines for row in rows))

        if text.order is Order.SORTED:  # Spark 3.5 would hand one Python task all of the blocks at once
            with followed_job(self._spark, f"write {text.table.name}", _STAGES[text.order]):
                return write(None)
        self._access = self._access or Access(self._spark, folder, "the target")
        return self._access.followed(f"write {text.table.name}", _STAGES[text.order], write)

    def _write_in_jvm(self, text: TextTable, frame: DataFrame, folder: Location, found: Survey) -> Files:
        """Spark does not say which files its tasks wrote. So they get a folder to themselves, and are read back."""
        own, is_sorted = fresh_folder(folder), text.order is Order.SORTED
        frame = frame.repartition(1).sortWithinPartitions("place") if is_sorted else frame
        writer = frame.selectExpr("string(text)").write.options(maxRecordsPerFile=0, compression="none", lineSep="\n")
        writer.text(own.uri)
        written = [info for info in own.data_files() if info.size]
        with named_job(self._spark, "read a table back"):
            reader = self._spark.read.schema("line string").options(header=bool(text.header), escape='"', lineSep="\n")
            lines = read_files(
                reader, "csv", [info.location for info in written], multiLine=found.has(Finding.LINE_BREAK)
            ).count()
        named = {text.name if is_sorted else text.part_name(at, own.name): info for at, info in enumerate(written)}
        with ThreadPoolExecutor(_MOVERS) as pool:
            list(pool.map(lambda name: named[name].location.move_to(folder / name), named))
        return Files({name: info.size for name, info in named.items()}, lines)
