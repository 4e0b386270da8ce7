"""The largest strongly connected component: the nodes that one of many sources both reaches and is reached from."""

from functools import partial

import numpy as np

from tcl_spark.measure import hops
from tcl_spark.measure.distances import choose_sources, search, source_count
from tcl_spark.shards.arrays import Arrays, owners_of
from tcl_spark.shards.codec import bit_counts
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import IN, OUT, ShardedGraph
from tcl_spark.shards.sums import dense_table, read_sums, reduced


def _along(way: int, _: int, state: Arrays, __: Inbox) -> Step:
    """The graph of the arcs that run one way. The whole is kept aside, with what an earlier search has seen."""
    whole = {f"all_{name}": state.get(f"all_{name}", state[name]) for name in ("degrees", "neighbours")}
    is_kept = state["ways"] & way > 0
    degrees = np.bincount(owners_of(whole["all_degrees"]).compress(is_kept), minlength=len(state["degrees"]))
    rest = {"ways": state["ways"], **whole} if way == OUT else {"forward": state["seen"]}
    return Step({"degrees": degrees, "neighbours": whole["all_neighbours"].compress(is_kept), **rest})


def _nominate(count: int, seed: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Only a node that both sends and receives can lie on a cycle."""
    relays = {"ids": state["ids"], "degrees": state["degrees"] * (state["roles"] == 1)}
    return hops.nominate(count, seed, None, shard, relays, inbox)


def _count_both(_: int, state: Arrays, __: Inbox) -> Step:
    sizes = np.concatenate([bit_counts(word[word != 0]) for word in state["forward"] & state["seen"]])
    return Step({}, report=dense_table("sizes", nodes=sizes))


def largest_strong_component(graph: ShardedGraph, seed: int) -> int:
    """It is missed only if it holds no source, and so only if it is tiny. The graph is left as it is."""
    engine, count = graph.engine, source_count(graph.edges)
    if not len(sources := choose_sources(engine, graph.shards, count, partial(_nominate, count, seed))):
        return 1
    shards = engine.derive("arcs out", graph.shards, [partial(_along, OUT)])
    shards = engine.advance("arcs in", search(engine, shards, sources, is_directed=True)[0], [partial(_along, IN)])
    shards = search(engine, shards, sources, is_directed=True)[0]
    reports = engine.advance("strong components", shards, reduced(engine.shards, _count_both)).reports
    return int(read_sums(reports, "sizes", "nodes")[1].max())
