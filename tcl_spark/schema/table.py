"""The columns of one table. The code calls each by its *name*, and the files by its *heading*."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, TypeVar

import pyarrow as pa

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import Column, is_column_name
from tcl_spark.schema.times import TimeType
from tcl_spark.schema.types import as_ddl

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

T = TypeVar("T", bound="TableSchema")
TABLE_NAME = "[A-Za-z][A-Za-z0-9_]{0,99}"  # in a schema, which suits a folder, a catalog and a graph database
SourceNames = dict[str, str]  # the source's heading for each name, in the source's order


@dataclass(frozen=True, kw_only=True)
class TableSchema:
    name: str
    ids: tuple[str, ...] = ()  # the columns that come first, and name nodes
    id_type: str = "bigint"
    columns: tuple[Column, ...] = ()  # the others
    time: TimeType | None = None  # if its rows are in order of a column TIME
    kept_names: SourceNames = field(default_factory=dict)

    def with_columns(self: T, *columns: Column) -> T:
        return replace(self, columns=(*self.columns, *columns))

    def with_names(self: T, names: SourceNames) -> T:
        kept = {name: heading for name, heading in names.items() if name in self.types}
        folded = [heading.lower() for heading in kept.values()]  # Spark ignores a name's case
        for heading in kept.values():
            if folded.count(heading.lower()) > 1 or not is_column_name(heading):
                raise InputError(
                    f"--keep-names cannot write the name {heading[:60]!r}, since two columns have it or it is not "
                    "printable. Rename it in the source, or leave the flag out."
                )
        return replace(self, kept_names=kept)

    @property
    def title(self) -> str:
        """As users call it. Its `name` is its folder in an output."""
        return self.name.rpartition("/")[2]

    @property
    def types(self) -> dict[str, str]:
        return dict.fromkeys(self.ids, self.id_type) | {column.name: column.type for column in self.columns}

    @property
    def fitted_columns(self) -> list[str]:
        """The names of those that stand in for the source's own."""
        return [column.name for column in self.columns if column.decode]

    @property
    def headings(self) -> dict[str, str]:
        """By name, in the order of the files. One that the source has taken gets an underscore."""
        headings = {name: name for name in self.ids if name not in self.kept_names} | self.kept_names
        taken = {heading.lower() for heading in self.kept_names.values()}
        for name in (name for name in self.types if name not in self.kept_names):
            headings[name] = name
            while headings[name].lower() in taken:
                headings[name] += "_"
        return headings

    @property
    def written_ddl(self) -> str:
        return as_ddl({heading: self.types[name] for name, heading in self.headings.items()})

    def written(self, rows: pa.Table) -> pa.Table:
        return rows.select(list(self.headings)).rename_columns(list(self.headings.values()))

    def written_frame(self, frame: DataFrame) -> DataFrame:
        """It may lack some columns. Any that the table does not have come last."""
        headings = {name: heading for name, heading in self.headings.items() if name in frame.columns}
        headings |= {name: name for name in frame.columns if name not in headings}
        return _selected(frame, frame.columns, list(headings)).toDF(*headings.values())

    def named_frame(self, written: DataFrame) -> DataFrame:
        """The inverse of `written_frame`, for all columns."""
        return _selected(written, list(self.headings), list(self.types)).toDF(*self.types)


def _selected(frame: DataFrame, present: Sequence[str], wanted: Sequence[str]) -> DataFrame:
    """By their places, so that Spark never parses a user's name."""
    numbered = frame.toDF(*(f"c{place}" for place in range(len(present))))
    return numbered.select(*(f"c{present.index(name)}" for name in wanted))
