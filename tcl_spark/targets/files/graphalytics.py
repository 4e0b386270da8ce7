"""The vertex, edge and properties files of LDBC Graphalytics."""

import re
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.graph import OutputTable, Relation, VertexTable
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.types import held_values
from tcl_spark.shards.arrays import Array
from tcl_spark.targets.files.folder import GraphFolder, refusal
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import Order, TextTable, without_decimal

# Most tools expect a line of the vertex file to be an id alone, and these say only how the graph was built.
_UNWRITTEN = ("target_degree", "community")
# The settings of the benchmark's own data sets.
_ALGORITHMS = {"algorithms": "bfs, cdlp, lcc, pr, wcc", "cdlp.max-iterations": 10}
_ALGORITHMS |= {"pr.damping-factor": 0.85, "pr.num-iterations": 10}


def _as_number(column: pa.Array) -> pa.Array:
    """A flag as 0 or 1, a date in days from 1970, and a timestamp in microseconds."""
    if pa.types.is_temporal(column.type):
        return column.view(pa.int32() if pa.types.is_date(column.type) else pa.int64())
    return column.cast(pa.int8()) if pa.types.is_boolean(column.type) else column


def _fields(names: list[str], rows: pa.RecordBatch, numbers: Array) -> list[pa.Array]:
    is_kept = (numbers == 0) & (held_values(rows[0]) != held_values(rows[1]) if names[0] == "src" else True)
    distinct = rows if is_kept.all() else rows.filter(pa.array(is_kept))
    return [_as_number(distinct[name]) for name in names]


class Graphalytics(GraphFolder):
    kinds = ("graphalytics",)
    unfit_name = r"[^A-Za-z0-9_. -]|^ | $"  # the properties file gives a meaning to commas, backslashes and $
    rule_for_names = "a name in Graphalytics may have only ASCII letters, digits, inner spaces and . _ -"

    @cached_property
    def _name(self) -> str:
        """The folder's, as far as a key of the properties file can hold it."""
        return re.sub(r"[^A-Za-z0-9-]+", "_", self.root.name).strip("_") or "graph"

    def columns(self, table: TableSchema) -> dict[str, str]:
        unwritten = _UNWRITTEN if isinstance(table, VertexTable) else ()
        return {name: kind for name, kind in self.source.columns(table).items() if name not in unwritten}

    def _file(self, table: OutputTable) -> str:
        return f"{self._name}.{'e' if isinstance(table, Relation) else 'v'}"

    def _lines(self, table: OutputTable) -> int:
        rows = self.source.rows(table)
        return self.source.manifest["counts"].get("distinct_edges", rows) if isinstance(table, Relation) else rows

    def check_schema(self) -> None:
        edges = self.source.schema.relation  # Graphalytics has one
        if edges.id_type != "bigint":
            raise InputError("Graphalytics takes only integer ids, and these are text. Generate without --keep-ids.")
        if self._lines(edges) < self.source.rows(edges) and (names := self.columns(edges)):
            raise InputError(
                "Graphalytics takes each edge once and no self-loop, and this log has more rows. To export its "
                f"distinct edges, name {', '.join(repr(edges.headings[name]) for name in names)} in --leave-out."
            )
        for table in self.source.schema.tables:
            for name in (name for name, kind in self.columns(table).items() if kind == "string"):
                raise refusal(table.headings[name], "Graphalytics takes only numbers, and it has text")
        super().check_schema()

    def text(self, table: OutputTable, found: Survey) -> TextTable:
        names = list(self.columns(table))
        for name in names:
            if found.has(Finding.NULL, name):
                raise refusal(table.headings[name], "it has nulls, and Graphalytics has none")
            if found.has(Finding.MANY_DIGITS, name):
                raise refusal(table.headings[name], "no number of Graphalytics keeps all its digits")
        fields, lines = partial(_fields, [*table.ids, *names]), self._lines(table)
        turns = isinstance(table, Relation) and table.is_two_sided and not table.is_directed
        return TextTable(table, self._file(table), fields, lines, Order.SORTED, delimiter=" ", smaller_first=turns)

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        nodes, edges = self.source.schema.nodes, self.source.schema.relation
        settings: dict[str, object] = {"directed": str(edges.is_directed).lower()}
        for table, key, plural in ((nodes, "vertex", "meta.vertices"), (edges, "edge", "meta.edges")):
            settings |= {f"{key}-file": self._file(table), plural: self._lines(table)}
            if columns := self.columns(table):
                held = (without_decimal(kind, name, found[table.name]) for name, kind in columns.items())
                types = ("real" if kind in ("float", "double") else "int" for kind in held)
                settings[f"{key}-properties.names"] = ", ".join(table.headings[name] for name in columns)
                settings[f"{key}-properties.types"] = ", ".join(types)
        settings |= _ALGORITHMS | {"bfs.source-vertex": found[nodes.name].hubs[0][1]}
        text = "".join(f"graph.{self._name}.{key} = {value}\n" for key, value in settings.items())
        return {f"{self._name}.properties": text.encode()}

    def details(self, found: dict[str, Survey]) -> dict[str, Any]:
        return {"counts": {table.count_key: self._lines(table) for table in reversed(self.source.schema.tables)}}

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        return super().summary(manifest) | {"Files": ", ".join(sorted(manifest["files"]))}
