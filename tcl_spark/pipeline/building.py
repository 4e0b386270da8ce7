"""Build a plan's graph on an engine, and write its tables."""

from __future__ import annotations

from typing import Any

from tcl_spark.generation.finish import SimpleGraph
from tcl_spark.generation.growth import Growth
from tcl_spark.generation.misses import refuse_far_misses
from tcl_spark.model.model import encode_model, histogram_of
from tcl_spark.model.outputs import FIRST_TIMES, with_ids
from tcl_spark.pipeline.plan import Plan
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import SourceIds, require_tally
from tcl_spark.pipeline.writing import begun_manifest, write_sheets
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log, timed
from tcl_spark.runtime.pythons import check_workers
from tcl_spark.schema.graph import OutputTable, Relation, Schema
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import Manifest, format_checksum
from tcl_spark.storage.output import Staged
from tcl_spark.storage.scratch import session_work
from tcl_spark.storage.work import WorkFolder
from tcl_spark.tables.files import Written
from tcl_spark.tables.local import local_sheet, write_locally
from tcl_spark.tables.options import FileOptions
from tcl_spark.tables.sheets import sheets_of_graph
from tcl_spark.tables.tally import Tally
from tcl_spark.traits.events.since import keep_since

_Result = tuple[Written, Manifest]  # with what the writing adds to the manifest


class Built:
    """A finished graph, wherever its engine keeps it. It is generated on creation."""

    def __init__(self, plan: Plan, engine: Engine) -> None:
        self.plan, layout = plan, plan.layout
        self.engine: Any = engine.resized(layout.shards, plan.edges)  # The local engine's jobs must not import Spark's.
        sizes = (f"{size:,}" for size in (plan.edges, layout.histogram.nodes, layout.shards))
        log.info("generating %s edges on %s nodes in %s shards", *sizes)
        for warning in plan.warnings:
            log.warning("%s", warning)
        growth = Growth(self.engine, layout)
        method = plan.method.calibrated(histogram_of(plan.model))
        with progress.part(0.8):
            method.grow(growth)
        with progress.part(0.55):
            graph = SimpleGraph(growth, method.resolve)
            traits = sorted(plan.traits, key=lambda trait: not trait.needs_communities)
            counts = {trait.count: trait.apply(graph) for trait in traits}
            if plan.since is not None:
                counts |= {key: count for key, count in keep_since(graph, plan.since).items() if key in counts}
            if not plan.options.accept_misses:
                refuse_far_misses(graph.misses, layout.edges)
            self.shards, self.summary = graph.publish()
        self.summary["counts"] |= counts
        if layout.schema.nodes.first_time:
            self.summary["counts"][FIRST_TIMES] = layout.histogram.nodes - self.summary["counts"]["isolated_nodes"]
        self.summary["warnings"] += plan.warnings
        self.sheets = {it.table.name: it for it in sheets_of_graph(self.engine, layout, self.shards)}

    def stage(self, folder: Location, files: FileOptions, ids: SourceIds | None = None) -> Staged:
        """Write the tables in `folder`, with the source's `ids` if given, and describe them."""
        seconds, id_type = dict(self.summary["seconds"]), ids.nodes.table.types["id"] if ids else "bigint"
        schema = with_ids(self.plan.layout.schema, id_type)
        log.info("writing %s", files.format)
        with timed(seconds, "write"):
            written, changes = self._write(schema, folder, files, ids)
        tallies = {table.name: self._checked_tally(table, written, ids is not None) for table in schema.tables}
        manifest = begun_manifest(self.engine, self.plan.resolved(), files, keeps_ids=ids is not None)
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

    def _write(self, schema: Schema, folder: Location, files: FileOptions, ids: SourceIds | None) -> _Result:
        layout, engine = self.plan.layout, self.engine
        if ids is None:
            return write_sheets(list(self.sheets.values()), folder, files)
        from tcl_spark.tables.keep_ids import relabel_locally, relabel_on_spark

        if isinstance(engine, LocalEngine):
            tables = {name: local_sheet(sheet) for name, sheet in self.sheets.items()}
            tables, recurring = relabel_locally(tables, ids.nodes.folder, ids.edges.folder, layout, self.shards.handle)
            return write_locally(tables, schema.tables, folder, files, has_new_ids=True), {"real_edges": recurring}
        from tcl_spark.tables.spark import write_with_spark

        def write_with_ids(_: object) -> _Result:
            frames, recurring = relabel_on_spark(engine, layout, self.shards, ids.nodes.folder, ids.edges.folder)
            written = write_with_spark(frames, schema.tables, folder, files)
            return written, {"real_edges": recurring, "data_path": {"work": engine.access.path, "output": "jvm"}}

        return engine.access.attempt(write_with_ids)


def engine_at(site: Site, work: WorkFolder | None) -> Engine:
    """Of no particular size. On Spark its shards are kept in `work`, or without that until the program ends."""
    if site.is_local:
        return LocalEngine(1, 1)
    spark = site.session()
    check_workers(spark)
    from tcl_spark.shards.engines.spark import SparkEngine

    work = work or session_work(spark, site.work_parent)
    return SparkEngine(spark, work, 1, 0, site.access(work))
