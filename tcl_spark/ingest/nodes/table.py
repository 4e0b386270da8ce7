"""A table as nodes, beside its edges: a column of ids, and a label, further columns or both."""

import shlex
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.chunks import MOST_LISTED, counts_under
from tcl_spark.ingest.nodes.joining import Join
from tcl_spark.ingest.nodes.keys import Candidates, Key
from tcl_spark.ingest.nodes.rows import NO_HASH, OF_NODES, NodeReader, label_hashes
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.source import Source, declared
from tcl_spark.ingest.table import Input, Selection
from tcl_spark.ingest.text.punctuation import COMMENT_MARKS
from tcl_spark.ingest.values.cells import normalised
from tcl_spark.ingest.values.ids import IdRules, encode_ids
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import MAX_CATEGORIES, NO_CODE, Categories
from tcl_spark.schema.graph import VERTICES, taken_names
from tcl_spark.shards.arrays import distinct
from tcl_spark.shards.engines.base import Reports
from tcl_spark.shards.sums import read_sums


def _layout_beside(edges: Source, options: ReadOptions) -> ReadOptions:
    """Its layout is detected by itself. A mark that begins ids of the edges begins no comment in it."""
    starts = {value[0] for column in edges.columns[:2] for value in column.values}
    comment = options.comment and options.comment + COMMENT_MARKS
    if comment != "" and starts & set(COMMENT_MARKS):
        comment = "".join(mark for mark in comment or COMMENT_MARKS if mark not in starts)
    return replace(options, src=None, dst=None, delimiter=None, header=None, comment=comment)


