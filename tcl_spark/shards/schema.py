"""What a graph has. Its tables' columns, their checks and the way that it is read back all follow from this."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.degrees import ROLES, SIDES
from tcl_spark.shards.times import TIME, TimeType

NO_CODE = -1  # a null in a categorical column
MAX_CATEGORIES = 1000
CODED = Pair.below(MAX_CATEGORIES + 1)  # (a group of nodes, a code counted from NO_CODE)
_NODE_PREFIX = "node column "

Categories = list[int] | list[str]
# By their names in Spark SQL.
ARROW_TYPES = {"bigint": pa.int64(), "string": pa.string(), "double": pa.float64(), "date": pa.date32()}
ARROW_TYPES |= {"timestamp": pa.timestamp("us", "UTC"), "timestamp_ntz": pa.timestamp("us")}


def held_type(kind: pa.DataType) -> type:
    """How NumPy holds a column that is no text."""
    return np.float64 if pa.types.is_floating(kind) else np.int32 if pa.types.is_date32(kind) else np.int64


def held_values(column: pa.Array | pa.ChunkedArray) -> Array:
    """Of such a column, with 0 for a null."""
    column = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    kind = held_type(column.type)
    column = column.view(pa.from_numpy_dtype(kind)) if pa.types.is_temporal(column.type) else column
    return np.asarray(column.fill_null(0) if column.null_count else column, kind)  # Filling imports pandas.


def node_key(name: str) -> str:
    """Where a shard's state has that column, with a value for each of its nodes."""
    return _NODE_PREFIX + name


def edge_key(name: str) -> str:
    """Where a finished shard's state has that column, with a value for each of its edges."""
    return f"edge column {name}"


def node_arrays(state: Arrays) -> Arrays:
    """The nodes' columns and roles, which a kernel must pass on."""
    return {name: values for name, values in state.items() if name == "roles" or name.startswith(_NODE_PREFIX)}


@dataclass(frozen=True)
class Column:
    """Shards hold it as numbers: its values, or if it is categorical, codes that index its categories."""

    name: str
    categories: Categories | None = None
    is_derived: bool = False  # whether it follows from a node's number, so that no shard holds it
    value_type: str = "bigint"  # unless its categories are text

    @property
    def type(self) -> str:
        """As Spark SQL calls it."""
        return "string" if self.categories and isinstance(self.categories[0], str) else self.value_type

    def decoded(self, codes: Array) -> pa.Array:
        return pa.array(self.categories).take(pa.array(codes, mask=codes == NO_CODE))


@dataclass(frozen=True)
class GraphSchema:
    is_directed: bool = False
    is_two_sided: bool = False
    node_columns: tuple[Column, ...] = ()  # after `id`
    edge_columns: tuple[Column, ...] = ()  # after `src` and `dst`
    id_type: str = "bigint"
    time: TimeType | None = None  # of a log, whose rows may repeat an edge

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

    def with_time(self, time: TimeType) -> "GraphSchema":
        return replace(self, edge_columns=(*self.edge_columns, Column(TIME, value_type=time.type)), time=time)

    def types(self, table: str) -> dict[str, str]:
        """Each column's, for `edges` or `vertices`."""
        ids, columns = (["src", "dst"], self.edge_columns) if table == "edges" else (["id"], self.node_columns)
        return dict.fromkeys(ids, self.id_type) | {column.name: column.type for column in columns}

    def ddl(self, table: str) -> str:
        return ", ".join(map(" ".join, self.types(table).items()))
