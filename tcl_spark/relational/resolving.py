"""Check the keys of tables that were read, and find the parent of each reference."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from tcl_spark.ingest.schemas.declared import Declared, about_table
from tcl_spark.ingest.schemas.loading import PLACE, Loaded, own_ids
from tcl_spark.model.tables import Table
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.references import INHERITED, NO_TIME, NULL, NUMBER, ORPHAN, OWN, REAL, born, parent, status
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import MOST, Fetched, Rows, where
from tcl_spark.shards.sums import KEY

_FOUND = "found"


def are_comparable(one: TimeType | None, other: TimeType | None) -> bool:
    return one is not None and other is not None and one.has_dates == other.has_dates


def in_units(own: TimeType, wanted: TimeType, _: int, rows: Arrays) -> Arrays:
    return rows | {TIME: own.converted(rows[TIME], wanted)}


def _keys(_: int, rows: Arrays) -> Arrays:
    return {KEY: rows[NUMBER], "rows": np.ones_like(rows[NUMBER])}


def _first_repeat(_: int, keys: Arrays) -> Arrays:
    return {KEY: keys[KEY].compress(keys["rows"] > 1).min(initial=MOST, keepdims=True)}


def _refuse_repeats(table: Loaded) -> None:
    keys = table.rows.map(_keys).grouped("count each key", table.size, {"rows": np.add})
    if (repeats := table.size - keys.size) and (place := table.opened.reader.key) is not None:
        example = table.row_with(place, int(keys.report("find a key", _first_repeat).column(KEY).min()))
        raise InputError(
            f"its key {table.opened.key!r} repeats in {repeats:,} row{'s' * (repeats > 1)}{example}. Keep one row for "
            "each key, or name the column that is the key."
        )
    keys.discard()


def _with_status(place: int, is_own: bool, is_public: bool, _: int, rows: Arrays) -> Arrays:
    """A public parent goes by its place, as it will in a new table."""
    rows, ids = dict(rows), rows[parent(place)]
    found = rows.pop(_FOUND)
    statuses = np.select(
        [rows[status(place)] == NULL, found < 0, (ids == rows[NUMBER]) & is_own], [NULL, ORPHAN, OWN], REAL
    )
    ids = np.where(statuses == OWN, own_ids(rows[PLACE], place), ids)
    ids = np.where(found < 0, hashed(ids), found) if is_public else ids
    return rows | {parent(place): ids, status(place): statuses.astype(np.int8)}


def _join_parent(table: Loaded, place: int, other: Loaded) -> None:
    parents, columns = other.rows, {_FOUND: Fetched(PLACE, -1)}
    if other.time and table.time and are_comparable(other.time, table.time):
        parents, columns[born(place)] = parents.map(partial(in_units, other.time, table.time)), Fetched(TIME, NO_TIME)
    parents = parents.select(*(it.name for it in columns.values()), key=NUMBER)
    joined = table.rows.joined("find the parents", parent(place), parents, columns)
    table.rows = joined.map(partial(_with_status, place, other is table, other.whole is not None))


def _count_statuses(count: int, _: int, rows: Arrays) -> Arrays:
    return {status(place): np.bincount(rows[status(place)], minlength=INHERITED + 1) for place in range(count)}


def statuses_of(rows: Rows, references: int) -> list[Array]:
    """For each reference, its rows of each status."""
    reports = rows.report("count the statuses", partial(_count_statuses, references)) if references else []
    return [np.sum([report[status(place)] for report in reports], axis=0) for place in range(references)]


def strays_in(table: Table, statuses: list[Array]) -> dict[str, dict[str, int]]:
    """As a manifest has them."""
    columns = zip(table.references, statuses, strict=True)
    return {it.column: {"null": int(rows[NULL]), "unknown": int(rows[ORPHAN])} for it, rows in columns}


def resolve(tables: Mapping[str, Loaded], needs_matches: bool) -> dict[str, list[Array]]:
    """Gives each table's rows their statuses and their parents' times. Returns the `statuses_of` each."""
    for name, table in tables.items():
        with about_table(name):
            if table.opened.key is not None:
                _refuse_repeats(table)
    found = {}
    for name, table in tables.items():
        parents = table.opened.declared.parents
        for place in (place for place, other in enumerate(parents) if other in tables):
            _join_parent(table, place, tables[parents[place]])
        found[name] = statuses_of(table.rows, len(parents))
        for column, other, rows in zip(table.opened.headings, parents, found[name], strict=False):
            if needs_matches and rows[ORPHAN] and not rows[REAL] + rows[OWN]:
                raise InputError(
                    f"Table {name}: no value of {column!r} is a key of {other}, whose key is "
                    f"{tables[other].opened.key!r}. Check that reference, and that both spell their keys alike."
                )
    return found


def _real_parents(place: int, _: int, rows: Arrays) -> Arrays:
    return where({KEY: rows[parent(place)]}, rows[status(place)] == REAL)


def node_types(declared: Mapping[str, Declared], tables: Mapping[str, Loaded]) -> dict[str, Rows]:
    """The NUMBER of each node that the references hold, for the types that have no table."""
    found = {}
    for name in (name for name in declared if name not in tables):
        first, *more = (
            table.rows.map(partial(_real_parents, place))
            for table in tables.values()
            for place, other in enumerate(table.opened.declared.parents)
            if other == name
        )
        size = sum(rows.size for rows in (first, *more))
        found[name] = first.grouped("a type's nodes", size, {}, *more).select(number=KEY)
    return found
