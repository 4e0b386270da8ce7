"""Keep only a schema's rows from some time on."""

from functools import partial

import numpy as np

from tcl_spark.model.tables import SchemaModel
from tcl_spark.schema.references import NUMBER, REAL, parent, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.rows import Fetched, Rows, where

_IS_NEW, _FOUND = "is new", "found"


def _by_time(since: int, _: int, rows: Arrays) -> Arrays:
    return rows | {_IS_NEW: (rows[TIME] >= since).astype(np.int8)}


def _by_parent(place: int, _: int, rows: Arrays) -> Arrays:
    return rows | {_IS_NEW: rows[_FOUND] * (rows[status(place)] == REAL) | rows.get(_IS_NEW, np.int8(0))}


def _new(_: int, rows: Arrays) -> Arrays:
    return where(rows, rows[_IS_NEW] > 0)


def rows_since(model: SchemaModel, tables: dict[str, Rows], since: str) -> dict[str, Rows]:
    """A row without a time comes with its latest parent. A table with no time above it is kept whole."""
    marked: dict[str, Rows] = {}
    for table in (it for it in model.by_name.values() if it.graph):
        if table.time_type:
            marked[table.name] = tables[table.name].map(partial(_by_time, table.time_type.given("--since", since)))
            continue
        for place, reference in enumerate(table.references):
            if reference.parent in marked.keys() - {table.name}:
                rows, parents = marked.get(table.name, tables[table.name]), marked[reference.parent]
                found = {_FOUND: Fetched(_IS_NEW, 0)}
                rows = rows.joined("new parents", parent(place), parents.select(_IS_NEW, key=NUMBER), found)
                marked[table.name] = rows.map(partial(_by_parent, place))
    return tables | {name: rows.map(_new).updated("rows since") for name, rows in marked.items()}
