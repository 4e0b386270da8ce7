"""Count the edges of a graph whose nodes have communities and depths, by the classes of those communities."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities.voting import NO_COMMUNITY, VOTE, counted_votes, tell_neighbours
from tcl_spark.methods.matched.communities.templates import Counts, Templates
from tcl_spark.methods.matched.stored import MAX_LAYER
from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads, sum_by
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import BIN_FLOORS, BLOCK, bin_of
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.exchange import Inbox, Kernel, Step
from tcl_spark.shards.graph import ShardedGraph, strata_in
from tcl_spark.shards.sums import read_dense, read_sums, reduced, table

LAYERED = Pair.below(2 * MAX_LAYER + 1)  # (a BLOCK, its layer plus MAX_LAYER)
_TOLD = Pair(2)  # (a BLOCK, the last bits of a depth, which are enough to tell a neighbour's)
_CELL = Pair(31)  # (a LAYERED block, another or a stratum or a class)
_SKETCH_SIGNS = 4


class Classes(NamedTuple):
    """Per community."""

    numbers: Array
    regions: Array
    is_layered: Array
    base_depths: Array  # those of layer 0


@dataclass(frozen=True, eq=False)
class Census:
    templates: Templates
    # Per stratum, over the nodes that have outbound edges.
    outbound_share: Array
    stub_group_size: Array
    # Per block: its nodes, and the sums of their degrees' places in the bin and of the squares of those.
    moments: tuple[Array, Array, Array]
    # Per template, over its communities: the squares of their outbound edges, and of those to each other community.
    squares: tuple[Array, Array]


def _introduce(shards: int, roles: int, _: int, state: Arrays, __: Inbox) -> Step:
    tellers = np.flatnonzero(state["membership"] != NO_COMMUNITY)
    strata, depths = strata_in(state, roles), ints(state["depths"])
    told = _TOLD.pack(BLOCK.pack(ints(state["membership"]), strata), _TOLD.low(depths)).take(tellers)
    kept = {name: state[name] for name in ("membership", "degrees", "depths")}
    return Step(kept | {"strata": strata}, tell_neighbours(shards, state, tellers, told))


def _block_keys(classes: Classes, communities: Array, strata: Array, depths: Array) -> Array:
    layers = np.clip(depths - classes.base_depths.take(communities), -MAX_LAYER, MAX_LAYER)
    blocks = BLOCK.pack(classes.numbers.take(communities), strata)
    return LAYERED.pack(blocks, layers * classes.is_layered.take(communities) + MAX_LAYER)


def _count_nodes(keys: Array, degrees: Array) -> Arrays:
    places = degrees - BIN_FLOORS.take(bin_of(degrees))
    return table("blocks", keys, nodes=np.ones_like(keys), places=places, squares=places * places)


def _count_outbound(classes: Classes, state: Arrays, keys: Array, nodes: Array, theirs: Array, counts: Array) -> Arrays:
    report = table("links", _CELL.pack(keys.take(nodes), classes.numbers.take(theirs)), count=counts)
    is_new, stubs = run_heads(nodes), state["degrees"].take(nodes)
    report |= table("boundary", state["strata"].take(nodes), groups=is_new | run_heads(theirs), stubs=stubs * is_new)
    # The square of a sum of randomly signed counts estimates the sum of their squares (Alon, Matias and Szegedy).
    mine = state["membership"].take(nodes)
    bits = keyed(0, "partners", theirs, mine)
    signed = {f"signed {bit}": counts * ((bits >> bit) % 2 * 2 - 1) for bit in range(_SKETCH_SIGNS)}
    return report | table("partners", mine, count=counts, **signed)


def _count(classes: Classes, strata: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    """An external edge is inbound for its lower end. Within a stratum, the two communities decide which that is."""
    votes, membership, depths = inbox["votes"], ints(state["membership"]), ints(state["depths"])
    keys, is_placed = _block_keys(classes, membership, state["strata"], depths), membership != NO_COMMUNITY
    nodes, heard, counts = counted_votes(votes.compress(is_placed.take(VOTE.high(votes))))
    mine, my_stratum = membership.take(nodes), state["strata"].take(nodes)
    theirs, their_stratum = BLOCK.high(_TOLD.high(heard)), BLOCK.low(_TOLD.high(heard))
    is_outer = mine != theirs
    is_outbound = is_outer & np.where(
        my_stratum == their_stratum, (mine < theirs) == ((mine + theirs) % 2 == 0), my_stratum > their_stratum
    )
    report = _count_nodes(keys.compress(is_placed), ints(state["degrees"].compress(is_placed)))

    rows = np.flatnonzero(~is_outer & (my_stratum <= their_stratum))
    depths = depths.take(nodes.take(rows))
    depths += _TOLD.low(heard.take(rows) - depths + 1) - 1
    others = _block_keys(classes, theirs.take(rows), their_stratum.take(rows), depths)
    report |= table("inner", _CELL.pack(keys.take(nodes.take(rows)), others), count=counts.take(rows))

    rows = np.flatnonzero(is_outer & ~is_outbound)
    is_far = classes.regions.take(mine.take(rows)) != classes.regions.take(theirs.take(rows))
    ghosts = their_stratum.take(rows) + strata * is_far
    report |= table("inbound", _CELL.pack(keys.take(nodes.take(rows)), ghosts), count=counts.take(rows))
    outbound = (column.compress(is_outbound) for column in (nodes, theirs, counts))
    return Step({}, report=report | _count_outbound(classes, state, keys, *outbound))


def take_census(graph: ShardedGraph, classes: Classes, sizes: Array) -> Census:
    """`sizes` has the number of communities in each class."""
    engine, roles, bins = graph.engine, graph.relation.roles, int(bin_of(ints(graph.histogram.max_degree))) + 1
    kernels: list[Kernel] = [
        partial(_introduce, engine.shards, roles),
        *reduced(engine.shards, partial(_count, classes, bins * roles), is_large=True),
    ]
    reports = engine.ask("census of communities", graph.shards, kernels)
    keys, nodes, places, place_squares = read_sums(reports, "blocks", "nodes", "places", "squares")

    def counts_of(name: str) -> Counts:
        cells, counts = read_sums(reports, name, "count")
        return Counts(np.searchsorted(keys, _CELL.high(cells)), _CELL.low(cells), counts)

    rows, others, stubs = counts_of("inner")
    columns = np.searchsorted(keys, others)
    inner = Counts(rows, columns, stubs // (1 + (rows == columns))).where(rows <= columns)
    links, blocks = counts_of("links"), LAYERED.high(keys)
    templates = Templates(
        bins,
        roles,
        sizes,
        region=np.zeros_like(sizes),
        partners=np.ones_like(sizes),
        template=BLOCK.high(blocks),
        stratum=BLOCK.low(blocks),
        layer=LAYERED.low(keys) - MAX_LAYER,
        nodes=nodes,
        outbound=links.by_row(len(keys)),
        spread=np.zeros_like(nodes),
        inner=inner,
        inbound=counts_of("inbound"),
        block_links=links,
        template_links=Counts(ints(), ints(), ints()),
    )
    groups, stubs = (np.maximum(read_dense(reports, "boundary", name, bins * roles), 1) for name in ("groups", "stubs"))
    sent = sum_by(templates.stratum, templates.outbound, bins * roles)
    senders, counts, *signed = read_sums(
        reports, "partners", "count", *(f"signed {bit}" for bit in range(_SKETCH_SIGNS))
    )
    squares = (counts.astype(float) ** 2, sum(sums.astype(float) ** 2 for sums in signed) / _SKETCH_SIGNS)
    whole, apart = (np.bincount(classes.numbers.take(senders), values, len(sizes)) for values in squares)
    return Census(templates, sent / stubs, sent / groups, (nodes, places, place_squares), (whole, apart))
