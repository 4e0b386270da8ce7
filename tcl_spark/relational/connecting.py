"""Turn the nodes of a new table's port into strays and into rows of the parent."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.model.tables import Port, Table
from tcl_spark.relational.ages import Aging, shift, with_due_times, with_earliest
from tcl_spark.relational.binding import SHIFT, bound
from tcl_spark.relational.ports import (
    BORN,
    DEGREE,
    EARLIEST,
    FIRST,
    LOGGED,
    POSITION,
    STATUS,
    TEMPLATE,
    port_nodes,
    real_nodes,
)
from tcl_spark.relational.strays import with_strays
from tcl_spark.relational.swapping import IS_LOST
from tcl_spark.schema.references import INHERITED, NO_TIME, NULL, NUMBER, REAL, born, parent, status
from tcl_spark.schema.times import TIME
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.draws import scramble
from tcl_spark.shards.rows import Fetched, Rows, where
from tcl_spark.traits.events.clock import Clock

_FOUND, _IS_LOOP = "found", "is a loop"


def _with_status(place: int, _: int, rows: Arrays) -> Arrays:
    rows = dict(rows)
    return rows | {status(place): np.where(rows[status(place)] == INHERITED, np.int8(INHERITED), rows.pop(_FOUND))}


def _with_parent(place: int, first_stray: int, _: int, rows: Arrays) -> Arrays:
    rows = dict(rows)
    found = rows.pop(_FOUND)
    is_lost = (found < 0) & (rows[status(place)] == REAL)
    parents = np.where(found < 0, first_stray + rows[parent(place)], found)
    if born(place) in rows:
        rows[born(place)] = np.where(rows[status(place)] == REAL, rows[born(place)], NO_TIME)
    return rows | {parent(place): parents, IS_LOST: is_lost | rows.get(IS_LOST, False)}


def _with_loops(port: Port, _: int, rows: Arrays) -> Arrays:
    return rows | {_IS_LOOP: rows[parent(port[0])] == rows[parent(port[1])]}


def _lose_new_loops(port: Port, _: int, rows: Arrays) -> Arrays:
    """Those are the rows between two nodes that share a parent."""
    rows = dict(rows)
    is_new = ~rows.pop(_IS_LOOP) & (rows[parent(port[0])] == rows[parent(port[1])])
    return rows | {IS_LOST: rows[IS_LOST] | is_new}


def without_lost(_: int, rows: Arrays) -> Arrays:
    rows = dict(rows)
    return where(rows, ~rows.pop(IS_LOST))


def lost_as_null(place: int, _: int, rows: Arrays) -> Arrays:
    """For rows that others may refer to already."""
    rows = dict(rows)
    is_lost = rows.pop(IS_LOST)
    rows |= {born(place): np.where(is_lost, NO_TIME, rows[born(place)])} if born(place) in rows else {}
    return rows | {status(place): np.where(is_lost, np.int8(NULL), rows[status(place)])}


def lost_to_roots(place: int, shard: int, rows: Arrays) -> Arrays:
    """In a table that refers to itself, they go to the nearest root before them, which can close no cycle."""
    roots, lost = np.flatnonzero(rows[status(place)] != REAL), np.flatnonzero(rows[IS_LOST])
    if not len(roots):
        return lost_as_null(place, shard, rows)
    rows = {name: values for name, values in rows.items() if name != IS_LOST}
    roots = roots.take(np.searchsorted(roots, lost) - 1, mode="clip")
    for own, theirs in ((parent(place), NUMBER), (born(place), TIME)):
        if own in rows:
            rows[own] = rows[own].copy()
            rows[own][lost] = rows[theirs].take(roots)
    return rows


def _scrambled(port: Port, nodes: int, seed: int, _: int, rows: Arrays) -> Arrays:
    return rows | {parent(place): ints(scramble(rows[parent(place)], nodes, seed)) for place in port}


@dataclass(frozen=True, eq=False)
class Connection:
    table: Table
    port: Port
    nodes: int  # a bound on the port's numbers
    folded: float  # how many times as fast as its parent the table has grown
    may_share: bool  # whether two nodes may get one parent, if those are too few
    seed: int

    def with_strays(self, rows: Rows) -> Rows:
        if not (reference := self.table.references[self.port[0]]).strays:
            return rows
        nodes = port_nodes(self.table, rows, self.port, [DEGREE], self.nodes, partners=True)
        is_exclusive = self.table.are_exclusive and self.port == (self.table.ends[1],)
        nodes = with_strays(nodes, reference, max(self.folded, 1), is_exclusive, self.seed)
        for place in self.port:
            rows = rows.joined("mark the strays", parent(place), nodes, {_FOUND: Fetched(STATUS)})
            rows = rows.map(partial(_with_status, place))
        nodes.discard()
        return rows

    def as_parents(self, rows: Rows) -> Rows:
        """For a node type that nothing else refers to. Runs are numbered in order of time, and stay so."""
        is_in_order = self.table.references[self.port[0]].runs is not None
        return rows if is_in_order else rows.map(partial(_scrambled, self.port, self.nodes, self.seed))

    def with_parents(self, rows: Rows, parents: Rows, replicas: tuple[int, int], first_stray: int) -> Rows:
        """A row IS_LOST if its node has found no parent, as a few may if every parent has rows and none is shared."""
        ages, clock = self.table.references[self.port[0]].ages, self.table.clock
        gaps = ages and ages.gaps
        rows = rows.map(partial(with_earliest, range(len(self.table.references)))) if gaps else rows
        every = port_nodes(
            self.table,
            rows,
            self.port,
            [STATUS, TEMPLATE, POSITION, *[FIRST, LOGGED, EARLIEST] * bool(gaps)],
            self.nodes,
        )
        nodes = every.map(real_nodes)
        if gaps and clock:
            nodes = nodes.map(partial(with_due_times, clock, gaps, max(self.folded, 1), self.seed))
        found = bound(nodes, parents, replicas, self.seed, self.may_share)
        rows = rows.map(partial(_with_loops, self.port)) if len(self.port) > 1 else rows
        for place in self.port:
            columns = {_FOUND: Fetched(NUMBER, -1)} | ({born(place): Fetched(BORN, NO_TIME)} if ages else {})
            columns |= {shift(place): Fetched(SHIFT)} if gaps else {}
            rows = rows.joined("take the parents", parent(place), found, columns)
            rows = rows.map(partial(_with_parent, place, first_stray))
        rows = rows.map(partial(_lose_new_loops, self.port)) if len(self.port) > 1 else rows
        for spent in (every, found):
            spent.discard()
        return self._with_ages(rows, clock) if gaps and clock else rows

    def _with_ages(self, rows: Rows, clock: Clock) -> Rows:
        """Of two ends in one port, the one that the rows follow more closely decides."""
        ages = {place: own for place in self.port if (own := self.table.references[place].ages)}
        place = min(ages, key=lambda place: ages[place].looseness)
        wanted = ages[place].rows
        assert wanted is not None
        return Aging(clock, self.seed).with_ages(rows, place, wanted).without(*map(shift, self.port))
