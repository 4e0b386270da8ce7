"""The driver's collision step: join the queued ends in pairs, without changing a degree.

As in a shard, two ends s and t are linked, or else s takes over an end x of an edge (x, y), and t is linked to y. But
first each tries to take over a leaf, through which no path passes, and the two leaves' parents are linked.
"""

from enum import Enum, auto

import numpy as np

from tcl_spark.generation.collisions import CollisionStep, tries_for
from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities.loose import LEAST_PARENT_DEGREE
from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.draws import Stream


class _Where(Enum):
    """The community of that edge."""

    AMONG_LEAVES = auto()  # any that has two to give
    AT_HOME = auto()  # that of s or t, and only if no path between communities gets shorter
    NEXT_DOOR = auto()
    ANYWHERE = auto()


# The last ones are many, since a hub may know most of the nodes that it is offered.
_BATCHES = [_Where.AMONG_LEAVES, _Where.AT_HOME] * 3 + [_Where.NEXT_DOOR] * 2 + [_Where.ANYWHERE] * 10


def pair_queue(step: CollisionStep, placement: Placement) -> None:
    queue = step.collect_queue()
    for batch, where in enumerate(_BATCHES, 1):
        stream = Stream(step.layout.seed, "driver", batch)
        s, t, rest = _paired(placement, step.layout, queue.take(stream.order(len(queue))), where)
        if not len(s):
            break
        if where == _Where.AMONG_LEAVES:
            queue = np.append(rest, _take_leaves(step, placement, batch, s, t, stream))
        else:
            queue = np.append(rest, _join(step, placement, batch, where, s, t, stream))
        log.info("collision step, batch %d: %s ends left", batch, f"{len(queue):,}")
    step.unserved += len(queue)


def _paired(placement: Placement, layout: Layout, queue: Array, where: _Where) -> tuple[Array, Array, Array]:
    """As `Layout.paired`, at first so that the two ends are of one community, or of two that lie side by side."""
    if where == _Where.ANYWHERE:
        return layout.paired(queue)
    queue = queue.take(np.argsort(placement.position_of(placement.community_of(queue)), kind="stable"))
    return layout.paired(np.append(queue[1::2], queue[::2]) if layout.second_side is None else queue)


def _random_neighbours(step: CollisionStep, batch: int, hop: int, nodes: Array) -> Array:
    """A node that has none stands for itself."""
    rows, reached = step.hop(batch, hop, nodes)
    neighbours = nodes.copy()
    neighbours[rows] = reached
    return neighbours


def _edges(
    step: CollisionStep, placement: Placement, batch: int, where: _Where, s: Array, t: Array, stream: Stream
) -> tuple[Array, Array]:
    """An edge (x, y) for each try, near s and near t in turn. The other of those is offered its end of low degree."""
    layout, is_by_s = step.layout, np.arange(len(s)) % 2 == 0
    near = np.where(is_by_s, s, t)
    if where != _Where.AT_HOME:
        is_anywhere = where == _Where.ANYWHERE
        near = layout.histogram.draw(stream, len(s)) if is_anywhere else _random_neighbours(step, batch, 0, near)
    low = placement.fellows(near, stream.unit(len(s)) * stream.unit(len(s)))
    other = _random_neighbours(step, batch, 1, low)
    if layout.second_side is not None:
        return np.minimum(low, other), np.maximum(low, other)
    return np.where(is_by_s, other, low), np.where(is_by_s, low, other)


def _is_spare_leaf(layout: Layout, nodes: Array, parents: Array) -> Array:
    return (layout.histogram.degree_of(nodes) == 1) & (layout.histogram.degree_of(parents) >= LEAST_PARENT_DEGREE)


def _is_harmless(placement: Placement, layout: Layout, end: Array, taken: Array, freed: Array) -> Array:
    """Whether the new edge shortens no path, and cuts no two leaves off. No path passes through a leaf."""
    degree_of = layout.histogram.degree_of
    is_together = placement.community_of(end) == placement.community_of(taken)
    return (is_together | _is_spare_leaf(layout, taken, freed)) & (degree_of(end) + degree_of(taken) > 2)


