"""CSV files for `neo4j-admin database import full`."""

import shlex
from functools import partial
from typing import Any

import pyarrow as pa

from tcl_spark.shards.arrays import Array
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.manifest import TABLES
from tcl_spark.targets.files.folder import FolderTarget
from tcl_spark.targets.files.labelled import EDGE, node_labels
from tcl_spark.targets.files.survey import Finding, Survey
from tcl_spark.targets.files.text import TextTable, header_line, iso_times, without_decimal
from tcl_spark.targets.source import IDS

_TYPES = {"tinyint": "byte", "smallint": "short", "bigint": "long", "timestamp": "datetime"}
_TYPES |= {"timestamp_ntz": "localdatetime"}  # any other has Spark's name
_HEADINGS = {"edges": [":START_ID", ":END_ID", ":TYPE"], "vertices": ["id:ID", ":LABEL"]}


def _fields(table: str, names: list[str], is_two_sided: bool, rows: pa.RecordBatch, _: Array) -> list[pa.Array]:
    label = pa.repeat(EDGE, len(rows)) if table == "edges" else node_labels(rows, is_two_sided)
    return [*(rows[name] for name in IDS[table]), label, *(iso_times(rows[name], "us") for name in names)]


class Neo4j(FolderTarget):
    kinds = ("neo4j",)
    unfit_name = r"[({]"  # the importer would cut the name short there, without a word
    rule_for_names = "Neo4j's headers cannot hold a name with ( or {"

    @property
    def _has_kept_integers(self) -> bool:
        """The importer takes integers only from 0 to 2^56. So kept ones are matched as text, and stored beside that."""
        return self.source.schema.id_type == "bigint" and bool(self.source.manifest["options"].get("keep_ids"))

    def columns(self, table: str) -> dict[str, str]:
        own = {"id": "bigint"} if table == "vertices" and self._has_kept_integers else {}
        return own | super().columns(table)

    def _types(self, table: str, found: Survey) -> dict[str, str]:
        return {name: without_decimal(kind, name, found) for name, kind in self.columns(table).items()}

    def text(self, table: str, found: Survey) -> TextTable:
        names = list(self.columns(table))
        for name in (name for name in names if found.has(Finding.MANY_DIGITS, name)):
            self.warnings.append(f"Column {name!r} arrives as text, since no number of Neo4j's keeps all its digits.")
        fields = partial(_fields, table, names, self.source.schema.is_two_sided)
        return TextTable(table, f"{table}/part", fields, self.source.rows(table))

    def small_files(self, found: dict[str, Survey]) -> dict[str, bytes]:
        def header(table: str) -> bytes:
            types = self._types(table, found[table])
            own = [":ID", ":LABEL"] if table == "vertices" and self._has_kept_integers else _HEADINGS[table]
            return header_line(own + [f"{name}:{_TYPES.get(kind, kind)}" for name, kind in types.items()])

        return {f"{table}/header.csv": header(table) for table in TABLES}

    def details(self, found: dict[str, Survey]) -> dict[str, Any]:
        """The paths are relative, since the importer would split a folder's name at a comma."""
        words = ["neo4j-admin", "database", "import", "full", "neo4j"]
        is_numbered = self.source.schema.id_type == "bigint" and not self._has_kept_integers
        words.append(f"--id-type={'integer' if is_numbered else 'string'}")
        if any(survey.has(Finding.LINE_BREAK) for survey in found.values()):  # it slows the import
            words.append("--multiline-fields=true")
        for flag, table in (("nodes", "vertices"), ("relationships", "edges")):
            words.append(f"--{flag}={table}/header.csv,{table}/part-.*")
        return {"command": shlex.join(words)}

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        if isinstance(self.root, LocalLocation):
            steps = {"Import": f"cd {shlex.quote(str(self.root.path))} && {manifest['command']}"}
        else:
            steps = {"Next": "copy that folder to Neo4j's machine, and go into it", "Import": manifest["command"]}
        return super().summary(manifest) | steps
