"""What a graph has. Its tables' columns, their checks and the way that it is read back all follow from this."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pyarrow as pa

from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import ROLES, SIDES
from tcl_spark.shards.times import TIME, TimeType
from tcl_spark.shards.types import array_of, arrow_type, as_ddl

NO_CODE = -1  # a null in a categorical column
MAX_CATEGORIES = 1000
CODED = Pair.below(MAX_CATEGORIES + 1)  # (a group of nodes, a code counted from NO_CODE)
_NODE_PREFIX = "node column "

Categories = list[int] | list[str]


def node_key(name: str) -> str:
    """Where a shard's state has that column, with a value for each of its nodes."""
    return _NODE_PREFIX + name


def edge_key(name: str) -> str:
    """Where a finished shard's state has that column, with a value for each of its edges."""
    return f"edge column {name}"


def node_arrays(state: Arrays) -> Arrays:
    """The nodes' columns and roles, which a kernel must pass on."""
    return {name: values for name, values in state.items() if name == "roles" or name.startswith(_NODE_PREFIX)}


def taken_names(table: str, has_time: bool, has_labels: bool) -> list[str]:
    """Those that a column of the source cannot have in that table of an output."""
    own = ["src", "dst"] if table == "edges" else ["id", "target_degree", "community", "side", *["label"] * has_labels]
    return own + [TIME] * has_time


@dataclass(frozen=True)
class Column:
    """Shards hold it as numbers: its values, codes that index its categories, or codes for `decode`."""

    name: str
    categories: Categories | None = None
    is_derived: bool = False  # whether it follows from a node's number, so that no shard holds it
    value_type: str = "bigint"  # unless its categories are text
    decode: Callable[[Array], pa.Array] | None = None

    @property
    def type(self) -> str:
        """As Spark SQL calls it."""
        return "string" if self.categories and isinstance(self.categories[0], str) else self.value_type

    def values(self, held: Array) -> pa.Array:
        if self.categories:
            return pa.array(self.categories).take(pa.array(held, mask=held == NO_CODE))
        return self.decode(held) if self.decode else array_of(held, arrow_type(self.type))


@dataclass(frozen=True)
class GraphSchema:
    is_directed: bool = False
    is_two_sided: bool = False
    node_columns: tuple[Column, ...] = ()  # after `id`
    edge_columns: tuple[Column, ...] = ()  # after `src` and `dst`
    id_type: str = "bigint"
    is_log: bool = False  # whether rows may repeat an edge
    time: TimeType | None = None  # of a log that has times

    @staticmethod
    def of_output(has_communities: bool, is_two_sided: bool) -> "GraphSchema":
        """As a method leaves it, before any trait."""
        names = ["target_degree"] + ["community"] * has_communities + ["side"] * is_two_sided
        return GraphSchema(False, is_two_sided, tuple(Column(name, is_derived=True) for name in names))

    @property
    def roles(self) -> int:
        return SIDES if self.is_two_sided else ROLES if self.is_directed else 1

    @property
    def is_ordered(self) -> bool:
        """Whether an edge's row has src < dst."""
        return self.roles == 1

    @property
    def stored_columns(self) -> list[Column]:
        """The node columns that shards hold."""
        return [column for column in self.node_columns if not column.is_derived]

    def categories(self, name: str) -> Categories | None:
        """Of a node column, if the graph has it."""
        return next((column.categories for column in self.node_columns if column.name == name), None)

    def with_node_column(self, column: Column) -> "GraphSchema":
        return replace(self, node_columns=(*self.node_columns, column))

    def with_edge_column(self, column: Column) -> "GraphSchema":
        return replace(self, edge_columns=(*self.edge_columns, column))

    def with_time(self, time: TimeType) -> "GraphSchema":
        return replace(self.with_edge_column(Column(TIME, value_type=time.type)), is_log=True, time=time)

    def fitted_columns(self, table: str) -> list[str]:
        """The names of those that stand in for the source's own."""
        columns = self.edge_columns if table == "edges" else self.node_columns
        return [column.name for column in columns if column.decode]

    def keys(self, table: str) -> list[str]:
        """Of the arrays in a finished shard that a table is made from."""
        if table == "edges":
            return ["src", "dst", *(edge_key(column.name) for column in self.edge_columns)]
        return [node_key(column.name) for column in self.stored_columns]

    def types(self, table: str) -> dict[str, str]:
        """Each column's, for `edges` or `vertices`."""
        ids, columns = (["src", "dst"], self.edge_columns) if table == "edges" else (["id"], self.node_columns)
        return dict.fromkeys(ids, self.id_type) | {column.name: column.type for column in columns}

    def ddl(self, table: str) -> str:
        return as_ddl(self.types(table))
