"""A table as lines of text. Both engines make the lines here."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.arrays import Array
from tcl_spark.targets.files.survey import Finding, Survey

# (rows, each one's number among the rows with its ids, from 0) -> the fields of their lines.
Fields = Callable[[pa.RecordBatch, Array], list[pa.Array]]


class Order(Enum):
    NONE = auto()  # the rows come as they lie, and each is numbered 0
    GROUPED = auto()  # the rows with the same ids come together, in the order of their other columns
    SORTED = auto()  # also in the order of their ids, which are integers, and in one file


@dataclass(frozen=True)
class TextTable:
    table: TableSchema
    name: str  # of its one file if it is sorted, and else what its files' names begin with
    fields: Fields
    lines: int | None  # without headers, if they are known in advance
    order: Order = Order.NONE
    header: bytes = b""  # of each file
    delimiter: str = ","
    smaller_first: bool = False  # whether to turn each edge so, before the rows are put in order

    def part_name(self, task: int, mark: str) -> str:
        return f"{self.name}-{task:05}-{mark}.csv"


class Files(NamedTuple):
    sizes: dict[str, int]  # by their names within the target
    lines: int  # without headers


def _numbered(ids: tuple[str, ...], batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.RecordBatch, Array]]:
    """The rows of one edge may span any number of batches."""
    last, count = None, 0
    for batch in batches:
        is_first, places = np.zeros(len(batch), bool), np.arange(len(batch))
        is_first[0] = batch.select(ids)[:1].to_pylist() != last
        for column in batch.select(ids).columns:
            is_first[1:] |= np.asarray(pc.not_equal(column[1:], column[:-1]))
        numbers = places - np.maximum.accumulate(np.where(is_first, places, -count))
        last, count = batch.select(ids)[len(batch) - 1 :].to_pylist(), int(numbers[-1]) + 1
        yield batch, numbers


def blocks(text: TextTable, batches: Iterable[pa.RecordBatch]) -> Iterator[tuple[pa.Buffer, int]]:
    """The lines of each batch that gives any, and their number. Text is always quoted, and a null is left empty."""
    batches = filter(len, batches)
    plain = ((batch, np.zeros(len(batch), np.int64)) for batch in batches)
    for batch, numbers in plain if text.order is Order.NONE else _numbered(text.table.ids, batches):
        fields, lines = text.fields(batch, numbers), pa.BufferOutputStream()
        if len(fields[0]):
            layout = csv.WriteOptions(include_header=False, delimiter=text.delimiter)
            csv.write_csv(pa.record_batch(fields, list(map(str, range(len(fields))))), lines, layout)
            yield lines.getvalue(), len(fields[0])


def write_lines(text: TextTable, name: str, stream: IO[bytes], lines: Iterable[tuple[pa.Buffer, int]]) -> Files:
    size, total = stream.write(text.header), 0
    for block, count in lines:
        size, total = size + stream.write(block), total + count
    return Files({name: size}, total)


def header_line(headings: Iterable[str]) -> bytes:
    quoted = ('"' + text.replace('"', '""') + '"' if set(text) & set('",\r\n') else text for text in headings)
    return ",".join(quoted).encode() + b"\n"


def without_decimal(kind: str, name: str, found: Survey) -> str:
    """For a format that has no decimals: a type that keeps every digit of that column."""
    if not kind.startswith("decimal"):
        return kind
    return "string" if found.has(Finding.MANY_DIGITS, name) else "bigint" if kind.endswith(",0)") else "double"


def iso_times(column: pa.Array, unit: str) -> pa.Array:
    """Of timestamps, with a Z if they are in UTC. Any other column stays as it is."""
    if not pa.types.is_timestamp(column.type):
        return column
    text = pc.replace_substring(column.cast(pa.timestamp("us")).cast(pa.timestamp(unit)).cast(pa.string()), " ", "T")
    return pc.binary_join_element_wise(text, "Z", "") if column.type.tz else text
