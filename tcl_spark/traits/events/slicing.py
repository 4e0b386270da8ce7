"""Bring a source's rows together by pair or by sender. One with too many rows for a task is cut into slices of time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcl_spark.shards.arrays import Array, contains, ints, run_heads
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.hashing import hashed
from tcl_spark.traits.events.clock import Clock

SLICE_ROWS = 1 << 20


class Groups(NamedTuple):
    """Rows in order of slice, and then of time."""

    order: Array
    heads: Array  # per row: whether it is the first of its slice
    slices: Array  # per slice: how many its pair or sender has

    def sorted(self, *columns: Array) -> Iterator[Array]:
        return (column.take(self.order) for column in columns)


@dataclass(frozen=True, eq=False)
class Slicing:
    clock: Clock
    keys: Array  # those that are cut
    slices: Array

    @staticmethod
    def of_sample(clock: Clock, keys: Array, rate: float) -> "Slicing":
        keys, counts = np.unique(keys, return_counts=True)
        slices = ints(np.ceil(counts / rate / SLICE_ROWS))
        return Slicing(clock, keys.compress(slices > 1), slices.compress(slices > 1))

    def _slices_of(self, keys: Array) -> Array:
        return np.append(self.slices, 1).take(np.where(contains(self.keys, keys), np.searchsorted(self.keys, keys), -1))

    def sliced(self, keys: Array, ticks: Array) -> Array:
        """A key for each row's slice."""
        rows, sliced = np.flatnonzero(contains(self.keys, keys)), keys.copy()
        own = keys.take(rows)
        sliced[rows] = hashed(own, ints(self.clock.positions_of(ticks.take(rows)) * self._slices_of(own)))
        return sliced

    def grouped(self, keys: Array, ticks: Array, marks: Array) -> Groups:
        """Rows of one time go by their marks, which are bytes. The order of the slices means nothing."""
        order = np.argsort(marks, kind="stable")
        order = order.take(stable_order(ticks.take(order) - ticks.min(initial=0)))
        numbers = ints(pa.array(self.sliced(keys, ticks)).dictionary_encode().indices)
        order = order.take(stable_order(numbers.take(order)))
        heads = run_heads(numbers.take(order))
        return Groups(order, heads, self._slices_of(keys.take(order.compress(heads))))
