"""Packed blocks as Parquet files that PyArrow writes, and that either it or Spark reads back."""

import uuid
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from tcl_spark.ingest.blocks import RowReader, pack_blocks
from tcl_spark.shards.engines.tasks import Batches
from tcl_spark.storage.direct import DirectFolder

FILED = "file string, summary string"
_BLOCKS_PER_FILE = 16


def in_files(blocks: Iterator[pa.RecordBatch]) -> Iterator[tuple[str, Iterator[pa.RecordBatch]]]:
    """Runs of blocks, each with a file name that no other attempt uses."""
    for first in blocks:
        yield f"{uuid.uuid4().hex}.parquet", chain([first], islice(blocks, _BLOCKS_PER_FILE - 1))


def write_blocks(target: Any, blocks: Iterator[pa.RecordBatch]) -> list[str]:
    """Returns their summaries."""
    first, summaries = next(blocks), []
    options = {"compression": "none", "use_dictionary": False, "write_statistics": False}
    with pq.ParquetWriter(target, first.schema, **options) as writer:
        for block in chain([first], blocks):
            writer.write_batch(block)
            summaries += block["summary"].to_pylist()
    return summaries


def file_blocks(folder: DirectFolder, reader: RowReader, batches: Batches) -> Iterator[pa.RecordBatch]:
    """A row of FILED for each block."""
    for name, blocks in in_files(pack_blocks(reader, batches)):
        with folder.create(name) as stream:
            summaries = write_blocks(stream, blocks)
        yield pa.record_batch([[name] * len(summaries), summaries], ["file", "summary"])


def read_blocks(folder: DirectFolder, names: Sequence[str], batches: Batches) -> Iterator[pa.RecordBatch]:
    """The `data` of the files whose indexes the batches hold."""
    for index in chain.from_iterable(batch["id"].to_pylist() for batch in batches):
        with folder.open(names[index]) as stream:
            file = pq.ParquetFile(stream)
            for group in range(file.num_row_groups):
                yield from file.read_row_group(group, ["data"], use_threads=False).to_batches()
