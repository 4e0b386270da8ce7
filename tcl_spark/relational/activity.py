"""A node's activity: its rows under each reference to it, and its template in each graph that it is a node of."""

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.model.tables import Port, SchemaModel, Table
from tcl_spark.relational.ports import SHARED, TEMPLATE, count, port_nodes
from tcl_spark.schema.references import NUMBER, REAL, status
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.rows import Fetched, Rows, size_of


class Activity(NamedTuple):
    name: str  # of its variable
    key: str  # of its array
    table: Table
    port: Port
    column: str  # among the port's nodes


def activities_of(model: SchemaModel, parent: Table) -> list[Activity]:
    found = list[Activity]()
    for table, port in model.ports_into(parent):
        names = [f"{table.name}.{table.references[place].column}" for place in port]
        columns = {count(at): f"rows in {name}" for at, name in enumerate(names)}
        columns |= (
            {TEMPLATE: f"community in {names[0]}"} if port[0] in table.ends and table.template_ranks.max() > 1 else {}
        )
        columns |= {} if table.sharer_of(port) is None else {SHARED: f"shared rows in {names[0]}"}
        for column, name in columns.items():
            found.append(Activity(name, f"activity {len(found)}", table, port, column))
    return found


def with_activities(nodes: Rows, wanted: list[Activity], tables: Mapping[str, Rows]) -> Rows:
    """As those tables' rows have them. All are counted first, since a join uses up a table that refers to itself."""
    ports = dict.fromkeys((it.table, it.port) for it in wanted)
    counts = [port_nodes(table, tables[table.name], port, [TEMPLATE], tables[table.name].size) for table, port in ports]
    for port, counted in zip(ports, counts, strict=True):
        columns = {it.key: Fetched(it.column) for it in wanted if (it.table, it.port) == port}
        nodes = nodes.joined("a node's activity", NUMBER, counted, columns)
        counted.discard()
    return nodes


def patterns_of(places: list[int], rows: Arrays) -> Array:
    """A bit for each of those references that names no row."""
    return sum((ints(rows[status(place)] != REAL) << place for place in places), np.zeros(size_of(rows), np.int64))


def _active_patterns(places: list[int], keys: list[str], _: int, rows: Arrays) -> Arrays:
    return {"patterns": np.unique(patterns_of(places, rows).compress(np.any([rows[key] for key in keys], axis=0)))}


def fit_patterns(parent: Table, nodes: Rows, activities: list[Activity]) -> None:
    """So that only questions get answers, if an answer is what has a parent."""
    for first in (it for it in activities if it.column == count(0) and parent.with_strays):
        keys = [it.key for it in activities if it.table is first.table and it.port == first.port]
        found = nodes.report("which nodes have rows", partial(_active_patterns, parent.with_strays, keys))
        first.table.references[first.port[0]].patterns = np.unique(found.column("patterns")).tolist()
