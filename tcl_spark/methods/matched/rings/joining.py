"""Join the stray pieces of a community to the rest: edges (a, b) and (x, y) become (a, y) and (x, b)."""

from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities.louvain import best_of
from tcl_spark.measure.labelling import spanning_forest
from tcl_spark.methods.matched.rings.building import BuiltRing
from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.shards.arrays import Array, ranks_in, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream

_SELF_RELIANT_NODES = 64  # a smaller community may have drawn no link to another


class Joined(NamedTuple):
    one: Array
    other: Array
    is_spare: Array  # long edges that nothing needs to stay connected


def _sound_pieces(ring: Ring, pieces: Array, nodes: Array, is_island: Array) -> tuple[Array, Array]:
    """By label, the pieces that need no joining. And per ring, the ring that its other pieces are to join."""
    sizes, highest = np.bincount(pieces, minlength=len(pieces)), np.zeros(len(pieces), np.int64)
    np.maximum.at(highest, pieces, 2 * nodes + ring.is_guest)
    # A piece whose highest node is a guest hangs on a piece with a node as high, so no two hang on each other.
    is_sound = highest % 2 == 1
    mains = best_of(ring.rings, sizes)
    rings = ring.rings.take(mains)
    is_sound[mains] |= is_island.take(rings) | (sizes.take(mains) >= _SELF_RELIANT_NODES)
    largest = mains[np.argmax(sizes.take(mains) * ~is_island.take(rings))]
    is_sound[largest] = True
    targets = np.full(len(is_island), ring.rings[largest])
    targets[rings.compress(is_sound.take(mains))] = rings.compress(is_sound.take(mains))
    return is_sound, targets


def join_strays(ring: Ring, built: BuiltRing, nodes: Array, is_island: Array, stream: Stream) -> Joined:
    """`nodes` puts them in one order for the whole graph, by degree first, and `is_island` is per ring."""
    near, far = np.flatnonzero(~built.is_long), np.flatnonzero(built.is_long)
    is_needed = np.empty(len(built.one), bool)
    pieces, is_needed[near] = spanning_forest(np.arange(len(nodes)), built.one.take(near), built.other.take(near))
    pieces, is_needed[far] = spanning_forest(pieces, built.one.take(far), built.other.take(far))
    is_sound, targets = _sound_pieces(ring, pieces, nodes, is_island)
    piece = pieces.take(built.one)
    is_free = ~ring.is_guest.take(built.other)

    def shuffled(rows: Array, groups: Array) -> Array:
        """By group, and long edges first, since those close the fewest triangles."""
        rows = rows.take(stream.order(len(rows)))
        return rows.take(stable_order(Pair(1).pack(groups.take(rows), ~built.is_long.take(rows))))

    strays = shuffled(np.flatnonzero(is_free & ~is_sound.take(piece)), piece)
    strays = strays.compress(run_heads(piece.take(strays)))
    rings = ring.rings.take(built.one)
    strays = strays.take(stable_order(targets.take(rings.take(strays))))
    wanted = np.bincount(targets.take(rings.take(strays)), minlength=len(targets))
    spares = shuffled(np.flatnonzero(is_free & ~is_needed & is_sound.take(piece) & (wanted > 0).take(rings)), rings)
    offered = np.bincount(rings.take(spares), minlength=len(targets))
    is_served = ranks_in(wanted) < np.repeat(offered, wanted)
    strays = strays.compress(is_served)
    spares = spares.take((np.repeat(starts_of(offered)[:-1], wanted) + ranks_in(wanted)).compress(is_served))

    one, other, is_spare = built.one.copy(), built.other.copy(), built.is_long & ~is_needed
    turned = spares.compress(ring.repels(one[strays], other[spares]) | ring.repels(one[spares], other[strays]))
    one[turned], other[turned] = other[turned], one[turned]
    other[strays], other[spares] = other.take(spares), other.take(strays)
    is_spare[strays] = is_spare[spares] = False
    return Joined(one, other, is_spare)
