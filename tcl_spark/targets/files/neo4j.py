"""CSV files for `neo4j-admin database import full`."""

import re
import shlex
from abc import abstractmethod
from collections.abc import Iterable
from functools import cached_property, partial
from typing import Any

import pyarrow as pa

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.graph import EDGES, VERTICES, OutputTable, Relation, VertexTable
from tcl_spark.schema.table import TableSchema
from tcl_spark.shards.arrays import Array
from tcl_spark.storage.local import LocalLocation
from tcl_spark.targets.files.folder import FolderTarget, GraphFolder, survey_of
from tcl_spark.targets.files.labelled import labels_of
from tcl_spark.targets.files.property_graph import Element, elements_of
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import TextTable, header_line, iso_times, without_decimal
from tcl_spark.targets.source import SchemaSource

_TYPES = {"tinyint": "byte", "smallint": "short", "bigint": "long", "timestamp": "datetime"}
_TYPES |= {"timestamp_ntz": "localdatetime"}  # any other has Spark's name


def _properties(table: TableSchema, columns: dict[str, str], found: Survey) -> list[str]:
    types = {table.headings[name]: without_decimal(kind, name, found) for name, kind in columns.items()}
    return [f"{heading}:{_TYPES.get(kind, kind)}" for heading, kind in types.items()]


class _Neo4j(FolderTarget):
    kinds = ("neo4j",)
    unfit_name = r"[({]"  # the importer would cut the name short there, without a word
    rule_for_names = "Neo4j's headers cannot hold a name with ( or {"

    @abstractmethod
    def _imported(self) -> tuple[str, dict[str, bool]]:
        """The type of its ids. And what the names of each header and its parts begin with, and whether it has nodes."""

    def _warn_of_digits(self, table: TableSchema, names: Iterable[str], found: Survey) -> None:
        for name in (table.headings[name] for name in names if found.has(Finding.MANY_DIGITS, name)):
            self.warn(f"Column {name!r} arrives as text, since no number of Neo4j's keeps all its digits.")

    def details(self, found: dict[str, Survey]) -> dict[str, Any]:
        """The paths are relative, since the importer would split a folder's name at a comma."""
        id_type, files = self._imported()
        words = ["neo4j-admin", "database", "import", "full", "neo4j", f"--id-type={id_type}"]
        if any(survey.has(Finding.LINE_BREAK) for survey in found.values()):  # it slows the import
            words.append("--multiline-fields=true")
        for start, are_nodes in sorted(files.items(), key=lambda item: not item[1]):
            words.append(f"--{'nodes' if are_nodes else 'relationships'}={start}header.csv,{start}part-.*")
        return {"command": shlex.join(words)}

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        if isinstance(self.root, LocalLocation):
            steps = {"Import": f"cd {shlex.quote(str(self.root.path))} && {manifest['command']}"}
        else:
            steps = {"Next": "copy that folder to Neo4j's machine, and go into it", "Import": manifest["command"]}
        return super().summary(manifest) | steps


def _fields(table: OutputTable, names: list[str], rows: pa.RecordBatch, _: Array) -> list[pa.Array]:
    ids = (rows[name] for name in table.ids)
    return [*ids, labels_of(table, rows), *(iso_times(rows[name], "us") for name in names)]


class Neo4j(_Neo4j, GraphFolder):
    @property
    def _has_kept_integers(self) -> bool:
        """The importer takes integers only from 0 to 2^56. So kept ones are matched as text, and stored beside that."""
        return self.source.manifest["id_type"] == "bigint" and bool(self.source.manifest["options"].get("keep_ids"))

    def columns(self, table: TableSchema) -> dict[str, str]:
        own = {"id": "bigint"} if isinstance(table, VertexTable) and self._has_kept_integers else {}
        return own | super().columns(table)

    def _header(self, table: TableSchema, found: Survey) -> bytes:
        own = [":START_ID", ":END_ID", ":TYPE"]
        if isinstance(table, VertexTable):
            if re.search(self.unfit_name, key := table.headings["id"]):
                raise InputError(f"{self.rule_for_names}, such as {key!r}. Generate without --keep-names.")
            own = [":ID" if self._has_kept_integers else f"{key}:ID", ":LABEL"]
        return header_line(own + _properties(table, self.columns(table), found))

    def text(self, table: OutputTable, found: Survey) -> TextTable:
        self._warn_of_digits(table, names := list(self.columns(table)), found)
        return TextTable(table, f"{table.name}/part", partial(_fields, table, names), self.source.rows(table))

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        return {f"{it.name}/header.csv": self._header(it, found[it.name]) for it in self.source.tables}

    def _imported(self) -> tuple[str, dict[str, bool]]:
        is_numbered = self.source.manifest["id_type"] == "bigint" and not self._has_kept_integers
        files = {f"{table.name}/": not isinstance(table, Relation) for table in self.source.tables}
        return "integer" if is_numbered else "string", files


def _start(element: Element) -> str:
    return f"{EDGES if element.is_relationship else VERTICES}/{element.name}-"


def _element_fields(element: Element, rows: pa.RecordBatch, numbers: Array) -> list[pa.Array]:
    ids = (node.ids(rows, numbers) for node in element.nodes)
    return [*ids, pa.repeat(element.label, len(rows)), *(iso_times(rows[name], "us") for name in element.columns)]


class Neo4jOfSchema(_Neo4j):
    """Each type's keys are matched as text in a space of their own, and stored beside that with their type."""

    source: SchemaSource

    @cached_property
    def _elements(self) -> list[Element]:
        return elements_of(self.source, numbers_relationships=False)

    def texts(self, found: dict[str, Survey]) -> list[TextTable]:
        for it in self._elements:
            self._warn_of_digits(it.table, it.columns, survey_of(it.table, found))
        return [it.text(f"{_start(it)}part", partial(_element_fields, it)) for it in self._elements]

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        """One that may have no lines has an empty part, since the importer stops at a pattern that matches no file."""
        files = {}
        for it in self._elements:
            *ends, label = ("START_ID", "END_ID", ":TYPE") if it.is_relationship else ("ID", ":LABEL")
            own = [*(f":{end}({node.type})" for end, node in zip(ends, it.nodes, strict=True)), label]
            files[f"{_start(it)}header.csv"] = header_line(
                own + _properties(it.table, it.columns, survey_of(it.table, found))
            )
            files |= {} if it.lines else {f"{_start(it)}part-00000-empty.csv": b""}
        return files

    def _imported(self) -> tuple[str, dict[str, bool]]:
        return "string", {_start(element): not element.is_relationship for element in self._elements}
