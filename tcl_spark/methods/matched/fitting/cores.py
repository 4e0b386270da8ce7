"""Make the densest spots of a graph communities of their own.

A profile spreads a community's edges evenly over each cell, which would dissolve a large clique or a dense knot. Those
set the deepest core and the largest eigenvalue.
"""

import numpy as np

from tcl_spark.shards.arrays import Array, sum_by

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


def _knots(labels: Array, one: Array, other: Array) -> Array:
    """Per node: 2 in a dense knot, where its community's leading eigenvector is concentrated, 1 on its rim, else 0."""
    size, inside = int(labels.max()) + 1, labels.take(one) == labels.take(other)
    one, other = np.append(one[inside], other[inside]), np.append(other[inside], one[inside])
    weights, growth = np.ones(len(labels)), np.ones(size)
    for _ in range(_POWER_STEPS):
        weights, growth = weights + np.bincount(one, weights.take(other), len(labels)), np.zeros(size)
        np.maximum.at(growth, labels, weights)
        weights /= growth.take(labels)
    is_heavy, degrees = weights >= _LEAST_WEIGHT, np.bincount(one, minlength=len(labels))
    nodes, stubs, all_stubs = (sum_by(labels, values, size) for values in (is_heavy, degrees * is_heavy, degrees))
    links = sum_by(labels.take(one), is_heavy.take(one) & is_heavy.take(other), size)
    is_knot = (links >= nodes * np.maximum(nodes / 4, _LEAST_KNOT_DEGREE)) & (stubs <= _MOST_STUBS * all_stubs)
    is_knot &= stubs <= _MOST_REACH * links
    is_leading = growth >= _LEAST_GROWTH * growth.max()
    is_knot &= is_leading | (links >= _CLIQUE_DENSITY * nodes * nodes)
    is_knot[np.argsort(-growth * is_knot, kind="stable")[_MAX_KNOTS:]] = False
    return np.where(is_heavy, 2, (weights >= _RIM_WEIGHT) & is_leading.take(labels)) * is_knot.take(labels)


def with_cores_apart(labels: Array, one: Array, other: Array) -> Array:
    is_deep = _deepest_core(len(labels), one, other)
    ends = is_deep.take(one), is_deep.take(other)
    if np.count_nonzero(ends) <= 2 * _MOST_REACH * np.count_nonzero(ends[0] & ends[1]):
        labels = np.unique(np.where(is_deep, -1, labels), return_inverse=True)[1]
    for _ in range(_ROUNDS):
        layers = _knots(labels, one, other)
        if not layers.any():
            break
        labels = np.unique(3 * labels + layers, return_inverse=True)[1]
    return labels
