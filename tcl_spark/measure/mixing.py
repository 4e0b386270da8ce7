"""Which degrees meet in a graph that was read: one exchange tells every node its neighbours' degrees."""

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, sum_by
from tcl_spark.shards.exchange import Inbox, Step, counters
from tcl_spark.shards.graph import LINK, own_nodes
from tcl_spark.shards.neighbours import to_neighbours


def offer_degrees(shards: int, keep: tuple[str, ...], shard: int, state: Arrays, _: Inbox) -> Step:
    tellers = np.arange(len(state["degrees"]))
    links, degrees = to_neighbours(
        shards, state, tellers, LINK, own_nodes(shard, tellers), state["degrees"].astype(np.uint32)
    )
    mail = {"links": links, "degrees": degrees}
    return Step({name: state[name] for name in keep if name in state}, mail)


def is_lower(degrees: Array, nodes: Array, other_degrees: Array, others: Array) -> Array:
    """In the order by degree, with ties broken by number."""
    return (degrees < other_degrees) | ((degrees == other_degrees) & (nodes < others))


def leads_upward(shard: int, state: Arrays, inbox: Inbox) -> Array:
    """For each offered link, whether it leads to a higher node."""
    local = LINK.high(inbox["links"])
    return is_lower(state["degrees"].take(local), own_nodes(shard, local), inbox["degrees"], LINK.low(inbox["links"]))


def count_mixing(shard: int, state: Arrays, inbox: Inbox) -> Step:
    degrees, local = state["degrees"], LINK.high(inbox["links"])
    upward = np.bincount(local.compress(leads_upward(shard, state, inbox)), minlength=len(degrees))
    report = {
        "degree_products": np.array([np.sum(sum_by(local, inbox["degrees"], len(degrees)) * degrees.astype(float))]),
        **counters(upward_wedges=np.sum(upward * (upward - 1) // 2)),
        # A node's j-th lowest neighbour starts j paths of two hops through it, if it is the higher of the two.
        **counters(upward_paths=np.sum(upward * (2 * degrees - upward - 1) // 2)),
    }
    return Step({}, report=report)
