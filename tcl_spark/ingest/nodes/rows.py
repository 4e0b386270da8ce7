"""Executor side: pack a node table's rows, in the same pass as the edges. A label travels as its hash."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.chunks import ROUNDED_ID, Chunk, RowReader, sort_faults
from tcl_spark.ingest.columns.texts import pack_values
from tcl_spark.ingest.ends.values import NULL
from tcl_spark.ingest.ids import Ids, encode_ids, hash_names
from tcl_spark.ingest.text.lines import Rows, flags
from tcl_spark.ingest.types import as_text
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.schema import MAX_CATEGORIES

NO_HASH = 0  # of a missing label. No name's hash is that low.
MAX_LABEL_BYTES = 1024
# Twice the limit leaves room for other spellings of a number, and for those of no value.
MAX_SPELLINGS = 2 * MAX_CATEGORIES


def label_hashes(labels: pa.Array) -> Array:
    return hash_names(labels, salt=0)


@dataclass(frozen=True)
class NodeReader(RowReader):
    has_label: bool = True  # in the column after the ids. Any others hold values.
    sought: int | None = None  # an id whose rows alone count as bad, so that one can be shown

    def read(self, batch: pa.RecordBatch) -> tuple[Rows, list[Ids], Array]:
        """The labels become text."""
        rows = self.splitter.split(batch)
        if not self.has_label:
            rows.columns = [rows.columns[0], pa.nulls(len(rows.columns[0]), pa.string()), *rows.columns[1:]]
        keys, labels = rows.columns[:2]
        ids, text = [encode_ids(keys, space, self.rules) for space in self.spaces], as_text(labels)
        is_missing = flags(pc.is_null(labels, nan_is_null=True)) | flags(pc.is_in(text, pa.array(["", NULL])))
        rows.columns[1] = pc.if_else(is_missing, pa.scalar(None, pa.string()), text)
        rows.faults[ROUNDED_ID] = ids[0].is_rounded
        is_long = flags(pc.greater(pc.binary_length(text), MAX_LABEL_BYTES))
        rows.faults[f"a label of over {MAX_LABEL_BYTES:,} bytes"] = is_long
        if self.sought is not None:
            rows.faults = {"sought": np.any([own.values == self.sought for own in ids], axis=0) & ~ids[0].is_missing}
        return rows, ids, sort_faults(rows)

    def pack(self, batch: pa.RecordBatch) -> Chunk:
        rows, ids, is_bad = self.read(batch)
        keep = ~(is_bad | ids[0].is_missing)
        coded = rows.columns[1].filter(pa.array(keep)).dictionary_encode()
        nodes = np.concatenate([own.values.compress(keep) for own in ids])
        seen = rows.lines | {f"bad:{reason}": int(mask.sum()) for reason, mask in rows.faults.items()}
        seen |= {"rows": len(keep), "packed": len(nodes)}
        counts = Counter({f"node {name}": count for name, count in seen.items()})
        if len(coded.dictionary) > MAX_SPELLINGS:
            counts.update(too_many_labels=1)
        else:
            counts.update(f"label:{label}" for label in coded.dictionary.to_pylist())
        hashes = np.append(label_hashes(coded.dictionary), NO_HASH).take(ints(pc.fill_null(coded.indices, -1)))
        values = [pa.concat_arrays([column] * len(ids)) for column in rows.columns[2:]]
        packed = {"node": nodes, "label": np.tile(hashes, len(ids))}
        packed |= pack_values("vertices", values, np.tile(keep, len(ids)))
        return Chunk(packed, pa.array([], pa.string()), +counts, [])
