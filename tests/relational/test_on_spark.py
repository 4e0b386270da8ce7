"""A schema on Spark, on several shards and tasks."""

import pytest

from tcl_spark import Model, export, fit, generate, run, verify
from tcl_spark.shards.engines.spark import SparkEngine
from tests.helpers import SHOP, TABLES, Killed
from tests.schema_oracles import Database

pytestmark = pytest.mark.cluster


def test_a_run_resumes_and_gives_the_local_engines_model_and_tables(spark, split_tables, monkeypatch, tmp_path):
    wanted, steps, run_step = run(SHOP, tmp_path / "local", engine="local"), [], SparkEngine._run

    def mortal(self, name, step, *arguments, **keywords):
        steps.extend([] if step.is_done else [name])
        if name == "close triangles" and steps.count(name) == 1 and not step.is_done:
            raise Killed
        return run_step(self, name, step, *arguments, **keywords)

    monkeypatch.setattr(SparkEngine, "_run", mortal)
    with pytest.raises(Killed):
        run(SHOP, tmp_path / "spark")
    done = len(steps)
    assert run(SHOP, tmp_path / "spark")["tables"] == wanted["tables"]
    assert steps[done] == "close triangles" and Model.load(tmp_path / "spark") == Model.load(tmp_path / "local")


def test_the_future_is_the_same_on_both_engines(spark, split_tables, tmp_path):
    model = fit(SHOP, engine="local")
    local, on_spark = (generate(model, until="2026-01-01", engine=it).write(tmp_path / it) for it in ("local", "spark"))
    assert on_spark["tables"] == local["tables"]


def test_spark_verifies_the_tables_and_exports_them(spark, tmp_path):
    tables = Database(SHOP, TABLES)
    assert verify(TABLES)["checksum"]
    export(TABLES, "table:shop")
    for name in tables.tables:
        assert set(map(tuple, spark.table(f"shop_{name}").collect())) == set(tables.db.sql(f"FROM {name}").fetchall())
        spark.sql(f"drop table shop_{name}")
    for engine in ("spark", "local"):
        export(TABLES, tmp_path / engine, as_="neo4j", engine=engine)
    lines = [
        sorted(line for file in tmp_path.glob(f"{engine}/*/*.csv") for line in file.read_text().splitlines())
        for engine in ("spark", "local")
    ]
    assert lines[0] == lines[1] and len(lines[0]) > 2000
