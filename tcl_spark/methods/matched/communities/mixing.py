"""Mix the replicas of a larger graph through the edges that close the fewest triangles, or four-cycles with two sides.

Such an edge hands its higher end to an edge between the same two blocks in another replica.
"""

import numpy as np

from tcl_spark.methods.matched.communities.adjacency import Adjacency, any_neighbour, are_linked
from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.communities.shard_graph import ShardGraph
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, ints, ordered_sum, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import Pair, shard_of_hash, stable_order
from tcl_spark.shards.degrees import bin_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Parcel, post
from tcl_spark.shards.hashing import mix

# Of the edges between communities, in number. With so many, a graph is at least half as hard to cut as its source.
_MIXED_SHARE = 0.6
_LEAST_SHARE, _MOST_SHARE = 0.005, 0.22  # of all edges
_INNER_COST = 0.05  # against the mean loss, for blurring a community
_MOST_LOSS = 0.07  # of the triangles and the mean clustering, on average
_WAYS = 3  # to build an edge: nearby, at long range, or for a randomly wired node
_PROBES = 1 << 17
_LEAST_PROBES = 16  # a kind of edge that had fewer stays
_REPLICAS_THAT_MEET = 16
_EDGES_AT_ONCE = 256  # of one pair of blocks, from one shard to another


