"""Degree classes and pi. Nodes are numbered by ascending degree, so the histogram alone defines both."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.shards.arrays import Array, ints, owners_of, starts_of
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.draws import Stream

_GUIDE_CELLS = 1 << 15

# Half-octave degree bins by their lowest degree: 1, 2, 3, 4, 6, 8, 12, 16, ...
BIN_FLOORS = ints(sorted({1, *(base << octave for base in (2, 3) for octave in range(40))}))
CELL = Pair.below(len(BIN_FLOORS))  # (a group of nodes, a degree bin)


def bin_of(degrees: Array) -> Array:
    return np.searchsorted(BIN_FLOORS, degrees, side="right") - 1


@dataclass(frozen=True, eq=False)
class Histogram:
    """`counts[c]` nodes have degree `degrees[c]`, in ascending order of degree."""

    degrees: Array
    counts: Array

    @cached_property
    def first_nodes(self) -> Array:
        return starts_of(self.counts)

    @cached_property
    def first_stubs(self) -> Array:
        return starts_of(self.counts * self.degrees)

    @property
    def nodes(self) -> int:
        return int(self.first_nodes[-1])

    @property
    def stubs(self) -> int:
        return int(self.first_stubs[-1])

    @property
    def edges(self) -> int:
        """Of a whole graph. One shard's stubs need not pair up."""
        return self.stubs // 2

    def of_shard(self, shard: int, shards: int) -> "Histogram":
        """The nodes v with v mod shards = shard, numbered v div shards."""
        return Histogram(self.degrees, np.diff((self.first_nodes - shard + shards - 1) // shards))

    def per_node(self) -> Array:
        return np.repeat(self.degrees, self.counts)

    def degree_of(self, nodes: Array) -> Array:
        return self.degrees[np.searchsorted(self.first_nodes, nodes, side="right") - 1]

    def draw(self, stream: Stream, size: int) -> Array:
        """Draw nodes from pi, by drawing a stub and finding its node."""
        if not size:
            return ints()
        stubs = stream.below(self.stubs, size)
        # A guide table names the class of all but a few stubs, which saves a binary search for each.
        cell_bits = (self.stubs // _GUIDE_CELLS).bit_length()
        guide = owners_of(np.diff(-(-self.first_stubs >> cell_bits)))
        classes = guide.take(stubs >> cell_bits)
        beyond = np.flatnonzero(stubs >= self.first_stubs[1:].take(classes))
        classes[beyond] = np.searchsorted(self.first_stubs, stubs[beyond], side="right") - 1
        stubs += (self.first_nodes[:-1] * self.degrees - self.first_stubs[:-1]).take(classes)
        stubs //= self.degrees.take(classes)
        return stubs
