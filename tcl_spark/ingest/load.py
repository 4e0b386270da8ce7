"""Read a source once and turn it into a simple, sharded graph, on either engine."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tcl_spark.ingest import sharding
from tcl_spark.ingest.chunks import counts_under, without_loops
from tcl_spark.ingest.columns.reading import read_columns, refuse_clash
from tcl_spark.ingest.ends.sides import are_named_as_sides, refuse_mixed_sides
from tcl_spark.ingest.loops import count_loops, spread_ends
from tcl_spark.ingest.nodes.joining import Join
from tcl_spark.ingest.nodes.table import NodeTable
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.passes import refuse_odd_graph, settled_pass
from tcl_spark.ingest.review import hint_about_time, hint_about_traits, report_on
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.stores.base import Chunks, ChunkStore
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.runtime.progress import log
from tcl_spark.schema.columns import LABEL, NO_CODE, Categories, Column
from tcl_spark.schema.graph import EDGES, ROLES, SIDE_NAMES, VERTICES, Schema
from tcl_spark.schema.table import SourceNames
from tcl_spark.schema.times import TimeType
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.engines.base import Engine, Reports, Shards
from tcl_spark.shards.exchange import TASK_EDGES, Inbox, Kernel, Step, shard_count
from tcl_spark.shards.graph import MAX_SHARDS, NARROW_SHARDS, Events, SelfLoops, ShardedGraph
from tcl_spark.shards.privacy import Holders, least_nodes, made_up_names
from tcl_spark.shards.sums import read_histogram, read_sums, reduced
from tcl_spark.traits.events import sampling


@dataclass
class SourceGraph(ShardedGraph):
    report: dict[str, Any]
    store: ChunkStore
    names: dict[str, SourceNames]  # by table

    def copy(self) -> "SourceGraph":
        """One whose shards and events can be used up, while these stay."""

        def copied(shards: Shards) -> Shards:
            return Shards(self.engine.derive("copy", shards, [_unchanged]).handle, shards.reports)

        events = self.events and self.events._replace(shards=copied(self.events.shards))
        return replace(self, shards=copied(self.shards), events=events)


def _unchanged(_: int, state: Arrays, __: Inbox) -> Step:
    return Step(state)


@progress.tracked("read")
def load_graph(store: ChunkStore, source: Source, table: NodeTable | None, options: ReadOptions) -> SourceGraph:
    graph, source, counts = _read(store, source, table, options)
    if table and table.has_other_key(source.rules, graph.shards.reports):
        log.info("other ids of the node table match the nodes better, so reading again")
        graph.engine.discard(graph.shards)
        graph, source, counts = _read(store, source, table, options)
    if table and source.nodes:
        for node, *codes in sorted(graph.shards.reports.column("clash").reshape(-1, 3).tolist()):
            both = " and ".join(repr(table.labels[code]) for code in codes)
            refuse_clash(store, source.nodes, node, f"both of the labels {both}")
        graph.report["node_table"] = table.report(source.nodes, counts, graph.shards.reports, graph.histogram.nodes)
    if options.max_degree is not None:
        _drop_hubs(graph, options.max_degree)
    if table and options.label is not None:
        _add_used_labels(graph, table.labels, options.is_public(options.label))
    if (source.times or source.selection.values) and counts["self_loops"] and not graph.relation.is_two_sided:
        add_loops(graph, store, counts["self_loops"], counts["pairs"])
        graph.report["dropped"]["self_loops"] = 0
    if source.has_values:
        _add_columns(graph, source, counts, options)
    if source.times:
        time = source.times.type_of(counts_under(counts, "time:"))
        add_events(graph, store, counts["pairs"], time, options.is_public(options.time))
    if graph.events:
        graph.report["dropped"] |= {"repeats": 0, "reversed": 0}
    graph.report["warnings"] = _notes(graph, source, counts, table.labels if table else [])
    if graph.relation.roles > 1:
        graph.role_histogram = by_role(graph.shards.reports, graph.relation.roles)
    sizes = (f"{size:,}" for size in (counts["rows"], graph.histogram.nodes, graph.edges))
    log.info("read %s rows: %s nodes, %s edges", *sizes)
    return graph


def _source_shards(pairs: int) -> int:
    """At most NARROW_SHARDS while a task can hold one of those, since more would double the graph's bytes."""
    return min(shard_count(pairs), NARROW_SHARDS) if pairs <= NARROW_SHARDS * TASK_EDGES else shard_count(pairs)


