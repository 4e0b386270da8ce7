"""What a trait is. CONTRIBUTING.md says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Measure, Statistics
from tcl_spark.schema.graph import Schema
from tcl_spark.shards.graph import ShardedGraph

Counted = int | list[int]  # in a manifest


class EdgeCosts(NamedTuple):
    """On Spark, in bytes for each edge. benchmarks/scale.py checks them against real runs."""

    shuffle: float = 0
    scratch: float = 0
    carried: float = 0  # what the JVM path shuffles on top of that; derived, not measured
    memory: float = 0  # on the local engine
    core_microseconds: float = 0
    parquet: float = 0  # in the output
    text: float = 0  # likewise, as CSV or TSV
    in_task: float = 0  # that a task holds of its shard, beyond the method's own peak

    def with_rows(self, layout: Layout, of_a_row: "EdgeCosts") -> "EdgeCosts":
        return EdgeCosts(*(own + more * layout.rows / layout.edges for own, more in zip(self, of_a_row, strict=True)))


class Check(NamedTuple):
    what: str
    found: object
    expected: object


class Tables(Protocol):
    """What `verify` can ask of the files of a relation and its nodes, on either engine."""

    @property
    def self_loops(self) -> int: ...

    @property
    def distinct_edges(self) -> int:
        """Those between two nodes."""

    @property
    def distinct_pairs(self) -> int:
        """The edges, if their direction is ignored."""

    def misplaced_rows(self) -> int:
        """Those of a log that are out of order of time in their file, or in the folder of another period."""

    def nodes_by(self, column: str) -> dict[int | str, int]:
        """Those with each value but null, for a column with few values."""


class Trait(ABC):
    """A part of a model, as a record. It adds itself to a finished graph, and its class measures any graph."""

    name: ClassVar[str]
    count: ClassVar[str]  # its key among a manifest's counts, which marks an output that has it
    measures: ClassVar[tuple[Measure, ...]] = ()
    needs_communities: ClassVar[bool] = False  # then only a method that builds those keeps it

    @abstractmethod
    def extend(self, schema: Schema) -> Schema:
        """The schema of a graph that it has been added to."""

    @property
    def texts(self) -> list[str]:
        """The values of the source that it writes to the tables."""
        return []

    @abstractmethod
    def preview(self, layout: Layout) -> int:
        """Its `count`, as a dry run shows it."""

    @abstractmethod
    def costs(self, layout: Layout) -> EdgeCosts: ...

    @abstractmethod
    def apply(self, graph: SimpleGraph) -> Counted:
        """Add it, without changing which nodes are linked. Returns its `count`."""

    @abstractmethod
    def checks(self, tables: Tables, count: Counted) -> list[Check]: ...

    @classmethod
    @abstractmethod
    def measure(cls, graph: ShardedGraph, seed: int, reference: Statistics) -> Statistics:
        """Those that its `measures` need, or none if the graph lacks it. Its shards are left as they are.

        `reference` has those of the first graph of the comparison, and is empty for that graph itself.
        """

    @classmethod
    def details(cls, graphs: Sequence[Statistics]) -> list[list[str]]:
        """Further rows of the report: a title, and a cell for each graph."""
        return []
