"""Build a schema's tables on an engine, and write them."""

from dataclasses import replace
from typing import Any

from tcl_spark.generation.layout import Layout
from tcl_spark.model.model import encode_model
from tcl_spark.model.tables import Table
from tcl_spark.pipeline.building import Built
from tcl_spark.pipeline.schemas.plan import SchemaPlan
from tcl_spark.pipeline.writing import begun_manifest, write_sheets
from tcl_spark.relational.generating import Generation
from tcl_spark.relational.resolving import statuses_of, strays_in
from tcl_spark.relational.sheets import sheet_of
from tcl_spark.relational.since import rows_since
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import DamageError
from tcl_spark.runtime.progress import log, timed
from tcl_spark.schema.graph import SCHEMA_TABLES
from tcl_spark.schema.references import NUMBER
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.rows import Rows
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import format_checksum, of_table
from tcl_spark.storage.output import Staged
from tcl_spark.tables.files import write_empty
from tcl_spark.tables.options import FileOptions


class BuiltSchema:
    """Its finished tables, wherever their engine keeps them. They are generated on creation."""

    def __init__(self, plan: SchemaPlan, engine: Engine) -> None:
        self.plan, self.engine = plan, engine
        self._seconds: dict[str, float] = {}
        self._warnings = list(plan.model.warnings)
        for warning in self._warnings:
            log.warning("%s", warning)
        generation = Generation(plan.grown, plan.scale, plan.options.seed, engine, self._graph_of)
        with timed(self._seconds, "generate"), progress.part(0.85, steps=1):
            generation.run()
            if plan.options.since:
                generation.rows = rows_since(plan.grown, generation.rows, plan.options.since)
            self._strays = {
                table.name: strays_in(table, statuses_of(generation.rows[table.name], len(table.references)))
                for table in plan.model.tables
                if table.graph
            }
            self.sheets = {table.name: sheet_of(generation, table) for table in plan.grown.written}
        self._warnings += generation.warnings

    def _graph_of(self, table: Table, seed: int) -> tuple[Rows, Layout]:
        with progress.part(0.6):
            built = Built(plan := self.plan.graph_plan(table, seed), self.engine)
        self._warnings += [f"Table {table.name}: {warning}" for warning in built.summary["warnings"]]
        return Rows(built.engine, built.shards).numbered(NUMBER, built.shards.reports.column("edges")), plan.layout

    def stage(self, folder: Location, files: FileOptions) -> Staged:
        """Write the tables in `folder`, and describe them."""
        seconds, tables = dict(self._seconds), dict[str, Any]()
        log.info("writing %s", files.format)
        with timed(seconds, "write"):
            written, changes = write_sheets(list(self.sheets.values()), folder, files)
        for name, sheet in self.sheets.items():
            rows, checksum = written.tallies[sheet.table.name]
            if rows != sheet.sizes.sum():
                raise DamageError(f"the staged table of {name} has {rows:,} rows instead of {sheet.sizes.sum():,}")
            if not of_table(written.files, sheet.table):
                written = replace(written, files=written.files | write_empty(written.folder, sheet.table, files))
            tables[name] = {"rows": rows, "checksum": format_checksum(checksum), "strays": self._strays.get(name, {})}
        manifest = begun_manifest(self.engine, self.plan.resolved(), files) | {SCHEMA_TABLES: tables}
        manifest |= {"checksum": format_checksum(sum(it.checksum for it in written.tallies.values()))}
        manifest |= {"warnings": self._warnings, **changes, "seconds": seconds, "files": written.files}
        within = "" if written.folder is folder else written.folder.name
        return Staged(encode_model(self.plan.model).decode(), manifest, within, written.tallies)
