"""A log's self-loops. They are no part of its graph, and are put among its other rows last."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Kind, Measure, Statistics
from tcl_spark.runtime.records import Count, Positive
from tcl_spark.schema.columns import edge_key
from tcl_spark.schema.graph import Schema
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, apportion, ints, owners_at, starts_of
from tcl_spark.shards.draws import Stream, keyed
from tcl_spark.shards.exchange import Inbox, Step, broadcast
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.sums import read_sums
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait

_ONE = 1 << 20  # a self-loop for each other row
_NEAR_ROWS = 8  # A self-loop follows another row of its node within so many.


@dataclass(frozen=True, eq=False)
class Loops(Trait):
    name = "self-loops"
    count = "self_loops"
    measures = (Measure(count, "share of self-loops", Kind.DIFFERENCE, 0.01),)

    rows: Positive
    groups: list[tuple[Count, Positive]]  # of nodes that loop about as often: their self-loops, and their other rows

    @staticmethod
    def fit(graph: ShardedGraph) -> "Loops | None":
        if graph.loops is None:
            return None
        _, loops, rows = read_sums(graph.loops.reports, "loops", "loops", "rows")
        return Loops(graph.loops.rows, list(zip(loops.tolist(), rows.tolist(), strict=True)))

    def extend(self, schema: Schema) -> Schema:
        return schema.with_table(replace(schema.relation, has_loops=True))

    def preview(self, layout: Layout) -> int:
        return layout.loops

    def costs(self, layout: Layout) -> EdgeCosts:
        return EdgeCosts().with_rows(layout, EdgeCosts(core_microseconds=0.15))

    def _weights(self, seed: int, state: Arrays) -> Array:
        """Of each row's sender, and then of each row's receiver. None is 0, so the self-loops always have a place."""
        loops, rows = ints(self.groups or [(0, 1)]).T
        draws = keyed(seed, "self-loops", ints(np.append(state["src"], state["dst"]))) % rows.sum()
        return (ints(np.minimum(loops / rows, _ONE >> 4) * _ONE) + 1).take(owners_at(starts_of(rows), draws))

    def _weigh(self, layout: Layout, _: int, state: Arrays, __: Inbox) -> Step:
        return Step(state, {"weights": broadcast(layout.shards, self._weights(layout.seed, state).sum())})

    def _insert(self, layout: Layout, shard: int, state: Arrays, inbox: Inbox) -> Step:
        count, size = int(apportion(layout.loops, inbox["weights"])[shard]), len(state["src"])
        starts = starts_of(self._weights(layout.seed, state))
        stream = Stream(layout.seed, "self-loops", shard)
        points = ints((np.arange(count) + stream.unit(count)) * (starts[-1] / max(count, 1)))
        ends = np.searchsorted(starts[1:-1], points, side="right")
        places = np.minimum(ends % max(size, 1) + 1 + stream.below(_NEAR_ROWS, count), size - 1)
        nodes = np.append(state["src"], state["dst"]).take(ends)
        added = {"src": nodes, "dst": nodes} | {key: state[key].take(places) for key in state.keys() & {edge_key(TIME)}}
        return Step(state | {key: np.insert(state[key], places, values) for key, values in added.items()})

    def apply(self, graph: SimpleGraph) -> int:
        graph.defer("self-loops", [partial(kernel, graph.layout) for kernel in (self._weigh, self._insert)])
        return graph.layout.loops

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        return [Check("self-loops", tables.self_loops, count)]

    @staticmethod
    def measure(graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        if graph.events is None or graph.relation.is_two_sided:
            return {}
        loops = graph.loops.rows if graph.loops else 0
        return {"self_loops": loops / (loops + graph.events.rows)}
