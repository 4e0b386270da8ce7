"""The finished output that is exported."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from tcl_spark.model.model import Model
from tcl_spark.model.outputs import described_by, model_of
from tcl_spark.model.tables import SchemaModel
from tcl_spark.relational.sheets import schema_of
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.schema.graph import SCHEMA_TABLES, Relation, VertexTable
from tcl_spark.schema.table import TableSchema
from tcl_spark.storage.damage import spark_reading
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.manifest import (
    Manifest,
    format_checksum,
    list_tables,
    of_table,
    read_manifest,
    size_problems,
    sizes_of,
)
from tcl_spark.storage.output import MODEL
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.tally import Tally
from tcl_spark.targets.views import View

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Source(ABC):
    tables: Sequence[TableSchema]

    def __init__(self, root: Location, manifest: Manifest, left_out: Sequence[str], optional: list[str]) -> None:
        """`optional` are the headings that may be left out."""
        self.root, self.manifest = root, manifest
        self.format: str = manifest["options"]["format"]
        self._files, self._left_out = list_tables(root), sorted(set(left_out))
        if problems := size_problems(sizes_of(self._files), manifest["files"]):
            raise self._mismatch(problems[0])
        for name in (name for name in left_out if name not in optional):
            raise InputError(f"--leave-out takes any of {', '.join(map(repr, optional))}, and not {name!r}.")

    @abstractmethod
    def rows(self, table: TableSchema) -> int:
        """For a view, at most so many."""

    @abstractmethod
    def _checksum(self, table: TableSchema) -> str | None: ...

    @abstractmethod
    def _counts(self) -> dict[str, int]:
        """The rows, as an export's manifest has them."""

    def files(self, table: TableSchema) -> list[FileInfo]:
        return list(of_table(self._files, table).values())

    def frame(self, spark: SparkSession, table: TableSchema) -> DataFrame:
        if isinstance(table, View):
            return table.frame(partial(self.frame, spark))
        return read_table(spark, [info.location for info in self.files(table)], self.format, table)

    @contextmanager
    def read_by(self, spark: SparkSession, table: TableSchema) -> Iterator[None]:
        """For the job that first reads a table. It is a step of the progress, and names a file that is damaged."""
        places = [info.location for info in self.files(table)]
        with followed_job(spark, f"read {table.name}"), spark_reading(str(self.root), places):
            yield

    def columns(self, table: TableSchema) -> dict[str, str]:
        """The types of those to export, besides the ids."""
        return {it.name: it.type for it in table.columns if table.headings[it.name] not in self._left_out}

    def job(self, *options: Any) -> str:
        """The name of an export with those options. It is the same for any copy of this graph, in any file format."""
        model = self.root / MODEL
        digest = hashlib.sha256(model.read(info.size if (info := model.info()) else 0)).hexdigest()
        checksums = list(map(self._checksum, self.tables))
        names = (table.kept_names for table in self.tables if table.kept_names)
        return fingerprint(checksums, self.manifest.get("counts"), digest, self._left_out, *options, *names)

    def described(self) -> dict[str, Any]:
        """What an export's manifest says of it."""
        return {"checksum": self.manifest["checksum"], "counts": self._counts(), "left_out": self._left_out}

    def require(self, table: TableSchema, found: Tally) -> None:
        """That the files hold what the manifest says."""
        if found.rows != self.rows(table):
            raise self._mismatch(f"{table.name} has {found.rows:,} rows instead of {self.rows(table):,}")
        if self._checksum(table) not in (None, format_checksum(found.checksum)):
            raise self._mismatch(f"{table.name} fails its checksum")

    def _mismatch(self, problem: str) -> InputError:
        return InputError(f"{self.root} differs from its manifest: {problem}. Generate or copy it again.")


class GraphSource(Source):
    def __init__(self, root: Location, manifest: Manifest, model: Model, left_out: Sequence[str]) -> None:
        self.schema = described_by(manifest, model)[0]
        self.tables = self.schema.tables
        optional = [table.headings[column.name] for table in self.tables for column in table.columns]
        super().__init__(root, manifest, left_out, optional)

    def rows(self, table: TableSchema) -> int:
        assert isinstance(table, Relation | VertexTable)
        return self.manifest["counts"][table.count_key]

    def _checksum(self, table: TableSchema) -> str | None:
        assert isinstance(table, Relation | VertexTable)
        return self.manifest.get(table.checksum_key)

    def _counts(self) -> dict[str, int]:
        return {table.count_key: self.rows(table) for table in reversed(self.schema.tables)}


class SchemaSource(Source):
    def __init__(self, root: Location, manifest: Manifest, model: SchemaModel, left_out: Sequence[str]) -> None:
        self.model, self.by_name = model, {table.name: schema_of(model, table) for table in model.written}
        self.tables = list(self.by_name.values())
        keys = {name for it in model.written for name in (it.key, *(reference.column for reference in it.references))}
        headings = (heading for table in model.written for heading in table.headings if heading not in keys)
        super().__init__(root, manifest, left_out, list(dict.fromkeys(headings)))
        if manifest[SCHEMA_TABLES].keys() != self.by_name.keys():
            raise self._mismatch("its model has other tables")

    def _listed(self, table: TableSchema) -> dict[str, Any]:
        return self.manifest[SCHEMA_TABLES][table.title]

    def rows(self, table: TableSchema) -> int:
        return sum(map(self.rows, table.sources)) if isinstance(table, View) else self._listed(table)["rows"]

    def _checksum(self, table: TableSchema) -> str | None:
        return self._listed(table)["checksum"]

    def _counts(self) -> dict[str, int]:
        return {table.title: self.rows(table) for table in self.tables}


def source_at(root: Location, left_out: Sequence[str]) -> Source:
    model = model_of(root, manifest := read_manifest(root))
    if isinstance(model, Model):
        return GraphSource(root, manifest, model, left_out)
    return SchemaSource(root, manifest, model, left_out)
