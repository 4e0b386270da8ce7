"""Write a table's pieces as files with PyArrow, in this process or on an executor."""

import uuid
from collections.abc import Iterable, Iterator
from itertools import chain, groupby
from typing import Any

import pyarrow as pa

from tcl_spark.storage.direct import DirectFolder
from tcl_spark.storage.manifest import DELIMITERS
from tcl_spark.tables.options import FileOptions

# Of the writing that is left when each table's turn comes.
SHARES = {"edges": 0.8, "vertices": 1.0}


def write_file(stream: Any, pieces: Iterator[pa.Table], kind: str, codec: str = "snappy") -> None:
    """There must be a piece."""
    from pyarrow import csv, parquet

    first = next(pieces)
    if kind == "parquet":
        options = {"compression": codec, "use_dictionary": False, "write_batch_size": 1 << 16}
        writer = parquet.ParquetWriter(stream, first.schema, **options)
    else:
        stream.write(DELIMITERS[kind].join(first.column_names).encode() + b"\n")
        layout = csv.WriteOptions(include_header=False, delimiter=DELIMITERS[kind])
        writer = csv.CSVWriter(stream, first.schema, write_options=layout)
    with writer:
        for piece in chain([first], pieces):
            writer.write_table(piece)


def _by_file(pieces: Iterable[pa.Table], limit: int) -> Iterator[tuple[int, pa.Table]]:
    """The rows in slices, each with the number of its file."""
    rows = 0
    for piece in pieces:
        while len(piece):
            head = piece.slice(0, limit - rows % limit)
            yield rows // limit, head
            piece, rows = piece.slice(len(head)), rows + len(head)


def write_parts(
    folder: DirectFolder, table: str, options: FileOptions, codec: str, task: int, pieces: Iterator[pa.Table]
) -> dict[str, int]:
    """Under names that no other attempt of the task uses."""
    sizes, mark = {}, uuid.uuid4().hex[:12]
    for index, slices in groupby(_by_file(pieces, options.rows_per_file or 2**62), key=lambda item: item[0]):
        name = f"{table}/part-{task:05}-{index:03}-{mark}.{options.format}"
        with folder.create(name) as stream:
            write_file(stream, (piece for _, piece in slices), options.format, codec)
            sizes[name] = stream.tell()
    return sizes
