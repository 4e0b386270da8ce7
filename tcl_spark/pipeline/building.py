"""Build a plan's graph on an engine, and write its tables."""

from __future__ import annotations

import platform
import re
from abc import ABC, abstractmethod
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pyarrow as pa

from tcl_spark.generation.finish import finish
from tcl_spark.generation.growth import Growth
from tcl_spark.ingest.blocks import FORMULA
from tcl_spark.model.model import encode_model
from tcl_spark.pipeline.estimate import check_fits_in_memory
from tcl_spark.pipeline.plan import Plan
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime import machine, progress
from tcl_spark.runtime.progress import log, timed
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.runtime.version import VERSION
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import TABLES, format_checksum, format_of, schema_of, table_files
from tcl_spark.storage.output import Staged
from tcl_spark.storage.scratch import session_work
from tcl_spark.storage.spark_files import read_files
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.local import digests_of, local_edges, local_vertices, write_locally
from tcl_spark.tables.options import FileOptions

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def generation_job(plan: Plan, files: FileOptions) -> str:
    """Names the result, which is the same on both engines."""
    return fingerprint(encode_model(plan.model).decode(), plan.resolved(), asdict(files))


def warn_of_formulas(manifest: dict[str, Any], what: str) -> None:
    if manifest["options"]["format"] != "parquet":
        warning = (
            f"Some {what} begin with =, +, - or @. They are written exactly, so a spreadsheet would run them as "
            "formulas. Import the files as text."
        )
        log.warning(warning)
        manifest["warnings"] = [*manifest["warnings"], warning]


class Built(ABC):
    """A finished graph, wherever its engine keeps it. It is generated on creation."""

    is_local: ClassVar[bool]

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self.plan, self.engine, layout = plan, engine, plan.layout
        sizes = (f"{size:,}" for size in (plan.edges, layout.histogram.nodes, layout.shards))
        log.info("generating %s edges on %s nodes in %s shards", *sizes)
        for warning in plan.warnings:
            log.warning("%s", warning)
        growth = Growth(engine, layout)
        with progress.part(0.8):
            plan.method.grow(growth)
        with progress.part(0.55):
            self.shards, self.summary = finish(growth, plan.method.resolve, plan.method.dealer(layout), plan.kinds)
        self.summary["warnings"] += plan.warnings

    def stage(self, folder: Location, files: FileOptions, source_nodes: Location | None = None) -> Staged:
        """Write the tables to `folder`, with the ids of `source_nodes` if given, and describe them."""
        seconds = dict(self.summary["seconds"])
        log.info("writing %s", files.format)
        with timed(seconds, "write"):
            changes = self._write(folder, files, source_nodes)
        options = self.plan.resolved() | asdict(files)
        options |= {"keep_ids": source_nodes is not None, "engine": "local" if self.is_local else "spark"}
        manifest = {
            "format_version": format_of(self.summary["counts"]),
            "versions": self._versions(),
            "options": options,
        }
        manifest |= {"id_type": "bigint", **self.summary, **changes, "seconds": seconds}
        manifest["files"] = manifest.pop("files", None) or table_files(folder)
        if any(re.match(FORMULA, str(label)) for label in self.plan.layout.labels or ()):
            warn_of_formulas(manifest, "labels")
        return Staged(encode_model(self.plan.model).decode(), manifest)

    def _versions(self) -> dict[str, str]:
        libraries = {"numpy": np.__version__, "pyarrow": pa.__version__}
        return {"tcl_spark": VERSION, "python": platform.python_version(), **libraries}

    @abstractmethod
    def _write(self, folder: Location, files: FileOptions, source_nodes: Location | None) -> dict[str, Any]:
        """Returns what that changes in the manifest."""

    @abstractmethod
    def frames(self, site: Site) -> dict[str, DataFrame]: ...


class _BuiltLocally(Built):
    is_local = True
    engine: LocalEngine

    def _write(self, folder: Location, files: FileOptions, source_nodes: Location | None) -> dict[str, Any]:
        tables = {
            "edges": local_edges(self.shards.handle),
            "vertices": local_vertices(self.plan.layout, self.shards.handle),
        }
        if source_nodes is None:
            write_locally(self.engine, tables, folder, files)
            return {}
        from tcl_spark.tables.keep_ids import relabel_locally

        tables = relabel_locally(tables, source_nodes, self.plan.layout, self.shards.handle)
        write_locally(self.engine, tables, folder, files)
        pieces = map(tables["edges"].piece, range(self.engine.shards))
        checksum = np.bitwise_xor.reduce([np.bitwise_xor.reduce(digests_of(piece)) for piece in pieces])
        id_type = "bigint" if pa.types.is_integer(tables["vertices"].piece(0)["id"].type) else "string"
        return {"id_type": id_type, "checksum": format_checksum(int(checksum))}

    def frames(self, site: Site) -> dict[str, DataFrame]:
        spark = site.session("DataFrames are Spark's; to_arrow() needs none")
        folder = session_work(spark, site.work_parent).step("tables").folder
        self._write(folder, FileOptions(), None)
        return {name: read_files(spark.read, "parquet", [folder / name]) for name in TABLES}


class _BuiltOnSpark(Built):
    is_local = False
    engine: Any  # a SparkEngine, which the local engine's jobs must not import

    def _write(self, folder: Location, files: FileOptions, source_nodes: Location | None) -> dict[str, Any]:
        from tcl_spark.tables.keep_ids import relabel_on_spark
        from tcl_spark.tables.spark import CHECKSUM, read_table, write_tables, write_with_spark

        graph = self.engine, self.plan.layout, self.shards
        if source_nodes is None:
            sizes, path = write_tables(*graph, folder, files)
            return {"data_path": {"work": self.engine.access.path, "output": path}, "files": sizes}

        def write(_: object) -> dict[str, DataFrame]:
            folder.delete()
            write_with_spark(tables := relabel_on_spark(*graph, source_nodes), folder, files)
            return tables

        tables = self.engine.access.attempt(write)
        id_type = tables["edges"].schema[0].dataType.simpleString()
        ((checksum,),) = (
            read_table(self.engine.spark, folder, "edges", files.format, schema_of("edges", id_type))
            .selectExpr(CHECKSUM)
            .collect()
        )
        paths = {"work": self.engine.access.path, "output": "jvm"}
        return {"id_type": id_type, "checksum": format_checksum(checksum), "data_path": paths}

    def frames(self, site: Site) -> dict[str, DataFrame]:
        from tcl_spark.tables.spark import spark_tables

        return spark_tables(self.engine, self.plan.layout, self.shards)

    def _versions(self) -> dict[str, str]:
        return super()._versions() | {"spark": self.engine.spark.version}


def build(site: Site, plan: Plan, work: WorkFolder | None = None) -> Built:
    """On Spark the graph is kept in `work`, or without that until the program ends."""
    if site.is_local:
        check_fits_in_memory(plan)
        return _BuiltLocally(plan, LocalEngine(plan.layout.shards, machine.cores()))
    spark = site.session()
    check_workers(spark)
    from tcl_spark.shards.engines.spark import SparkEngine

    work = work or session_work(spark, site.work_parent)
    return _BuiltOnSpark(plan, SparkEngine(spark, work, plan.layout.shards, plan.edges))


@progress.tracked("generate")
def build_and_stage(
    site: Site, plan: Plan, work: WorkFolder, folder: Location, files: FileOptions, source_nodes: Location | None = None
) -> Staged:
    return build(site, plan, work).stage(folder, files, source_nodes)
