"""The edges of all of a shard's communities as one graph, in which a ghost is the node that it stands for."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.adjacency import Adjacency, with_room_for
from tcl_spark.shards.arrays import Array


class Nodes(NamedTuple):
    """In the order of their numbers."""

    numbers: Array  # in the whole graph
    degrees: Array  # likewise
    stubs: Array  # in this shard
    signs: Array
    community: Array  # its own, or for a foreign node one that it is a ghost in
    is_foreign: Array  # whether its own community is in another shard
    is_linked_abroad: Array  # whether it has edges in another shard


@dataclass(eq=False)
class ShardGraph:
    nodes: Nodes
    component: Array  # per community: the one that it is to be part of, with 0 for the largest
    # Per edge.
    one: Array
    other: Array
    community: Array  # in which it was built
    is_long: Array

    @cached_property
    def adjacency(self) -> Adjacency:
        """It is filled as the loose stubs are placed, and does not follow the few swaps after that."""
        return with_room_for(self.nodes.stubs)

    @property
    def is_apart(self) -> Array:
        """Per community: whether it is outside the largest component."""
        return self.component > 0

    def keep(self, is_kept: Array) -> None:
        self.one, self.other = self.one.compress(is_kept), self.other.compress(is_kept)
        self.community, self.is_long = self.community.compress(is_kept), self.is_long.compress(is_kept)

    def add(self, one: Array, other: Array, community: Array) -> None:
        """Long edges."""
        self.one, self.other = np.append(self.one, one), np.append(self.other, other)
        self.community = np.append(self.community, community)
        self.is_long = np.append(self.is_long, np.ones(len(one), bool))
