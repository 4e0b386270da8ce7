"""The graph of rows that are on shards already, as if it had been read from a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from tcl_spark.ingest.load import SourceGraph, add_events, add_loops, adjacency_of, by_role
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.schema.graph import SIDE_NAMES, Schema
from tcl_spark.schema.times import TimeType
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.engines.base import Engine, Sender, Shards
from tcl_spark.shards.exchange import Inbox, Kernel, Spread, Step, counters
from tcl_spark.shards.rows import Rows
from tcl_spark.shards.sums import read_histogram


def _spread(spread: Spread, _: int, rows: Arrays, __: Inbox) -> Step:
    return Step({}, next(spread(iter([rows])), {}))


@dataclass(frozen=True)
class _RowChunks:
    rows: Rows

    def to_shards(
        self, shards: int, pairs: int, spread: Spread, kernels: Sequence[Kernel], is_last: bool
    ) -> tuple[Engine, Shards]:
        engine, rows = self.rows.engine.resized(shards, pairs), self.rows
        sender = Sender(rows.engine, rows.shards, rows.kernel(partial(_spread, spread)))
        return engine, engine.derive("a table's graph", None, kernels, [sender])


def _count(_: int, rows: Arrays) -> Arrays:
    return counters(rows=len(rows["src"]), loops=np.count_nonzero(rows["src"] == rows["dst"]))


def graph_of(rows: Rows, is_two_sided: bool, is_directed: bool = True) -> SourceGraph | None:
    """From `src` and `dst`. None if it has no edge. Its report has its `rows`, `loops` and `arcs`."""
    counted = rows.report("count a table's pairs", _count)
    report = {name: counted.total(name) for name in ("rows", "loops")}
    if report["rows"] == report["loops"]:
        return None
    store = _RowChunks(rows)
    engine, shards = adjacency_of(store, report["rows"] - report["loops"], is_directed, is_last=False)
    graph = SourceGraph(
        engine,
        shards,
        read_histogram(shards.reports, "degrees"),
        report | {"arcs": shards.reports.total("directed_pairs")},
        cast(ChunkStore, store),  # only --keep-ids asks more of it
        {},
        schema=Schema.of_graph(SIDE_NAMES if is_two_sided else (), is_directed),
    )
    graph.role_histogram = by_role(shards.reports, graph.relation.roles) if is_directed else None
    return graph


def make_log(graph: SourceGraph, time: TimeType | None, is_public: bool) -> None:
    """If it has a time or repeats. Without a time, the rows need a TIME all the same, which tells them apart."""
    rows, loops, arcs = map(graph.report.__getitem__, ("rows", "loops", "arcs"))
    if loops:
        add_loops(graph, graph.store, loops, rows - loops)
    if time or arcs < rows:
        add_events(graph, graph.store, rows - loops, time, is_public)
