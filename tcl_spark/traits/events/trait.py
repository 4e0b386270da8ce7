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
from tcl_spark.shards.arrays import Array, Arrays, run_heads
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Step, side_by_side
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import LEAST_NODES, least_nodes
from tcl_spark.shards.sums import read_dense, read_sums, reduced
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.events.distributions import Distributions
from tcl_spark.traits.events.measures import MEASURES, statistics_of
from tcl_spark.traits.events.part import START_CELLS, EventModel
from tcl_spark.traits.events.planning import PLACES_PER_SHARD, Planning, describe_ends
from tcl_spark.traits.events.repeating import accept_pairs, offer_pairs, repeating_kernels
from tcl_spark.traits.events.rows import Rows
from tcl_spark.traits.events.sampling import SAMPLE_ROWS
from tcl_spark.traits.events.surveying import survey
from tcl_spark.traits.events.timeline_groups import TimelineGroups
from tcl_spark.traits.events.timelines import Timelines
from tcl_spark.traits.events.warping import CELLS

_ROUNDS = 17  # in which timelines follow their neighbours'
_START_CLASSES = 64
_LEAST_PAIRS = 32  # in one of those
_PARQUET_BYTES = 2  # for a time, since those in order compress well
_LETTERS = {"timestamp": 30, "timestamp_ntz": 29, "date": 11}


def _unchanged(_: int, state: Arrays, __: Inbox) -> Step:
    return Step(state)


def _pair_starts(reports: Reports) -> Array:
    """A class with few pairs is pooled with all larger ones, or else left to the one below."""
    counts = read_dense(reports, "pair_starts", "rows", _START_CLASSES, START_CELLS)
    pooled = np.cumsum(counts[::-1], axis=0)[::-1]
    last = max(int(np.count_nonzero(pooled.sum(axis=1) >= _LEAST_PAIRS)) - 1, 0)
    return np.vstack([np.where(counts.sum(axis=1, keepdims=True) < _LEAST_PAIRS, pooled, counts)[:last], pooled[last]])


class Time(EventModel, Trait):
    name = "time"
    count = "distinct_edges"
    measures = MEASURES

    @staticmethod
    def fit(graph: ShardedGraph) -> "Time | None":
        if graph.events is None or graph.events.time is None:
            return None
        found = survey(graph, graph.events, graph.events.time)
        sample, reports, rows = found.sample, found.reports, graph.events.rows
        if not sample.is_writable:
            raise InputError(
                f"The log has too few nodes to hide their times among {LEAST_NODES}. Name the column of --time in "
                "--public if its values are no secret."
            )
        first, last = (sample.clock.origin + end * sample.clock.tick for end in (sample.clock.first, sample.clock.last))
        graph.withheld[TIME] = float(np.mean((sample.times < first) | (sample.times > last)))
        names = [item.name for item in fields(Time) if item.type is Distributions]
        tables = {name: Distributions.read(reports, name) for name in names}
        tables["sender_gap"] = tables["sender_gap"].capped(sample.clock.last - sample.clock.first)
        sends, receives = found.total("send_first"), found.total("receive_first")
        has_order = graph.relation.is_directed and sends + receives
        return Time(
            rows=rows,
            clock=sample.clock,
            groups=TimelineGroups.read(reports, least_nodes(graph.events.is_public)),
            pair_starts=_pair_starts(reports),
            turns=(found.total("first_turns"), found.total("further_turns")),
            triangles=found.triangles,
            sends_first=round(sends / (sends + receives), 4) if has_order else None,
            node_windows=round(found.total("window_nodes") / int(read_sums(reports, "new_nodes", "rows")[1].sum()), 4),
            laws=found.laws(rows),
            **tables,
        )

    def extend(self, schema: Schema) -> Schema:
        log = replace(schema.relation, is_log=True, time=self.clock.time)
        return schema.with_table(log.with_columns(Column(TIME, value_type=self.clock.time.type)))

    def preview(self, layout: Layout) -> int:
        return layout.arcs

    def costs(self, layout: Layout) -> EdgeCosts:
        letters = _LETTERS.get(self.clock.time.type, 10 + len(str(self.clock.time.per_second)))
        of_pairs = EdgeCosts(shuffle=170, scratch=230, carried=1700, memory=40, core_microseconds=7, in_task=150)
        return of_pairs.with_rows(layout, EdgeCosts(36, 65, 70, 20, 1.25, _PARQUET_BYTES, letters, in_task=130))

    def periods(self, period: str, rows: int) -> int:
        """About how many days, months or years so many rows will have."""
        time, clock, count = self.clock.time, self.clock, min(rows, SAMPLE_ROWS)
        times = clock.origin + clock.ticks_at(np.sort(Stream(0, "periods", 0).unit(count))) * clock.tick
        return int(np.count_nonzero(run_heads(time.periods(period, time.values(times)))))

    def apply(self, graph: SimpleGraph) -> int:
        layout, timelines = graph.layout, Timelines.of(self)
        planning = Planning(layout, self, timelines)
        rounds = _ROUNDS if layout.edges > layout.histogram.nodes else 1  # The stars of a forest have none to follow.
        # The timelines share the last exchanges of the repeats.
        kernels = repeating_kernels(layout, self)
        kernels += [_unchanged] * (rounds + 1 - len(kernels))
        kernels[-rounds:] = [side_by_side(it, partial(timelines.follow_neighbours, layout)) for it in kernels[-rounds:]]
        kernels[0], kernels[-1] = side_by_side(accept_pairs, kernels[0]), side_by_side(kernels[-1], describe_ends)
        kernels = [partial(offer_pairs, layout), *kernels, *reduced(layout.shards, planning.plan, is_large=True)]
        reports = graph.advance("time, pairs", kernels)
        places = read_dense(reports, "places", "rows", layout.shards * PLACES_PER_SHARD)
        rows = Rows(layout, self, timelines, read_dense(reports, "cells", "rows", CELLS))
        graph.defer("time, rows", [partial(planning.send, places), rows.run, rows.sort])
        for waiting in graph.once_timed:
            waiting(self.clock.end)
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
