"""Read the files of a table in this process, a batch at a time."""

from collections.abc import Callable, Iterator, Sequence

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import csv

from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import arrow_type
from tcl_spark.storage.damage import decoding
from tcl_spark.storage.location import FileInfo
from tcl_spark.storage.spark_files import DELIMITERS

_BATCH_ROWS = 1 << 18


def read_batches(
    files: Sequence[FileInfo],
    kind: str,
    table: TableSchema,
    names: Sequence[str] = (),
    reached: Callable[[float], None] = lambda _: None,
) -> Iterator[pa.RecordBatch]:
    """Those columns or else all, under their names. `reached` hears of the share that is done."""
    names = list(names or table.types)
    types = {table.headings[name]: arrow_type(table.types[name]) for name in names}
    keys = list(types)
    for index, file in enumerate(files):
        reached(index / len(files))
        with file.open() as stream, decoding(file.location):
            if kind == "parquet":
                parquet = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us")
                batches = parquet.iter_batches(_BATCH_ROWS, columns=keys)
            else:
                parsing = csv.ParseOptions(delimiter=DELIMITERS[kind], newlines_in_values=True)
                converting = csv.ConvertOptions(
                    column_types=types,
                    include_columns=keys,
                    include_missing_columns=True,
                    null_values=[""],
                    strings_can_be_null=True,
                )
                batches = csv.open_csv(stream, csv.ReadOptions(use_threads=False), parsing, converting)
            for batch in batches:
                if batch.schema.names != keys:
                    raise pa.ArrowInvalid(f"it lacks the columns {keys}")
                yield pa.record_batch([batch.column(key).cast(types[key]) for key in keys], names)
