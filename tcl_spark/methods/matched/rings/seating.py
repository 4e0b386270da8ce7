"""Join each clique, most of which have one node, and space each cell's cliques round its ring."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.shards.arrays import Array, ints, owners_of, ranges, ranks_in, starts_of, sum_by
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

PLACE = Pair(32)  # (cell, position on the ring)
CIRCUMFERENCE = 1 << PLACE.low_bits
_ARC_BITS = 1  # two arcs for each seat


class Cliques(NamedTuple):
    """All nodes in runs, and the length of each run."""

    nodes: Array
    sizes: Array


class Seats(NamedTuple):
    """Nodes and their places, in order of place."""

    nodes: Array
    places: Array


class FreeSeats:
    """Some of the seats, and a quick way to find a position among those of a cell."""

    def __init__(self, nodes: Array, places: Array, cell_count: int) -> None:
        self.nodes, self.places, self.cells, self.positions = nodes, places, PLACE.high(places), PLACE.low(places)
        self.counts = np.bincount(self.cells, minlength=cell_count)
        self.firsts = starts_of(self.counts)
        # A cell's ring is cut into arcs, most of which hold one seat or none. This has the first seat of each.
        arcs = self._arcs(self.positions, self.firsts.take(self.cells), self.counts.take(self.cells))
        self._guide = starts_of(np.bincount(arcs, minlength=len(nodes) << _ARC_BITS))
        self._padded = np.append(places, PLACE.pack(ints(cell_count), 0))

    @staticmethod
    def _arcs(positions: Array, first: Array, size: Array) -> Array:
        arcs = positions * size
        arcs >>= PLACE.low_bits - _ARC_BITS
        arcs += first << _ARC_BITS
        return arcs

    def index(self, cells: Array, at: Array, first: Array, size: Array) -> Array:
        """Where each position falls in a cell of `size` seats from `first` on, counting on round the ring."""
        positions = PLACE.low(at)
        found, wanted = self._guide.take(self._arcs(positions, first, size)), PLACE.pack(cells, positions)
        found += self._padded.take(found) < wanted
        beyond = np.flatnonzero(self._padded.take(found) < wanted)
        found[beyond] = np.searchsorted(self.places, wanted.take(beyond))
        found -= first
        found += PLACE.high(at) * size
        return found


def seat_nodes(ring: Ring, cliques: Cliques, stream: Stream, lots: Array | None = None) -> Seats:
    """With `lots`, every cell goes round in their order from about the same place. Without, both are random."""
    order, sizes = cliques
    heads = starts_of(sizes)[:-1]
    one, other = pairs_within(sizes)
    ring.accept_nearest(order.take(one), order.take(other), np.zeros(len(one), np.int64))

    turn = stream.order(len(heads)) if lots is None else stable_order(lots.take(order.take(heads)))
    turn = turn.take(stable_order(ring.cells.take(order.take(heads.take(turn)))))
    heads, sizes = heads.take(turn), sizes.take(turn)
    turns = stream.unit(ring.cell_count) / (1 if lots is None else np.maximum(ring.members, 1))
    positions = _evenly_spaced(ring.cells.take(order.take(heads)), sizes, turns)
    nodes = order.take(ranges(heads, sizes))
    places = PLACE.pack(ring.cells.take(nodes), np.repeat(positions, sizes))
    seated = stable_order(places)
    return Seats(nodes.take(seated), places.take(seated))


def by_free_stubs(ring: Ring, groups: Array, order: Array) -> Array:
    """All nodes by group, then by free stubs, then as in `order`."""
    free = np.maximum(ring.left, 1)
    return order.take(stable_order(Pair.below(free.max() + 1).pack(groups, free).take(order)))


def pairs_within(sizes: Array) -> tuple[Array, Array]:
    """For runs with these lengths, every two positions of one run."""
    later = np.repeat(sizes, sizes) - ranks_in(sizes) - 1
    return owners_of(later), ranges(np.arange(len(later)) + 1, later)


def _evenly_spaced(cells: Array, sizes: Array, turns: Array) -> Array:
    """A position for each clique, in order of cell. Each cell goes once round the ring, starting at its turn."""
    seats = sum_by(cells, sizes, len(turns))
    middle = (starts_of(sizes)[:-1] + sizes / 2 - starts_of(seats).take(cells)) / seats.take(cells)
    return ints((middle + turns.take(cells)) * CIRCUMFERENCE) % CIRCUMFERENCE
