"""Read the columns that a job keeps, once its graph has been read."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.columns.gathering import Gathering
from tcl_spark.ingest.columns.holders import Rows, holders_of
from tcl_spark.ingest.columns.sampling import sample_edges, sample_nodes
from tcl_spark.ingest.names import names_a_key
from tcl_spark.ingest.nodes.rows import SOUGHT_NODE
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import Source, decimal_marks
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.ingest.values.forms import Typed, typed, usual_spellings
from tcl_spark.ingest.values.numbers import POINT, plain_numbers
from tcl_spark.ingest.values.texts import NO_VALUE, as_arrays, distinct_texts, texts_of, value_key
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.schema.columns import MAX_CATEGORIES, MAX_LETTERS, NO_CODE
from tcl_spark.schema.graph import EDGES, VERTICES
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, contains, distinct, ints
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.privacy import Holders, least_nodes
from tcl_spark.shards.samples import CATEGORY, NUMBER, Sample, SourceColumn, SourceTable

_FLAGS = {EDGES: "--edge-columns", VERTICES: "--node-columns"}
_TEXT_ARRAYS = ("hashes", "letters", "lengths")
_FEW_VALUES = 20  # so many may all differ without being ids


def _report_texts(wanted: Array, _: int, state: Arrays, __: Inbox) -> Step:
    hashes = state["hashes"].compress(contains(wanted, state["hashes"]))
    return Step({}, report=as_arrays(hashes, texts_of(state, hashes)))


def _holders(rows: Rows | None, hashes: Array, counts: Array) -> Holders:
    """Of the values with those hashes. Without rows, the counts are of nodes."""
    if rows is None:
        return Holders.of_nodes(counts)
    known = np.flatnonzero(contains(hashes, rows.hashes))
    places = np.searchsorted(hashes, rows.hashes.take(known))
    return Holders(places, rows.src.take(known), rows.dst.take(known), has_hubs=rows.has_hubs)


def _column(
    name: str,
    read: Callable[[pa.Array, int], Typed],
    key: str,
    counted: Reports,
    known: Arrays,
    hashes: Array,
    sample: Sample,
    held: Rows | None,
) -> SourceColumn:
    """`hashes` has its value in each row of the sample. Sampled values stand for all the rows that are not listed."""
    listed, listed_counts = counted.column(f"{key} hashes"), counted.column(f"{key} counts")
    own = distinct(np.append(listed, hashes.compress(hashes != NO_VALUE)))
    places = np.where(hashes == NO_VALUE, len(own), np.searchsorted(own, hashes))
    counts = np.bincount(places.take(sample.uniform), minlength=len(own) + 1)[:-1]
    weights = np.where(contains(np.sort(listed), own), 0, counts)
    weights = weights * ((counted.total(f"{key} values") - listed_counts.sum()) / max(weights.sum(), 1))
    rows = np.searchsorted(own, listed)
    weights[rows] = counts[rows] = listed_counts

    found = read(texts_of(known, own).cast(pa.string()), counted.total(f"{key} distinct"))
    nulls = counted.total(f"{key} nulls") + int(ints(np.rint(weights.compress(~found.is_value))).sum())
    own, counts, weights = (it.compress(found.is_value) for it in (own, counts, weights))
    usual = usual_spellings(found.texts, counts) if found.form == CATEGORY else np.arange(len(own))
    kept, codes = np.unique(usual, return_inverse=True)
    code_of = np.full(len(found.is_value) + 1, NO_CODE)
    code_of[np.flatnonzero(found.is_value)] = codes
    holders = _holders(held, own.take(kept), counts := ints(np.bincount(codes, counts)))
    values = counted.total(f"{key} distinct") - (len(found.is_value) - len(kept))
    described = name, found.type, found.form, found.texts.take(kept), found.numbers
    return SourceColumn(*described, counts, np.bincount(codes, weights), nulls, values, code_of.take(places), holders)


def _refusal(column: SourceColumn, flag: str, found: str) -> str:
    """Among numbers, the word that it shows is the one to mend."""
    if column.form != CATEGORY:
        return f"{found}, and looks like ids, which a model cannot keep. Leave it out of {flag}."
    is_word = np.asarray(plain_numbers(column.texts, POINT).is_null())
    example = column.texts[int((column.counts * is_word + is_word).argmax())].as_py()[:40]
    return (
        f"{found}, and {example!r} is no number and no clear date. So it holds ids or free text, which a model cannot "
        f"keep. Leave it out of {flag}, or mend or group its values first."
    )


def _refuse_free_text(where: str, flag: str, column: SourceColumn) -> None:
    is_long = pc.any(pc.greater(pc.utf8_length(column.texts), MAX_LETTERS)).as_py()
    if column.form == CATEGORY and (is_long or column.distinct > MAX_CATEGORIES):
        found = f"values of over {MAX_LETTERS} letters" if is_long else f"{column.distinct:,} distinct values"
        raise InputError(_refusal(column, flag, f"{where}: column {column.name!r} has {found}"))


def _holds_ids(column: SourceColumn) -> bool:
    """Words that mostly differ. Or whole numbers that do, and that count the rows or are named like a key."""
    rows = column.weights.sum()
    are_many = column.distinct > max(rows / 2, _FEW_VALUES)
    if column.form != NUMBER or (column.numbers != np.rint(column.numbers)).any():
        return column.form == CATEGORY and are_many
    are_serial = are_many and column.distinct >= rows - 0.5 and np.ptp(column.numbers) < 2 * rows
    return bool(are_serial) or (names_a_key(column.name) and (are_many or column.distinct > MAX_CATEGORIES))


def refuse_ids(graph: ShardedGraph) -> None:
    """Only for a fit. The columns of a small output can look so by chance, and must still be measured."""
    for table, flag in _FLAGS.items():
        for column in filter(_holds_ids, graph.tables[table].columns if table in graph.tables else ()):
            found = f"{column.distinct:,} distinct values in {column.weights.sum():,.0f} rows"
            raise InputError(_refusal(column, flag, f"Column {column.name!r} has {found}"))


def refuse_clash(store: ChunkStore, table: Source, node: int, what: str) -> NoReturn:
    fault = store.first_fault(table.with_reader(node=node, sought=SOUGHT_NODE))
    raise InputError(
        f"{table.name} gives one id {what}"
        + (f". Its first row is {fault.example}" if fault else "")
        + f". Keep one row for each id, or if column {table.names['id']!r} is not the id, give --node-id."
    )


def _keys(table: str, source: Source | None) -> tuple[str, ...]:
    return tuple(value_key(table, place) for place in range(len(source.selection.values if source else ())))


def _columns(
    graph: ShardedGraph, values: Shards, source: Source, table: str, sample: Sample, rows: Arrays, options: ReadOptions
) -> Iterator[SourceColumn]:
    keys, marks = _keys(table, source), decimal_marks(source.table, options)
    held = holders_of(graph, values, keys, rows) if table == EDGES else {}
    named = (options.edge_columns if table == EDGES else options.node_columns) or ()
    wanted = distinct(np.concatenate([rows[key] for key in keys]))
    asked = graph.engine.ask("look up texts", values, [partial(_report_texts, wanted)])
    for declared, key, given in zip(source.selection.values, keys, named, strict=True):
        known = {name: np.append(asked.column(name), values.reports.column(f"{key} {name}")) for name in _TEXT_ARRAYS}
        read = partial(typed, source.name, declared, options, marks)
        column = _column(
            declared.name, read, key, values.reports, distinct_texts(known), rows[key], sample, held.get(key)
        )
        _refuse_free_text(source.name, _FLAGS[table], column)
        yield column._replace(holders=replace(column.holders, least=least_nodes(options.is_public(given))))


def read_columns(graph: ShardedGraph, store: ChunkStore, source: Source, rows: int, options: ReadOptions) -> Shards:
    """Fills the graph's `tables`. Returns shards that have the edges' rows, if those have columns."""
    edge_keys, node_keys = _keys(EDGES, source), _keys(VERTICES, source.nodes)
    covariates = ("src", "dst", *[TIME] * bool(source.times))
    gathering = Gathering(graph.engine.shards, graph.relation.is_ordered, covariates, edge_keys, node_keys)
    _, values = store.to_shards(gathering.shards, rows, gathering.spread, gathering.kernels(), is_last=not source.times)
    if edge_keys:
        if (found := values.reports.total("rows")) != rows:
            raise DamageError(f"the packed input has {found:,} rows of values instead of {rows:,}")
        sample, sampled = sample_edges(graph, values, gathering.row_keys)
        graph.tables[EDGES] = SourceTable(
            list(_columns(graph, values, source, EDGES, sample, sampled, options)), sample
        )
    if source.nodes and node_keys:
        for node, place in sorted(values.reports.column("clash").reshape(-1, 2).tolist()):
            refuse_clash(store, source.nodes, node, f"two values in column {source.nodes.names['columns'][place]!r}")
        sample, sampled = sample_nodes(graph, values, node_keys)
        columns = list(_columns(graph, values, source.nodes, VERTICES, sample, sampled, options))
        graph.tables[VERTICES] = SourceTable(columns, sample)
    return values
