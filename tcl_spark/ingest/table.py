"""What every kind of input gives: a table, in a form that suits either engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import pyarrow as pa

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import Sample
from tcl_spark.ingest.values.forms import Declared
from tcl_spark.shards.arrays import Array
from tcl_spark.storage.location import FileInfo, Location

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class NeedsSpark(Exception):
    """The local engine cannot read this input, for the reason given."""


class Scan(ABC):
    """A way to get rows, as one column of lines or as the selected columns. Both methods give the same rows."""

    files: Sequence[FileInfo]

    @abstractmethod
    def batches(self) -> Iterator[tuple[str, pa.RecordBatch]]:
        """Read in this process. Each batch comes with the name of its file, if it has one."""

    def frame(self, spark: SparkSession) -> DataFrame | None:
        """Read on the executors; None if only the driver can."""
        return None


@dataclass
class Rows:
    """The selected columns of one batch."""

    columns: list[pa.Array]
    shown: pa.Array | None = None  # how a message quotes each row
    faults: dict[str, Array] = field(default_factory=dict)  # the bad rows, by reason
    seen: Counter[str] = field(default_factory=Counter)
    kept: Array | None = None  # which of the batch's lines are rows


def as_they_are(batch: pa.RecordBatch) -> Rows:
    return Rows(batch.columns)


class Part(NamedTuple):
    scan: Scan
    split: Callable[[pa.RecordBatch], Rows] = as_they_are


class Selection(NamedTuple):
    columns: tuple[int, ...]
    ids: int  # so many of the first hold ids. The others hold values, which may have more types.
    spaces: tuple[str, ...] = ("", "")  # prefixes that keep separately numbered kinds of node apart
    values: tuple[Declared, ...] = ()  # so many of the last columns


@dataclass(frozen=True)
class Table:
    name: str
    detected: dict[str, Any]
    sample: Sample
    parts: Callable[[Selection], list[Part]]
    # Given the counts of a full pass: another reading, if they show that this one took a line for what it is not.
    revised: Callable[[Counter[str]], Table | None] = lambda _: None
    # What its format says of itself.
    ends: tuple[int, int] | None = None
    says_directed: bool | None = None
    numbers_sides_apart: bool = False
    lists_sides: bool = False  # whether its ends are two sides, though one id is one node
    has_exact_ids: bool = False

    def with_own_ends(self, src: str = "src", dst: str = "dst") -> Table:
        """For the edges of a graph, which are known to be in those columns."""
        find = partial(self.sample.find, self.name, "the ends")
        return replace(self, ends=(find(src), find(dst)))


class Input(ABC):
    """What the user gave, found but not yet opened."""

    name: str
    needs_spark = False

    @abstractmethod
    def open(self, options: ReadOptions, is_nodes: bool = False) -> Table:
        """As a table of edges, or else of nodes."""

    @abstractmethod
    def identity(self, select: Callable[[], tuple[Selection, Scan]]) -> Any:
        """JSON values that change whenever the rows may have. Without a version, it reads the selected columns."""

    @cached_property
    def places(self) -> list[Location]:
        """What a job must not write to."""
        return []

    def declared_nodes(self) -> int | None:
        """All nodes, if they are listed apart from the edges."""
        return None

    def own_nodes(self) -> Input | None:
        """The node table that comes with it, which has a column `id`."""
        return None


def column_names(count: int) -> list[str]:
    """For a batch or a frame, since a table's own may repeat or hold dots."""
    return [f"c{index}" for index in range(count)]
