"""Sample a source's rows and nodes, with their degrees and the hashes of their values."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from tcl_spark.measure.communities.voting import VOTE, tell_neighbours
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, index_in, starts_of
from tcl_spark.shards.engines.base import Engine, Reports, Shards
from tcl_spark.shards.exchange import Inbox, Kernel, Step
from tcl_spark.shards.graph import NODE, ShardedGraph, own_nodes
from tcl_spark.shards.samples import Sample
from tcl_spark.traits.columns.samples import (
    SOURCE_ROWS,
    Drawing,
    groups_in,
    node_covariates,
    node_sample,
    prominence_of,
    row_covariates,
    rows_for,
    sample_rows,
    sampled_nodes,
    standings_of,
)


def _report_rows(key: str, wanted: Array, names: Sequence[str], _: int, state: Arrays, __: Inbox) -> Step:
    rows = np.flatnonzero(contains(wanted, state[key]))
    return Step({}, report={name: state[name].take(rows) for name in (key, *names)})


def looked_up(
    engine: Engine, shards: Shards, key: str, wanted: Array, names: Sequence[str], missing: int = 0
) -> Arrays:
    """Those arrays, at the rows whose `key` is wanted. A node with nothing but self-loops has no row."""
    reports = engine.ask("look up a sample", shards, [partial(_report_rows, key, distinct(wanted), names)])
    rows = index_in(reports.column(key), wanted)
    return {name: np.append(reports.column(name), missing).take(rows) for name in names}


def sample_edges(
    graph: ShardedGraph, values: Shards, names: Sequence[str], rows: int, columns: int
) -> tuple[Sample, Arrays]:
    def ask(name: str, kernels: Sequence[Kernel]) -> Reports:
        return graph.engine.ask(name, values, kernels)

    drawn = sample_rows(
        ask, Drawing(graph.engine.shards, 0, rows_for(SOURCE_ROWS, columns), rows), groups_in(graph.relation), names
    )
    degrees = looked_up(
        graph.engine, graph.shards, "ids", np.append(drawn.rows["src"], drawn.rows["dst"]), ["degrees"]
    )["degrees"]
    senders, receivers = degrees.reshape(2, -1)
    return drawn.sample(row_covariates(senders, receivers, drawn.rows.get(TIME))), drawn.rows


def _draw_nodes(nodes: Drawing, stubs: Drawing, shard: int, state: Arrays, _: Inbox) -> Step:
    starts = starts_of(state["degrees"])
    drawn = stubs.rows("stubs", shard, int(starts[-1]))
    ends = own_nodes(shard, np.searchsorted(starts, drawn, side="right") - 1)
    report = {"nodes": own_nodes(shard, nodes.rows("nodes", shard, len(state["degrees"])))}
    return Step({}, report=report | {"one": ends, "other": state["neighbours"].take(drawn)})


def _tell_degrees(shards: int, _: int, state: Arrays, __: Inbox) -> Step:
    return Step(state, tell_neighbours(shards, state, np.arange(len(state["degrees"])), state["degrees"]))


def _tell_standings(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    standings = standings_of(state["degrees"], VOTE.high(inbox["votes"]), VOTE.low(inbox["votes"]))
    kept = {name: state[name] for name in ("ids", "degrees", "roles") if name in state}
    return Step(kept | {"standings": standings}, tell_neighbours(shards, state, np.arange(len(standings)), standings))


def _describe_nodes(nodes: Array, shard: int, state: Arrays, inbox: Inbox) -> Step:
    rows, votes = NODE.low(nodes.compress(NODE.high(nodes) == shard)), inbox["votes"]
    prominence = prominence_of(state["degrees"], state["standings"], VOTE.high(votes), VOTE.low(votes))
    return Step({}, report={name: values.take(rows) for name, values in (state | {"prominence": prominence}).items()})


def sample_nodes(graph: ShardedGraph, columns: int) -> tuple[Sample, Array]:
    """Also returns their ids."""
    engine, histogram = graph.engine, graph.histogram
    nodes, stubs = (
        Drawing(engine.shards, 0, rows_for(SOURCE_ROWS, columns), size) for size in (histogram.nodes, histogram.stubs)
    )
    drawn = engine.ask("sample the nodes", graph.shards, [partial(_draw_nodes, nodes, stubs)])
    found = engine.ask(
        "describe a sample",
        graph.shards,
        [
            partial(_tell_degrees, engine.shards),
            partial(_tell_standings, engine.shards),
            partial(_describe_nodes, sampled_nodes(drawn)),
        ],
    )
    roles = found.column("roles") if graph.relation.roles > 1 else None
    return node_sample(
        drawn, node_covariates(found.column("degrees"), found.column("prominence"), roles)
    ), found.column("ids")
