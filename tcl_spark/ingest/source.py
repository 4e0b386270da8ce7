"""What every kind of input provides, in a form that suits either engine."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from tcl_spark.ingest.chunks import RowReader, Splitter
from tcl_spark.ingest.ends.values import Sample
from tcl_spark.ingest.ids import IdRules
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.request import Request, Selection
from tcl_spark.ingest.times import TimeRules
from tcl_spark.model.model import Model, follows_the_rule
from tcl_spark.shards.schema import GraphSchema
from tcl_spark.shards.times import TIME
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.traits.labels.mixing import LABEL

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

SAMPLE_ROWS = 4096


class NeedsSpark(Exception):
    """The local engine cannot read this source, for the reason given."""


class Scan(ABC):
    """A way to get rows, as one column of lines or as the selected columns. Both methods give the same rows."""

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
    reader: RowReader


@dataclass(frozen=True)
class Source:
    """An input that has been opened: where its rows come from, and how each gives the selected columns."""

    name: str
    parts: list[Part]
    detected: dict[str, Any]
    sample: Sample
    selection: Selection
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

    def with_times(self, rules: TimeRules) -> Source:
        return replace(self.with_readers(times=rules), selection=self.selection._replace(times=rules))

    @property
    def all_parts(self) -> list[Part]:
        return self.parts + (self.nodes.parts if self.nodes else [])

    @property
    def has_values(self) -> bool:
        return bool(self.selection.values or (self.nodes and self.nodes.selection.values))

    @property
    def rules(self) -> IdRules:
        return self.parts[0].reader.rules


class Input(ABC):
    """What the user gave, found but not yet opened."""

    name: str
    needs_spark = False
    model: Model | None = None  # set for a generated graph
    schema = GraphSchema()  # of a generated graph
    node_table: Input | None = None  # the one that the options name

    @abstractmethod
    def open(self, request: Request) -> Source: ...

    @cached_property
    def places(self) -> list[Location]:
        """What a job must not write to."""
        return []

    @property
    def all_places(self) -> list[Location]:
        return self.places + (self.node_table.places if self.node_table else [])

    @abstractmethod
    def identity(self, request: Request) -> Any:
        """JSON values that change whenever the rows may have."""

    def declared_nodes(self) -> int | None:
        """All nodes, if they are listed apart from the edges."""
        return None

    def own_nodes(self) -> tuple[Input, ReadOptions] | None:
        """The node table that comes with it, which has a column `id`, and its layout."""
        return None

    def own_options(self) -> ReadOptions:
        """For a generated graph, those that read all that it has. Under the rule, its values may all be written."""
        options = ReadOptions(
            directed=self.schema.is_directed,
            label=LABEL if self.schema.categories(LABEL) else None,
            edge_columns=self.schema.fitted_columns("edges"),
            node_columns=self.schema.fitted_columns("vertices"),
        )
        if self.schema.time:
            options = replace(options, time=TIME, time_format=self.schema.time.epoch)
        return replace(options, public=options.kept) if self.model and follows_the_rule(self.model) else options

    def with_own_traits(self, source: Source) -> Source:
        return replace(source, says_directed=self.schema.is_directed, lists_sides=self.schema.is_two_sided)


def table_source(
    name: str, kind: str, sample: Sample, request: Request, scan_of: Callable[[Selection], tuple[Scan, Splitter]]
) -> Source:
    """A source whose columns have names."""
    selection = request.choose(name, sample)
    scan, splitter = scan_of(selection)
    names = [sample.columns[index].name or index for index in selection.columns]
    detected = {"format": kind, **request.describe(names, selection)}
    return Source(
        name, [Part(scan, request.reader(splitter, selection))], detected, sample, selection, selection.warnings
    )


def column_names(count: int) -> list[str]:
    """For a batch or a frame, since a table's own may repeat or hold dots."""
    return [f"c{index}" for index in range(count)]
