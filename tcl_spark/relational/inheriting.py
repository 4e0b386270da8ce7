"""A reference is inherited if it repeats one of another parent, as the line of an invoice repeats its customer."""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.relational.forests import with_those_of_roots
from tcl_spark.schema.references import INHERITED, NULL, NUMBER, REAL, parent, status
from tcl_spark.shards.arrays import Arrays
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.rows import Fetched, Rows
from tcl_spark.traits.columns.checking import Breaches

_TELLING_ROWS = 16
_PARENT, _STATUS = "their parent", "their status"


def _candidates(model: SchemaModel, table: Table, place: int) -> Iterator[tuple[int, int]]:
    reference = table.references[place]
    if place == table.key_reference or not model.comes_first(table, place) or model.parent_of(table, place).rows < 2:
        return
    for through, other in enumerate(table.references):
        owner = model.parent_of(table, through)
        if owner is table:
            yield through, place
        elif through != place and not other.inherited and model.comes_first(table, through) and not owner.copied:
            own = (at for port in owner.ports for at in port if owner.references[at].parent == reference.parent)
            yield from ((through, at) for at in own)


def _with_theirs(rows: Rows, through: int, parents: Rows, place: int) -> Rows:
    columns = {_PARENT: Fetched(parent(place)), _STATUS: Fetched(status(place), NULL)}
    return rows.joined(
        "a parent's reference", parent(through), parents.select(parent(place), status(place), key=NUMBER), columns
    )


def _count_breaches(place: int, through: int, _: int, rows: Arrays) -> Arrays:
    is_judged = (rows[status(through)] == REAL) & ((rows[status(place)] != NULL) | (rows[_STATUS] != NULL))
    return counters(judged=is_judged.sum(), broken=(is_judged & (rows[parent(place)] != rows[_PARENT])).sum())


def marked(place: int, through: int, _: int, rows: Arrays) -> Arrays:
    """A row whose other reference names no row has nothing to inherit."""
    return rows | {status(place): np.where(rows[status(through)] == REAL, np.int8(INHERITED), rows[status(place)])}


def fit_inherited(model: SchemaModel, table: Table, tables: dict[str, Rows]) -> None:
    for place, reference in enumerate(table.references):
        is_needed = any(it.inherited and it.inherited[0] == place for it in table.references)
        for through, theirs in () if is_needed else _candidates(model, table, place):
            rows = _with_theirs(tables[table.name], through, tables[table.references[through].parent], theirs)
            total = rows.report("whether it is inherited", partial(_count_breaches, place, through)).total
            tables[table.name] = rows.without(_PARENT, _STATUS)
            if total("judged") >= _TELLING_ROWS and Breaches(total("broken"), total("judged")).are_few:
                reference.inherited = through, theirs
                tables[table.name] = tables[table.name].map(partial(marked, place, through))
                break


def _inherited(place: int, _: int, rows: Arrays) -> Arrays:
    """It stays INHERITED only if it names a row."""
    rows, does = dict(rows), rows[status(place)] == INHERITED
    parents, statuses = rows.pop(_PARENT), rows.pop(_STATUS)
    statuses = np.where(does & (statuses != REAL), statuses, rows[status(place)])
    return rows | {parent(place): np.where(does, parents, rows[parent(place)]), status(place): statuses}


def _as_theirs(place: int, _: int, rows: Arrays) -> Arrays:
    """A row that was to inherit, and has since become a root, has no value."""
    statuses = rows[status(place)]
    return rows | {_PARENT: rows[parent(place)], _STATUS: np.where(statuses == INHERITED, np.int8(NULL), statuses)}


def with_inherited(table: Table, rows: Rows, tables: Mapping[str, Rows]) -> Rows:
    for place, reference in enumerate(table.references):
        if reference.inherited:
            through, theirs = reference.inherited
            if (owner := table.references[through].parent) == table.name:
                rows = with_those_of_roots(rows.map(partial(_as_theirs, place)), through, [_PARENT, _STATUS])
            else:
                rows = _with_theirs(rows, through, tables[owner], theirs)
            rows = rows.map(partial(_inherited, place))
    return rows
