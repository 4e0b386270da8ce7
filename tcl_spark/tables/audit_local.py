"""Read an output back in this process, a batch at a time. It holds a digest of each row, and never all the rows."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from tcl_spark.runtime import machine, progress
from tcl_spark.shards.arrays import contains, ints, run_heads
from tcl_spark.storage.damage import decoding
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import DELIMITERS
from tcl_spark.tables.audit import Findings, id_bound
from tcl_spark.tables.local import digests_of

_BATCH_ROWS = 1 << 18
_BYTES_PER_DIGEST = 18  # with the copy that joins them
_KEYS = {"edges": ["src", "dst"], "vertices": ["id"]}


def _batches(root: Location, table: str, manifest: dict[str, Any]) -> Iterator[pa.RecordBatch]:
    """Each pass is a step of the progress."""
    with progress.step(1) as reached:
        yield from _read(root, table, manifest, partial(reached, 0))


def _read(
    root: Location, table: str, manifest: dict[str, Any], reached: Callable[[float], None]
) -> Iterator[pa.RecordBatch]:
    kind, keys = manifest["options"]["format"], _KEYS[table]
    types = dict.fromkeys(keys, pa.string() if manifest["id_type"] == "string" else pa.int64())
    files = (root / table).data_files()
    for index, file in enumerate(files):
        reached(index / len(files))
        with file.open() as stream, decoding(file.location):
            if kind == "parquet":
                batches = pq.ParquetFile(stream).iter_batches(_BATCH_ROWS, columns=keys)
            else:
                parsing = csv.ParseOptions(delimiter=DELIMITERS[kind], newlines_in_values=True)
                converting = csv.ConvertOptions(column_types=types, include_columns=keys, include_missing_columns=True)
                batches = csv.open_csv(stream, csv.ReadOptions(use_threads=False), parsing, converting)
            for batch in batches:
                if batch.schema.names != keys:
                    raise pa.ArrowInvalid(f"it lacks the columns {keys}")
                yield pa.record_batch([batch.column(key).cast(types[key]) for key in keys], keys)


def _surplus_rows(batches: Callable[[], Iterator[pa.RecordBatch]], rows: int) -> int:
    """How many rows repeat another. Each pass takes as large a share of the digests as memory holds."""
    passes, surplus = _BYTES_PER_DIGEST * rows // machine.usable_memory() + 1, 0
    for share in range(passes):
        digests = np.concatenate([ints(), *(found[found % passes == share] for found in map(digests_of, batches()))])
        digests.sort()
        if len(shared := digests[~run_heads(digests)]):  # rows that share a digest are compared in full
            suspects = pa.Table.from_batches([b.filter(contains(shared, digests_of(b))) for b in batches()])
            surplus += len(suspects) - len(suspects.group_by(suspects.column_names).aggregate([]))
    return surplus


def audit_locally(root: Location, manifest: dict[str, Any]) -> Findings:
    edges, vertices = (partial(_batches, root, table, manifest) for table in _KEYS)
    bound = id_bound(manifest)
    rows = ordered = outside = checksum = 0
    for batch in edges():
        src, dst = batch.columns
        rows += len(batch)
        ordered += pc.sum(pc.less(src, dst), min_count=0).as_py()
        if bound is not None:
            outside += pc.sum(pc.or_kleene(pc.less(src, 0), pc.greater_equal(dst, bound)), min_count=0).as_py()
        checksum ^= int(np.bitwise_xor.reduce(digests_of(batch)))
    nodes = sum(map(len, vertices()))
    repeats = _surplus_rows(edges, rows)
    return Findings(rows, rows - ordered, outside, repeats, checksum, nodes, _surplus_rows(vertices, nodes))
