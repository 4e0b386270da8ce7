"""The tables of a graph in this process's memory."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import shard_rows
from tcl_spark.runtime import progress
from tcl_spark.schema.graph import OutputTable, Relation
from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.arrays import Array, Arrays, ints, starts_of
from tcl_spark.shards.engines.base import Part
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.location import Location
from tcl_spark.tables.files import Written, share_of, write_parts
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.sheets import Sheet

_ROWS_PER_FILE = 1 << 23


class LocalTable(NamedTuple):
    """A table in pieces that are made when they are needed."""

    rows: Array  # in each piece
    piece: Callable[[int], pa.Table]

    def whole(self) -> pa.Table:
        return pa.concat_tables(map(self.piece, range(len(self.rows))))


def local_sheet(sheet: Sheet) -> LocalTable:
    """On Spark this brings all of its shards into this process."""
    states = sheet.engine.fetch(sheet.shards, sheet.keys) if sheet.shards else []
    return LocalTable(sheet.sizes, lambda shard: sheet.rows(shard, states[shard] if states else {}))


def local_table(layout: Layout, table: OutputTable, states: Sequence[Arrays] = ()) -> LocalTable:
    """Only a table that has `keys` needs the states."""
    shards = range(layout.shards)
    rows = [len(states[at][table.ids[0]]) if isinstance(table, Relation) else layout.local(at).nodes for at in shards]
    return LocalTable(ints(rows), lambda shard: shard_rows(layout, table, shard, states[shard] if states else {}))


def write_locally(
    tables: dict[str, LocalTable],
    schemas: Sequence[TableSchema],
    folder: Location,
    options: FileOptions,
    has_new_ids: bool,
) -> Written:
    per_file, parts = options.rows_per_file or _ROWS_PER_FILE, dict[str, Part]()

    @contextmanager
    def create(name: str) -> Iterator[pa.NativeFile]:
        with (folder / name).spooled() as path, pa.OSFile(path, "wb") as stream:
            yield stream

    def write(table: TableSchema, starts: Array, index: int) -> dict[str, Part]:
        low, high = index * per_file, min((index + 1) * per_file, int(starts[-1]))
        pieces, cuts = np.flatnonzero((starts[:-1] < high) & (starts[1:] > low)).tolist(), np.clip(starts, low, high)
        slices = (tables[table.name].piece(at).slice(cuts[at] - starts[at], cuts[at + 1] - cuts[at]) for at in pieces)
        return write_parts(create, table, options, index, slices, knows_edges=has_new_ids)

    for table in schemas:
        starts = starts_of(tables[table.name].rows)
        with progress.part(share_of(table)), progress.step(1) as reached:
            count = -(-int(starts[-1]) // per_file)
            for files in LocalEngine.resized(1, int(starts[-1])).each(
                partial(write, table, starts), count, partial(reached, 0)
            ):
                parts |= files
    return Written.of_parts(folder, parts, schemas, knows_edges=has_new_ids)
