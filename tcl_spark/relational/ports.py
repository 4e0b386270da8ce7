"""The nodes of a port: the distinct parents that a table's rows have at one reference, or at both its ends."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tcl_spark.model.tables import Port, Table
from tcl_spark.schema.references import INHERITED, OWN, REAL, born, degree, parent, status, template
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.rows import Fetched, Rows, size_of, stacked, where
from tcl_spark.shards.sums import KEY

STATUS, DEGREE, TEMPLATE, BORN, FIRST, POSITION = "status", "degree", "template", "born", "first", "position"
PARTNER, PARTNER_DEGREE, PARTNER_STATUS = "partner", "partner's degree", "partner's status"
EARLIEST = "earliest"  # that a row may come, given the parents that it has so far
LOGGED = "logged"  # a row's time as its table's log has given it, or the first such of a node
SHARED = "shared"  # a node's rows whose other reference repeats one of its own
POSITION_BITS = 30


def count(at: int) -> str:
    """A node's rows at the first or the second reference of its port."""
    return f"count {at}"


def position(place: int) -> str:
    """In a new table: where the community of that reference's node lies among all replicas, in POSITION_BITS."""
    return f"position {place}"


# How a node's column follows from an array of its rows.
_COLUMNS: dict[str, tuple[Callable[[int], str], np.ufunc]] = {
    STATUS: (status, np.maximum),
    DEGREE: (degree, np.maximum),
    TEMPLATE: (template, np.maximum),
    BORN: (born, np.maximum),
    FIRST: (lambda _: TIME, np.minimum),
    LOGGED: (lambda _: LOGGED, np.minimum),
    EARLIEST: (lambda _: EARLIEST, np.maximum),
    POSITION: (position, np.minimum),
}


def total(nodes: Arrays) -> Array:
    return nodes[count(0)] + nodes.get(count(1), 0)


def real_nodes(_: int, nodes: Arrays) -> Arrays:
    return where(nodes, nodes[STATUS] == REAL)


def _of_rows(
    port: Port, names: Sequence[str], partner: tuple[int, bool] | None, sharer: int | None, _: int, rows: Arrays
) -> Arrays:
    parts, none = [], np.zeros(size_of(rows), np.int8)
    for place in port:
        part = {KEY: rows[parent(place)]} | {count(at): none + (own == place) for at, own in enumerate(port)}
        part |= {name: rows.get(_COLUMNS[name][0](place), none) for name in names}
        if sharer is not None:
            part[SHARED] = rows[status(sharer)] == OWN
        if partner:
            part |= {PARTNER: rows[parent(partner[0])], PARTNER_DEGREE: rows[degree(partner[0])]}
            part[PARTNER_STATUS] = rows[status(partner[0])] * partner[1]
        parts.append(where(part, rows[status(place)] != INHERITED))
    return stacked(parts)


def port_nodes(table: Table, rows: Rows, port: Port, names: Sequence[str], size: int, partners: bool = False) -> Rows:
    """About so many, with their counts and those columns.

    With `partners`, also what they have of the table's first other end. Its status counts only if it comes earlier.
    """
    others = [end for end in table.ends if end not in port and partners]
    partner = (others[0], others[0] == table.ends[0]) if others else None
    ways = {count(at): np.add for at in range(len(port))} | {name: _COLUMNS[name][1] for name in names}
    ways |= dict.fromkeys((PARTNER, PARTNER_DEGREE, PARTNER_STATUS) if partner else (), np.maximum)
    ways |= {} if (sharer := table.sharer_of(port)) is None else {SHARED: np.add}
    return rows.map(partial(_of_rows, port, names, partner, sharer)).grouped("a reference's nodes", size, ways)


def with_degrees(table: Table, rows: Rows, place: int, size: int) -> Rows:
    """For a reference that is no end."""
    nodes = port_nodes(table, rows, (place,), [], size)
    found = rows.joined("a parent's rows", parent(place), nodes, {degree(place): Fetched(count(0))})
    nodes.discard()
    return found
