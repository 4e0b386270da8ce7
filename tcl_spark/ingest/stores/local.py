"""A source read by threads of this process."""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import starmap
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tcl_spark.ingest.chunks import Chunk, Fault, first_fault
from tcl_spark.ingest.sharding import edge_rows, node_rows, node_schema
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.stores.summaries import Summary
from tcl_spark.ingest.table import NeedsSpark
from tcl_spark.ingest.values.ids import hash_names
from tcl_spark.runtime import machine
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.exchange import Kernel, Spread
from tcl_spark.storage.location import Location
from tcl_spark.storage.work import fresh_folder

# The peak of the whole fit, as measured, with a margin.
_BYTES_PER_ROW = 100
_BYTES_PER_EVENT = 150
_BYTES_PER_VALUE = 100
_COPIES_OF_NAMES = 4


class LocalStore:
    def __init__(self) -> None:
        self._pairs: list[Arrays] = []
        self._names = self._hashes = pa.array([])

    def pack(self, source: Source) -> Counter[str]:
        self._pairs, names, summary, name_bytes = [], [], Summary(), 0
        counts, room = summary.counts, machine.usable_memory()
        per_row = _BYTES_PER_EVENT if source.times or source.selection.values else _BYTES_PER_ROW
        per_row += _BYTES_PER_VALUE * len(source.selection.values)
        for chunk in _chunks(source):
            self._pairs.append(chunk.pairs)
            names.append(chunk.names)
            summary.add(Summary(chunk.counts))
            name_bytes += chunk.names.nbytes
            if per_row * (counts["pairs"] + counts["node rows"]) + _COPIES_OF_NAMES * name_bytes > room:
                raise NeedsSpark(f"{source.name} does not fit in this machine's memory")
        self._names = pa.chunked_array(names, pa.string()).cast(pa.large_string()).unique()
        self._hashes = pa.array(hash_names(self._names, source.rules.salt))
        return counts

    def first_fault(self, source: Source) -> Fault | None:
        return next(filter(None, (first_fault(reader, scan.batches()) for scan, reader in source.readings)), None)

    def count_names(self) -> tuple[int, int]:
        return len(self._names), len(self._hashes.unique())

    def case_twins(self) -> list[str]:
        names = pa.table({"name": self._names, "folded": pc.utf8_lower(self._names)})
        groups = names.group_by("folded").aggregate([("name", "min"), ("name", "max")])
        twins = groups.filter(pc.not_equal(groups["name_min"], groups["name_max"])).sort_by("folded")
        return [row[key] for row in twins[:1].to_pylist() for key in ("name_min", "name_max")]

    def to_shards(
        self, shards: int, pairs: int, spread: Spread, kernels: Sequence[Kernel], is_last: bool
    ) -> tuple[Engine, Shards]:
        engine = LocalEngine.resized(shards, pairs)
        return engine, engine.load(self._pairs if is_last else list(self._pairs), spread, kernels)

    def save_nodes(self, graph: Shards, columns: Sequence[str], parent: Location) -> tuple[Location, str]:
        nodes = pa.concat_tables(node_rows(columns, shard, state) for shard, state in enumerate(graph.handle))
        if len(self._names):
            names = self._names.take(pc.index_in(nodes["id"], self._hashes))
            nodes = nodes.set_column(0, "id", pc.coalesce(names, nodes["id"].cast(pa.large_string())))
        return _saved(nodes, parent), node_schema(columns, len(self._names) > 0)

    def save_edges(self, graph: Shards, parent: Location) -> Location:
        return _saved(pa.concat_tables(starmap(edge_rows, enumerate(graph.handle))), parent)


def _saved(table: pa.Table, parent: Location) -> Location:
    folder = fresh_folder(parent)
    with (folder / "part-0.parquet").spooled() as path:
        pq.write_table(table, path)
    return folder


def _chunks(source: Source) -> Iterator[Chunk]:
    """This thread reads ahead by a batch for each core, while the others parse."""
    cores = machine.cores()
    with ThreadPoolExecutor(cores) as pool:
        pending: deque[Any] = deque()
        for scan, reader in source.all_readings:
            for _, batch in scan.batches():
                pending.append(pool.submit(reader.pack, batch))
                if len(pending) > cores:
                    yield pending.popleft().result()
        yield from (future.result() for future in pending)
