"""Columns in an output's files: their names, types and checksums, as other readers see them."""

import datetime as dt
import json
import shutil
from decimal import Decimal
from functools import cache

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, TclSparkError, compare, fit, generate, run, verify
from tcl_spark.runtime.session import temporary_settings
from tcl_spark.shards.digests import digests_of
from tests.column_oracles import every_type
from tests.helpers import ROOT, manifest_of

SOURCE = every_type()
NODES = pa.table({"id": range(87), "degree": [n % 5 for n in range(87)], "role": ["a", "b,", None] * 29})
OPTIONS = {"edge_columns": SOURCE.column_names[2:], "nodes": NODES, "node_columns": "degree,role", "method": "matched"}
pytestmark = pytest.mark.usefixtures("untuned")


@cache
def fitted():
    return fit(SOURCE, engine="local", **OPTIONS)


@pytest.mark.parametrize("layout", ["parquet", "csv", "tsv"])
def test_duckdb_reads_the_names_and_the_values(tmp_path, layout):
    graph, out = generate(fitted(), method="matched", engine="local"), tmp_path / "out"
    manifest = graph.write(out, format=layout, allow_formulas=True)
    assert verify(out, engine="local") == manifest and manifest["format_version"] == 4
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    written, rows = database.sql(f"select * from '{out}/edges/*.{layout}'"), graph.to_arrow()
    assert written.columns == SOURCE.column_names
    for name in ("role", "big", "day", "is <b>"):
        assert [row[written.columns.index(name)] for row in written.fetchall()] == rows[name].to_pylist()
    (found,) = compare(graph, out, engine="local")["comparisons"]
    assert (
        abs(found["measures"]["node_column_values"]["error"]) + abs(found["measures"]["edge_column_values"]["error"])
        < 0.01
    )


def test_digests_of_every_type_are_spark_sqls(spark, tmp_path):
    edges = [Decimal(value) for value in (0, -1, 127, 128, -128, -129, 2**63, -(2**63) - 1, 10**38 - 1, 1 - 10**38)]
    table = SOURCE[:100].append_column("edges", pa.array(edges * 10, pa.decimal128(38, 0)))
    pq.write_table(table, tmp_path / "rows.parquet")
    expected = [
        row[0] for row in spark.read.parquet(str(tmp_path / "rows.parquet")).selectExpr("xxhash64(*)").collect()
    ]
    assert digests_of(table).tolist() == expected and digests_of(table[50:]).tolist() == expected[50:]


@pytest.mark.cluster
@pytest.mark.parametrize(("layout", "keep_ids"), [("parquet", False), ("csv", True)])
def test_both_engines_give_the_same_model_and_files(spark, tmp_path, many_shards, monkeypatch, layout, keep_ids):
    """With the source's ids, Spark's own writer makes the files."""
    monkeypatch.setattr("tcl_spark.methods.base.shard_count", lambda _: 2)
    pq.write_table(SOURCE, source := tmp_path / "log.parquet")
    options = OPTIONS | {"format": layout, "keep_ids": keep_ids, "allow_formulas": True}
    one, other = (run(source, tmp_path / engine, engine=engine, **options) for engine in ("local", "spark"))
    assert (tmp_path / "local/model.json").read_text() == (tmp_path / "spark/model.json").read_text()
    assert all(one[key] == other[key] for key in ("checksum", "vertex_checksum"))
    assert verify(tmp_path / "local") == one and verify(tmp_path / "spark", engine="local") == other


@pytest.mark.cluster
def test_dataframes_go_in_and_come_out_with_their_types(spark, tmp_path):
    pq.write_table(SOURCE, tmp_path / "log.parquet")
    frame = spark.read.parquet(str(tmp_path / "log.parquet"))
    model = fit(frame, edge_columns=OPTIONS["edge_columns"])
    assert model == fit(SOURCE, edge_columns=OPTIONS["edge_columns"], engine="local")
    edges = generate(model, method="cl").edges
    assert edges.dtypes == frame.dtypes and edges.where("role is not null").count() > 1000


