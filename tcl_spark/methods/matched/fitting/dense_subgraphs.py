"""Make the dense subgraphs of a graph communities of their own.

A template spreads a community's edges evenly over each block, which would dissolve a large clique or a dense subgraph.
Those set the deepest k-core and the largest eigenvalue.
"""

from functools import partial

import numpy as np

from tcl_spark.measure.forests import component_membership
from tcl_spark.methods.matched.communities.adjacency import Adjacency, link, with_room_for
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, max_by, numbered, sum_by

_POWER_STEPS = 30
_ROUNDS = 3
_MAX_SUBGRAPHS, _ARCS_FOR_THOSE = 32, 1 << 21  # in a round, and more in a larger graph
_CLIQUE_DENSITY = 0.7
_MOST_REACH = 4  # times its edges within. Hubs that serve the whole graph stay where they are.
_LEAST_WEIGHT = 0.35  # of a dense subgraph's nodes in the leading eigenvector, whose highest is 1
_RIM_WEIGHT = 0.15
_LEAST_GROWTH = 0.77  # of its eigenvalue, against the highest of any community, unless it is a clique
_LEAST_DENSE_DEGREE = 10  # a sparser one says more about chance than about the graph
_MOST_STUBS = 0.9  # of its community's, beyond which a subgraph is that community
_LEAST_BICLIQUE_DENSITY = 0.5
_LEAST_CYCLE_SHARE = 0.01  # of a biclique's four-cycles, against the highest of any


@compiled
def _peel_cores(adjacency: Adjacency, one: Array, other: Array, cores: Array, peeled: Array) -> None:
    """Lower each node's degree in `cores` to its core number (Matula and Beck, 1983)."""
    for edge in range(len(one)):
        link(adjacency, one[edge], other[edge])
    done = end = depth = 0
    while end < len(cores):
        for node in range(len(cores)):
            if cores[node] == depth:
                peeled[end] = node
                end += 1
        while done < end:
            for slot in range(adjacency.starts[peeled[done]], adjacency.starts[peeled[done] + 1]):
                node = adjacency.neighbours[slot]
                if cores[node] > depth:
                    cores[node] -= 1
                    peeled[end] = node
                    end += cores[node] == depth
            done += 1
        depth += 1


def deepest_core(nodes: int, one: Array, other: Array) -> tuple[Array, int]:
    """Whether each node is in the deepest k-core, and that k."""
    cores = np.bincount(np.append(one, other), minlength=nodes)
    _peel_cores(with_room_for(cores), one, other, cores, np.empty(nodes, np.int64))
    return cores == max(cores.max(), 1), int(cores.max())