def _read(
    store: ChunkStore, source: Source, table: NodeTable | None, options: ReadOptions
) -> tuple[SourceGraph, Source, Counter[str]]:
    source = replace(source, nodes=table.source()).read_with(source.rules) if table else source
    source, counts = settled_pass(store, source, options)
    with progress.part(0.35 if source.times or source.has_values else 1):
        return _sharded(store, source, table, counts, options), source, counts


def adjacency_of(
    store: Chunks, pairs: int, keeps_ways: bool, is_last: bool, join: Join | None = None
) -> tuple[Engine, Shards]:
    shards = _source_shards(pairs)
    steps: list[Kernel] = [
        partial(sharding.number_nodes, shards, join),
        partial(sharding.drop_repeats, shards),
        *reduced(shards, partial(sharding.join_directions, shards, keeps_ways)),
    ]
    spread = partial(without_loops, partial(sharding.spread_pairs, shards))
    return store.to_shards(shards, pairs, spread, steps, is_last)


def _sharded(
    store: ChunkStore, source: Source, table: NodeTable | None, counts: Counter[str], options: ReadOptions
) -> SourceGraph:
    pairs, shards = counts["pairs"], _source_shards(counts["pairs"])
    if not pairs:
        raise InputError(f"{source.name} has no edges: {counts['rows']:,} rows, {counts['self_loops']:,} self-loops.")
    if shards > MAX_SHARDS:
        raise InputError(f"{source.name} has {pairs:,} rows, which is more than tcl-spark can read.")
    is_open = options.bipartite is None and not (any(source.selection.spaces) or source.table.lists_sides)
    lists_sides = source.table.lists_sides or (is_open and are_named_as_sides(*source.columns[:2]))
    claims_sides = any(source.selection.spaces) or (lists_sides and options.bipartite is not False)
    join = table.join(source.nodes, counts) if table and source.nodes else None
    is_last = not (source.times or source.has_values)
    engine, states = adjacency_of(store, pairs, options.directed or claims_sides, is_last, join)
    if (found := states.reports.total("packed_rows")) != (packed := pairs + counts["node packed"]):
        raise DamageError(f"the packed input has {found:,} rows instead of {packed:,}")
    histogram, arcs = read_histogram(states.reports, "degrees"), states.reports.total("directed_pairs")
    refuse_odd_graph(source, counts, histogram, options)
    at_both_ends = states.reports.total("at_both_ends")
    if is_open and (at_both_ends or (counts["self_loops"] and lists_sides)):
        refuse_mixed_sides(source, at_both_ends / histogram.nodes)
    report, hints = report_on(source, counts, arcs, arcs if options.directed else histogram.edges), []
    if not (options.directed or claims_sides):
        hints.append(hint_about_traits(source, histogram, arcs, is_open and not at_both_ends))
    if hint := " ".join(filter(None, [*hints, hint_about_time(source)])):
        report["hint"] = hint
    schema = Schema.of_graph(SIDE_NAMES if claims_sides and not at_both_ends else (), bool(options.directed))
    names = {table: own.headings for table, own in ((EDGES, source), (VERTICES, source.nodes)) if own}
    return SourceGraph(engine, states, histogram, report, store, names, schema=schema)


def add_loops(graph: ShardedGraph, store: Chunks, loops: int, rows: int) -> None:
    shards = graph.engine.shards
    _, counted = store.to_shards(shards, rows, partial(spread_ends, shards), reduced(shards, count_loops), False)
    graph.engine.discard(counted)
    graph.loops = SelfLoops(loops, counted.reports)


def _add_columns(graph: SourceGraph, source: Source, counts: Counter[str], options: ReadOptions) -> None:
    rows, time = counts["pairs"], source.times.type_of(counts_under(counts, "time:")) if source.times else None
    with progress.part(0.7, steps=6):
        values = read_columns(graph, graph.store, source, rows, time, options)
    if source.selection.values and not source.times:
        graph.events = Events(values, rows, None)
    else:
        graph.engine.discard(values)


