"""A table as nodes: a column of ids, and a label, further columns or both."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.chunks import Splitter
from tcl_spark.ingest.columns.choice import Wanted
from tcl_spark.ingest.ends.values import Sample, is_numeral, share
from tcl_spark.ingest.ids import encode_ids
from tcl_spark.ingest.nodes.keys import Candidates, Key, Nodes
from tcl_spark.ingest.nodes.rows import NodeReader
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.request import Request, Selection, find_column
from tcl_spark.ingest.source import Source
from tcl_spark.ingest.text.lines import SPACES
from tcl_spark.ingest.text.table import TextTable
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import distinct
from tcl_spark.shards.schema import taken_names


class NodeRequest(Request):
    """`options` has the table's own layout. `key` is what an earlier pass has found, if there was one."""

    is_keyed = True
    candidates: Candidates  # once it has chosen

    def __init__(self, options: ReadOptions, edges: Source, key: Key | None = None) -> None:
        side, _, column = str(options.node_id).partition(":")
        has_side = bool(column) and side in ("src", "dst") and any(edges.selection.spaces)
        self._id = column if has_side else options.node_id
        self._side = edges.selection.spaces[side == "dst"] if has_side else ""
        # The edges' own comment characters need not be the table's, but --comment '' holds for both.
        super().__init__(
            replace(options, comment=None) if options.comment else options,
            options.label,
            self._id,
            *options.node_columns or (),
        )
        taken = taken_names("vertices", bool(edges.selection.times), options.label is not None)
        self._wanted = Wanted("--node-columns", options.node_columns or (), taken)
        self._names: Sequence[str] = ()
        self._edges, self.key = edges, key
        self._ends: dict[str, list[str]] = {}
        self._ids: dict[str, list[str]] = {}
        for index, space, end in zip(edges.selection.columns[:2], edges.selection.spaces, ("src", "dst"), strict=True):
            self._ends.setdefault(space, []).append(str(edges.detected[end]))
            self._ids.setdefault(space, []).extend(edges.sample.columns[index].values)
        self.id_starts = "".join({value[0] for values in self._ids.values() for value in values})

    def choose(self, where: str, sample: Sample) -> Selection:
        if len(sample.columns) < 2:
            raise InputError(f"{where} has only one column, and a node table needs an id and a label.")
        labels = [] if self.layout.label is None else [find_column(where, sample, "--label", self.layout.label)]
        if labels and (sample.columns[labels[0]].type or "").startswith("timestamp"):
            raise InputError(
                f"{where}: column {self.layout.label!r} holds timestamp values, and labels must be numbers or strings."
            )
        kept = labels + self._wanted.places(where, sample)
        stated = None if self._id is None else find_column(where, sample, "--node-id", self._id, kept[0])
        if stated in labels:
            raise InputError(f"--node-id and --label name the same column of {where}.")
        if len(set(kept)) == len(sample.columns):
            raise InputError(f"--node-columns leaves {where} no column for the ids. Leave that one out.")
        candidates = Candidates(sample, kept, self._ends, (stated, self._side))
        if not self._names:  # further parts of the table may have a header each
            self.candidates, self._names = candidates, sample.names
            self.key = self.key or self._guess(len(sample.columns[0].cells))
        assert self.key is not None
        name = self._names[self.key.column]
        key = find_column(where, sample, "--node-id", name or self.key.column, kept[0])
        return self._wanted.added_to(where, sample, Selection((key, *labels), ids=1))

    def _guess(self, rows: int) -> Key:
        rules = self._edges.rules
        ids = {space: encode_ids(pa.array(own, pa.string()), space, rules).values for space, own in self._ids.items()}
        sizes = {space: len(distinct(own)) for space, own in ids.items()}
        return self.candidates.best(Nodes(distinct(np.concatenate(list(ids.values()))), sizes), rows, rules)[0]

    def choose_in_text(self, table: TextTable, sample: Sample) -> Selection:
        selection, where = self.choose(table.head.name, sample), table.head.name
        if self.layout.label is None:
            return selection
        label, rows = selection.columns[1], [row for row in table.data if len(row) > 1]
        width = len(table.header) or min(map(len, rows), default=0)
        longer = [row for row in rows if len(row) > width]
        are_words = not all(is_numeral(value) for row in longer for value in row[label:])
        if table.records.delimiter == SPACES and label == width - 1 and are_words:
            example = " ".join(longer[0][label:])[:60]
            warning = f"{where}: labels with spaces are read whole, as in {example!r}. A node can have only one label."
            return selection._replace(joins_rest=True, warnings=(warning,))
        ids = [value for row in rows for value in row]
        is_odd = longer or sample.columns[label].is_unique
        if is_odd and not table.names and share(len(row) > 3 for row in rows) > 0.5 and len(set(ids)) > 0.8 * len(ids):
            raise InputError(
                f"{where} has rows of up to {max(map(len, rows))} fields that hardly repeat, like a community on "
                "each line. Write a row for each node, with its id and its label."
            )
        return selection

    def reader(self, splitter: Splitter, selection: Selection) -> NodeReader:
        assert self.key is not None
        return NodeReader(splitter, self.key.spaces, self._edges.rules, self.layout.label is not None)

    def describe(self, names: Sequence[str | int], selection: Selection) -> dict[str, Any]:
        found: dict[str, Any] = dict(zip(("id", "label"), names[: len(selection.without_values)], strict=False))
        return found | ({"columns": [column.name for column in selection.values]} if selection.values else {})
