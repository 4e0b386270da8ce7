"""Read an output back in this process. What it must hold is split into shares, with a pass over the files for each."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.runtime import machine, progress
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.times import TIME
from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array, contains, ints, run_heads
from tcl_spark.shards.digests import checksum_of, combined, digests_of
from tcl_spark.shards.hashing import mix
from tcl_spark.tables.audit import AuditedFiles, EdgeTotals
from tcl_spark.tables.periods import misplaced_rows
from tcl_spark.tables.reading import read_batches

_MAX_HELD_BYTES = 2 << 30
_BYTES_PER_KEY = 10  # with the flags that compare them
_BYTES_PER_GROUP = 96  # and three copies of the row, to group by it
_MAX_PACKED_NODES = 1 << 31
Batches = Callable[[], Iterator[pa.RecordBatch]]


class Distinct(NamedTuple):
    rows: int
    pairs: int  # of edges, if their direction is ignored


def _shares(size: int) -> Iterator[Callable[[Array], Array]]:
    """For each pass over so many bytes, a function that says which of some hashes belong to it."""
    count = size // min(_MAX_HELD_BYTES, machine.usable_memory() // 2) + 1

    def is_in(share: int, hashes: Array) -> Array:
        return (hashes.view(np.uint64) >> np.uint64(32)) * np.uint64(count) >> np.uint64(32) == share

    return (partial(is_in, share) for share in range(count))


def _sorted(pieces: Iterable[Array]) -> Array:
    """Integers end to end, in order. Joining them at the end would hold them twice."""
    data = bytearray()
    for piece in pieces:
        data += piece.data
    keys = np.frombuffer(data, np.int64)
    keys.sort()
    return keys


def _distinct_keys(edges: Batches, rows: int, nodes: int) -> Distinct:
    """For ids from 0 to `nodes`, which fit into one key with the direction as its last bit."""

    def keys_in(is_taken: Callable[[Array], Array], batch: pa.RecordBatch) -> Array:
        src, dst = map(ints, batch.columns)
        pairs = np.minimum(src, dst) * nodes + np.maximum(src, dst)
        return (2 * pairs + (src > dst)).compress(is_taken(mix(pairs)))

    def count(is_taken: Callable[[Array], Array]) -> Distinct:
        keys = _sorted(map(partial(keys_in, is_taken), edges()))
        arcs = np.count_nonzero(run_heads(keys))
        keys >>= 1
        return Distinct(int(arcs), int(np.count_nonzero(run_heads(keys))))

    return Distinct(*map(sum, zip(*map(count, _shares(_BYTES_PER_KEY * rows)), strict=True)))


def _undirected(batch: pa.RecordBatch | pa.Table) -> pa.Table:
    ends = [choose(*batch.columns) for choose in (pc.min_element_wise, pc.max_element_wise)]
    return pa.table(ends, ["src", "dst"])


def _distinct_in(rows: pa.Table) -> int:
    """Rows that share a digest are compared in full."""
    digests = _sorted(map(digests_of, rows.to_batches()))
    if not len(shared := digests[~run_heads(digests)]):
        return len(rows)
    suspects = pa.Table.from_batches([batch.filter(contains(shared, digests_of(batch))) for batch in rows.to_batches()])
    return len(rows) - len(suspects) + len(suspects.group_by(suspects.column_names).aggregate([]))


def _distinct_rows(batches: Batches, rows: int, size: int, as_pairs: bool = False) -> Distinct:
    """For ids of any kind, which take `size` bytes. Both directions of a pair fall into one share."""

    def count(is_taken: Callable[[Array], Array]) -> Distinct:
        held = [batch.filter(is_taken(digests_of(_undirected(batch) if as_pairs else batch))) for batch in batches()]
        table = pa.Table.from_batches(held)
        return Distinct(_distinct_in(table), _distinct_in(_undirected(table)) if as_pairs else 0)

    found = map(count, _shares(3 * size + _BYTES_PER_GROUP * rows)) if rows else [Distinct(0, 0)]
    return Distinct(*map(sum, zip(*found, strict=True)))


def _distinct_ids(vertices: Batches, id_type: str) -> tuple[int, int]:
    """The rows, and the distinct ones."""
    rows = size = nulls = 0
    for batch in vertices():
        rows, size, nulls = rows + len(batch), size + batch.nbytes, nulls + batch["id"].null_count
    if nulls or id_type != "bigint":
        return rows, _distinct_rows(vertices, rows, size).rows

    def count(is_taken: Callable[[Array], Array]) -> int:
        columns = (ints(batch["id"]) for batch in vertices())
        return int(np.count_nonzero(run_heads(_sorted(ids.compress(is_taken(mix(ids))) for ids in columns))))

    return rows, sum(map(count, _shares(_BYTES_PER_KEY * rows)))


class LocalAudit:
    def __init__(self, files: AuditedFiles) -> None:
        self._root, self._kind, self._relation, self._nodes, self._bound = files
        self._size = self._nulls = 0  # of the edges, once they have been totalled

    def _batches(self, table: TableSchema, *names: str) -> Iterator[pa.RecordBatch]:
        """Each pass is a step of the progress."""
        with progress.step(1) as reached:
            files = (self._root / table.name).data_files()
            yield from read_batches(files, self._kind, table, names, partial(reached, 0))

    @cached_property
    def edges(self) -> EdgeTotals:
        rows = sound = loops = outside = 0
        checksums = []
        for batch in self._batches(self._relation):
            ends = batch.columns[:2]
            rows, self._size = rows + len(batch), self._size + batch.nbytes
            self._nulls += sum(column.null_count for column in ends)
            sound += pc.sum((pc.less if self._relation.is_ordered else pc.not_equal)(*ends), min_count=0).as_py()
            loops += pc.sum(pc.equal(*ends), min_count=0).as_py()
            if self._bound is not None:
                low, high = pc.min_element_wise(*ends), pc.max_element_wise(*ends)
                outside += pc.sum(pc.or_(pc.less(low, 0), pc.greater_equal(high, self._bound)), min_count=0).as_py()
            checksums.append(checksum_of(batch))
        return EdgeTotals(rows, rows - sound, loops, outside, combined(ints(checksums), len(self._relation.types)))

    @cached_property
    def vertices(self) -> tuple[int, int]:
        return _distinct_ids(partial(self._batches, self._nodes, "id"), self._nodes.id_type)

    @cached_property
    def _distinct(self) -> Distinct:
        def ends() -> Iterator[pa.RecordBatch]:
            for batch in self._batches(self._relation, *self._relation.ids):
                yield batch.filter(pc.not_equal(*batch.columns)) if self._relation.has_loops else batch

        totals = self.edges
        if self._bound is not None and self._bound <= _MAX_PACKED_NODES and not (totals.outside or self._nulls):
            return _distinct_keys(ends, totals.rows, self._bound)
        return _distinct_rows(ends, totals.rows, self._size, as_pairs=self._relation.is_directed)

    @property
    def self_loops(self) -> int:
        return self.edges.loops

    @property
    def distinct_edges(self) -> int:
        return self._distinct.rows

    @property
    def distinct_pairs(self) -> int:
        return self._distinct.pairs or self._distinct.rows

    def vertex_checksum(self) -> int:
        return combined(ints(list(map(checksum_of, self._batches(self._nodes)))), len(self._nodes.types))

    def misplaced_rows(self) -> int:
        time = self._relation.time
        assert time is not None
        files = (self._root / self._relation.name).data_files()
        batches = (
            (file, batch) for file in files for batch in read_batches([file], self._kind, self._relation, [TIME])
        )
        return misplaced_rows(time, ((file.location.uri, held_values(batch[TIME])) for file, batch in batches))

    def nodes_by(self, column: str) -> dict[int | str, int]:
        found = Counter[int | str]()
        for batch in self._batches(self._nodes, column):
            found.update({row["values"]: row["counts"] for row in pc.value_counts(batch[column]).to_pylist()})
        return {value: count for value, count in found.items() if value is not None}

    def not_crossing(self) -> int:
        marked: dict[int, Array] = {}  # per batch, a bit for each edge
        for is_taken in _shares(2 * _BYTES_PER_KEY * self.vertices[0]):
            for side, end in enumerate(self._relation.ids):
                vertices = self._batches(self._nodes, "id", "side")
                found = (digests_of(batch.filter(pc.equal(batch["side"], side)).select(["id"])) for batch in vertices)
                ids = _sorted(digests.compress(is_taken(digests)) for digests in found)
                for index, ends in enumerate(map(digests_of, self._batches(self._relation, end))):
                    is_wrong = is_taken(ends)
                    is_wrong[is_wrong.copy()] = ~contains(ids, ends.compress(is_wrong))
                    if is_wrong.any():
                        marked[index] = np.packbits(is_wrong) | marked.get(index, np.uint8(0))
        return sum(int(np.unpackbits(bits).sum()) for bits in marked.values())