def add_events(graph: ShardedGraph, store: Chunks, rows: int, time: TimeType | None, is_public: bool) -> None:
    shards = graph.engine.shards
    spread = partial(without_loops, partial(sampling.spread_rows, shards, graph.relation.is_ordered))
    _, states = store.to_shards(shards, rows, spread, [partial(sampling.keep_rows, rows)], is_last=True)
    if (found := states.reports.total("rows")) != rows:
        raise DamageError(f"the packed input has {found:,} events instead of {rows:,}")
    graph.events = Events(states, rows, time, is_public)


def _notes(graph: SourceGraph, source: Source, counts: Counter[str], labels: Categories) -> list[str]:
    """Where the job does as it is told, and the user may not expect the result. No file keeps them."""
    notes = []
    if graph.relation.is_directed and source.table.says_directed is False:
        notes.append("The input says that it is undirected, but with --directed each edge runs as it is listed.")
    if any(source.selection.spaces) and not graph.relation.is_two_sided:
        notes.append("Some kind of node is at both ends of the edges, so two sides are not kept.")
    if counts["names"] and (twins := graph.store.case_twins()):
        notes.append(
            f"Ids that differ only in case are different nodes, such as {twins[0][:60]!r} and {twins[1][:60]!r}."
        )
    if len({str(label).casefold() for label in labels}) < len(labels):
        notes.append("Labels that differ only in case are different labels.")
    for note in notes:
        log.warning("%s", note)
    return notes


def by_role(reports: Reports, roles: int) -> Histogram:
    keys, counts = read_sums(reports, "roles", "rows")
    degrees, chosen = keys // ROLES, (keys % ROLES * roles // ROLES == role for role in range(roles))
    return Histogram.of_roles([Histogram.summed(degrees[rows], counts[rows]) for rows in chosen])


def _add_used_labels(graph: SourceGraph, labels: Categories, is_public: bool) -> None:
    """Rows without a node count for nothing. A rare label's name and its place follow from its size alone."""
    reports = graph.shards.reports
    used, nodes, stubs = read_sums(reports, "codes", "nodes", "stubs")
    if not len(used):
        raise InputError("No node that --max-degree leaves has a label.")
    is_enough = Holders.of_nodes(nodes, least_nodes(is_public)).are_enough(len(used))
    order = np.lexsort((-stubs * ~is_enough, -nodes * ~is_enough, ~is_enough))
    names = made_up_names([labels[code] for code in used.tolist()], is_enough, order)
    if len(used) < len(labels) or not is_enough.all():
        codes = np.full(len(labels), NO_CODE)
        codes[used.take(order)] = np.arange(len(used))
        shards = graph.engine.advance("recode labels", graph.shards, [partial(sharding.recode_labels, codes)])
        graph.shards = replace(shards, reports=reports)
    labelled = graph.schema.nodes.with_columns(Column(LABEL, [names[place] for place in order.tolist()]))
    graph.schema = graph.schema.with_table(labelled)
    graph.withheld[LABEL] = float(nodes.compress(~is_enough).sum() / graph.histogram.nodes)


def _drop_hubs(graph: SourceGraph, max_degree: int) -> None:
    before, shards = graph.histogram, graph.engine.shards
    if heavy := int(before.counts[before.degrees > max_degree].sum()):
        offer = partial(sharding.offer_light_links, shards, max_degree)
        accept = reduced(shards, partial(sharding.accept_light_links, shards))
        graph.shards = graph.engine.advance("drop hubs", graph.shards, [offer, *accept])
        graph.histogram = read_histogram(graph.shards.reports, "degrees")
    if not graph.histogram.nodes:
        raise InputError(f"--max-degree {max_degree} leaves no edge of {graph.report['source']}.")
    graph.report["dropped"]["above_max_degree"] = before.edges - graph.edges
    graph.report["nodes_above_max_degree"] = heavy
    graph.report["nodes_left_without_edges"] = before.nodes - graph.histogram.nodes - heavy
