"""A graph's node types and relations. An output's tables, their checks, its exports and a dry run follow from these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

from tcl_spark.schema.columns import LABEL, Categories, edge_key, node_key
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.times import TIME

EDGES, VERTICES = TABLES = ("edges", "vertices")  # the folders of an output
SCHEMA_TABLES = "tables"  # instead, for a schema: it has a folder for each
SIDES, ROLES = 2, 3
SIDE_NAMES = ("Side0", "Side1")  # of two node types
_NODE = "Node"


class NodeType(NamedTuple):
    name: str
    table: str = VERTICES


class End(NamedTuple):
    column: str
    node_type: NodeType


@dataclass(frozen=True, kw_only=True)
class VertexTable(TableSchema):
    """The nodes of one or more types. Where there are several, the column `side` numbers them."""

    count_key: ClassVar[str] = "nodes"  # in a manifest
    checksum_key: ClassVar[str] = "vertex_checksum"

    name: str = VERTICES
    ids: tuple[str, ...] = ("id",)
    node_types: tuple[NodeType, ...]
    label: str = _NODE  # in a graph database, for all its nodes

    @property
    def keys(self) -> list[str]:
        """Of the arrays in a finished shard that it is made from."""
        return [node_key(column.name) for column in self.columns if not column.is_derived]

    @property
    def first_time(self) -> str | None:
        """The name of its column of those, if it has one."""
        return next((column.name for column in self.columns if column.units_of), None)

    @property
    def labels(self) -> Categories | None:
        """The values of its column LABEL, if it has that."""
        return next((column.categories for column in self.columns if column.name == LABEL), None)


@dataclass(frozen=True, kw_only=True)
class Relation(TableSchema):
    count_key: ClassVar[str] = "edges"
    checksum_key: ClassVar[str] = "checksum"

    name: str = EDGES
    source: End
    target: End
    label: str = "EDGE"  # in a graph database
    is_directed: bool = False
    is_log: bool = False  # whether rows may repeat an edge
    has_loops: bool = False  # whether a log's row may have one node at both ends

    def __post_init__(self) -> None:
        object.__setattr__(self, "ids", (self.source.column, self.target.column))

    @property
    def keys(self) -> list[str]:
        return [*self.ids, *(edge_key(column.name) for column in self.columns)]

    @property
    def turned(self) -> list[int]:
        """The place of the column that takes each one's place, if a row's ends change places."""
        names, twins = list(self.types), [self.ids, *((it.name, it.twin) for it in self.columns if it.twin)]
        others = {one: other for pair in twins for one, other in (pair, pair[::-1])}
        return [names.index(others.get(name, name)) for name in names]

    @property
    def is_two_sided(self) -> bool:
        return self.source.node_type != self.target.node_type

    @property
    def is_ordered(self) -> bool:
        """Whether its ends are alike, so that a row has the lower id first."""
        return not (self.is_two_sided or self.is_directed)

    @property
    def roles(self) -> int:
        """The classes of its nodes: its two types, or those that send, receive or do both, or else one."""
        return SIDES if self.is_two_sided else ROLES if self.is_directed else 1


OutputTable = Relation | VertexTable


@dataclass(frozen=True)
class Schema:
    relations: tuple[Relation, ...]
    vertex_tables: tuple[VertexTable, ...]

    @staticmethod
    def of_graph(node_types: Sequence[str] = (), is_directed: bool = False) -> "Schema":
        """One relation, between those two node types or else within one."""
        types = tuple(map(NodeType, node_types or [_NODE]))
        relation = Relation(source=End("src", types[0]), target=End("dst", types[-1]), is_directed=is_directed)
        return Schema((relation,), (VertexTable(node_types=types),))

    @property
    def tables(self) -> tuple[OutputTable, ...]:
        return *self.relations, *self.vertex_tables

    def table_of(self, end: End) -> VertexTable:
        return next(table for table in self.vertex_tables if table.name == end.node_type.table)

    @property
    def relation(self) -> Relation:
        """The only one, for the code that reads, measures or generates one relation."""
        (relation,) = self.relations
        return relation

    @property
    def nodes(self) -> VertexTable:
        """Those of that relation."""
        return self.table_of(self.relation.source)

    def with_table(self, table: OutputTable) -> "Schema":
        """In place of the one of its name."""
        return self.with_each(lambda own: table if own.name == table.name else own)

    def with_each(self, change: Callable[[OutputTable], OutputTable]) -> "Schema":
        tables = list(map(change, self.tables))
        return replace(
            self,
            relations=tuple(table for table in tables if isinstance(table, Relation)),
            vertex_tables=tuple(table for table in tables if isinstance(table, VertexTable)),
        )


def taken_names(table: str, has_time: bool, has_labels: bool) -> list[str]:
    """Those that a further column of the source cannot have in that table of an output."""
    own = ["src", "dst"] if table == EDGES else ["id", "target_degree", "community", "side", *[LABEL] * has_labels]
    return own + [TIME] * has_time
