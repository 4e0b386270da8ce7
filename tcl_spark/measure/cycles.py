"""Four-cycles, which are to a two-sided graph what triangles are to others.

Each is found once, as two paths of two hops from its node of highest degree to the one opposite (Chiba and Nishizeki,
1985), so hubs cost little. Where those paths are too many, the cycles are sampled instead.
"""

from functools import partial

import numpy as np

from tcl_spark.measure.mixing import leads_upward, offer_degrees
from tcl_spark.measure.motifs import sample_motifs
from tcl_spark.measure.sampling import Sampled
from tcl_spark.measure.structure import Mixing
from tcl_spark.shards.arrays import Array, Arrays, starts_of
from tcl_spark.shards.codec import Pair, stable_order, summed_by_key
from tcl_spark.shards.exchange import Inbox, Kernel, Step, counters
from tcl_spark.shards.graph import LINK, ShardedGraph
from tcl_spark.shards.neighbours import links_to_runs

MAX_EXACT_PATHS = 1 << 24  # or one for each edge, if that is more


def _list_paths(shards: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Each node's links arrive in the order of their senders' numbers, which so breaks ties of degree."""
    rows = stable_order(
        Pair.below(inbox["degrees"].max(initial=0) + 1).pack(LINK.high(inbox["links"]), inbox["degrees"])
    )
    links, tops = inbox["links"].take(rows), np.flatnonzero(leads_upward(shard, state, inbox).take(rows))
    firsts: Array = starts_of(state["degrees"]).take(LINK.high(links.take(tops)))
    others = LINK.low(links)
    return Step({}, links_to_runs(shards, others.take(tops), firsts, tops - firsts, others))


def _pair_paths(_: int, __: Arrays, inbox: Inbox) -> Step:
    counts = summed_by_key(inbox["links"])[1]
    return Step({}, report=counters(cycles=np.sum(counts * (counts - 1) // 2)))


def count_four_cycles(graph: ShardedGraph, mixing: Mixing, seed: int) -> Sampled:
    """The graph is left as it is."""
    if mixing.upward_paths > max(MAX_EXACT_PATHS, graph.edges):
        return sample_motifs(graph, mixing, seed).cycles
    shards = graph.engine.shards
    kernels: list[Kernel] = [partial(offer_degrees, shards, ("degrees",)), partial(_list_paths, shards), _pair_paths]
    return Sampled(graph.engine.ask("four-cycles", graph.shards, kernels).total("cycles"), 0.0)
