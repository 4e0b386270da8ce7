"""A first reading of a table. It checks the rows, and finds the values that a format may be unable to hold."""

from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.schema.graph import VertexTable
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.times import MICROSECONDS
from tcl_spark.schema.types import held_values
from tcl_spark.shards.digests import checksum_of
from tcl_spark.shards.engines.wire import bytes_of
from tcl_spark.tables.tally import Tally

DOUBLE_DIGITS = 15  # any decimal of so many comes back from a double


class Finding(str, Enum):
    NULL = "null"
    LINE_BREAK = "line break"
    FRACTION = "fraction of a second"
    MANY_DIGITS = "more digits than a double keeps"


class Survey(NamedTuple):
    tally: Tally
    findings: list[tuple[str, str]]  # each a column and a `Finding`
    hubs: list[tuple[int, int]]  # for vertices with integer ids: the highest target degree, negated, and its lowest id

    @staticmethod
    def of(parts: Iterable["Survey"], table: TableSchema) -> "Survey":
        parts = list(parts)
        findings = {(name, finding) for part in parts for name, finding in part.findings}
        hubs = sorted((degree, node) for part in parts for degree, node in part.hubs)
        return Survey(Tally.of((Tally(*part.tally) for part in parts), len(table.types)), sorted(findings), hubs[:1])

    def has(self, finding: Finding, column: str | None = None) -> bool:
        """In that column, or in any."""
        return any(found == finding and column in (name, None) for name, found in self.findings)


def _findings(column: pa.Array) -> Iterator[Finding]:
    if column.null_count:
        yield Finding.NULL
    if pa.types.is_string(column.type) and np.isin(bytes_of(column)[0], list(b"\r\n")).any():
        yield Finding.LINE_BREAK
    if pa.types.is_timestamp(column.type) and (held_values(column) % MICROSECONDS).any():
        yield Finding.FRACTION
    if pa.types.is_decimal(column.type):
        extremes = filter(None, pc.min_max(column).as_py().values())
        if any(value.adjusted() + column.type.scale >= DOUBLE_DIGITS for value in extremes):
            yield Finding.MANY_DIGITS


def _of_batch(table: TableSchema, batch: pa.RecordBatch) -> Survey:
    findings = [(name, finding.value) for name in batch.schema.names for finding in _findings(batch[name])]
    hubs = []
    if isinstance(table, VertexTable) and batch["id"].type == pa.int64():
        degrees = held_values(batch["target_degree"])
        hubs.append((-int(degrees.max()), int(held_values(batch["id"])[degrees == degrees.max()].min())))
    return Survey(Tally(len(batch), checksum_of(batch)), findings, hubs)


def survey(table: TableSchema, batches: Iterable[pa.RecordBatch]) -> Survey:
    return Survey.of((_of_batch(table, batch) for batch in batches if len(batch)), table)
