"""What a method is. docs/design.md says how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.layout import Communities
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.exchange import shard_count
from tcl_spark.shards.graph import Fields, ShardedGraph


@dataclass(frozen=True)
class Sizes:
    edges: int
    state: int  # the bytes of the growing graph
    settled: int  # the bytes of the finished one


@dataclass(frozen=True)
class Costs:
    """Bytes on Spark's direct path, and time. benchmarks/scale.py checks them against real runs."""

    shuffle: float
    scratch: float
    memory_per_shard_edge: int
    core_seconds_per_million_edges: float = 1.0
    # What the JVM's path shuffles on top of that, in all and in its largest step.
    carried: float = 0
    carried_at_once: float = 0
    local_memory_per_edge: int = 16  # what the local engine holds beside the shards' state, mostly mail


class Method(ABC):
    """The class fits and reads its part of a model. An instance generates from that part with one set of options."""

    name: ClassVar[str]
    fields: ClassVar[tuple[str, ...]] = ()  # its part of the model
    options: ClassVar[tuple[str, ...]] = ()  # what it takes beyond the seed and the size
    ages = 2  # how many ages its edges have. A surplus evicts the lowest.
    keeps_sides = False  # whether it proposes only edges that cross, given a layout with two sides
    builds_communities = False  # which some traits need

    @staticmethod
    def fit(graph: ShardedGraph) -> Fields:
        """Its `fields`, as JSON values or dataclasses of them. All but the plain method may use up the graph.

        What it could not fit goes under the key `misses`, as a list of `Miss`.
        """
        return {}

    @staticmethod
    def read(document: dict[str, Any], histogram: Histogram) -> Fields:
        """Its `fields` from a model file, checked against its histogram by role. Other methods' models lack them."""
        return {}

    @staticmethod
    def format_of(fitted: Fields) -> int:
        """The oldest format of the model file that holds its `fields`."""
        return 1

    def __init__(self, fitted: Fields, given: Mapping[str, Any]) -> None:
        self.fitted = fitted
        self.settings = dict(given)  # its options with the defaults filled in, for the manifest

    def shards(self, edges: int) -> int:
        """A power of two that follows from the size alone."""
        return shard_count(edges)

    @property
    def keeps_hubs(self) -> bool:
        """Whether a hub that is too large for a smaller graph is shrunk with it, and not dropped."""
        return False

    def communities(self, histogram: Histogram) -> Communities | None:
        """The communities that it will build on these nodes, if any."""
        return None

    @abstractmethod
    def grow(self, growth: Growth) -> None:
        """The schedule: propose about M edges."""

    @abstractmethod
    def resolve(self, step: CollisionStep) -> None:
        """Serve the queue that `grow` left. Any gap to exactly M edges is closed afterwards."""

    @abstractmethod
    def costs(self, sizes: Sizes) -> Costs: ...
