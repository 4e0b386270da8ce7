"""Link placed nodes: near neighbours first, then long-range edges, under exact degree budgets."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.geometric.graph import GeometricGraph
from tcl_spark.methods.matched.geometric.linking import link
from tcl_spark.methods.matched.geometric.points import Points
from tcl_spark.methods.matched.geometric.repair import repair_at_random
from tcl_spark.shards.arrays import Array, contains
from tcl_spark.shards.draws import Stream

_WIDENINGS = (1.0, 1.25, 1.7, 2.8, 6.0, 20.0)  # how much wider than the first each local pass searches
_LONG_RANGE_PASSES = 3


class BuiltGraph(NamedTuple):
    one: Array
    other: Array
    is_long: Array  # per edge: whether it ignores the positions
    left: Array  # per node: the stubs that found no partner


def _narrowest_windows(graph: GeometricGraph) -> Array:
    """Per pair of blocks, the share of the circle in which its quota has the density that its cohesion asks for."""
    density = np.sqrt(np.clip(graph.parameters.cohesion, 1e-9, 1))
    own = graph.parameters.own
    seen = graph.parameters.seen
    return graph.quota() / (2 * density[own] * density[seen] * np.maximum(graph.members[own] * graph.members[seen], 1))


def link_nearby(graph: GeometricGraph, points: Points, stream: Stream) -> None:
    windows = _narrowest_windows(graph)
    for widening in _WIDENINGS:
        link(graph, points, windows * widening, stream)


def link_long_range(graph: GeometricGraph, points: Points, held_back: Array, stream: Stream) -> BuiltGraph:
    """`held_back` has each node's long-range stubs, which `graph.left` does not count yet."""
    near = graph.edges
    graph.give(held_back)
    for _ in range(_LONG_RANGE_PASSES):
        link(graph, points, np.full(len(graph.goal), np.inf), stream)
    repair_at_random(graph, stream)
    edges = graph.edges
    return BuiltGraph(graph.pair.high(edges), graph.pair.low(edges), ~contains(near, edges), graph.left)
