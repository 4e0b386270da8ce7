"""Spark's DataFrames as inputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from tcl_spark.ingest.ends.names import Ends, named_ends
from tcl_spark.ingest.ends.values import Column, Sample
from tcl_spark.ingest.nesting import FieldPath
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import SAMPLE_ROWS, Input, NeedsSpark, Part, Scan, Source, table_source
from tcl_spark.ingest.types import NO_ID, spark_ids
from tcl_spark.runtime.errors import InputError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


def is_frame(value: object) -> bool:
    return hasattr(type(value), "sparkSession")


def _leaves(fields: Any, column_at: Any, above: FieldPath = ()) -> list[tuple[FieldPath, Any, Any]]:
    """Each field that holds no others: its path, its column and its type."""
    found = []
    for index, field in enumerate(fields):
        path, column = (*above, field.name), column_at(index, field.name)
        if field.dataType.typeName() == "struct":
            found += _leaves(field.dataType, lambda _, name, outer=column: outer.getField(name), path)
        else:
            found.append((path, column, field.dataType))
    return found


def _flattened(frame: DataFrame) -> tuple[DataFrame, list[tuple[FieldPath, Any, Any]]]:
    renamed = frame.toDF(*(f"c{index}" for index in range(len(frame.columns))))  # names may repeat or hold dots
    return renamed, _leaves(frame.schema, lambda index, _: renamed[index])


def ends_of_frame(where: str, frame: DataFrame, ends: Sequence[int | FieldPath], is_labelled: bool) -> DataFrame:
    """An end is the path of a field, or its position among the fields that hold no others."""
    frame, leaves = _flattened(frame)
    chosen = [leaves[end if isinstance(end, int) else [path for path, _, _ in leaves].index(end)] for end in ends]
    src, dst = (
        spark_ids(f"{where}: column {'.'.join(path)!r}", column, kind, is_label)
        for (path, column, kind), is_label in zip(chosen, (False, is_labelled), strict=True)
    )
    return frame.select(src.alias("src"), dst.alias("dst"))


def _sample(frame: DataFrame, options: ReadOptions) -> Sample:
    """With rows only if the names and options do not settle the ends, since they may be costly to compute."""
    frame, leaves = _flattened(frame)
    names = [".".join(path) for path, _, _ in leaves]
    if options.src is not None or ((ends := named_ends(names)) and ends.is_certain):
        return Sample([Column(name, []) for name in names], is_whole=False)
    usable = {}
    for index, (_, column, kind) in enumerate(leaves):
        with suppress(InputError):
            usable[index] = spark_ids("", column, kind).cast("string")
    rows = frame.select(*usable.values()).take(SAMPLE_ROWS)
    cells = {index: [row[place] or "" for row in rows] for place, index in enumerate(usable)}
    return Sample([Column(name, cells.get(i, [NO_ID])) for i, name in enumerate(names)], len(rows) < SAMPLE_ROWS)


@dataclass(frozen=True)
class _FrameScan(Scan):
    ends: DataFrame

    def batches(self, is_peek: bool = False) -> Iterator[tuple[str, pa.RecordBatch]]:
        raise NeedsSpark("only Spark can read a DataFrame")

    def frame(self, spark: SparkSession) -> DataFrame:
        return self.ends


class FrameInput(Input):
    needs_spark = True
    _kind = "DataFrame"

    def __init__(self, frame: DataFrame, name: str = "DataFrame") -> None:
        self.name, self._frame = name, frame

    def open(self, options: ReadOptions) -> Source:
        def part_of(ends: Ends) -> Part:
            return Part(_FrameScan(ends_of_frame(self.name, self._frame, (ends.src, ends.dst), ends.is_labelled)))

        return table_source(self.name, self._kind, _sample(self._frame, options), options, part_of)

    def identity(self, options: ReadOptions) -> Any:
        """With no version to go by, only the rows can show that they are the same. That costs a scan of the ends."""
        (part,) = self.open(options).parts
        ends: Any = part.scan.frame(self._frame.sparkSession)
        rows, digest = ends.selectExpr("count(*)", "sum(cast(xxhash64(src, dst) as decimal(38, 0)))").collect()[0]
        return [ends.schema.simpleString(), part.reader.spaces, rows, str(digest)]


class GraphFrameInput(FrameInput):
    def __init__(self, graph: Any) -> None:
        super().__init__(graph.edges, type(graph).__name__)
        self._vertices = graph.vertices

    def open(self, options: ReadOptions) -> Source:
        return super().open(replace(options, src="src", dst="dst"))

    def declared_nodes(self) -> int:
        return self._vertices.count()

    def own_nodes(self) -> tuple[Input, ReadOptions]:
        return FrameInput(self._vertices, f"{self.name}'s vertices"), ReadOptions()