def _join(
    step: CollisionStep, placement: Placement, batch: int, where: _Where, s: Array, t: Array, stream: Stream
) -> Array:
    """Returns the ends that are left."""
    layout, pairs, tries, left = step.layout, len(s), tries_for(2 * len(s)), list[int]()
    each_s, each_t = np.repeat(s, tries), np.repeat(t, tries)
    x, y = _edges(step, placement, batch, where, each_s, each_t, stream)
    is_new = ~step.existing(batch, np.concatenate([s, each_s, each_t]), np.concatenate([t, x, y]))
    may_meet, is_usable = is_new[:pairs], is_new[pairs:].reshape(2, -1).all(axis=0) & (x != y)
    if where != _Where.ANYWHERE:
        may_meet &= _is_harmless(placement, layout, s, t, t)
    if where == _Where.AT_HOME:
        is_usable &= _is_harmless(placement, layout, each_s, x, y) & _is_harmless(placement, layout, each_t, y, x)
    edges, is_usable = np.column_stack([x, y]).reshape(pairs, tries, 2), is_usable.reshape(pairs, tries)
    for row, (one, other) in enumerate(zip(s.tolist(), t.tolist(), strict=True)):
        splits = (step.rewire([(x, y)], [(one, x), (other, y)]) for x, y in edges[row, is_usable[row]].tolist())
        if not ((may_meet[row] and step.add(one, other)) or any(splits)):
            left += [one, other]
    return ints(left)


def _leaf_pairs(placement: Placement, layout: Layout, most: int, stream: Stream) -> Array:
    """Two rows. Each column has two leaves of one random community, with sides one of each in their order."""
    draws = 8 * most if 1 in layout.histogram.degrees else 0  # since most nodes are no leaves
    anchors = stream.below(layout.histogram.nodes, draws)
    nodes = np.sort([placement.fellows(anchors, np.square(stream.unit(len(anchors)))) for _ in range(2)], axis=0)
    is_usable = np.all([layout.histogram.degree_of(row) == 1 for row in nodes], axis=0)
    if layout.second_side is not None:
        is_usable &= (nodes[0] < layout.second_side) & (nodes[1] >= layout.second_side)
    return nodes[:, is_usable][:, :most]


def _take_leaves(step: CollisionStep, placement: Placement, batch: int, s: Array, t: Array, stream: Stream) -> Array:
    """Returns the ends that are left."""
    leaves, is_left = _leaf_pairs(placement, step.layout, len(s) * tries_for(2 * len(s)), stream), np.ones(len(s), bool)
    rows, degree_of = np.arange(leaves.shape[1]) % len(s), step.layout.histogram.degree_of
    if len(rows):
        ends, parents = (s[rows], t[rows]), _random_neighbours(step, batch, 1, leaves.ravel()).reshape(2, -1)
        first, second = np.concatenate([*ends, parents[0]]), np.concatenate([*leaves, parents[1]])
        is_usable = ~step.existing(batch, first, second).reshape(3, -1).any(axis=0)
        is_usable &= np.equal(*map(placement.community_of, parents))  # A leaf may have been taken before, from afar.
        for end, leaf, parent in zip(ends, leaves, parents, strict=True):
            is_usable &= _is_spare_leaf(step.layout, leaf, parent) & (degree_of(end) > 1)
        # Low parents come first, since many paths would take an edge between two hubs.
        order = np.argsort(np.minimum(*map(degree_of, parents)), kind="stable")
        tries = np.column_stack([rows, *ends, *leaves, *parents])[order.compress(is_usable.take(order))]
        for row, one, other, x, y, of_x, of_y in tries.tolist():
            if is_left[row] and step.rewire([(of_x, x), (of_y, y)], [(one, x), (other, y), (of_x, of_y)]):
                is_left[row] = False
    return np.append(s.compress(is_left), t.compress(is_left))
