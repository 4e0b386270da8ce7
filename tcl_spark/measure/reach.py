"""Two-hop reach: the mean number of other nodes within two hops of a node.

Two nodes that are not linked, and have c neighbours in common, are the ends of c wedges. So the sum of 1/c over the
open wedges counts the pairs that lie two hops apart.
"""

from functools import partial

import numpy as np

from tcl_spark.measure.sampling import GROUPS, Design, Sampled, sample_pairs
from tcl_spark.measure.structure import wedge_count
from tcl_spark.shards.arrays import Arrays, owners_of, ranges, starts_of
from tcl_spark.shards.exchange import Inbox, Kernel, Step, counters, post
from tcl_spark.shards.graph import LINK, NODE, ShardedGraph
from tcl_spark.shards.neighbours import has_links
from tcl_spark.shards.sums import reduced, table

WEDGES = 1 << 15
_UNIT = 1 << 30  # whole numbers add up alike in any order


def _draw(shards: int, design: Design, _: int, state: Arrays, __: Inbox) -> Step:
    degrees, neighbours = state["degrees"], state["neighbours"]
    centres, *places, draws = sample_pairs(degrees, design, state["ids"])
    firsts = starts_of(degrees).take(centres)
    one, other = (neighbours.take(firsts + place) for place in places)
    mail = post(NODE.high(one), shards, one=one, other=other, draws=draws)
    return Step({"degrees": degrees, "neighbours": neighbours}, mail)


def _add_degree(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    wedges = {name: inbox[name] for name in ("one", "other", "draws")}
    degrees = state["degrees"].take(NODE.low(inbox["one"]))
    return Step(state, post(NODE.high(inbox["other"]), shards, degrees=degrees, **wedges))


def _choose_end(shards: int, design: Design, _: int, state: Arrays, inbox: Inbox) -> Step:
    """The end of lower degree lists its neighbours. If they are too many, few such wedges go on, and count for more."""
    degrees = state["degrees"].take(NODE.low(inbox["other"]))
    is_swapped = degrees < inbox["degrees"]
    low, high = np.where(is_swapped, (inbox["other"], inbox["one"]), (inbox["one"], inbox["other"]))
    weights = design.strides_in(np.minimum(degrees, inbox["degrees"]))
    draws, groups = np.divmod(inbox["draws"], GROUPS)
    receivers = np.where(draws % weights == 0, NODE.high(low), shards)
    mail = post(receivers, shards, low=NODE.low(low), high=high, weights=weights, groups=groups)
    return Step(state | counters(partly_tested=np.count_nonzero(weights > 1)), mail)


def _list_neighbours(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    low, high = inbox["low"], inbox["high"]
    receivers = np.where(has_links(state, LINK.pack(low, high)), shards, NODE.high(high))
    sizes = state["degrees"].take(low)
    neighbours = state["neighbours"].take(ranges(starts_of(state["degrees"]).take(low), sizes))
    mail = post(receivers, shards, sizes=sizes, weights=inbox["weights"], groups=inbox["groups"])
    links = LINK.pack(np.repeat(NODE.low(high), sizes), neighbours)
    return Step(state, mail | post(np.repeat(receivers, sizes), shards, links=links))


def _count_common(_: int, state: Arrays, inbox: Inbox) -> Step:
    sizes = inbox["sizes"]
    common = np.bincount(owners_of(sizes).compress(has_links(state, inbox["links"])), minlength=len(sizes))
    pairs = table("groups", inbox["groups"], pairs=inbox["weights"] * _UNIT // common)
    return Step({}, report=pairs | {"partly_tested": state["partly_tested"]})


def measure_reach(graph: ShardedGraph, seed: int) -> Sampled:
    """The graph is left as it is."""
    shards, design = graph.engine.shards, Design.of(wedge_count(graph.histogram), WEDGES, seed)
    kernels: list[Kernel] = [
        partial(_draw, shards, design),
        partial(_add_degree, shards),
        partial(_choose_end, shards, design),
        partial(_list_neighbours, shards),
        *reduced(shards, _count_common),
    ]
    pairs = design.total(graph.engine.ask("two-hop reach", graph.shards, kernels), "pairs", 1 / _UNIT)
    per_node = 2 / graph.histogram.nodes
    return Sampled((graph.edges + pairs.value) * per_node, pairs.error * per_node)
