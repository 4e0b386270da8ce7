"""Place the stubs that their own community had no partner for, as near to it as can be.

There is one move: a loose stub takes over an end of an edge, which leaves the other end loose. It serves to reach a
node that another loose stub can be joined to, or to reach another community. Pairing the stubs at random would be
simpler, but a few such edges halve a long distance.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.adjacency import Adjacency, are_linked, link, unlink
from tcl_spark.methods.matched.communities.shard_graph import ShardGraph
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, best_of, ints, starts_of
from tcl_spark.shards.codec import Pair, stable_order, summed_by_key
from tcl_spark.shards.draws import Stream, next_below

LEAST_PARENT_DEGREE = 4  # of a leaf that may be taken. A lower one may be the end of a long chain.
_MAX_MOVES = 16
TRIES = 64  # edges for one move, or partners for one stub
_GONE = -1
# How a stub gets to another community: by taking over the lowest end that it can, or only a leaf; or just as it is.
_ANY_END, _LEAF, _AS_IT_IS = range(3)


class Stubs(NamedTuple):
    nodes: Array
    communities: Array  # in which each is left over


class _Graph(NamedTuple):
    adjacency: Adjacency
    degrees: Array  # in the whole graph
    signs: Array
    homes: Array  # each node's community
    starts: Array  # of each community's edges
    one: Array  # _GONE for an edge that has been taken over
    other: Array
    added: Array  # the two ends and the community of each new edge
    added_count: Array
    generator: Array


def _may_link(graph: _Graph, one: int, other: int) -> bool:
    return one != other and graph.signs[one] * graph.signs[other] < 1 and not are_linked(graph.adjacency, one, other)


def _add(graph: _Graph, one: int, other: int, community: int) -> None:
    link(graph.adjacency, one, other)
    first = 3 * graph.added_count[0]
    graph.added[first], graph.added[first + 1], graph.added[first + 2] = one, other, community
    graph.added_count[0] += 1


@compiled
def _link_all_but_repeats(graph: _Graph, is_between: Array, is_repeat: Array) -> None:
    """Two communities may each have linked the same two nodes."""
    for edge in range(len(graph.one)):
        if is_between[edge] and are_linked(graph.adjacency, graph.one[edge], graph.other[edge]):
            is_repeat[edge] = True
        else:
            link(graph.adjacency, graph.one[edge], graph.other[edge])


def _take_over(graph: _Graph, node: int, place: int, partner: int, takes_leaf: bool) -> int:
    """Have the node take an end of an edge in that community. Returns the end that is then loose, or else the node.

    With a `partner`, any edge will do whose other end can be joined to that. Without, the node takes the lowest end
    that it can get, which shortens the fewest paths, and none at all if that is a leaf.
    """
    first, size = graph.starts[place], graph.starts[place + 1] - graph.starts[place]
    best, taken, freed = _GONE, _GONE, node
    for _ in range(TRIES if size else 0):
        edge = first + next_below(graph.generator, size)
        end, rest = graph.one[edge], graph.other[edge]
        if end == _GONE:
            continue
        if next_below(graph.generator, 2) if partner != _GONE else graph.degrees[end] > graph.degrees[rest]:
            end, rest = rest, end
        if takes_leaf and (graph.degrees[end] > 1 or graph.degrees[rest] < LEAST_PARENT_DEGREE):
            continue
        is_better = best == _GONE or graph.degrees[end] < graph.degrees[taken]
        if is_better and _may_link(graph, node, end) and (partner == _GONE or _may_link(graph, partner, rest)):
            best, taken, freed = edge, end, rest
            if partner != _GONE or graph.degrees[end] == 1:
                break
    if best != _GONE:
        unlink(graph.adjacency, taken, freed)
        graph.one[best] = _GONE
        _add(graph, node, taken, place)
    return freed


@compiled
def _place_stubs(graph: _Graph, stubs: Stubs, places: Array, ways: Array, waiting: Array) -> None:
    """Move each stub to its place, and join it to one that waits there. The stubs are in order of place."""
    waiters = 0
    for stub in range(len(places)):
        node, place = stubs.nodes[stub], places[stub]
        if stub and place != places[stub - 1]:
            waiters = 0
        is_there = stubs.communities[stub] == place or ways[place] == _AS_IT_IS
        # A ghost would otherwise meet a hub or another ghost, since those are the likeliest to have loose stubs.
        if not is_there or (graph.homes[node] != place and ways[place] != _AS_IT_IS):
            node = _take_over(graph, node, place, _GONE, ways[place] == _LEAF)
            if node != stubs.nodes[stub]:
                stubs.nodes[stub], stubs.communities[stub] = node, place
            elif not is_there:
                continue
        # The first partners are tried as they are, and the last few by a move.
        tries, is_placed = min(waiters, TRIES), False
        for attempt in range(tries + min(tries, 4)):
            at = next_below(graph.generator, waiters) if waiters > TRIES else attempt % tries
            partner = stubs.nodes[waiting[at]]
            if attempt >= tries:
                node = _take_over(graph, node, place, partner, False)
            elif max(graph.degrees[node], graph.degrees[partner]) <= 2 and ways[place] != _AS_IT_IS:
                continue  # Such links would add up to long chains, or cut two leaves off.
            is_placed = _may_link(graph, node, partner)
            if is_placed:
                _add(graph, node, partner, place)
                stubs.nodes[stub] = stubs.nodes[waiting[at]] = _GONE
                waiters -= 1
                waiting[at] = waiting[waiters]
                break
        if not is_placed:
            waiting[waiters] = stub
            waiters += 1


def _strongest(size: int, origins: Array, targets: Array, counts: Array) -> Array:
    """For each community, the one that most of the counts lead to, or else itself."""
    pair, strongest = Pair.below(size), np.arange(size)
    keys, counts = summed_by_key(pair.pack(origins, targets), counts)
    keys = keys.take(best_of(pair.high(keys), counts))
    strongest[pair.high(keys)] = pair.low(keys)
    return strongest


def _with_most_leaves(graph: ShardGraph, sizes: Array) -> list[int]:
    """The communities of the largest component that have most of both leaves to give and other edges."""
    is_leaf = (graph.nodes.degrees == 1) & ~graph.nodes.is_foreign
    leaves = np.bincount(graph.nodes.community.compress(is_leaf), minlength=len(sizes))
    room = np.minimum(leaves, sizes - leaves) * ~graph.is_apart
    return np.argsort(-room, kind="stable")[: min(np.count_nonzero(room > 0), _MAX_MOVES)].tolist()


def _places(graph: ShardGraph, sizes: Array) -> Iterator[tuple[Array, Array]]:
    """For each community, where its stubs are tried in turn, and how others get there."""
    place, pair, by_leaves = np.arange(len(sizes)), Pair.below(len(sizes)), np.full(len(sizes), _LEAF)
    ways = np.where(sizes, _ANY_END, _AS_IT_IS)
    yield place, ways
    # Another component first tries to place its stubs within itself.
    leafy = _with_most_leaves(graph, sizes)
    yield from ((np.where(graph.is_apart, place, own), by_leaves) for own in leafy)
    # Next door, and then ever larger neighbours.
    ranks, homes = stable_order(stable_order(sizes)), graph.nodes.community.take(graph.other)
    keys, counts = summed_by_key(pair.pack(graph.community, homes).compress(graph.community != homes))
    one, other = np.append(pair.high(keys), pair.low(keys)), np.append(pair.low(keys), pair.high(keys))
    counts = np.tile(counts, 2)
    yield _strongest(len(sizes), one, other, counts), ways
    for _ in range(_MAX_MOVES):
        rows = np.flatnonzero(ranks.take(place.take(one)) < ranks.take(place.take(other)))
        if not len(rows):
            break
        place = _strongest(len(sizes), place.take(one[rows]), place.take(other[rows]), counts.take(rows)).take(place)
        yield place, ways
    yield from ((np.full(len(sizes), own), by_leaves) for own in leafy)
    # The last meet anywhere. Those of other components meet each other, so that the largest keeps its size.
    largest = (np.argmax((sizes + 1) * side) for side in (graph.is_apart, ~graph.is_apart))
    yield np.where(graph.is_apart, *largest), np.where(graph.is_apart, _AS_IT_IS, ways)


def place_loose_stubs(graph: ShardGraph, stubs: Stubs, stream: Stream) -> Array:
    """Changes the graph, whose edges are in order of community. Returns the nodes of the stubs that are left."""
    nodes, sizes = graph.nodes, np.bincount(graph.community, minlength=len(graph.is_apart))
    edges = graph.one, graph.other, ints(), ints([0])
    loop = _Graph(
        graph.adjacency, nodes.degrees, nodes.signs, nodes.community, starts_of(sizes), *edges, stream.generator
    )
    is_repeat = np.zeros(len(graph.one), bool)
    _link_all_but_repeats(loop, nodes.community.take(graph.other) != graph.community, is_repeat)
    repeats = np.flatnonzero(is_repeat)
    stubs = Stubs(
        np.concatenate([stubs.nodes, graph.one.take(repeats), graph.other.take(repeats)]),
        np.append(stubs.communities, np.tile(graph.community.take(repeats), 2)),
    )
    graph.one[repeats] = _GONE

    added = []
    for places, ways in _places(graph, sizes):
        order = stream.order(len(stubs.nodes))  # The highest nodes are the hardest to place, so they wait first.
        keys = -nodes.degrees.take(stubs.nodes), places.take(stubs.communities)
        order = order.take(np.lexsort([key.take(order) for key in keys]))
        stubs = Stubs(*(column.take(order) for column in stubs))
        room = np.empty(3 * 2 * len(order), np.int64)  # A stub adds two edges at most.
        loop = loop._replace(added=room, added_count=ints([0]))
        _place_stubs(loop, stubs, places.take(stubs.communities), ways, np.empty_like(order))
        added.append(loop.added[: 3 * loop.added_count[0]].reshape(-1, 3))
        stubs = Stubs(*(column.compress(stubs.nodes != _GONE) for column in stubs))
        if len(stubs.nodes) < 2 and not graph.is_apart.take(stubs.communities).any():
            break
    graph.keep(graph.one != _GONE)
    graph.add(*np.vstack(added).T)
    return stubs.nodes