@compiled
def _classify_edges(
    lower: Array, upper: Array, is_long: Array, bins: Array, bin_count: int, homes: Array, is_near: Array, kinds: Array
) -> None:
    """Edges close about as many triangles if they agree in their ends' degree bins and in how they were built."""
    for edge in range(len(kinds)):
        is_near[lower[edge]] |= not is_long[edge]
        is_near[upper[edge]] |= not is_long[edge]
    for edge in range(len(kinds)):
        one, other = lower[edge], upper[edge]
        how = is_long[edge] * (2 - (is_near[one] & is_near[other])) + _WAYS * (homes[one] != homes[other])
        kinds[edge] = (bins[one] * bin_count + bins[other] // 2) * 2 * _WAYS + how


def _kinds(graph: ShardGraph) -> Array:
    bins, kinds = bin_of(graph.nodes.degrees), np.empty(len(graph.one), np.int64)
    nodes = bins, bins.max() + 1, graph.nodes.community, np.zeros(len(bins), bool)
    _classify_edges(graph.one, graph.other, graph.is_long, *nodes, kinds)
    return kinds


@compiled
def _probe_edges(
    adjacency: Adjacency, lower: Array, upper: Array, has_sides: bool, generator: Array, thirds: Array, closed: Array
) -> None:
    """Whether a random neighbour of the lower end closes a triangle, or a four-cycle with one of the other end."""
    for row in range(len(lower)):
        third = thirds[row] = any_neighbour(adjacency, lower[row], generator)
        last = any_neighbour(adjacency, upper[row], generator) if has_sides else upper[row]
        closed[row] = third != upper[row] and last != lower[row] and are_linked(adjacency, third, last)


def _losses(graph: ShardGraph, rows: Array, has_sides: bool, stream: Stream) -> Array:
    """For each of those edges, an unbiased guess at its part in what is to be kept. All guesses average 1."""
    lower, upper, degrees = graph.one.take(rows), graph.other.take(rows), graph.adjacency.counts
    third, closed = np.empty((2, len(rows)), np.int64)
    _probe_edges(graph.adjacency, lower, upper, has_sides, stream.generator, third, closed)
    closed *= degrees.take(lower)
    if has_sides:
        parts = [closed * degrees.take(upper).astype(float)]
    else:
        per_wedge = 1 / np.maximum(graph.nodes.degrees * (graph.nodes.degrees - 1.0), 1)
        parts = [closed * 1.0, closed * (per_wedge.take(lower) + per_wedge.take(upper) + per_wedge.take(third))]
    return ordered_sum(np.array([part / max(ordered_sum(part) / len(rows), 1e-30) for part in parts])) / len(parts)


def choose_edges(graph: ShardGraph, is_spare: Array, has_sides: bool, stream: Stream) -> Array:
    """Turns every edge so that its higher end is `other`. Returns whether each is to be mixed."""
    degrees = graph.nodes.degrees
    is_turned = degrees.take(graph.one) > degrees.take(graph.other)
    lower, upper = np.where(is_turned, graph.other, graph.one), np.where(is_turned, graph.one, graph.other)
    graph.one, graph.other = lower, upper
    may_leave = is_spare & ~graph.is_apart.take(graph.community)
    if not may_leave.any():
        return may_leave
    kinds, rows = _kinds(graph), np.sort(stream.below(len(lower), _PROBES))
    edges: Array = np.bincount(kinds, may_leave) / len(lower)
    # Only spare edges count, since the others of their kind may lie on no cycle at all.
    guesses, is_counted = _losses(graph, rows, has_sides, stream), may_leave.take(rows)
    probes = np.bincount(kinds.take(rows), is_counted, len(edges))
    losses: Array = np.bincount(kinds.take(rows), guesses * is_counted, len(edges))
    is_inner = np.arange(len(edges)) % (2 * _WAYS) < _WAYS
    share = min(max(_MIXED_SHARE * np.bincount(kinds)[~is_inner].sum() / len(kinds), _LEAST_SHARE), _MOST_SHARE)
    # One more loss than was seen, since the kinds that seem cheapest are those whose probes were lucky.
    order = np.argsort((losses + 1) / (probes + 1) + _INNER_COST * is_inner, kind="stable")
    # A triangle is lost with any of its three edges, and a four-cycle with any of its four.
    edges = (edges * (probes >= _LEAST_PROBES)).take(order)
    losses = edges * (losses / np.maximum(probes, 1)).take(order) * (3 + has_sides)
    shares = np.empty(len(order))
    room = (
        (most - np.cumsum(part) + part) / np.maximum(part, 1e-30)
        for most, part in ((share, edges), (_MOST_LOSS, losses))
    )
    shares[order] = np.minimum(*room) * (edges > 0)
    return may_leave & (stream.unit(len(kinds)) < shares.take(kinds))


def send_edges(
    placement: Placement, shards: int, graph: ShardGraph, is_mixed: Array, stream: Stream
) -> dict[str, Parcel]:
    """Those between the same two blocks meet on a few shards."""
    numbers, lower, upper = graph.nodes.numbers, graph.one.compress(is_mixed), graph.other.compress(is_mixed)
    blocks = placement.template_block_of(numbers)
    keys = Pair.below(placement.template_blocks[-1] + 1).pack(blocks.take(lower), blocks.take(upper))
    order = stable_order(keys)
    keys = keys.take(order)
    batches = ranks_in(run_lengths(run_heads(keys))) // _EDGES_AT_ONCE
    meetings = -(-min(shards, placement.replicas) // _REPLICAS_THAT_MEET)
    hashes = mix(mix(keys).view(np.int64) + batches * meetings + stream.below(meetings, len(keys)))
    numbers = numbers.astype(np.min_scalar_type(-int(placement.slots.sum())))
    ends = {"lower": numbers.take(lower.take(order)), "upper": numbers.take(upper.take(order))}
    return post(shard_of_hash(hashes, shards), shards, keys=keys, **ends)


def mixed_edges(replicas: int, inbox: Inbox, stream: Stream) -> tuple[Array, Array]:
    """The edges of one pair of blocks lie in order of replica, so their higher ends move on by some replicas' worth.

    Among many replicas they are shuffled instead, since few then stay in their own, and fewer repeat an edge.
    """
    order = stream.order(len(inbox["keys"])) if replicas > _REPLICAS_THAT_MEET else np.arange(len(inbox["keys"]))
    order = order.take(stable_order(inbox["keys"].take(order)))
    sizes = run_lengths(run_heads(inbox["keys"].take(order)))
    shifts = np.maximum(ints((1 + stream.below(replicas - 1, len(sizes))) / replicas * sizes), 1)
    firsts, shifts, lengths = (np.repeat(column, sizes) for column in (starts_of(sizes)[:-1], shifts, sizes))
    rotated = order.take(firsts + (ranks_in(sizes) + shifts) % lengths)
    return ints(inbox["lower"].take(order)), ints(inbox["upper"].take(rotated))
