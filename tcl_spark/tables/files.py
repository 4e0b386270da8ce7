"""Write a table's pieces as files with PyArrow, in this process or on an executor."""

import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from operator import itemgetter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.shards.digests import checksum_of
from tcl_spark.shards.engines.base import Part
from tcl_spark.shards.schema import GraphSchema
from tcl_spark.shards.times import TimeType
from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import TABLES
from tcl_spark.storage.spark_files import DELIMITERS
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.periods import by_period
from tcl_spark.tables.tally import Tally

_IDS = ("src", "dst", "id")  # which have too many values for a dictionary
# Of the writing that is left when each table's turn comes.
SHARES = {"edges": 0.8, "vertices": 1.0}


@dataclass(frozen=True)
class Written:
    """Both tables: the files that the successful attempts named, with their sizes, and what those hold."""

    folder: Location
    files: dict[str, int]
    tallies: dict[str, Tally]
    knows_edges: bool = True  # whether the edges' checksum was taken. It is costly, and generating has taken it.

    @staticmethod
    def of_parts(folder: Location, parts: dict[str, Part], schema: GraphSchema, knows_edges: bool) -> "Written":
        tallies = {
            table: Tally.of(
                (part for name, part in parts.items() if name.startswith(f"{table}/")), len(schema.types(table))
            )
            for table in TABLES
        }
        return Written(folder, {name: part.size for name, part in parts.items()}, tallies, knows_edges)


def _as_text(piece: pa.Table) -> pa.Table:
    """Timestamps in ISO 8601. Arrow's own way of adding a zone needs a database of zones on the machine."""
    for index, (name, kind, column) in enumerate(
        zip(piece.column_names, piece.schema.types, piece.columns, strict=True)
    ):
        if pa.types.is_timestamp(kind):
            text = column.cast(pa.timestamp("us")).cast(pa.string())
            piece = piece.set_column(index, name, pc.binary_join_element_wise(text, "Z", "") if kind.tz else text)
    return piece


def _as_heading(name: str) -> str:
    return name if re.fullmatch(r"\w+", name) else '"' + name.replace('"', '""') + '"'


def write_file(stream: Any, pieces: Iterator[pa.Table], kind: str, with_checksum: bool, codec: str = "snappy") -> Part:
    """There must be a piece."""
    from pyarrow import csv, parquet

    first, tallies = next(pieces), []
    if kind == "parquet":
        texts = [field.name for field in first.schema if field.type == pa.string() and field.name not in _IDS]
        options = {"compression": codec, "use_dictionary": texts, "write_batch_size": 1 << 16}
        writer = parquet.ParquetWriter(stream, first.schema, **options)
    else:
        stream.write(DELIMITERS[kind].join(map(_as_heading, first.column_names)).encode() + b"\n")
        layout = csv.WriteOptions(include_header=False, delimiter=DELIMITERS[kind])
        writer = csv.CSVWriter(stream, _as_text(first[:0]).schema, write_options=layout)
    with writer:
        for piece in chain([first], pieces):
            writer.write_table(piece if kind == "parquet" else _as_text(piece))
            tallies.append(Tally(len(piece), checksum_of(piece) if with_checksum else 0))
    return Part(stream.tell(), *Tally.of(tallies, first.num_columns))


def _by_file(pieces: Iterable[pa.Table], limit: int) -> Iterator[tuple[int, pa.Table]]:
    """The rows in slices, each with the number of its file."""
    rows = 0
    for piece in pieces:
        while len(piece):
            head = piece.slice(0, limit - rows % limit)
            yield rows // limit, head
            piece, rows = piece.slice(len(head)), rows + len(head)


def write_parts(
    folder: DirectFolder,
    table: str,
    options: FileOptions,
    codec: str,
    task: int,
    pieces: Iterator[pa.Table],
    time: TimeType | None = None,
) -> dict[str, Part]:
    """Under names that no other attempt of the task uses."""
    parts, mark = dict[str, Part](), uuid.uuid4().hex[:12]
    if options.partition_by:
        folder.make_folder(table)
    for period, own in groupby(by_period(time, options.partition_by, pieces), key=itemgetter(0)):
        for index, slices in groupby(
            _by_file(map(itemgetter(1), own), options.rows_per_file or 2**62), key=itemgetter(0)
        ):
            name = f"{table}/{period}part-{task:05}-{index:03}-{mark}.{options.format}"
            with folder.create(name) as stream:
                parts[name] = write_file(stream, map(itemgetter(1), slices), options.format, table != "edges", codec)
    return parts
