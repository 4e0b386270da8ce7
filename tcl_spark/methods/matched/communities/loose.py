"""Place the stubs that their own community had no partner for, as near to it as can be.

Stubs s and t are joined directly, or else an edge (x, y) is split into (s, x) and (t, y). Those that are left move on
to a neighbouring community. Pairing them at random would be simpler, but a few such edges halve a long distance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities.louvain import best_of
from tcl_spark.methods.matched.communities.shard_graph import ShardGraph
from tcl_spark.methods.matched.geometric.repair import first_to_claim
from tcl_spark.shards.arrays import Array, contains, distinct, ints, owners_of, ranks_in, run_heads, starts_of
from tcl_spark.shards.codec import Pair, stable_order, summed_by_key
from tcl_spark.shards.draws import Stream

LEAST_PARENT_DEGREE = 4  # of a leaf that may be taken. A lower one may be the end of a long chain.
_LEAF_TRIES = 16
_MAX_MOVES = 16
_MAX_PASSES = 8  # in each place
_TRIES = 1 << 15  # edges to split, shared among the pairs of a pass
_LEAST_TRIES, _MOST_TRIES = 2, 256  # for one pair


class Stubs(NamedTuple):
    nodes: Array
    communities: Array  # in which each is left over


def _strongest(size: int, origins: Array, targets: Array, counts: Array) -> Array:
    """For each community, the one that most of the counts lead to, or else itself."""
    pair, strongest = Pair.below(size), np.arange(size)
    keys, counts = summed_by_key(pair.pack(origins, targets), counts)
    keys = keys.take(best_of(pair.high(keys), counts))
    strongest[pair.high(keys)] = pair.low(keys)
    return strongest


def _places(graph: ShardGraph, sizes: Array) -> Iterator[Array]:
    """For each community, where its stubs are tried in turn: next door, and then in ever larger neighbours."""
    place, pair = np.arange(len(sizes)), Pair.below(len(sizes))
    ranks, homes = stable_order(stable_order(sizes)), graph.nodes.community.take(graph.other)
    keys, counts = summed_by_key(pair.pack(graph.community, homes).compress(graph.community != homes))
    one, other = np.append(pair.high(keys), pair.low(keys)), np.append(pair.low(keys), pair.high(keys))
    counts = np.tile(counts, 2)
    yield _strongest(len(sizes), one, other, counts)
    for _ in range(_MAX_MOVES):
        rows = np.flatnonzero(ranks.take(place.take(one)) < ranks.take(place.take(other)))
        if not len(rows):
            break
        place = _strongest(len(sizes), place.take(one[rows]), place.take(other[rows]), counts.take(rows)).take(place)
        yield place


class _Repair:
    def __init__(self, graph: ShardGraph) -> None:
        """The graph's edges are in order of community."""
        self._graph, self._pair = graph, Pair.below(len(graph.nodes.numbers))
        self.sizes = np.bincount(graph.community, minlength=len(graph.is_apart))
        keys = self._key(graph.one, graph.other)
        order = stable_order(keys)
        self._keys, self._added, self._additions = keys.take(order), ints(), [(ints(), ints(), ints())]
        # Two communities may each have linked the same two nodes.
        self.is_dropped = np.zeros(len(keys), bool)
        self.is_dropped[order.compress(~run_heads(self._keys))] = True

    def _key(self, one: Array, other: Array) -> Array:
        return self._pair.pack(np.minimum(one, other), np.maximum(one, other))

    def _is_new(self, one: Array, other: Array) -> Array:
        keys, may_meet = self._key(one, other), (one != other) & ~self._graph.repels(one, other)
        return may_meet & ~contains(self._keys, keys) & ~contains(self._added, keys)

    def _pairs(self, stubs: Array, places: Array, stream: Stream) -> tuple[Array, Array]:
        """Rows of the stubs in one place. They are taken from both ends, so senders meet receivers."""
        order = stream.order(len(stubs))
        order = order.take(stable_order(Pair(2).pack(places, 1 + self._graph.nodes.signs.take(stubs)).take(order)))
        counts = np.bincount(places)
        place, ranks, starts = owners_of(counts // 2), ranks_in(counts // 2), starts_of(counts)
        return order.take(starts.take(place) + ranks), order.take(starts.take(place + 1) - 1 - ranks)

    def _candidates(self, places: Array, stream: Stream) -> tuple[Array, Array]:
        """Random edges in each of the places, as rows of (its index, an edge)."""
        tries = min(max(_TRIES // max(len(places), 1), _LEAST_TRIES), _MOST_TRIES)
        rows = np.repeat(np.flatnonzero(self.sizes.take(places)), tries)
        edges = starts_of(self.sizes).take(places.take(rows)) + stream.below_each(self.sizes.take(places.take(rows)))
        return rows.compress(~self.is_dropped.take(edges)), edges.compress(~self.is_dropped.take(edges))

    def _splits(self, s: Array, t: Array, places: Array, stream: Stream) -> tuple[Array, Array, Array, Array]:
        """The pairs that find an edge to split in their place, that edge, and its ends x and y."""
        graph, (rows, edges) = self._graph, self._candidates(places, stream)
        ends, is_turned = (graph.one.take(edges), graph.other.take(edges)), stream.below(2, len(rows)) > 0
        x, y = np.where(is_turned, *ends), np.where(is_turned, *ends[::-1])
        found = np.flatnonzero(self._is_new(s.take(rows), x))
        found = found.compress(self._is_new(t.take(rows.take(found)), y.take(found)))
        found = found.compress(run_heads(rows.take(found)))
        return rows.take(found), edges.take(found), x.take(found), y.take(found)

    def _add(self, one: Array, other: Array, places: Array) -> None:
        self._added = distinct(np.append(self._added, self._key(one, other)))
        self._additions.append((one, other, places))

    def _take_over(self, stubs: Stubs, rows: Array, edges: Array) -> Stubs:
        """Those stubs try those edges (x, y). One takes over y, which leaves a stub of x loose in that community.

        That shortens no path if y is a leaf, so y is the lowest that a stub can get.
        """
        graph, (nodes, communities) = self._graph, (column.copy() for column in stubs)
        ends, degrees = (graph.one.take(edges), graph.other.take(edges)), graph.nodes.degrees
        is_turned = degrees.take(ends[0]) < degrees.take(ends[1])
        x, y = np.where(is_turned, *ends[::-1]), np.where(is_turned, *ends)
        found = np.flatnonzero(self._is_new(nodes.take(rows), y) & ~self.is_dropped.take(edges))
        found = found.take(best_of(rows.take(found), -degrees.take(y.take(found))))
        claims = (self._key(nodes.take(rows.take(found)), y.take(found)), self._key(x.take(found), y.take(found)))
        found = found.compress(first_to_claim([(np.ones(len(found), bool), keys) for keys in claims]))
        rows, edges = rows.take(found), edges.take(found)
        self._add(nodes.take(rows), y.take(found), communities.take(rows))
        self.is_dropped[edges] = True
        nodes[rows], communities[rows] = x.take(found), graph.community.take(edges)
        return Stubs(nodes, communities)

    def take_leaves(self, stubs: Stubs, stream: Stream) -> Stubs:
        """Move the stubs to a community that has both leaves to give and other edges to split."""
        graph = self._graph
        ends = graph.nodes.degrees.take(graph.one), graph.nodes.degrees.take(graph.other)
        edges = np.flatnonzero((np.minimum(*ends) == 1) & (np.maximum(*ends) >= LEAST_PARENT_DEGREE))
        leaves = np.bincount(graph.community.take(edges), minlength=len(self.sizes)) * ~graph.is_apart
        place = np.argmax(np.minimum(leaves, self.sizes - leaves))
        edges = edges.compress(graph.community.take(edges) == place)[: leaves[place]]
        edges = edges.take(stream.order(len(edges)))
        rows = np.flatnonzero(stubs.communities != place)[: len(edges)]
        rows = np.repeat(rows, min(len(edges) // max(len(rows), 1), _LEAF_TRIES))
        return self._take_over(stubs, rows, edges[: len(rows)])

    def move(self, stubs: Stubs, places: Array, stream: Stream) -> Stubs:
        moving = np.flatnonzero(stubs.communities != places)
        rows, edges = self._candidates(places.take(moving), stream)
        return self._take_over(stubs, moving.take(rows), edges)

    def join(self, stubs: Array, places: Array, stream: Stream) -> Array:
        """One pass. Returns whether each stub is still loose."""
        first, second = self._pairs(stubs, places, stream)
        s, t, places = stubs.take(first), stubs.take(second), places.take(first)
        is_direct = self._is_new(s, t)
        others = np.flatnonzero(~is_direct)
        rows, *found = self._splits(s.take(others), t.take(others), places.take(others), stream)
        edges, x, y = np.full((3, len(s)), -1)
        edges[others.take(rows)], x[others.take(rows)], y[others.take(rows)] = found
        additions = [(is_direct, s, t), (edges >= 0, s, x), (edges >= 0, t, y)]
        claims = [(moves, self._key(*ends)) for moves, *ends in additions] + [(edges >= 0, self._key(x, y))]
        is_done = (is_direct | (edges >= 0)) & first_to_claim([(moves, np.maximum(keys, 0)) for moves, keys in claims])
        for moves, one, other in additions:
            self._add(*(column.compress(moves & is_done) for column in (one, other, places)))
        self.is_dropped[edges.compress(is_done & ~is_direct)] = True
        is_loose = np.ones(len(stubs), bool)
        is_loose[first.compress(is_done)] = is_loose[second.compress(is_done)] = False
        return is_loose

    def apply(self) -> None:
        self._graph.keep(~self.is_dropped)
        self._graph.add(*map(np.concatenate, zip(*self._additions, strict=True)))


def _placed_in(repair: _Repair, stubs: Stubs, places: Array, stream: Stream) -> Array:
    """Try each stub in its place. Returns which are still loose, and updates where they are."""
    rows = np.arange(len(places))
    for _ in range(_MAX_PASSES):
        place = places.take(rows)
        nodes, communities = repair.move(Stubs(*(column.take(rows) for column in stubs)), place, stream)
        stubs.nodes[rows], stubs.communities[rows] = nodes, communities
        # A stub that could not move waits, unless its place has no edge at all.
        there = np.flatnonzero((communities == place) | (repair.sizes.take(place) == 0))
        placed = there.compress(~repair.join(nodes.take(there), place.take(there), stream))
        rows = np.delete(rows, placed)
        if not len(placed) or not len(rows):
            break
    return rows


def place_loose_stubs(graph: ShardGraph, stubs: Stubs, stream: Stream) -> Array:
    """Changes the graph. Returns the nodes of the stubs that are left."""
    repair = _Repair(graph)
    repeats = np.flatnonzero(repair.is_dropped)
    nodes = np.concatenate([stubs.nodes, graph.one.take(repeats), graph.other.take(repeats)])
    stubs = Stubs(nodes, np.append(stubs.communities, np.tile(graph.community.take(repeats), 2)))
    for takes_leaves in (False, True):
        stubs = repair.take_leaves(stubs, stream) if takes_leaves and len(stubs.nodes) > 1 else stubs
        rows = _placed_in(repair, stubs, stubs.communities.copy(), stream)
        stubs = Stubs(*(column.take(rows) for column in stubs))
    origins = stubs.communities.copy()
    for places in _places(graph, repair.sizes) if len(origins) > 1 else ():
        rows = _placed_in(repair, stubs, places.take(origins), stream)
        stubs, origins = Stubs(*(column.take(rows) for column in stubs)), origins.take(rows)
        if len(rows) < 2:
            break
    # The last meet anywhere. Those of other components meet each other, so that the largest keeps its size.
    largest = (np.argmax((repair.sizes + 1) * side) for side in (graph.is_apart, ~graph.is_apart))
    places = np.where(graph.is_apart.take(origins), *largest)
    stubs = stubs._replace(communities=np.where(graph.is_apart.take(origins), places, stubs.communities))
    rows = _placed_in(repair, stubs, places, stream) if len(places) > 1 else np.arange(len(places))
    repair.apply()
    return stubs.nodes.take(rows)
