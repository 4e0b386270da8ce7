"""Each table as NAME_TABLE in the session's catalog."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.failures import root_cause
from tcl_spark.runtime.jobs import followed_job
from tcl_spark.runtime.progress import log
from tcl_spark.runtime.session import setting_of, temporary_settings
from tcl_spark.schema.graph import VertexTable
from tcl_spark.schema.table import TableSchema
from tcl_spark.schema.times import TIME
from tcl_spark.schema.types import quoted_name
from tcl_spark.storage.catalogs import NO_METASTORE, TABLE_PREFIX, jar_advice, lacks_jar
from tcl_spark.storage.manifest import EXPORT
from tcl_spark.storage.spark_files import WRITE_ONE_CALENDAR
from tcl_spark.tables.files import share_of
from tcl_spark.tables.periods import period_in_sql
from tcl_spark.tables.tally import tally_of
from tcl_spark.targets.base import Export, Target
from tcl_spark.targets.catalog.claim import Claim, claimed
from tcl_spark.targets.catalog.names import SESSION_CATALOG, TableName
from tcl_spark.targets.catalog.writing import CHECKSUM, FORMAT, JOB, NewTable, own_properties

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_PERIOD_TYPES = {"day": "date", "month": "string", "year": "int"}  # as Spark takes them from an output's folders
_CHECK_SHARE = 0.2


class Tables(Target):
    kinds = ("delta", "iceberg", "parquet")

    def __init__(self, job: Export) -> None:
        super().__init__(job)
        parts = TableName.parts_in(job.target.removeprefix(TABLE_PREFIX))
        self._spark = job.host.session(f"only Spark can write {job.target}")
        self._name = TableName(self._spark, parts)
        self._tables = {table.name: self._name.with_suffix(f"_{table.title}") for table in self.source.tables}

    def _period(self, table: TableSchema) -> str | None:
        has_times = table.time and TIME in self.source.columns(table)
        return self.source.manifest["options"].get("partition_by") if has_times else None

    def _in_utc(self, kind: str, table: TableSchema) -> list[str]:
        """The zone-less times of a table in a Hive metastore, where Spark would hide all columns for one such type."""
        is_hives = self._name.catalog == SESSION_CATALOG and kind not in ("delta", "iceberg")
        is_hives = is_hives and setting_of(self._spark, "spark.sql.catalogImplementation") == "hive"
        return [name for name, own in self.source.columns(table).items() if is_hives and own == "timestamp_ntz"]

    def _job(self, kind: str) -> str:
        tables = self.source.tables
        in_utc = (name for table in tables for name in self._in_utc(kind, table))
        return self.source.job(*(self._period(it) for it in tables if not isinstance(it, VertexTable)), *in_utc)

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        kind = f", as {manifest[EXPORT]}" if manifest[EXPORT] else ""
        return {"Export": (" and " if len(manifest["tables"]) == 2 else ", ").join(manifest["tables"].values()) + kind}

    def publish(self) -> tuple[dict[str, Any], bool]:
        with self._explained():
            self._check_catalog()
            kind, waiting = self._plan()
            if waiting:
                with claimed(self._name, kind, self.job.host.locate) as claim, progress.tracked("export"):
                    kind, waiting = self._plan()  # another run may have ended meanwhile
                    self._write(kind, waiting, claim)
        tables = {table.title: str(self._tables[table.name]) for table in self.source.tables}
        manifest = {EXPORT: kind or None, **self.source.described(), "tables": tables, "job": self._job(kind)}
        return manifest, bool(waiting)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from pyspark.errors import AnalysisException

        try:
            yield
        except Exception as error:
            if lacks_jar(error) and self.job.kind in ("delta", "iceberg"):
                raise InputError(f"Spark lacks {self.job.kind}. {jar_advice(self._spark, self.job.kind)}") from None
            if isinstance(error, AnalysisException):
                raise InputError(f"Cannot write {self.job.target}: {root_cause(error)}") from None
            raise

    def _check_catalog(self) -> None:
        plugin, is_sessions = self._name.plugin, self._name.catalog == SESSION_CATALOG
        is_in_memory = setting_of(self._spark, "spark.sql.catalogImplementation") == "in-memory"
        if is_sessions and is_in_memory and self.job.host.has_own_session and (not plugin or "delta" in plugin):
            raise InputError(f"{self.job.target} would be forgotten when this job ends. {NO_METASTORE}")
        # Spark would say so only after it has written all rows.
        if is_sessions and "iceberg" not in plugin and not re.fullmatch(r"\w+", self._name.last, re.ASCII):
            raise InputError(f"{self.job.target}: in this catalog, a name may have only ASCII letters, digits and _.")
        if self.job.kind == "iceberg" and is_sessions and "iceberg" not in plugin:
            raise InputError(
                f"{self.job.target} is not in an Iceberg catalog. Name one, as in table:CATALOG.DATABASE.NAME, and set "
                f"spark.sql.catalog.CATALOG=org.apache.iceberg.spark.SparkCatalog. {jar_advice(self._spark, 'iceberg')}"
            )
        if self.job.kind not in (None, "iceberg") and not is_sessions and "iceberg" in plugin:
            raise InputError(f"{self.job.target} is in an Iceberg catalog, which has no {self.job.kind} tables.")

    def _default_kind(self) -> str:
        if "iceberg" in self._name.plugin:
            return "iceberg"
        is_sessions = self._name.catalog == SESSION_CATALOG
        return (setting_of(self._spark, "spark.sql.sources.default").lower() or "parquet") if is_sessions else ""

    def _plan(self) -> tuple[str, list[str]]:
        """The format, and the tables that are still to be written."""
        found = {table: own_properties(name) for table, name in self._tables.items()}
        kinds = [old.get(FORMAT, "") for old in found.values() if old]
        kind = self.job.kind or (kinds[0] if kinds else self._default_kind())
        waiting = []
        for table, old in found.items():
            if not old or (old.get(JOB), old.get(FORMAT, "")) != (self._job(kind), kind):
                if old and JOB in old and not self.job.overwrite:
                    raise InputError(f"{self._tables[table]} holds another export. Use --overwrite to replace it.")
                waiting.append(table)
        return kind, waiting

    def _write(self, kind: str, waiting: list[str], claim: Claim) -> None:
        """Nothing is touched until all tables are known to be free, and their rows to be sound."""
        tables = [table for table in self.source.tables if table.name in waiting]
        for name in (self._tables[table] for table in waiting if not self._tables[table].exists()):
            claim.check(name)
        with progress.part(_CHECK_SHARE, steps=len(tables)):
            frames = [self._checked_frame(kind, table) for table in tables]
        contents = {JOB: self._job(kind), CHECKSUM: self.source.manifest["checksum"]}
        for table, frame in zip(tables, frames, strict=True):
            log.info("writing %s", name := self._tables[table.name])
            with (
                progress.part(share_of(table)),
                followed_job(self._spark, f"write {name}"),
                temporary_settings(self._spark, WRITE_ONE_CALENDAR),
            ):
                NewTable(name, kind, frame, self.source.rows(table), self._period(table), contents).write(claim)

    def _checked_frame(self, kind: str, table: TableSchema) -> DataFrame:
        from pyspark.sql import functions as F

        frame, period = self.source.frame(self._spark, table), self._period(table)
        with self.source.read_by(self._spark, table):
            found = tally_of(frame)
        self.source.require(table, found)
        for name in set(frame.columns) - {*table.ids, *self.source.columns(table)}:
            frame = frame.drop(name)
        if period and table.time:
            value = f"cast({period_in_sql(table.time, period)} as {_PERIOD_TYPES[period]})"
            frame = frame.selectExpr("*", f"{value} as {period}")
        for name in self._in_utc(kind, table):  # by way of text with a zone, so that the session's plays no part
            text = F.concat(frame[quoted_name(name)].cast("string"), F.lit("Z"))
            frame = frame.withColumn(name, text.cast("timestamp"))
        frame = table.written_frame(frame)
        return frame.sortWithinPartitions(period, quoted_name(table.headings[TIME])) if period else frame
