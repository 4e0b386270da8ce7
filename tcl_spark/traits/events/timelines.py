"""When a node is active. The model has a sample of the source's timelines, and each new node takes one."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tcl_spark.runtime.checks import is_list, is_whole, require
from tcl_spark.shards.arrays import Array, Arrays, ints, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.sums import KEY, read_sums, sums, table
from tcl_spark.traits.events.distributions import MAX_CLASS, as_scores, nearest, ranked

QUARTILES = 5  # with the least and the greatest
SEGMENTS = 40  # equal parts of the clock
_STEPS = 1 << 20  # of the clock, in which a model counts positions
_MOST_PER_CLASS = 192
_MOST_TIMELINES = 1 << 16  # so that each has a number of 16 bits
_NAMES = [f"quartile {index}" for index in range(QUARTILES)]


def by_node(nodes: Array, positions: Array) -> Array:
    """The order of some points by node, and then by position."""
    return stable_order(Pair(24).pack(nodes, ints(positions * (1 << 24))))


def quartiles_of(positions: Array, counts: Array) -> Array:
    """A row for each quartile and a column for each node, from points in that order. Each node has one at least."""
    below, quarters = np.divmod(np.arange(QUARTILES)[:, None] * (counts - 1), QUARTILES - 1)
    low, high = (positions.take(starts_of(counts)[:-1] + rank) for rank in (below, below + (quarters > 0)))
    return low + (high - low) * (quarters / (QUARTILES - 1))


def middles_of(quartiles: Array) -> Array:
    return sum(quartiles[1:], quartiles[0]) / QUARTILES


def sums_or_sample(columns: Arrays) -> Arrays:
    """Reduce a table: that of timelines to the first of each class by priority, and any other to its sums."""
    if "priorities" not in columns:
        return sums(columns)
    order = np.lexsort((columns["priorities"], columns[KEY]))
    order = order.compress(ranks_in(run_lengths(run_heads(columns[KEY].take(order)))) < _MOST_PER_CLASS)
    return {name: values.take(order) for name, values in columns.items()}


def sampled(classes: Array, priorities: Array, quartiles: Array, segments: Array) -> Arrays:
    """Part of a report, for `Timelines.read`."""
    steps = dict(zip(_NAMES, ints(quartiles * _STEPS), strict=True))
    return table("timelines", classes, sums_or_sample, priorities=priorities, segments=segments, **steps)


@dataclass(frozen=True, eq=False)
class Timelines:
    """In order of class. A timeline describes the positions at which a node's pairs begin and end."""

    classes: Array
    segments: Array  # in how many the node has a row
    steps: Array  # a row for each quartile

    @staticmethod
    def read(reports: Reports) -> "Timelines":
        classes, _, segments, *steps = read_sums(
            reports, "timelines", "priorities", "segments", *_NAMES, reduce=sums_or_sample
        )
        order = np.lexsort(
            (segments, *steps[::-1], classes)
        )  # the priorities follow from ids, so their order is not kept
        return Timelines(classes.take(order), segments.take(order), np.array(steps)[:, order])

    @staticmethod
    def load(document: dict[str, Any]) -> "Timelines":
        rows: Any = document.get("timelines")
        is_sound = (
            is_list(rows) and 0 < len(rows) <= _MOST_TIMELINES and all(is_list(row, 2 + QUARTILES) for row in rows)
        )
        is_sound = is_sound and all(is_whole(value, 0, _STEPS) for row in rows for value in row)
        is_sound = is_sound and all(row[0] <= MAX_CLASS and row[1] > 0 and sum(row[2:]) < _STEPS for row in rows)
        require(
            document,
            "timelines",
            is_sound and rows == sorted(rows, key=lambda row: row[0]),
            "rows of [class, segments, five steps]",
        )
        classes, segments, *steps = ints(rows).T
        return Timelines(classes, segments, np.cumsum(steps, axis=0))

    def stored(self) -> list[list[int]]:
        return np.vstack([self.classes, self.segments, np.diff(self.steps, axis=0, prepend=0)]).T.tolist()

    @cached_property
    def quartiles(self) -> Array:
        return (self.steps + 0.5) / _STEPS

    @cached_property
    def middles(self) -> Array:
        return middles_of(self.quartiles)

    @cached_property
    def lengths(self) -> Array:
        return self.quartiles[-1] - self.quartiles[0]

    def matched(self, classes: Array, middles: Array, lengths: Array, shard: int) -> Array:
        """Each node's timeline: by the rank of its middle in its class, and then by that of its length."""
        heads = run_heads(self.classes)
        sizes = run_lengths(heads)
        by_middle = np.lexsort((self.middles, self.classes))
        strips = ranks_in(sizes) * np.repeat(ints(np.sqrt(sizes)), sizes) // np.repeat(sizes, sizes)
        strips = np.cumsum(heads | run_heads(strips)) - 1
        order, widths = by_middle.take(np.lexsort((self.lengths.take(by_middle), strips))), np.bincount(strips)

        known = nearest(self.classes.compress(heads), classes)
        strip = strips.take(
            starts_of(sizes).take(known) + ints(ranked(known, as_scores(middles), shard) * sizes.take(known))
        )
        return order.take(
            starts_of(widths).take(strip) + ints(ranked(strip, as_scores(lengths), shard) * widths.take(strip))
        )
