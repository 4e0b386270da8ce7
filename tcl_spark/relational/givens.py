"""What the columns of a schema's table may depend on: the same variables in a source and in a new table."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.model.tables import MOST_TEMPLATES, SchemaModel, Table
from tcl_spark.relational.activity import activities_of
from tcl_spark.relational.ports import TEMPLATE
from tcl_spark.schema.columns import MAX_CATEGORIES
from tcl_spark.schema.references import NO_TIME, NUMBER, OWN, REAL, born, degree, parent, status, template
from tcl_spark.schema.times import TIME
from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.rows import Fetched, Rows
from tcl_spark.traits.columns.frame import DEGREE, ENDS, VALUE, at_end, named
from tcl_spark.traits.columns.samples import GROUPS

COVARIATE, NUMBERS = -1, 0  # what a given has instead of categories. Of a covariate only the quantiles count.
_PUBLIC_COLUMNS = 16  # of one parent


class Given(NamedTuple):
    keys: tuple[str, ...]  # of the rows' arrays that it follows from
    values: Callable[[Arrays], Array]
    categories: int = NUMBERS


class ParentColumn(NamedTuple):
    """One that a parent has drawn, and that a join must fetch."""

    place: int
    column: str


def _held(key: str, divisor: float, rows: Arrays) -> Array:
    return rows[key] if divisor == 1 else np.rint(rows[key] / divisor)


def held(key: str, categories: int = NUMBERS, divisor: float = 1) -> Given:
    return Given((key,), partial(_held, key, divisor), categories)


def _age(place: int, rows: Arrays) -> Array:
    return np.where(rows[born(place)] == NO_TIME, -1, np.maximum(rows[TIME] - rows[born(place)], -1))


def _of_public(place: int, values: Array, rows: Arrays) -> Array:
    return np.append(values, np.nan).take(np.where(rows[status(place)] == REAL, rows[parent(place)], -1))


def _as_variable(column: pa.Array) -> tuple[Array, int] | None:
    """Its floats, and its categories if it has such."""
    is_null = np.asarray(column.is_null())
    if column.type != pa.string():
        numbers = held_values(column if pa.types.is_temporal(column.type) else column.cast(pa.float64(), safe=False))
        return np.where(is_null | ~np.isfinite(numbers), np.nan, numbers), NUMBERS
    codes = column.dictionary_encode()
    if len(codes.dictionary) > min(MAX_CATEGORIES, len(column) // 2):
        return None
    return np.where(is_null, np.nan, ints(pc.fill_null(codes.indices, 0))), max(len(codes.dictionary), 1)


def _of_public_parent(table: Table, place: int, other: Table) -> Iterator[tuple[str, Given]]:
    """Which of its rows it is, among those that may be named, and that row's values."""
    assert other.copied is not None
    places = [row[0] for row in table.references[table.port_of(place)[0]].named or ()][:MAX_CATEGORIES]
    codes = np.full(other.rows, np.nan)
    codes[places] = np.arange(len(places))
    columns = dict(zip(other.headings[:_PUBLIC_COLUMNS], map(_as_variable, other.copied.arrays), strict=False))
    for heading, found in (columns | {other.key or "": (codes, max(len(places), 1))}).items():
        if found:
            keys = parent(place), status(place)
            yield named(VALUE, heading), Given(keys, partial(_of_public, place, found[0]), found[1])


def _who(table: Table, place: int) -> str:
    return ENDS[table.ends.index(place)] if place in table.ends else f"parent in {table.references[place].column}"


def own_state(table: Table) -> dict[str, Given]:
    """What is known of a row before any table has referred to it."""
    found = {at_end(_who(table, at), "status"): held(status(at), OWN + 1) for at in table.with_strays}
    for place in (place for port in table.ports for place in port if not table.references[place].inherited):
        found[at_end(_who(table, place), DEGREE)] = held(degree(place), COVARIATE)
        if place in table.ends and table.template_ranks.max() > 1:
            found[at_end(_who(table, place), "community")] = held(template(place), MOST_TEMPLATES + 1)
    return found | ({TIME: held(TIME, COVARIATE)} if table.time else {})


def givens_of(model: SchemaModel, table: Table, folded: Callable[[Table], float]) -> dict[str, Given]:
    """`folded` says how many times as many rows as in the source another table has for each row of this one."""
    found = own_state(table)
    for place in (place for port in table.ports for place in port):
        other, own = model.parent_of(table, place), dict[str, Given]()
        if table.references[place].ages and not table.references[place].inherited:
            own["age"] = Given((TIME, born(place)), partial(_age, place), COVARIATE)
        if other.copied and not table.references[place].inherited:
            own |= _of_public_parent(table, place, other)
        found |= {at_end(_who(table, place), name): given for name, given in own.items()}
    for name, key, child, _, column in activities_of(model, table):
        found[name] = held(key, MOST_TEMPLATES + 1) if column == TEMPLATE else held(key, NUMBERS, folded(child))
    return found


def parent_activities(model: SchemaModel, table: Table) -> dict[str, ParentColumn]:
    """By variable: the rows that the nodes at its ends have in all tables. A row's own activity may follow those."""
    parents = ((end, model.parent_of(table, end)) for end in table.ends if model.comes_first(table, end))
    return {
        at_end(_who(table, end), it.name): ParentColumn(end, it.name)
        for end, other in parents
        for it in activities_of(model, other)
        if other.activity and it.name in other.activity.columns and it.column != TEMPLATE
    }


def with_fetched(
    table: Table,
    rows: Rows,
    wanted: Mapping[str, ParentColumn],
    tables: Mapping[str, Rows],
    key: Callable[[str, str], str],
) -> tuple[Rows, dict[str, Given]]:
    """`key` gives the array that a table has for one of its columns."""
    givens = {name: held(f"given {at}") for at, name in enumerate(wanted)}
    for place in dict.fromkeys(it.place for it in wanted.values()):
        other = table.references[place].parent
        keys = {givens[name].keys[0]: key(other, it.column) for name, it in wanted.items() if it.place == place}
        parents = tables[other].select(*keys.values(), key=NUMBER).map(partial(_as_floats, list(keys.values())))
        rows = rows.joined(
            "a parent's values", parent(place), parents, {new: Fetched(old, np.nan) for new, old in keys.items()}
        )
    return rows, givens


def _as_floats(keys: list[str], _: int, rows: Arrays) -> Arrays:
    return rows | {key: rows[key].astype(float) for key in keys}


def parent_columns(model: SchemaModel, table: Table) -> dict[str, ParentColumn]:
    """By variable."""
    return {
        at_end(_who(table, place), named(VALUE, column)): ParentColumn(place, column)
        for port in table.ports
        for place in port
        if model.comes_first(table, place) and not model.parent_of(table, place).copied
        for column in model.parent_of(table, place).drawn_columns
    }


def groups_of(table: Table) -> list[str]:
    """The kinds of related rows that it has."""
    return list(GROUPS)[: len(table.ends) + (len(table.ends) == len(ENDS)) + table.is_one_sided]
