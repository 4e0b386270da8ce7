"""Write finished tables on their engine, or hand them to a program."""

from __future__ import annotations

import platform
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from tcl_spark.pipeline.site import Site
from tcl_spark.runtime.options import identity_of
from tcl_spark.runtime.version import VERSION
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import FORMAT_VERSION, Manifest
from tcl_spark.storage.scratch import session_work
from tcl_spark.storage.spark_files import read_table
from tcl_spark.tables.files import Written
from tcl_spark.tables.local import local_sheet, write_locally
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.sheets import Sheet

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def is_local(sheet: Sheet) -> bool:
    return isinstance(sheet.engine, LocalEngine)


def begun_manifest(engine: Engine, resolved: dict[str, Any], files: FileOptions, keeps_ids: bool = False) -> Manifest:
    """What every output's says of its job."""
    spark = getattr(engine, "spark", None)
    versions = {"tcl_spark": VERSION, "python": platform.python_version(), "numpy": np.__version__}
    versions |= {"pyarrow": pa.__version__} | ({"spark": spark.version} if spark else {})
    options = resolved | {"format": files.format, "rows_per_file": None} | identity_of(files)
    options |= {"keep_ids": keeps_ids, "engine": "spark" if spark else "local"}
    return {"format_version": FORMAT_VERSION, "versions": versions, "options": options}


def write_sheets(sheets: Sequence[Sheet], folder: Location, files: FileOptions) -> tuple[Written, Manifest]:
    """Also returns what the writing adds to the manifest."""
    engine: Any = sheets[0].engine
    if is_local(sheets[0]):
        tables = {sheet.table.name: local_sheet(sheet) for sheet in sheets}
        return write_locally(tables, [sheet.table for sheet in sheets], folder, files, has_new_ids=False), {}
    from tcl_spark.tables.spark import write_tables

    written, path = write_tables(sheets, folder, files)
    return written, {"data_path": {"work": engine.access.path, "output": path}}


def frame_of(site: Site, sheet: Sheet) -> DataFrame:
    """With the columns under their names."""
    if not is_local(sheet):
        from tcl_spark.tables.spark import spark_tables

        return spark_tables([sheet])[sheet.table.name]
    spark = site.session("DataFrames are Spark's")
    folder = session_work(spark, site.work_parent).step("tables").folder
    write_sheets([sheet], folder, FileOptions())
    return read_table(spark, [folder / sheet.table.name], "parquet", sheet.table)
