"""Plan where each block's outbound stubs go, in whole numbers, so that even a single edge is kept."""

from typing import NamedTuple

import numpy as np

from tcl_spark.methods.matched.communities.placement import Placement
from tcl_spark.methods.matched.communities.templates import GHOST, Counts, Templates
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, ints, ordered_sum, owners_of, ranges, starts_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.degrees import BLOCK

_SCALING_STEPS = 12
# Every template may also link to the largest few, so that it finds partners when scaling has dropped its own. It keeps
# to the regions that its own has links to, since one edge to any other would be a shortcut.
_LARGEST_TEMPLATES = 12
_TRACE = 1e-4
_TINY = 1e-30
_MOST_LOAD = 1.1  # times its share of a link's edges, that a target takes. Rounding alone then moves none elsewhere.


class Routes(NamedTuple):
    """The outbound stubs of all blocks lie in a row, and a route is a run of them that leads to one template."""

    partners: Array  # per template
    # Per route.
    starts: Array  # and the end of the last
    targets: Array
    ghost_classes: Array
    arrival: Array  # The stubs of one class that a template is sent lie from 0 to 1. This is where the route's begin,
    arrival_share: Array  # and this their length.
    capacity: Array  # the nodes of one such community that a ghost of its stratum can link to
    # Per block.
    first_stubs: Array  # and the end of the last
    nodes: Array
    mean_degree: Array
    bound_stubs: Array  # per node: those that must stay local, because it is linked to most of its community
    ghosts_per_node: Array
    # Per stratum, as in the model.
    outbound_share: Array
    stub_group_size: Array


def _running_shares(groups: Array, weights: Array) -> tuple[Array, Array]:
    """For rows in order of group: the shares of its weight before each row, and up to its end."""
    sums = np.append(0, np.cumsum(weights))
    first, end = (sums.take(np.searchsorted(groups, groups, side)) for side in ("left", "right"))
    total = np.maximum(end - first, _TINY)
    return (sums[:-1] - first) / total, (sums[1:] - first) / total


def _fitted_links(templates: Templates, outbound: Array, ghosts: Array) -> tuple[Array, Array, Array]:
    """Iterative proportional fitting of the stubs by sender, stratum and target, to what is known of each two.

    Returns rows of (the sender and its stratum as a BLOCK, the target, the share of the sender's stubs), in order.
    """
    size, strata = outbound.shape
    sent, taken = ordered_sum(outbound, 1), ordered_sum(ghosts, 1)
    is_large = np.isin(np.arange(size), np.argsort(-(sent + taken), kind="stable")[:_LARGEST_TEMPLATES])
    links = _TRACE * sent[:, None] * taken / max(ordered_sum(taken), _TINY) * (is_large[:, None] | is_large)
    links *= templates.are_regions_adjacent
    links += templates.template_links.dense(size, size)
    links[np.diag_indices(size)] *= templates.communities > 1
    senders, targets = np.nonzero(links * (sent > 0)[:, None] * (taken > 0))
    is_far = templates.ghost_class(senders, ints(0), targets) // strata
    pair, stratum = np.nonzero((outbound > 0)[senders] & (ghosts > 0).reshape(size, 2, strata)[targets, is_far])
    due = links[senders, targets]
    due *= (sent / np.maximum(np.bincount(senders, due, size), _TINY)).take(senders)
    senders, targets = senders.take(pair), targets.take(pair)
    from_places, to_places = senders * strata + stratum, (2 * targets + is_far.take(pair)) * strata + stratum
    stubs = outbound.take(from_places) * ghosts.take(to_places)
    for _ in range(_SCALING_STEPS):
        for places, wanted in ((pair, due), (to_places, ghosts.ravel()), (from_places, outbound.ravel())):
            stubs *= (wanted / np.maximum(np.bincount(places, stubs, len(wanted)), _TINY)).take(places)
    order = stable_order(from_places)
    shares = stubs / outbound.take(from_places)
    return BLOCK.pack(senders, stratum).take(order), targets.take(order), shares.take(order)


