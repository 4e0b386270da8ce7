"""Make the densest spots of a graph communities of their own.

A profile spreads a community's edges evenly over each cell, which would dissolve a large clique or a dense knot. Those
set the deepest core and the largest eigenvalue. It would also dissolve a close-knit group of one label.
"""

import numpy as np

from tcl_spark.measure.communities.finding import MAX_STUBS
from tcl_spark.measure.communities.louvain import louvain
from tcl_spark.shards.arrays import Array, Arrays, sum_by
from tcl_spark.shards.graph import NO_TAG, TAGGED
from tcl_spark.shards.homophily import Homophily

_LEADING_HOMOPHILY = 0.5  # trading alone falls short of a higher one
_MAX_PEELINGS = 400
_POWER_STEPS = 30
_ROUNDS = 3
_MAX_KNOTS = 32  # in a round
_CLIQUE_DENSITY = 0.7
_MOST_REACH = 4  # times its edges within. Hubs that serve the whole graph stay where they are.
_LEAST_WEIGHT = 0.35  # of a knot's nodes in the leading eigenvector, whose highest is 1
_RIM_WEIGHT = 0.15
_LEAST_GROWTH = 0.77  # of a knot's eigenvalue, against the highest of any community, unless it is a clique
_LEAST_KNOT_DEGREE = 10  # a sparser one says more about chance than about the graph
_MOST_STUBS = 0.9  # of its community's, beyond which a knot is that community
_LEAST_BLOCK_DENSITY = 0.5
_LEAST_CYCLE_SHARE = 0.01  # of a two-sided knot's four-cycles, against the highest of any
_LEAST_GROUP_DENSITY = 0.1  # the nodes of a sparser group of one label find each other by trading
_LEAST_GROUP_LIFT = 1.5  # its edges within, over those that even mixing would give it
_LEAST_GROUP_SURPLUS = 20  # edges


