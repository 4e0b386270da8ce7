"""What loading a graph asks of an engine."""

from collections import Counter
from collections.abc import Sequence
from typing import Protocol

from tcl_spark.ingest.chunks import Fault
from tcl_spark.ingest.source import Source
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Kernel, Spread
from tcl_spark.storage.location import Location


class Chunks(Protocol):
    def to_shards(
        self, shards: int, pairs: int, spread: Spread, kernels: Sequence[Kernel], is_last: bool
    ) -> tuple[Engine, Shards]:
        """The last call uses up the pairs, and keeps the names."""


class ChunkStore(Chunks, Protocol):
    def pack(self, source: Source) -> Counter[str]:
        """Read the source, in place of any earlier reading, and return the counts of all its chunks."""

    def first_fault(self, source: Source) -> Fault | None:
        """Looked for only when there is one, so that a clean input never pays for carrying file names."""

    def count_names(self) -> tuple[int, int]:
        """How many distinct names there are, and how many distinct hashes of them."""

    def case_twins(self) -> list[str]:
        """The first two names that differ only in case, or none."""

    def save_nodes(self, graph: Shards, columns: Sequence[str], parent: Location) -> tuple[Location, str]:
        """Write each node's `id`, `node` (its number), `degree`, `role` and the codes of those columns as Parquet.

        Ids are strings unless all are integers. Returns the new folder and its schema.
        """

    def save_edges(self, graph: Shards, parent: Location) -> Location:
        """Write the numbers of each edge's `lower` and `upper` end as Parquet. Returns the new folder."""
