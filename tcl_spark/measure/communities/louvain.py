"""Louvain's method (Blondel, Guillaume, Lambiotte and Lefebvre, 2008), with many nodes moving at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tcl_spark.measure.forests import component_membership
from tcl_spark.shards.arrays import Array, ranges, run_heads, starts_of, sum_by
from tcl_spark.shards.codec import Pair, first_to_fit, summed_by_key
from tcl_spark.shards.draws import Stream

_MAX_LEVELS = 12
_MAX_SWEEPS = 12  # later ones gain less than the next level does, and cost more
_SETTLED = 1000  # sweeps end when fewer than one node in so many may still want to move
_BATCH_LINKS = 1 << 17  # of the nodes that move at once. Their arrays stay in the cache, and later ones see the moves.
_LOOKS_AGAIN = 16  # once over one in so many of a node's links have moved to another community


@dataclass(frozen=True, eq=False)
class _Level:
    """Weighted links in both directions, in order of `one`. A node's volume includes the links within it."""

    one: Array
    other: Array
    weights: Array
    volumes: Array
    resolution: float  # below 1, it favours larger communities

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.one, minlength=len(self.volumes))

    @cached_property
    def _starts(self) -> Array:
        return starts_of(self.counts)

    def slots_of(self, nodes: Array) -> Array:
        return ranges(self._starts.take(nodes), self.counts.take(nodes))

    def contracted(self, membership: Array) -> "_Level":
        size = int(membership.max()) + 1
        one, other, pair = membership.take(self.one), membership.take(self.other), Pair.below(size)
        between = one != other
        keys, weights = summed_by_key(pair.pack(one, other).compress(between), self.weights.compress(between))
        return _Level(pair.high(keys), pair.low(keys), weights, sum_by(membership, self.volumes, size), self.resolution)


def best_of(nodes: Array, gains: Array) -> Array:
    """For rows in order of node, each node's first row with its highest gain."""
    if not len(nodes):
        return nodes
    heads = np.flatnonzero(run_heads(nodes))
    rows = np.flatnonzero(gains == np.repeat(np.maximum.reduceat(gains, heads), np.diff(heads, append=len(nodes))))
    return rows.compress(run_heads(nodes.take(rows)))


def better_communities(
    votes: tuple[Array, Array, Array], membership: Array, volumes: Array, totals: Array, cap: int, resolution: float = 1
) -> tuple[Array, Array]:
    """The nodes that would raise modularity by a move, and where to. `votes` is (node, community, links), by node."""
    nodes, offered, links = votes
    own, is_home = volumes.take(nodes), offered == membership.take(nodes)
    others, stubs = totals.take(offered) - own * is_home, float(totals.sum()) / resolution
    gains = np.where(is_home | (others + own <= cap), links - own * (others / stubs), -np.inf)
    best, homes = best_of(nodes, gains), np.flatnonzero(is_home)
    voters, own = nodes.take(best), own.take(best)
    staying = -own * ((totals.take(membership.take(voters)) - own) / stubs)
    staying[np.searchsorted(voters, nodes.take(homes))] = gains.take(homes)
    best = best.compress(gains.take(best) > staying)
    return nodes.take(best), offered.take(best)


def _votes(level: _Level, membership: Array, nodes: Array) -> tuple[Array, Array, Array]:
    slots, pair = level.slots_of(nodes), Pair.below(len(membership))
    keys = pair.pack(level.one.take(slots), membership.take(level.other.take(slots)))
    keys, links = summed_by_key(keys, level.weights.take(slots))
    return pair.high(keys), pair.low(keys), links


def _moved(level: _Level, membership: Array, cap: int, stream: Stream) -> Array:
    """A sweep moves a random half of the restless nodes, since neighbours that move together only trade places."""
    size, membership, volumes = len(membership), membership.copy(), level.volumes
    totals, weights = sum_by(membership, volumes, size), sum_by(level.one, level.weights, size)
    moved = weights.copy()  # per node: its links whose other end has moved since it last looked
    for _ in range(_MAX_SWEEPS):
        restless = np.flatnonzero(moved > weights // _LOOKS_AGAIN)
        if len(restless) * _SETTLED < size:
            break
        restless = restless.compress(stream.below(2, len(restless)))
        batches = starts_of(level.counts.take(restless))[:-1] // _BATCH_LINKS
        for batch in np.split(restless, np.flatnonzero(run_heads(batches))[1:]):
            votes = _votes(level, membership, batch)
            nodes, targets = better_communities(votes, membership, volumes, totals, cap, level.resolution)
            allowed = first_to_fit(targets, volumes.take(nodes), cap - totals)
            nodes, targets = nodes.take(allowed), targets.take(allowed)
            np.subtract.at(totals, membership.take(nodes), volumes.take(nodes))
            np.add.at(totals, targets, volumes.take(nodes))
            membership[nodes], moved[batch] = targets, 0
            slots = level.slots_of(nodes)
            is_apart = membership.take(level.other.take(slots)) != np.repeat(targets, level.counts.take(nodes))
            slots = slots.compress(is_apart)
            np.add.at(moved, level.other.take(slots), level.weights.take(slots))
            moved[nodes] = weights.take(nodes)
    return membership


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
