"""What a trait is. docs/design.md says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Measure, Statistics
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import Fields, ShardedGraph
from tcl_spark.shards.schema import GraphSchema


class EdgeCosts(NamedTuple):
    """On Spark, in bytes for each edge. benchmarks/scale.py checks them against real runs."""

    shuffle: float = 0
    scratch: float = 0
    carried: float = 0  # what the JVM path shuffles on top of that; derived, not measured
    memory: float = 0  # on the local engine
    core_microseconds: float = 0
    parquet: float = 0  # in the output
    text: float = 0  # likewise, as CSV or TSV


class Check(NamedTuple):
    what: str
    found: Any
    expected: Any


class Tables(Protocol):
    """What `verify` can ask of an output's files, on either engine."""

    @property
    def distinct_edges(self) -> int: ...

    @property
    def distinct_pairs(self) -> int:
        """The edges, if their direction is ignored."""

    def misplaced_rows(self) -> int:
        """Those of a log that are out of order of time in their file, or in the folder of another period."""

    def count_by(self, table: str, column: str) -> dict[Any, int]:
        """The rows with each value but null, for a column with few values."""


class Trait(ABC):
    """The class fits, reads and measures it. An instance holds one model's part, and adds that to a graph."""

    name: ClassVar[str]
    count: ClassVar[str]  # its key among a manifest's counts, which marks an output that has it
    fields: ClassVar[tuple[str, ...]] = ()  # its keys in a model
    measures: ClassVar[tuple[Measure, ...]] = ()
    costs: EdgeCosts = EdgeCosts()
    row_costs: EdgeCosts = EdgeCosts()  # likewise, for each row of the table of edges
    needs_communities: ClassVar[bool] = False  # then only a method that builds those keeps it
    has_values: ClassVar[bool] = False  # whether its part of a model has values of the source

    def __init__(self, fitted: Fields) -> None:
        self.fitted = fitted

    @classmethod
    def fit(cls, graph: ShardedGraph) -> Fields:
        """Its `fields` as JSON values, or none if the source lacks it. The graph's shards are left as they are."""
        return {}

    @classmethod  # noqa: B027
    def check_model(cls, document: dict[str, Any], histogram: Histogram) -> None:
        """Raise InputError if a model file's `fields` are not sound. It may lack them."""

    @classmethod
    def is_in(cls, fitted: Fields) -> bool:
        return any(name in fitted for name in cls.fields)

    @abstractmethod
    def extend(self, schema: GraphSchema) -> GraphSchema:
        """The schema of a graph that it has been added to."""

    @property
    def texts(self) -> list[str]:
        """Those of the source that it writes to the tables."""
        return []

    def preview(self, layout: Layout) -> dict[str, int]:
        """What a dry run should show."""
        return {}

    def periods(self, period: str, rows: int) -> int:
        """About how many days, months or years so many rows will have, if it gives them times."""
        return 0

    @abstractmethod
    def apply(self, graph: SimpleGraph) -> Any:
        """Add it, without changing which nodes are linked. Returns its `count`."""

    @abstractmethod
    def checks(self, tables: Tables, count: Any) -> list[Check]: ...

    @classmethod
    def measure(cls, graph: ShardedGraph, seed: int) -> Statistics:
        """Those that its `measures` need, or none if the graph lacks it. Its shards are left as they are."""
        return {}

    @classmethod
    def details(cls, graphs: Sequence[Statistics]) -> list[list[str]]:
        """Further rows of the report: a title, and a cell for each graph."""
        return []
