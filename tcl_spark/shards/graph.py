"""A graph that was read, as sharded adjacency: `ids`, their `degrees`, and all `neighbours` in order.

Nodes are ordered by a hash of their id, whose top bits name the shard. That order, and so every sample taken from
it, is the same for any number of shards and any split of the input.
"""

from dataclasses import dataclass

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.engines.base import Engine, Shards

MAX_SHARDS = 1 << 15
NODE = Pair(24)  # (shard, local index)
LINK = Pair(39)  # (local index, neighbour)


@dataclass
class ShardedGraph:
    engine: Engine
    shards: Shards
    histogram: Histogram

    @property
    def edges(self) -> int:
        return self.histogram.edges


def node_type(shards: int) -> type:
    return np.uint32 if shards <= 256 else np.int64


def own_nodes(shard: int, local: Array) -> Array:
    return NODE.pack(ints(shard), 0) + local


def links_of(state: Arrays) -> Array:
    links = np.repeat(LINK.pack(np.arange(len(state["degrees"])), 0), state["degrees"])
    links |= state["neighbours"]
    return links
