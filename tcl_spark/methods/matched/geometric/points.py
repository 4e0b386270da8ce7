"""Link each group of nodes that share a position, most of which have one node, and space them round the circle."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.geometric.graph import GeometricGraph
from tcl_spark.shards.arrays import Array, ints, owners_of, ranges, ranks_in, starts_of, sum_by
from tcl_spark.shards.codec import Pair, stable_order

PLACE = Pair(32)  # (block, position on the circle)
CIRCUMFERENCE = 1 << PLACE.low_bits
_ARC_BITS = 1  # two arcs for each point


class Groups(NamedTuple):
    """All nodes in runs, and the length of each run."""

    nodes: Array
    sizes: Array


class Points(NamedTuple):
    """Nodes and their places, in order of place."""

    nodes: Array
    places: Array


class FreePoints:
    """Some of the points, in order of place."""

    def __init__(self, nodes: Array, places: Array, block_count: int) -> None:
        self.nodes, self.places, self.blocks, self.positions = nodes, places, PLACE.high(places), PLACE.low(places)
        self.counts = np.bincount(self.blocks, minlength=block_count)
        self.firsts = starts_of(self.counts)


class PointIndex:
    """A quick way to find a position among the free points of a block."""

    def __init__(self, free: FreePoints) -> None:
        self.free = free
        # A block's circle is cut into arcs, most of which hold one point or none. This has the first point of each.
        arcs = self._arcs(free.positions, free.firsts.take(free.blocks), free.counts.take(free.blocks))
        self._guide = starts_of(np.bincount(arcs, minlength=len(free.nodes) << _ARC_BITS))
        self._padded = np.append(free.places, PLACE.pack(ints(len(free.counts)), 0))

    @staticmethod
    def _arcs(positions: Array, first: Array, size: Array) -> Array:
        arcs = positions * size
        arcs >>= PLACE.low_bits - _ARC_BITS
        arcs += first << _ARC_BITS
        return arcs

    def find(self, blocks: Array, at: Array, first: Array, size: Array) -> Array:
        """Where each position falls in a block of `size` points from `first` on, counting on round the circle."""
        positions = PLACE.low(at)
        found, wanted = self._guide.take(self._arcs(positions, first, size)), PLACE.pack(blocks, positions)
        found += self._padded.take(found) < wanted
        beyond = np.flatnonzero(self._padded.take(found) < wanted)
        found[beyond] = np.searchsorted(self.free.places, wanted.take(beyond))
        found -= first
        found += PLACE.high(at) * size
        return found


def place_points(graph: GeometricGraph, groups: Groups, group_order: Array, phases: Array) -> Points:
    """The groups go round in `group_order`, and each block starts at its share of the circle in `phases`."""
    order, sizes = groups
    heads = starts_of(sizes)[:-1]
    one, other = pairs_within(sizes)
    graph.accept_nearest(order.take(one), order.take(other), np.zeros(len(one), np.int64))

    group_order = group_order.take(stable_order(graph.blocks.take(order.take(heads.take(group_order)))))
    heads, sizes = heads.take(group_order), sizes.take(group_order)
    positions = _evenly_spaced(graph.blocks.take(order.take(heads)), sizes, phases)
    nodes = order.take(ranges(heads, sizes))
    places = PLACE.pack(graph.blocks.take(nodes), np.repeat(positions, sizes))
    placed = stable_order(places)
    return Points(nodes.take(placed), places.take(placed))


def by_free_stubs(graph: GeometricGraph, groups: Array, order: Array) -> Array:
    """All nodes by group, then by free stubs, then as in `order`."""
    free = np.maximum(graph.left, 1)
    return order.take(stable_order(Pair.below(free.max() + 1).pack(groups, free).take(order)))


def pairs_within(sizes: Array) -> tuple[Array, Array]:
    """For runs with these lengths, every two positions of one run."""
    later = np.repeat(sizes, sizes) - ranks_in(sizes) - 1
    return owners_of(later), ranges(np.arange(len(later)) + 1, later)


def _evenly_spaced(blocks: Array, sizes: Array, phases: Array) -> Array:
    """A position for each group, in order of block. Each block goes once round the circle, starting at its phase."""
    points = sum_by(blocks, sizes, len(phases))
    middle = (starts_of(sizes)[:-1] + sizes / 2 - starts_of(points).take(blocks)) / points.take(blocks)
    return ints((middle + phases.take(blocks)) * CIRCUMFERENCE) % CIRCUMFERENCE
