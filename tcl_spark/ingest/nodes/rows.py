"""Executor side: pack a node table's rows, in the same pass as the edges. A label travels as its hash."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.chunks import ROUNDED_ID, Chunk, RowReader, listed
from tcl_spark.ingest.table import Rows
from tcl_spark.ingest.values.cells import NULL, flags, is_among
from tcl_spark.ingest.values.ids import Ids, encode_ids, hash_names
from tcl_spark.ingest.values.texts import pack_values
from tcl_spark.ingest.values.types import as_text
from tcl_spark.schema.graph import VERTICES
from tcl_spark.shards.arrays import Array, ints

NO_HASH = 0  # of a missing label. No name's hash is that low.
OF_NODES = "node "  # begins the counts of a node table
SOUGHT_NODE = "the node that is sought"
_MAX_LABEL_BYTES = 1024


def label_hashes(labels: pa.Array) -> Array:
    return hash_names(labels, salt=0)


@dataclass(frozen=True)
class NodeReader(RowReader):
    has_label: bool = True  # in the column after the ids. Any others hold values.
    node: int | None = None  # whose rows count as bad, so that one can be shown

    def _typed(self, rows: Rows) -> list[Ids]:
        if not self.has_label:
            rows.columns = [rows.columns[0], pa.nulls(len(rows.columns[0]), pa.string()), *rows.columns[1:]]
        keys, labels = rows.columns[:2]
        ids, text = [encode_ids(keys, space, self.rules) for space in self.spaces], as_text(labels)
        is_missing = flags(pc.is_null(labels, nan_is_null=True)) | is_among(text, ["", NULL])
        rows.columns[1] = pc.if_else(is_missing, None, text)
        rows.faults[ROUNDED_ID] = ids[0].is_rounded
        is_long = flags(pc.greater(pc.binary_length(text), _MAX_LABEL_BYTES))
        rows.faults[f"a label of over {_MAX_LABEL_BYTES:,} bytes"] = is_long
        if self.node is not None:
            rows.faults[SOUGHT_NODE] = np.any([own.values == self.node for own in ids], axis=0) & ~ids[0].is_missing
        return ids

    def pack(self, batch: pa.RecordBatch) -> Chunk:
        rows, ids, is_bad = self.read(batch)
        keep = ~(is_bad | ids[0].is_missing)
        coded = pc.filter(rows.columns[1], keep).dictionary_encode()
        nodes = np.concatenate([own.values.compress(keep) for own in ids])
        rows.seen.update(rows=len(keep), packed=len(nodes))
        counts = Counter({OF_NODES + name: count for name, count in rows.seen.items()})
        counts.update(listed("label:", coded.dictionary))
        hashes = np.append(label_hashes(coded.dictionary), NO_HASH).take(ints(pc.fill_null(coded.indices, -1)))
        values = [pa.concat_arrays([column] * len(ids)) for column in rows.columns[2:]]
        packed = {"node": nodes, "label": np.tile(hashes, len(ids))}
        packed |= pack_values(VERTICES, values, np.tile(keep, len(ids)))
        return Chunk(packed, pa.array([], pa.string()), +counts)
