"""One pass: each pair of blocks offers its quota of edges within a window, and nodes take the nearest."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.geometric.graph import NEARNESS_STEPS, GeometricGraph
from tcl_spark.methods.matched.geometric.points import CIRCUMFERENCE, FreePoints, PointIndex, Points
from tcl_spark.runtime.twins import twinned
from tcl_spark.shards.arrays import Array, ints, owners_of, ranges, ranks_in, run_heads, run_lengths, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream

_NEARLY_ALL = 0.85
_BLUR = 0.25
_MAX_SHARING = 8  # how many members of a group share their outside neighbours


class BlockPairs(NamedTuple):
    """Those in which the free nodes of the `own` block search the one that is `seen`."""

    row: Array  # its place in the parameters
    own: Array
    seen: Array
    due: Array  # the edges that it should get


class _Queries(NamedTuple):
    """A range query for each free node and each block that it searches, in runs of one pair of blocks."""

    point: Array  # the node's index among the free points
    pair: Array  # as an index into the fields below
    runs: Array  # the pair's number of queries
    pairs: BlockPairs

    def each(self, per_pair: Array) -> Array:
        return np.repeat(per_pair, self.runs)


class _Windows(NamedTuple):
    """Per query: `span` points of the block that it searches, from `low` on."""

    low: Array
    span: Array


class Offers(NamedTuple):
    """Pairs of free points."""

    one: Array
    other: Array
    nearness: Array


def link_complete_pairs(graph: GeometricGraph, stream: Stream) -> None:
    """Join blocks in which nearly every node is to meet every other. Windows would miss some of them."""
    own, seen = graph.parameters.own, graph.parameters.seen
    density = graph.goal / np.maximum(graph.members[own] * (graph.members[seen] - (own == seen)), 1)
    # The ghosts that a community happened to get blur its goal. A larger gap means that scaling has stretched it.
    density = np.where(np.abs(density - graph.parameters.density) < _BLUR, graph.parameters.density, density)
    rows = np.flatnonzero((density >= _NEARLY_ALL) & (own <= seen))
    widths, firsts = graph.members[seen[rows]], starts_of(graph.members)
    sizes = graph.members[own[rows]] * widths
    row = np.repeat(rows, sizes)
    down, across = np.divmod(ranks_in(sizes), np.repeat(widths, sizes))
    one, other = firsts.take(own.take(row)) + down, firsts.take(seen.take(row)) + across
    chosen = np.flatnonzero((one < other) & (stream.unit(len(row)) < density.take(row)))
    graph.accept_nearest(one.take(chosen), other.take(chosen), stream.below(NEARNESS_STEPS, len(chosen)))


def link(graph: GeometricGraph, points: Points, widths: Array, stream: Stream) -> None:
    """`widths` has each pair of blocks' window as a share of the circle. If all are infinite, any node will do."""
    rows = np.flatnonzero((graph.left > 0).take(points.nodes))
    if len(rows) < 2:
        return
    free = FreePoints(points.nodes.take(rows), points.places.take(rows), graph.block_count)
    pairs = _searching_pairs(graph, free.counts)
    # A node with a larger budget than its block's searches further, and one with more stubs left asks for more.
    demand = _beside_block(free, graph.left, graph.free_stubs, free.counts)
    breadth = _beside_block(free, graph.budgets, graph.stubs, graph.members)
    draws = stream.unit(2 * int(free.counts.take(pairs.own).sum()))
    if np.isinf(widths).all():
        offers = _offers(free, pairs, demand, breadth, None, draws)
        offers = offers._replace(nearness=stream.below(NEARNESS_STEPS, len(offers.one)))
    else:
        offers = _shared_by_groups(free.places, _offers(free, pairs, demand, breadth, widths.take(pairs.row), draws))
    graph.accept_nearest(free.nodes.take(offers.one), free.nodes.take(offers.other), offers.nearness)


def _searching_pairs(graph: GeometricGraph, counts: Array) -> BlockPairs:
    """Of two blocks, the one with fewer free nodes searches the other."""
    rank, (row, quota) = stable_order(stable_order(counts)), graph.open_quota()
    own, seen = graph.parameters.own.take(row), graph.parameters.seen.take(row)
    asking = np.flatnonzero((quota > 0) & (rank.take(own) <= rank.take(seen)))
    row, own, seen, quota = (column.take(asking) for column in (row, own, seen, quota))
    return BlockPairs(row, own, seen, np.where(own == seen, 0.5, 1.0) * quota)


def _beside_block(free: FreePoints, values: Array, sums: Array, counts: Array) -> Array:
    """Each free node's value over the mean of its block, which has `counts` nodes."""
    return values.take(free.nodes) / np.repeat(sums / np.maximum(counts, 1), free.counts)