class NodeTable:
    """It is read in the edges' pass, and its ids by their rules.

    The edges' first rows suggest its column of ids. The shards then test its own first rows against all nodes.
    """

    def __init__(self, given: Input, edges: Source, options: ReadOptions) -> None:
        ends, names = dict[str, list[str]](), edges.names
        for space, end in zip(edges.selection.spaces, ("src", "dst"), strict=True):
            ends.setdefault(space, []).append(str(names[end]))
        side, _, column = str(options.node_id).partition(":")
        self._sides = dict(zip(edges.selection.spaces, ("src:", "dst:"), strict=True)) if len(ends) > 1 else {}
        if column and f"{side}:" in self._sides.values():
            space = edges.selection.spaces[side == "dst"]
            ends, options = {space: ends[space]}, replace(options, node_id=column)
        self.input, self._options, self._edges = given, options, edges
        self._table = table = given.open(_layout_beside(edges, options), is_nodes=True)
        where, sample = table.name, table.sample
        if len(sample.columns) < 2:
            raise InputError(f"{where} has only one column, and a node table needs an id and a label.")
        self._label = [] if options.label is None else [sample.find(where, "--label", options.label)]
        if any((sample.columns[index].type or "").startswith("timestamp") for index in self._label):
            raise InputError(
                f"{where}: column {options.label!r} holds timestamp values, and labels must be numbers or strings."
            )
        self._values = [sample.find(where, "--node-columns", column) for column in options.node_columns or ()]
        kept = self._label + self._values
        free = [index for index in range(len(sample.columns)) if index not in kept]
        if options.node_id is not None:
            free = [sample.find(where, "--node-id", options.node_id, kept[0])]
        if not free:
            raise InputError(f"--node-columns leaves {where} no column for the ids. Leave that one out.")
        if free == self._label:
            raise InputError(f"--node-id and --label name the same column of {where}.")
        self._candidates = Candidates(sample, free, ends)
        first = zip(edges.columns, edges.selection.spaces, strict=False)
        nodes = [encode_ids(column.texts, space, edges.rules).values for column, space in first]
        self._keys = self._candidates.fitting(distinct(np.concatenate(nodes)), edges.rules)
        self.labels: Categories = []

    def source(self) -> Source:
        key, options = self._keys[0], self._options
        columns, taken = (key.column, *self._label), taken_names(VERTICES, bool(self._edges.times), bool(self._label))
        values = declared(self._table, "--node-columns", self._values, columns, taken)
        reader = NodeReader(key.spaces, self._edges.rules, options.null or (), has_label=bool(self._label))
        return Source.of(self._table, Selection((*columns, *self._values), 1, values=values), reader, ("id", "label"))

    def join(self, source: Source, counts: Counter[str]) -> Join:
        """Finds the distinct labels. As with ids, they are integers if all are, and NA is then no value."""
        spellings = pa.array(list(counts_under(counts, "label:")), pa.string())
        numbers = encode_ids(spellings, "", IdRules())
        if len(numbers.names) or numbers.is_rounded.any() or numbers.is_missing.all():
            values, has_value = np.array(normalised(spellings).to_pylist(), object), np.ones(len(spellings), bool)
        else:
            values, has_value = numbers.values, ~numbers.is_missing
        labels, codes = np.unique(values[has_value], return_inverse=True)
        if len(spellings) > MOST_LISTED["label:"] or len(labels) > MAX_CATEGORIES:
            raise InputError(
                f"{source.name}: column {source.names['label']!r} has over {MAX_CATEGORIES:,} distinct values, so it "
                "is no label. Choose a categorical column with --label, or group its values first."
            )
        self.labels, hashes = labels.tolist(), np.append(label_hashes(spellings), NO_HASH)
        code_of = np.full(len(hashes), NO_CODE, np.int16)
        code_of[np.flatnonzero(has_value)] = codes
        return Join(np.sort(hashes), code_of.take(np.argsort(hashes)), self._candidates.probes(source.rules))

    def has_other_key(self, rules: IdRules, reports: Reports) -> bool:
        """Whether all nodes show that another column has the ids. Raises if they leave several."""
        read = self._keys[0]
        nodes = self._candidates.probes(rules).take(read_sums(reports, "probes")[0])
        self._keys = self._candidates.fitting(nodes, rules, None if reports.total("rows_with_node") else read.column)
        if len(self._keys) > 1:
            raise InputError(
                f"{self._table.name}: cannot tell which column has the ids, or of which side, since the nodes match "
                f"in more than one way. Give {' or '.join(map(self._as_flag, self._keys[:4]))}."
            )
        return self._keys != [read]

    def _as_flag(self, key: Key) -> str:
        side = self._sides.get(key.spaces[0], "") if len(key.spaces) == 1 else ""
        return f"--node-id {shlex.quote(f'{side}{self._table.sample.names[key.column] or key.column}')}"

    def report(self, source: Source, counts: Counter[str], reports: Reports, nodes: int) -> dict[str, Any]:
        """What became of the rows. Raises if they give no labels, or may give them to the wrong nodes."""
        counts, names, matched = counts_under(counts, OF_NODES), source.names, reports.total("rows_with_node")
        rows, bad_rows, labelled = counts["rows"], counts_under(counts, "bad:").total(), reports.total("labelled")
        if not rows:
            raise InputError(f"{source.name} has no rows, so no node has a label or a value.")
        is_stated = self._options.node_id is not None
        if not matched or (2 * matched < min(nodes, rows - bad_rows) and not is_stated):
            raise InputError(
                f"{'Under half of the ids' if matched else 'No id'} in column {names['id']!r} of {source.name} "
                f"{'are nodes' if matched else 'is a node'} of the edges. Name the column of ids with --node-id."
            )
        if "label" in names and not labelled:
            raise InputError(
                f"Column {names['label']!r} of {source.name} is empty for every node. Choose another with --label."
            )
        _refuse_shifted(source.name, reports, is_stated)
        report = {"source": source.name, **names, "rows": rows, "bad_rows": bad_rows}
        report["rows_without_node"] = max(rows - bad_rows - matched, 0)
        report |= {"nodes_without_label": nodes - labelled} if "label" in names else {}
        return report | {"other_lines": dict(counts_under(counts, "skipped:"))}


def _refuse_shifted(where: str, reports: Reports, is_stated: bool) -> None:
    """If one table counts from 0 and the other from 1. A stated id settles that, unless both have as many ids."""
    nodes, rows = reports.column("node_range"), reports.column("row_range")
    if not (len(nodes) and len(rows)) or {nodes.min(), rows.min()} != {0, 1}:
        return
    shift, at_end = rows.min() - nodes.min(), rows.max() - nodes.max()
    if at_end == shift or (np.sign(at_end) == shift and not is_stated):
        way_out = "give it a row for each node" if at_end == shift else "name its ids with --node-id"
        raise InputError(
            f"The edges' ids run {nodes.min()}..{nodes.max()}, and those of {where} {rows.min()}..{rows.max()}. If one "
            f"counts from 0 and the other from 1, renumber one of them. If the table is right as it is, {way_out}."
        )
