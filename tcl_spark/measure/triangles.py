"""Local clustering of a graph that was read. A wedge is two neighbours of a centre; closed, if they are linked."""

import numpy as np

from tcl_spark.measure.mixing import leads_upward
from tcl_spark.shards.arrays import Array, Arrays, contains, owners_of, ranges, ranks_in, starts_of
from tcl_spark.shards.degrees import bin_of
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post
from tcl_spark.shards.graph import LINK, NODE, links_of, node_type, own_nodes
from tcl_spark.shards.sums import dense_table, table

WEDGES_PER_NODE = 256
CCDF_STEPS = 100
CLUSTERING_UNIT = 1 << 20


def _ask(shards: int, shard: int, centres: Array, one: Array, other: Array) -> dict[str, Parcel]:
    centres = own_nodes(shard, centres).astype(node_type(shards))
    return post(NODE.high(one), shards, links=LINK.pack(NODE.low(one), other), centres=centres)


def _all_wedges(sizes: Array, slots: Array) -> tuple[Array, Array, Array]:
    """For lists of these sizes laid end to end: (list, slot, later slot of that list) from each of the `slots`."""
    lists = owners_of(sizes).take(slots)
    later = starts_of(sizes)[1:].take(lists) - slots - 1
    return np.repeat(lists, later), np.repeat(slots, later), ranges(slots + 1, later)


def orient(shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Keep each node's neighbours of higher degree. Every triangle is one wedge among those, and a hub has few."""
    links = np.sort(inbox["links"].compress(leads_upward(shard, state, inbox)))
    degrees = state["degrees"]
    upward = {"upward": LINK.low(links), "upward_sizes": np.bincount(LINK.high(links), minlength=len(degrees))}
    return Step({**state, **upward, "closed": np.zeros_like(degrees), "tried": degrees * (degrees - 1) // 2})


def list_wedges(shards: int, part: int, parts: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """One of `parts` slices of the upward wedges, which bounds a task's memory."""
    state, upward = _credited(state, inbox), state["upward"]
    centres, one, other = _all_wedges(state["upward_sizes"], np.arange(part, len(upward), parts))
    return Step(state, _ask(shards, shard, centres, upward.take(one), upward.take(other)))


def sample_wedges(shards: int, rates: Array, seed: int, shard: int, state: Arrays, _: Inbox) -> Step:
    """Sample nodes at their bin's rate. Try all wedges of those with few, and random wedges of the others."""
    degrees, ids, starts = state["degrees"], state["ids"], starts_of(state["degrees"])
    chosen = chance(keyed(seed, "clustering nodes", ids), rates[bin_of(degrees)]) & (degrees > 1)
    wedges = degrees * (degrees - 1) // 2
    few, many = (np.flatnonzero(chosen & side) for side in (wedges <= WEDGES_PER_NODE, wedges > WEDGES_PER_NODE))

    slots = ranges(starts[few], degrees[few])
    lists, one, other = _all_wedges(degrees[few], np.arange(len(slots)))
    repeats = np.full(len(many), WEDGES_PER_NODE)
    hubs, draws = np.repeat(many, repeats), ranks_in(repeats)
    first = keyed(seed, "wedge", ids[hubs], 2 * draws) % degrees[hubs]
    second = (first + 1 + keyed(seed, "wedge", ids[hubs], 2 * draws + 1) % (degrees[hubs] - 1)) % degrees[hubs]

    neighbours = state["neighbours"]
    one = neighbours[np.concatenate([slots[one], starts[hubs] + first])]
    other = neighbours[np.concatenate([slots[other], starts[hubs] + second])]
    counts = {"closed": np.zeros_like(degrees), "tried": chosen * np.minimum(wedges, WEDGES_PER_NODE)}
    mail = _ask(shards, shard, np.concatenate([few[lists], hubs]), one, other)
    return Step({name: array for name, array in state.items() if name != "ids"} | counts, mail)


def check_wedges(shards: int, credit_all: bool, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Tell the centre of each closed wedge, and with `credit_all` the other two corners as well."""
    closed = np.flatnonzero(contains(links_of(state), inbox["links"]))
    corners = inbox["centres"].take(closed)
    if credit_all:
        links = inbox["links"].take(closed)
        corners = np.concatenate([corners, own_nodes(shard, LINK.high(links)), LINK.low(links)])
    else:
        state = {name: array for name, array in state.items() if name != "neighbours"}
    return Step(state, post(NODE.high(corners), shards, corners=NODE.low(corners).astype(np.uint32)))


def _credited(state: Arrays, inbox: Inbox) -> Arrays:
    return {**state, "closed": state["closed"] + np.bincount(inbox["corners"], minlength=len(state["closed"]))}


def summarise(bins: int, classes: Array | None, _: int, state: Arrays, inbox: Inbox) -> Step:
    """Per degree bin, sums over the measured nodes. With `classes` for the membership, also per class and bin."""
    measured = state["tried"] > 0
    closed, tried, degrees = (_credited(state, inbox)[name][measured] for name in ("closed", "tried", "degrees"))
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