def _deepest_cores(nodes: int, one: Array, other: Array) -> Array:
    """Per node, a number for its component of that core, or -1. One must be small, with a density of a third."""
    is_deep, depth = deepest_core(nodes, one, other)
    is_within = is_deep.take(one) & is_deep.take(other)
    cores = component_membership(nodes, one.compress(is_within), other.compress(is_within))
    ends = np.append(one, other), one.compress(is_within)
    stubs, links = (np.bincount(cores.take(rows), minlength=nodes) for rows in ends)
    counts = (np.bincount(cores, minlength=nodes) <= min(3 * depth, nodes // 10)) & (stubs <= 2 * _MOST_REACH * links)
    return np.where(is_deep & counts.take(cores), cores, -1)


def _most_subgraphs(arcs: Array) -> int:
    return _MAX_SUBGRAPHS * max(round(len(arcs) / _ARCS_FOR_THOSE), 1)


@compiled
def _power_step(membership: Array, one: Array, other: Array, weights: Array, sums: Array, growth: Array) -> None:
    for edge in range(len(one)):
        sums[one[edge]] += weights[other[edge]]
        sums[other[edge]] += weights[one[edge]]
    for node in range(len(sums)):
        growth[membership[node]] = max(growth[membership[node]], sums[node])
    for node in range(len(sums)):
        weights[node] = sums[node] / growth[membership[node]]


def _leading_vectors(membership: Array, one: Array, other: Array) -> Array:
    """By power iteration over the arcs within communities. Per node: its weight, and the eigenvalue plus 1."""
    weights, is_first = np.ones(len(membership)), one < other
    one, other = (ends.compress(is_first).astype(np.uint32) for ends in (one, other))
    for _ in range(_POWER_STEPS):
        growth = np.zeros(membership.max() + 1)
        _power_step(membership, one, other, weights, weights.copy(), growth)
    return np.array([weights, growth.take(membership)])


def _bicliques(sides: Array, membership: Array, weights: Array, growth: Array, one: Array, other: Array) -> Array:
    """Per node, whether it is in a near-biclique: nodes of one side that share most of their neighbours there."""
    size, halves = len(growth), 2 * membership + sides
    is_heavy = weights >= _LEAST_WEIGHT * max_by(halves, weights, 2 * size).take(halves)
    left, right = sum_by(halves, is_heavy, 2 * size).reshape(size, 2).T.astype(float)
    links = sum_by(membership.take(one), is_heavy.take(one) & is_heavy.take(other), size)
    density = links / np.maximum(2 * left * right, 1)
    cycles = left * (left - 1) * right * (right - 1) * np.square(np.square(density)) / 4
    cycles *= (density >= _LEAST_BICLIQUE_DENSITY) & (left + right < np.bincount(membership))
    cycles[np.argsort(-cycles, kind="stable")[_most_subgraphs(one) :]] = 0
    return is_heavy & (cycles > max(_LEAST_CYCLE_SHARE * cycles.max(), 1)).take(membership)


def _dense_subgraphs(membership: Array, weights: Array, growth: Array, one: Array, other: Array) -> Array:
    """Per node: 2 where its community's leading eigenvector is concentrated, 1 on the rim of that, and else 0."""
    size = len(growth)
    is_heavy, degrees = weights >= _LEAST_WEIGHT, np.bincount(one, minlength=len(membership))
    nodes, stubs, all_stubs = (sum_by(membership, values, size) for values in (is_heavy, degrees * is_heavy, degrees))
    links = sum_by(membership.take(one), is_heavy.take(one) & is_heavy.take(other), size)
    is_dense = (links >= nodes * np.maximum(nodes / 4, _LEAST_DENSE_DEGREE)) & (stubs <= _MOST_STUBS * all_stubs)
    is_dense &= stubs <= _MOST_REACH * links
    is_leading = growth >= _LEAST_GROWTH * growth.max()
    is_dense &= is_leading | (links >= _CLIQUE_DENSITY * nodes * nodes)
    is_dense[np.argsort(-growth * is_dense, kind="stable")[_most_subgraphs(one) :]] = False
    return np.where(is_heavy, 2, (weights >= _RIM_WEIGHT) & is_leading.take(membership)) * is_dense.take(membership)


def find_dense_subgraphs(membership: Array, one: Array, other: Array, sides: Array | None) -> Array:
    """Per node, a number for its dense subgraph, or -1. They are searched for within the communities."""
    search = _dense_subgraphs if sides is None else partial(_bicliques, sides)
    cores = _deepest_cores(len(membership), one, other)
    is_apart = cores >= 0
    membership = numbered(np.where(is_apart, -1 - cores, membership))
    one, other = np.append(one, other), np.append(other, one)
    vectors, is_changed = np.ones((2, len(membership))), np.ones(len(membership), bool)
    for _ in range(_ROUNDS):
        size, is_inside = int(membership.max()) + 1, membership.take(one) == membership.take(other)
        one, other = one.compress(is_inside), other.compress(is_inside)
        arcs = (ends.compress(is_changed.take(one)) for ends in (one, other))
        vectors = np.where(is_changed, _leading_vectors(membership, *arcs), vectors)
        if not (shells := search(membership, vectors[0], max_by(membership, vectors[1], size), one, other)).any():
            break
        is_apart |= shells > 0
        is_changed = max_by(membership, shells > 0, size).take(membership)
        membership = numbered(3 * membership + shells)
    return np.where(is_apart, membership, -1)
