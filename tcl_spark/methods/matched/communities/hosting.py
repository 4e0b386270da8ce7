"""A shard builds the rings of its communities, with the guests that they were sent."""

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.across import deal
from tcl_spark.methods.matched.communities.blueprint import Blueprint
from tcl_spark.methods.matched.communities.visits import LOT, seat_lots
from tcl_spark.methods.matched.rings.building import build_ring
from tcl_spark.methods.matched.rings.joining import join_strays
from tcl_spark.methods.matched.rings.ring import Ring
from tcl_spark.methods.matched.rings.teams import seat_in_teams
from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.degrees import CELL, Histogram, bin_of
from tcl_spark.shards.draws import Stream, keyed
from tcl_spark.shards.exchange import Inbox, Step

_GUEST_GROUPS = 1 << 16


def _ring_of(blueprint: Blueprint, first: int, end: int, budgets: Array, inbox: Inbox) -> tuple[Ring, Array]:
    """The communities' own nodes and their guests, and the number of each in the whole graph."""
    members, profiles = blueprint.placement.members(first, end), blueprint.placement.profile_of(np.arange(first, end))
    rings = np.append(members.communities, CELL.high(inbox["cells"])) - first
    nodes, columns = np.append(members.nodes, inbox["guests"]), np.append(members.columns, CELL.low(inbox["cells"]))
    places = blueprint.cell_of[profiles.take(rings), ints(np.arange(len(nodes)) >= len(budgets)), columns]
    firsts = blueprint.first_cells(profiles)
    cells = firsts.take(rings) + places
    recipe = blueprint.recipe(profiles, np.bincount(cells, minlength=firsts[-1]) > 0)

    order = stable_order(nodes)
    order = order.take(stable_order(cells.take(order)))
    cells, nodes = cells.take(order), nodes.take(order)
    heads = np.flatnonzero(run_heads(cells) | run_heads(nodes))  # a guest's visits to one host count as one
    budgets = np.add.reduceat(np.append(budgets, inbox["stubs"]).take(order), heads)
    return Ring(cells.take(heads), budgets, recipe), nodes.take(heads)


def _lots(layout: Layout, blueprint: Blueprint, ring: Ring, nodes: Array, stream: Stream) -> Array:
    """Orderly guests from one community sit together, and in their order at home, where near ones are linked."""
    guests, groups = np.flatnonzero(ring.is_guest), np.zeros(len(nodes), np.int64)
    homes = keyed(layout.seed, "guests", blueprint.placement.community_of(nodes.take(guests)), ring.rings.take(guests))
    is_orderly = stream.unit(len(guests)) < blueprint.travel.orderly_share
    groups[guests] = np.where(is_orderly, homes, stream.raw(len(guests))) % _GUEST_GROUPS
    return LOT.pack(groups, seat_lots(layout.seed, nodes))


def _by_degree(histogram: Histogram, nodes: Array) -> Array:
    """Numbers that order the nodes by degree, as their own do within a role."""
    return (
        nodes if histogram.roles == 1 else Pair.below(histogram.nodes).pack(bin_of(histogram.degree_of(nodes)), nodes)
    )


def build_communities(layout: Layout, blueprint: Blueprint, shard: int, state: Arrays, inbox: Inbox) -> Step:
    stream, (first, end) = (
        Stream(layout.seed, "communities", shard),
        blueprint.placement.shares(layout.shards)[shard : shard + 2],
    )
    if not len(state["budgets"]):
        return deal(layout, ints(), ints(), ints() > 0, np.repeat(inbox["guests"], inbox["stubs"]), stream)
    ring, nodes = _ring_of(blueprint, first, end, state["budgets"], inbox)
    is_island = blueprint.is_island.take(blueprint.placement.profile_of(np.arange(first, end)))
    built = build_ring(ring, *seat_in_teams(ring, _lots(layout, blueprint, ring, nodes, stream), stream), stream)
    one, other, is_spare = join_strays(ring, built, _by_degree(layout.histogram, nodes), is_island, stream)

    on_island = is_island.take(ring.rings)
    is_spare = is_spare & ~on_island.take(one)
    is_leaving = is_spare & (stream.unit(len(one)) * np.count_nonzero(is_spare) < blueprint.swapped_share * len(one))
    # The islands' loose stubs pair up with each other, so that the largest component keeps its size.
    *stranded, odd = layout.paired(np.repeat(nodes, built.left * on_island))
    ends = np.append(nodes.take(one), stranded[0]), np.append(nodes.take(other), stranded[1])
    is_leaving = np.append(is_leaving, np.zeros(len(stranded[0]), bool))
    return deal(layout, *ends, is_leaving, np.append(np.repeat(nodes, built.left * ~on_island), odd), stream)
