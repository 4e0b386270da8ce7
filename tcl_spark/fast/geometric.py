"""Twins of steps in `tcl_spark.methods.matched.geometric`."""

import numpy as np
from numba.extending import register_jitable

from tcl_spark.fast.compiling import compiled
from tcl_spark.methods.matched.geometric.graph import SCORED, GeometricGraph
from tcl_spark.methods.matched.geometric.linking import BlockPairs, Offers
from tcl_spark.methods.matched.geometric.points import PLACE, FreePoints
from tcl_spark.shards.arrays import Array

_U = np.uint64


def offers(
    free: FreePoints, pairs: BlockPairs, demand: Array, breadth: Array, widths: Array | None, draws: Array
) -> Offers:
    widths = np.empty(0) if widths is None else widths
    by_point, by_pair = (free.positions, free.firsts, demand, breadth), (pairs.own, pairs.seen, pairs.due, widths)
    return Offers(*_offers(*by_point, *by_pair, draws, PLACE.low_bits, SCORED.low_bits))


@register_jitable
def _index(positions: Array, guide: Array, first: int, size: int, at: int, circle_bits: int) -> int:
    """As `PointIndex.find`. The guide has the first point of each of a block's arcs, two for each of its points."""
    position = at & ((1 << circle_bits) - 1)
    found = guide[_U(2 * first + (position * size >> circle_bits - 1))]
    while found < first + size and positions[_U(found)] < position:
        found += 1
    return found - first + (at >> circle_bits) * size


@compiled
def _offers(
    positions: Array,
    firsts: Array,
    demand: Array,
    breadth: Array,
    own: Array,
    seen: Array,
    due: Array,
    widths: Array,
    draws: Array,
    circle_bits: int,
    nearness_bits: int,
) -> tuple[Array, Array, Array]:
    guide, longest = np.zeros(2 * len(positions) + 1, np.int32), 0
    for block in range(len(firsts) - 1):
        first, size = firsts[block], firsts[block + 1] - firsts[block]
        longest = max(longest, size)
        for position in positions[first : first + size]:
            guide[_U(2 * first + (position * size >> circle_bits - 1) + 1)] += 1
    for arc in range(1, len(guide)):
        guide[arc] += guide[arc - 1]

    circle, queries, is_anywhere = 1 << circle_bits, len(draws) // 2, not len(widths)
    most = queries + int(due.sum()) + len(due)  # each query may round up
    one, other, nearness = np.empty(most, np.int64), np.empty(most, np.int64), np.empty(most, np.int64)
    reaches, lows, spans = np.empty(longest, np.int64), np.empty(longest, np.int64), np.empty(longest, np.int64)
    weights, count, query = np.empty(longest), 0, 0
    for pair in range(len(own)):
        start, run = firsts[own[pair]], firsts[own[pair] + 1] - firsts[own[pair]]
        first, size = firsts[seen[pair]], firsts[seen[pair] + 1] - firsts[seen[pair]]
        is_within, total = own[pair] == seen[pair], 0.0
        for rank in range(run):
            point = _U(start + rank)
            reach = circle // 2 if is_anywhere else int(min(widths[pair] * breadth[point], 0.5) * circle)
            low, span = rank + 1, size
            if is_within or not is_anywhere:
                if not is_within:
                    low = _index(positions, guide, first, size, positions[point] - reach, circle_bits)
                high = _index(positions, guide, first, size, positions[point] + reach, circle_bits)
                span = min(max(high - low, 0), size)
            reaches[rank], lows[rank], spans[rank] = reach, low, span
            weights[rank] = span * demand[point] / breadth[point]
            total += weights[rank]
        rate = due[pair] / max(total, 1e-30)
        for rank in range(run):
            picks = min(int(draws[_U(query + rank)] + weights[rank] * rate), spans[rank])
            if picks <= 0:
                continue
            position, low, phase = positions[start + rank], lows[rank], draws[queries + query + rank]
            if is_anywhere and not is_within:
                low = _index(positions, guide, first, size, position - reaches[rank], circle_bits)
            for pick in range(picks):
                partner = first + (low + int((pick + phase) * (spans[rank] / picks))) % size
                gap = abs(positions[partner] - position)
                steps = (min(gap, circle - gap) << nearness_bits) // (reaches[rank] + 1)
                one[count], other[count] = start + rank, partner
                nearness[count] = 0 if is_anywhere else min(steps, (1 << nearness_bits) - 1)
                count += 1
        query += run
    return one[:count], other[:count], nearness[:count]


def nearest(graph: GeometricGraph, offers: Array) -> tuple[Array, Array, Array]:
    return _nearest(offers, graph.edges, graph.left, graph.pair.low_bits, SCORED.low_bits)


@compiled
def _nearest(
    offers: Array, edges: Array, left: Array, node_bits: int, nearness_bits: int
) -> tuple[Array, Array, Array]:
    node_mask, nearness_mask = (1 << node_bits) - 1, (1 << nearness_bits) - 1
    new, asked = np.empty(len(offers), np.int64), np.zeros(len(left), np.int32)
    count, edge, last = 0, 0, -1
    for offer in offers:
        key = offer >> nearness_bits
        while edge < len(edges) and edges[_U(edge)] < key:
            edge += 1
        if key != last and (edge == len(edges) or edges[_U(edge)] != key):
            new[_U(count)] = offer
            count += 1
            asked[_U(key >> node_bits)] += 1
            asked[_U(key & node_mask)] += 1
        last = key

    # The ends that have more offers than room, in order of nearness, then lower ends first, and then of the offers.
    contested, contests, places = np.empty(2 * count, np.int64), 0, np.zeros(2 * (nearness_mask + 1) + 1, np.int64)
    for row in range(count):
        key = new[row] >> nearness_bits
        for side, end in ((0, key >> node_bits), (1, key & node_mask)):
            contested[_U(contests)] = 2 * row + side
            is_over = asked[_U(end)] > left[_U(end)]
            contests += is_over
            places[_U(2 * (new[row] & nearness_mask) + side + 1)] += is_over
    places = np.cumsum(places)
    ranked = np.empty(contests, np.int64)
    for contest in contested[:contests]:
        place = _U(2 * (new[_U(contest >> 1)] & nearness_mask) + (contest & 1))
        ranked[_U(places[place])] = contest
        places[place] += 1
    room, is_taken = left.copy(), np.ones(count, np.bool_)
    for contest in ranked:
        key = new[_U(contest >> 1)] >> nearness_bits
        end = _U(key & node_mask if contest & 1 else key >> node_bits)
        is_taken[_U(contest >> 1)] &= room[end] > 0
        room[end] -= 1

    room, merged = left.copy(), np.empty(len(edges) + is_taken.sum(), np.int64)
    taken, edge = 0, 0
    for row in range(count):
        if is_taken[row]:
            key = new[row] >> nearness_bits
            while edge < len(edges) and edges[_U(edge)] < key:
                merged[_U(edge + taken)] = edges[_U(edge)]
                edge += 1
            new[_U(taken)] = merged[_U(edge + taken)] = key
            taken += 1
            room[_U(key >> node_bits)] -= 1
            room[_U(key & node_mask)] -= 1
    for rest in range(edge, len(edges)):
        merged[_U(rest + taken)] = edges[rest]
    return new[:taken], merged, room
