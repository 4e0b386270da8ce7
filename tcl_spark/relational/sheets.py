"""The finished tables of a schema, with the source's columns in its order."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from tcl_spark.model.model import Model
from tcl_spark.model.outputs import described_by
from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.relational.column_drawing import drawn_key
from tcl_spark.relational.generating import COLUMN, Generation
from tcl_spark.relational.keys import key_type, made_up_keys, public_keys
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import Column
from tcl_spark.schema.graph import SCHEMA_TABLES
from tcl_spark.schema.references import NULL, NUMBER, OWN, parent, status
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.exchange import counters
from tcl_spark.shards.rows import Rows, coded, taken
from tcl_spark.storage.manifest import Manifest
from tcl_spark.tables.sheets import Sheet
from tcl_spark.traits.columns.frame import VALUE, named
from tcl_spark.traits.columns.made_up import MadeUp


def _each_once(decode: Callable[[Array], pa.Array], numbers: Array) -> pa.Array:
    """A reference's keys repeat, and text is slow to make."""
    bits, places = coded(numbers.astype(float).view(np.int64))
    return decode(bits.view(float)).take(places)


def _of_keys(model: SchemaModel, name: str, owner: Table, kind: str | None) -> Column:
    owner = model.key_owner(owner)
    kind = kind or key_type(owner)
    if owner.copied and owner.key:
        keys = owner.copied.arrays[owner.headings.index(owner.key)]
        return Column(name, value_type=kind, decode=partial(_each_once, partial(public_keys, keys, kind)))
    assert owner.keys is not None
    decode = partial(made_up_keys, owner.keys, kind)
    return Column(name, value_type=kind, decode=partial(_each_once, decode) if kind == "string" else decode)


def _columns(model: SchemaModel, table: Table) -> dict[str, Column]:
    """By heading. Each is named for the array that it is made from."""
    if table.copied:
        columns = enumerate(zip(table.headings, table.copied.types, table.copied.arrays, strict=True))
        return {
            heading: Column(f"{COLUMN} {at}", value_type=kind, decode=own.take) for at, (heading, kind, own) in columns
        }
    found = {}
    for heading in table.columns.columns if table.columns else ():
        assert table.columns is not None
        column = table.columns.by_name[named(VALUE, heading)].column
        found[heading] = Column(
            drawn_key(COLUMN, table.columns, heading), None, False, column.value_type, column.decode
        )
    if table.time and table.time_type:
        found[table.time] = Column(TIME, value_type=table.time_type.type)
    if table.key and table.key_reference is None:
        found[table.key] = _of_keys(model, NUMBER, table, None)
    for place, reference in enumerate(table.references):
        found[reference.column] = _of_keys(model, parent(place), model.parent_of(table, place), reference.type)
    return found


def schema_of(model: SchemaModel, table: Table) -> TableSchema:
    columns = _columns(model, table)
    return TableSchema(
        name=f"{SCHEMA_TABLES}/{table.name}",
        columns=tuple(map(columns.__getitem__, table.headings)),
        time=None if table.copied else table.time_type,
        kept_names={columns[heading].name: heading for heading in table.headings},
    )


def tables_of(manifest: Manifest, model: Model | SchemaModel) -> Sequence[TableSchema]:
    """Of any output."""
    if isinstance(model, Model):
        return described_by(manifest, model)[0].tables
    return [schema_of(model, table) for table in model.written]


def _finished(names: list[str], references: int, time: TimeType | None, _: int, rows: Arrays) -> Arrays:
    """In order of time, or else of key. A key is a float, as a drawn value is, so that it can be null."""
    found = rows | {NUMBER: rows[NUMBER].astype(float)} | ({TIME: time.values(rows[TIME])} if time else {})
    for place in range(references):
        numbers = np.where(rows[status(place)] == OWN, rows[NUMBER], rows[parent(place)])
        found[parent(place)] = np.where(rows[status(place)] == NULL, np.nan, numbers)
    keys, found = rows[TIME if time else NUMBER], {name: found[name] for name in names}
    return found if (keys[1:] >= keys[:-1]).all() else taken(found, stable_order(keys - keys.min()))


def _piece(schema: TableSchema, _: int, rows: Arrays) -> pa.Table:
    return pa.table({column.name: column.values(rows[column.name]) for column in schema.columns})


def _highest(names: list[str], _: int, rows: Arrays) -> Arrays:
    return counters(**{name: int(np.nan_to_num(rows[name]).max(initial=0)) for name in names})


def _check_room(model: SchemaModel, table: Table, schema: TableSchema, rows: Rows) -> None:
    """Of every column of ids, made up or not, whose type could be too small."""
    rooms = dict[str, MadeUp]()
    for place, reference in enumerate(table.references):
        keys = model.key_owner(model.parent_of(table, place)).keys
        rooms |= {parent(place): replace(keys.made_up, type=reference.type or keys.made_up.type)} if keys else {}
    rooms |= {NUMBER: table.keys.made_up} if table.keys else {}
    for variable in (it for it in (table.columns.visible if table.columns else ()) if it.made_up):
        assert table.columns is not None and variable.made_up is not None
        rooms[drawn_key(COLUMN, table.columns, variable.marginal.name)] = variable.made_up
    highest = rows.report("the highest ids", partial(_highest, list(rooms))) if rooms else None
    for name, made_up in rooms.items():
        if highest and highest.column(name).max() >= made_up.room:
            raise InputError(
                f"Table {table.name}: column {schema.headings[name]!r} holds ids of type {made_up.type}, which has too "
                "few values at this size. Give it a wider type in the source, or ask for a smaller scale."
            )


def sheet_of(generation: Generation, table: Table) -> Sheet:
    """Uses up that table's rows."""
    schema = schema_of(generation.model, table)
    if table.copied:
        rows = Rows.of(generation.engine, dict.fromkeys(schema.types, np.arange(table.rows)))
    else:
        finish = partial(_finished, list(schema.types), len(table.references), schema.time)
        rows = generation.rows.pop(table.name).map(finish).updated("finish a table")
        _check_room(generation.model, table, schema, rows)
    return Sheet(schema, rows.engine, rows.shards, list(schema.types), partial(_piece, schema), rows.sizes)
