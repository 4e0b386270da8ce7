"""Executor side: the one pass over the source, which packs its rows into chunks of int64 pairs."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.columns.texts import pack_values
from tcl_spark.ingest.ids import IdRules, Ids, encode_ids
from tcl_spark.ingest.text.json_rows import JsonFormat
from tcl_spark.ingest.text.lines import LineFormat, Rows, flags
from tcl_spark.ingest.times import BAD_TIME, SEEN, TimeRules
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.times import TIME

FAULTS = "file string, reason string, example string"
MISSING_END = "a missing or empty end"
ROUNDED_ID = "an id rounded by a float export"
FIRST_EDGES = 3
FORMULA = r"^([=@\t\r]|[-+].*[^\d.])"


@dataclass(frozen=True)
class Splitter:
    """How to get the selected columns from a batch: from its lines if there is a line format, else as they are."""

    lines: LineFormat | JsonFormat | None = None
    outside: tuple[bool, ...] = ()  # per column: whether it is a partition column. Those follow the lines in the batch.

    def split(self, batch: pa.RecordBatch) -> Rows:
        if self.lines is None:
            return Rows(batch.columns)
        rows, keys = self.lines.split(batch), iter(batch.columns[1:])
        inside = iter(rows.columns)
        rows.columns = [next(keys).filter(pa.array(rows.kept)) if is_key else next(inside) for is_key in self.outside]
        return rows


@dataclass(frozen=True)
class RowReader(ABC):
    splitter: Splitter
    spaces: tuple[str, ...]
    rules: IdRules = field(default_factory=IdRules)

    @abstractmethod
    def read(self, batch: pa.RecordBatch) -> tuple[Rows, list[Ids], Array]:
        """The rows, their ids in each of the spaces, and which rows are bad."""

    @abstractmethod
    def pack(self, batch: pa.RecordBatch) -> "Chunk": ...


@dataclass(frozen=True)
class EdgeReader(RowReader):
    times: TimeRules | None = None

    def read(self, batch: pa.RecordBatch) -> tuple[Rows, list[Ids], Array]:
        rows = self.splitter.split(batch)
        src, dst = (encode_ids(*end, self.rules) for end in zip(rows.columns, self.spaces, strict=False))
        rows.faults[MISSING_END] = src.is_missing | dst.is_missing
        rows.faults[ROUNDED_ID] = src.is_rounded | dst.is_rounded
        if self.times:
            rows.times, rows.faults[BAD_TIME], seen = self.times.read(rows.columns[2])
            rows.lines |= {SEEN + name: count for name, count in seen.items()}
        return rows, [src, dst], sort_faults(rows)

    def pack(self, batch: pa.RecordBatch) -> "Chunk":
        rows, (src, dst), is_bad = self.read(batch)
        return _chunk_of_edges(rows, src, dst, is_bad, rows.columns[2 + bool(self.times) :])


def sort_faults(rows: Rows) -> Array:
    """Leave each bad row under its first fault alone. Returns which rows are bad."""
    is_bad = np.zeros(len(rows.columns[0]), bool)
    for reason, mask in rows.faults.items():
        rows.faults[reason] = mask & ~is_bad
        is_bad |= mask
    return is_bad


class Chunk(NamedTuple):
    pairs: Arrays  # src, dst and any time and values, without loops and bad rows; or a node table's rows
    names: pa.Array  # the distinct ids that were hashed
    counts: Counter[str]
    first_edges: list[list[str]]


class Fault(NamedTuple):
    file: str
    reason: str
    example: str


def _spelling(ids: Ids, row: int) -> str:
    is_name = ids.name_of is not None and ids.name_of[row] >= 0
    return ids.names[int(ids.name_of[row])].as_py()[:60] if is_name else str(ids.values[row])  # type: ignore[index]


def _end_counts(end: str, ids: Ids, is_good: Array, is_kept: Array) -> dict[str, int]:
    """Sums that add up over chunks. Those of the values tell, modulo 2^64, whether the column only counts rows."""
    values = ids.values.compress(is_good).view(np.uint64)
    found: dict[str, Any] = {
        "floats": ids.floats,
        "placeholders": ids.placeholders,
        "words": np.count_nonzero(ids.words),
    }
    found |= {"kept_words": np.count_nonzero(ids.words & ids.used(is_kept))}
    found |= {"sum": int(values.sum()), "squares": int((values * values).sum())}
    return {f"{end}_{name}": int(count) for name, count in found.items()}


def _chunk_of_edges(rows: Rows, src: Ids, dst: Ids, is_bad: Array, values: list[pa.Array]) -> Chunk:
    is_loop = (src.values == dst.values) & ~is_bad
    keep = ~(is_bad | is_loop)
    names = pa.concat_arrays([end.names.filter(pa.array(end.used(keep), pa.bool_())) for end in (src, dst)]).unique()
    counts = Counter(rows.lines)
    counts.update({f"bad:{reason}": int(mask.sum()) for reason, mask in rows.faults.items()})
    counts.update(rows=len(keep), pairs=int(keep.sum()), self_loops=int(is_loop.sum()), names=len(names))
    counts.update(formulas=int(flags(pc.match_substring_regex(names, FORMULA)).sum()))
    counts.update(_end_counts("src", src, ~is_bad, keep) | _end_counts("dst", dst, ~is_bad, keep))
    first = [[_spelling(src, row), _spelling(dst, row)] for row in np.flatnonzero(keep)[:FIRST_EDGES]]
    columns = {"src": src.values, "dst": dst.values} | ({} if rows.times is None else {TIME: rows.times})
    packed = {name: column.compress(keep) for name, column in columns.items()} | pack_values("edges", values, keep)
    return Chunk(packed, names, +counts, first)


def _first_fault(reader: RowReader, batch: pa.RecordBatch) -> tuple[int, str, str] | None:
    """The first bad row's index in the batch, its fault, and how to show it."""
    rows, _, is_bad = reader.read(batch)
    if not is_bad.any():
        return None
    row = int(is_bad.argmax())
    reason = next(reason for reason, mask in rows.faults.items() if mask[row])
    shown = rows.shown[row].as_py() if rows.shown else tuple(column[row].as_py() for column in rows.columns)
    return row if rows.kept is None else int(np.flatnonzero(rows.kept)[row]), reason, repr(shown)[:120]


def first_fault(reader: RowReader, batches: Iterable[tuple[str, pa.RecordBatch]]) -> Fault | None:
    """Among batches that each come with their file's name."""
    return next((Fault(file, *found[1:]) for file, batch in batches if (found := _first_fault(reader, batch))), None)


def first_faults(reader: RowReader, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The task's first bad row as FAULTS, from batches that end in a further column, `file`."""
    for batch in batches:
        if found := _first_fault(reader, batch.select(range(batch.num_columns - 1))):
            row, reason, example = found
            yield pa.record_batch([[batch.column("file")[row].as_py()], [reason], [example]], list(Fault._fields))
            return
