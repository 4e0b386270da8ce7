"""Columns that are written as key=value folders. Their values stay text, so that 007 is not taken for 7."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING
from urllib.parse import unquote

import pyarrow as pa

from tcl_spark.ingest.files.listing import FileSet
from tcl_spark.ingest.sample import Column
from tcl_spark.schema.types import quoted_name
from tcl_spark.storage.location import FileInfo, Location
from tcl_spark.storage.spark_files import read_files

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_NULL = "__HIVE_DEFAULT_PARTITION__"


def _values_of(file: FileInfo, base: Location | None) -> dict[str, str]:
    folders = file.location.uri.removeprefix(base.uri).split("/")[:-1] if base else []
    pairs = [map(unquote, folder.split("=", 1)) for folder in folders if "=" in folder]
    return {key: "" if value == _NULL else value for key, value in pairs}


def partition_columns(files: FileSet, taken: Iterable[str] = ()) -> list[Column]:
    """Less those that the files hold too."""
    found, own = [_values_of(file, files.base) for file in files.files], {name.lower() for name in taken}
    keys = [key for key in found[0] if key.lower() not in own]
    return [Column(key, [values.get(key, "") for values in found], is_partition=True) for key in keys]


@dataclass(frozen=True)
class Partitions:
    """Those that a scan adds to the columns of its files."""

    base: Location | None = None
    keys: tuple[str, ...] = ()

    def columns(self, file: FileInfo, rows: int) -> list[pa.Array]:
        values = _values_of(file, self.base) if self.keys else {}
        return [pa.repeat(pa.scalar(values.get(key), pa.string()), rows) for key in self.keys]

    def read(
        self, spark: SparkSession, kind: str, fields: list[str], files: Iterable[FileInfo], **options: str
    ) -> DataFrame:
        """The `fields`, given as in a schema, and then the keys."""
        schema = ", ".join([*fields, *(f"{quoted_name(key)} string" for key in self.keys)])
        options |= {"basePath": self.base.uri} if self.base and self.keys else {"recursiveFileLookup": "true"}
        frame = read_files(spark.read.schema(schema), kind, (file.location for file in files), **options)
        return frame.select(*map(quoted_name, [*frame.columns[: len(fields)], *self.keys]))
