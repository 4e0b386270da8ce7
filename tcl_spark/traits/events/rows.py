"""Run the process on each shard's pairs. Each shard then ends with the rows of one stretch of time, in order."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.schema.columns import NO_UNITS, edge_key, node_key
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.exchange import Inbox, Step, post
from tcl_spark.shards.rows import coded
from tcl_spark.traits.events.bursts import due_bursts
from tcl_spark.traits.events.part import EventModel
from tcl_spark.traits.events.process import rows_in_time
from tcl_spark.traits.events.schedule import Part
from tcl_spark.traits.events.timelines import Timelines
from tcl_spark.traits.events.warping import evened, positions_at, rows_by_cell


@dataclass(frozen=True, eq=False)
class Rows:
    layout: Layout
    model: EventModel
    timelines: Timelines
    cells: Array  # the rows that all shards have planned in each

    def _stretches(self, ticks: Array) -> Array:
        """The shard of each row, in order. Where many have one tick, several shards share them."""
        shards = self.layout.shards
        bounds = self.model.clock.ticks_at(np.arange(1, shards) / shards)
        earliest, latest = (np.searchsorted(ticks, bounds, side) for side in ("left", "right"))
        ends = np.clip(np.arange(1, shards) * len(ticks) // shards, earliest, latest)
        return np.repeat(np.arange(shards, dtype=np.uint32), np.diff(ends, prepend=0, append=len(ticks)))

    def run(self, shard: int, state: Arrays, pairs: Inbox) -> Step:
        if not len(pairs["one"]):
            return Step(state)
        layout, stream = self.layout, Stream(self.layout.seed, "rows", shard)
        nodes, ends = coded(np.column_stack([pairs["one"], pairs["other"]]).ravel())
        left = np.column_stack([pairs["forth"], pairs["back"]]).ravel()
        is_own = 2 * np.bincount(ends) > layout.histogram.degree_of(nodes)
        rows = pairs["forth"] + pairs["back"]
        node_rows = np.bincount(ends, np.repeat(rows, 2))
        # A shard's communities may have their time, so long as the rows of all shards come evenly.
        wanted, size = evened(rows_by_cell(pairs["first"], pairs["last"], rows), self.cells), int(rows.sum())
        slots = self.model.clock.ticks_at(positions_at(wanted, (np.arange(size) + stream.unit(size)) / size))
        graph = Part(ends.astype(np.int32), left, is_own, node_rows)
        bursts = due_bursts(self.model, self.timelines, pairs, graph, wanted, stream)
        past = rows_in_time(self.model, bursts, graph, pairs["gap_class"], slots, stream)
        arcs, ticks, node = past.arcs, past.ticks, layout.codec.node
        ids = layout.public_ids(nodes).astype(pairs["one"].dtype).take(ends)
        mail = post(self._stretches(ticks), layout.shards, src=ids.take(arcs), dst=ids.take(arcs ^ 1), ticks=ticks)
        if layout.schema.nodes.first_time:
            mail |= post(node.low(nodes), layout.shards, nodes=node.high(nodes), firsts=past.first_tick)
        return Step(state, mail)

    def sort(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        kind, clock, ticks = np.min_scalar_type(-self.layout.histogram.nodes), self.model.clock, inbox["ticks"]
        order = stable_order(ticks - ticks.min(initial=clock.last))
        rows = {end: inbox[end].astype(kind, copy=False).take(order) for end in ("src", "dst")}
        times = clock.time.values(clock.origin + ticks.take(order) * clock.tick)
        if name := self.layout.schema.nodes.first_time:
            rows[node_key(name)] = np.full(len(state["degrees"]), NO_UNITS)
            np.minimum.at(rows[node_key(name)], inbox["nodes"], clock.origin + inbox["firsts"] * clock.tick)
        return Step(state | rows | {edge_key(TIME): times})
