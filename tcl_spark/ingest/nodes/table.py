"""Open a node table beside its edges, and judge what the pass found in it."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.ends.request import EdgeRequest
from tcl_spark.ingest.ids import IdRules, encode_ids, in_nfc
from tcl_spark.ingest.nodes.joining import Join
from tcl_spark.ingest.nodes.keys import Key, Nodes
from tcl_spark.ingest.nodes.request import NodeRequest
from tcl_spark.ingest.nodes.rows import MAX_SPELLINGS, NO_HASH, label_hashes
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.review import counts_under, line_warnings
from tcl_spark.ingest.source import Input, Source
from tcl_spark.ingest.stores.base import ChunkStore
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.schema import MAX_CATEGORIES, NO_CODE, Categories
from tcl_spark.shards.sums import read_sums


class NodeTable:
    """It is read in the edges' pass, and its ids by their rules. Its counts there begin with `node `."""

    def __init__(self, given: Input, options: ReadOptions, of_edges: ReadOptions) -> None:
        self.given, self._options, self._of_edges = given, options, of_edges
        self._warnings: list[str] = []
        self.labels: Categories = []

    @staticmethod
    def of(edges: Input, options: ReadOptions) -> "NodeTable | None":
        """The table that the options name, or else the one that comes with the edges."""
        if not options.reads_nodes:
            return None
        table, layout = edges.node_table, ReadOptions(comment=options.comment, multiline=options.multiline)
        key = options.node_id
        if table is None or options.nodes is None:
            if (own := edges.own_nodes()) is None:
                raise InputError(
                    f"{edges.name} has no table of nodes. Give --nodes with the one that has those columns."
                )
            (table, layout), key = own, "id"
        return NodeTable(
            table, replace(layout, label=options.label, node_id=key, node_columns=options.node_columns), options
        )

    def identity(self, edges: Input) -> Any:
        return self.given.identity(NodeRequest(self._options, edges.open(EdgeRequest(self._of_edges))))

    def beside(self, edges: Source, key: Key | None = None) -> Source:
        self._request = NodeRequest(self._options, edges, key)
        return replace(edges, nodes=self.given.open(self._request))

    def join(self, table: Source, counts: Counter[str]) -> Join:
        """Finds the distinct labels. As with ids, they are integers if all are, and NA is then no value."""
        spellings = pa.array(list(counts_under(counts, "label:"))[: MAX_SPELLINGS + 1], pa.string())
        numbers = encode_ids(spellings, "", IdRules())
        if len(numbers.names) or numbers.is_rounded.any() or numbers.is_missing.all():
            values, has_value = np.array(in_nfc(spellings).to_pylist(), object), np.ones(len(spellings), bool)
        else:
            values, has_value = numbers.values, ~numbers.is_missing
        labels, codes = np.unique(values[has_value], return_inverse=True)
        if counts["too_many_labels"] or len(labels) > MAX_CATEGORIES:
            raise InputError(
                f"{table.name}: column {table.detected['label']!r} has over {MAX_CATEGORIES:,} distinct values, so it "
                "is no label. Choose a categorical column with --label, or group its values first."
            )
        self.labels, hashes = labels.tolist(), np.append(label_hashes(spellings), NO_HASH)
        code_of = np.full(len(hashes), NO_CODE, np.int16)
        code_of[np.flatnonzero(has_value)] = codes
        return Join(np.sort(hashes), code_of.take(np.argsort(hashes)), self._request.candidates.probes(table.rules))

    def better_key(self, table: Source, counts: Counter[str], reports: Reports, sizes: Mapping[str, int]) -> Key | None:
        """If all nodes show that the guess was wrong. `sizes` counts them by id space."""
        candidates, guess = self._request.candidates, self._request.key
        nodes = Nodes(candidates.probes(table.rules).take(read_sums(reports, "probes")[0]), sizes)
        unmatched = None if reports.total("rows_with_node") or guess is None else guess.column
        key, self._warnings = candidates.best(nodes, counts["node rows"], table.rules, unmatched)
        return None if key == guess else key

    def report(
        self, store: ChunkStore, table: Source, counts: Counter[str], reports: Reports, nodes: int
    ) -> tuple[dict[str, Any], list[str]]:
        """What became of the rows, and the warnings. Raises if they give no labels."""
        key, label, labelled = table.detected["id"], table.detected.get("label"), reports.total("labelled")
        if not counts["node rows"]:
            raise InputError(f"{table.name} has no rows, so no node has a label or a value.")
        if not (matched := reports.total("rows_with_node")):
            raise InputError(
                f"No id in column {key!r} of {table.name} is a node of the edges. If the ids are in another column, "
                "name it with --node-id."
            )
        if len(clashes := reports.column("clash").reshape(-1, 3)):
            node, one, other = min(clashes.tolist())
            fault = store.first_fault(table.with_readers(sought=node))
            raise InputError(
                f"{table.name} gives one id both of the labels {self.labels[one]!r} and {self.labels[other]!r}"
                + (f". Its first row is {fault.example}" if fault else "")
                + f". Keep one label for each id, or if column {key!r} is not the id, give --node-id."
            )
        if label is not None and not labelled:
            raise InputError(f"Column {label!r} of {table.name} is empty for every node. Choose another with --label.")
        rows, bad_rows = counts["node rows"], sum(counts_under(counts, "node bad:").values())
        report: dict[str, Any] = {"source": table.name}
        report |= {name: table.detected[name] for name in ("id", "label", "columns") if name in table.detected}
        report |= {"rows": rows, "bad_rows": bad_rows}
        report["rows_without_node"] = max(rows - bad_rows - matched, 0)
        bare = nodes - (matched if label is None else labelled)
        report |= {} if label is None else {"nodes_without_label": bare}
        warnings = [*table.warnings, *self._warnings, *line_warnings(table, counts, "node "), *_shifted(reports)]
        if len({str(value).casefold() for value in self.labels}) < len(self.labels):
            warnings.append("Some labels differ only in case, and are kept apart.")
        if len(self.labels) >= rows - bad_rows > 2:
            warnings.append(f"Every row has its own label. If {label!r} holds ids or names, choose another --label.")
        if 2 * min(bare / nodes, report["rows_without_node"] / rows) > 1:
            warnings.append(f"Most rows of the node table match no node. If {key!r} is not its id, give --node-id.")
        return report | {"other_lines": counts_under(counts, "node skipped:")}, warnings


def _shifted(reports: Reports) -> list[str]:
    """A warning if one table counts from 0 and the other from 1."""
    nodes, rows = reports.column("node_range"), reports.column("row_range")
    if not (len(nodes) and len(rows)) or {nodes.min(), rows.min()} != {0, 1}:
        return []
    is_shifted = np.sign(rows.max() - nodes.max()) == rows.min() - nodes.min()
    return [
        f"The edges' ids run {nodes.min()}..{nodes.max()}, and the node table's {rows.min()}..{rows.max()}. If one "
        "counts from 0 and the other from 1, every label is on the wrong node. Renumber one of them."
    ] * bool(is_shifted)


def refuse_bad_nodes(store: ChunkStore, table: Source, counts: Counter[str]) -> None:
    if count := sum(counts_under(counts, "node bad:").values()):
        fault = store.first_fault(table)
        found = f"found {fault.reason} in {fault.example}. " if fault else ""
        raise InputError(
            f"{(fault and fault.file) or table.name}: {found}The node table has {count:,} bad row{'s' * (count > 1)}. "
            "Correct them, or use --skip-bad-rows to leave their nodes without a label."
        )