def _routed(templates: Templates, sizes: Array) -> Counts:
    """Outbound stubs by block and target. `sizes` has each template's nodes in the new graph, over the source's."""
    own, stratum, listed = templates.template, templates.stratum, templates.block_links
    classes = templates.ghost_class(own.take(listed.rows), stratum.take(listed.rows), listed.columns)
    kept = listed.counts * np.minimum(sizes.take(own.take(listed.rows)), _MOST_LOAD * sizes.take(listed.columns))
    kept *= templates.ghost_stubs[listed.columns, classes] > 0
    rest = np.maximum(templates.outbound * sizes.take(own) - np.bincount(listed.rows, kept, len(own)), 0)

    def summed(rows: Array, columns: Array, width: int, values: Array) -> Array:
        return np.bincount(rows * width + columns, values, len(sizes) * width).reshape(-1, width)

    ghosts = templates.ghost_stubs * sizes[:, None] - summed(listed.columns, classes, templates.ghost_classes, kept)
    senders, targets, shares = _fitted_links(
        templates, summed(own, stratum, templates.strata, rest), np.maximum(ghosts, 0)
    )
    first, end = (np.searchsorted(senders, BLOCK.pack(own, stratum), side) for side in ("left", "right"))
    counts = (end - first) * (rest > 0)
    rows = ranges(first, counts)
    blocks, targets = np.append(listed.rows, owners_of(counts)), np.append(listed.columns, targets.take(rows))
    weights = np.append(kept, np.repeat(rest, counts) * shares.take(rows))

    order = stable_order(blocks * len(sizes) + targets)
    blocks, targets = blocks.take(order), targets.take(order)
    phase = 0.01 + 0.98 * (blocks * GOLDEN_SHARE % 1)
    bounds = _running_shares(blocks, weights.take(order))
    first, end = (ints(share * templates.outbound.take(blocks) + phase) for share in bounds)
    return Counts.summed(blocks, targets, end - first)


def plan_routes(model: BlockModel, templates: Templates, placement: Placement) -> Routes:
    nodes, total_nodes = templates.nodes, templates.total(templates.nodes)
    sizes = placement.slots / total_nodes
    blocks, targets, stubs = routed = _routed(templates, sizes)

    classes = templates.ghost_class(templates.template.take(blocks), templates.stratum.take(blocks), targets)
    arrivals = GHOST.pack(targets, classes)
    order, before, after = stable_order(arrivals), np.empty(len(stubs)), np.empty(len(stubs))
    weights = stubs * sizes.take(templates.template.take(blocks))
    before[order], after[order] = _running_shares(arrivals.take(order), weights.take(order))

    hosts, _, counts = inbound = templates.inbound
    by_template = inbound._replace(rows=templates.template.take(hosts), counts=np.minimum(counts, nodes.take(hosts)))
    capacity = (
        by_template.dense(len(sizes), templates.ghost_classes) * (sizes / np.maximum(placement.copies, 1))[:, None]
    )
    ghosts = templates.inbound.by_row(len(nodes))
    inner, others = (templates.local - ghosts) / nodes, np.maximum(total_nodes / templates.communities - 1, 1)
    return Routes(
        partners=templates.partners,
        starts=starts_of(stubs),
        targets=targets.astype(np.int16),
        ghost_classes=classes.astype(np.int16),
        arrival=before,
        arrival_share=after - before,
        capacity=np.ceil(capacity[targets, classes]).astype(np.int32),
        first_stubs=starts_of(routed.by_row(len(nodes))),
        nodes=nodes,
        mean_degree=(templates.local + templates.outbound) / nodes,
        bound_stubs=templates.local / nodes * np.minimum(2 * inner / others.take(templates.template), 1),
        ghosts_per_node=ghosts / nodes,
        outbound_share=np.array(model.outbound_share, float),
        stub_group_size=np.maximum(model.stub_group_size, 1.0),
    )
