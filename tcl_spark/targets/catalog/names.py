"""A table's name, and what its catalog says of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from urllib.parse import unquote

from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.session import setting_of
from tcl_spark.schema.types import quoted_table
from tcl_spark.storage.catalogs import is_table_name, name_parts

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SESSION_CATALOG = "spark_catalog"


@dataclass(frozen=True)
class TableName:
    spark: SparkSession
    parts: tuple[str, ...]  # as the user gave them

    @staticmethod
    def parts_in(text: str) -> tuple[str, ...]:
        if not is_table_name(text):
            raise InputError(f"{text!r} is no table's name. Write it as NAME, DATABASE.NAME or CATALOG.DATABASE.NAME.")
        return tuple(name_parts(text))

    def __str__(self) -> str:
        return ".".join(part if part.isidentifier() else quoted_table(part) for part in self.parts)

    @property
    def sql(self) -> str:
        return quoted_table(*self.parts)

    @property
    def last(self) -> str:
        """Its last part, as a metastore keeps it."""
        return self.parts[-1].lower()

    def with_suffix(self, suffix: str) -> TableName:
        return replace(self, parts=(*self.parts[:-1], self.parts[-1] + suffix))

    @property
    def catalog(self) -> str:
        """As Spark resolves a name."""
        first = self.parts[0]
        is_catalog = len(self.parts) > 2 or first == SESSION_CATALOG or self._plugin_of(first)
        return first if len(self.parts) > 1 and is_catalog else self.spark.catalog.currentCatalog()

    @property
    def plugin(self) -> str:
        """The class that implements its catalog, in lower case; empty for Spark's own."""
        plugin = self._plugin_of(self.catalog).lower()
        return "" if plugin == "builtin" else plugin  # as Spark 4 calls its own

    def _plugin_of(self, catalog: str) -> str:
        return setting_of(self.spark, f"spark.sql.catalog.{catalog}")

    def exists(self) -> bool:
        return self.spark.catalog.tableExists(self.sql)

    def properties(self) -> dict[str, str]:
        return self._rows(f"SHOW TBLPROPERTIES {self.sql}")

    def database_folder(self) -> str | None:
        database = quoted_table(*self.parts[:-1] or [self.spark.catalog.currentDatabase()])
        uri = self._rows(f"DESCRIBE NAMESPACE {database}").get("Location")
        return uri and unquote(uri)

    def _rows(self, statement: str) -> dict[str, str]:
        return {row[0]: row[1] for row in self.spark.sql(statement).collect()}

    def alter(self, clause: str) -> None:
        self.spark.sql(f"ALTER TABLE {self.sql} {clause}")

    def drop(self) -> None:
        self.spark.sql(f"DROP TABLE IF EXISTS {self.sql}")
