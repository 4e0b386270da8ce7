"""Parquet tables in Spark's own catalog. tests/cluster/test_catalogs.py has Hive, Delta and Iceberg."""

import re
import shutil
import sys
import uuid
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from tcl_spark import InputError, export
from tcl_spark.storage import catalogs
from tcl_spark.storage.documents import fingerprint
from tcl_spark.targets.catalog.writing import NewTable
from tests.cluster.programs import QUICK, finished
from tests.helpers import ROOT, manifest_of, snapshot
from tests.targets.outputs import bag, output, rows_of

COPIED = fingerprint("original_vertices")  # the mark that a copy of that table has


@pytest.fixture
def database(spark, tmp_path):
    """The current one, whose folder is tmp_path / "d b"."""
    spark.sql(f"create database {(name := 'db' + uuid.uuid4().hex)} location '{tmp_path}/d b'")
    spark.catalog.setCurrentDatabase(name)
    yield name
    spark.catalog.setCurrentDatabase("default")
    spark.sql(f"drop database {name} cascade")


def assert_holds(spark, name, source):
    for table in ("edges", "vertices"):
        assert bag(spark.table(f"{name}_{table}").toArrow().to_pylist()) == bag(rows_of(source, table))


def test_a_rerun_does_nothing_and_another_graph_needs_overwrite(cli, spark, database, tmp_path):
    code, summary, _ = cli("export", output("texts as csv"), f"table:{database}.G", "--engine", "local")
    assert code == 0 and f"{database}.G_edges and {database}.G_vertices, as parquet" in summary
    assert_holds(spark, "g", output("texts"))
    properties = dict(spark.sql("show tblproperties g_edges").collect())
    assert properties["tcl_spark.checksum"] == manifest_of(output("texts"))["checksum"]
    before = snapshot(tmp_path)
    assert "already finished" in cli("export", output("texts"), "table:g", "--overwrite")[1]
    code, _, error = cli("export", output("version1"), "table:g")
    assert code == 2 and "--overwrite" in error and snapshot(tmp_path) == before
    export(output("version1"), "table:g", overwrite=True)
    assert_holds(spark, "g", output("version1"))
    assert sorted(path.name for path in (tmp_path / "d b").iterdir()) == ["g_edges", "g_vertices"]


def test_a_name_that_spark_takes_for_a_secret_is_still_known_as_ours(cli, database):
    assert ["already finished" in cli("export", output("version1"), "table:tokens")[1] for _ in range(2)] == [
        False,
        True,
    ]


@pytest.mark.cluster
def test_a_log_keeps_its_columns_and_its_partitions(spark, database, tmp_path):
    export(output("log"), "table:g", leave_out=["x.y`z"])
    months = sorted(path.name for path in (output("log") / "edges").glob("*=*"))
    assert sorted(row[0] for row in spark.sql("show partitions g_edges").collect()) == months
    for month in months:
        rows = spark.table("g_edges").where(f"month = '{month[6:]}'").drop("month").toArrow().to_pylist()
        assert bag(rows) == bag(row | {"x.y`z": None} for row in rows_of(output("log") / "edges", month))


@pytest.mark.parametrize(
    "statement",
    [
        "create table g_vertices (id long) using parquet",
        "create view g_vertices as select 1 id",
        f"create table g_vertices (id long) using parquet tblproperties ('tcl_spark.table' = '{COPIED}')",
    ],
)
def test_a_table_that_we_did_not_make_is_never_touched(spark, database, statement):
    spark.sql(statement)
    with pytest.raises(InputError, match="g_vertices exists, and tcl-spark did not make it"):
        export(output("version1"), "table:g", overwrite=True)
    assert [table.name for table in spark.catalog.listTables() if not table.isTemporary] == ["g_vertices"]


def test_files_that_we_did_not_write_are_never_touched(database, tmp_path):
    shutil.copytree(output("version2") / "vertices", tmp_path / "d b/g_vertices")
    before = snapshot(tmp_path)
    with pytest.raises(InputError, match=r"g_vertices is not in the catalog, but its folder .* has files"):
        export(output("version1"), "table:g", overwrite=True)
    assert snapshot(tmp_path) == before


def test_a_rerun_finishes_a_table_that_was_left_unfinished(spark, database, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(NewTable, "_finish", Mock(side_effect=KeyboardInterrupt))
        export(output("version1"), "table:g")
    assert "tcl_spark.checksum" not in dict(spark.sql("show tblproperties g_edges").collect())
    export(output("version1"), "table:g")
    assert_holds(spark, "g", output("version1"))


def test_a_format_that_spark_lacks_gets_advice_and_leaves_the_old_tables(spark, database, tmp_path):
    export(output("version1"), "table:g")
    before = snapshot(tmp_path)
    for kind, advice in [("delta", r"io\.delta:delta-spark"), ("iceberg", "iceberg-spark-runtime")]:
        with pytest.raises(InputError, match=advice):
            export(output("version2"), "table:g", as_=kind, overwrite=True)
    with pytest.raises(InputError, match=r"Cannot write table:nowhere\.g: .*nowhere"):
        export(output("version1"), "table:nowhere.g")
    assert snapshot(tmp_path) == before and spark.table("g_edges").count() == len(rows_of(output("version1"), "edges"))


@pytest.mark.cluster
def test_a_catalog_that_would_end_with_the_command_is_refused(tmp_path):
    command = [sys.executable, "-m", "tcl_spark", "export", output("version1"), "table:g", *QUICK]
    assert "would be forgotten when this job ends. This session sees no Hive" in finished(command, tmp_path, expect=2)


@pytest.mark.parametrize(("kind", "version"), [("iceberg", "4.3.0"), ("iceberg", "4.1.1"), ("delta", "4.1.1")])
def test_the_advice_names_a_jar_that_the_cluster_tests_run_with(monkeypatch, kind, version):
    monkeypatch.setattr(catalogs, "scala_version", lambda _: "2.13")
    advice = catalogs.jar_advice(SimpleNamespace(version=version), kind)
    assert re.search(r"packages=(\S+)", advice)[1] in (ROOT / "tests/cluster/fetch-jars").read_text().split()
    assert ("pip install 'pyspark==4.1.*'" in advice) == (version == "4.3.0")
