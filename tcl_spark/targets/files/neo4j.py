"""CSV files for `neo4j-admin database import full`."""

import re
import shlex
from functools import partial
from typing import Any

import pyarrow as pa

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.graph import OutputTable, Relation, VertexTable
from tcl_spark.shards.arrays import Array
from tcl_spark.storage.local import LocalLocation
from tcl_spark.targets.files.folder import FolderTarget
from tcl_spark.targets.files.labelled import labels_of
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import TextTable, header_line, iso_times, without_decimal

_TYPES = {"tinyint": "byte", "smallint": "short", "bigint": "long", "timestamp": "datetime"}
_TYPES |= {"timestamp_ntz": "localdatetime"}  # any other has Spark's name


def _fields(table: OutputTable, names: list[str], rows: pa.RecordBatch, _: Array) -> list[pa.Array]:
    ids = (rows[name] for name in table.ids)
    return [*ids, labels_of(table, rows), *(iso_times(rows[name], "us") for name in names)]


class Neo4j(FolderTarget):
    kinds = ("neo4j",)
    unfit_name = r"[({]"  # the importer would cut the name short there, without a word
    rule_for_names = "Neo4j's headers cannot hold a name with ( or {"

    @property
    def _has_kept_integers(self) -> bool:
        """The importer takes integers only from 0 to 2^56. So kept ones are matched as text, and stored beside that."""
        return self.source.manifest["id_type"] == "bigint" and bool(self.source.manifest["options"].get("keep_ids"))

    def columns(self, table: OutputTable) -> dict[str, str]:
        own = {"id": "bigint"} if isinstance(table, VertexTable) and self._has_kept_integers else {}
        return own | super().columns(table)

    def _header(self, table: OutputTable, found: Survey) -> bytes:
        own = [":START_ID", ":END_ID", ":TYPE"]
        if isinstance(table, VertexTable):
            if re.search(self.unfit_name, key := table.headings["id"]):
                raise InputError(f"{self.rule_for_names}, such as {key!r}. Generate without --keep-names.")
            own = [":ID" if self._has_kept_integers else f"{key}:ID", ":LABEL"]
        types = {table.headings[name]: without_decimal(kind, name, found) for name, kind in self.columns(table).items()}
        return header_line(own + [f"{heading}:{_TYPES.get(kind, kind)}" for heading, kind in types.items()])

    def text(self, table: OutputTable, found: Survey) -> TextTable:
        names = list(self.columns(table))
        for name in (table.headings[name] for name in names if found.has(Finding.MANY_DIGITS, name)):
            self.warnings.append(f"Column {name!r} arrives as text, since no number of Neo4j's keeps all its digits.")
        return TextTable(table, f"{table.name}/part", partial(_fields, table, names), self.source.rows(table))

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        return {f"{it.name}/header.csv": self._header(it, found[it.name]) for it in self.source.schema.tables}

    def details(self, found: dict[str, Survey]) -> dict[str, Any]:
        """The paths are relative, since the importer would split a folder's name at a comma."""
        words = ["neo4j-admin", "database", "import", "full", "neo4j"]
        is_numbered = self.source.manifest["id_type"] == "bigint" and not self._has_kept_integers
        words.append(f"--id-type={'integer' if is_numbered else 'string'}")
        if any(survey.has(Finding.LINE_BREAK) for survey in found.values()):  # it slows the import
            words.append("--multiline-fields=true")
        for table in reversed(self.source.schema.tables):
            flag = "relationships" if isinstance(table, Relation) else "nodes"
            words.append(f"--{flag}={table.name}/header.csv,{table.name}/part-.*")
        return {"command": shlex.join(words)}

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        if isinstance(self.root, LocalLocation):
            steps = {"Import": f"cd {shlex.quote(str(self.root.path))} && {manifest['command']}"}
        else:
            steps = {"Next": "copy that folder to Neo4j's machine, and go into it", "Import": manifest["command"]}
        return super().summary(manifest) | steps
