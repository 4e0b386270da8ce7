"""Spread local clustering as real graphs do, with two kinds of node beside those that link to whoever is near.

A team is a clique of one degree whose members share their other neighbours, the anchors, who are linked too. That is
a paper's junior authors, with clustering 1. A drifter links anywhere on its ring, and closes triangles only by chance.
"""

import numpy as np

from tcl_spark.methods.matched.rings.anchors import anchor_teams
from tcl_spark.methods.matched.rings.linking import link_complete_pairs
from tcl_spark.methods.matched.rings.ring import Ring, rounded
from tcl_spark.methods.matched.rings.seating import Cliques, Seats, by_free_stubs, seat_nodes
from tcl_spark.shards.arrays import Array, ints, run_heads
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream


def seat_in_teams(ring: Ring, lots: Array, stream: Stream) -> tuple[Seats, Array]:
    """Seat the nodes by their `lots` and link the teams. Also returns each node's stubs for long edges."""
    link_complete_pairs(ring, stream)
    recipe, kinds = ring.recipe, stream.unit(len(ring.cells))
    is_member = kinds < recipe.team_share.take(ring.cells)
    is_drifter = ~is_member & (1 - kinds < recipe.drifter_share.take(ring.cells))
    met = ring.row_sums(ring.goal * recipe.drifter_share.take(recipe.seen)) / np.maximum(
        ring.row_sums(ring.goal), 1e-30
    )
    shares = np.where(is_drifter, 1, (recipe.surfer_share + met.take(ring.cells)) * ~is_member)
    held_back = np.minimum(rounded(ring.left * shares, stream), ring.left)
    ring.give(-held_back)

    cliques = _teams(ring, is_member, lots)
    seats = seat_nodes(ring, cliques, stream, lots)
    anchor_teams(ring, seats, cliques, is_member, stream)
    return seats, held_back


def _teams(ring: Ring, is_member: Array, lots: Array) -> Cliques:
    """Teams are as large as the edges within their cell allow."""
    recipe, groups = ring.recipe, 2 * ring.cells + is_member
    order = by_free_stubs(ring, groups, stable_order(lots))
    quota = ring.quota()
    within = ring.row_sums(quota * (recipe.own == recipe.seen))
    mates = (within / np.maximum(ring.by_cell(ring.left * is_member), 1)).take(ring.cells) * ring.left
    # One stub is kept for an anchor, unless the cell has nobody else to link to.
    most = ring.left - (within < ring.row_sums(quota)).take(ring.cells)
    sizes = 1 + np.minimum(mates, np.maximum(most, 0)) * is_member
    heads = run_heads(groups.take(order))
    filled = np.cumsum(1 / sizes.take(order))
    begun = np.append(0, filled).take(np.flatnonzero(heads)).take(np.cumsum(heads) - 1)
    heads |= run_heads(ints(filled - begun - 1e-6))
    return Cliques(order, np.diff(np.flatnonzero(heads), append=len(order)))
