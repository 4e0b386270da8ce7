"""Tables that an export works out from those of a schema, as it reads them. Each has one `id` to be grouped by."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import pyarrow as pa

from tcl_spark.schema.columns import Column
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import arrow_type, quoted_name
from tcl_spark.shards.digests import digests_of

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

ID, IS_REFERENCE = "id", "is_reference"


@dataclass(frozen=True, kw_only=True)
class View(TableSchema, ABC):
    ids: tuple[str, ...] = (ID,)
    sources: tuple[TableSchema, ...]  # A table may come several times.

    @abstractmethod
    def of_batch(self, source: int, batch: pa.RecordBatch) -> pa.RecordBatch: ...

    @abstractmethod
    def _expressions(self, source: int) -> list[str]:
        """The same in Spark SQL."""

    def frame(self, read: Callable[[TableSchema], DataFrame]) -> DataFrame:
        frames = (
            read(table).selectExpr(*self._expressions(at)).toDF(*self.types) for at, table in enumerate(self.sources)
        )
        return reduce(lambda one, other: one.union(other), frames).where(f"{ID} is not null")


@dataclass(frozen=True, kw_only=True)
class Digested(View):
    """A table's rows, each with its digest."""

    @staticmethod
    def of(table: TableSchema) -> Digested:
        return Digested(name=table.name, columns=table.columns, kept_names=table.kept_names, sources=(table,))

    def of_batch(self, source: int, batch: pa.RecordBatch) -> pa.RecordBatch:
        return pa.record_batch([pa.array(digests_of(batch)), *batch.columns], list(self.types))

    def _expressions(self, source: int) -> list[str]:
        return ["xxhash64(*)", "*"]


@dataclass(frozen=True, kw_only=True)
class KeysInUse(View):
    """Those of one type, wherever they occur. In order, a row's own key comes before all references to it."""

    columns: tuple[Column, ...] = (Column(IS_REFERENCE, value_type="boolean"),)
    names: tuple[str, ...]  # of the column in each source
    has_table: bool  # whether the first source is the type's own

    def _is_reference(self, source: int) -> bool:
        return source > 0 or not self.has_table

    def of_batch(self, source: int, batch: pa.RecordBatch) -> pa.RecordBatch:
        keys = batch[self.names[source]].drop_null().cast(arrow_type(self.id_type))
        return pa.record_batch([keys, pa.repeat(self._is_reference(source), len(keys))], list(self.types))

    def _expressions(self, source: int) -> list[str]:
        return [f"cast({quoted_name(self.names[source])} as {self.id_type})", str(self._is_reference(source))]
