"""Give each node its depth: the hops from the nearest of some hubs, each the largest in its group of communities."""

from functools import partial

import numpy as np

from tcl_spark.measure.distances import search
from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import own_nodes
from tcl_spark.shards.sums import KEY, read_sums, reduced, table

NO_GROUP = -1


def _largest(columns: Arrays) -> Arrays:
    order = np.lexsort((columns["priorities"], -columns["degrees"], columns[KEY]))
    best = order.compress(run_heads(columns[KEY].take(order)))
    return {name: values.take(best) for name, values in columns.items()}


def _nominate_hubs(groups: Array, shard: int, state: Arrays, _: Inbox) -> Step:
    group = np.append(groups, NO_GROUP).take(state["membership"])  # the last is for nodes without a community
    rows = np.flatnonzero(group != NO_GROUP)
    columns = {"degrees": ints(state["degrees"].take(rows)), "priorities": keyed(0, "sources", state["ids"].take(rows))}
    return Step({}, report=table("hubs", group.take(rows), _largest, nodes=own_nodes(shard, rows), **columns))


def measure_depths(engine: Engine, graph: Shards, groups: Array) -> Shards:
    """Uses up `graph`, and returns it with `depths`. `groups` has each community's, or NO_GROUP."""
    reports = engine.ask("choose hubs", graph, reduced(engine.shards, partial(_nominate_hubs, groups), _largest))
    hubs = read_sums(reports, "hubs", "degrees", "priorities", "nodes", reduce=_largest)[-1]
    return search(engine, graph, hubs, keeps_depths=True)[0]
