"""A table that refers to itself, climbed by pointer jumping: each round doubles how far up a row has looked."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from tcl_spark.relational.ports import EARLIEST
from tcl_spark.schema.references import INHERITED, NO_TIME, NUMBER, REAL, born, parent, status
from tcl_spark.schema.times import MAX_TIME, TIME
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.rows import LEAST, Change, Fetched, Rows, where
from tcl_spark.shards.sums import KEY

_UP, _ABOVE = "up", "above "
_ROUNDS = 64
# (a row's arrays, those of the ancestor that it has reached) -> its new ones.
_Combine = Callable[[Arrays, Arrays], Arrays]


def _ups(place: int, rows: Arrays) -> Array:
    return np.where(rows[status(place)] == REAL, rows[parent(place)], LEAST)


def _started(place: int, start: Change, shard: int, rows: Arrays) -> Arrays:
    return {KEY: rows[NUMBER], _UP: _ups(place, rows)} | start(shard, rows)


def _jumped(names: Sequence[str], combine: _Combine, _: int, rows: Arrays) -> Arrays:
    combined = combine(rows, {name: rows[_ABOVE + name] for name in names})
    found = {name: np.where(rows[_UP] == LEAST, rows[name], combined[name]) for name in names}
    return {KEY: rows[KEY], _UP: rows[_ABOVE + _UP]} | found


def _climbed(rows: Rows, place: int, start: Change, names: Sequence[str], combine: _Combine) -> Rows:
    """A round in which no row reaches a root leaves only cycles, and it goes on until it has been round those."""
    nodes, before = rows.map(partial(_started, place, start)).stored("begin to climb"), -1
    columns = {_ABOVE + _UP: Fetched(_UP, LEAST)} | {_ABOVE + name: Fetched(name) for name in names}
    for round_ in range(_ROUNDS):
        nodes = nodes.joined("climb", _UP, nodes, columns).map(partial(_jumped, names, combine))
        climbing = nodes.shards.reports.total("found")
        if not climbing or before == climbing <= 1 << round_:
            break
        before = climbing
    return nodes


def _least(rows: Arrays, above: Arrays) -> Arrays:
    return {"least": np.minimum(rows["least"], above["least"])}


def _parents(place: int, _: int, rows: Arrays) -> Arrays:
    return {"least": rows[parent(place)]}


def _least_of_cycles(_: int, nodes: Arrays) -> Arrays:
    return where(nodes, (nodes[_UP] != LEAST) & (nodes["least"] == nodes[KEY]))


def cycles_in(rows: Rows, place: int) -> Rows:
    """The KEY of one row of each."""
    return _climbed(rows, place, partial(_parents, place), ["least"], _least).map(_least_of_cycles).updated("cycles")


def _own_values(place: int, heir: int, names: Sequence[str], _: int, rows: Arrays) -> Arrays:
    ups = _ups(place, rows)
    return {name: rows[name] for name in names} | {_UP: np.where(rows[status(heir)] == INHERITED, ups, LEAST)}


def _theirs(_: Arrays, above: Arrays) -> Arrays:
    return above


def _with_climbed(rows: Rows, nodes: Rows, names: dict[str, str]) -> Rows:
    found = rows.joined("take the result", NUMBER, nodes, {new: Fetched(old) for new, old in names.items()})
    nodes.discard()
    return found


def with_those_above(rows: Rows, place: int, heir: int, names: Sequence[str]) -> Rows:
    """Each row whose reference `heir` is INHERITED takes those arrays from the nearest ancestor whose is not."""
    nodes = _climbed(rows, place, partial(_own_values, place, heir, names), names, _theirs)
    return _with_climbed(rows, nodes, {name: name for name in names})


def _ages(place: int, _: int, rows: Arrays) -> Arrays:
    """A root has its own time."""
    has_parent = rows[born(place)] != NO_TIME
    ages = rows[TIME] - np.where(has_parent, rows[born(place)], rows[TIME])
    return {EARLIEST: np.where(has_parent, np.maximum(rows[EARLIEST], -MAX_TIME), rows[TIME]), "age": ages}


def _later(rows: Arrays, above: Arrays) -> Arrays:
    return {
        EARLIEST: np.maximum(rows[EARLIEST], above[EARLIEST] + rows["age"]),
        "age": rows["age"] + above["age"],
    }


def with_times_carried(rows: Rows, place: int) -> Rows:
    """Each row keeps its age at that reference, though its parent has moved as well, and is not before EARLIEST."""
    nodes = _climbed(rows, place, partial(_ages, place), [EARLIEST, "age"], _later)
    return _with_climbed(rows, nodes, {TIME: EARLIEST})
