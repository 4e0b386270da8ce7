"""Executor side: pack the rows of a schema's table, with its key, its references, its time and its values."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.chunks import BAD_TIME, MOST_LISTED, ROUNDED_ID, Chunk, RowReader, listed
from tcl_spark.ingest.table import Rows
from tcl_spark.ingest.values.cells import matches
from tcl_spark.ingest.values.ids import Ids, encode_ids
from tcl_spark.ingest.values.texts import pack_values
from tcl_spark.ingest.values.times import TimeRules
from tcl_spark.schema.columns import MAX_LETTERS
from tcl_spark.schema.graph import EDGES
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.traits.columns.made_up import PATTERNS

NO_ID = -(2**62)  # a null. No integer that stands for itself is so low.
NO_KEY, SOUGHT_ID = "a missing key", "the id that is sought"
_POWERS = 10 ** np.arange(19)


def id_key(place: int) -> str:
    """Of a table's column of ids. Its references come first, and then any key."""
    return f"id {place}"


def _forms(ids: Ids, is_kept: Array) -> Counter[str]:
    """The rows by the digits of their integers and the letters of their names, and the styles that a name breaks."""
    places = np.full(len(is_kept), -1) if ids.name_of is None else ids.name_of
    integers = np.abs(ids.values.compress(is_kept & (places < 0)))
    letters = np.minimum(ints(pc.utf8_length(ids.names)), MAX_LETTERS).take(places.compress(is_kept & (places >= 0)))
    found = Counter[str]()
    for kind, sizes in (("digits", np.searchsorted(_POWERS, integers, "right")), ("letters", letters)):
        found.update({f"{kind}:{size}": rows for size, rows in enumerate(np.bincount(sizes).tolist())})
    found.update({f"not:{style}": int((~matches(ids.names, pattern)).sum()) for style, pattern in PATTERNS.items()})
    return found


@dataclass(frozen=True)
class TableReader(RowReader):
    """It has a space for each column of ids."""

    key: int | None = None  # that one's place
    times: TimeRules | None = None
    sought_id: tuple[int, int] | None = None  # a place and an id, whose rows count as bad so that one can be shown

    def _typed(self, rows: Rows) -> list[Ids]:
        ids = [encode_ids(*column, self.rules) for column in zip(rows.columns, self.spaces, strict=False)]
        if ids:
            rows.faults[ROUNDED_ID] = np.any([own.is_rounded for own in ids], axis=0)
        if self.key is not None:
            rows.faults[NO_KEY] = ids[self.key].is_missing
        if self.sought_id:
            rows.faults[SOUGHT_ID] = ids[self.sought_id[0]].values == self.sought_id[1]
        if self.times:
            units, rows.faults[BAD_TIME], seen = self.times.read(rows.columns[len(ids)])
            rows.columns[len(ids)] = pa.array(units)
            rows.seen.update({f"time:{name}": count for name, count in seen.items()})
        return ids

    def ids_and_time(self, rows: Rows, ids: list[Ids], is_kept: Array) -> Arrays:
        packed = {id_key(at): np.where(own.is_missing, NO_ID, own.values) for at, own in enumerate(ids)}
        packed |= {TIME: rows.columns[len(ids)].to_numpy()} if self.times else {}
        return {name: values.compress(is_kept) for name, values in packed.items()}

    def pack(self, batch: pa.RecordBatch) -> Chunk:
        rows, ids, is_bad = self.read(batch)
        is_kept, counts, names = ~is_bad, rows.seen, [pa.array([], pa.string())]
        for place, own in enumerate(ids):
            is_used = own.used(is_kept)
            names.append(pc.filter(own.names, is_used))
            words = own.names.take(np.flatnonzero(is_used & own.words)[: MOST_LISTED["word:"] + 1])
            counts.update({f"{place}:{name}": count for name, count in _forms(own, is_kept & ~own.is_missing).items()})
            if own.placeholders and len(words):
                counts.update([*listed("word:", words), *(f"placeholder:{word}" for word in own.placeholders)])
        distinct = pa.concat_arrays(names).unique()
        counts.update(rows=len(is_kept), pairs=int(is_kept.sum()), names=len(distinct))
        packed = self.ids_and_time(rows, ids, is_kept) | dict.fromkeys(("src", "dst"), np.zeros(counts["pairs"], int))
        values = rows.columns[len(ids) + bool(self.times) :]
        return Chunk(packed | pack_values(EDGES, values, is_kept), distinct, +counts)
