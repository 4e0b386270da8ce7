"""Read a source once and turn it into a simple, sharded graph, on either engine."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from tcl_spark.ingest import sharding
from tcl_spark.ingest.chunks import FIRST_EDGES
from tcl_spark.ingest.columns.reading import read_columns
from tcl_spark.ingest.ids import IdRules
from tcl_spark.ingest.nodes.table import NodeTable, refuse_bad_nodes
from tcl_spark.ingest.options import ReadOptions, describe_layout
from tcl_spark.ingest.review import (
    CASE_WARNING,
    bad_rows_in,
    counts_under,
    first_edges_of,
    hint_about_time,
    hint_about_traits,
    line_warnings,
    misread_warnings,
    refuse_bad_rows,
    trait_warnings,
    warnings_of,
)
from tcl_spark.ingest.source import NeedsSpark, Source
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.ingest.times import SEEN, TimeRules
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.degrees import ROLES, SIDES, Histogram
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.exchange import TASK_EDGES, Inbox, Kernel, Step, shard_count
from tcl_spark.shards.graph import MAX_SHARDS, NARROW_SHARDS, Events, ShardedGraph
from tcl_spark.shards.privacy import Holders, least_nodes, made_up_names
from tcl_spark.shards.schema import NO_CODE, Categories, Column, GraphSchema
from tcl_spark.shards.sums import read_histogram, read_sums, reduced
from tcl_spark.traits.events import sampling
from tcl_spark.traits.labels.mixing import LABEL

_MAX_PASSES = 10
_PEEKS = 8


@dataclass
class SourceGraph(ShardedGraph):
    report: dict[str, Any]
    store: ChunkStore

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
    log.info("reading %s: %s", source.name, describe_layout(source.detected))
    source, counts, names = _pack(store, table.beside(source) if table else source, options)
    has_rows = source.selection.times or source.has_values
    with progress.part(0.35 if has_rows else 1):
        graph = _sharded(store, source, table, counts, options)
    if table and source.nodes:
        if key := table.better_key(source.nodes, counts, graph.shards.reports, _sizes_by_space(graph, source)):
            log.info("other ids of %s match the nodes better, so reading again", source.nodes.name)
            graph.engine.discard(graph.shards)
            source, counts, names = _pack(store, table.beside(source, key), options)
            graph = _sharded(store, source, table, counts, options)
        assert source.nodes is not None
        found = table.report(store, source.nodes, counts, graph.shards.reports, graph.histogram.nodes)
        graph.report["node_table"], graph.report["warnings"] = found
    if source.has_values:
        _add_columns(graph, source, counts["pairs"], options)
    if source.selection.times:
        _add_events(graph, source.selection.times, counts, options.is_public(options.time))
    if graph.events:
        graph.report["dropped"] |= {"repeats": 0, "reversed": 0}
    _review(graph, source, counts, names)
    if options.max_degree is not None:
        _drop_hubs(graph, options.max_degree)
    if table and options.label is not None:
        _add_used_labels(graph, table.labels, options.is_public(options.label))
    if graph.schema.roles > 1:
        graph.role_histogram = _by_role(graph.shards.reports, graph.schema.roles)
    sizes = (f"{size:,}" for size in (counts["rows"], graph.histogram.nodes, graph.edges))
    log.info("read %s rows: %s nodes, %s edges", *sizes)
    return graph


def _source_shards(pairs: int) -> int:
    """At most NARROW_SHARDS while a task can hold one of those, since more would double the graph's bytes."""
    return min(shard_count(pairs), NARROW_SHARDS) if pairs <= NARROW_SHARDS * TASK_EDGES else shard_count(pairs)