def _windows(index: PointIndex, points: Array, blocks: Array, reach: Array) -> _Windows:
    """From each of the points into a block."""
    free = index.free
    position, size, first = free.positions.take(points), free.counts.take(blocks), free.firsts.take(blocks)
    low, high = (index.find(blocks, at, first, size) for at in (position - reach, position + reach))
    # Within a block each node searches only ahead, so that a pair comes up once.
    within = np.flatnonzero(free.blocks.take(points) == blocks)
    low[within] = points.take(within) - first.take(within) + 1
    high -= low
    return _Windows(low, np.minimum(np.maximum(high, 0, out=high), size, out=high))


@twinned("geometric.offers")
def _offers(
    free: FreePoints, pairs: BlockPairs, demand: Array, breadth: Array, widths: Array | None, draws: Array
) -> Offers:
    """Each pair of blocks has one of the `widths`, and each query two `draws`. Without widths, all are equally near."""
    runs = free.counts.take(pairs.own)
    queries = _Queries(ranges(free.firsts.take(pairs.own), runs), owners_of(runs), runs, pairs)
    demand, breadth = demand.take(queries.point), breadth.take(queries.point)
    if widths is None:
        return _offers_anywhere(free, queries, demand, breadth, draws)
    reach = ints(np.minimum(queries.each(widths) * breadth, 0.5) * CIRCUMFERENCE)
    low, span = _windows(PointIndex(free), queries.point, queries.each(pairs.seen), reach)
    query, offset = _picks(queries, span, span * demand / breadth, draws)
    one, other = _partners(free, queries, query, low.take(query) + offset)
    gap = np.abs(free.positions.take(other) - free.positions.take(one))
    nearness = np.minimum(gap, CIRCUMFERENCE - gap) * NEARNESS_STEPS // (reach.take(query) + 1)
    return Offers(one, other, np.minimum(nearness, NEARNESS_STEPS - 1))


def _offers_anywhere(free: FreePoints, queries: _Queries, demand: Array, breadth: Array, draws: Array) -> Offers:
    """A window into another block holds all of it, so only the queries that pick need to know where it starts."""
    index, pairs = PointIndex(free), queries.pairs

    def windows_of(rows: Array) -> _Windows:
        reach = np.full(len(rows), CIRCUMFERENCE // 2)
        return _windows(index, queries.point.take(rows), pairs.seen.take(queries.pair.take(rows)), reach)

    span = queries.each(free.counts.take(pairs.seen))
    within = np.flatnonzero(queries.each(pairs.own == pairs.seen))
    span[within] = windows_of(within).span
    query, offset = _picks(queries, span, span * demand / breadth, draws)
    one, other = _partners(free, queries, query, windows_of(query).low + offset)
    return Offers(one, other, np.zeros_like(one))


def _picks(queries: _Queries, span: Array, weight: Array, draws: Array) -> tuple[Array, Array]:
    """Share each pair's edges among its queries by weight, and space a query's picks evenly over its window."""
    rate = queries.pairs.due / np.maximum(np.bincount(queries.pair, weight, minlength=len(queries.runs)), 1e-30)
    picks = np.minimum(ints(draws[: len(span)] + weight * queries.each(rate)), span)
    rows = np.flatnonzero(picks > 0)
    picks, phase = picks.take(rows), draws[len(span) :].take(rows)
    offset = (ranks_in(picks) + np.repeat(phase, picks)) * np.repeat(span.take(rows) / picks, picks)
    return np.repeat(rows, picks), ints(offset)


def _partners(free: FreePoints, queries: _Queries, query: Array, index: Array) -> tuple[Array, Array]:
    blocks = queries.pairs.seen.take(queries.pair.take(query))
    return queries.point.take(query), free.firsts.take(blocks) + index % free.counts.take(blocks)


def _shared_by_groups(places: Array, offers: Offers) -> Offers:
    """Let a group's first member offer for all, so that they get the same neighbours, as co-authors do."""
    is_head = run_heads(places)
    if is_head.all():
        return offers
    groups = run_lengths(is_head)
    heads = np.flatnonzero(ranks_in(groups) % _MAX_SHARING == 0)
    sizes = np.zeros(len(places), np.int64)
    sizes[heads] = np.diff(heads, append=len(places))
    width = sizes.take(offers.other)
    copies = sizes.take(offers.one) * width
    offer = owners_of(copies)
    down, across = np.divmod(ranks_in(copies), width.take(offer))
    return Offers(offers.one.take(offer) + down, offers.other.take(offer) + across, offers.nearness.take(offer))
