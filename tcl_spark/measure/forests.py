"""Connected components of a graph in memory."""

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, ints


def _root(parents: Array, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@compiled
def _unite_components(parents: Array, one: Array, other: Array, is_used: Array) -> None:
    for edge in range(len(one)):
        first, second = _root(parents, one[edge]), _root(parents, other[edge])
        parents[max(first, second)] = min(first, second)
        is_used[edge] = first != second
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


def spanning_forest(membership: Array, one: Array, other: Array) -> tuple[Array, Array]:
    """Merge components, given by each node's lowest member, along edges. Returns the membership and the edges used."""
    membership, is_used = membership.astype(np.int64), np.empty(len(one), bool)
    _unite_components(membership, ints(one), ints(other), is_used)
    return membership, is_used


def component_membership(nodes: int, one: Array, other: Array) -> Array:
    """For each node, the lowest node of its component."""
    return spanning_forest(np.arange(nodes), one, other)[0]
