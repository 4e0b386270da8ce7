"""Join each clique, most of which have one node, and space each cell's cliques round its ring."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.shards.arrays import Array, ints, owners_of, ranges, ranks_in, starts_of, sum_by
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

PLACE = Pair(32)  # (cell, position on the ring)
CIRCUMFERENCE = 1 << PLACE.low_bits


class Cliques(NamedTuple):
    """All nodes in runs, and the length of each run."""

    nodes: Array
    sizes: Array


class Seats(NamedTuple):
    """Nodes and their places, in order of place."""

    nodes: Array
    places: Array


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
