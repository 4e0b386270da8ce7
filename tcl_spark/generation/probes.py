"""Read-only questions that the driver's collision step asks of the shards."""

import numpy as np

from tcl_spark.generation.adjacency import Adjacency, starved_ends
from tcl_spark.generation.layout import Layout
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, ranges
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step, counters


def queued_ends(layout: Layout, limits: Array, shard: int, state: Arrays, _: Inbox) -> Step:
    """Up to `limits[shard]` queued nodes, the starved ones first."""
    queue = state["queue"].take(Stream(layout.seed, "collect", shard).order(len(state["queue"])))
    starved = starved_ends(queue, layout.local(shard))
    chosen = np.concatenate([queue[starved], queue[~starved]])[: limits[shard]]
    return Step(state, report={"nodes": layout.codec.node.pack(chosen, shard)})


def owned_edges(layout: Layout, shard: int, state: Arrays, _: Inbox) -> Step:
    return Step(state, report=counters(owned=np.count_nonzero(Adjacency(layout, shard, state).leads_upward())))


def random_neighbours(layout: Layout, step: int, nodes: Array, shard: int, state: Arrays, _: Inbox) -> Step:
    """A uniform neighbour of each of the nodes that live here and have one."""
    graph = Adjacency(layout, shard, state)
    rows = np.flatnonzero(layout.codec.node.low(nodes) == shard)
    rows = rows[graph.degrees[layout.codec.node.high(nodes[rows])] > 0]
    local = layout.codec.node.high(nodes[rows])
    slots = Stream(layout.seed, "probe", step, shard).below_each(graph.degrees[local])
    return Step(state, report={"rows": rows, "nodes": graph.neighbour(local, slots)})


def existing_pairs(layout: Layout, first: Array, second: Array, shard: int, state: Arrays, _: Inbox) -> Step:
    """The rows whose first node lives here and already has the second as a neighbour."""
    codec, graph = layout.codec, Adjacency(layout, shard, state)
    rows = np.flatnonzero(codec.node.low(first) == shard)
    local = codec.node.high(first[rows])
    asked = distinct(local)
    degrees = graph.degrees[asked]
    keys = codec.key.pack(np.repeat(asked, degrees), graph.entries.take(ranges(graph.starts[asked], degrees)))
    found = contains(codec.without_age(keys), codec.without_age(codec.pack(local, second[rows], 0)))
    return Step(state, report={"rows": rows[found]})
