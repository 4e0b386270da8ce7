"""What a method is. CONTRIBUTING.md says how to add one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from tcl_spark.generation.collisions import CollisionStep
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.layout import Communities
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.exchange import shard_count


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
    """An instance has the method's parameters, from a model and the user's options."""

    name: ClassVar[str]
    options: ClassVar[tuple[str, ...]] = ()  # its attributes that a user may set
    keeps_sides = False  # whether it proposes only edges that cross, given a layout with two sides
    builds_communities = False  # which some traits need. It then shrinks a hub with a smaller graph, and drops none.

    @property
    def ages(self) -> int:
        """How many its edges have. A surplus evicts the lowest."""
        return 2

    def shards(self, edges: int) -> int:
        """A power of two that follows from the size alone."""
        return shard_count(edges)

    def communities(self, histogram: Histogram, source: Histogram, growth: float = 1) -> Communities | None:
        """The communities that it will build on these nodes, if any. The source has grown by that factor in edges."""
        return None

    def calibrated(self, source: Histogram) -> "Method":
        """With any parameters that its model lacks."""
        return self

    @abstractmethod
    def grow(self, growth: Growth) -> None:
        """The schedule: propose about M edges."""

    @abstractmethod
    def resolve(self, step: CollisionStep) -> None:
        """Serve the queue that `grow` left. Any gap to exactly M edges is closed afterwards."""

    @abstractmethod
    def costs(self, sizes: Sizes) -> Costs: ...
