"""Which row of a public parent is which node of a port. The model names only those that enough nodes refer to."""

from functools import partial

import numpy as np

from tcl_spark.model.tables import Port, Table
from tcl_spark.relational.binding import IS_ELIGIBLE
from tcl_spark.relational.ports import BORN, POSITION, TEMPLATE, count
from tcl_spark.schema.references import NUMBER, REAL, parent, status
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.privacy import LEAST_NODES
from tcl_spark.shards.rows import Fetched, Rows, stacked, where
from tcl_spark.shards.sums import KEY


def _pairs(port: Port, partner: str, _: int, rows: Arrays) -> Arrays:
    parts = [({KEY: hashed(rows[parent(at)], rows[partner]), NUMBER: rows[parent(at)]}, at) for at in port]
    return stacked([where(part, rows[status(at)] == REAL) for part, at in parts])


def _partners(_: int, pairs: Arrays) -> Arrays:
    return {KEY: pairs[NUMBER], "partners": np.ones_like(pairs[KEY])}


def _enough(_: int, nodes: Arrays) -> Arrays:
    return where(nodes, nodes["partners"] >= LEAST_NODES)


def fit_named(rows: Rows, port: Port, partner: str, nodes: Rows) -> list[list[int]]:
    """The busiest first. `partner` is the array with the other node of each row."""
    pairs = rows.map(partial(_pairs, port, partner)).grouped("distinct partners", rows.size, {NUMBER: np.maximum})
    named = pairs.map(_partners).grouped("count the partners", nodes.size, {"partners": np.add})
    columns = [TEMPLATE, *map(count, range(len(port)))]
    named = named.joined("a public row's rows", KEY, nodes, {name: Fetched(name) for name in columns})
    found = named.report("the rows that may be named", _enough)
    for spent in (pairs, named):
        spent.discard()
    listed = np.column_stack([found.column(name) for name in (KEY, *columns)])
    return listed[np.lexsort((listed[:, 0], -listed[:, 2:].sum(axis=1)))].tolist()


def public_parents(table: Table, port: Port, other: Table) -> Arrays:
    """As `bound` takes them."""
    assert other.copied is not None
    columns = [TEMPLATE, *map(count, range(len(port)))]
    named = ints(table.references[port[0]].named or []).reshape(-1, 1 + len(columns))
    values = np.zeros((other.rows, len(columns)), np.int64)
    values[named[:, 0]] = named[:, 1:]
    found = {NUMBER: np.arange(other.rows), POSITION: np.zeros(other.rows, np.int64)}
    found |= {IS_ELIGIBLE: np.ones(other.rows, np.int64), **dict(zip(columns, values.T.copy(), strict=True))}
    if table.references[port[0]].ages and other.time_type and table.time_type:
        found[BORN] = other.time_type.converted(ints(other.copied.times), table.time_type)
    return found
