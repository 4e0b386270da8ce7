"""Build a plan's graph on an engine, and write its tables."""

from __future__ import annotations

import platform
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pyarrow as pa

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.misses import refuse_far_misses
from tcl_spark.model.model import encode_model, histogram_of
from tcl_spark.model.outputs import with_ids
from tcl_spark.pipeline.estimate import check_fits_in_memory
from tcl_spark.pipeline.plan import Plan
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SourceIds, check_ids, require_tally
from tcl_spark.runtime import progress
from tcl_spark.runtime.options import identity_of
from tcl_spark.runtime.progress import log, timed
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.runtime.version import VERSION
from tcl_spark.schema.graph import OutputTable, Relation, Schema
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.documents import fingerprint
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import FORMAT_VERSION, Manifest, format_checksum
from tcl_spark.storage.output import Staged
from tcl_spark.storage.scratch import session_work
from tcl_spark.storage.spark_files import read_table
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.files import Written
from tcl_spark.tables.local import local_table, write_locally
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.tally import Tally

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


_Result = tuple[Written, Manifest]  # with what the writing adds to the manifest


def generation_job(plan: Plan, files: FileOptions) -> str:
    """Names the result, which is the same on both engines."""
    return fingerprint(encode_model(plan.model).decode(), plan.resolved(), identity_of(files))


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
        method = plan.method.calibrated(histogram_of(plan.model))
        with progress.part(0.8):
            method.grow(growth)
        with progress.part(0.55):
            graph = SimpleGraph(growth, method.resolve)
            traits = sorted(plan.traits, key=lambda trait: not trait.needs_communities)
            counts = {trait.count: trait.apply(graph) for trait in traits}
            if not plan.options.accept_misses:
                refuse_far_misses(graph.misses, layout.edges)
            self.shards, self.summary = graph.publish()
        self.summary["counts"] |= counts
        self.summary["warnings"] += plan.warnings

    def stage(self, folder: Location, files: FileOptions, ids: SourceIds | None = None) -> Staged:
        """Write the tables in `folder`, with the source's `ids` if given, and describe them."""
        seconds, id_type = dict(self.summary["seconds"]), ids.nodes.table.types["id"] if ids else "bigint"
        schema = with_ids(self.plan.layout.schema, id_type)
        log.info("writing %s", files.format)
        with timed(seconds, "write"):
            written, changes = self._write(schema, folder, files, ids)
        tallies = {table.name: self._checked_tally(table, written, ids is not None) for table in schema.tables}
        options = self.plan.resolved() | {"format": files.format, "rows_per_file": None} | identity_of(files)
        options |= {"keep_ids": ids is not None, "engine": "local" if self.is_local else "spark"}
        manifest = {"format_version": FORMAT_VERSION, "versions": self._versions(), "options": options}
        manifest |= {"id_type": id_type, **self.summary, **changes, "seconds": seconds, "files": written.files}
        for table in (table for table in schema.tables if isinstance(table, Relation) or table.fitted_columns):
            manifest[table.checksum_key] = format_checksum(tallies[table.name].checksum)
        within = "" if written.folder is folder else written.folder.name
        return Staged(encode_model(self.plan.model).decode(), manifest, within, tallies)

    def _checked_tally(self, table: OutputTable, written: Written, has_new_ids: bool) -> Tally:
        """The files must hold as many rows as the manifest will count, and the edges that were generated."""
        found = written.tallies[table.name]
        is_known = table.checksum_key in self.summary and not has_new_ids
        checksum = int(self.summary[table.checksum_key], 16) if is_known else found.checksum
        expected = Tally(self.summary["counts"][table.count_key], checksum)
        require_tally(
            f"the staged table of {table.name}", found if written.knows_edges else Tally(found.rows, checksum), expected
        )
        return expected

    def _versions(self) -> dict[str, str]:
        libraries = {"numpy": np.__version__, "pyarrow": pa.__version__}
        return {"tcl_spark": VERSION, "python": platform.python_version(), **libraries}

    @abstractmethod
    def _write(self, schema: Schema, folder: Location, files: FileOptions, ids: SourceIds | None) -> _Result: ...

    @abstractmethod
    def frames(self, site: Site) -> dict[str, DataFrame]:
        """With the columns under their names."""


class _BuiltLocally(Built):
    is_local = True
    engine: LocalEngine

    def _write(self, schema: Schema, folder: Location, files: FileOptions, ids: SourceIds | None) -> _Result:
        tables = {table.name: local_table(self.plan.layout, table, self.shards.handle) for table in schema.tables}
        changes = {}
        if ids is not None:
            from tcl_spark.tables.keep_ids import relabel_locally

            folders = ids.nodes.folder, ids.edges.folder
            tables, changes["real_edges"] = relabel_locally(tables, *folders, self.plan.layout, self.shards.handle)
        return write_locally(self.engine, tables, schema, folder, files, has_new_ids=ids is not None), changes

    def frames(self, site: Site) -> dict[str, DataFrame]:
        spark, schema = site.session("DataFrames are Spark's"), self.plan.layout.schema
        folder = session_work(spark, site.work_parent).step("tables").folder
        self._write(schema, folder, FileOptions(), None)
        return {table.name: read_table(spark, [folder / table.name], "parquet", table) for table in schema.tables}


class _BuiltOnSpark(Built):
    is_local = False
    engine: Any  # a SparkEngine, which the local engine's jobs must not import

    def _write(self, schema: Schema, folder: Location, files: FileOptions, ids: SourceIds | None) -> _Result:
        from tcl_spark.tables.keep_ids import relabel_on_spark
        from tcl_spark.tables.spark import write_tables, write_with_spark

        graph, access = (self.engine, self.plan.layout, self.shards), self.engine.access
        if ids is None:
            written, path = write_tables(*graph, folder, files)
            return written, {"data_path": {"work": access.path, "output": path}}

        def write_with_ids(_: object) -> _Result:
            tables, recurring = relabel_on_spark(*graph, ids.nodes.folder, ids.edges.folder)
            written = write_with_spark(tables, schema, folder, files)
            return written, {"real_edges": recurring, "data_path": {"work": access.path, "output": "jvm"}}

        return access.attempt(write_with_ids)

    def frames(self, site: Site) -> dict[str, DataFrame]:
        from tcl_spark.tables.spark import spark_tables

        return spark_tables(self.engine, self.plan.layout, self.shards)

    def _versions(self) -> dict[str, str]:
        return super()._versions() | {"spark": self.engine.spark.version}


def build(site: Site, plan: Plan, work: WorkFolder | None = None) -> Built:
    """On Spark the graph is kept in `work`, or without that until the program ends."""
    if site.is_local:
        check_fits_in_memory(plan)
        return _BuiltLocally(plan, LocalEngine.resized(plan.layout.shards, plan.edges))
    spark = site.session()
    check_workers(spark)
    from tcl_spark.shards.engines.spark import SparkEngine

    work = work or session_work(spark, site.work_parent)
    return _BuiltOnSpark(plan, SparkEngine(spark, work, plan.layout.shards, plan.edges, site.access(work)))


@progress.tracked("generate")
def build_and_stage(
    site: Site,
    plan: Plan,
    work: WorkFolder,
    folder: Location,
    files: FileOptions,
    ids: SourceIds | None = None,
) -> Staged:
    built = build(site, plan, work)
    if ids:
        check_ids(site, ids)
    return built.stage(folder, files, ids)
