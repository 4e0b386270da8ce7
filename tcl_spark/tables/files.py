"""Write a table's pieces as files with PyArrow, in this process or on an executor."""

import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.schema.graph import Relation
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import arrow_type
from tcl_spark.shards.digests import checksum_of
from tcl_spark.shards.engines.base import Part
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import of_table
from tcl_spark.storage.spark_files import DELIMITERS
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.periods import by_period
from tcl_spark.tables.tally import Tally


@dataclass(frozen=True)
class Written:
    """All tables: the files that the successful attempts named, with their sizes, and what those hold."""

    folder: Location
    files: dict[str, int]
    tallies: dict[str, Tally]
    knows_edges: bool = True  # whether a relation's checksum was taken. It is costly, and generating has taken it.

    @staticmethod
    def of_parts(
        folder: Location, parts: dict[str, Part], tables: Iterable[TableSchema], knows_edges: bool
    ) -> "Written":
        tallies = {it.name: Tally.of(of_table(parts, it).values(), len(it.types)) for it in tables}
        return Written(folder, {name: part.size for name, part in parts.items()}, tallies, knows_edges)


def share_of(table: TableSchema) -> float:
    """Of the work that is left when its turn comes."""
    return 0.8 if isinstance(table, Relation) else 1.0


def _as_text(piece: pa.Table) -> pa.Table:
    """Timestamps in ISO 8601. Arrow's own way of adding a zone needs a database of zones on the machine."""
    for index, (name, column) in enumerate(zip(piece.column_names, piece.columns, strict=True)):
        if pa.types.is_timestamp(kind := column.type):
            text = column.cast(pa.timestamp("us")).cast(pa.string())
            piece = piece.set_column(index, name, pc.binary_join_element_wise(text, "Z", "") if kind.tz else text)
    return piece


def _as_heading(name: str) -> str:
    return name if re.fullmatch(r"\w+", name) else '"' + name.replace('"', '""') + '"'


def write_file(
    stream: Any, pieces: Iterator[pa.Table], table: TableSchema, kind: str, with_checksum: bool, codec: str = "snappy"
) -> Part:
    """There must be a piece."""
    from pyarrow import csv, parquet

    first, tallies = next(pieces), []
    empty = table.written(first[:0])
    if kind == "parquet":
        texts = [table.headings[column.name] for column in table.columns if column.type == "string"]
        options = {"compression": codec, "use_dictionary": texts, "write_batch_size": 1 << 16}
        writer = parquet.ParquetWriter(stream, empty.schema, **options)
    else:
        stream.write(DELIMITERS[kind].join(map(_as_heading, empty.column_names)).encode() + b"\n")
        layout = csv.WriteOptions(include_header=False, delimiter=DELIMITERS[kind])
        writer = csv.CSVWriter(stream, _as_text(empty).schema, write_options=layout)
    with writer:
        for piece in chain([first], pieces):
            writer.write_table(table.written(piece) if kind == "parquet" else _as_text(table.written(piece)))
            tallies.append(Tally(len(piece), checksum_of(piece) if with_checksum else 0))
    return Part(stream.tell(), *Tally.of(tallies, first.num_columns))


def write_empty(folder: Location, table: TableSchema, options: FileOptions) -> dict[str, int]:
    """A file without rows, which shows a reader the columns. Returns its size by its name."""
    rows, stream = (
        pa.table({name: pa.array([], arrow_type(kind)) for name, kind in table.types.items()}),
        pa.BufferOutputStream(),
    )
    write_file(stream, iter([rows]), table, options.format, with_checksum=False)
    name, data = f"{table.name}/part-00000-000-empty.{options.format}", stream.getvalue().to_pybytes()
    (folder / name).write(data)
    return {name: len(data)}


def _by_file(pieces: Iterable[pa.Table], limit: int) -> Iterator[tuple[int, pa.Table]]:
    """The rows in slices, each with the number of its file."""
    rows = 0
    for piece in pieces:
        while len(piece):
            head = piece.slice(0, limit - rows % limit)
            yield rows // limit, head
            piece, rows = piece.slice(len(head)), rows + len(head)


def write_parts(
    create: Callable[[str], AbstractContextManager[Any]],
    table: TableSchema,
    options: FileOptions,
    task: int,
    pieces: Iterator[pa.Table],
    codec: str = "snappy",
    knows_edges: bool = False,
) -> dict[str, Part]:
    """Under names that no other attempt of the task uses. `create` gives a stream for such a name."""
    parts, mark = dict[str, Part](), uuid.uuid4().hex[:12]
    with_checksum = knows_edges or not isinstance(table, Relation)
    for period, own in groupby(by_period(table.time, options.partition_by, pieces), key=itemgetter(0)):
        by_file = _by_file(map(itemgetter(1), own), options.rows_per_file or 2**62)
        for index, slices in groupby(by_file, key=itemgetter(0)):
            name = f"{table.name}/{period}part-{task:05}-{index:03}-{mark}.{options.format}"
            with create(name) as stream:
                parts[name] = write_file(
                    stream, map(itemgetter(1), slices), table, options.format, with_checksum, codec
                )
    return parts
