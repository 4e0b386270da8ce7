"""What the fit and the comparison of a schema begin with: its tables without their models, and each one's graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.ingest.load import SourceGraph
from tcl_spark.ingest.schemas.declared import Declared
from tcl_spark.ingest.schemas.graphs import graph_of, make_log
from tcl_spark.ingest.schemas.loading import PLACE, Loaded
from tcl_spark.model.tables import Copied, Reference, SchemaModel, Table
from tcl_spark.relational.circles import break_circles
from tcl_spark.relational.described import with_ancestors
from tcl_spark.relational.resolving import node_types, resolve
from tcl_spark.schema.references import NULL, degree, parent, status, template
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import Fetched, Rows, where
from tcl_spark.shards.sums import KEY

ENDS = ("src", "dst")


def _drafted(declared: Declared, loaded: Loaded | None, rows: int) -> Table:
    table = Table(name=declared.name, rows=rows, is_fixed=declared.is_fixed)
    if loaded is None:
        return table
    opened = loaded.opened
    table.headings, table.key, table.time, table.time_type = opened.in_order, opened.key, opened.time, loaded.time
    table.references = [
        Reference(column=heading, parent=name, type=column.type)
        for heading, name, column in zip(opened.headings, declared.parents, opened.source.columns, strict=False)
    ]
    if whole := loaded.whole:
        texts, times = list(map(Copied.texts_of, whole.table.columns)), whole.packed.get(TIME)
        table.copied = Copied(list(whole.types.values()), texts, None if times is None else times.tolist())
        table.is_fixed = True
    return table


def _as_edges(ends: list[int], is_one_sided: bool, _: int, rows: Arrays) -> Arrays:
    ids = [*(rows[parent(end)] for end in ends), rows[PLACE], rows[PLACE]]
    return rows | {end: hashed(ids[side], ints(side * (not is_one_sided))) for side, end in enumerate(ENDS)}


def without_nulls(ends: list[int], _: int, rows: Arrays) -> Arrays:
    return where(rows, np.all([rows[status(end)] != NULL for end in ends], axis=0)) if ends else rows


def _graph_nodes(templates: Array | None, _: int, state: Arrays) -> Arrays:
    """-1 stands for no template."""
    found = np.full(len(state["ids"]), -1) if templates is None else np.append(templates, -1).take(state["membership"])
    return {KEY: state["ids"], "degree": state["degrees"], "template": found}


@dataclass
class Draft:
    loaded: Mapping[str, Loaded]
    statuses: Mapping[str, list[Array]]  # by table, as `statuses_of` gives them
    model: SchemaModel
    rows: dict[str, Rows]  # of each table and node type

    @staticmethod
    def of(declared: Mapping[str, Declared], loaded: Mapping[str, Loaded], needs_matches: bool) -> "Draft":
        statuses = resolve(loaded, needs_matches)
        rows = {name: table.rows for name, table in loaded.items()} | node_types(declared, loaded)
        tables = [_drafted(table, loaded.get(name), rows[name].size) for name, table in declared.items()]
        break_circles(tables, rows)
        model = SchemaModel(tables=tables)
        for table in (table for table in model.by_name.values() if table.headings and not table.copied):
            rows[table.name] = with_ancestors(model, table, rows)
        return Draft(loaded, statuses, model, rows)

    def graph_of(self, table: Table, is_one_sided: bool, has_nulls: bool) -> SourceGraph | None:
        """Of its ends, which its rows get as `src` and `dst`. With nulls, each of those is a node."""
        self.rows[table.name] = rows = self.rows[table.name].map(partial(_as_edges, table.ends, is_one_sided))
        rows = rows if has_nulls else rows.map(partial(without_nulls, table.ends))
        if graph := graph_of(rows.select(*ENDS, time=TIME if table.time else PLACE), not is_one_sided):
            options = self.loaded[table.name].opened.options
            make_log(graph, table.time_type, options.is_public(options.time))
        return graph

    def add_nodes(self, table: Table, graph: ShardedGraph, templates: Array | None) -> None:
        """Gives its rows the degree of each end, and its template as that graph numbers them.

        The graph must have its log by now, which needs the rows on the shards that they leave here.
        """
        nodes = Rows(graph.engine, graph.shards).map(partial(_graph_nodes, templates)).stored("a graph's nodes")
        for key, end in zip(ENDS, table.ends, strict=False):
            columns = {degree(end): Fetched("degree"), template(end): Fetched("template", -1)}
            self.rows[table.name] = self.rows[table.name].joined("an end's node", key, nodes, columns)
        nodes.discard()
