"""A work folder for a job that has no output folder to keep one in."""

from __future__ import annotations

import atexit
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from tcl_spark.runtime.errors import InputError, TclSparkError
from tcl_spark.runtime.session import is_connect, setting_of
from tcl_spark.storage.damage import naming_damage
from tcl_spark.storage.local import LocalLocation
from tcl_spark.storage.locate import locate
from tcl_spark.storage.location import Location
from tcl_spark.storage.work import WorkFolder

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SCRATCH = "_tcl-spark-"  # begins the name of such a folder


def _default_parent(spark: SparkSession) -> Location:
    if setting_of(spark, "spark.master").startswith("local"):
        return LocalLocation(tempfile.gettempdir())
    checkpoints = None if is_connect(spark) else spark.sparkContext.getCheckpointDir()
    parent = locate(checkpoints or setting_of(spark, "spark.sql.warehouse.dir") or ".", lambda: spark)
    if parent.is_local and not checkpoints:
        raise InputError("On a cluster this needs a folder that all executors share. Give --work-dir (work_dir).")
    return parent


def _create(spark: SparkSession, parent: Location | None) -> WorkFolder:
    work = WorkFolder((parent or _default_parent(spark)) / f"{SCRATCH}{uuid.uuid4().hex[:12]}")
    work.folder.make_private()
    work.check_writable()
    return work


def _remove(folder: Location) -> None:
    with suppress(TclSparkError):
        folder.delete()


@contextmanager
def temporary_work(spark: SparkSession, parent: Location | None) -> Iterator[WorkFolder]:
    work = _create(spark, parent)
    try:
        with naming_damage(work.folder):
            yield work
    finally:
        _remove(work.folder)


def session_work(spark: SparkSession, parent: Location | None) -> WorkFolder:
    """A work folder that backs DataFrames which the caller keeps, so it stays until the program ends."""
    work = _create(spark, parent)
    if work.folder.is_local or is_connect(spark):
        atexit.register(_remove, work.folder)
    else:
        from tcl_spark.storage.hadoop import delete_when_spark_stops

        delete_when_spark_stops(work.folder)
    return work
