"""What every kind of input provides, in a form that suits either engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from tcl_spark.ingest.blocks import RowReader
from tcl_spark.ingest.ends.cells import look_like_two_kinds
from tcl_spark.ingest.ends.choice import choose_ends, id_spaces
from tcl_spark.ingest.ends.names import Ends
from tcl_spark.ingest.ends.values import Sample
from tcl_spark.ingest.ids import IdRules
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.model.model import Model
from tcl_spark.storage.location import FileInfo, Location

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

SAMPLE_ROWS = 4096


class NeedsSpark(Exception):
    """The local engine cannot read this source, for the reason given."""


class Scan(ABC):
    """A way to get rows, as one column of lines or as the two ends. Both methods give the same rows."""

    files: Sequence[FileInfo] = ()

    @abstractmethod
    def batches(self, is_peek: bool = False) -> Iterator[tuple[str, pa.RecordBatch]]:
        """Read in this process. Each batch comes with the name of its file, if it has one. A peek takes small ones."""

    def frame(self, spark: SparkSession) -> DataFrame | None:
        """Read on the executors; None if only the driver can."""
        return None


@dataclass(frozen=True)
class Part:
    scan: Scan
    reader: RowReader = field(default_factory=RowReader)


@dataclass(frozen=True)
class Source:
    """An input that has been opened: where its rows come from, and how each gives two ends."""

    name: str
    parts: list[Part]
    detected: dict[str, Any]
    warnings: tuple[str, ...] = ()
    # Given the counts of a full pass: another reading, if they show that this one took a line for what it is not.
    recheck: Callable[[Source, Counter[str]], Source | None] | None = None
    says_directed: bool | None = None
    lists_sides: bool = False  # whether its columns are two sides even though their ids are of one space
    nodes: Source | None = None  # a node table, which is read in the same pass

    def read_with(self, rules: IdRules) -> Source:
        return replace(self.with_readers(rules=rules), nodes=self.nodes and self.nodes.read_with(rules))

    def with_readers(self, **changes: Any) -> Source:
        return replace(self, parts=[replace(part, reader=replace(part.reader, **changes)) for part in self.parts])

    @property
    def all_parts(self) -> list[Part]:
        return self.parts + (self.nodes.parts if self.nodes else [])

    @property
    def rules(self) -> IdRules:
        return self.parts[0].reader.rules


class Input(ABC):
    """What the user gave, found but not yet opened."""

    name: str
    needs_spark = False
    model: Model | None = None  # set for a generated graph
    node_table: Input | None = None  # the one that the options name

    @abstractmethod
    def open(self, options: ReadOptions) -> Source: ...

    @cached_property
    def places(self) -> list[Location]:
        """What a job must not write to."""
        return []

    @property
    def all_places(self) -> list[Location]:
        return self.places + (self.node_table.places if self.node_table else [])

    @abstractmethod
    def identity(self, options: ReadOptions) -> Any:
        """JSON values that change whenever the rows may have."""

    def declared_nodes(self) -> int | None:
        """All nodes, if they are listed apart from the edges."""
        return None

    def own_nodes(self) -> tuple[Input, ReadOptions] | None:
        """The node table that comes with it, which has a column `id`, and its layout."""
        return None

    def own_options(self) -> ReadOptions:
        """For a generated graph, those that read all that it has."""
        return ReadOptions()


def two_kinds_warning(sample: Sample, ends: Ends, options: ReadOptions, spaces: tuple[str, str]) -> tuple[str, ...]:
    one, other = sample.columns[ends.src], sample.columns[ends.dst]
    if options.bipartite is not None or any(spaces) or not look_like_two_kinds(one, other, sample.is_whole):
        return ()
    return (
        f"Columns {one.name or ends.src!r} and {other.name or ends.dst!r} look like separate id spaces, but the same "
        "number in both is read as one node. Give --bipartite to keep them apart, or --no-bipartite to confirm.",
    )


def table_source(name: str, kind: str, sample: Sample, options: ReadOptions, part_of: Callable[[Ends], Part]) -> Source:
    """A source whose columns have names."""
    ends = choose_ends(name, sample, options)
    part, spaces = part_of(ends), id_spaces(ends, options)
    src, dst = (sample.columns[end].name or end for end in (ends.src, ends.dst))
    detected = {"format": kind, "src": src, "dst": dst, "bipartite": any(spaces)}
    part = replace(part, reader=replace(part.reader, spaces=spaces))
    return Source(name, [part], detected, two_kinds_warning(sample, ends, options, spaces))