def _deepest_core(nodes: int, one: Array, other: Array) -> Array:
    """Whether each node is in the deepest core. None is, unless that is small and each knows a third of the others."""
    core, depth = np.zeros(nodes, np.int64), 0
    for _ in range(_MAX_PEELINGS):
        degrees = np.bincount(one, minlength=nodes) + np.bincount(other, minlength=nodes)
        if not len(one):
            return (core > 0) & (np.count_nonzero(core) <= min(3 * depth, nodes // 10))
        if (least := int(degrees[degrees > 0].min())) > depth:
            core, depth = degrees, least
        stays = (degrees.take(one) > depth) & (degrees.take(other) > depth)
        one, other = one.compress(stays), other.compress(stays)
    return np.zeros(nodes, bool)


def _leading_vectors(labels: Array, one: Array, other: Array) -> tuple[Array, Array, Array, Array]:
    """Each community's eigenvector, whose highest is 1, and its growth. And both directions of the edges within."""
    size, inside = int(labels.max()) + 1, labels.take(one) == labels.take(other)
    one, other = np.append(one[inside], other[inside]), np.append(other[inside], one[inside])
    weights, growth = np.ones(len(labels)), np.ones(size)
    for _ in range(_POWER_STEPS):
        weights = weights + np.bincount(one, weights.take(other), len(labels))
        growth = _highest(labels, weights, size)
        weights /= growth.take(labels)
    return weights, growth, one, other


def _highest(groups: Array, values: Array, size: int) -> Array:
    highest = np.zeros(size)
    np.maximum.at(highest, groups, values)
    return highest


def _blocks(sides: Array, labels: Array, one: Array, other: Array) -> Array:
    """Per node, whether it is in a two-sided knot: nodes of one side that share most of their neighbours there."""
    weights, growth, one, other = _leading_vectors(labels, one, other)
    size, halves = len(growth), 2 * labels + sides
    is_heavy = weights >= _LEAST_WEIGHT * _highest(halves, weights, 2 * size).take(halves)
    left, right = sum_by(halves, is_heavy, 2 * size).reshape(size, 2).T.astype(float)
    links = sum_by(labels.take(one), is_heavy.take(one) & is_heavy.take(other), size)
    density = links / np.maximum(2 * left * right, 1)
    cycles = left * (left - 1) * right * (right - 1) * np.square(np.square(density)) / 4
    cycles *= (density >= _LEAST_BLOCK_DENSITY) & (left + right < np.bincount(labels))
    cycles[np.argsort(-cycles, kind="stable")[_MAX_KNOTS:]] = 0
    return is_heavy & (cycles > max(_LEAST_CYCLE_SHARE * cycles.max(), 1)).take(labels)


def _knots(labels: Array, one: Array, other: Array) -> Array:
    """Per node: 2 in a dense knot, where its community's leading eigenvector is concentrated, 1 on its rim, else 0."""
    weights, growth, one, other = _leading_vectors(labels, one, other)
    size = len(growth)
    is_heavy, degrees = weights >= _LEAST_WEIGHT, np.bincount(one, minlength=len(labels))
    nodes, stubs, all_stubs = (sum_by(labels, values, size) for values in (is_heavy, degrees * is_heavy, degrees))
    links = sum_by(labels.take(one), is_heavy.take(one) & is_heavy.take(other), size)
    is_knot = (links >= nodes * np.maximum(nodes / 4, _LEAST_KNOT_DEGREE)) & (stubs <= _MOST_STUBS * all_stubs)
    is_knot &= stubs <= _MOST_REACH * links
    is_leading = growth >= _LEAST_GROWTH * growth.max()
    is_knot &= is_leading | (links >= _CLIQUE_DENSITY * nodes * nodes)
    is_knot[np.argsort(-growth * is_knot, kind="stable")[_MAX_KNOTS:]] = False
    return np.where(is_heavy, 2, (weights >= _RIM_WEIGHT) & is_leading.take(labels)) * is_knot.take(labels)


def _with_groups_apart(labels: Array, scopes: Array, tags: Array, one: Array, other: Array) -> Array:
    """A group is the nodes of one tag in one scope. A close-knit one leaves its communities and forms its own."""
    keys, groups = np.unique(TAGGED.pack(scopes, tags - NO_TAG), return_inverse=True)
    inside, scope = scopes.take(one) == scopes.take(other), TAGGED.high(keys)
    one, other = groups.take(one[inside]), groups.take(other[inside])
    nodes, links, stubs = (
        np.bincount(rows, minlength=len(keys)) for rows in (groups, one[one == other], np.append(one, other))
    )
    by_chance = stubs * (stubs / np.maximum(2 * np.bincount(scope, stubs), 1).take(scope))
    is_apart = links >= np.maximum(_LEAST_GROUP_LIFT * by_chance, by_chance + _LEAST_GROUP_SURPLUS)
    is_apart &= (2 * links >= _LEAST_GROUP_DENSITY * nodes * nodes) & (TAGGED.low(keys) > 0)
    return np.unique(np.where(is_apart.take(groups), -1 - groups, labels), return_inverse=True)[1]


def _within_labels(labels: Array, tags: Array, one: Array, other: Array) -> Array:
    """Where most edges follow the tags, find the communities by those edges alone, so that each has one tag."""
    is_labelled = (tags.take(one) != NO_TAG) & (tags.take(other) != NO_TAG)
    is_alike, ends = is_labelled & (tags.take(one) == tags.take(other)), np.append(one[is_labelled], other[is_labelled])
    homophily = Homophily.of(2 * int(is_alike.sum()), np.bincount(tags.take(ends))).value
    if (homophily or 0) < _LEADING_HOMOPHILY or 2 * is_alike.sum() < len(one):
        return labels
    nested = louvain(len(labels), one[is_alike], other[is_alike], MAX_STUBS, 0)
    # A node without such an edge joins its neighbours. If they have none either, it stays as it was.
    is_placed = np.bincount(nested).take(nested) > 1
    nested = np.where(is_placed, nested, -1 - labels)
    for near, far in ((one, other), (other, one)):
        rows = np.flatnonzero(~is_placed.take(near) & is_placed.take(far))
        np.maximum.at(nested, near.take(rows), nested.take(far.take(rows)))
    return np.unique(nested, return_inverse=True)[1]


def with_cores_apart(labels: Array, one: Array, other: Array, traits: Arrays) -> Array:
    """`labels` has each node's community, and `traits` are those of `find_communities`."""
    if (tags := traits.get("tags")) is not None:
        labels = _within_labels(labels, tags, one, other)
    is_deep = _deepest_core(len(labels), one, other)
    ends = is_deep.take(one), is_deep.take(other)
    if np.count_nonzero(ends) <= 2 * _MOST_REACH * np.count_nonzero(ends[0] & ends[1]):
        labels = np.unique(np.where(is_deep, -1, labels), return_inverse=True)[1]
    for _ in range(_ROUNDS):
        layers = _blocks(traits["roles"] > 0, labels, one, other) if "roles" in traits else _knots(labels, one, other)
        if not layers.any():
            break
        labels = np.unique(3 * labels + layers, return_inverse=True)[1]
    if tags is not None:
        for scopes in (labels, 0 * labels):  # each community, and then the whole graph
            labels = _with_groups_apart(labels, scopes, tags, one, other)
    return labels
