"""The vertex, edge and properties files of LDBC Graphalytics."""

import re
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array
from tcl_spark.storage.manifest import TABLES
from tcl_spark.targets.files.folder import FolderTarget, refusal
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import Order, TextTable, without_decimal
from tcl_spark.targets.source import IDS

_SUFFIXES = {"edges": "e", "vertices": "v"}
_KEYS = {"edges": "edge", "vertices": "vertex"}
# Most tools expect a line of the vertex file to be an id alone, and these say only how the graph was built.
_UNWRITTEN = {"edges": (), "vertices": ("target_degree", "community")}
# The settings of the benchmark's own data sets.
_ALGORITHMS = {"algorithms": "bfs, cdlp, lcc, pr, wcc", "cdlp.max-iterations": 10}
_ALGORITHMS |= {"pr.damping-factor": 0.85, "pr.num-iterations": 10}


def _as_number(column: pa.Array) -> pa.Array:
    """A flag as 0 or 1, a date in days from 1970, and a timestamp in microseconds."""
    if pa.types.is_temporal(column.type):
        return column.view(pa.int32() if pa.types.is_date(column.type) else pa.int64())
    return column.cast(pa.int8()) if pa.types.is_boolean(column.type) else column


def _fields(names: list[str], rows: pa.RecordBatch, numbers: Array) -> list[pa.Array]:
    distinct = rows.filter(numbers == 0) if numbers.any() else rows
    return [_as_number(distinct[name]) for name in names]


class Graphalytics(FolderTarget):
    kinds = ("graphalytics",)
    unfit_name = r"[^A-Za-z0-9_. -]|^ | $"  # the properties file gives a meaning to commas, backslashes and $
    rule_for_names = "a name in Graphalytics may have only ASCII letters, digits, inner spaces and . _ -"

    @cached_property
    def _name(self) -> str:
        """The folder's, as far as a key of the properties file can hold it."""
        return re.sub(r"[^A-Za-z0-9-]+", "_", self.root.name).strip("_") or "graph"

    def columns(self, table: str) -> dict[str, str]:
        return {name: kind for name, kind in self.source.columns(table).items() if name not in _UNWRITTEN[table]}

    def _lines(self, table: str) -> int:
        rows = self.source.rows(table)
        return self.source.manifest["counts"].get("distinct_edges", rows) if table == "edges" else rows

    def check_schema(self) -> None:
        if self.source.schema.id_type != "bigint":
            raise InputError("Graphalytics takes only integer ids, and these are text. Generate without --keep-ids.")
        if self._lines("edges") < self.source.rows("edges") and (names := self.columns("edges")):
            raise InputError(
                "Graphalytics takes each edge once, and this log repeats some. To export its distinct edges, name "
                f"{', '.join(map(repr, names))} in --leave-out."
            )
        for name, kind in (column for table in TABLES for column in self.columns(table).items()):
            if kind == "string":
                raise refusal(name, "Graphalytics takes only numbers, and it has text")
        super().check_schema()

    def text(self, table: str, found: Survey) -> TextTable:
        names = list(self.columns(table))
        for name in names:
            if found.has(Finding.NULL, name):
                raise refusal(name, "it has nulls, and Graphalytics has none")
            if found.has(Finding.MANY_DIGITS, name):
                raise refusal(name, "no number of Graphalytics keeps all its digits")
        fields, file = partial(_fields, [*IDS[table], *names]), f"{self._name}.{_SUFFIXES[table]}"
        turns = table == "edges" and self.source.schema.is_two_sided and not self.source.schema.is_directed
        return TextTable(table, file, fields, self._lines(table), Order.SORTED, delimiter=" ", smaller_first=turns)

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        settings: dict[str, Any] = {"directed": str(self.source.schema.is_directed).lower()}
        for table in reversed(TABLES):
            settings[f"{_KEYS[table]}-file"] = f"{self._name}.{_SUFFIXES[table]}"
            settings[f"meta.{table}"] = self._lines(table)
            if columns := self.columns(table):
                held = (without_decimal(kind, name, found[table]) for name, kind in columns.items())
                settings[f"{_KEYS[table]}-properties.names"] = ", ".join(columns)
                types = ("real" if kind in ("float", "double") else "int" for kind in held)
                settings[f"{_KEYS[table]}-properties.types"] = ", ".join(types)
        settings |= _ALGORITHMS | {"bfs.source-vertex": found["vertices"].hubs[0][1]}
        lines = (f"graph.{self._name}.{key} = {value}\n" for key, value in settings.items())
        return {f"{self._name}.properties": "".join(lines).encode()}

    def details(self, found: dict[str, Survey]) -> dict[str, Any]:
        return {"counts": {"nodes": self._lines("vertices"), "edges": self._lines("edges")}}

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        return super().summary(manifest) | {"Files": ", ".join(sorted(manifest["files"]))}
