"""From templates to the geometric graphs of a shard's communities, with the ghost nodes that they were sent."""

from dataclasses import dataclass, replace

import numpy as np

from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.communities.templates import GHOST
from tcl_spark.methods.matched.geometric.bicliques import plant_bicliques
from tcl_spark.methods.matched.geometric.building import BuiltGraph, link_long_range, link_nearby
from tcl_spark.methods.matched.geometric.cliques import plant_cliques
from tcl_spark.methods.matched.geometric.graph import GeometricGraph
from tcl_spark.methods.matched.geometric.parameters import Parameters
from tcl_spark.shards.arrays import Array, owners_of, ranges, run_heads, starts_of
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


@dataclass(frozen=True, eq=False)
class Geometry:
    placement: Placement
    parameters: Parameters  # with one community for each template
    own_blocks: Array  # per block of the templates: its index in its community
    ghost_blocks: Array  # by template and ghost class: likewise, or -1
    aligned_share: float  # of the ghosts, those whose position follows from their own community
    biclique_share: float
    biclique_size: int  # the most nodes on one side

    def first_blocks(self, templates: Array) -> Array:
        """Where each community's blocks start, with one community of each of these templates."""
        return starts_of(np.bincount(self.parameters.communities, minlength=len(self.ghost_blocks)).take(templates))

    def parameters_for(self, templates: Array, is_used: Array) -> Parameters:
        """For such communities. Most blocks of a small community are empty, so only pairs of used ones are listed."""
        source, starts = self.parameters, self.first_blocks(templates)
        blocks = ranges(np.searchsorted(source.communities, templates), np.diff(starts))
        used = np.flatnonzero(is_used)
        pairs = np.bincount(source.own, minlength=len(source.communities))
        counts = pairs.take(blocks.take(used))
        rows = ranges(starts_of(pairs).take(blocks.take(used)), counts)
        seen = source.seen.take(rows) + np.repeat(used - blocks.take(used), counts)
        kept = np.flatnonzero(is_used.take(seen))
        rows = rows.take(kept)
        return replace(
            source,
            communities=owners_of(np.diff(starts)),
            is_ghost=source.is_ghost.take(blocks),
            signs=source.signs.take(blocks),
            cohesion=source.cohesion.take(blocks),
            clique_share=source.clique_share.take(blocks),
            random_share=source.random_share.take(blocks),
            own=np.repeat(used, counts).take(kept),
            seen=seen.take(kept),
            mixing=source.mixing.take(rows),
            density=source.density.take(rows),
            mixing_sums=source.mixing_sums.take(blocks),
        )

    def _graph_of(self, communities: Array, budgets: Array, inbox: Inbox) -> tuple[GeometricGraph, Array]:
        members, templates = self.placement.members(communities), self.placement.template_of(communities)
        hosts = np.searchsorted(communities, np.append(members.communities, GHOST.high(inbox["blocks"])))
        ghost_blocks = self.ghost_blocks[templates.take(hosts[len(budgets) :]), GHOST.low(inbox["blocks"])]
        firsts, nodes = self.first_blocks(templates), np.append(members.nodes, inbox["ghosts"])
        blocks = firsts.take(hosts) + np.append(self.own_blocks.take(members.blocks), ghost_blocks)
        parameters = self.parameters_for(templates, np.bincount(blocks, minlength=firsts[-1]) > 0)

        order = stable_order(nodes)
        order = order.take(stable_order(blocks.take(order)))
        blocks, nodes = blocks.take(order), nodes.take(order)
        heads = np.flatnonzero(run_heads(blocks) | run_heads(nodes))  # a ghost's stub groups there count as one
        budgets = np.add.reduceat(np.append(budgets, inbox["stubs"]).take(order), heads)
        return GeometricGraph(blocks.take(heads), budgets, parameters), nodes.take(heads)

    def _sort_keys(self, graph: GeometricGraph, nodes: Array, seed: int, stream: Stream) -> Array:
        """Aligned ghosts from one community lie together, in the order that they have there."""
        ghosts, groups = np.flatnonzero(graph.is_ghost), np.zeros(len(nodes), np.int64)
        origins = keyed(seed, "guests", self.placement.community_of(nodes.take(ghosts)), graph.communities.take(ghosts))
        is_aligned = stream.unit(len(ghosts)) < self.aligned_share
        groups[ghosts] = np.where(is_aligned, origins, stream.raw(len(ghosts))) % _GHOST_GROUPS
        return SORT_KEY.pack(groups, point_keys(seed, nodes))

    def build(
        self, communities: Array, budgets: Array, inbox: Inbox, seed: int, stream: Stream
    ) -> tuple[GeometricGraph, Array, BuiltGraph]:
        """The communities' own nodes and their ghosts, the number of each in the whole graph, and their edges."""
        graph, nodes = self._graph_of(communities, budgets, inbox)
        if self.biclique_share:
            plant_bicliques(graph, self.biclique_share, self.biclique_size, stream)
        points, held_back = plant_cliques(graph, self._sort_keys(graph, nodes, seed, stream), stream)
        link_nearby(graph, points, stream)
        return graph, nodes, link_long_range(graph, points, held_back, stream)
