"""A finished table, wherever its engine keeps it."""

from functools import partial
from typing import NamedTuple

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.tables import shard_rows
from tcl_spark.schema.graph import Relation
from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.engines.base import Engine, Rows, Shards


class Sheet(NamedTuple):
    table: TableSchema
    engine: Engine
    shards: Shards | None  # None if its rows follow from the shard's number alone
    keys: list[str]  # of the arrays that it is made from
    rows: Rows
    sizes: Array  # of its pieces, one for each shard


def sheets_of_graph(engine: Engine, layout: Layout, graph: Shards) -> list[Sheet]:
    nodes = ints([layout.local(shard).nodes for shard in range(layout.shards)])
    return [
        Sheet(
            table,
            engine,
            graph if table.keys else None,
            table.keys,
            partial(shard_rows, layout, table),
            graph.reports.column("edges") if isinstance(table, Relation) else nodes,
        )
        for table in layout.schema.tables
    ]
