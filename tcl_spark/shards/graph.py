"""A graph that was read, as sharded adjacency: `ids`, their `degrees`, and all `neighbours` in order.

Nodes are ordered by a hash of their id, whose top bits name the shard. That order, and so every sample taken from
it, is the same for any number of shards and any split of the input.

With direction or two sides, it also has `ways` for each neighbour and `roles` for each node. With a node table it has
`tags`: each node's index among the labels.
"""

from dataclasses import dataclass, field

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import ROLES, SIDES, Histogram, column_of
from tcl_spark.shards.engines.base import Engine, Shards

MAX_SHARDS = 1 << 15
NODE = Pair(24)  # (shard, local index)
LINK = Pair(39)  # (local index, neighbour)
OUT, IN = 1, 2  # the bits of a way
NO_TAG = -1
MAX_LABELS = 1000
TAGGED = Pair.below(MAX_LABELS + 1)  # (a group of nodes, a tag counted from NO_TAG)
Labels = list[int] | list[str]


@dataclass(frozen=True)
class Traits:
    """What a graph has beyond undirected edges."""

    is_directed: bool = False
    is_two_sided: bool = False
    labels: Labels | None = None

    @property
    def roles(self) -> int:
        return SIDES if self.is_two_sided else ROLES if self.is_directed else 1


@dataclass
class ShardedGraph:
    engine: Engine
    shards: Shards
    histogram: Histogram  # of all roles together
    traits: Traits = field(default=Traits(), kw_only=True)
    role_histogram: Histogram | None = field(default=None, kw_only=True)

    @property
    def by_role(self) -> Histogram:
        return self.role_histogram or self.histogram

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


def node_traits(state: Arrays) -> Arrays:
    return {name: state[name] for name in ("roles", "tags") if name in state}


def roles_in(state: Arrays, roles: int) -> Array:
    """Each node's role, out of so many. The state tells three apart."""
    return ints(state["roles"]) * roles // ROLES if roles > 1 else np.zeros(len(state["degrees"]), np.int64)


def columns_in(state: Arrays, roles: int) -> Array:
    return column_of(state["degrees"], roles_in(state, roles), roles)
