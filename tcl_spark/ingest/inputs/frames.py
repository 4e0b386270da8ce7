"""Spark's DataFrames as inputs."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from tcl_spark.ingest.names import named_ends
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import SAMPLE_ROWS, Column, Sample
from tcl_spark.ingest.table import Input, NeedsSpark, Part, Scan, Selection, Table, column_names
from tcl_spark.ingest.values.nesting import FieldPath
from tcl_spark.ingest.values.types import NO_ID, spark_column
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
    renamed = frame.toDF(*column_names(len(frame.columns)))
    return renamed, _leaves(frame.schema, lambda index, _: renamed[index])


def columns_of_frame(where: str, frame: DataFrame, fields: Sequence[int | FieldPath], ids: int) -> DataFrame:
    """A field is its path, or its position among those that hold no others. The first so many hold `ids`."""
    frame, leaves = _flattened(frame)
    paths, columns = [path for path, _, _ in leaves], []
    for place, field in enumerate(fields):
        path, column, kind = leaves[field if isinstance(field, int) else paths.index(field)]
        columns.append(spark_column(f"{where}: column {'.'.join(path)!r}", column, kind, place >= ids))
    return frame.select(*columns).toDF(*column_names(len(columns)))


def _sample(frame: DataFrame, options: ReadOptions, is_nodes: bool) -> Sample:
    """Without rows where the names will do, since a DataFrame's rows may be costly to compute."""
    frame, leaves = _flattened(frame)
    columns = [
        Column(".".join(path), [], type=re.sub(r"binary|(var)?char.*", "string", kind.simpleString()))
        for path, _, kind in leaves
    ]
    ends = named_ends([column.name or "" for column in columns])
    are_known = options.src is not None or (ends and ends.is_certain and len(columns) < 4)  # no room for another pair
    if are_known and not is_nodes and options.time is None:
        return Sample(columns, is_whole=False)
    usable = {}
    for index, (_, column, kind) in enumerate(leaves):
        with suppress(InputError):
            usable[index] = spark_column("", column, kind).cast("string")
    rows = frame.select(*usable.values()).take(SAMPLE_ROWS)
    cells = {index: [row[place] or "" for row in rows] for place, index in enumerate(usable)}
    return Sample(
        [replace(column, cells=cells.get(i, [NO_ID])) for i, column in enumerate(columns)], len(rows) < SAMPLE_ROWS
    )


@dataclass(frozen=True)
class _FrameScan(Scan):
    columns: DataFrame
    files = ()

    def batches(self) -> Iterator[tuple[str, pa.RecordBatch]]:
        raise NeedsSpark("only Spark can read a DataFrame")

    def frame(self, spark: SparkSession) -> DataFrame:
        return self.columns


class FrameInput(Input):
    needs_spark = True
    _kind = "DataFrame"

    def __init__(self, frame: DataFrame, name: str = "DataFrame") -> None:
        self.name, self._frame = name, frame

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        def parts(selection: Selection) -> list[Part]:
            return [Part(_FrameScan(columns_of_frame(self.name, self._frame, selection.columns, selection.ids)))]

        return Table(self.name, {"format": self._kind}, _sample(self._frame, options, is_nodes), parts)

    def identity(self, select: Callable[[], tuple[Selection, Scan]]) -> Any:
        selection, scan = select()
        frame: Any = scan.frame(self._frame.sparkSession)
        # The hash passes over a null, so it would not notice a value that has moved to the next column.
        values = frame.columns[len(selection.columns) - len(selection.values) :]
        hashed = ", ".join([*frame.columns, *(f"isnull({name})" for name in values)])
        rows, digest = frame.selectExpr("count(*)", f"sum(cast(xxhash64({hashed}) as decimal(38, 0)))").collect()[0]
        names = [_flattened(self._frame)[1][place][0] for place in sorted(selection.columns)]
        return [names, frame.schema.simpleString(), selection.spaces, rows, str(digest), *selection.values]


class GraphFrameInput(FrameInput):
    def __init__(self, graph: Any) -> None:
        super().__init__(graph.edges, type(graph).__name__)
        self._vertices = graph.vertices

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        return super().open(replace(options, src="src", dst="dst"), is_nodes).with_own_ends()

    def declared_nodes(self) -> int:
        return self._vertices.count()

    def own_nodes(self) -> Input:
        return FrameInput(self._vertices, f"{self.name}'s vertices")
