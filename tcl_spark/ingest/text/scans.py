"""The lines of text files, as bytes. Executors decode them, except where a line break is not the byte of ASCII."""

from __future__ import annotations

import io
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial, reduce
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.files.listing import FileSet
from tcl_spark.ingest.files.packing import check_last_block, packing_by_name, spark_can_unpack, unpacked
from tcl_spark.ingest.files.partitions import Partitions
from tcl_spark.ingest.table import Part, Rows, Scan, column_names
from tcl_spark.ingest.text.head import Head
from tcl_spark.runtime.session import is_connect
from tcl_spark.shards.engines.wire import binary_column, enlarged
from tcl_spark.storage.damage import ENDLESS_LINE_BYTES, endless_line
from tcl_spark.storage.location import FileInfo, Location

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

Join = Callable[[Iterable[pa.RecordBatch]], Iterator[pa.RecordBatch]]
_BYTES = "ISO-8859-1"  # which hands every byte on as it is
_IN_SPARK = {"utf-16": "UTF-16", "utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE", "utf-32": "UTF-32", _BYTES: _BYTES}
_NO_CHARACTER = "\uffff"
_STRIDE = 1 << 25
_PROBES_AT_ONCE = 16
_CHUNK_CHARACTERS = 1 << 22


def _is_bytewise(encoding: str) -> bool:
    return "\n".encode(encoding) == b"\n"


def encoding_of_lines(of_file: str) -> str:
    return of_file if _is_bytewise(of_file) else "utf-8"


def _has_zstd(spark: SparkSession) -> bool:
    """Spark has a decoder of its own from 4.1 on, and before that only Hadoop's native library has."""
    if tuple(map(int, re.findall(r"\d+", spark.version)[:2])) >= (4, 1):
        return True
    jvm: Any = None if is_connect(spark) else spark._jvm
    return bool(jvm and jvm.org.apache.hadoop.io.compress.ZStandardCodec.isNativeCodeLoaded())


@dataclass(frozen=True)
class LineScan(Scan):
    files: Sequence[FileInfo]
    encoding: str
    layers: dict[str, tuple[str, ...]]  # by file, for those whose heads were read
    partitions: Partitions
    is_the_drivers: bool
    join: Join | None  # for values that span lines

    @property
    def _codecs(self) -> tuple[str, str]:
        """To read with, and to write the lines in."""
        return (_BYTES, _BYTES) if _is_bytewise(self.encoding) else (self.encoding, "UTF-8")

    def batches(self) -> Iterator[tuple[str, pa.RecordBatch]]:
        for file in self.files:
            yield from ((str(file.location), batch) for batch in (self.join or iter)(self._lines(file)))

    def _lines(self, file: FileInfo) -> Iterator[pa.RecordBatch]:
        reading, writing = self._codecs
        with unpacked(file) as (stream, _):
            text = io.TextIOWrapper(stream, reading, "replace")
            while chunk := text.read(_CHUNK_CHARACTERS):
                if len(rest := text.readline(ENDLESS_LINE_BYTES)) == ENDLESS_LINE_BYTES:
                    raise endless_line(file.location)
                lines = pc.split_pattern(binary_column((chunk + rest).encode(writing)), b"\n").values
                columns = [lines, *self.partitions.columns(file, len(lines))]
                yield pa.record_batch(columns, column_names(len(columns)))

    def frame(self, spark: SparkSession) -> DataFrame | None:
        has_zstd, groups = _has_zstd(spark), defaultdict[bool, list[FileInfo]](list)
        for file in self.files:
            name = file.location.name
            layers = self.layers.get(str(file.location), list(filter(None, [packing_by_name(name)])))
            if self.is_the_drivers or self._codecs[0] not in _IN_SPARK or not spark_can_unpack(name, layers, has_zstd):
                return None
            is_splittable = not layers or (packing_by_name(name) == "bzip2" and file.size > _STRIDE)
            groups[is_splittable and _is_bytewise(self.encoding) and not self.join].append(file)
        with ThreadPoolExecutor(_PROBES_AT_ONCE) as pool:
            in_blocks = (file for file in self.files if packing_by_name(file.location.name) in ("snappy", "lz4"))
            list(pool.map(check_last_block, in_blocks))
            plain = (file for file in groups.get(True, ()) if not packing_by_name(file.location.name))
            list(pool.map(_probe, [(it.location, at) for it in plain for at in range(_STRIDE, it.size, _STRIDE)]))
        frames = [(self._split if is_split else self._unsplit)(spark, files) for is_split, files in groups.items()]
        frame = reduce(lambda one, other: one.union(other), frames).toDF(*column_names(1 + len(self.partitions.keys)))
        return frame.mapInArrow(partial(_in_large_batches, self.join), frame.schema) if self.join else frame

    def _split(self, spark: SparkSession, files: list[FileInfo]) -> DataFrame:
        frame = self.partitions.read(spark, "text", ["_line string"], files)
        return frame.withColumn("_line", frame["_line"].cast("binary"))

    def _unsplit(self, spark: SparkSession, files: list[FileInfo]) -> DataFrame:
        """Spark's CSV reader, a task to a file: unlike its line reader, it decodes, and bounds a line."""
        from pyspark.sql import functions as F

        reading, writing = self._codecs
        options = {"multiLine": "true", "encoding": _IN_SPARK[reading], "maxCharsPerColumn": str(ENDLESS_LINE_BYTES)}
        frame = self.partitions.read(spark, "csv", ["_line string"], files, sep=_NO_CHARACTER, quote="", **options)
        # That reader takes a file's first line ending for all.
        line = frame["_line"]
        lines = F.when(line.contains("\r"), F.split(line, "\r")).otherwise(F.array(line))
        return frame.withColumn("_line", F.explode(lines)).withColumn("_line", F.encode("_line", writing))


def _in_large_batches(join: Join, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    return join(enlarged(batches))


def _probe(spot: tuple[Location, int]) -> None:
    """Spark's line reader would hold a line of any length, so the driver first looks for one at every stride."""
    for size in (1 << 12, ENDLESS_LINE_BYTES + 1):
        if len(data := spot[0].read(size, spot[1])) < size or re.search(rb"[\r\n]", data):
            return
    raise endless_line(spot[0])


def _with_keys(split: Callable[[pa.Array], Rows], keys: Sequence[str | None], batch: pa.RecordBatch) -> Rows:
    rows = split(batch.column(0))
    inside, outside = iter(rows.columns), iter(batch.columns[1:])
    rows.columns = [next(inside) if key is None else pc.filter(next(outside), rows.kept) for key in keys]
    return rows


def part_of(
    files: FileSet,
    heads: Iterable[Head],
    encoding: str,
    split: Callable[[pa.Array], Rows],
    keys: Sequence[str | None],
    join: Join | None = None,
) -> Part:
    """`keys` has the name of each selected column that is a partition column, and `split` gives the others."""
    layers, partitions = {head.name: head.layers for head in heads}, Partitions(files.base, tuple(filter(None, keys)))
    scan = LineScan(files.files, encoding, layers, partitions, files.is_the_drivers, join)
    return Part(scan, partial(_with_keys, split, keys))
