"""A log without times: its edges repeat, and nothing orders its rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Statistics
from tcl_spark.schema.columns import node_arrays
from tcl_spark.schema.graph import Relation, Schema
from tcl_spark.shards.arrays import Array, Arrays, ints, run_heads
from tcl_spark.shards.codec import home_of
from tcl_spark.shards.draws import Stream
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.exchange import Inbox, Kernel, Step, post, side_by_side
from tcl_spark.shards.graph import OUT, Events, ShardedGraph
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.sums import reduced
from tcl_spark.traits.base import Check, Counted, EdgeCosts, Tables, Trait
from tcl_spark.traits.copies import expanded, send_surplus
from tcl_spark.traits.events.counting import count_node_rows, count_pair_rows, held, released, roles_of
from tcl_spark.traits.events.distributions import Distributions
from tcl_spark.traits.events.measures import ROW_MEASURES, row_statistics
from tcl_spark.traits.events.part import RowTables
from tcl_spark.traits.events.repeating import accept_pairs, back_rows, is_mutual, offer_pairs, repeating_kernels


def _summed(keys: Array, ids: Arrays, counts: Arrays) -> Arrays:
    """A row for each key, with the ids that its rows share and the sums of their counts."""
    order = np.argsort(keys)
    firsts = np.flatnonzero(run_heads(keys.take(order)))
    sums = {name: np.add.reduceat(ints(values.take(order)), firsts) for name, values in counts.items()}
    return {name: values.take(order.take(firsts)) for name, values in ids.items()} | sums


def _by_pair(one: Array, other: Array, forth: Array, back: Array) -> Arrays:
    return _summed(hashed(one, other), {"one": one, "other": other}, {"forth": forth, "back": back})


@dataclass(frozen=True)
class _Surveying:
    shards: int
    relation: Relation

    def send_by_pair(self, _: int, state: Arrays, __: Inbox) -> Step:
        src, dst = (state[end].compress(state["src"] != state["dst"]) for end in ("src", "dst"))
        is_swapped = (src > dst) & (not self.relation.is_two_sided)
        is_back = is_swapped & self.relation.is_directed
        pairs = _by_pair(np.where(is_swapped, dst, src), np.where(is_swapped, src, dst), ~is_back, is_back)
        return Step({}, post(home_of(hashed(pairs["one"], pairs["other"]), self.shards), self.shards, **pairs))

    def count_pairs(self, _: int, __: Arrays, inbox: Inbox) -> Step:
        one, other, forth, back = _by_pair(inbox["one"], inbox["other"], inbox["forth"], inbox["back"]).values()
        report = count_pair_rows(forth, back)
        nodes = np.append(one, other)
        ends = {"nodes": nodes, "sent": np.append(forth, back), "received": np.append(back, forth)}
        return Step(held({}, report), post(home_of(nodes, self.shards), self.shards, **ends))

    def count_nodes(self, _: int, state: Arrays, inbox: Inbox) -> Step:
        counts = {"sent": inbox["sent"], "received": inbox["received"], "degrees": np.ones_like(inbox["nodes"])}
        sent, received, degrees = _summed(inbox["nodes"], {}, counts).values()
        roles = roles_of(sent > 0, received > 0, self.relation)
        return Step({}, report=count_node_rows(sent + received, degrees, roles) | released(state))


def _survey(graph: ShardedGraph, events: Events) -> Reports:
    """Uses up the events' shards."""
    kernels = _Surveying(graph.engine.shards, graph.relation)
    chain: list[Kernel] = [kernels.send_by_pair, kernels.count_pairs]
    chain += reduced(graph.engine.shards, kernels.count_nodes, is_large=True)
    shards = graph.engine.advance("survey repeats", events.shards, chain)
    graph.engine.discard(shards)
    return shards.reports


def _send_arcs(layout: Layout, minority: Distributions, shard: int, state: Arrays, _: Inbox) -> Step:
    """Without repeats, a pair's rows have not been dealt."""
    ways = state.get("ways", np.full(len(state["local"]), OUT, np.uint8))
    rows, stream = state.get("rows", 1 + ints(is_mutual(ways))), Stream(layout.seed, "arcs", shard)
    back = back_rows(minority, rows, ways, stream)
    one, other = layout.public_ids(layout.codec.node.pack(state["local"], shard)), layout.public_ids(state["upper"])
    one, other = (np.minimum(one, other), np.maximum(one, other)) if layout.relation.is_ordered else (one, other)
    copies = np.append(rows - back, back)
    arcs = {"src": np.append(one, other).compress(copies), "dst": np.append(other, one).compress(copies)}
    step = send_surplus(layout.shards, shard, arcs, copies.compress(copies))
    return Step(step.state | node_arrays(state), step.mail)


def _expand(_: int, state: Arrays, inbox: Inbox) -> Step:
    return Step(expanded(("src", "dst"), state, inbox))


class Repeats(RowTables, Trait):
    name = "repeated rows"
    count = "distinct_edges"
    measures = ROW_MEASURES

    @staticmethod
    def fit(graph: ShardedGraph) -> "Repeats | None":
        if graph.events is None or graph.events.time:
            return None
        read = partial(Distributions.read, _survey(graph, graph.events))
        return Repeats(graph.events.rows, read("repeats_per_stub"), read("pair_rows"), read("minority"))

    def extend(self, schema: Schema) -> Schema:
        return schema.with_table(replace(schema.relation, is_log=True))

    def preview(self, layout: Layout) -> int:
        return layout.arcs

    def costs(self, layout: Layout) -> EdgeCosts:
        of_pairs = EdgeCosts(80, 120, carried=700, memory=30, core_microseconds=1.5) if layout.repeats else EdgeCosts()
        return of_pairs.with_rows(layout, EdgeCosts(scratch=16, carried=16, memory=8, core_microseconds=0.1))

    def apply(self, graph: SimpleGraph) -> int:
        layout, kernels = graph.layout, list[Kernel]()
        if layout.repeats:
            first, *rounds = repeating_kernels(layout, self)
            kernels = [partial(offer_pairs, layout), side_by_side(accept_pairs, first), *rounds]
        graph.defer("repeats", [*kernels, partial(_send_arcs, layout, self.minority), _expand])
        return layout.arcs

    def checks(self, tables: Tables, count: Counted) -> list[Check]:
        return [Check("distinct edges", tables.distinct_edges, count)]

    @staticmethod
    def measure(graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        """A log with times has these figures from its own survey."""
        events = graph.events
        return row_statistics(_survey(graph, events), events.rows) if events and not events.time else {}
