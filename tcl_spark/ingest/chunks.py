"""Executor side: the one pass over the source, which packs its rows into chunks of int64 pairs."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.table import Rows, as_they_are
from tcl_spark.ingest.values.cells import matches, without_words
from tcl_spark.ingest.values.ids import IdRules, Ids, encode_ids
from tcl_spark.ingest.values.texts import pack_values
from tcl_spark.ingest.values.times import TimeRules
from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.schema.graph import EDGES
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.exchange import Parcel, Spread

FAULTS = "file string, reason string, example string"
MISSING_END = "a missing or empty end"
ROUNDED_ID = "an id rounded by a float export"
BAD_TIME = "a missing or bad time"
FORMULA = r"^([=@\t\r]|[-+].*[^\d.])"
# Counts that begin so list distinct texts: all of them, or one more than this many. Labels have room for other
# spellings of a number, and for those of no value.
MOST_LISTED = {"word:": 10, "label:": 2 * MAX_CATEGORIES}


class Chunk(NamedTuple):
    pairs: Arrays  # src, dst and any time and values of the sound rows; or a node table's rows
    names: pa.Array  # the distinct ids that were hashed
    counts: Counter[str]


class Fault(NamedTuple):
    file: str
    reason: str
    example: str


def without_loops(spread: Spread, chunks: Iterator[Arrays]) -> Iterator[dict[str, Parcel]]:
    """For a step that needs no more of a row than its ends and any time."""

    def kept(chunk: Arrays) -> Arrays:
        if "src" not in chunk or (is_kept := chunk["src"] != chunk["dst"]).all():
            return chunk
        return {name: chunk[name].compress(is_kept) for name in ("src", "dst", TIME) if name in chunk}

    return spread(map(kept, chunks))


def counts_under(counts: Counter[str], prefix: str) -> Counter[str]:
    return Counter({key.removeprefix(prefix): count for key, count in sorted(counts.items()) if key.startswith(prefix)})


def listed(prefix: str, texts: pa.Array) -> list[str]:
    """The keys that list some distinct texts."""
    return [prefix + text for text in texts[: MOST_LISTED[prefix] + 1].to_pylist()]


@dataclass(frozen=True)
class RowReader(ABC):
    spaces: tuple[str, ...]
    rules: IdRules
    null: Sequence[str]  # the words that stand for no value
    split: Callable[[pa.RecordBatch], Rows] = as_they_are
    sought: str | None = None  # the only fault that is looked for, if one is

    def read(self, batch: pa.RecordBatch) -> tuple[Rows, list[Ids], Array]:
        """The typed rows, their ids, and which rows are bad. Each of those is left under its first fault alone."""
        rows = self.split(batch)
        rows.columns = [without_words(column, self.null) for column in rows.columns]
        ids, is_bad = self._typed(rows), np.zeros(len(rows.columns[0]), bool)
        for reason, mask in rows.faults.items():
            rows.faults[reason] = mask & ~is_bad & (self.sought in (None, reason))
            rows.seen[f"bad:{reason}"] = int(rows.faults[reason].sum())
            is_bad |= rows.faults[reason]
        return rows, ids, is_bad

    @abstractmethod
    def _typed(self, rows: Rows) -> list[Ids]:
        """Converts the other columns in place, and adds their faults."""

    @abstractmethod
    def pack(self, batch: pa.RecordBatch) -> Chunk: ...


@dataclass(frozen=True)
class EdgeReader(RowReader):
    times: TimeRules | None = None

    def _typed(self, rows: Rows) -> list[Ids]:
        src, dst = (encode_ids(*end, self.rules) for end in zip(rows.columns, self.spaces, strict=False))
        rows.faults[MISSING_END] = src.is_missing | dst.is_missing
        rows.faults[ROUNDED_ID] = src.is_rounded | dst.is_rounded
        if self.times:
            units, rows.faults[BAD_TIME], seen = self.times.read(rows.columns[2])
            rows.columns[2] = pa.array(units)
            rows.seen.update({f"time:{name}": count for name, count in seen.items()})
        return [src, dst]

    def pack(self, batch: pa.RecordBatch) -> Chunk:
        rows, (src, dst), is_bad = self.read(batch)
        is_loop = (src.values == dst.values) & ~is_bad
        keep, counts, names = ~(is_bad | is_loop), rows.seen, []
        for end, ids, space in zip(("src", "dst"), (src, dst), self.spaces, strict=True):
            is_used = ids.used(keep)
            names.append(pc.filter(ids.names, is_used))
            counts.update({f"{end}_floats": ids.floats, f"{end}_words": ids.rows_of_words})
            words = ids.names.take(np.flatnonzero(is_used & ids.words)[: MOST_LISTED["word:"] + 1])
            counts.update(listed("word:", pc.utf8_slice_codeunits(words, len(space))))
            counts.update(f"placeholder:{word}" for word in ids.placeholders)
        distinct = pa.concat_arrays(names).unique()
        counts.update(rows=len(keep), pairs=int(keep.sum()), self_loops=int(is_loop.sum()), names=len(distinct))
        counts.update(formulas=int(matches(distinct, FORMULA).sum()))
        columns = {"src": src.values, "dst": dst.values} | ({TIME: rows.columns[2].to_numpy()} if self.times else {})
        keep = ~is_bad if len(rows.columns) > 2 else keep  # A log keeps its self-loops.
        packed = {name: column.compress(keep) for name, column in columns.items()}
        return Chunk(packed | pack_values(EDGES, rows.columns[len(columns) :], keep), distinct, +counts)


def _first_fault(reader: RowReader, batch: pa.RecordBatch) -> tuple[int, str, str] | None:
    """The first bad row's index in the batch, its fault, and how to show it."""
    rows, _, is_bad = reader.read(batch)
    if not is_bad.any():
        return None
    row = int(is_bad.argmax())
    reason = next(reason for reason, mask in rows.faults.items() if mask[row])
    shown = rows.shown[row].as_py() if rows.shown else tuple(it[row].as_py() for it in reader.split(batch).columns)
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
