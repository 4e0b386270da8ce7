"""Tables in a catalog, and Delta and Iceberg folders, as inputs. Spark's own readers open them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from tcl_spark.ingest.files.lakes import DELTA, ICEBERG
from tcl_spark.ingest.inputs.frames import FrameInput
from tcl_spark.ingest.table import Scan, Selection
from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.runtime.failures import is_spark_failure, root_cause
from tcl_spark.schema.types import quoted_table
from tcl_spark.storage.catalogs import NO_METASTORE, TABLE_PREFIX, jar_advice, lacks_jar, name_parts
from tcl_spark.storage.locate import locate
from tcl_spark.storage.location import Location
from tcl_spark.storage.spark_files import ONE_CALENDAR

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# Their rows are exactly those of the files that Spark lists for them.
_FILE_PROVIDERS = ("parquet", "orc", "csv", "json", "text", "avro", "hive")


def _rows(query: Callable[[], DataFrame]) -> list[list[str]] | None:
    """None if this Spark cannot answer."""
    try:
        return sorted([str(value) for value in row] for row in query().collect())
    except Exception as error:
        if is_spark_failure(error):
            return None
        raise


def _delta_version(spark: SparkSession, table: str) -> list[list[str]] | None:
    """With its time, since a table that is made anew counts from 0 again."""
    history = f"DESCRIBE HISTORY {table} LIMIT 1"
    return _rows(lambda: spark.sql(history).selectExpr("version", "unix_micros(timestamp)"))


class _VersionedInput(FrameInput):
    def identity(self, select: Callable[[], tuple[Selection, Scan]]) -> Any:
        version = self._version()
        return [self.name, self._frame.schema.json(), version] if version else super().identity(select)

    @abstractmethod
    def _version(self) -> Any:
        """What proves that the rows are the same without reading them; None if nothing does."""


class TableInput(_VersionedInput):
    _kind = "table"

    def __init__(self, spark: SparkSession, name: str) -> None:
        from pyspark.errors import AnalysisException

        self._spark, self._parts = spark, name_parts(name.removeprefix(TABLE_PREFIX))
        try:
            super().__init__(spark.read.options(**ONE_CALENDAR).table(name.removeprefix(TABLE_PREFIX)), name)
            _ = self._frame.schema  # Spark Connect looks the table up only now
        except AnalysisException as error:
            has_hive = spark.conf.get("spark.sql.catalogImplementation", "hive") == "hive"
            advice = "" if has_hive else f" {NO_METASTORE}"
            raise InputError(f"Cannot open {name}: {root_cause(error)}{advice}") from None

    @cached_property
    def places(self) -> list[Location]:
        places = []
        # A managed table's files may be closed to all but Spark.
        with suppress(TclSparkError):
            places += [locate(unquote(uri), lambda: self._spark) for uri in self._files]
        return places

    @cached_property
    def _details(self) -> dict[str, str]:
        rows = _rows(lambda: self._spark.sql(f"DESCRIBE TABLE EXTENDED {quoted_table(*self._parts)}")) or []
        return {row[0]: row[1] for row in rows}

    @cached_property
    def _files(self) -> list[str]:
        """Just the table's folder, unless its files are its rows."""
        if self._details.get("Provider", "").lower() in ("delta", "iceberg"):
            return [self._details["Location"]] if "Location" in self._details else []
        return sorted(self._frame.inputFiles())

    def _version(self) -> Any:
        provider = self._details.get("Provider", "").lower()
        if provider == "delta":
            return _delta_version(self._spark, quoted_table(*self._parts))
        if provider == "iceberg":
            return _rows(lambda: self._spark.table(quoted_table(*self._parts, "refs")).select("name", "snapshot_id"))
        if provider not in _FILE_PROVIDERS or self._details.get("Type") not in ("MANAGED", "EXTERNAL"):
            return None
        # For a table with a Hive SerDe Spark names only the folder, which proves nothing.
        infos = [info for place in self.places if (info := place.info()) and not info.is_folder]
        return (
            [(info.location.uri, info.size, info.modified) for info in infos]
            if len(infos) == len(self._files)
            else None
        )


class LakeInput(_VersionedInput):
    def __init__(self, folder: Location, kind: str, session: Callable[[], SparkSession]) -> None:
        # Without that hint, only the catalog knows which of Iceberg's metadata files is the current one.
        if kind not in (DELTA, ICEBERG) or (
            kind == ICEBERG and not (folder / "metadata" / "version-hint.text").exists()
        ):
            raise InputError(f"{folder} is a table in {kind} format. Give it as table:NAME, through its catalog.")
        self._folder, self._kind, self._spark = folder, kind, session()
        try:
            super().__init__(self._load(), str(folder))
            _ = self._frame.schema
        except Exception as error:
            if not lacks_jar(error):
                raise
            advice = f"{jar_advice(self._spark, kind.lower())}, or give table:NAME."
            raise InputError(f"{folder} is a table in {kind} format, and Spark lacks its reader. {advice}") from None

    @cached_property
    def places(self) -> list[Location]:
        return [self._folder]

    def _load(self, suffix: str = "") -> DataFrame:
        return self._spark.read.format(self._kind.lower()).options(**ONE_CALENDAR).load(self._folder.uri + suffix)

    def _version(self) -> Any:
        if self._kind == DELTA:
            return _delta_version(self._spark, quoted_table("delta", self._folder.uri))
        return _rows(lambda: self._load("#refs").select("name", "snapshot_id"))
