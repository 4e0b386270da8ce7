"""The finished output that is exported."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from tcl_spark.model.model import Model, read_model
from tcl_spark.model.outputs import described_by
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.schema.graph import OutputTable
from tcl_spark.storage.damage import spark_reading
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.manifest import format_checksum, list_tables, of_table, read_manifest, size_problems, sizes_of
from tcl_spark.storage.output import MODEL
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.tally import Tally

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Source:
    def __init__(self, root: Location, left_out: Sequence[str]) -> None:
        self.root, self.manifest = root, read_manifest(root)
        if not isinstance(model := read_model(root), Model):
            raise InputError("The tables of a schema cannot be exported.")
        self.schema = described_by(self.manifest, model)[0]
        self.format: str = self.manifest["options"]["format"]
        self._files, self._left_out = list_tables(root), sorted(set(left_out))
        if problems := size_problems(sizes_of(self._files), self.manifest["files"]):
            raise self._mismatch(problems[0])
        optional = [table.headings[column.name] for table in self.schema.tables for column in table.columns]
        for name in (name for name in left_out if name not in optional):
            raise InputError(f"--leave-out takes any of {', '.join(map(repr, optional))}, and not {name!r}.")

    def files(self, table: OutputTable) -> list[FileInfo]:
        return list(of_table(self._files, table).values())

    def frame(self, spark: SparkSession, table: OutputTable) -> DataFrame:
        return read_table(spark, [info.location for info in self.files(table)], self.format, table)

    @contextmanager
    def read_by(self, spark: SparkSession, table: OutputTable) -> Iterator[None]:
        """For the job that first reads a table. It is a step of the progress, and names a file that is damaged."""
        places = [info.location for info in self.files(table)]
        with followed_job(spark, f"read {table.name}"), spark_reading(str(self.root), places):
            yield

    def rows(self, table: OutputTable) -> int:
        return self.manifest["counts"][table.count_key]

    def columns(self, table: OutputTable) -> dict[str, str]:
        """The types of those to export, besides the ids."""
        return {it.name: it.type for it in table.columns if table.headings[it.name] not in self._left_out}

    def job(self, *options: Any) -> str:
        """The name of an export with those options. It is the same for any copy of this graph, in any file format."""
        model = self.root / MODEL
        digest = hashlib.sha256(model.read(info.size if (info := model.info()) else 0)).hexdigest()
        checksums = [self.manifest.get(table.checksum_key) for table in self.schema.tables]
        names = (table.kept_names for table in self.schema.tables if table.kept_names)
        return fingerprint(checksums, self.manifest["counts"], digest, self._left_out, *options, *names)

    def described(self) -> dict[str, Any]:
        """What an export's manifest says of it."""
        counts = {table.count_key: self.rows(table) for table in reversed(self.schema.tables)}
        return {"checksum": self.manifest["checksum"], "counts": counts, "left_out": self._left_out}

    def require(self, table: OutputTable, found: Tally) -> None:
        """That the files hold what the manifest says."""
        if found.rows != self.rows(table):
            raise self._mismatch(f"{table.name} has {found.rows:,} rows instead of {self.rows(table):,}")
        if self.manifest.get(table.checksum_key) not in (None, format_checksum(found.checksum)):
            raise self._mismatch(f"{table.name} fails its checksum")

    def _mismatch(self, problem: str) -> InputError:
        return InputError(f"{self.root} differs from its manifest: {problem}. Generate or copy it again.")
