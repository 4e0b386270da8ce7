"""Local clustering of a graph that was read. A wedge is two neighbours of a centre; closed, if they are linked."""

import numpy as np

from tcl_spark.measure.mixing import leads_upward
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, owners_of, ranges, ranks_in, starts_of
from tcl_spark.shards.degrees import bin_of
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.exchange import Inbox, Step, counters, post
from tcl_spark.shards.graph import LINK, NODE, node_type, own_nodes
from tcl_spark.shards.neighbours import has_links, links_to_runs
from tcl_spark.shards.sums import dense_table, table

WEDGES_PER_NODE = 256
CCDF_STEPS = 100
CLUSTERING_UNIT = 1 << 20


def orient(shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Keep each node's neighbours of higher degree. Every triangle is one wedge among those, and a hub has few."""
    links = np.sort(inbox["links"].compress(leads_upward(shard, state, inbox)))
    degrees = state["degrees"]
    upward = {"upward": LINK.low(links), "upward_sizes": np.bincount(LINK.high(links), minlength=len(degrees))}
    return Step({**state, **upward, "closed": np.zeros_like(degrees), "tried": degrees * (degrees - 1) // 2})


def list_wedges(shards: int, part: int, parts: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """One of `parts` slices of the upward wedges, which bounds a task's memory."""
    state, upward = _credited(state, inbox), state["upward"]
    centres, slots = owners_of(state["upward_sizes"])[part::parts], np.arange(part, len(upward), parts)
    later = starts_of(state["upward_sizes"])[1:].take(centres) - slots - 1
    centres = own_nodes(shard, centres).astype(node_type(shards))
    return Step(state, links_to_runs(shards, upward.take(slots), slots + 1, later, upward, centres=centres))


def sample_wedges(shards: int, rates: Array, seed: int, shard: int, state: Arrays, _: Inbox) -> Step:
    """Sample nodes at their bin's rate. Try all wedges of those with few, and random wedges of the others."""
    degrees, ids, starts = state["degrees"], state["ids"], starts_of(state["degrees"])
    chosen = chance(keyed(seed, "clustering nodes", ids), rates[bin_of(degrees)]) & (degrees > 1)
    wedges = degrees * (degrees - 1) // 2
    few, many = (np.flatnonzero(chosen & side) for side in (wedges <= WEDGES_PER_NODE, wedges > WEDGES_PER_NODE))

    slots, lists = ranges(starts[few], degrees[few]), np.repeat(few, degrees[few])
    repeats = np.full(len(many), WEDGES_PER_NODE)
    hubs, draws = np.repeat(many, repeats), ranks_in(repeats)
    first = keyed(seed, "wedge", ids[hubs], 2 * draws) % degrees[hubs]
    second = (first + 1 + keyed(seed, "wedge", ids[hubs], 2 * draws + 1) % (degrees[hubs] - 1)) % degrees[hubs]

    neighbours = state["neighbours"]
    heads, firsts = neighbours[np.append(slots, starts[hubs] + first)], np.append(slots + 1, starts[hubs] + second)
    runs = np.append(starts[lists + 1] - slots - 1, np.ones_like(hubs))
    centres: Array = own_nodes(shard, np.append(lists, hubs)).astype(node_type(shards))
    counts = {"closed": np.zeros_like(degrees), "tried": chosen * np.minimum(wedges, WEDGES_PER_NODE)}
    mail = links_to_runs(shards, heads, firsts, runs, neighbours, centres=centres)
    return Step({name: array for name, array in state.items() if name != "ids"} | counts, mail)


def check_wedges(shards: int, credit_all: bool, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Tell the centre of each closed wedge, and with `credit_all` the other two corners as well."""
    closed = np.flatnonzero(has_links(state, inbox["links"]))
    corners = inbox["centres"].take(closed)
    if credit_all:
        links = inbox["links"].take(closed)
        corners = np.concatenate([corners, own_nodes(shard, LINK.high(links)), LINK.low(links)])
    else:
        state = {name: array for name, array in state.items() if name != "neighbours"}
    return Step(state, post(NODE.high(corners), shards, corners=NODE.low(corners).astype(np.uint32)))


@compiled
def _count_corners(corners: Array, closed: Array) -> None:
    for row in range(len(corners)):
        closed[corners[row]] += 1


def _credited(state: Arrays, inbox: Inbox) -> Arrays:
    _count_corners(inbox["corners"].astype(np.uint32, copy=False), closed := state["closed"].astype(np.int64))
    return {**state, "closed": closed}


def summarise(bins: int, classes: Array | None, _: int, state: Arrays, inbox: Inbox) -> Step:
    """Per degree bin, sums over the measured nodes. With `classes` for the membership, also per class and bin."""
    measured = state["tried"] > 0
    state = _credited(state, inbox)
    closed, tried, degrees = (state[name][measured] for name in ("closed", "tried", "degrees"))
    clustering, groups = closed / tried, bin_of(degrees)
    corners = clustering * (degrees * (degrees - 1) // 2)
    terms = {"nodes": None, "c": clustering, "c2": clustering**2, "t": corners, "t2": corners**2}
    totals = {name: np.bincount(groups, weights, minlength=bins) for name, weights in terms.items()}
    steps = groups * (CCDF_STEPS + 1) + closed * CCDF_STEPS // tried
    report = dense_table("bins", **totals) | dense_table("spread", nodes=np.bincount(steps))
    if classes is not None:
        membership = state["membership"][measured]
        blocks = (classes.take(membership) * bins + groups).compress(membership >= 0)
        parts = (closed * CLUSTERING_UNIT // tried).compress(membership >= 0)  # whole numbers add up alike in any order
        report |= table("blocks", blocks, nodes=np.ones_like(blocks), sums=parts)
    return Step({}, report=report | counters(closed=closed.sum()))
