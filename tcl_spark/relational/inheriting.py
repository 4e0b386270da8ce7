"""A reference may repeat one of another parent.

If all rows do, as an invoice's lines repeat its customer, it is inherited. If some do, as when authors comment on their
own posts, it is shared, and each such pair is a stray of its port until the end.
"""

from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np

from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.relational.forests import with_those_above
from tcl_spark.schema.references import INHERITED, NULL, NUMBER, OWN, REAL, parent, status
from tcl_spark.shards.arrays import Arrays, ints
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.hashing import hashed
from tcl_spark.shards.rows import Fetched, Rows
from tcl_spark.traits.columns.checking import Breaches

_TELLING_ROWS = 16
_LEAST_SHARED = 0.01  # of the rows
_BEYOND_CHANCE = 4  # times the rows that agree with another row's parent
_PARENT, _STATUS = "their parent", "their status"


def _candidates(model: SchemaModel, table: Table, place: int) -> Iterator[tuple[int, int]]:
    reference = table.references[place]
    if place == table.key_reference or not model.comes_first(table, place) or model.parent_of(table, place).rows < 2:
        return
    for through, other in enumerate(table.references):
        owner = model.parent_of(table, through)
        if owner is table:
            yield through, place
        elif through != place and not other.inherited and model.comes_first(table, through):
            own = (at for port in owner.ports for at in port if owner.references[at].parent == reference.parent)
            yield from (
                (through, at) for at in own if model.comes_first(owner, at) or model.parent_of(owner, at) is owner
            )


def _with_theirs(rows: Rows, through: int, parents: Rows, place: int) -> Rows:
    columns = {_PARENT: Fetched(parent(place)), _STATUS: Fetched(status(place), NULL)}
    parents = parents.select(parent(place), status(place), key=NUMBER)
    return rows.joined("a parent's reference", parent(through), parents, columns)


def _count_alike(place: int, through: int, _: int, rows: Arrays) -> Arrays:
    """Rows lie in the order of their hashes, so the next one shows what chance would give."""
    is_judged = (rows[status(through)] == REAL) & ((rows[status(place)] != NULL) | (rows[_STATUS] != NULL))
    own, theirs = (rows[name].compress(is_judged) for name in (parent(place), _PARENT))
    return counters(judged=len(own), alike=(own == theirs).sum(), by_chance=(own == np.roll(theirs, 1)).sum())


def marked(place: int, through: int, _: int, rows: Arrays) -> Arrays:
    """A row whose other reference names no row has nothing to inherit."""
    return rows | {status(place): np.where(rows[status(through)] == REAL, np.int8(INHERITED), rows[status(place)])}


def _as_shared(place: int, through: int, _: int, rows: Arrays) -> Arrays:
    does = (rows[status(through)] == REAL) & (rows[status(place)] == REAL) & (rows[parent(place)] == rows[_PARENT])
    strays = np.where(does, hashed(rows[parent(through)], ints(OWN)), rows[parent(place)])
    return rows | {parent(place): strays, status(place): np.where(does, np.int8(OWN), rows[status(place)])}


def fit_inherited(model: SchemaModel, table: Table, tables: dict[str, Rows], may_share: bool) -> None:
    """Only a table of two references may share one, and only if its pairs repeat."""
    for place, reference in enumerate(table.references):
        is_needed = any(own and own[0] == place for it in table.references for own in (it.inherited, it.shared))
        for through, theirs in () if is_needed else _candidates(model, table, place):
            rows = _with_theirs(tables[table.name], through, tables[table.references[through].parent], theirs)
            total = rows.report("whether it is inherited", partial(_count_alike, place, through)).total
            judged, alike = total("judged"), total("alike")
            is_notable = alike >= max(_LEAST_SHARED * judged, _BEYOND_CHANCE * total("by_chance"), _TELLING_ROWS)
            if alike >= _TELLING_ROWS and Breaches(judged - alike, judged).are_few:
                reference.inherited, rows = (through, theirs), rows.map(partial(marked, place, through))
            elif is_notable and may_share and not table.references[through].shared:
                reference.shared, rows = (through, theirs), rows.map(partial(_as_shared, place, through))
            tables[table.name] = rows.without(_PARENT, _STATUS)
            if reference.inherited or reference.shared:
                break


def _as_inherited(place: int, _: int, rows: Arrays) -> Arrays:
    return rows | {status(place): np.where(rows[status(place)] == OWN, np.int8(INHERITED), rows[status(place)])}


def _inherited(place: int, _: int, rows: Arrays) -> Arrays:
    """It stays INHERITED only if it names a row."""
    rows, does = dict(rows), rows[status(place)] == INHERITED
    parents, statuses = rows.pop(_PARENT), rows.pop(_STATUS)
    statuses = np.where(does & (statuses != REAL), statuses, rows[status(place)])
    return rows | {parent(place): np.where(does, parents, rows[parent(place)]), status(place): statuses}


def _as_theirs(place: int, _: int, rows: Arrays) -> Arrays:
    """A row that was to inherit, and has no parent to do so from, has no value."""
    statuses = rows[status(place)]
    return rows | {_PARENT: rows[parent(place)], _STATUS: np.where(statuses == INHERITED, np.int8(NULL), statuses)}


def with_inherited(table: Table, rows: Rows, tables: Mapping[str, Rows], is_shared: bool = False) -> Rows:
    """Those that are inherited, or else those that are shared."""
    for place, reference in enumerate(table.references):
        if found := reference.shared if is_shared else reference.inherited:
            (through, theirs), rows = found, rows.map(partial(_as_inherited, place))
            if (owner := table.references[through].parent) == table.name:
                rows = with_those_above(rows.map(partial(_as_theirs, place)), through, place, [_PARENT, _STATUS])
            else:
                rows = _with_theirs(rows, through, tables[owner], theirs)
            rows = rows.map(partial(_inherited, place))
    return rows
