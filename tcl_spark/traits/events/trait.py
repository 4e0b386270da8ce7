"""Time as a trait: it turns a graph into a log."""

from dataclasses import fields, replace
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Statistics
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import Column
from tcl_spark.schema.graph import Schema
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import ints, run_heads
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Kernel, side_by_side
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import LEAST_NODES, least_nodes
from tcl_spark.shards.sums import read_dense, read_sums, reduced
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.events.bursts import burst_kernels
from tcl_spark.traits.events.distributions import Distributions
from tcl_spark.traits.events.measures import MEASURES, statistics_of
from tcl_spark.traits.events.part import ONE, EventModel
from tcl_spark.traits.events.repeating import accept_pairs, offer_pairs, repeating_kernels
from tcl_spark.traits.events.rows import row_kernels
from tcl_spark.traits.events.sampling import SAMPLE_ROWS
from tcl_spark.traits.events.sessions import CELLS, form_sessions
from tcl_spark.traits.events.spans import Spans
from tcl_spark.traits.events.surveying import survey
from tcl_spark.traits.events.timeline_groups import TimelineGroups

_PARQUET_BYTES = 2  # for a time, since those in order compress well
_LETTERS = {"timestamp": 30, "timestamp_ntz": 29, "date": 11}


class Time(EventModel, Trait):
    name = "time"
    count = "distinct_edges"
    measures = MEASURES

    @staticmethod
    def fit(graph: ShardedGraph) -> "Time | None":
        if graph.events is None or graph.events.time is None:
            return None
        sample, reports = survey(graph, graph.events, graph.events.time)
        if not sample.is_writable:
            raise InputError(
                f"The log has too few nodes to hide their times among {LEAST_NODES}. Name the column of --time in "
                "--public if its values are no secret."
            )
        first, last = (sample.clock.origin + end * sample.clock.tick for end in (sample.clock.first, sample.clock.last))
        graph.withheld[TIME] = float(np.mean((sample.times < first) | (sample.times > last)))
        names = [item.name for item in fields(Time) if item.type is Distributions]
        tables = {name: Distributions.read(reports, name) for name in names}
        classes, joins, chances = read_sums(reports, "sessions", "joins", "chances")
        shares = ints(np.minimum(joins / np.maximum(chances, 1), 1) * ONE)
        tables["session_share"] = Distributions(classes, shares, np.zeros_like(shares), np.ones_like(shares))
        groups = TimelineGroups.read(reports, least_nodes(graph.events.is_public))
        return Time(rows=graph.events.rows, clock=sample.clock, groups=groups, **tables)

    def extend(self, schema: Schema) -> Schema:
        log = replace(schema.relation, is_log=True, time=self.clock.time)
        return schema.with_table(log.with_columns(Column(TIME, value_type=self.clock.time.type)))

    def preview(self, layout: Layout) -> int:
        return layout.arcs

    def costs(self, layout: Layout) -> EdgeCosts:
        letters = _LETTERS.get(self.clock.time.type, 10 + len(str(self.clock.time.per_second)))
        of_pairs = EdgeCosts(shuffle=170, scratch=230, carried=2500, memory=40, core_microseconds=7)
        return of_pairs.with_rows(layout, EdgeCosts(36, 65, 70, 20, 1.25, _PARQUET_BYTES, letters))

    def periods(self, period: str, rows: int) -> int:
        """About how many days, months or years so many rows will have."""
        time, clock, count = self.clock.time, self.clock, min(rows, SAMPLE_ROWS)
        times = clock.origin + clock.ticks_at(np.sort(Stream(0, "periods", 0).unit(count))) * clock.tick
        return int(np.count_nonzero(run_heads(time.periods(period, time.values(times)))))

    def apply(self, graph: SimpleGraph) -> int:
        layout = graph.layout
        spans = Spans(layout, self)
        rounds = [side_by_side(kernel, spans.follow_neighbours) for kernel in repeating_kernels(layout, self)]
        kernels: list[Kernel] = [partial(offer_pairs, layout), side_by_side(accept_pairs, rounds[0]), *rounds[1:]]
        kernels += [*spans.kernels(), *burst_kernels(layout, self)]
        kernels += reduced(layout.shards, partial(form_sessions, layout.seed, self), is_large=True)
        cells = read_dense(graph.advance("time, sessions", kernels), "cells", "rows", CELLS)
        graph.defer("time, rows", row_kernels(layout, self, cells))
        return layout.arcs

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        return [
            Check("distinct edges", tables.distinct_edges, count),
            Check("rows out of order of time, or in another period's folder", tables.misplaced_rows(), 0),
        ]

    @staticmethod
    def measure(graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        if graph.events is None or graph.events.time is None:
            return {}
        found = survey(graph, graph.events, graph.events.time)
        return statistics_of(found, graph.events.rows, graph.events.time, graph.relation)
