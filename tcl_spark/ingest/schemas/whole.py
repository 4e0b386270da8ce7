"""Read a public table whole in the driver, with its rows in their order and its columns typed."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.schemas.opening import Opened
from tcl_spark.ingest.schemas.rows import NO_ID, id_key
from tcl_spark.ingest.source import decimal_marks
from tcl_spark.ingest.table import Scan
from tcl_spark.ingest.values.cells import NULL, is_among
from tcl_spark.ingest.values.forms import Declared, typed
from tcl_spark.ingest.values.ids import are_hashes
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.times import TIME, TimeType
from tcl_spark.schema.types import array_of, arrow_type
from tcl_spark.shards.arrays import Array, Arrays
from tcl_spark.shards.engines.tasks import Batches
from tcl_spark.shards.rows import stacked
from tcl_spark.shards.samples import CATEGORY, NUMBER
from tcl_spark.traits.columns.marginal import Marginal

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

MAX_CELLS = 1 << 20


class Whole(NamedTuple):
    table: pa.Table
    types: dict[str, str]  # by heading, as Spark SQL calls them
    packed: Arrays  # its ids and any time


def _serialized(batches: Batches) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, batch.schema) as writer:
            writer.write_batch(batch)
        yield pa.record_batch([[sink.getvalue().to_pybytes()]], ["data"])


def driver_batches(scan: Scan, spark: "SparkSession | None", most: int) -> Iterator[pa.RecordBatch]:
    """It may stop after so many rows. A catalog's table has no files that the driver could read."""
    if not scan.files and spark and (frame := scan.frame(spark)) is not None:
        rows = frame.sort(*frame.columns).limit(most).mapInArrow(_serialized, "data binary").collect()
        return (batch for row in rows for batch in pa.ipc.open_stream(bytes(row.data)))
    return (batch for _, batch in scan.batches())


def _typed_values(opened: Opened, column: Declared, cells: pa.Array) -> tuple[str, pa.Array]:
    if column.type is not None and (kind := arrow_type(column.type)):
        return column.type, cells.cast(kind, safe=False)
    cells = cells.cast(pa.string())
    texts = cells.filter(pc.is_valid(cells)).unique()
    texts = texts.filter(pa.array(~is_among(texts, ["", NULL])))
    marks = decimal_marks(opened.source.table, opened.options)
    found = typed(opened.source.name, column, opened.options, marks, texts, len(texts))
    described = Marginal(name=column.name, type=found.type, form=found.form, pieces=[])
    values = found.texts.cast(arrow_type(found.type)) if found.form in (CATEGORY, NUMBER) else None
    values = described.from_units(found.texts) if values is None else values
    return found.type, values.take(pc.index_in(cells, texts.filter(pa.array(found.is_value))))


def _typed_ids(kind: str | None, cells: pa.Array, ids: Array, is_null: Array) -> tuple[str, pa.Array]:
    if kind is None and not are_hashes(ids).any():
        return "bigint", pa.array(ids, mask=is_null)
    kind = kind if kind and arrow_type(kind) else "string"
    return kind, pc.if_else(pa.array(is_null), None, cells.cast(arrow_type(kind)))


def read_whole(opened: Opened, rows: int, time: TimeType | None, spark: "SparkSession | None") -> Whole:
    if rows * len(opened.headings) > MAX_CELLS:
        raise InputError(
            f"it has {rows:,} rows, and a public table may have {MAX_CELLS:,} values, since the model holds it. Name "
            "columns in leave_out, or give it scale = 1 and a list of public columns."
        )
    ids, cells, packed = opened.source.selection.ids, list[list[pa.Array]](), list[Arrays]()
    for scan, split in opened.source.parts:
        for batch in driver_batches(scan, spark, 2 * MAX_CELLS):
            found, encoded, is_bad = (reader := replace(opened.reader, split=split)).read(batch)
            packed.append(reader.ids_and_time(found, encoded, ~is_bad))
            cells.append([column.filter(pa.array(~is_bad)) for column in found.columns])
    names = [*map(id_key, range(ids)), *[TIME] * bool(time)]
    arrays = stacked(packed) if packed else dict.fromkeys(names, np.zeros(0, np.int64))
    columns = [pa.concat_arrays(own) for own in zip(*cells, strict=True)]
    columns = columns or [pa.array([], pa.string())] * len(opened.headings)
    found_types = [
        _typed_ids(opened.source.columns[at].type, columns[at], arrays[id_key(at)], arrays[id_key(at)] == NO_ID)
        for at in range(ids)
    ]
    found_types += [(time.type, array_of(time.values(arrays[TIME]), arrow_type(time.type)))] if time else []
    values = zip(opened.source.selection.values, columns[len(names) :], strict=True)
    found_types += [_typed_values(opened, *column) for column in values]
    by_heading = dict(zip(opened.headings, found_types, strict=True))
    table = pa.table({heading: by_heading[heading][1] for heading in opened.in_order})
    return Whole(table, {heading: by_heading[heading][0] for heading in opened.in_order}, arrays)
