"""Each node decides how many of its stubs are outbound, and sends them in groups to other communities."""

from typing import NamedTuple

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.methods.matched.communities.geometry import SORT_KEY, point_keys
from tcl_spark.methods.matched.communities.placement import Members, Placement
from tcl_spark.methods.matched.communities.routes import Routes
from tcl_spark.methods.matched.communities.scaled import ScaledModel
from tcl_spark.methods.matched.communities.templates import GHOST
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_at, owners_of, ranks_in, run_heads, starts_of, sum_by
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream, next_below, next_phase, next_unit
from tcl_spark.shards.exchange import Inbox, Step, post

_OUTGROWN = 1.5  # times its block's mean degree, which no degree of the same bin reaches
_SHARING_STEPS = 5
_TRADING_ROUNDS = 12
_RELUCTANCE = 1e-3  # of a node that was not drawn to have outbound edges


class _Groups(NamedTuple):
    """Stubs of one member that lead to one community."""

    member: Array
    stubs: Array


def _rounded(values: Array, stream: Stream) -> Array:
    """Down or up at random, keeping the expectation."""
    return ints(values + stream.unit(len(values)))


@compiled
def _share_stubs(
    routes: Routes, members: Members, starts: Array, degrees: Array, generator: Array, wanted: Array, stubs: Array
) -> None:
    """Some nodes of each block share its outbound stubs, and each keeps a local stub."""
    for copy in range(len(starts) - 1):
        first, end, block = starts[copy], starts[copy + 1], members.blocks[starts[copy]]
        per_node = (routes.first_stubs[block + 1] - routes.first_stubs[block]) / routes.nodes[block]
        share, due = per_node / max(routes.mean_degree[block], 1), 0.0
        for member in range(first, end):
            due += share * degrees[member] - per_node
            stubs[member] = max(degrees[member] - max(int(routes.bound_stubs[block] + next_unit(generator)), 1), 0)
            is_boundary = next_unit(generator) * routes.outbound_share[members.strata[first]] < share
            wanted[member] = stubs[member] * (0.5 + next_unit(generator)) * (0.5 if is_boundary else _RELUCTANCE)
        # The source's count holds, unless the degrees are so far from the source's that it should differ by a stub.
        due = per_node * (end - first) + int(due)
        for _ in range(_SHARING_STEPS):
            full, rest = 0.0, 1e-30
            for member in range(first, end):
                full += wanted[member] * (wanted[member] >= stubs[member])
                rest += wanted[member] * (wanted[member] < stubs[member])
            for member in range(first, end):
                factor = max(due - full, 0) / rest if wanted[member] < stubs[member] else 1.0
                wanted[member] = min(wanted[member] * factor, stubs[member])
        running = next_phase(generator)
        for member in range(first, end):
            running += wanted[member]
            stubs[member], running = min(int(running), stubs[member]), running - int(running)


def _grouped(routes: Routes, members: Members, stubs: Array, stream: Stream) -> _Groups:
    counts = np.minimum(np.maximum(_rounded(stubs / routes.stub_group_size.take(members.strata), stream), 1), stubs)
    member = owners_of(counts)
    return _Groups(member, (stubs.take(member) + ranks_in(counts)) // counts.take(member))


def _targets(routes: Routes, placement: Placement, blocks: Array, replicas: Array, along: Array) -> tuple[Array, Array]:
    """For stubs that lie so far `along` their blocks', in those replicas: their communities and their routes."""
    first, count = routes.first_stubs.take(blocks), np.diff(routes.first_stubs).take(blocks)
    stubs = along * count
    route = owners_at(routes.starts, first + np.minimum(ints(stubs), count - 1))
    within = (first - routes.starts.take(route) + stubs) / np.diff(routes.starts).take(route)
    place = (replicas + routes.arrival.take(route) + routes.arrival_share.take(route) * within) / placement.replicas
    template = routes.targets.take(route)
    copies = placement.copies.take(template)
    return placement.first_copies.take(template) + np.minimum(ints(place * copies), copies - 1), route


@compiled
def _trade_stubs(
    starts: Array, targets: Array, capacity: Array, generator: Array, member: Array, visits: Array, counts: Array
) -> None:
    """A member that sends a community more stubs than that has nodes trades some within its block."""
    visit = 0
    for block in range(len(starts) - 1):
        first, end = starts[block], starts[block + 1]
        for _ in range(_TRADING_ROUNDS):
            has_traded = False
            for stub in range(first, end):
                own = member[stub]
                visit += stub == first or targets[stub] != targets[stub - 1]
                counts[own], visits[own] = counts[own] * (visits[own] == visit) + 1, visit
                if counts[own] > capacity[stub]:
                    other, has_traded = first + next_below(generator, end - first), True
                    member[stub], member[other] = member[other], own
            if not has_traded:
                break


@compiled
def _spread_stubs(
    starts: Array, partners: Array, copy: Array, per_copy: Array, generator: Array, replicas: Array, along: Array
) -> None:
    """Communities that share a template lie side by side along its routes, as many times over as each has partners."""
    for block in range(len(starts) - 1):
        first, end, phase = starts[block], starts[block + 1], next_phase(generator)
        for stub in range(first, end):
            laps = (stub - first + phase) / (end - first) * partners[block]
            place = (copy[block] + laps - int(laps)) * per_copy[block]
            replicas[stub], along[stub] = int(place), (int(laps) + place - int(place)) / partners[block]


def _routed(
    scaled: ScaledModel, members: Members, blocks: Array, groups: _Groups, seed: int, stream: Stream
) -> tuple[_Groups, Array, Array]:
    """Lay each block's stub groups along its routes, within one replica. Also returns their targets and routes."""
    routes, placement, count = scaled.routes, scaled.placement, len(groups.member)
    is_aligned = stream.unit(count) < scaled.geometry.aligned_share
    keys = point_keys(seed, members.nodes.take(groups.member))
    keys = np.where(is_aligned, keys, stream.below(1 << SORT_KEY.low_bits, count))
    order = stable_order(SORT_KEY.pack(blocks.take(groups.member), keys))
    member = np.repeat(groups.member.take(order), groups.stubs.take(order))

    starts, heads = starts_of(np.bincount(blocks.take(member))), np.flatnonzero(run_heads(blocks))
    templates, (replicas, along) = members.templates.take(heads), np.empty((2, len(member)))
    copy = members.communities.take(heads) - placement.first_copies.take(templates)
    per_copy = placement.replicas / placement.copies.take(templates)
    _spread_stubs(starts, routes.partners.take(templates), copy, per_copy, stream.generator, replicas, along)
    targets, route = _targets(routes, placement, members.blocks.take(member), replicas, along)
    tallies = np.zeros((2, len(blocks)), np.int64)
    _trade_stubs(starts, targets, routes.capacity.take(route), stream.generator, member, *tallies)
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
    outbound = np.empty_like(usual)
    _share_stubs(
        routes, members, starts_of(np.bincount(blocks)), usual, stream.generator, np.empty(len(usual)), outbound
    )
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
