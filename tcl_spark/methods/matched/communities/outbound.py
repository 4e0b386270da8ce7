"""Each node decides how many of its stubs are outbound, and sends them in groups to other communities."""

from typing import NamedTuple

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities.geometry import SORT_KEY, point_keys
from tcl_spark.methods.matched.communities.placement import Members, Placement
from tcl_spark.methods.matched.communities.routes import Routes
from tcl_spark.methods.matched.communities.scaled import ScaledModel
from tcl_spark.methods.matched.communities.templates import GHOST
from tcl_spark.methods.matched.geometric.graph import rounded
from tcl_spark.shards.arrays import (
    Array,
    Arrays,
    distinct,
    ints,
    owners_of,
    ranks_in,
    run_heads,
    run_lengths,
    starts_of,
    sum_by,
)
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step, post

_OUTGROWN = 1.5  # times its block's mean degree, which no degree of the same bin reaches
_SHARING_STEPS = 5
_TRADING_ROUNDS = 12
_RELUCTANCE = 1e-3  # of a node that was not drawn to have outbound edges


class _Groups(NamedTuple):
    """Stubs of one member that lead to one community."""

    member: Array
    stubs: Array


def _phases(stream: Stream, count: int) -> Array:
    """Where systematic samples start: away from 0 and 1, so that rounding errors move no count."""
    return 0.01 + 0.98 * stream.unit(count)


def _outbound_stubs(routes: Routes, members: Members, blocks: Array, degrees: Array, stream: Stream) -> Array:
    """Some nodes of each block share its outbound stubs, and each keeps a local stub. `blocks` are the copies' own."""
    per_node = (np.diff(routes.first_stubs) / routes.nodes).take(members.blocks)
    shares, count = per_node / np.maximum(routes.mean_degree.take(members.blocks), 1), len(degrees)
    # The source's count holds, unless the degrees are so far from the source's that it should differ by a whole stub.
    due = np.bincount(blocks, per_node)
    due += np.trunc(np.bincount(blocks, shares * degrees) - due)
    is_boundary = stream.unit(count) * routes.outbound_share.take(members.strata) < shares
    most = np.maximum(degrees - np.maximum(rounded(routes.bound_stubs.take(members.blocks), stream), 1), 0)
    stubs = most * (0.5 + stream.unit(count)) * np.where(is_boundary, 0.5, _RELUCTANCE)
    for _ in range(_SHARING_STEPS):
        is_full = stubs >= most
        full, open_ = np.bincount(blocks, stubs * is_full), np.bincount(blocks, stubs * ~is_full)
        factors = np.maximum(due - full, 0) / np.maximum(open_, 1e-30)
        stubs = np.where(is_full, most, np.minimum(stubs * factors.take(blocks), most))
    sums = np.append(0, np.cumsum(stubs))
    before = sums.take(np.flatnonzero(run_heads(blocks))) - _phases(stream, len(due))
    first, end = (ints(bounds - before.take(blocks)) for bounds in (sums[:-1], sums[1:]))
    return np.minimum(end - first, most)


