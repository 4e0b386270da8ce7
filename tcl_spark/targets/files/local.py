"""Read an output and write text in this process, on any storage."""

import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from itertools import groupby
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.runtime import machine, progress
from tcl_spark.runtime.errors import TclSparkError
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array, ints, starts_of
from tcl_spark.shards.digests import digests_of
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.location import Location
from tcl_spark.tables.reading import read_batches
from tcl_spark.targets.files.survey import Survey, survey
from tcl_spark.targets.files.text import Files, Order, TextTable, blocks, write_lines
from tcl_spark.targets.source import Source
from tcl_spark.targets.views import View

_GROUP_BYTES = 32 << 20  # of source files, which become one file of text
_BUCKET_ROWS = 1 << 22  # that a thread sorts at once
_MAX_BUCKETS = 512  # each is an open file, of which a process may often have only 1,024
_SAMPLE_ROWS = 1 << 16
_BATCH_ROWS = 1 << 18

Piece = Callable[[], Iterable[pa.RecordBatch]]


def _keys(batch: pa.RecordBatch) -> Array:
    """Integers that keep the rows of a first id together, and that keep the order of ids that are integers."""
    return held_values(batch[0]) if batch[0].type == pa.int64() else digests_of(batch.select([0]))


def _smaller_first(batch: pa.RecordBatch) -> pa.RecordBatch:
    ends = [choose(*batch.columns[:2]) for choose in (pc.min_element_wise, pc.max_element_wise)]
    return pa.record_batch([*ends, *batch.columns[2:]], batch.schema.names)


def _in_order(rows: pa.Table) -> list[pa.RecordBatch]:
    """Nulls come last."""
    places = list(map(str, range(rows.num_columns)))  # since a name with a dot would be read as a path
    ordered = rows.rename_columns(places).sort_by([(place, "ascending") for place in places])
    return ordered.rename_columns(rows.column_names).to_batches(_BATCH_ROWS)


class LocalWriter:
    def __init__(self, source: Source, work: Location) -> None:
        self._scratch = work.path if isinstance(work, LocalLocation) else None
        self._source, self._threads = source, machine.cores()
        self._each = LocalEngine(1, self._threads).each

    def _viewed(self, view: View, source: int, piece: Piece) -> Iterator[pa.RecordBatch]:
        return filter(len, (view.of_batch(source, batch) for batch in piece()))

    def _pieces(self, table: TableSchema) -> list[Piece]:
        if isinstance(table, View):
            pieces = ((at, piece) for at, source in enumerate(table.sources) for piece in self._pieces(source))
            return [partial(self._viewed, table, *piece) for piece in pieces]
        files = self._source.files(table)
        groups = starts_of(ints([file.size for file in files]))[:-1] // _GROUP_BYTES
        grouped = groupby(zip(groups.tolist(), files, strict=True), lambda pair: pair[0])
        return [partial(read_batches, [file for _, file in own], self._source.format, table) for _, own in grouped]

    def survey(self, table: TableSchema) -> Survey:
        pieces = self._pieces(table)
        with progress.step(1) as reached:
            parts = self._each(lambda at: survey(table, pieces[at]()), len(pieces), partial(reached, 0))
        return Survey.of(parts, table)

    @contextmanager
    def _sorted_pieces(self, text: TextTable) -> Iterator[list[Piece]]:
        """The rows are first dealt to temporary files by ranges of their key, so that each fits in memory."""

        def everything() -> Iterator[pa.RecordBatch]:
            batches = (batch for piece in self._pieces(text.table) for batch in piece())
            return map(_smaller_first, batches) if text.smaller_first else batches

        rows = self._source.rows(text.table)
        if (count := min(-(-rows // _BUCKET_ROWS), _MAX_BUCKETS)) <= 1:
            yield [lambda: _in_order(pa.Table.from_batches(batches)) if (batches := list(everything())) else []]
            return
        stride = max(rows // _SAMPLE_ROWS, 1)
        sample = np.sort(np.concatenate([ints([0]), *(_keys(batch)[::stride].copy() for batch in everything())]))
        bounds = sample[np.arange(1, count) * len(sample) // count]

        def bucket(path: Path) -> list[pa.RecordBatch]:
            with pa.OSFile(str(path)) as stream:
                return _in_order(pa.ipc.open_stream(stream).read_all())

        with tempfile.TemporaryDirectory(dir=self._scratch) as folder:
            paths = [Path(folder, str(index)) for index in range(count)]
            try:
                _deal(everything(), bounds, paths)
            except OSError as error:
                raise TclSparkError(f"Cannot sort in {folder}: {error}. Give a local --work-dir with room.") from None
            yield [partial(bucket, path) for path in paths if path.exists()]

    def write(self, text: TextTable, folder: Location, found: Survey) -> Files:
        with ExitStack() as stack, progress.step(1) as reached:
            is_plain = text.order is Order.NONE
            pieces = self._pieces(text.table) if is_plain else stack.enter_context(self._sorted_pieces(text))
            if text.order is Order.SORTED:
                parts = [_write_file(text, folder, text.name, self._in_turn(text, pieces, partial(reached, 0)))]
            else:
                mark = uuid.uuid4().hex[:12]

                def write(at: int) -> Files:
                    return _write_file(text, folder, text.part_name(at, mark), blocks(text, pieces[at]()))

                parts = self._each(write, len(pieces), partial(reached, 0))
        sizes = {name: size for part in parts for name, size in part.sizes.items()}
        return Files(sizes, sum(part.lines for part in parts))

    def _in_turn(
        self, text: TextTable, pieces: list[Piece], reached: Callable[[float], None]
    ) -> Iterator[tuple[pa.Buffer, int]]:
        """The lines of all pieces in order, with only one piece for each thread in memory."""

        def made(first: int, at: int) -> list[tuple[pa.Buffer, int]]:
            return list(blocks(text, pieces[first + at]()))

        for first in range(0, len(pieces), self._threads):
            reached(first / len(pieces))
            for lines in self._each(partial(made, first), min(self._threads, len(pieces) - first)):
                yield from lines


def _deal(batches: Iterable[pa.RecordBatch], bounds: Array, paths: list[Path]) -> None:
    with ExitStack() as stack:
        writers: dict[int, pa.RecordBatchStreamWriter] = {}
        for batch in batches:
            buckets = np.searchsorted(bounds, _keys(batch)).astype(np.uint16)  # which NumPy sorts by radix
            dealt, counts = batch.take(np.argsort(buckets, kind="stable")), np.bincount(buckets)
            starts = starts_of(counts)
            for index in np.flatnonzero(counts).tolist():
                if index not in writers:
                    writers[index] = stack.enter_context(pa.ipc.new_stream(str(paths[index]), batch.schema))
                writers[index].write_batch(dealt.slice(starts[index], counts[index]))


def _write_file(text: TextTable, folder: Location, name: str, lines: Iterable[tuple[pa.Buffer, int]]) -> Files:
    with (folder / name).spooled() as path, open(path, "wb") as stream:
        return write_lines(text, name, stream, lines)
