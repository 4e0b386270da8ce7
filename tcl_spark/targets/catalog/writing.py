"""Make or replace one table. Its properties say that it is ours, and once it is whole, what it holds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote

from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.storage.documents import fingerprint
from tcl_spark.targets.catalog.claim import Claim
from tcl_spark.targets.catalog.names import TableName

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, DataFrameWriterV2

Properties = dict[str, str]

# A copy of one of our tables has its properties too, so the one that marks a table as ours has a digest of its name.
# Spark would hide the name itself if it had a word such as "token".
_NAME, FORMAT, JOB, CHECKSUM = (f"tcl_spark.{key}" for key in ("table", "format", "job", "checksum"))
_TRIAL = "_tcl_spark_trial"
_WITH_TRANSACTIONS = ("delta", "iceberg", "")  # the last is whatever a catalog other than the session's makes
_MAPPING = "delta.columnMapping.mode"
_NEED_MAPPING = set(" ,;{}()\n\t=")  # in the name of a Delta table's column


def own_properties(name: TableName) -> Properties | None:
    """None if there is no such table. Raises InputError if it is someone else's."""
    if not name.exists():
        return None
    if (properties := name.properties()).get(_NAME) != fingerprint(name.last):
        raise InputError(f"{name} exists, and tcl-spark did not make it and will not replace it. Choose another name.")
    return properties


@dataclass(frozen=True)
class NewTable:
    name: TableName
    kind: str
    frame: DataFrame
    rows: int
    period: str | None  # the column that it is partitioned by
    contents: Properties

    def write(self, claim: Claim) -> None:
        has_transactions, old = self.kind in _WITH_TRANSACTIONS, own_properties(self.name)
        if has_transactions and old and old.get(FORMAT, "") == self.kind:
            kept = {_MAPPING: old[_MAPPING]} if _MAPPING in old else {}  # not every Delta can switch it off again
            self._replace(self.contents | kept)
            return
        if old:
            self._try(claim)
        with claim.creating(self.name):
            self._writer(self.name, self.frame, self.contents if has_transactions else {}).create()
        if not has_transactions:
            self._finish()

    def _replace(self, properties: Properties) -> None:
        from pyspark.errors import AnalysisException

        if self.kind == "delta" and any(kind == "timestamp_ntz" for _, kind in self.frame.dtypes):
            self._set({"delta.feature.timestampNtz": "supported"})  # which only a new table gets unasked
        try:
            self._writer(self.name, self.frame, properties).replace()
        except AnalysisException as error:
            if self.kind != "delta" or "does not support truncate" not in str(error):
                raise
            self._overwrite_delta()

    def _overwrite_delta(self) -> None:
        """Delta 3.3.2 cannot replace a table by its name on Spark 3.5.6 and later, but can by its folder.

        The rows still change in one commit. Around it, the table has no property that says what it holds.
        """
        if self._needs_mapping:
            self._set({_MAPPING: "name", "delta.minReaderVersion": "2", "delta.minWriterVersion": "5"})
        folder = self.name.spark.sql(f"DESCRIBE DETAIL {self.name.sql}").collect()[0]["location"]
        writer = self.frame.write.options(overwriteSchema="true", partitionOverwriteMode="static")
        self.name.alter(f"UNSET TBLPROPERTIES IF EXISTS ('{JOB}', '{CHECKSUM}')")
        writer.save(unquote(folder), "delta", "overwrite", self.period)
        self.name.spark.catalog.refreshTable(self.name.sql)
        self._finish()

    @property
    def _needs_mapping(self) -> bool:
        return self.kind == "delta" and bool(_NEED_MAPPING & set("".join(self.frame.columns)))

    def _writer(self, name: TableName, frame: DataFrame, contents: Properties) -> DataFrameWriterV2:
        properties = {_NAME: fingerprint(name.last), **contents} | ({FORMAT: self.kind} if self.kind else {})
        if self._needs_mapping:
            properties[_MAPPING] = "name"
        writer = frame.writeTo(name.sql)
        writer = writer.using(self.kind) if self.kind else writer
        for key, value in properties.items():
            writer = writer.tableProperty(key, value)
        return writer.partitionedBy(frame[self.period]) if self.period else writer

    def _try(self, claim: Claim) -> None:
        """Before the old table is dropped, an empty one proves that the catalog takes this format and these columns."""
        trial = self.name.with_suffix(_TRIAL)
        if own_properties(trial) is None:
            claim.check(trial)
        with claim.creating(trial):
            self._writer(trial, self.frame.limit(0), {}).create()
            trial.drop()

    def _finish(self) -> None:
        if (rows := self.name.spark.table(self.name.sql).count()) != self.rows:
            raise TclSparkError(f"{self.name} has {rows:,} rows instead of {self.rows:,}. Run the job again.")
        self._set(self.contents)

    def _set(self, properties: Properties) -> None:
        """None of these comes from a user, so they need no escaping."""
        pairs = ", ".join(f"'{key}' = '{value}'" for key, value in properties.items())
        self.name.alter(f"SET TBLPROPERTIES ({pairs})")