@pytest.mark.parametrize(("table", "problem"), [("edges", "checksum: found"), ("vertices", "checksum of the vertices")])
def test_verify_finds_a_changed_value(tmp_path, engine, table, problem):
    out = shutil.copytree(ROOT / "tests/fixtures/version5-columns", tmp_path / "out")
    (file,) = (out / table).glob("part-*")
    rows = pq.read_table(file).to_pandas()
    rows.iloc[0, -1] = None
    rows.to_parquet(file, index=False, schema=pq.read_schema(file))
    with pytest.raises(TclSparkError, match=problem):
        verify(out, engine=engine)


def test_the_sources_ids_are_kept(tmp_path):
    source = SOURCE.set_column(0, "src", pa.array(f"n{node}" for node in SOURCE["src"].to_pylist()))
    manifest = run(source, tmp_path / "out", keep_ids=True, engine="local", **OPTIONS | {"node_id": "id"})
    assert verify(tmp_path / "out", engine="local") == manifest
    assert pq.read_table(tmp_path / "out/edges").column_names == SOURCE.column_names
    assert list(pd.read_parquet(tmp_path / "out/vertices"))[-2:] == ["degree", "role"]


def test_the_command_line_fits_previews_and_reports(cli, tmp_path):
    pq.write_table(SOURCE, source := tmp_path / "log.parquet")
    (config := tmp_path / "job.toml").write_text('engine = "local"\nedge_columns = ["is <b>", "price, net"]')
    assert "'is <b>' boolean; 'price, net' double" in cli("fit", source, tmp_path / "m.json", "--config", config)[1]
    assert "Edge columns:    2" in cli("generate", tmp_path / "m.json", "--edges", "1e9", "--dry-run")[1]
    code, summary, _ = cli(
        "run", source, out := tmp_path / "out", "--config", config, "--report", "--limit", "edge_column_values=0.02"
    )
    assert code == 0 and "column 'is <b>'" in summary and manifest_of(out)["input"]["dropped"]["repeats"] == 0
    assert "is &lt;b&gt;" in (page := (out / "report.html").read_text()) and "<b>" not in page
    assert json.loads((out / "report.json").read_text())["graphs"][1]["edge_columns"][0]["type"] == "boolean"
    assert cli("run", source, out, "--engine", "local", "--edge-columns", "tiny")[0] == 2  # another job


def test_a_period_cannot_share_a_columns_name(tmp_path):
    with pytest.raises(InputError, match="would add a column 'day'"):
        run(
            SOURCE,
            tmp_path / "out",
            time="at",
            skip_bad_rows=True,
            edge_columns="day",
            partition_by="day",
            engine="local",
        )


def test_both_data_paths_write_the_same_parquet_types(spark, tmp_path):
    last = pa.array([dt.datetime(9999, 12, 31, tzinfo=dt.timezone.utc)] * len(SOURCE), pa.timestamp("us", "UTC"))
    source = SOURCE.append_column("until", last).append_column("small sum", SOURCE["tiny"].cast(pa.decimal128(5, 0)))
    model = fit(source, edge_columns=source.column_names[2:], method="cl", engine="local")
    before, graph = spark.conf.get("spark.sql.parquet.outputTimestampType"), generate(model)
    graph.write(tmp_path / "direct")
    with temporary_settings(spark, {"spark.sql.parquet.compression.codec": "lz4"}):  # which only Spark writes
        assert graph.write(tmp_path / "jvm")["data_path"]["output"] == "jvm"
    assert spark.conf.get("spark.sql.parquet.outputTimestampType") == before
    types = []
    for file in (next((tmp_path / path / "edges").glob("part-*")) for path in ("direct", "jvm")):
        schema = pq.ParquetFile(file).schema
        types.append([(it.name, it.physical_type, it.length, it.logical_type.to_json()) for it in schema])
        assert set(pd.read_parquet(file, columns=["until"])["until"].dt.year) == {9999}
        assert duckdb.sql(f"select typeof(until) from '{file}' limit 1").fetchall() == [("TIMESTAMP WITH TIME ZONE",)]
    assert types[0] == types[1]
