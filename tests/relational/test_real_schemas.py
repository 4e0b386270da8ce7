"""The public schemas. benchmarks/schemas.py has more seeds, and ten times the size."""

import pytest

from tcl_spark import run
from tests.helpers import DATA, needs_data
from tests.schema_oracles import QUERIES, Database, errors, misses

pytestmark = [needs_data, pytest.mark.cluster]


@pytest.mark.parametrize("name", QUERIES)
def test_the_keys_and_ties_are_the_sources(tmp_path, name):
    run(schema := DATA / "schemas" / name / "schema.toml", tmp_path, engine="local")
    source, output = Database(schema), Database(schema, tmp_path)
    assert misses(errors(source, source.measures(), output.measures(), 1)) == {}
    assert all([it[0] for it in source.columns(own)] == [it[0] for it in output.columns(own)] for own in source.tables)
