"""Join a shard's stray fragments to the rest by double edge swaps: (a, b) and (x, y) become (a, y) and (x, b).

That joins two components if either edge lies on a cycle. Such an edge is called spare.
"""

from typing import NamedTuple

import numpy as np

from tcl_spark.measure.forests import spanning_forest
from tcl_spark.methods.matched.communities.loose import TRIES
from tcl_spark.methods.matched.communities.shard_graph import Nodes, ShardGraph
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, best_of, max_by, run_heads
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream, next_below
from tcl_spark.shards.exchange import Parcel, post

_SELF_RELIANT_NODES = 64  # a smaller component might be linked only to another as small, in another shard
_MAX_ROUNDS = 24


class _Edges(NamedTuple):
    one: Array
    other: Array
    is_long: Array
    is_needed: Array  # or else spare
    piece: Array  # the component that it began in
    group: Array  # within which it may be swapped


def _sound_components(nodes: Nodes, ranks: Array, intended: Array, components: Array) -> Array:
    """Per component, under its lowest node: whether it needs no joining."""
    sizes = np.bincount(components, minlength=len(components))
    highest = max_by(components, 2 * ranks + nodes.is_foreign, len(components))
    # One whose highest node is foreign hangs on one with a node as high, so no two hang on each other.
    is_sound = highest % 2 == 1
    is_sound |= (sizes >= _SELF_RELIANT_NODES) & (np.bincount(components, nodes.is_linked_abroad, len(sizes)) > 0)
    # Its highest node says which it is to be part of, since a leaf may have been taken from another.
    by_degree, roots = Pair.below(intended.max() + 1), np.flatnonzero(sizes)
    intended = by_degree.low(max_by(components, by_degree.pack(nodes.degrees, intended), len(sizes)))
    roots = roots.take(stable_order(intended.take(roots)))
    is_sound[roots.take(best_of(intended.take(roots), sizes.take(roots)))] = True
    return is_sound


def _partner(edges: _Edges, is_sound: Array, mine: int, groups: Parcel, passed: Array, generator: Array) -> int:
    """An edge of the same group to swap with, or -1. A long one is best, since it closes few triangles.

    Random edges are tried first, and then all that the group has not yet `passed`.
    """
    group, found = edges.group[mine], -1
    first, size = groups.bounds[group], groups.bounds[group + 1] - groups.bounds[group]
    for attempt in range(TRIES + size - passed[group]):
        if attempt >= TRIES and found >= 0:
            break
        edge = groups.values[first + (next_below(generator, size) if attempt < TRIES else passed[group])]
        passed[group] += attempt >= TRIES
        if is_sound[edges.piece[edge]] and not (edges.is_needed[edge] and edges.is_needed[mine]):
            found = edge
            if edges.is_long[edge]:
                break
    return found


@compiled
def _swap_strays(
    edges: _Edges, signs: Array, is_sound: Array, strays: Array, groups: Parcel, passed: Array, generator: Array
) -> None:
    """Inverts the bits of those that it joins. They take in others only in a later round, or would form long chains."""
    one, other = edges.one, edges.other
    for row in range(len(strays)):
        mine = strays[row]
        theirs = _partner(edges, is_sound, mine, groups, passed, generator)
        if theirs < 0:
            continue
        if signs[one[mine]] * signs[other[theirs]] > 0 or signs[one[theirs]] * signs[other[mine]] > 0:
            one[theirs], other[theirs] = other[theirs], one[theirs]
        other[mine], other[theirs] = other[theirs], other[mine]
        edges.is_needed[theirs] |= edges.is_needed[mine]
        edges.is_needed[mine], strays[row] = True, ~mine


def join_fragments(graph: ShardGraph, ranks: Array, stream: Stream) -> Array:
    """Changes the graph, and returns whether each edge is spare. `ranks` order the whole graph's nodes by degree."""
    one, other, nodes = graph.one, graph.other, graph.nodes
    intended = graph.component.take(nodes.community)
    near, far = np.flatnonzero(~graph.is_long), np.flatnonzero(graph.is_long)
    is_needed = np.empty(len(one), bool)
    components, is_needed[near] = spanning_forest(np.arange(len(ranks)), one.take(near), other.take(near))
    components, is_needed[far] = spanning_forest(components, one.take(far), other.take(far))
    is_sound, piece = _sound_components(nodes, ranks, intended, components), components.take(one)

    # Each fragment gives one edge: if it can a spare one, and of those a long one. The spare ones are swapped first.
    strays = np.flatnonzero(~is_sound.take(piece))
    strays = strays.take(stream.order(len(strays)))
    costs = 2 * is_needed.take(strays) + ~graph.is_long.take(strays)
    strays = strays.take(stable_order(Pair(2).pack(piece.take(strays), costs)))
    strays = strays.compress(run_heads(piece.take(strays)))
    strays = strays.take(stable_order(is_needed.take(strays)))
    # An edge to a leaf that was taken from another component counts for the taker's, or would join the two.
    homes = np.where(intended.take(one) == intended.take(other), graph.community, nodes.community.take(one))
    # A fragment joins its own community if it can, and else any other of the component that it belongs to.
    for is_at_home in (True, False):
        if not len(strays):
            break
        edges = _Edges(one, other, graph.is_long, is_needed, piece, homes if is_at_home else intended.take(one))
        groups = post(edges.group, int(edges.group.max()) + 1, edges=np.arange(len(one)))["edges"]
        for _ in range(_MAX_ROUNDS):
            _swap_strays(edges, nodes.signs, is_sound, strays, groups, np.zeros_like(groups.bounds), stream.generator)
            joined, strays = ~strays.compress(strays < 0), strays.compress(strays >= 0)
            is_sound[piece.take(joined)] = True
            if not len(joined):
                break
    return ~is_needed
