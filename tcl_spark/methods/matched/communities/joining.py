"""Join a shard's stray fragments to the rest by double edge swaps: (a, b) and (x, y) become (a, y) and (x, b).

That joins two components if either edge lies on a cycle. Such an edge is called spare.
"""

import numpy as np

from tcl_spark.measure.communities.louvain import best_of
from tcl_spark.measure.forests import spanning_forest
from tcl_spark.methods.matched.communities.shard_graph import Nodes, ShardGraph
from tcl_spark.shards.arrays import Array, ints, max_by, ranks_in, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

_SELF_RELIANT_NODES = 64  # a smaller component might be linked only to another as small, in another shard
_MAX_ROUNDS = 24
_CHOICE, _LEAST_CHOICE = 2, 64  # edges of each kind that a community offers: for each stray one, and besides


def _sound_components(nodes: Nodes, ranks: Array, intended: Array, components: Array) -> Array:
    """Per component, under its lowest node: whether it needs no joining."""
    sizes = np.bincount(components, minlength=len(components))
    highest = max_by(components, 2 * ranks + nodes.is_foreign, len(components))
    # One whose highest node is foreign hangs on one with a node as high, so no two hang on each other.
    is_sound = highest % 2 == 1
    is_sound |= (sizes >= _SELF_RELIANT_NODES) & (np.bincount(components, nodes.is_linked_abroad, len(sizes)) > 0)
    roots = np.flatnonzero(sizes)
    roots = roots.take(stable_order(intended.take(roots)))
    is_sound[roots.take(best_of(intended.take(roots), sizes.take(roots)))] = True
    return is_sound


def _matched(wanting: Array, offered: Array, groups: Array) -> tuple[Array, Array]:
    """Pair the first edges of both lists within each group."""
    wanting, offered = (rows.take(stable_order(groups.take(rows))) for rows in (wanting, offered))
    size = int(groups.take(np.append(wanting, offered)).max()) + 1
    wanted, supply = (np.bincount(groups.take(rows), minlength=size) for rows in (wanting, offered))
    counts = np.minimum(wanted, supply)
    ranks = ranks_in(counts)
    return (
        wanting.take(np.repeat(starts_of(wanted)[:-1], counts) + ranks),
        offered.take(np.repeat(starts_of(supply)[:-1], counts) + ranks),
    )


def _shortlist(graph: ShardGraph, is_stray: Array, is_needed: Array, stream: Stream) -> Array:
    """The stray edges, and enough of each kind of the others. Long ones go first, since they close few triangles."""
    kinds = 4 * graph.community + 2 * is_needed + graph.is_long
    wanted = np.bincount(graph.community, is_stray).take(graph.community) * _CHOICE + _LEAST_CHOICE
    rows = np.flatnonzero(is_stray | (stream.unit(len(kinds)) * np.bincount(kinds).take(kinds) < wanted))
    rows = rows.take(stream.order(len(rows)))
    return rows.take(stable_order(ints(~graph.is_long.take(rows))))


def join_fragments(graph: ShardGraph, ranks: Array, stream: Stream) -> Array:
    """Changes the graph, and returns whether each edge is spare. `ranks` order the whole graph's nodes by degree."""
    one, other, nodes = graph.one, graph.other, graph.nodes
    intended = graph.component.take(nodes.community)
    near, far = np.flatnonzero(~graph.is_long), np.flatnonzero(graph.is_long)
    is_needed = np.empty(len(one), bool)
    components, is_needed[near] = spanning_forest(np.arange(len(ranks)), one.take(near), other.take(near))
    components, is_needed[far] = spanning_forest(components, one.take(far), other.take(far))
    is_sound, piece = _sound_components(nodes, ranks, intended, components), components.take(one)
    if is_sound.take(piece).all():
        return ~is_needed

    order = _shortlist(graph, ~is_sound.take(piece), is_needed, stream)
    stray = order.compress(~is_sound.take(piece.take(order)))
    stray = stray.take(stable_order(Pair(1).pack(piece.take(stray), is_needed.take(stray))))
    stray = stray.compress(run_heads(piece.take(stray)))
    # A fragment joins its own community if it can, and else any other of the component that it belongs to.
    for groups in (graph.community, intended.take(one)):
        for _ in range(_MAX_ROUNDS):
            waiting = len(stray)
            for needs_spare in (False, True):
                wanting = stray.compress(is_needed.take(stray) == needs_spare)
                if not len(wanting):
                    continue
                is_offered = is_sound.take(piece.take(order)) & ~(is_needed.take(order) & needs_spare)
                mine, theirs = _matched(wanting, order.compress(is_offered), groups)
                turned = theirs[graph.repels(one[mine], other[theirs]) | graph.repels(one[theirs], other[mine])]
                one[turned], other[turned] = other[turned], one[turned]
                other[mine], other[theirs] = other[theirs], other[mine]
                is_needed[theirs] |= is_needed[mine]
                is_needed[mine] = is_sound[piece.take(mine)] = True
                stray = stray.compress(~is_sound.take(piece.take(stray)))
            if len(stray) in (0, waiting):
                break
    return ~is_needed
