"""The driver's collision step: join the queued ends in pairs, without changing a degree."""

from functools import partial

import numpy as np

from tcl_spark.generation.collisions import MAX_BATCHES, CollisionStep, tries_for
from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities.loose import LEAST_PARENT_DEGREE
from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.draws import Stream

# A hub may know most of the other side's hubs. So with two sides, further batches split the edges of any node alike.
_FURTHER_BATCHES = 8
_LEAF_DRAWS = 8  # for each pair of leaves that is wanted, since most nodes are none


def pair_queue(step: CollisionStep, placement: Placement) -> None:
    """The first batches use edges that shorten no path, as long as they can."""
    careful = (_pair_at_home, _take_leaves, _take_leaves, _pair_next_door, _pair_next_door)
    batches = [partial(pair, placement) for pair in careful] + [partial(_pair_anywhere, True)] * MAX_BATCHES
    batches += [partial(_pair_anywhere, False)] * _FURTHER_BATCHES * step.layout.relation.is_two_sided
    queue = step.collect_queue()
    for batch, pair in enumerate(batches, 1):
        if not len(step.layout.paired(queue)[0]):
            break
        stream = Stream(step.layout.seed, "driver", batch)
        queue = pair(step, batch, queue[stream.order(len(queue))], stream)
        log.info("collision step, batch %d: %s ends left", batch, f"{len(queue):,}")
    step.unserved += len(queue)


def _random_neighbours(step: CollisionStep, batch: int, hop: int, nodes: Array) -> Array:
    """A node that has none stands for itself."""
    rows, reached = step.hop(batch, hop, nodes)
    neighbours = nodes.copy()
    neighbours[rows] = reached
    return neighbours


def _pair_anywhere(is_by_degree: bool, step: CollisionStep, batch: int, queue: Array, stream: Stream) -> Array:
    (s, t, rest), histogram = step.layout.paired(queue), step.layout.histogram
    count = len(s) * tries_for(len(queue))
    x = histogram.draw(stream, count) if is_by_degree else stream.below(histogram.nodes, count)
    return np.append(rest, _join(step, batch, s, t, x, _random_neighbours(step, batch, 1, x), np.ones(len(s), bool)))


def _paired_by_position(placement: Placement, layout: Layout, queue: Array) -> tuple[Array, Array, Array]:
    """As `Layout.paired`, so that the two ends are of one community, or of two that lie side by side."""
    queue = queue.take(np.argsort(placement.position_of(placement.community_of(queue)), kind="stable"))
    return layout.paired(np.append(queue[1::2], queue[::2]) if layout.second_side is None else queue)


def _join_near(
    placement: Placement, step: CollisionStep, batch: int, s: Array, t: Array, near: Array, stream: Stream
) -> Array:
    """Each pair has a row of nodes in `near`, and tries an edge in each one's community, at low degrees first."""
    tries, degree_of = near.shape[1], step.layout.histogram.degree_of
    y = placement.fellows(near.ravel(), stream.unit(near.size) * (np.arange(near.size) % tries + 1) / tries)
    may_meet = placement.community_of(s) == placement.community_of(t)
    may_meet &= degree_of(s) + degree_of(t) > 2  # two leaves would be cut off
    return _join(step, batch, s, t, _random_neighbours(step, batch, 1, y), y, may_meet)


def _pair_at_home(placement: Placement, step: CollisionStep, batch: int, queue: Array, stream: Stream) -> Array:
    """Join ends of one community, by splitting an edge there."""
    (s, t, rest), tries = _paired_by_position(placement, step.layout, queue), tries_for(len(queue))
    is_together = placement.community_of(s) == placement.community_of(t)
    if not is_together.any():
        return queue
    rest = np.concatenate([rest, s.compress(~is_together), t.compress(~is_together)])
    s, t = s.compress(is_together), t.compress(is_together)
    return np.append(rest, _join_near(placement, step, batch, s, t, np.repeat(s[:, None], tries, axis=1), stream))


