"""Read the columns that a job keeps, once its graph has been read."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NoReturn

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.columns.ends import as_listed, order_matters, twins_in
from tcl_spark.ingest.columns.gathering import Gathering
from tcl_spark.ingest.columns.holders import Counting, holders_of
from tcl_spark.ingest.columns.sampling import looked_up, sample_edges, sample_nodes
from tcl_spark.ingest.columns.values import Found, source_columns
from tcl_spark.ingest.nodes.rows import SOUGHT_NODE
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import Source, decimal_marks
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.ingest.values.forms import typed
from tcl_spark.ingest.values.texts import as_arrays, distinct_texts, texts_of, value_key
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.schema.columns import FIRST_TIME, LABEL, NO_CODE, node_key
from tcl_spark.schema.graph import EDGES, VERTICES
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, ints
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import Ends, Holders, least_nodes
from tcl_spark.shards.samples import CATEGORY, Sample, SourceColumn, SourceTable
from tcl_spark.traits.columns.frame import VALUE, named

_TEXT_ARRAYS = ("hashes", "letters", "lengths")


def _report_texts(wanted: Array, _: int, state: Arrays, __: Inbox) -> Step:
    hashes = state["hashes"].compress(contains(wanted, state["hashes"]))
    return Step({}, report=as_arrays(hashes, texts_of(state, hashes)))


def refuse_clash(store: ChunkStore, table: Source, node: int, what: str) -> NoReturn:
    fault = store.first_fault(table.with_reader(node=node, sought=SOUGHT_NODE))
    raise InputError(
        f"{table.name} gives one id {what}"
        + (f". Its first row is {fault.example}" if fault else "")
        + f". Keep one row for each id, or if column {table.names['id']!r} is not the id, give --node-id."
    )


def keys_of(table: str, source: Source | None) -> tuple[str, ...]:
    return tuple(value_key(table, place) for place in range(len(source.selection.values if source else ())))


def columns_of(
    engine: Engine,
    values: Shards,
    source: Source,
    table: str,
    options: ReadOptions,
    sample: Sample,
    rows: Arrays,
    counting: Counting | None = None,
) -> list[SourceColumn]:
    """`rows` has the hashes of the sample, and may go on with others. Edges have nodes for `counting`."""
    keys, marks, reports = keys_of(table, source), decimal_marks(source.table, options), values.reports
    declared = dict(zip(keys, source.selection.values, strict=True))
    sampled = {name: own[: sample.size] for name, own in rows.items()}
    twins = twins_in(sampled, keys) if counting else {}
    twins = {key: twin for key, twin in twins.items() if declared[key].type == declared[twin].type}
    held = holders_of(engine, values, keys, sampled, counting, twins) if counting else {}
    flagged = dict(zip(keys, (options.edge_columns if counting else options.node_columns) or (), strict=True))
    wanted = distinct(np.concatenate([rows[key] for key in keys]))
    asked = engine.ask("look up texts", values, [partial(_report_texts, wanted)])
    listed = ([asked.column(name), *(reports.column(f"{key} {name}") for key in keys)] for name in _TEXT_ARRAYS)
    known = distinct_texts(dict(zip(_TEXT_ARRAYS, map(np.concatenate, listed), strict=True)))
    found = dict[str, SourceColumn]()
    for group in ([key, *filter(None, [twins.get(key)])] for key in keys if key not in twins.values()):
        read = partial(typed, source.name, declared[group[0]], options, marks)
        least = least_nodes(all(options.is_public(flagged[key]) for key in group))
        parts = [Found(declared[key].name, key, rows[key], held.get(key)) for key in group]
        for key, column in zip(group, source_columns(parts, read, reports, known, sample), strict=True):
            found[key] = column._replace(holders=replace(column.holders, least=least))
    return [found[key] for key in keys]


@dataclass(eq=False)
class _Reading:
    graph: ShardedGraph
    values: Shards
    options: ReadOptions
    time: TimeType | None

    def label(self, ids: Array) -> dict[str, SourceColumn]:
        """Of those nodes, if the graph has labels."""
        if not (labels := self.graph.schema.nodes.labels):
            return {}
        codes = ints(
            looked_up(self.graph.engine, self.graph.shards, "ids", ids, [node_key(LABEL)], NO_CODE)[node_key(LABEL)]
        )
        counts = np.bincount(codes - NO_CODE, minlength=len(labels) + 1)[1:]
        texts = pa.array(list(map(str, range(len(labels)))))
        return {
            LABEL: SourceColumn(
                LABEL, "string", CATEGORY, texts, ints(), counts, counts, 0, 0, codes, Holders.of_nodes(counts)
            )
        }

    def of_nodes(self, store: ChunkStore, source: Source, ends: Array) -> dict[str, SourceColumn]:
        """Fills the table of the nodes. Returns their columns by variable, with places at those ends."""
        keys = keys_of(VERTICES, source)
        for node, place in sorted(self.values.reports.column("clash").reshape(-1, 2).tolist()):
            refuse_clash(store, source, node, f"two values in column {source.names['columns'][place]!r}")
        sample, ids = sample_nodes(self.graph, len(keys))
        rows = looked_up(self.graph.engine, self.values, "nodes", np.append(ids, ends), [*keys, FIRST_TIME])
        if self.time:
            sample.covariates[TIME] = rows[FIRST_TIME][: len(ids)]
        columns = columns_of(self.graph.engine, self.values, source, VERTICES, self.options, sample, rows)
        own = [column._replace(places=column.places[: len(ids)]) for column in columns]
        self.graph.tables[VERTICES] = SourceTable(own, sample, self.label(ids), time=self.time)
        return {named(VALUE, column.name): column._replace(places=column.places[len(ids) :]) for column in columns}


def read_columns(
    graph: ShardedGraph, store: ChunkStore, source: Source, rows: int, time: TimeType | None, options: ReadOptions
) -> Shards:
    """Fills the graph's `tables`. Returns shards that have the edges' rows, if those have columns."""
    edge_keys, node_keys = keys_of(EDGES, source), keys_of(VERTICES, source.nodes)
    covariates = ("src", "dst", *[TIME] * bool(source.times))
    rows = rows + (graph.loops.rows if graph.loops else 0)
    gathering = Gathering(
        graph.engine.shards, graph.relation.is_ordered, bool(graph.loops), covariates, edge_keys, node_keys
    )
    _, values = store.to_shards(gathering.shards, rows, gathering.spread, gathering.kernels(), is_last=not source.times)
    if not edge_keys:
        assert source.nodes is not None
        _Reading(graph, values, options, time).of_nodes(store, source.nodes, ints())
        return values
    if (found := values.reports.total("rows")) != rows:
        raise DamageError(f"the packed input has {found:,} rows of values instead of {rows:,}")
    sample, sampled = sample_edges(graph, values, gathering.row_keys, rows, len(edge_keys))
    if order_matters(sampled, edge_keys):
        values = replace(graph.engine.advance("list the ends", values, [as_listed]), reports=values.reports)
        sample, sampled = sample_edges(graph, values, gathering.row_keys, rows, len(edge_keys))
    reading, ends = _Reading(graph, values, options, time), ints([sampled["src"], sampled["dst"]])
    links = ends[:, ends[0] != ends[1]] if (ends[0] != ends[1]).any() else ends
    counted = Ends.of_sample(links[0], links[1], graph.relation.is_directed)
    columns = columns_of(graph.engine, values, source, EDGES, options, sample, sampled, Counting(counted))
    of_nodes = reading.of_nodes(store, source.nodes, ends.ravel()) if source.nodes and node_keys else {}
    graph.tables[EDGES] = SourceTable(columns, sample, reading.label(ends.ravel()) | of_nodes, ends, counted, time)
    return values
