"""Tables, arrays and graphs in this process as inputs. Their libraries are recognised, and never imported."""

import hashlib
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import SAMPLE_ROWS, Column, Sample
from tcl_spark.ingest.table import Input, Part, Scan, Selection, Table, column_names
from tcl_spark.ingest.values.types import arrow_column, as_text, cells_of, declared_type, spark_type
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.engines.wire import bytes_of

_BATCH_ROWS = 1 << 19
_NO_ONE_TYPE = (pa.ArrowException, OverflowError, TypeError, ValueError)


@dataclass(frozen=True)
class _TableScan(Scan):
    table: pa.Table  # whose types have been checked
    files = ()

    def batches(self) -> Iterator[tuple[str, pa.RecordBatch]]:
        for batch in self.table.to_batches(_BATCH_ROWS):
            columns = [arrow_column("", column, is_value=True) for column in batch.columns]
            yield "", pa.record_batch(columns, batch.schema.names)


class MemoryInput(Input):
    """Named columns, of which only the selected are converted in full. The last so many are a dataframe's `index`."""

    def __init__(self, name: str, columns: Sequence[Any], column_at: Callable[[int], Any], index: int = 0) -> None:
        self.name, self._columns, self._column_at, self._index = name, list(map(str, columns)), column_at, index

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        def parts(selection: Selection) -> list[Part]:
            columns = [self._checked(index, place >= selection.ids) for place, index in enumerate(selection.columns)]
            return [Part(_TableScan(pa.table(columns, column_names(len(columns)))))]

        names = self._columns[: len(self._columns) - (0 if is_nodes else self._index)]
        heads = (self._column_at(index)[:SAMPLE_ROWS] for index in range(len(names)))
        columns = [
            Column(name, cells_of(_converted(head)), type=_declared(head))
            for name, head in zip(names, heads, strict=True)
        ]
        if names == [str(index) for index in range(len(columns))]:
            columns = [replace(column, name=None) for column in columns]
        is_whole = all(len(column.cells) < SAMPLE_ROWS for column in columns)
        return Table(self.name, {"format": self.name}, Sample(columns, is_whole), parts)

    def identity(self, select: Callable[[], tuple[Selection, Scan]]) -> Any:
        selection, scan = select()
        texts, lengths = ([hashlib.sha256() for _ in selection.columns] for _ in range(2))
        for _, batch in scan.batches():
            for column, of_texts, of_lengths in zip(batch.columns, texts, lengths, strict=True):
                octets, offsets = bytes_of(pc.fill_null(as_text(column), ""))
                of_texts.update(octets.data)
                of_lengths.update(np.diff(offsets).data)
        names = [str(self._columns[place]) for place in sorted(selection.columns)]
        return [names, selection.spaces, *(digest.hexdigest() for digest in texts + lengths), *selection.values]

    def _checked(self, index: int, is_value: bool) -> pa.Array | pa.ChunkedArray:
        column = _converted(self._column_at(index))
        spark_type(f"{self.name}: column {self._columns[index]!r}", column.type, is_value)
        return column


def _pandas_input(frame: Any) -> MemoryInput:
    def column_at(index: int) -> Any:
        level = index - frame.shape[1]
        column = frame.iloc[:, index] if level < 0 else frame.index.get_level_values(level).to_series()
        return column.reset_index(drop=True)

    levels = ["" if name is None else name for name in frame.index.names]
    return MemoryInput("pandas DataFrame", [*frame.columns, *levels], column_at, len(levels))


def _declared(column: Any) -> str | None:
    with suppress(*_NO_ONE_TYPE):
        is_arrow = isinstance(column, pa.Array | pa.ChunkedArray)
        return declared_type((column if is_arrow else pa.array(column, from_pandas=True)).type)
    return None


def _converted(column: Any) -> pa.Array | pa.ChunkedArray:
    """From pandas or NumPy. Values of several types, or integers beyond 64 bits, become text."""
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    try:
        return pa.array(column, from_pandas=True) if len(column) else pa.array([], pa.int64())
    except _NO_ONE_TYPE:
        values = np.asarray(column, object)
        is_missing = getattr(column, "isna", lambda: (values != values) | np.equal(values, np.array(None)))()
        return pa.array(list(map(str, values)), mask=np.asarray(is_missing))


class GraphInput(MemoryInput):
    """A graph object, whose nodes are exact and all listed."""

    def __init__(self, name: str, edges: pa.Table, nodes: int, is_directed: bool | None = None) -> None:
        super().__init__(name, edges.column_names, edges.column)
        self._nodes, self._is_directed = nodes, is_directed

    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        table = super().open(options, is_nodes).with_own_ends()
        return replace(table, says_directed=self._is_directed, has_exact_ids=True)

    def declared_nodes(self) -> int:
        return self._nodes


def _numbered_graph(name: str, labels: list[Any], ends: Iterable[int], is_directed: bool) -> GraphInput:
    """A node's id is its label as text, unless two would then be confused."""
    ids = pa.array(map(str, labels), pa.string())
    if len(ids.unique()) < len(ids) or pc.any(pc.equal(ids, "")).as_py():
        ids = pa.array(np.arange(len(ids)))
    src, dst = np.fromiter(ends, np.int64).reshape(-1, 2).T
    return GraphInput(name, pa.table({"src": ids.take(src), "dst": ids.take(dst)}), len(labels), is_directed)


def _array_input(array: Array, options: ReadOptions) -> MemoryInput:
    if array.dtype.names and array.ndim == 1:
        names = array.dtype.names
        return MemoryInput("NumPy array", names, lambda index: np.ascontiguousarray(array[names[index]]))
    if array.ndim != 2 or (array.shape[1] != 2 and options.src is None):
        advice = " Pass its transpose, array.T." if array.ndim == 2 and len(array) == 2 else ""
        raise InputError(f"An array of edges has a pair in each row, but this one has shape {array.shape}.{advice}")
    return MemoryInput("NumPy array", range(array.shape[1]), lambda index: np.asanyarray(array[:, index]).ravel())


def _is_from(value: object, library: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def object_input(value: Any, options: ReadOptions) -> Input | None:
    if isinstance(value, pa.Table | pa.RecordBatch):
        table = pa.table(value)
        while any(map(pa.types.is_struct, table.schema.types)):
            table = table.flatten()
        return MemoryInput("PyArrow table", table.column_names, table.column)
    if isinstance(value, np.ndarray):
        return _array_input(value, options)
    if _is_from(value, "pandas", "DataFrame"):
        return _pandas_input(value)
    if _is_from(value, "networkx", "Graph"):
        numbers = dict(zip(value, range(len(value)), strict=True))
        ends = map(numbers.__getitem__, chain.from_iterable(value.edges()))
        return _numbered_graph("NetworkX graph", list(numbers), ends, value.is_directed())
    if _is_from(value, "igraph", "Graph"):
        labels = value.vs["name"] if value.is_named() else list(range(value.vcount()))
        return _numbered_graph("igraph graph", labels, chain.from_iterable(value.get_edgelist()), value.is_directed())
    return None
