"""Join the fragments of a community to the rest by double edge swaps: (a, b) and (x, y) become (a, y) and (x, b)."""

from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities.louvain import best_of
from tcl_spark.measure.forests import spanning_forest
from tcl_spark.methods.matched.geometric.building import BuiltGraph
from tcl_spark.methods.matched.geometric.graph import GeometricGraph
from tcl_spark.shards.arrays import Array, max_by, ranks_in, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

_SELF_RELIANT_NODES = 64  # a smaller community may have drawn no link to another


class Joined(NamedTuple):
    one: Array
    other: Array
    is_spare: Array  # long edges that nothing needs to stay connected


def _sound_pieces(graph: GeometricGraph, pieces: Array, nodes: Array, is_component: Array) -> tuple[Array, Array]:
    """The pieces that need no joining. And per community, the one that its other pieces are to join."""
    sizes = np.bincount(pieces, minlength=len(pieces))
    highest = max_by(pieces, 2 * nodes + graph.is_ghost, len(pieces))
    # A piece whose highest node is a ghost hangs on a piece with a node as high, so no two hang on each other.
    is_sound = highest % 2 == 1
    mains = best_of(graph.communities, sizes)
    communities = graph.communities.take(mains)
    is_sound[mains] |= is_component.take(communities) | (sizes.take(mains) >= _SELF_RELIANT_NODES)
    largest = mains[np.argmax(sizes.take(mains) * ~is_component.take(communities))]
    is_sound[largest] = True
    targets = np.full(len(is_component), graph.communities[largest])
    targets[communities.compress(is_sound.take(mains))] = communities.compress(is_sound.take(mains))
    return is_sound, targets


def join_fragments(
    graph: GeometricGraph, built: BuiltGraph, nodes: Array, is_component: Array, stream: Stream
) -> Joined:
    """`nodes` puts them in one order for the whole graph, by degree first, and `is_component` is per community."""
    near, far = np.flatnonzero(~built.is_long), np.flatnonzero(built.is_long)
    is_needed = np.empty(len(built.one), bool)
    pieces, is_needed[near] = spanning_forest(np.arange(len(nodes)), built.one.take(near), built.other.take(near))
    pieces, is_needed[far] = spanning_forest(pieces, built.one.take(far), built.other.take(far))
    is_sound, targets = _sound_pieces(graph, pieces, nodes, is_component)
    piece = pieces.take(built.one)
    is_free = ~graph.is_ghost.take(built.other)

    def shuffled(rows: Array, groups: Array) -> Array:
        """By group, and long edges first, since those close the fewest triangles."""
        rows = rows.take(stream.order(len(rows)))
        return rows.take(stable_order(Pair(1).pack(groups.take(rows), ~built.is_long.take(rows))))

    fragments = shuffled(np.flatnonzero(is_free & ~is_sound.take(piece)), piece)
    fragments = fragments.compress(run_heads(piece.take(fragments)))
    communities = graph.communities.take(built.one)
    fragments = fragments.take(stable_order(targets.take(communities.take(fragments))))
    wanted = np.bincount(targets.take(communities.take(fragments)), minlength=len(targets))
    spares = shuffled(
        np.flatnonzero(is_free & ~is_needed & is_sound.take(piece) & (wanted > 0).take(communities)), communities
    )
    offered = np.bincount(communities.take(spares), minlength=len(targets))
    is_served = ranks_in(wanted) < np.repeat(offered, wanted)
    fragments = fragments.compress(is_served)
    spares = spares.take((np.repeat(starts_of(offered)[:-1], wanted) + ranks_in(wanted)).compress(is_served))

    one, other, is_spare = built.one.copy(), built.other.copy(), built.is_long & ~is_needed
    turned = spares.compress(graph.repels(one[fragments], other[spares]) | graph.repels(one[spares], other[fragments]))
    one[turned], other[turned] = other[turned], one[turned]
    other[fragments], other[spares] = other.take(spares), other.take(fragments)
    is_spare[fragments] = is_spare[spares] = False
    return Joined(one, other, is_spare)
