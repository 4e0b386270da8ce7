"""What a schedule may ask of an engine."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.exchange import Kernel


class Part(NamedTuple):
    """What a writer put into one file."""

    size: int
    rows: int
    checksum: int  # of the rows; 0 if that of the whole table is known


# (shard, its state) -> its piece of a table.
Rows = Callable[[int, Arrays], pa.Table]
# (task, its pieces of a table) -> the files that it wrote.
Writer = Callable[[int, Iterator[pa.Table]], dict[str, Part]]


class Reports(list[Arrays]):
    """One report per shard, in shard order."""

    def column(self, name: str) -> Array:
        return np.concatenate([report[name] for report in self])

    def total(self, name: str) -> int:
        return int(self.column(name).sum())


@dataclass
class Shards:
    """The state of every shard, wherever the engine keeps it, and the reports of the kernel that left it."""

    handle: Any
    reports: Reports


class Sender(NamedTuple):
    """Other shards, of any number, whose kernel sends mail to the first kernel of a chain. They stay as they are."""

    engine: "Engine"
    shards: Shards
    kernel: Kernel


class Engine(Protocol):
    shards: int

    def resized(self, shards: int, edges: int) -> "Engine":
        """An engine in the same place, for another graph."""

    def advance(self, name: str, source: Shards | None, kernels: Sequence[Kernel]) -> Shards:
        """Run the kernels with an exchange between each two. `source` is used up; None means empty shards."""

    def derive(
        self, name: str, source: Shards | None, kernels: Sequence[Kernel], senders: Sequence[Sender] = ()
    ) -> Shards:
        """Run the kernels likewise, but leave `source` as it is. No two senders may use one tag."""

    def ask(self, name: str, source: Shards, kernels: Sequence[Kernel]) -> Reports:
        """Run the kernels likewise, leave `source` as it is, and return only the reports."""

    def discard(self, source: Shards) -> None:
        """Free what shards that are no longer needed take up."""

    def fetch(self, source: Shards, names: Sequence[str]) -> list[Arrays]:
        """At least those arrays of every shard, in this process. Only for a user who asks for a whole table."""
