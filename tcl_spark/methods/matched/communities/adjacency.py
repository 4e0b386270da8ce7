"""The neighbours of a shard's nodes, which compiled loops look up and change."""

from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array, starts_of
from tcl_spark.shards.draws import next_below


class Adjacency(NamedTuple):
    starts: Array  # of each node's room
    counts: Array
    neighbours: Array


def with_room_for(stubs: Array) -> Adjacency:
    """Without edges, for nodes with so many stubs each."""
    starts = starts_of(stubs)
    return Adjacency(starts, np.zeros(len(stubs), np.int32), np.empty(starts[-1], np.int32))


def are_linked(adjacency: Adjacency, one: int, other: int) -> bool:
    if adjacency.counts[one] > adjacency.counts[other]:
        one, other = other, one
    row, matches = adjacency.neighbours[adjacency.starts[one] : adjacency.starts[one] + adjacency.counts[one]], 0
    for slot in range(len(row)):  # With no early exit, the processor compares many at once.
        matches |= row[slot] == np.int32(other)
    return matches > 0


def any_neighbour(adjacency: Adjacency, node: int, generator: Array) -> int:
    return adjacency.neighbours[adjacency.starts[node] + next_below(generator, adjacency.counts[node])]


def link(adjacency: Adjacency, one: int, other: int) -> None:
    for node, neighbour in ((one, other), (other, one)):
        adjacency.neighbours[adjacency.starts[node] + adjacency.counts[node]] = neighbour
        adjacency.counts[node] += 1


def unlink(adjacency: Adjacency, one: int, other: int) -> None:
    for node, neighbour in ((one, other), (other, one)):
        slot = adjacency.starts[node]
        while adjacency.neighbours[slot] != neighbour:
            slot += 1
        adjacency.counts[node] -= 1
        adjacency.neighbours[slot] = adjacency.neighbours[adjacency.starts[node] + adjacency.counts[node]]
