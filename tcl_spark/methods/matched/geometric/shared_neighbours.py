"""Give each clique its shared neighbours: near nodes with the stubs to link to all its members and to each other."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.geometric.graph import GeometricGraph
from tcl_spark.methods.matched.geometric.points import CIRCUMFERENCE, PLACE, Groups, Points, pairs_within
from tcl_spark.shards.arrays import (
    Array,
    contains,
    distinct,
    ints,
    owners_of,
    ranges,
    ranks_in,
    run_heads,
    run_lengths,
    starts_of,
    sum_by,
)
from tcl_spark.shards.codec import Pair, first_to_fit
from tcl_spark.shards.draws import Stream

_MAX_SHARED = 24  # their links to each other grow as the square
_WAVES = (16, 8, 5, 4, 3, 2, 1)  # the least cost in each. Costly cliques go first, while there is a choice.
_ROUNDS = 4


class _Cliques(NamedTuple):
    heads: Array  # in the groups' nodes
    sizes: Array
    blocks: Array
    positions: Array
    wanted: Array  # shared neighbours

    @property
    def costs(self) -> Array:
        """The stubs that a shared neighbour needs."""
        return self.sizes + self.wanted - 1


class _Quota(NamedTuple):
    own: Array
    seen: Array
    stubs: Array


def link_shared_neighbours(
    graph: GeometricGraph, points: Points, groups: Groups, is_member: Array, stream: Stream
) -> None:
    heads, positions = starts_of(groups.sizes)[:-1], np.empty_like(points.nodes)
    positions[points.nodes] = PLACE.low(points.places)
    leaders = groups.nodes.take(heads)
    wanted = np.minimum(graph.left.take(leaders), _MAX_SHARED) * is_member.take(leaders)
    waiting = _Cliques(heads, groups.sizes, graph.blocks.take(leaders), positions.take(leaders), wanted)
    candidates = Points(*(column.compress(~is_member.take(points.nodes)) for column in points))
    for floor in _WAVES:
        is_due = (waiting.costs >= floor) & (waiting.wanted > 0)
        cliques, waiting = (
            _Cliques(*(column.compress(side) for column in waiting))
            for side in (is_due, ~is_due & (waiting.wanted > 0))
        )
        if len(cliques.heads):
            _link(graph, groups, cliques, *_find_shared(graph, candidates, cliques, floor, stream))


def _upward_quota(graph: GeometricGraph, cliques: _Cliques) -> _Quota:
    rows, quota = graph.open_quota()
    own, seen = graph.parameters.own.take(rows), graph.parameters.seen.take(rows)
    rows = np.flatnonzero((np.bincount(cliques.blocks, minlength=graph.block_count) > 0).take(own) & (seen >= own))
    return _Quota(own.take(rows), seen.take(rows), quota.take(rows))


def _find_shared(
    graph: GeometricGraph, able: Points, cliques: _Cliques, floor: int, stream: Stream
) -> tuple[Array, Array]:
    """Rows of (clique, neighbour), in order of clique. A clique that is turned down asks again, further away."""
    free, quota, found, pair = graph.left.copy(), _upward_quota(graph, cliques), ints(), Pair.below(len(graph.left))
    for round_ in range(_ROUNDS):
        is_able = free.take(able.nodes) >= floor
        able = Points(*(column.compress(is_able) for column in able))
        missing = cliques.wanted - np.bincount(pair.high(found), minlength=len(cliques.wanted))
        clique, nodes = _requests(graph, able, quota, cliques, missing, round_, stream)
        keys = distinct(pair.pack(clique, nodes))
        keys = keys.compress(~contains(found, keys))
        if round_ < _ROUNDS - 1:
            keys = _one_ghost_each(graph, pair, found, keys)
        keys = keys.take(stream.order(len(keys)))
        costs = cliques.costs.take(pair.high(keys))
        fits = first_to_fit(pair.low(keys), costs, free)
        free -= sum_by(pair.low(keys.take(fits)), costs.take(fits), len(free))
        found = np.sort(np.append(found, keys.take(fits)))
    return pair.high(found), pair.low(found)


def _one_ghost_each(graph: GeometricGraph, pair: Pair, found: Array, keys: Array) -> Array:
    """Drop a clique's requests for a second ghost, since two ghosts cannot be linked here."""
    with_ghost = pair.high(found.compress(graph.is_ghost.take(pair.low(found))))
    rows = np.flatnonzero(graph.is_ghost.take(pair.low(keys)))
    cliques = pair.high(keys.take(rows))
    return np.delete(keys, rows.compress(~run_heads(cliques) | contains(with_ghost, cliques)))


def _requests(
    graph: GeometricGraph, able: Points, quota: _Quota, cliques: _Cliques, missing: Array, round_: int, stream: Stream
) -> tuple[Array, Array]:
    """The neighbours' blocks follow the quota, and within a block they lie nearest to the clique."""
    counts = np.bincount(PLACE.high(able.places), minlength=graph.block_count)
    running = np.append(0, np.cumsum(quota.stubs * (counts.take(quota.seen) > 0)))
    bounds = running.take(starts_of(np.bincount(quota.own, minlength=graph.block_count)))
    low, width = bounds.take(cliques.blocks), np.diff(bounds).take(cliques.blocks)
    missing = missing * (width > 1e-3)
    clique = owners_of(missing)
    steps = (ranks_in(missing) + stream.unit(len(missing)).take(clique)) / missing.take(clique)
    rows = (
        np.searchsorted(running, low.take(clique) + width.take(clique) * (1e-4 + steps * (1 - 2e-4)), side="right") - 1
    )
    seen = quota.seen.take(rows)
    # A clique's second neighbour in a block is the next node along.
    repeats = ranks_in(run_lengths(run_heads(rows) | run_heads(clique)))
    size, first = counts.take(seen), starts_of(counts).take(seen)
    behind = (cliques.positions.take(clique) - CIRCUMFERENCE // (2 * size)) % CIRCUMFERENCE
    nearest = np.searchsorted(able.places, PLACE.pack(seen, behind)) - first
    return clique, able.nodes.take(
        first + (nearest + repeats + stream.below(2 * round_ + 1, len(clique)) - round_) % size
    )


def _link(graph: GeometricGraph, groups: Groups, cliques: _Cliques, clique: Array, shared: Array) -> None:
    sizes = cliques.sizes.take(clique)
    first, second = (shared.take(rows) for rows in pairs_within(np.bincount(clique)))
    may_meet = graph.may_meet(first, second)
    one = np.append(groups.nodes.take(ranges(cliques.heads.take(clique), sizes)), first.compress(may_meet))
    graph.accept_nearest(
        one, np.append(np.repeat(shared, sizes), second.compress(may_meet)), np.zeros(len(one), np.int64)
    )
