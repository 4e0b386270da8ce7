"""A table, with the columns that a job reads from it and the rules by which it reads them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from tcl_spark.ingest.chunks import RowReader
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.ingest.sample import ENCODING_ADVICE, Column
from tcl_spark.ingest.table import Part, Scan, Selection, Table
from tcl_spark.ingest.values.cells import UNDECODED
from tcl_spark.ingest.values.forms import Declared
from tcl_spark.ingest.values.ids import IdRules
from tcl_spark.ingest.values.numbers import usual_marks
from tcl_spark.ingest.values.times import TimeRules
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import is_column_name
from tcl_spark.schema.table import SourceNames


class Reading(NamedTuple):
    scan: Scan
    reader: RowReader


@dataclass(frozen=True)
class Source:
    table: Table
    selection: Selection
    reader: RowReader
    roles: tuple[str, ...]  # of the selected columns that are no values
    parts: list[Part]
    nodes: Source | None = None  # a node table, which is read in the same pass

    @staticmethod
    def of(table: Table, selection: Selection, reader: RowReader, roles: Sequence[str]) -> Source:
        roles = tuple(roles[: len(selection.columns) - len(selection.values)])
        return Source(table, selection, reader, roles, table.parts(selection))

    def revised(self, table: Table) -> Source:
        return replace(self, table=table, parts=table.parts(self.selection))

    def with_reader(self, **changes: Any) -> Source:
        return replace(self, reader=replace(self.reader, **changes))

    def read_with(self, rules: IdRules) -> Source:
        return replace(self.with_reader(rules=rules), nodes=self.nodes and self.nodes.read_with(rules))

    @property
    def name(self) -> str:
        return self.table.name

    @property
    def rules(self) -> IdRules:
        return self.reader.rules

    @property
    def times(self) -> TimeRules | None:
        return getattr(self.reader, "times", None)

    @property
    def columns(self) -> list[Column]:
        """The sample of the selected ones."""
        return [self.table.sample.columns[index] for index in self.selection.columns]

    @property
    def names(self) -> dict[str, Any]:
        """Of the selected columns, by role. One that has none is called by its index."""
        names = [column.name or index for column, index in zip(self.columns, self.selection.columns, strict=True)]
        values = {"columns": [column.name for column in self.selection.values]} if self.selection.values else {}
        return dict(zip(self.roles, names, strict=False)) | values

    @property
    def headings(self) -> SourceNames:
        """Of the selected columns. One that has none keeps its name in an output."""
        names = [*self.roles, *(column.name for column in self.selection.values)]
        selected = sorted(zip(self.selection.columns, names, strict=True))
        return {name: self.table.sample.columns[place].name or name for place, name in selected}

    @property
    def readings(self) -> list[Reading]:
        return [Reading(scan, replace(self.reader, split=split)) for scan, split in self.parts]

    @property
    def all_readings(self) -> list[Reading]:
        return self.readings + (self.nodes.readings if self.nodes else [])

    @property
    def has_values(self) -> bool:
        return bool(self.selection.values or (self.nodes and self.nodes.selection.values))


def decimal_marks(table: Table, options: ReadOptions) -> set[str]:
    """Those that a number may have where it does not show its own."""
    if options.decimal:
        return {options.decimal}
    columns = (column.texts for column in table.sample.columns if column.type in (None, "string"))
    return usual_marks(columns, table.detected.get("delimiter"))


def declared(
    table: Table, flag: str, places: list[int], in_use: Collection[int], taken: Collection[str]
) -> tuple[Declared, ...]:
    """The columns that the flag keeps. The output has the `taken` names anyway, and Spark ignores a name's case."""
    found: list[Declared] = []
    for place in places:
        column = table.sample.columns[place]
        name = column.name or f"column_{place}"
        if place in in_use or places.count(place) > 1:
            raise InputError(f"{table.name}: column {name!r} is in use already, so leave it out of {flag}.")
        if UNDECODED in name:
            raise InputError(f"{table.name}: the name of column {place} is no text. {ENCODING_ADVICE}")
        if name.lower() in (*taken, *(it.name.lower() for it in found)) or not is_column_name(name):
            raise InputError(
                f"{table.name}: the output cannot have a further column named {name[:60]!r}. Rename it in the input, "
                f"or leave it out of {flag}."
            )
        found.append(Declared(name, column.type))
    return tuple(found)
