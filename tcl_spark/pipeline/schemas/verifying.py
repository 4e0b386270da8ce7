"""Check a schema's output against its manifest: its tables' rows, and their keys."""

from collections.abc import Iterator
from functools import partial

from tcl_spark.ingest.schemas.loading import Loaded
from tcl_spark.model.model import arcs_of
from tcl_spark.model.tables import SchemaModel, Table
from tcl_spark.pipeline.inputs import schema_output
from tcl_spark.pipeline.schemas.reading import read_schema
from tcl_spark.pipeline.site import Site
from tcl_spark.pipeline.staging import read_back
from tcl_spark.relational.forests import cycles_in
from tcl_spark.relational.measuring import pairs_of
from tcl_spark.relational.resolving import resolve, strays_in
from tcl_spark.relational.sheets import schema_of
from tcl_spark.runtime.errors import DamageError, InputError
from tcl_spark.schema.graph import SCHEMA_TABLES
from tcl_spark.storage.location import Location
from tcl_spark.storage.manifest import Manifest, format_checksum, list_tables, of_table
from tcl_spark.traits.base import Check


def _content_checks(site: Site, root: Location, manifest: Manifest, model: SchemaModel) -> Iterator[Check]:
    files, listed = list_tables(root), manifest[SCHEMA_TABLES]
    yield Check("tables", [table.name for table in model.written], list(listed))
    for table in (table for table in model.written if table.name in listed):
        schema = schema_of(model, table)
        rows, checksum = read_back(site, list(of_table(files, schema).values()), manifest["options"]["format"], schema)
        yield Check(f"rows of {table.name}", rows, listed[table.name]["rows"])
        yield Check(f"checksum of {table.name}", format_checksum(checksum), listed[table.name]["checksum"])


def _key_checks(table: Table, loaded: Loaded) -> Iterator[Check]:
    assert table.graph is not None
    if len(table.ends) == 2 and arcs_of(table.graph) == table.rows:
        rows, pairs = pairs_of(loaded.rows, table.ends)
        yield Check(f"repeated pairs in {table.name}", rows - pairs, 0)
    for place, reference in enumerate(table.references):
        if reference.parent == table.name and not reference.is_cyclic:
            yield Check(f"cycles of {table.name}.{reference.column}", cycles_in(loaded.rows, place).size, 0)


def _checks(site: Site, root: Location, manifest: Manifest, model: SchemaModel) -> Iterator[Check]:
    """A key that repeats raises InputError."""
    with read_schema(site, schema_output(root, manifest, model, has_values=False), site.work_parent) as loaded:
        statuses = resolve(loaded, needs_matches=False)
        for table in (table for table in model.tables if table.graph and table.name in loaded):
            expected = manifest[SCHEMA_TABLES][table.name]["strays"]
            # After --since, a row's parent may be in an earlier output.
            strays = {} if "since" in manifest["options"] else strays_in(table, statuses[table.name])
            for column, found in strays.items():
                yield Check(f"nulls and unknown keys in {table.name}.{column}", found, expected.get(column))
            yield from _key_checks(table, loaded[table.name])


def schema_problems(site: Site, root: Location, manifest: Manifest, model: SchemaModel) -> Iterator[str]:
    """A fault in the rows does not hide one in the keys."""
    for checks in (partial(own, site, root, manifest, model) for own in (_content_checks, _checks)):
        try:
            yield from (f"{what}: found {got}, expected {wanted}" for what, got, wanted in checks() if got != wanted)
        except (DamageError, InputError) as error:
            yield str(error)
