"""Each node decides how many of its edges lead to lower nodes of other communities, and to which communities."""

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities.blueprint import Blueprint, Travel
from tcl_spark.methods.matched.communities.placement import Members, Placement
from tcl_spark.methods.matched.rings.ring import rounded
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of, ranks_in, run_heads, starts_of, sum_by
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.degrees import CELL
from tcl_spark.shards.draws import Stream, keyed
from tcl_spark.shards.exchange import Inbox, Step, post

_OUTGROWN = 1.5  # times its cell's mean degree, which no degree of the same bin reaches
_PIECE_STUBS = 8  # a large visit may be split between two hosts, in pieces of about this size
_SHARING_STEPS = 4
LOT = Pair(24)  # (a lot for a guest's own community, its lot there)
# Visits this small close few triangles, so they go to any copy, which makes the graph harder to cut.
_ROAMING_STUBS = 3.5


def seat_lots(seed: int, nodes: Array) -> Array:
    """The order in which nodes sit on their own ring."""
    return keyed(seed, "seats", nodes) >> 63 - LOT.low_bits


def _away_stubs(travel: Travel, members: Members, degrees: Array, stream: Stream) -> Array:
    """Some nodes of each cell share its away stubs, and each keeps a stub at home."""
    at, cells = (
        (members.profiles, members.columns),
        np.cumsum(run_heads(CELL.pack(members.communities, members.columns))) - 1,
    )
    shares, count = travel.away_share[at], len(degrees)
    is_visitor = stream.unit(count) * travel.visitor_away_share.take(members.columns) < shares
    most = np.maximum(degrees - np.maximum(travel.bound_stubs[at], 1), 0)
    stubs, due = most * (0.5 + stream.unit(count)) * np.where(is_visitor, 1, 1e-3), np.bincount(cells, shares * degrees)
    for _ in range(_SHARING_STEPS):
        stubs = np.minimum(stubs * (due / np.maximum(np.bincount(cells, stubs), 1e-30)).take(cells), most)
    return rounded(stubs, stream)


def _hosts(
    travel: Travel, members: Members, nodes: Array, sizes: Array, seed: int, stream: Stream
) -> tuple[Array, Array, Array]:
    """Lay each cell's visits end to end, and share that line among the hosts. Returns (node, stubs, host's profile)."""
    cells = CELL.pack(members.profiles, members.columns).take(nodes)
    is_orderly = stream.unit(len(nodes)) < travel.orderly_share
    order = stable_order(
        np.where(is_orderly, seat_lots(seed, members.nodes.take(nodes)), stream.below(1 << LOT.low_bits, len(nodes)))
    )
    order = order.take(stable_order(CELL.pack(members.communities, members.columns).take(nodes.take(order))))
    order = order.take(stable_order(cells.take(order)))
    counts = np.maximum(sizes.take(order) // _PIECE_STUBS, 1)
    rows = np.repeat(order, counts)
    nodes, cells, sizes = (
        nodes.take(rows),
        cells.take(rows),
        (sizes.take(rows) + ranks_in(counts)) // np.repeat(counts, counts),
    )

    line = np.cumsum(run_heads(cells) | run_heads(members.communities.take(nodes))) - 1
    lengths = sum_by(line, sizes, len(nodes))
    along = (
        starts_of(sizes)[:-1] + sizes * stream.unit(len(nodes)).take(line) - starts_of(lengths).take(line)
    ) / lengths.take(line)

    kinds, kind = cells.compress(run_heads(cells)), np.cumsum(run_heads(cells)) - 1
    weights = np.cumsum(travel.links[CELL.high(kinds)] * travel.appeal[:, CELL.low(kinds)].T, axis=1)
    bounds = weights / np.maximum(weights[:, -1:], 1e-300) + np.arange(len(kinds))[:, None]
    columns = np.searchsorted(bounds.ravel(), kind + along, side="right") - kind * len(travel.hosts)
    return nodes, sizes, travel.hosts.take(columns, mode="clip")


def _copy_of(layout: Layout, blueprint: Blueprint, homes: Array, hosts: Array, roams: Array, stream: Stream) -> Array:
    """The community to visit, given its profile.

    One copy of a community sends all of its edges for another to one copy of that, and gets that copy's in return. This
    keeps the triangles between the two. Each pair of profiles has its own shift, which mixes the copies.
    """
    placement: Placement = blueprint.placement
    guests = placement.profile_of(homes)
    mine, theirs = placement.copies.take(guests), placement.copies.take(hosts)
    fewer = np.minimum(mine, theirs)
    shifts = (
        keyed(layout.seed, "copies", np.minimum(guests, hosts), np.maximum(guests, hosts))
        % fewer
        * np.sign(hosts - guests)
    )
    start = ((homes - placement.first_copies.take(guests) + 0.5) / mine + shifts / fewer + 1) * theirs
    width = np.where(roams, theirs, np.maximum(blueprint.travel.communities.take(hosts), theirs / mine))
    return placement.first_copies.take(hosts) + ints(start + (stream.unit(len(homes)) - 0.5) * width) % theirs


def announce_visits(layout: Layout, blueprint: Blueprint, shard: int, _: Arrays, __: Inbox) -> Step:
    stream, travel, shares = (
        Stream(layout.seed, "visits", shard),
        blueprint.travel,
        blueprint.placement.shares(layout.shards),
    )
    members = blueprint.placement.members(*shares[shard : shard + 2])
    degrees, at = layout.histogram.degree_of(members.nodes), (members.profiles, members.columns)
    if not len(travel.hosts) or not len(degrees):
        return Step({"budgets": degrees})
    usual = np.minimum(degrees, ints(_OUTGROWN * travel.mean_degree[at]) + 1)
    away = _away_stubs(travel, members, usual, stream)
    # A hub that has outgrown its community roams over the copies of its hosts.
    rings = members.communities - shares[shard]
    room = np.bincount(rings).take(rings) + ints(_OUTGROWN * travel.guests_per_node[at])
    excess = (degrees - away - np.minimum(usual - away, room)) * ~blueprint.is_island.take(members.profiles)

    stubs, typical = np.append(away, excess), np.tile(np.maximum(travel.visit_size, 1).take(members.columns), 2)
    counts = np.minimum(np.maximum(rounded(stubs / typical, stream), 1), stubs)
    rows = owners_of(counts)
    sizes = (stubs.take(rows) + ranks_in(counts)) // counts.take(rows)
    rows, sizes, hosts = _hosts(
        travel, Members(*(np.tile(column, 2) for column in members)), rows, sizes, layout.seed, stream
    )
    visitors = rows % len(degrees)
    homes, own = members.communities.take(visitors), members.columns.take(visitors)
    roams = (rows >= len(degrees)) | (stream.unit(len(rows)) * travel.visit_size.take(own) < _ROAMING_STUBS)
    targets = _copy_of(layout, blueprint, homes, hosts, roams, stream)

    made = np.flatnonzero((targets != homes) & (blueprint.cell_of[hosts, 1, own] >= 0))
    visitors, targets, sizes = visitors.take(made), targets.take(made), sizes.take(made)
    columns = {"guests": members.nodes.take(visitors), "cells": CELL.pack(targets, own.take(made)), "stubs": sizes}
    mail = post(np.searchsorted(shares, targets, side="right") - 1, layout.shards, **columns)
    return Step({"budgets": degrees - sum_by(visitors, sizes, len(degrees))}, mail)
