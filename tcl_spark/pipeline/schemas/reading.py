"""A schema as an input: the user's file, or one of our outputs."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import Any

from tcl_spark.ingest.inputs.objects import MemoryInput
from tcl_spark.ingest.options import STEPS, ReadOptions
from tcl_spark.ingest.schemas.declared import Declared, about_table, layout_in, tables_in
from tcl_spark.ingest.schemas.loading import Loaded, load_table
from tcl_spark.ingest.schemas.opening import Opened, open_table
from tcl_spark.ingest.table import Input
from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.pipeline.loading import Loader, loading
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime import progress
from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.progress import log
from tcl_spark.storage.catalogs import TABLE_PREFIX
from tcl_spark.storage.documents import parsed_toml
from tcl_spark.storage.location import Location, has_scheme

_MAX_BYTES = 1 << 20


@dataclass
class GivenSchema:
    name: str
    tables: dict[str, Declared]
    inputs: dict[str, Input]  # of those with a path
    file: Location | None = None  # None for one of ours

    @property
    def places(self) -> list[Location]:
        return [*filter(None, [self.file]), *(place for given in self.inputs.values() for place in given.places)]

    @cached_property
    def opened(self) -> dict[str, Opened]:
        """A column that a table lacks is found here, before any table is read."""
        found = {}
        for name, given in self.inputs.items():
            with about_table(name):
                found[name] = open_table(given, self.tables[name])
        return found

    def identity(self, _: ReadOptions) -> Any:
        def of(name: str) -> Any:
            source = self.opened[name].source
            return self.inputs[name].identity(lambda: (source.selection, source.parts[0].scan))

        return [
            [list(it.references), asdict(it), it.name in self.inputs and of(it.name)] for it in self.tables.values()
        ]


def _beside(file: Location, path: str) -> str | Location:
    """A path that is relative to a file."""
    if path.startswith(("/", TABLE_PREFIX)) or has_scheme(path):
        return path
    place = file.parent
    for part in path.split("/"):
        place = place.parent if part == ".." else place if part in ("", ".") else place / part
    return place


def schema_at(site: Site, file: Location, options: ReadOptions, find: Callable[[str | Location], Input]) -> GivenSchema:
    if not file.exists() or file.is_folder():
        raise InputError(f"{file}: no such schema file.")
    tables = tables_in(str(file), parsed_toml(file, file.read(_MAX_BYTES)), layout_in(options))
    inputs = dict[str, Input]()
    site.reads_tables |= any((table.path or "").startswith(TABLE_PREFIX) for table in tables.values())
    for name, table in tables.items():
        with about_table(name):
            inputs |= {} if table.path is None else {name: find(_beside(file, table.path))}
    return GivenSchema(str(file), tables, inputs, file)


def _declared(table: Table, has_values: bool) -> Declared:
    """Under the rule, all of its values may be written. No number of ours is a spreadsheet's day."""
    references = {it.column: it.parent for it in table.references}
    others = [name for name in table.headings if name != table.key and name not in references]
    unit = (table.time_type and table.time_type.epoch) or STEPS
    return Declared(
        table.name,
        table.name if table.headings else None,
        table.key,
        table.time if has_values else None,
        references,
        table.is_fixed,
        bool(table.copied),
        tuple(others),
        () if has_values else tuple(others),
        {"null": (), "decimal": ".", "time_format": unit, "header": True},
    )


def own_schema(name: str, model: SchemaModel, opened: Callable[[Table], Input], has_values: bool = True) -> GivenSchema:
    """Without values, a table that has no keys is left out."""
    tables = [it for it in model.tables if has_values or it.key or it.references or not it.headings]
    inputs = {
        it.name: MemoryInput(it.name, it.headings, it.copied.arrays.__getitem__) if it.copied else opened(it)
        for it in tables
        if it.headings
    }
    return GivenSchema(name, {table.name: _declared(table, has_values) for table in tables}, inputs)


@progress.tracked("read")
def _loaded(given: GivenSchema, loader: Loader) -> dict[str, Loaded]:
    found = {}
    for done, (name, opened) in enumerate(given.opened.items()):
        log.info("reading %s", opened.source.name)
        with about_table(name), progress.part(1 / (len(given.opened) - done), steps=3):
            found[name] = load_table(loader.new_store(), loader.engine, opened, loader.spark)
    return found


def read_schema(site: Site, given: GivenSchema, parent: Location | None) -> AbstractContextManager[dict[str, Loaded]]:
    return loading(site, given.name, given.inputs.values(), parent, partial(_loaded, given))
