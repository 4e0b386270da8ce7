"""Open Parquet, ORC and Arrow. PyArrow reads the schema for both engines, and Spark only the selected columns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import islice
from typing import IO, TYPE_CHECKING, Protocol

import pyarrow as pa
import pyarrow.parquet as pq

from tcl_spark.ingest.files.listing import FileSet, unlike_the_rest
from tcl_spark.ingest.files.partitions import Partitions, partition_columns
from tcl_spark.ingest.inputs.frames import columns_of_frame
from tcl_spark.ingest.sample import SAMPLE_ROWS, Column, Sample
from tcl_spark.ingest.table import NeedsSpark, Part, Scan, Selection, Table, column_names
from tcl_spark.ingest.values.nesting import FieldPath, field_at, leaves_of, nested_fields
from tcl_spark.ingest.values.types import NO_ID, arrow_column, cells_of, declared_type, holds_ids, spark_type
from tcl_spark.schema.types import quoted_name
from tcl_spark.storage.damage import decoding
from tcl_spark.storage.location import FileInfo

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_BATCH_ROWS = 1 << 18
_SAMPLED_FILES = 8
Leaves = dict[FieldPath, pa.DataType]


class _File(Protocol):
    leaves: Leaves

    def batches(self, paths: Sequence[FieldPath], rows: int) -> Iterable[pa.RecordBatch]:
        """With at least those fields, and of about so many rows where the format allows."""


class _Parquet:
    def __init__(self, stream: IO[bytes]) -> None:
        self._file = pq.ParquetFile(stream, buffer_size=1 << 18, pre_buffer=False, coerce_int96_timestamp_unit="us")
        # Spark writes its timestamps, which are instants, as INT96.
        types = {column.path: pa.string() for column in self._file.schema if column.logical_type.type == "ENUM"}
        types |= {
            column.path: pa.timestamp("us", "UTC") for column in self._file.schema if column.physical_type == "INT96"
        }
        self.leaves = {
            path: types.get(".".join(path), kind) for path, kind in leaves_of(self._file.schema_arrow).items()
        }

    def batches(self, paths: Sequence[FieldPath], rows: int) -> Iterable[pa.RecordBatch]:
        return self._file.iter_batches(rows, columns=[".".join(path) for path in paths])


class _Orc:
    def __init__(self, stream: IO[bytes]) -> None:
        from pyarrow import orc

        self._file = orc.ORCFile(stream)
        # Some versions of PyArrow show CHAR(n) as binary.
        self.leaves = {
            path: pa.string() if pa.types.is_fixed_size_binary(kind) else kind
            for path, kind in leaves_of(self._file.schema).items()
        }

    def batches(self, paths: Sequence[FieldPath], rows: int) -> Iterable[pa.RecordBatch]:
        names = list(dict.fromkeys(path[0] for path in paths))
        return (self._file.read_stripe(stripe, names or None) for stripe in range(self._file.nstripes))


class _Arrow:
    """Its file format, which is Feather's too, its stream format, or Feather's first version."""

    def __init__(self, stream: IO[bytes]) -> None:
        start = stream.read(4)
        stream.seek(0)
        if start == b"ARRO":
            file = pa.ipc.open_file(stream)
            schema, self._batches = file.schema, map(file.get_batch, range(file.num_record_batches))
        else:
            from pyarrow import feather

            reader = feather.read_table(stream).to_reader() if start == b"FEA1" else pa.ipc.open_stream(stream)
            schema, self._batches = reader.schema, reader
        self.leaves = leaves_of(schema)

    def batches(self, paths: Sequence[FieldPath], rows: int) -> Iterable[pa.RecordBatch]:
        return (batch[start : start + rows] for batch in self._batches for start in range(0, len(batch), rows))


@contextmanager
def _opened(file: FileInfo, kind: str) -> Iterator[_File]:
    readers: dict[str, Callable[[IO[bytes]], _File]] = {"parquet": _Parquet, "orc": _Orc, "arrow": _Arrow}
    with file.open() as stream, decoding(file.location):
        try:
            yield readers[kind](stream)
        except pa.ArrowNotImplementedError as error:
            raise NeedsSpark(f"PyArrow cannot decode {file.location} ({error})") from None


def _path_like(path: FieldPath, leaves: Leaves) -> FieldPath | None:
    """Like Spark, this lets parts differ in the case of a name."""
    return path if path in leaves else next((own for own in leaves if repr(own).lower() == repr(path).lower()), None)


def _spark_field(field: pa.Field, where: str) -> str:
    """Its type has been checked, as an id's or a value's."""
    if not pa.types.is_struct(field.type):
        return f"{quoted_name(field.name)} {spark_type(where, field.type, is_value=True)}"
    return f"{quoted_name(field.name)} struct<{', '.join(_spark_field(inner, where) for inner in field.type)}>"


@dataclass(frozen=True)
class ColumnScan(Scan):
    kind: str
    paths: Sequence[FieldPath]
    ids: int  # so many of the first hold ids
    types: Leaves  # of those that are no partition columns
    partitions: Partitions
    is_the_drivers: bool
    files: Sequence[FileInfo]

    def batches(self) -> Iterator[tuple[str, pa.RecordBatch]]:
        for file in self.files:
            with _opened(file, self.kind) as table:
                own = _own_paths(file, self.types, table.leaves)
                for batch in table.batches(list(own.values()), _BATCH_ROWS):
                    outside = iter(self.partitions.columns(file, len(batch)))
                    columns = [
                        field_at(batch, own[path]).cast(table.leaves[own[path]]) if path in own else next(outside)
                        for path in self.paths
                    ]
                    columns = [arrow_column(str(file.location), c, i >= self.ids) for i, c in enumerate(columns)]
                    yield str(file.location), pa.record_batch(columns, column_names(len(columns)))

    def frame(self, spark: SparkSession) -> DataFrame | None:
        if self.is_the_drivers:
            return None
        where = str(self.files[0].location)
        fields = [_spark_field(field, where) for field in nested_fields(self.types)]
        frame = self.partitions.read(spark, self.kind, fields, self.files)
        return columns_of_frame(where, frame, self.paths, self.ids)


def _own_paths(file: FileInfo, wanted: Iterable[FieldPath], leaves: Leaves) -> dict[FieldPath, FieldPath]:
    found = {path: own for path in wanted if (own := _path_like(path, leaves))}
    if len(found) < len(list(wanted)):
        raise unlike_the_rest(str(file.location))
    return found


def _sample(files: Sequence[FileInfo], kind: str, leaves: Leaves) -> Sample:
    """From the first rows of a few files. Columns that cannot hold ids are never decoded."""
    cells: dict[FieldPath, list[str]] = {path: [] for path in leaves}
    usable, is_whole = [path for path in leaves if holds_ids(leaves[path])], len(files) <= _SAMPLED_FILES
    for file in files[:_SAMPLED_FILES]:
        with suppress(NeedsSpark), _opened(file, kind) as table:
            shared = [path for path in usable if path in table.leaves]
            for batch in islice(table.batches(shared, SAMPLE_ROWS), 1):
                is_whole = is_whole and len(batch) < SAMPLE_ROWS
                for path in shared:
                    cells[path] += cells_of(field_at(batch[:SAMPLE_ROWS], path))
        if not is_whole and max(map(len, cells.values())) >= SAMPLE_ROWS:
            break
    cells |= {path: [NO_ID] for path in leaves if path not in usable}
    return Sample([Column(".".join(path), cells[path], type=declared_type(leaves[path])) for path in leaves], is_whole)


def open_columnar(files: FileSet, sampled: Sequence[FileInfo], kind: str) -> Table:
    schemas = []
    for file in sampled:
        with _opened(file, kind) as table:
            schemas.append(table.leaves)
    leaves, partitions = schemas[0], partition_columns(files, (path[0] for path in schemas[0]))
    paths = [*leaves, *((column.name or "",) for column in partitions)]
    sample = _sample(sampled, kind, leaves)

    def parts(selection: Selection) -> list[Part]:
        chosen = [paths[index] for index in selection.columns]
        types = {path: leaves[path] for path in chosen if path in leaves}
        # Spark reads all parts by one schema, so parts that differ in type fall to the driver.
        spellings = {
            tuple(
                spark_type(f"{file.location}: column {'.'.join(path)!r}", schema[own], path in chosen[selection.ids :])
                for path, own in _own_paths(file, types, schema).items()
            )
            for file, schema in zip(sampled, schemas, strict=True)
        }
        is_the_drivers = files.is_the_drivers or kind == "arrow" or len(spellings) > 1
        # It cannot read nanoseconds, and would move ORC's timestamps, which come as such, to the machine's zone.
        is_the_drivers |= any(getattr(schema.get(path), "unit", "") == "ns" for schema in schemas for path in types)
        keys = Partitions(files.base, tuple(path[0] for path in chosen if path not in leaves))
        return [Part(ColumnScan(kind, chosen, selection.ids, types, keys, is_the_drivers, files.files))]

    detected = {"format": kind, "files": len(files.files)}
    return Table(str(files.given), detected, sample._replace(columns=sample.columns + partitions), parts)
