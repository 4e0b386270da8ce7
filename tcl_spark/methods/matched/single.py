"""A model without communities, as format 1 has it: each shard's own nodes form one ring."""

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.across import LEAST_SHARE_BETWEEN_RINGS, deal
from tcl_spark.methods.matched.part import MatchedModel
from tcl_spark.methods.matched.rings.building import build_ring
from tcl_spark.methods.matched.rings.recipe import Effort, Recipe
from tcl_spark.methods.matched.rings.ring import Ring, rounded
from tcl_spark.methods.matched.rings.seating import Cliques, by_free_stubs, seat_nodes
from tcl_spark.methods.matched.tilt import bin_shares, tilted
from tcl_spark.shards.arrays import Array, Arrays, ints, ordered_sum, owners_of, run_heads
from tcl_spark.shards.degrees import Histogram, bin_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step

_HUB_DEGREE = 384  # nodes from here up join no clique
_EFFORT = Effort(40, 40, (1.0, 1.25, 1.6, 2.2, 3.5, 6.0, 12.0, 30.0), 5)


def _recipe(layout: Layout, fitted: MatchedModel) -> Recipe:
    bin_edges, size = ints(fitted.bin_edges), len(fitted.cohesion)
    share, nobody = bin_shares(layout.histogram, size), np.zeros(size, np.int64)
    # The trace of random mixing gives partners to a bin that scaling has filled but the source left empty.
    mixing = (bin_edges / max(int(bin_edges.sum()), 1) + 1e-4 * share[:, None] * share) * tilted(
        layout.histogram, size, fitted.tilt
    )
    own, seen = np.nonzero(mixing)
    surfer_share = max(fitted.surfer_share, LEAST_SHARE_BETWEEN_RINGS if layout.shards > 1 else 0)
    cells = (nobody, nobody > 0, nobody, np.array(fitted.cohesion, float), nobody, nobody)
    return Recipe(*cells, own, seen, mixing[own, seen], surfer_share, fitted.locality, _EFFORT)


def _budgets(histogram: Histogram, shard: int, shards: int, stream: Stream) -> tuple[Array, Array]:
    """Each local node's degree, and how much of it to place on the ring.

    A hub too wide for a ring sends its excess to other shards, and every shard keeps as many stubs free for them.
    """
    degrees = histogram.of_shard(shard, shards).per_node()
    if shards == 1:
        return degrees, degrees
    cap = max(histogram.nodes // shards // 3, 1)
    capped, budgets = np.minimum(histogram.degrees, cap), np.minimum(degrees, cap)
    excess = int(np.sum((histogram.degrees - capped) * histogram.counts))
    # A node can meet each wide hub only once, so the share rises until those that have room make up the rest.
    hubs, share = int(histogram.counts[histogram.degrees > cap].sum()), excess / (histogram.stubs - excess)
    for _ in range(20 if excess else 0):
        share = min(share * excess / ordered_sum(np.minimum(capped * share, hubs) * histogram.counts), 1.0)
    reserved = ints(np.minimum(budgets * share, hubs) + stream.unit(len(degrees)))
    return degrees, budgets - np.minimum(reserved, budgets)


def _cliques(ring: Ring, stream: Stream) -> Cliques:
    """The excess of a cohesion over 1 is the share of its degree that a node gives to a clique of like degrees."""
    order = by_free_stubs(ring, ring.cells, stream.order(len(ring.cells)))
    degrees = np.maximum(ring.left, 1).take(order)
    sizes = 1 + np.maximum(ring.recipe.cohesion - 1, 0).take(ring.cells.take(order)) * degrees * (degrees < _HUB_DEGREE)
    # Counted from the top, so that the largest cliques fill up with nodes of the next lower degrees.
    heads = np.flatnonzero(run_heads(ints(np.cumsum(1 / sizes[::-1]) - 1e-6)[::-1]))
    return Cliques(order, np.diff(heads, append=len(order)))


def build_single_ring(layout: Layout, fitted: MatchedModel, shard: int, _: Arrays, __: Inbox) -> Step:
    stream, node, recipe = Stream(layout.seed, "ring", shard), layout.codec.node, _recipe(layout, fitted)
    degrees, budgets = _budgets(layout.histogram, shard, layout.shards, stream)
    ring = Ring(bin_of(degrees), budgets, recipe)
    held_back = np.minimum(rounded(budgets * recipe.surfer_share, stream), budgets)
    ring.give(-held_back)
    one, other, is_long, left = build_ring(ring, seat_nodes(ring, _cliques(ring, stream), stream), held_back, stream)
    loose = node.pack(owners_of(degrees - budgets + left), shard)
    return deal(layout, node.pack(one, shard), node.pack(other, shard), is_long & (layout.shards > 1), loose, stream)