def _sharded(
    store: ChunkStore, source: Source, table: NodeTable | None, counts: Counter[str], options: ReadOptions
) -> SourceGraph:
    pairs, shards = counts["pairs"], _source_shards(counts["pairs"])
    if not pairs:
        raise InputError(f"{source.name} has no edges: {counts['rows']:,} rows, {counts['self_loops']:,} self-loops.")
    if shards > MAX_SHARDS:
        raise InputError(f"{source.name} has {pairs:,} rows, which is more than tcl-spark can read.")
    claims_sides = bool(source.detected["bipartite"] or (source.lists_sides and options.bipartite is not False))
    steps: list[Kernel] = [
        partial(sharding.number_nodes, shards, table.join(source.nodes, counts) if table and source.nodes else None),
        partial(sharding.drop_repeats, shards),
        *reduced(shards, partial(sharding.join_directions, shards, options.directed or claims_sides)),
    ]
    engine, states = store.to_shards(
        shards,
        pairs,
        partial(sharding.spread_pairs, shards),
        steps,
        is_last=not (source.selection.times or source.has_values),
    )
    if (found := states.reports.total("packed_rows")) != (packed := pairs + counts["node packed"]):
        raise DamageError(f"the packed input has {found:,} rows instead of {packed:,}")
    histogram, arcs = read_histogram(states.reports, "degrees"), states.reports.total("directed_pairs")
    has_sides = arcs == histogram.edges and not states.reports.total("relays")
    report = _report(source, counts, arcs, arcs if options.directed else histogram.edges)
    hints = hint_about_traits(source, options, histogram, arcs, has_sides and not claims_sides), hint_about_time(source)
    if any(hints):
        report["hint"] = " ".join(filter(None, hints))
    schema = GraphSchema(bool(options.directed), claims_sides and has_sides)
    return SourceGraph(engine, states, histogram, report, store, schema=schema)


def _add_columns(graph: SourceGraph, source: Source, rows: int, options: ReadOptions) -> None:
    with progress.part(0.7, steps=6):
        values = read_columns(graph, graph.store, source, rows, options)
    if source.selection.values and not source.selection.times:
        graph.events = Events(values, rows, None)
    else:
        graph.engine.discard(values)


def _add_events(graph: SourceGraph, rules: TimeRules, counts: Counter[str], is_public: bool) -> None:
    shards, rows, seen = graph.engine.shards, counts["pairs"], Counter(counts_under(counts, SEEN))
    spread = partial(sampling.spread_rows, shards, graph.schema.is_ordered)
    _, states = graph.store.to_shards(shards, rows, spread, [partial(sampling.keep_rows, rows)], is_last=True)
    if (found := states.reports.total("rows")) != rows:
        raise DamageError(f"the packed input has {found:,} events instead of {rows:,}")
    graph.events = Events(states, rows, rules.type_of(seen), is_public)
    if seen["timestamp"] and seen["timestamp_ntz"]:
        graph.report["warnings"] = [*graph.report.get("warnings", ()), "Some times have no zone. They are read as UTC."]


def _sizes_by_space(graph: SourceGraph, source: Source) -> dict[str, int]:
    if not (graph.schema.is_two_sided and any(spaces := source.selection.spaces)):
        return dict.fromkeys(source.selection.spaces, graph.histogram.nodes)
    return dict(zip(spaces, (side.nodes for side in _by_role(graph.shards.reports, SIDES).by_role), strict=True))


def _better_rules(rules: IdRules, counts: Counter[str]) -> IdRules:
    """Beside other names, 1.0 and NA are names too."""
    if any(counts[f"{end}_floats"] and counts[f"{end}_words"] for end in ("src", "dst")):
        rules = replace(rules, merge_floats=False)
    if counts["src_placeholders"] + counts["dst_placeholders"] and counts["src_words"] + counts["dst_words"]:
        rules = replace(rules, placeholders=False)
    return rules


