"""What a table's first rows say of the columns that could be its key, its references or its time."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import Kind
from tcl_spark.ingest.schemas.whole import driver_batches
from tcl_spark.ingest.table import Input, Selection, Table
from tcl_spark.ingest.values.cells import PLACEHOLDERS, is_among
from tcl_spark.ingest.values.forms import Declared
from tcl_spark.ingest.values.ids import IdRules, are_hashes, encode_ids
from tcl_spark.shards.arrays import Array, distinct

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_MOST_ROWS = 1 << 20
_MOST_CELLS = 1 << 23
_SAMPLED = 1 << 12  # rows, or distinct values
_OF_IDS = (Kind.INTEGER, Kind.STAMP, Kind.TEXT)


@dataclass(frozen=True, eq=False)
class IdColumn:
    name: str
    count: int  # of its distinct values
    values: Array  # in order: all of those if it is unique, or else an even sample
    is_unique: bool  # and never null
    repeats: bool  # more than by a slip
    words: list[str]  # those of its values that may stand for a null
    first: Array  # the ids of its first rows, with 0 for a null

    @property
    def is_text(self) -> bool:
        return bool(are_hashes(self.values).mean() > 0.5)

    def decides(self, other: "IdColumn") -> bool:
        """As an invoice does its customer. A few rows may differ."""
        pairs = np.unique(np.stack([self.first, other.first]), axis=1).shape[1]
        return self.count > other.count and pairs <= 1.01 * len(distinct(self.first)) < len(self.first) * 0.9


@dataclass(frozen=True)
class Profile:
    is_whole: bool  # whether it has all the rows
    has_doubtful_header: bool
    headings: list[str]
    ids: list[IdColumn]
    filled: dict[str, Kind]  # the columns that have no null


def _id_column(name: str, cells: pa.Array) -> IdColumn:
    ids, texts = encode_ids(cells, "", IdRules(placeholders=False)), cells.cast(pa.string())
    is_word = is_among(texts, PLACEHOLDERS)
    is_unique = not ids.is_missing.any() and len(distinct(ids.values)) == len(cells)
    is_set = ~ids.is_missing & (~is_word | is_unique)
    values = distinct(ids.values.compress(is_set))
    words = sorted(texts.filter(pa.array(is_word)).unique().to_pylist())
    kept = values if is_unique else values[:: len(values) // _SAMPLED + 1].copy()
    first = np.where(is_set, ids.values, 0)[:_SAMPLED].copy()
    return IdColumn(name, len(values), kept, is_unique, len(values) < 0.99 * int(is_set.sum()), words, first)


def _first_rows(table: Table, places: list[int], spark: "SparkSession | None") -> tuple[list[pa.Array], bool]:
    """Of those columns, and whether that is all."""
    declared = tuple(Declared(str(place), table.sample.columns[place].type) for place in places)
    left, found = min(_MOST_ROWS, _MOST_CELLS // len(places)), list[list[pa.Array]]()
    parts = table.parts(Selection(tuple(places), 0, (), declared))
    for rows in (split(batch) for scan, split in parts for batch in driver_batches(scan, spark, left)):
        is_sound = ~np.any([np.zeros(len(rows.columns[0]), bool), *rows.faults.values()], axis=0)
        found.append([column.filter(pa.array(is_sound))[:left] for column in rows.columns])
        if not (left := left - len(found[-1][0])):
            break
    return [pa.concat_arrays(own) for own in zip(*found, strict=True)], left > 0


def profile_of(given: Input, options: ReadOptions, spark: "SparkSession | None") -> Profile:
    """A first row of words is taken for a header, since a schema names its columns."""
    table = given.open(options, is_nodes=True)
    firsts = [cell for column in table.sample.columns for cell in column.cells[:1]]
    is_doubtful = options.header is None and not any(table.sample.names) and all(it[:1].isalpha() for it in firsts)
    table = given.open(replace(options, header=True), is_nodes=True) if is_doubtful else table
    named = {place: column for place, column in enumerate(table.sample.columns) if column.name}
    filled = {str(it.name): it.kind for it in named.values() if len(it.values) == len(it.cells)}
    places = [place for place, it in named.items() if it.kind in _OF_IDS or it.has_time_type]
    columns, is_whole = _first_rows(table, places, spark) if places else ([], True)
    ids = []
    for place, cells in zip(places, columns, strict=False):
        if not named[place].has_time_type:
            ids.append(_id_column(table.sample.names[place], cells))
        elif cells.null_count:  # The sample has no such values.
            filled.pop(table.sample.names[place], None)
        else:
            filled[table.sample.names[place]] = Kind.TIME
    return Profile(
        is_whole, is_doubtful, list(filter(None, table.sample.names)), [it for it in ids if it.count], filled
    )