def _leaf_pairs(placement: Placement, layout: Layout, most: int, stream: Stream) -> Array:
    """Two rows. Each column has two leaves of one random community, with sides one of each in their order."""
    anchors = stream.below(layout.histogram.nodes, _LEAF_DRAWS * most)
    nodes = np.sort([placement.fellows(anchors, np.square(stream.unit(len(anchors)))) for _ in range(2)], axis=0)
    is_usable = np.all([layout.histogram.degree_of(row) == 1 for row in nodes], axis=0)
    if layout.second_side is not None:
        is_usable &= (nodes[0] < layout.second_side) & (nodes[1] >= layout.second_side)
    return nodes[:, is_usable][:, :most]


def _take_leaves(placement: Placement, step: CollisionStep, batch: int, queue: Array, stream: Stream) -> Array:
    """Both ends take over a leaf, and the leaves' parents are joined. No path passes through a leaf."""
    if step.layout.histogram.degrees.min() > 1:
        return queue
    (s, t, rest), layout = step.layout.paired(queue), step.layout
    leaves = _leaf_pairs(placement, layout, len(s) * tries_for(len(queue)), stream)
    rows = np.arange(leaves.shape[1]) % len(s)
    if not len(rows):
        return queue
    parents = _random_neighbours(step, batch, 1, leaves.ravel()).reshape(2, -1)
    first, second = np.concatenate([s[rows], t[rows], parents[0]]), np.concatenate([*leaves, parents[1]])
    is_usable = ~step.existing(batch, first, second).reshape(3, -1).any(axis=0)
    is_usable &= np.all([layout.histogram.degree_of(nodes) >= LEAST_PARENT_DEGREE for nodes in parents], axis=0)
    is_usable &= np.all([layout.histogram.degree_of(ends[rows]) > 1 for ends in (s, t)], axis=0)  # or both are cut off
    moves, is_left = np.column_stack([rows, s[rows], t[rows], *leaves, *parents]), np.ones(len(s), bool)
    for row, one, other, leaf, other_leaf, parent, other_parent in moves[is_usable].tolist():
        old = [(parent, leaf), (other_parent, other_leaf)]
        if is_left[row] and step.rewire(old, [(one, leaf), (other, other_leaf), (parent, other_parent)]):
            is_left[row] = False
    return np.concatenate([rest, s.compress(is_left), t.compress(is_left)])


def _pair_next_door(placement: Placement, step: CollisionStep, batch: int, queue: Array, stream: Stream) -> Array:
    """The edge to split lies in a community that s has a neighbour in, and t gets an end of low degree."""
    (s, t, rest), tries = _paired_by_position(placement, step.layout, queue), tries_for(len(queue))
    neighbours = _random_neighbours(step, batch, 0, np.repeat(s, tries)).reshape(-1, tries)
    return np.append(rest, _join_near(placement, step, batch, s, t, neighbours, stream))


def _join(step: CollisionStep, batch: int, s: Array, t: Array, x: Array, y: Array, may_meet: Array) -> Array:
    """Join s and t, directly or by splitting an edge (x, y) into (s, x) and (t, y). Returns the ends left."""
    if step.layout.second_side is not None:
        x, y = np.minimum(x, y), np.maximum(x, y)
    half, tries, left = len(s), len(x) // len(s), list[int]()
    first, second = np.concatenate([s, np.repeat(s, tries), np.repeat(t, tries)]), np.concatenate([t, x, y])
    exists = step.existing(batch, first, second)
    usable = (~exists[half:].reshape(2, -1).any(axis=0) & (x != y)).reshape(half, tries)
    victims, may_meet = np.column_stack([x, y]).reshape(half, tries, 2), may_meet & ~exists[:half]
    for row, (one, other) in enumerate(zip(s.tolist(), t.tolist(), strict=True)):
        is_joined = may_meet[row] and step.add(one, other)
        if not (is_joined or any(step.split(one, other, *edge) for edge in victims[row, usable[row]].tolist())):
            left += [one, other]
    return ints(left)
