"""NAME_edges and NAME_vertices in the session's catalog."""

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
from tcl_spark.shards.times import TIME
from tcl_spark.shards.types import quoted_name
from tcl_spark.storage.catalogs import NO_METASTORE, TABLE_PREFIX, jar_advice, lacks_jar
from tcl_spark.storage.manifest import EXPORT, TABLES
from tcl_spark.storage.spark_files import WRITE_ONE_CALENDAR
from tcl_spark.tables.files import SHARES
from tcl_spark.tables.periods import period_in_sql
from tcl_spark.tables.tally import tally_of
from tcl_spark.targets.base import Export, Target
from tcl_spark.targets.catalog.claim import Claim, claimed
from tcl_spark.targets.catalog.names import SESSION_CATALOG, TableName
from tcl_spark.targets.catalog.writing import CHECKSUM, FORMAT, JOB, NewTable, own_properties
from tcl_spark.targets.source import IDS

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
        self._tables = {table: self._name.with_suffix(f"_{table}") for table in TABLES}
        has_times = self.source.schema.time is not None and TIME in self.source.columns("edges")
        self._period: str | None = self.source.manifest["options"].get("partition_by") if has_times else None

    def _in_utc(self, kind: str, table: str) -> list[str]:
        """The zone-less times of a table in a Hive metastore, where Spark would hide all columns for one such type."""
        is_hives = self._name.catalog == SESSION_CATALOG and kind not in ("delta", "iceberg")
        is_hives = is_hives and setting_of(self._spark, "spark.sql.catalogImplementation") == "hive"
        return [name for name, own in self.source.columns(table).items() if is_hives and own == "timestamp_ntz"]

    def _job(self, kind: str) -> str:
        return self.source.job(self._period, *(name for table in TABLES for name in self._in_utc(kind, table)))

    def summary(self, manifest: dict[str, Any]) -> dict[str, str]:
        kind = f", as {manifest[EXPORT]}" if manifest[EXPORT] else ""
        return {"Export": " and ".join(manifest["tables"].values()) + kind}

    def publish(self) -> tuple[dict[str, Any], bool]:
        with self._explained():
            self._check_catalog()
            kind, waiting = self._plan()
            if waiting:
                with claimed(self._name, kind, self.job.host.locate) as claim, progress.tracked("export"):
                    kind, waiting = self._plan()  # another run may have ended meanwhile
                    self._write(kind, waiting, claim)
        tables = {table: str(name) for table, name in self._tables.items()}
        return {EXPORT: kind or None, **self.source.described(), "tables": tables, "job": self._job(kind)}, bool(
            waiting
        )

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
        """Nothing is touched until both tables are known to be free, and their rows to be sound."""
        for table in (table for table in waiting if not self._tables[table].exists()):
            claim.check(self._tables[table])
        with progress.part(_CHECK_SHARE, steps=len(waiting)):
            frames = {table: self._checked_frame(kind, table) for table in waiting}
        contents = {JOB: self._job(kind), CHECKSUM: self.source.manifest["checksum"]}
        for table in waiting:
            name, period = self._tables[table], self._period if table == "edges" else None
            log.info("writing %s", name)
            with (
                progress.part(SHARES[table]),
                followed_job(self._spark, f"write {name}"),
                temporary_settings(self._spark, WRITE_ONE_CALENDAR),
            ):
                NewTable(name, kind, frames[table], self.source.rows(table), period, contents).write(claim)

    def _checked_frame(self, kind: str, table: str) -> DataFrame:
        from pyspark.sql import functions as F

        frame, time = self.source.frame(self._spark, table), self.source.schema.time
        with self.source.read_by(self._spark, table):
            found = tally_of(frame)
        self.source.require(table, found)
        for name in set(frame.columns) - {*IDS[table], *self.source.columns(table)}:
            frame = frame.drop(name)
        if table == "edges" and self._period and time:
            period = f"cast({period_in_sql(time, self._period)} as {_PERIOD_TYPES[self._period]}) as {self._period}"
            frame = frame.selectExpr("*", period)
        for name in self._in_utc(kind, table):  # by way of text with a zone, so that the session's plays no part
            frame = frame.withColumn(
                name, F.concat(frame[quoted_name(name)].cast("string"), F.lit("Z")).cast("timestamp")
            )
        return frame.sortWithinPartitions(self._period, TIME) if table == "edges" and self._period else frame
