"""Open a node table beside its edges, and judge what the pass found in it."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.ids import IdRules, encode_ids, in_nfc
from tcl_spark.ingest.node_rows import MAX_SPELLINGS, NO_HASH, NodeReader, label_hashes
from tcl_spark.ingest.options import NodeColumns, ReadOptions
from tcl_spark.ingest.review import counts_under
from tcl_spark.ingest.sharding import Tagging
from tcl_spark.ingest.source import Input, Source
from tcl_spark.ingest.stores.base import BlockStore
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.graph import MAX_LABELS, NO_TAG, Labels


@dataclass(frozen=True)
class NodeTable:
    given: Input
    columns: NodeColumns

    @staticmethod
    def of(edges: Input, options: ReadOptions) -> "NodeTable | None":
        """The table that the options name, or else the one that comes with the edges."""
        if options.label is None:
            return None
        table, layout, key = edges.node_table, ReadOptions(), "" if options.node_id is None else options.node_id
        if table is None or options.nodes is None:
            if (own := edges.own_nodes()) is None:
                raise InputError(f"{edges.name} has no table of nodes. Give --nodes with the one that has the label.")
            (table, layout), key = own, "id"
        columns = NodeColumns(key, options.label, layout.delimiter, layout.header, layout.comment, bipartite=False)
        return NodeTable(table, columns)

    def identity(self) -> Any:
        return self.given.identity(self.columns)

    def beside(self, edges: Source) -> Source:
        """The edges, with this table to be read in their pass, and its ids by their rules."""
        columns = replace(self.columns, ends=tuple(str(edges.detected[end]) for end in ("src", "dst")))
        try:
            table = self.given.open(columns)
        except InputError:
            if not str(columns.dst).isdecimal():
                raise
            table = self.given.open(replace(columns, header=False))  # a header is then only a row without a node
        spaces = (_id_space(edges, table), "")
        parts = [
            replace(part, reader=NodeReader(part.reader.lines, spaces, part.reader.outside, edges.rules))
            for part in table.parts
        ]
        return replace(edges, nodes=replace(table, parts=parts))


def _id_space(edges: Source, table: Source) -> str:
    """Where the sides number their nodes separately, the table lists the side whose column has its id's name."""
    spaces, key = edges.parts[0].reader.spaces, str(table.detected["src"])
    if not any(spaces):
        return ""
    for space, end in zip(spaces, ("src", "dst"), strict=True):
        if key == edges.detected[end] or key.endswith(f":ID({space[:-1]})"):
            return space
    raise InputError(
        f"{edges.name} has two sides with separate ids, and it is not clear which of them {table.name} lists. Give its "
        f"id column, {key!r}, the name of that side's column: {edges.detected['src']!r} or {edges.detected['dst']!r}."
    )


def refuse_bad_nodes(store: BlockStore, table: Source, counts: Counter[str]) -> None:
    if count := sum(counts_under(counts, "bad_node:").values()):
        fault = store.first_fault(table)
        found = f"found {fault.reason} in {fault.example}. " if fault else ""
        raise InputError(
            f"{(fault and fault.file) or table.name}: {found}The node table has {count:,} bad row{'s' * (count > 1)}. "
            "Correct them, or use --skip-bad-rows to leave their nodes without a label."
        )


def labels_in(table: Source, counts: Counter[str]) -> tuple[Labels, Tagging]:
    """The distinct labels in order. As with ids, they are integers if all are, and NA is then no value."""
    spellings = pa.array(list(counts_under(counts, "label:"))[: MAX_SPELLINGS + 1], pa.string())
    numbers = encode_ids(spellings, "", IdRules())
    if len(numbers.names) or numbers.is_rounded.any() or numbers.is_missing.all():
        values, has_value = np.array(in_nfc(spellings).to_pylist(), object), np.ones(len(spellings), bool)
    else:
        values, has_value = numbers.values, ~numbers.is_missing
    labels, tags = np.unique(values[has_value], return_inverse=True)
    if counts["too_many_labels"] or len(labels) > MAX_LABELS:
        raise InputError(
            f"{table.name}: column {table.detected['dst']!r} has over {MAX_LABELS:,} distinct values, so it is no "
            "label. Choose a categorical column with --label, or group its values first."
        )
    hashes = np.append(label_hashes(spellings), NO_HASH)
    tag_of = np.full(len(hashes), NO_TAG, np.int16)
    tag_of[np.flatnonzero(has_value)] = tags
    return labels.tolist(), Tagging(np.sort(hashes), tag_of.take(np.argsort(hashes)))


def refuse_two_labels(store: BlockStore, table: Source, labels: Labels, reports: Reports) -> None:
    if not len(clashes := reports.column("clash").reshape(-1, 3)):
        return
    node, one, other = min(clashes.tolist())
    fault = store.first_fault(table.with_readers(sought=node))
    raise InputError(
        f"{table.name} gives one id both of the labels {labels[one]!r} and {labels[other]!r}"
        + (f". Its first row is {fault.example}" if fault else "")
        + f". Keep one label for each id, or if column {table.detected['src']!r} is not the id, give --node-id."
    )


def node_report(table: Source, counts: Counter[str], reports: Reports, nodes: int) -> dict[str, Any]:
    key, label, labelled = table.detected["src"], table.detected["dst"], reports.total("labelled")
    if not reports.total("rows_with_node"):
        raise InputError(
            f"No id in column {key!r} of {table.name} is a node of the edges. If the ids are in another column, name "
            "it with --node-id."
        )
    if not labelled:
        raise InputError(f"Column {label!r} of {table.name} is empty for every node. Choose another with --label.")
    bad_rows = sum(counts_under(counts, "bad_node:").values())
    return {
        "source": table.name,
        "id": key,
        "label": label,
        "rows": counts["node_rows"],
        "bad_rows": bad_rows,
        "rows_without_node": counts["node_rows"] - bad_rows - reports.total("rows_with_node"),
        "nodes_without_label": nodes - labelled,
    }
