"""Louvain's method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.forests import component_membership
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, starts_of, sum_by
from tcl_spark.shards.codec import Pair, stable_order, summed_by_key
from tcl_spark.shards.draws import Stream

_MAX_LEVELS = 12
_MAX_LOOKS = 12  # for each node of a level, on average


@dataclass(frozen=True, eq=False)
class _Level:
    """Weighted links in both directions, in order of `one`. A node's volume includes the links within it."""

    one: Array
    other: Array
    weights: Array
    volumes: Array
    resolution: float  # below 1, it favours larger communities

    def contracted(self, membership: Array) -> "_Level":
        size = int(membership.max()) + 1
        one, other, pair = membership.take(self.one), membership.take(self.other), Pair.below(size)
        between = one != other
        keys, weights = summed_by_key(pair.pack(one, other).compress(between), self.weights.compress(between))
        return _Level(pair.high(keys), pair.low(keys), weights, sum_by(membership, self.volumes, size), self.resolution)


class _Moves(NamedTuple):
    starts: Array  # of each node's links
    other: Array
    weights: Array
    volumes: Array
    membership: Array
    totals: Array  # the volume of each community
    votes: Array  # per community: the links of the node that is moving
    offered: Array  # the communities that have any


def _best_community(moves: _Moves, node: int, cap: int, stubs: float) -> int:
    home, volume, count = moves.membership[node], moves.volumes[node], 0
    for link in range(moves.starts[node], moves.starts[node + 1]):
        community = moves.membership[moves.other[link]]
        moves.offered[count] = community
        count += moves.votes[community] == 0
        moves.votes[community] += moves.weights[link]
    best, most = home, moves.votes[home] - volume * ((moves.totals[home] - volume) / stubs)
    for place in range(count):
        community = moves.offered[place]
        gain = moves.votes[community] - volume * (moves.totals[community] / stubs)
        if gain > most and moves.totals[community] + volume <= cap:
            best, most = community, gain
        moves.votes[community] = 0
    return best


@compiled
def _move_nodes(moves: _Moves, queue: Array, is_queued: Array, cap: int, stubs: float) -> None:
    """After a move, only the neighbours that were left behind look again (Traag, Waltman and van Eck, 2019)."""
    size = end = len(queue)
    for turn in range(_MAX_LOOKS * size):
        if turn == end:
            break
        node = queue[turn % size]
        best, is_queued[node] = _best_community(moves, node, cap, stubs), False
        if best == moves.membership[node]:
            continue
        moves.totals[moves.membership[node]] -= moves.volumes[node]
        moves.totals[best] += moves.volumes[node]
        moves.membership[node] = best
        for link in range(moves.starts[node], moves.starts[node + 1]):
            other = moves.other[link]
            if not is_queued[other] and moves.membership[other] != best:
                queue[end % size], is_queued[other] = other, True
                end += 1


def _moved(level: _Level, membership: Array, cap: int, stream: Stream) -> Array:
    size, volumes = len(membership), level.volumes
    links = starts_of(np.bincount(level.one, minlength=size)), level.other, level.weights
    totals, votes = sum_by(membership, volumes, size), np.zeros(size, np.int64)
    moves = _Moves(*links, volumes, membership.copy(), totals, votes, np.empty(size + 1, np.int64))
    queue = stream.order(size)  # The lowest go first, so that they gather before a hub takes them.
    _move_nodes(
        moves,
        queue.take(stable_order(volumes.take(queue))),
        np.ones(size, bool),
        cap,
        max(int(volumes.sum()), 1) / level.resolution,
    )
    return moves.membership


def _renumbered(leaders: Array) -> Array:
    """From 0, for groups that are each named by one of their nodes."""
    return (np.cumsum(leaders == np.arange(len(leaders))) - 1).take(leaders)


def _connected_parts(level: _Level, membership: Array) -> Array:
    """Number the connected pieces of the communities from 0."""
    inside = (membership.take(level.one) == membership.take(level.other)) & (level.one < level.other)
    lowest = component_membership(len(membership), level.one.compress(inside), level.other.compress(inside))
    return _renumbered(lowest)


def _grouped(level: _Level, cap: int, stream: Stream, depth: int) -> Array:
    """Group the nodes, group the groups, and then let the nodes move again among the result."""
    membership = _connected_parts(level, _moved(level, np.arange(len(level.volumes)), cap, stream))
    if depth == _MAX_LEVELS or membership[-1] == len(membership) - 1:
        return membership
    membership = _grouped(level.contracted(membership), cap, stream, depth + 1).take(membership)
    return _connected_parts(level, _moved(level, membership, cap, stream))


def _with_leaves_joined(level: _Level, cap: int) -> Array:
    """A leaf is best off in its neighbour's community, so it starts there if all such leaves would fit."""
    rows = np.flatnonzero((level.volumes == 1).take(level.one))
    leaves, parents = level.one.take(rows), level.other.take(rows)
    sizes, joined = level.volumes.take(parents), np.arange(len(level.volumes))
    joined[leaves] = np.where((2 * sizes <= cap) & ((sizes > 1) | (parents < leaves)), parents, leaves)
    return _renumbered(joined)


def louvain(nodes: int, one: Array, other: Array, cap: int, seed: int, resolution: float = 1) -> Array:
    """Each node's community: connected, numbered from 0, and of at most `cap` edge ends unless one node has more."""
    one, other = np.concatenate([one, other]), np.concatenate([other, one])
    links = _Level(one, other, np.ones(len(one), np.int64), np.bincount(one, minlength=nodes), resolution)
    first = _with_leaves_joined(links, cap)
    return _grouped(links.contracted(first), cap, Stream(seed, "louvain"), 1).take(first)
