"""From templates to the geometric graphs of a shard's communities, with the ghost nodes that they were sent."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.communities.templates import GHOST
from tcl_spark.methods.matched.geometric.building import BuiltGraph, link_communities
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.shards.arrays import Array, run_heads
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.degrees import Histogram, bin_of
from tcl_spark.shards.draws import Stream, keyed
from tcl_spark.shards.exchange import Inbox

SORT_KEY = Pair(24)  # (a key for a ghost's own community, its key there)
_GHOST_GROUPS = 1 << 16


def point_keys(seed: int, nodes: Array) -> Array:
    """The order in which nodes lie on their own community's circle."""
    return keyed(seed, "seats", nodes) >> 63 - SORT_KEY.low_bits


def ranks_by_degree(histogram: Histogram, nodes: Array) -> Array:
    """Numbers that order the nodes by degree, as their own do within a role."""
    return (
        nodes if histogram.roles == 1 else Pair.below(histogram.nodes).pack(bin_of(histogram.degree_of(nodes)), nodes)
    )


class Residents(NamedTuple):
    """The own nodes and the ghosts of a shard's communities."""

    numbers: Array  # in the whole graph
    communities: Array  # among the shard's
    is_ghost: Array
    signs: Array
    stubs: Array


@dataclass(frozen=True, eq=False)
class Geometry:
    placement: Placement
    parameters: Parameters
    own_blocks: Array  # per block of the templates: its number among the parameters
    ghost_blocks: Array  # by template and ghost class: likewise
    aligned_share: float  # of the ghosts, those whose position follows from their own community

    def _with_ghosts(self, communities: Array, budgets: Array, inbox: Inbox) -> tuple[Array, Array, Array, Array]:
        """Each resident's number, community, block and stubs."""
        members, hosts = self.placement.members(communities), np.searchsorted(communities, GHOST.high(inbox["blocks"]))
        blocks = self.ghost_blocks[self.placement.template_of(communities).take(hosts), GHOST.low(inbox["blocks"])]
        order = stable_order(inbox["ghosts"])
        order = order.take(stable_order(hosts.take(order)))
        ghosts, hosts = inbox["ghosts"].take(order), hosts.take(order)
        heads = np.flatnonzero(run_heads(hosts) | run_heads(ghosts))  # a ghost's stub groups there count as one
        return (
            np.append(members.nodes, ghosts.take(heads)),
            np.append(np.searchsorted(communities, members.communities), hosts.take(heads)),
            np.append(self.own_blocks.take(members.blocks), blocks.take(order.take(heads))),
            np.append(budgets, np.add.reduceat(inbox["stubs"].take(order), heads)),
        )

    def _sort_keys(self, nodes: Array, hosts: Array, first_ghost: int, seed: int, stream: Stream) -> Array:
        """Aligned ghosts from one community lie together, in the order that they have there."""
        groups = np.append(np.zeros(first_ghost, np.int64), stream.raw(len(nodes) - first_ghost))
        aligned = first_ghost + np.flatnonzero(stream.unit(len(nodes) - first_ghost) < self.aligned_share)
        groups[aligned] = keyed(seed, "guests", self.placement.community_of(nodes.take(aligned)), hosts.take(aligned))
        return SORT_KEY.pack(groups % _GHOST_GROUPS, point_keys(seed, nodes))

    def build(
        self, communities: Array, budgets: Array, inbox: Inbox, seed: int, stream: Stream
    ) -> tuple[Residents, BuiltGraph]:
        nodes, hosts, blocks, stubs = self._with_ghosts(communities, budgets, inbox)
        order = stable_order(self._sort_keys(nodes, hosts, len(budgets), seed, stream))
        order = order.take(stable_order(Pair.below(len(self.parameters.signs)).pack(hosts, blocks).take(order)))
        nodes, hosts, blocks, stubs = (column.take(order) for column in (nodes, hosts, blocks, stubs))
        residents = Residents(nodes, hosts, order >= len(budgets), self.parameters.signs.take(blocks), stubs)
        return residents, link_communities(self.parameters, np.bincount(hosts), blocks, stubs, stream)
