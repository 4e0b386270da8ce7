"""Packed chunks as rows of Parquet files, which PyArrow or Spark writes, and either reads back."""

import uuid
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from tcl_spark.ingest.chunks import RowReader
from tcl_spark.ingest.stores.summaries import Summary, summary_of
from tcl_spark.ingest.values.ids import hash_names
from tcl_spark.shards.engines import wire
from tcl_spark.shards.engines.tasks import Batches
from tcl_spark.storage.checksums import sealed, unsealed
from tcl_spark.storage.damage import decoding_work
from tcl_spark.storage.direct import DirectFolder

CHUNKS = "data binary, names binary, summary binary"
NAMES = "id long, name string, folded string"
_CHUNKS_PER_FILE = 16


def pack_chunks(reader: RowReader, batches: Batches) -> Iterator[pa.RecordBatch]:
    """A row of CHUNKS for each chunk. Each of its values has a checksum."""
    for batch in wire.enlarged(batches):
        chunk = reader.pack(batch)
        pairs = wire.encode({end: wire.narrowed(ids) for end, ids in chunk.pairs.items()})
        names = sealed(pa.record_batch([chunk.names], ["name"]).serialize())
        summary = Summary(chunk.counts).column()
        yield pa.record_batch([*map(wire.binary_column, (pairs, names)), summary], ["data", "names", "summary"])


def unpack_names(salt: int, batches: Batches) -> Iterator[pa.RecordBatch]:
    schema = pa.schema([("name", pa.string())])
    for batch in batches:
        for data in wire.binary_values(batch.column("names")):
            message = bytes(unsealed(data, "a chunk of the input's names"))
            names = pa.ipc.read_record_batch(pa.py_buffer(message), schema).column(0)
            yield pa.record_batch(
                [pa.array(hash_names(names, salt)), names, pc.utf8_lower(names)], ["id", "name", "folded"]
            )


def in_files(chunks: Iterator[pa.RecordBatch]) -> Iterator[tuple[str, Iterator[pa.RecordBatch]]]:
    """Runs of chunks, each with a file name that no other attempt uses."""
    for first in chunks:
        yield f"{uuid.uuid4().hex}.parquet", chain([first], islice(chunks, _CHUNKS_PER_FILE - 1))


def write_chunks(target: Any, name: str, chunks: Iterator[pa.RecordBatch]) -> Summary:
    first, summary = next(chunks), Summary(files=[name])
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with pq.ParquetWriter(target, first.schema, **options) as writer:
        for chunk in chain([first], chunks):
            writer.write_batch(chunk)
            summary.add(summary_of([chunk]))
    return summary


def file_chunks(folder: DirectFolder, reader: RowReader, batches: Batches) -> Iterator[pa.RecordBatch]:
    """A row of SUMMARIES for each file."""
    for name, chunks in in_files(pack_chunks(reader, batches)):
        with folder.create(name) as stream:
            summary = write_chunks(stream, name, chunks)
        yield pa.record_batch([summary.column()], ["summary"])


def read_chunks(folder: DirectFolder, names: Sequence[str], batches: Batches) -> Iterator[pa.RecordBatch]:
    """The `data` of the files whose indexes the batches hold."""
    for index in chain.from_iterable(batch["id"].to_pylist() for batch in batches):
        with folder.open(names[index]) as stream, decoding_work(f"the packed input {names[index]}"):
            file = pq.ParquetFile(stream, pre_buffer=False)
            for group in range(file.num_row_groups):
                rows = file.read_row_group(group, ["data"], use_threads=False)
                if rows.schema.names != ["data"]:
                    raise pa.ArrowInvalid("it lacks a column")
                yield from rows.to_batches()
