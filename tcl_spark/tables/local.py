"""The tables of a graph in this process's memory."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import edge_rows, vertex_rows
from tcl_spark.runtime import progress
from tcl_spark.shards.arrays import Array, Arrays, ints, starts_of
from tcl_spark.shards.engines.base import Part
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.schema import GraphSchema
from tcl_spark.storage.location import Location
from tcl_spark.tables.files import SHARES, Written, write_file
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.periods import by_period

_ROWS_PER_FILE = 1 << 23


class LocalTable(NamedTuple):
    """A table in pieces that are made when they are needed."""

    rows: Array  # in each piece
    piece: Callable[[int], pa.Table]

    def whole(self) -> pa.Table:
        return pa.concat_tables(map(self.piece, range(len(self.rows))))


def local_edges(layout: Layout, states: Sequence[Arrays]) -> LocalTable:
    rows = ints([len(state["src"]) for state in states])
    return LocalTable(rows, lambda shard: edge_rows(layout.schema, shard, states[shard]))


def local_vertices(layout: Layout, states: Sequence[Arrays] = ()) -> LocalTable:
    """Only the schema's stored columns need the states."""
    rows = ints([layout.local(shard).nodes for shard in range(layout.shards)])
    return LocalTable(rows, lambda shard: vertex_rows(layout, shard, states[shard] if states else {}))


def write_locally(
    engine: LocalEngine,
    tables: dict[str, LocalTable],
    schema: GraphSchema,
    folder: Location,
    options: FileOptions,
    has_new_ids: bool,
) -> Written:
    per_file = options.rows_per_file or _ROWS_PER_FILE
    suffix = f"{folder.name.rpartition('.')[2]}.{options.format}"  # the attempt's mark, so names never repeat

    def write(name: str, starts: Array, index: int) -> dict[str, Part]:
        low, high = index * per_file, min((index + 1) * per_file, int(starts[-1]))
        pieces = np.flatnonzero((starts[:-1] < high) & (starts[1:] > low)).tolist()
        cuts = np.clip(starts, low, high)
        slices = (tables[name].piece(at).slice(cuts[at] - starts[at], cuts[at + 1] - cuts[at]) for at in pieces)
        files = {}
        for period, own in groupby(by_period(schema.time, options.partition_by, slices), key=itemgetter(0)):
            file = f"{name}/{period}part-{index:05}-{suffix}"
            with (folder / file).spooled() as path, pa.OSFile(path, "wb") as stream:
                files[file] = write_file(
                    stream, map(itemgetter(1), own), options.format, has_new_ids or name != "edges"
                )
        return files

    parts: dict[str, Part] = {}
    for name, table in tables.items():
        starts = starts_of(table.rows)
        with progress.part(SHARES[name]), progress.step(1) as reached:
            for files in engine.each(
                partial(write, name, starts), -(-int(starts[-1]) // per_file), partial(reached, 0)
            ):
                parts |= files
    return Written.of_parts(folder, parts, schema, knows_edges=has_new_ids)
