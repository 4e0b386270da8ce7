"""Read an output back in this process, a batch at a time. It holds a digest of each row, and never all the rows."""

from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from tcl_spark.runtime import machine, progress
from tcl_spark.shards.arrays import Array, contains, ints, run_heads
from tcl_spark.storage.damage import decoding
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import DELIMITERS
from tcl_spark.tables.audit import Findings, id_bound, is_ordered
from tcl_spark.tables.local import digests_of

_BATCH_ROWS = 1 << 18
_BYTES_PER_DIGEST = 18  # with the copy that joins them
_TYPES = {"bigint": pa.int64(), "string": pa.string()}
Batches = Callable[[], Iterator[pa.RecordBatch]]


def _batches(root: Location, table: str, manifest: dict[str, Any], **columns: str) -> Iterator[pa.RecordBatch]:
    """Those columns, each of the type that Spark calls so. Each pass is a step of the progress."""
    with progress.step(1) as reached:
        yield from _read(root / table, manifest["options"]["format"], columns, partial(reached, 0))


def _read(
    folder: Location, kind: str, columns: dict[str, str], reached: Callable[[float], None]
) -> Iterator[pa.RecordBatch]:
    keys, types, files = list(columns), {key: _TYPES[name] for key, name in columns.items()}, folder.data_files()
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


def _surplus_rows(batches: Batches, rows: int) -> int:
    """How many rows repeat another. Each pass takes as large a share of the digests as memory holds."""
    passes, surplus = _BYTES_PER_DIGEST * rows // machine.usable_memory() + 1, 0
    for share in range(passes):
        digests = np.concatenate([ints(), *(found[found % passes == share] for found in map(digests_of, batches()))])
        digests.sort()
        if len(shared := digests[~run_heads(digests)]):  # rows that share a digest are compared in full
            suspects = pa.Table.from_batches([b.filter(contains(shared, digests_of(b))) for b in batches()])
            surplus += len(suspects) - len(suspects.group_by(suspects.column_names).aggregate([]))
    return surplus


def _undirected(edges: Batches) -> Iterator[pa.RecordBatch]:
    for batch in edges():
        ends = [choose(*batch.columns) for choose in (pc.min_element_wise, pc.max_element_wise)]
        yield pa.record_batch(ends, ["src", "dst"])


def _sides(edges: Batches, vertices: Batches) -> dict[str, Any]:
    found: list[list[Array]] = [[ints()], [ints()]]
    for batch in vertices():
        for side, digests in enumerate(found):
            digests.append(digests_of(batch.filter(pc.equal(batch["side"], side)).select(["id"])))
    sides, astray = [np.sort(np.concatenate(digests)) for digests in found], 0
    for batch in edges():
        is_from, is_to = (contains(side, digests_of(batch.select([end]))) for end, side in enumerate(sides))
        astray += int(np.sum(~(is_from & is_to)))
    return {"sides": list(map(len, sides)), "astray": astray}


def _labels(vertices: Batches) -> dict[Any, int]:
    """In a text file a null is empty, and no label is."""
    found = Counter[Any]()
    for batch in vertices():
        found.update({row["values"]: row["counts"] for row in pc.value_counts(batch["label"]).to_pylist()})
    return {label: count for label, count in found.items() if label not in (None, "")}


def audit_locally(root: Location, manifest: dict[str, Any], label_type: str | None) -> Findings:
    id_type, counts, bound = manifest["id_type"], manifest["counts"], id_bound(manifest)
    edges = partial(_batches, root, "edges", manifest, src=id_type, dst=id_type)
    vertices = partial(_batches, root, "vertices", manifest, id=id_type)
    rows = sound = outside = checksum = 0
    for batch in edges():
        rows += len(batch)
        sound += pc.sum((pc.less if is_ordered(manifest) else pc.not_equal)(*batch.columns), min_count=0).as_py()
        if bound is not None:
            low, high = pc.min_element_wise(*batch.columns), pc.max_element_wise(*batch.columns)
            outside += pc.sum(pc.or_(pc.less(low, 0), pc.greater_equal(high, bound)), min_count=0).as_py()
        checksum ^= int(np.bitwise_xor.reduce(digests_of(batch)))
    nodes, repeats = sum(map(len, vertices())), _surplus_rows(edges, rows)
    traits = _sides(edges, partial(vertices, side="bigint")) if "sides" in counts else {}
    if "mutual_arcs" in counts:
        traits["mutual_arcs"] = 2 * (_surplus_rows(partial(_undirected, edges), rows) - repeats)
    if "labels" in counts and label_type:
        traits["labels"] = _labels(partial(vertices, label=label_type))
    return Findings(rows, rows - sound, outside, repeats, checksum, nodes, _surplus_rows(vertices, nodes), **traits)