@progress.part(0.35)
def _pack(store: ChunkStore, source: Source, options: ReadOptions) -> tuple[Source, Counter[str], int]:
    """The reading that held, its counts and its number of names. It takes one pass, unless that overturns a guess."""
    source = source.with_times(source.selection.times) if source.selection.times else source  # alike in all its parts
    for _ in range(_MAX_PASSES):
        counts = store.pack(source)
        if source.recheck and (corrected := source.recheck(source, counts)):
            source = corrected
            continue
        if source.nodes and source.nodes.recheck:
            source.nodes.recheck(source.nodes, Counter(counts_under(counts, "node ")))
        if (rules := _better_rules(source.rules, counts)) != source.rules:
            source = source.read_with(rules)
            continue
        if times := source.selection.times:
            times.refuse_doubts(f"{source.name}: column {options.time!r}", seen := Counter(counts_under(counts, SEEN)))
            if times.after(seen) != times:
                source = source.with_times(times.after(seen))
                continue
        if bad_rows_in(counts) and not (options.skip_bad_rows and counts["pairs"] + counts["self_loops"]):
            raise refuse_bad_rows(source, store.first_fault(source), counts)
        if source.nodes and not options.skip_bad_rows:
            refuse_bad_nodes(store, source.nodes, counts)
        names, hashes = store.count_names() if counts["names"] else (0, 0)
        if names == hashes:
            return source, counts, names
        source = source.read_with(replace(rules, salt=rules.salt + 1))
    raise InputError(f"{source.name} has too many distinct names to number them by hash. Give the nodes integer ids.")


def _first_edges(source: Source, store: ChunkStore) -> list[list[str]]:
    """Spark takes files in an order of its own, so this process looks at their start if it can."""
    part = source.parts[0]
    with suppress(NeedsSpark):
        chunks = (part.reader.pack(batch) for _, batch in islice(part.scan.batches(is_peek=True), _PEEKS))
        return list(islice((edge for chunk in chunks for edge in chunk.first_edges), FIRST_EDGES)) or store.first_edges
    return store.first_edges


def _review(graph: SourceGraph, source: Source, counts: Counter[str], names: int) -> None:
    """Add to the report what the user should check. No file keeps that, since it may show ids."""
    report, store = graph.report, graph.store
    warnings = [*source.warnings, *misread_warnings(source, counts, graph.histogram)]
    warnings += [*line_warnings(source, counts), *trait_warnings(source, graph.schema), *report.get("warnings", ())]
    examples: dict[str, Any] = {"first_edges": _first_edges(source, store)}
    if counts["src_kept_words"] + counts["dst_kept_words"] and 10 * names <= graph.histogram.nodes:
        # Ids are opaque, so these are nodes. But they may be a row of units or a total.
        report["stray_names"] = [name[:40] for name in store.first_names(3)]
    if names and (twins := store.case_twins()):
        examples["case_twins"] = [name[:60] for name in twins]
        warnings.append(CASE_WARNING)
    if counts["formulas"]:
        report["has_formulas"] = True
    report |= {"warnings": warnings, "examples": examples}
    log.info("first edges: %s", first_edges_of(report))
    for warning in warnings_of(report):
        log.warning("%s", warning)


def _by_role(reports: Reports, roles: int) -> Histogram:
    keys, counts = read_sums(reports, "roles", "rows")
    degrees, chosen = keys // ROLES, (keys % ROLES * roles // ROLES == role for role in range(roles))
    return Histogram.of_roles([Histogram.summed(degrees[rows], counts[rows]) for rows in chosen])


def _report(source: Source, counts: Counter[str], directed_pairs: int, kept: int) -> dict[str, Any]:
    bad_rows = bad_rows_in(counts)
    return {
        "source": source.name,
        "detected": {**source.detected, "ids": "names" if counts["names"] else "integers"},
        "rows": counts["rows"],
        "dropped": {
            "self_loops": counts["self_loops"],
            "repeats": counts["pairs"] - directed_pairs,
            "reversed": directed_pairs - kept,
            "bad_rows": sum(bad_rows.values()),
        },
        "bad_rows": bad_rows,
        "other_lines": counts_under(counts, "skipped:"),
    }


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
    graph.schema = graph.schema.with_node_column(Column(LABEL, [names[place] for place in order.tolist()]))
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
