"""A graph that was read, as sharded adjacency: `ids`, their `degrees`, and all `neighbours` in order.

Nodes are ordered by a hash of their id, whose top bits name the shard. That order, and so every sample taken from
it, is the same for any number of shards and any split of the input.

With direction or two sides, it also has `ways` for each neighbour and `roles` for each node. It has each node column
of its schema too.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tcl_spark.schema.graph import ROLES, Relation, Schema
from tcl_spark.schema.times import TimeType
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import Histogram, stratum_of
from tcl_spark.shards.engines.base import Engine, Reports, Shards
from tcl_spark.shards.samples import SourceTable

MAX_SHARDS = 1 << 15
NARROW_SHARDS = 256  # up to here a node takes 32 bits
NODE = Pair(24)  # (shard, local index)
LINK = Pair(39)  # (local index, neighbour)
OUT, IN = 1, 2  # the bits of a way


class Events(NamedTuple):
    """The rows of a log that was read: `src` and `dst` by their ids, and any `time`."""

    shards: Shards
    rows: int
    time: TimeType | None
    is_public: bool = False  # whether its times may be written


class SelfLoops(NamedTuple):
    """Those of a log, which its `Events` leave out."""

    rows: int
    reports: Reports


@dataclass
class ShardedGraph:
    engine: Engine
    shards: Shards
    histogram: Histogram  # of all roles together
    schema: Schema = field(default_factory=Schema.of_graph, kw_only=True)
    role_histogram: Histogram | None = field(default=None, kw_only=True)
    events: Events | None = field(default=None, kw_only=True)
    loops: SelfLoops | None = field(default=None, kw_only=True)
    tables: dict[str, SourceTable] = field(default_factory=dict, kw_only=True)  # by name, if they have columns
    # By column: the share of its rows whose value too few nodes have, and which get a made-up or a capped one.
    withheld: dict[str, float] = field(default_factory=dict, kw_only=True)

    @property
    def relation(self) -> Relation:
        return self.schema.relation

    @property
    def by_role(self) -> Histogram:
        return self.role_histogram or self.histogram

    @property
    def edges(self) -> int:
        return self.histogram.edges


def node_type(shards: int) -> type:
    return np.uint32 if shards <= NARROW_SHARDS else np.int64


def own_nodes(shard: int, local: Array) -> Array:
    return NODE.pack(ints(shard), 0) + local


def links_of(state: Arrays) -> Array:
    links = np.repeat(LINK.pack(np.arange(len(state["degrees"])), 0), state["degrees"])
    links |= state["neighbours"]
    return links


def strata_in(state: Arrays, roles: int) -> Array:
    """Each node's, with so many roles. The state tells three apart."""
    return stratum_of(state["degrees"], ints(state["roles"]) * roles // ROLES if roles > 1 else 0, roles)
