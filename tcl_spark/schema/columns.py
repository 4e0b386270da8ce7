"""A column of a table, and where a shard holds it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from tcl_spark.schema.times import TimeType
from tcl_spark.schema.types import array_of, arrow_type

LABEL = "label"  # the column's name
FIRST_TIME = "first_time"  # likewise, of when a log's node first has a row
NO_UNITS = np.iinfo(np.int64).max  # a null among times
NO_CODE = -1  # a null in a categorical column
MAX_CATEGORIES = 1000
MAX_LETTERS = 256  # of a value or a name
SPENT = "for columns "  # begins the keys of the arrays that a shard holds only until its columns are drawn
_NODE_PREFIX = "node column "

Categories = list[int] | list[str]


def is_text(value: str) -> bool:
    """Whether a column can have it as a value."""
    return 0 < len(value) <= MAX_LETTERS and value.encode(errors="ignore").decode() == value


def is_column_name(name: str) -> bool:
    return is_text(name) and name.isprintable()


def names_a_key(name: str) -> bool:
    """As txn_id, orderId and InvoiceNo do, where `paid` and `piano` do not."""
    return bool(re.search(r"((^|[\W_])(?i:id|key|no|uuid)|[a-z](Id|ID|Key|No))$", name))


def node_key(name: str) -> str:
    """Where a shard's state has that column, with a value for each of its nodes."""
    return _NODE_PREFIX + name


def edge_key(name: str) -> str:
    """Where a finished shard's state has that column, with a value for each of its edges."""
    return f"edge column {name}"


def node_arrays(state: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The nodes' columns and roles, and what their columns are yet to be drawn from. A kernel must pass them on."""
    return {name: own for name, own in state.items() if name == "roles" or name.startswith((_NODE_PREFIX, SPENT))}


@dataclass(frozen=True)
class Column:
    """Shards hold it as numbers: its values, codes that index its categories, or codes for `decode`."""

    name: str
    categories: Categories | None = None
    is_derived: bool = False  # whether it follows from a node's number, so that no shard holds it
    value_type: str = "bigint"  # unless its categories are text
    decode: Callable[[np.ndarray], pa.Array] | None = None
    twin: str | None = None  # for one that describes the receiver: the column that says the same of the sender
    units_of: TimeType | None = None  # if shards hold such times in their units

    @property
    def type(self) -> str:
        """As Spark SQL calls it."""
        return "string" if self.categories and isinstance(self.categories[0], str) else self.value_type

    def values(self, held: np.ndarray) -> pa.Array:
        if self.categories:
            return pa.array(self.categories).take(pa.array(held, mask=held == NO_CODE))
        if self.units_of:
            values = array_of(self.units_of.values(held * (held != NO_UNITS)), arrow_type(self.type))
            return values.take(pa.array(np.arange(len(held)), mask=held == NO_UNITS)) if NO_UNITS in held else values
        return self.decode(held) if self.decode else array_of(held, arrow_type(self.type))
