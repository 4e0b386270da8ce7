"""Read a schema's table onto shards. Its rows lie in the order of their hashes, however its files are split."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from tcl_spark.ingest.chunks import counts_under
from tcl_spark.ingest.columns.gathering import Gathering
from tcl_spark.ingest.columns.reading import keys_of
from tcl_spark.ingest.passes import settled_pass
from tcl_spark.ingest.schemas.opening import Opened
from tcl_spark.ingest.schemas.rows import NO_ID, SOUGHT_ID, id_key
from tcl_spark.ingest.schemas.whole import Whole, read_whole
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.runtime.progress import log
from tcl_spark.schema.graph import EDGES
from tcl_spark.schema.references import MAX_REFERENCES, NULL, NUMBER, REAL, parent, status
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.exchange import shard_count
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import Rows

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

PLACE = "place"  # of a row among all of its table


@dataclass
class Loaded:
    opened: Opened
    store: ChunkStore
    counts: Counter[str]
    time: TimeType | None
    rows: Rows  # with PLACE, NUMBER, any TIME, and each reference's parent and status
    values: Rows  # the same rows in the same order, as `Gathering` leaves them
    whole: Whole | None  # if it is copied

    @property
    def size(self) -> int:
        return self.counts["pairs"]

    def row_with(self, place: int, id_: int) -> str:
        """For a message: the first that has that id in that column of ids."""
        fault = self.store.first_fault(self.opened.source.with_reader(sought_id=(place, id_), sought=SOUGHT_ID))
        return f", as in {fault.example}" if fault else ""


def own_ids(places: Array, slot: int) -> Array:
    """For each row and slot, an id that nothing else has."""
    return NO_ID - 1 - places * (MAX_REFERENCES + 2) - slot


def _linked(references: int, key: int | None, _: int, state: Arrays) -> Arrays:
    rows = {PLACE: state[PLACE], NUMBER: state[PLACE if key is None else id_key(key)]}
    for at in range(references):
        is_null = state[id_key(at)] == NO_ID
        rows[parent(at)] = np.where(is_null, own_ids(state[PLACE], at), state[id_key(at)])
        rows[status(at)] = np.where(is_null, NULL, REAL).astype(np.int8)
    return rows | ({TIME: state[TIME]} if TIME in state else {})


def _by_ids(names: tuple[str, ...], _: int, rows: Arrays) -> Arrays:
    """So that a row's place does not depend on how its values are spelt."""
    places = np.empty_like(rows[PLACE])
    places[np.argsort(hashed(*map(rows.__getitem__, names)), kind="stable")] = rows[PLACE]
    return rows | {PLACE: places}


def _gathered(store: ChunkStore, opened: Opened, size: int, names: tuple[str, ...]) -> Rows:
    gathering = Gathering(shard_count(size), False, True, names, keys_of(EDGES, opened.source), (), has_rows=True)
    engine, values = store.to_shards(gathering.shards, size, gathering.spread, gathering.kernels(), is_last=True)
    if (found := values.reports.total("rows")) != size:
        raise DamageError(f"the packed input has {found:,} rows instead of {size:,}")
    return Rows(engine, values)


def load_table(store: ChunkStore, engine: Engine, opened: Opened, spark: "SparkSession | None") -> Loaded:
    """A table without rows is copied, as a public one is. `engine` may be of any size."""
    source, counts = settled_pass(store, opened.source, opened.options)
    if source.rules.salt:
        raise InputError("two of its ids have one hash, by a rare chance. Change how one of its keys is spelt.")
    opened, size = replace(opened, source=source), counts["pairs"]
    time = source.times.type_of(counts_under(counts, "time:")) if source.times else None
    if opened.declared.is_public or not size:
        whole = read_whole(opened, size, time, spark)
        values = Rows.of(engine, whole.packed | {PLACE: np.arange(size)})
        rows = values
    else:
        names = ("src", "dst", *map(id_key, range(source.selection.ids)), *[TIME] * bool(time))
        whole, values = None, _gathered(store, opened, size, names)
        rows = values.numbered(PLACE, values.shards.reports.column("rows")).map(partial(_by_ids, names))
    rows = rows.map(partial(_linked, len(opened.declared.references), opened.reader.key)).stored("keys")
    log.info("read %s rows of %s", f"{size:,}", opened.declared.name)
    return Loaded(opened, store, counts, time, rows, values, whole)
