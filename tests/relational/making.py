"""Run a made-up schema, and measure its output in DuckDB."""

from tcl_spark import run
from tests import schema_sources as sources
from tests.schema_oracles import Database, errors

OF_KEYS = ("rows", "repeated_keys", "null", "orphan", "before_parent")


def made(tables, folder, scale=1, **options):
    schema = sources.write_schema(folder / "source", tables)
    run(schema, folder / "out", scale=scale, engine="local", **options)
    source, output = Database(schema), Database(schema, folder / "out")
    assert all(source.columns(name) == output.columns(name) for name in source.tables)
    return output, errors(source, source.measures(), output.measures(), scale)