def _grouped(routes: Routes, members: Members, stubs: Array, stream: Stream) -> _Groups:
    counts = np.minimum(np.maximum(rounded(stubs / routes.stub_group_size.take(members.strata), stream), 1), stubs)
    member = owners_of(counts)
    return _Groups(member, (stubs.take(member) + ranks_in(counts)) // counts.take(member))


def _targets(routes: Routes, placement: Placement, blocks: Array, replicas: Array, along: Array) -> tuple[Array, Array]:
    """For stubs that lie so far `along` their blocks', in those replicas: their communities and their routes."""
    first, count = routes.first_stubs.take(blocks), np.diff(routes.first_stubs).take(blocks)
    stubs = along * count
    whole = np.minimum(ints(stubs), count - 1)
    route = np.searchsorted(routes.starts, first + whole, side="right") - 1
    start = routes.starts.take(route)
    within = (first - start + stubs) / (routes.starts.take(route + 1) - start)
    place = (replicas + routes.arrival.take(route) + routes.arrival_share.take(route) * within) / placement.replicas
    template = routes.targets.take(route)
    copies = placement.copies.take(template)
    return placement.first_copies.take(template) + np.minimum(ints(place * copies), copies - 1), route


def _within_capacity(member: Array, block: Array, targets: Array, capacity: Array, stream: Stream) -> Array:
    """Per stub, its member. One that sends a community more stubs than that has nodes trades some within its block."""
    member, visits = member.copy(), np.cumsum(run_heads(block) | run_heads(targets))
    starts, pair = starts_of(np.bincount(block)), Pair.below(member.max(initial=0) + 1)
    rows = np.flatnonzero(np.bincount(visits).take(visits) > capacity)
    for _ in range(_TRADING_ROUNDS):
        keys = pair.pack(visits.take(rows), member.take(rows))
        order = stable_order(keys)
        ranks = ranks_in(run_lengths(run_heads(keys.take(order))))
        over = rows.take(order).compress(ranks >= capacity.take(rows.take(order)))
        if not len(over):
            break
        others = starts.take(block.take(over)) + stream.below_each(np.diff(starts).take(block.take(over)))
        traded = distinct(np.append(over, others))
        shuffled = traded.take(stream.order(len(traded)))
        member[traded] = member.take(shuffled.take(stable_order(block.take(shuffled))))
    return member


def _routed(
    scaled: ScaledModel, members: Members, blocks: Array, groups: _Groups, seed: int, stream: Stream
) -> tuple[_Groups, Array, Array]:
    """Lay each block's stub groups along its routes, within one replica. Also returns their targets and routes.

    Communities that share a template lie side by side along its routes, as many times over as each has partners.
    """
    routes, placement, count = scaled.routes, scaled.placement, len(groups.member)
    is_aligned = stream.unit(count) < scaled.geometry.aligned_share
    keys = point_keys(seed, members.nodes.take(groups.member))
    keys = np.where(is_aligned, keys, stream.below(1 << SORT_KEY.low_bits, count))
    order = stable_order(SORT_KEY.pack(blocks.take(groups.member), keys))
    member = np.repeat(groups.member.take(order), groups.stubs.take(order))

    lengths = np.bincount(blocks.take(member), minlength=blocks[-1] + 1)
    heads = np.flatnonzero(run_heads(blocks))
    templates = members.templates.take(heads)
    copy = members.communities.take(heads) - placement.first_copies.take(templates)
    copies = placement.copies.take(templates)
    block = owners_of(lengths)
    partners = routes.partners.take(templates).take(block)
    lap, within = np.divmod(
        (ranks_in(lengths) + _phases(stream, len(heads)).take(block)) / lengths.take(block) * partners, 1
    )
    replicas, within = np.divmod((copy.take(block) + within) * (placement.replicas / copies).take(block), 1)
    targets, route = _targets(routes, placement, members.blocks.take(member), replicas, (lap + within) / partners)
    member = _within_capacity(member, block, targets, routes.capacity.take(route), stream)
    heads = np.flatnonzero(run_heads(member) | run_heads(targets))
    return _Groups(member.take(heads), np.diff(heads, append=len(member))), targets.take(heads), route.take(heads)


def _excess(routes: Routes, members: Members, local: Array, usual_local: Array) -> Array:
    """The stubs of a hub that has outgrown its community. They go to any copy of its targets."""
    communities = np.cumsum(run_heads(members.communities)) - 1
    room = np.bincount(communities).take(communities) + ints(_OUTGROWN * routes.ghosts_per_node.take(members.blocks))
    return (local - np.minimum(usual_local, room)) * (np.diff(routes.first_stubs) > 0).take(members.blocks)


def _elsewhere(placement: Placement, origins: Array, targets: Array) -> Array:
    """Stubs that would return to their own community go to the next copy of its template."""
    rows, targets = np.flatnonzero(origins == targets), targets.copy()
    templates = placement.template_of(origins.take(rows))
    first = placement.first_copies.take(templates)
    targets[rows] = first + (origins.take(rows) - first + 1) % placement.copies.take(templates)
    return targets


def send_outbound_stubs(layout: Layout, scaled: ScaledModel, shard: int, _: Arrays, __: Inbox) -> Step:
    stream, routes, placement = Stream(layout.seed, "outbound", shard), scaled.routes, scaled.placement
    members = placement.members(placement.communities_of(shard, layout.shards))
    degrees = layout.histogram.degree_of(members.nodes)
    if not len(degrees):
        return Step({"budgets": degrees, "linked_abroad": ints()})
    blocks = np.cumsum(run_heads(members.communities) | run_heads(members.blocks)) - 1
    usual = np.minimum(degrees, ints(_OUTGROWN * routes.mean_degree.take(members.blocks)) + 1)
    outbound = _outbound_stubs(routes, members, blocks, usual, stream)
    groups, targets, route = _routed(
        scaled, members, blocks, _grouped(routes, members, outbound, stream), layout.seed, stream
    )

    further = _grouped(routes, members, _excess(routes, members, degrees - outbound, usual - outbound), stream)
    draws = stream.below(placement.replicas, len(further.member)), stream.unit(len(further.member))
    more_targets, more_routes = _targets(routes, placement, members.blocks.take(further.member), *draws)
    targets, route = np.append(targets, more_targets), np.append(route, more_routes)
    member, stubs = np.append(groups.member, further.member), np.append(groups.stubs, further.stubs)

    origins = members.communities.take(member)
    targets = _elsewhere(placement, origins, targets)
    member, stubs, targets, route = (column.compress(targets != origins) for column in (member, stubs, targets, route))
    ghosts, receivers = members.nodes.take(member), placement.shard_of(targets, layout.shards)
    ghost_blocks = GHOST.pack(targets, ints(routes.ghost_classes.take(route)))
    mail = post(receivers, layout.shards, ghosts=ghosts, blocks=ghost_blocks, stubs=stubs)
    budgets = degrees - sum_by(member, stubs, len(degrees))
    return Step({"budgets": budgets, "linked_abroad": ghosts.compress(receivers != shard)}, mail)
