"""When a node is active. Each new node takes one of the model's timelines."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.shards.arrays import (
    Array,
    ints,
    ranks_in,
    run_heads,
    run_lengths,
    starts_of,
)
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.traits.events.distributions import as_scores, nearest, ranked

QUARTILES = 5  # with the least and the greatest
SEGMENTS = 40  # equal parts of the clock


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


@dataclass(frozen=True, eq=False)
class Timelines:
    """In order of class. A timeline describes the positions at which a node's pairs begin and end."""

    classes: Array
    segments: Array  # in how many the node has a row
    quartiles: Array  # a row for each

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
