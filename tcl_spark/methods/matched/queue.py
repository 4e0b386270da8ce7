"""Serve the queued ends on the shards, without changing a degree, while they are too many for the driver."""

from functools import partial

import numpy as np

from tcl_spark.generation import collisions
from tcl_spark.generation.adjacency import Adjacency
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step, post

_MAX_ROUNDS = 4


def shorten_queue(growth: Growth) -> None:
    """Bring the queue within what the driver takes, unless the graph is too dense for that."""
    for round_ in range(1, _MAX_ROUNDS + 1):
        # A full queue leaves the driver few tries for each end, so rounds that have begun go on a little further.
        enough = collisions.QUEUE_BOUND // (1 if round_ == 1 else 4)
        if not enough < growth.graph.reports.total("queued") < growth.layout.edges // 4:
            return
        kernels = [partial(kernel, growth.layout, round_) for kernel in (_scatter_queue, _split_edges)]
        growth.propose(f"queue round {round_}", kernels)


def _scatter_queue(layout: Layout, round_: int, shard: int, state: Arrays, _: Inbox) -> Step:
    ends, stream = layout.codec.node.pack(state["queue"], shard), Stream(layout.seed, "deal queue", round_, shard)
    return Step({**state, "queue": ints()}, post(stream.below(layout.shards, len(ends)), layout.shards, ends=ends))


def _split_edges(layout: Layout, round_: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """For ends s and t, an edge (x, y) gives way to (s, x) and (t, y). Only the owner of x, the lower, may take it."""
    codec, stream = layout.codec, Stream(layout.seed, "split edges", round_, shard)
    keys, ends = Adjacency(layout, shard, state).keys(), inbox["ends"].take(stream.order(len(inbox["ends"])))
    keys = keys.compress(codec.node.pack(codec.key.high(keys), shard) < codec.neighbour(keys))
    s, t, left = layout.paired(ends, len(keys))
    keys = keys.take(stream.order(len(keys))[: len(s)])
    x, y = codec.node.pack(codec.key.high(keys), shard), codec.neighbour(keys)
    first, second = np.append(s, t), np.append(x, y)
    left = np.append(left, first.compress(first == second))  # a loop returns only one of its ends by itself
    mail = layout.to_both_owners(first, second, 0) | {"removed": layout.to_both_owners(x, y, 0)["proposals"]}
    return Step(state, mail | post(codec.node.low(left), layout.shards, unplaced=codec.node.high(left)))
