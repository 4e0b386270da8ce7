"""A schema as the nodes and relationships of a graph database.

A table of two references that are never null, and no key, is a type of relationship. Any other is a label, and each of
its references a type of relationship. A key that no row has is a node too, so that no relationship is lost.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.relational.keys import key_type
from tcl_spark.schema.graph import SCHEMA_TABLES
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import arrow_type
from tcl_spark.shards.arrays import Array
from tcl_spark.targets.files.text import Fields, Order, TextTable
from tcl_spark.targets.source import SchemaSource
from tcl_spark.targets.views import ID, IS_REFERENCE, Digested, KeysInUse

UNKNOWN = "Unknown"  # a further label, for a key that its table does not have


@dataclass(frozen=True)
class Node:
    """How a row names one."""

    type: str
    column: str | None  # None for the row itself, if it has no key
    key_type: str = "string"

    def ids(self, rows: pa.RecordBatch, numbers: Array) -> pa.Array:
        """As text. Equal rows are told apart by their numbers."""
        if self.column is None:
            return pc.binary_join_element_wise(rows[ID].cast(pa.string()), pa.array(numbers).cast(pa.string()), "_")
        return rows[self.column].cast(arrow_type(self.key_type)).cast(pa.string())


@dataclass(frozen=True)
class Element:
    """Nodes, or relationships from the first of two nodes to the second."""

    name: str  # which no other has
    label: str
    table: TableSchema
    nodes: tuple[Node, ...]
    columns: dict[str, str] = field(default_factory=dict)  # the types of its properties
    lines: int | None = None  # if they are known in advance

    @property
    def is_relationship(self) -> bool:
        return len(self.nodes) > 1

    def _kept(self, fields: Fields, rows: pa.RecordBatch, numbers: Array) -> list[pa.Array]:
        if isinstance(self.table, KeysInUse):
            is_kept = pc.and_(rows[IS_REFERENCE], pa.array(numbers == 0))
        else:
            is_kept = pc.is_valid(self.nodes[-1].ids(rows, numbers))
        return [column.filter(is_kept) for column in fields(rows, numbers)]

    def text(self, name: str, fields: Fields, header: bytes = b"") -> TextTable:
        order = Order.GROUPED if self.table.ids else Order.NONE
        return TextTable(self.table, name, partial(self._kept, fields), self.lines, order, header)


def _names(table: TableSchema) -> dict[str, str]:
    return {heading: name for name, heading in table.headings.items()}


def _node(model: SchemaModel, table: Table, column: str) -> Node:
    return Node(table.name, column, key_type(model.key_owner(table)))


def _of_table(source: SchemaSource, table: Table, numbers_relationships: bool) -> Iterator[Element]:
    model, schema = source.model, source.by_name[table.name]
    names, strays = _names(schema), source.manifest[SCHEMA_TABLES][table.name]["strays"]
    parents = [_node(model, model.by_name[it.parent], names[it.column]) for it in table.references]
    linked = {node.column for node in parents} - {names.get(table.key or "")}
    columns = {name: kind for name, kind in source.columns(schema).items() if name not in linked}
    has_nulls = table.copied or any(own["null"] for own in strays.values())
    if table.key is None and len(parents) == 2 and not has_nulls:
        rows = Digested.of(schema) if numbers_relationships else schema
        yield Element(table.name, table.name, rows, tuple(parents), columns, source.rows(schema))
        return
    rows, own = (
        (Digested.of(schema), Node(table.name, None))
        if table.key is None
        else (schema, _node(model, table, names[table.key]))
    )
    yield Element(table.name, table.name, rows, (own,), columns, source.rows(schema))
    for place, (reference, parent) in enumerate(zip(table.references, parents, strict=True)):
        lines = None if table.copied else source.rows(schema) - strays[reference.column]["null"]
        yield Element(f"{table.name}-{place}", reference.column, rows, (own, parent), lines=lines)


def _without_rows(source: SchemaSource, parent: Table) -> Iterator[Element]:
    listed = source.manifest[SCHEMA_TABLES]
    columns = [
        (table, it.column)
        for table in source.model.written
        for it in table.references
        if it.parent == parent.name
        and (table.copied or not parent.headings or listed[table.name]["strays"][it.column]["unknown"])
    ]
    if columns:
        columns = [(parent, parent.key), *columns] if parent.key else columns
        schemas, node = tuple(source.by_name[table.name] for table, _ in columns), _node(source.model, parent, ID)
        names = tuple(_names(schema)[column] for schema, (_, column) in zip(schemas, columns, strict=True))
        keys = KeysInUse(
            name=parent.name,
            id_type=node.key_type,
            kept_names={ID: parent.key or ID},
            sources=schemas,
            names=names,
            has_table=bool(parent.key),
        )
        label = f"{parent.name};{UNKNOWN}" if parent.key else parent.name
        yield Element(f"{parent.name}-keys", label, keys, (node,), {ID: node.key_type})


def elements_of(source: SchemaSource, numbers_relationships: bool) -> list[Element]:
    """With `numbers_relationships`, a table of relationships has its rows' digests and numbers."""
    found = [element for table in source.model.written for element in _of_table(source, table, numbers_relationships)]
    return found + [element for table in source.model.tables for element in _without_rows(source, table)]
