"""Give a continued table its level of rows back, once those have taken the source's ages.

Those ages end with the source's span, and parents come at a level of their own. So the rows no longer come evenly on
their table's clock.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tcl_spark.schema.references import born
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.rows import Rows, size_of
from tcl_spark.shards.sums import dense_table, read_dense
from tcl_spark.traits.events.clock import Clock
from tcl_spark.traits.events.warping import CELLS, cells_of, warp_between, warped

_ROUNDS = 6  # A row close to its parent hardly moves, so the others make up for it over several.
_OWN = "position on the clock"
_BORN, _LOW = "latest parent's time", "latest parent's position on the clock"


def _with_positions(clock: Clock, places: Sequence[int], _: int, rows: Arrays) -> Arrays:
    latest = np.max([rows[born(place)] for place in places], axis=0, initial=clock.origin)
    own, low = (clock.positions_of((times - clock.origin) // clock.tick) for times in (rows[TIME], latest))
    return rows | {_BORN: latest, _OWN: own, _LOW: low}


def _count(_: int, rows: Arrays) -> Arrays:
    return dense_table("cells", rows=np.bincount(cells_of(rows[_OWN])))


def _warped(warp: Array, _: int, rows: Arrays) -> Arrays:
    size = size_of(rows)
    return rows | {_OWN: warped(warp, np.zeros(size, np.int64), rows[_OWN], rows[_LOW], np.ones(size))}


def _with_times(clock: Clock, _: int, rows: Arrays) -> Arrays:
    """A row that is not after all its parents stays, and no other becomes such a row."""
    times = clock.origin + clock.ticks_at(rows[_OWN]) * clock.tick
    return rows | {TIME: np.where(np.minimum(times, rows[TIME]) > rows[_BORN], times, rows[TIME])}


def at_its_level(rows: Rows, clock: Clock, places: Sequence[int]) -> Rows:
    """Each row moves between the clock's end and its latest parent at those references."""
    rows = rows.map(partial(_with_positions, clock, places)).updated("positions on the clock")
    for _ in range(_ROUNDS):
        found = read_dense(rows.report("rows over time", _count), "cells", "rows", CELLS)
        rows = rows.map(partial(_warped, warp_between(np.ones(CELLS), found)))
    return rows.map(partial(_with_times, clock)).without(_OWN, _BORN, _LOW)
