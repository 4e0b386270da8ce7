"""Spread local clustering as real graphs do, with two kinds of node beside those that link to whoever is near.

The members of a planted clique have one degree and share their other neighbours, who are linked too, as a paper's
junior authors do. Their clustering is 1. A randomly wired node links anywhere on its circle, and closes triangles only
by chance.
"""

import numpy as np

from tcl_spark.methods.matched.geometric.graph import GeometricGraph, rounded
from tcl_spark.methods.matched.geometric.linking import link_complete_pairs
from tcl_spark.methods.matched.geometric.points import Groups, Points, by_free_stubs, place_points
from tcl_spark.methods.matched.geometric.shared_neighbours import link_shared_neighbours
from tcl_spark.shards.arrays import Array, ints, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream


def plant_cliques(graph: GeometricGraph, sort_keys: Array, stream: Stream) -> tuple[Points, Array]:
    """Place the nodes by their `sort_keys` and link the cliques. Also returns each node's long-range stubs."""
    link_complete_pairs(graph, stream)
    parameters, draws = graph.parameters, stream.unit(len(graph.blocks))
    is_member = draws < parameters.clique_share.take(graph.blocks)
    is_random = ~is_member & (1 - draws < parameters.random_share.take(graph.blocks))
    met = graph.row_sums(graph.goal * parameters.random_share.take(parameters.seen)) / np.maximum(
        graph.row_sums(graph.goal), 1e-30
    )
    shares = np.where(is_random, 1, met.take(graph.blocks) * ~is_member)
    held_back = np.minimum(rounded(graph.left * shares, stream), graph.left)
    graph.give(-held_back)

    groups = _cliques(graph, is_member, sort_keys)
    # Every block goes round in the order of the keys, from about the same place.
    group_order = stable_order(sort_keys.take(groups.nodes.take(starts_of(groups.sizes)[:-1])))
    points = place_points(graph, groups, group_order, stream.unit(graph.block_count) / np.maximum(graph.members, 1))
    link_shared_neighbours(graph, points, groups, is_member, stream)
    return points, held_back


def _cliques(graph: GeometricGraph, is_member: Array, sort_keys: Array) -> Groups:
    """Cliques are as large as the edges within their block allow."""
    parameters, groups = graph.parameters, 2 * graph.blocks + is_member
    order = by_free_stubs(graph, groups, stable_order(sort_keys))
    quota = graph.quota()
    within = graph.row_sums(quota * (parameters.own == parameters.seen))
    mates = (within / np.maximum(graph.by_block(graph.left * is_member), 1)).take(graph.blocks) * graph.left
    # One stub is kept for a shared neighbour, unless the block has nobody else to link to.
    most = graph.left - (within < graph.row_sums(quota)).take(graph.blocks)
    sizes = 1 + np.minimum(mates, np.maximum(most, 0)) * is_member
    heads = run_heads(groups.take(order))
    filled = np.cumsum(1 / sizes.take(order))
    begun = np.append(0, filled).take(np.flatnonzero(heads)).take(np.cumsum(heads) - 1)
    heads |= run_heads(ints(filled - begun - 1e-6))
    return Groups(order, run_lengths(heads))
