"""A log's files: their types, order, folders and checksum, as other readers see them."""

import json
from functools import cache

import duckdb
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tcl_spark import InputError, TclSparkError, compare, fit, generate, run, verify
from tests.event_oracles import made_up_log
from tests.helpers import MODEL, manifest_of

SECONDS = made_up_log(sessions=400)
STAMPS = pd.to_datetime(SECONDS["time"], unit="s")
TIMES = {
    "bigint": SECONDS["time"] * 1000,
    "double": SECONDS["time"] + 0.25,
    "date": STAMPS.dt.date,
    "timestamp": STAMPS.dt.tz_localize("UTC"),
    "timestamp_ntz": STAMPS,
}
IN_DUCKDB = {"bigint": "epoch_ms(time)", "double": "to_timestamp(time)"}
PERIODS = {"day": "%Y-%m-%d", "month": "%Y-%m", "year": "%Y"}


@cache
def fitted(kind):
    return fit(SECONDS.assign(time=TIMES[kind]), time="time", directed=True, engine="local")


def query(sql, out, kind="parquet"):
    """`edges` is the output's table."""
    database = duckdb.connect(config={"autoinstall_known_extensions": False})
    database.execute("set TimeZone = 'UTC'")
    reader = getattr(database, f"read_{kind}")
    reader(f"{out}/edges/**/*.{kind}", hive_partitioning=True).create_view("edges")
    return database.sql(sql).fetchall()


@pytest.fixture
def in_tokyo(spark):
    spark.conf.set("spark.sql.session.timeZone", "Asia/Tokyo")
    yield
    spark.conf.unset("spark.sql.session.timeZone")


@pytest.mark.parametrize("layout", ["parquet", "csv"])
@pytest.mark.parametrize(("kind", "period"), [*zip(TIMES, ["day", "month", "day", "day", "year"], strict=True)])
def test_each_period_has_a_folder_with_few_files(tmp_path, eight_shards, kind, period, layout):
    graph, out = generate(fitted(kind), engine="local"), tmp_path / "out"
    manifest = graph.write(out, format=layout, partition_by=period)
    assert verify(out, engine="local") == manifest and manifest["format_version"] == 4
    assert manifest["checksum"] == graph.write(tmp_path / "whole")["checksum"]
    own = f"strftime({IN_DUCKDB.get(kind, 'time')}, '{PERIODS[period]}')"
    found = query(
        f"select count(*), count_if({own} = {period}::text), count(distinct {period}) from edges", out, layout
    )
    assert found == [(len(SECONDS), len(SECONDS), len(manifest["files"]) - 1)]
    assert compare(graph, out, engine="local")["comparisons"][0]["measures"]["arc_gap_ks"]["error"] == 0


@pytest.mark.cluster
@pytest.mark.parametrize(
    ("kind", "layout"), [*((kind, "parquet") for kind in TIMES), ("timestamp", "csv"), ("timestamp_ntz", "csv")]
)
def test_sparks_own_writer_and_reader_agree_in_any_zone(spark, tmp_path, in_tokyo, monkeypatch, kind, layout):
    monkeypatch.setattr("tcl_spark.tables.spark._CODECS", {})
    out, local = tmp_path / "out", tmp_path / "local"
    manifest = generate(fitted(kind), method="cl").write(out, format=layout, partition_by="month")
    expected = generate(fitted(kind), method="cl", engine="local").write(local, format=layout, partition_by="month")
    assert manifest["data_path"]["output"] == "jvm" and manifest["checksum"] == expected["checksum"]
    assert verify(out, engine="local") == manifest
    assert layout == "parquet" or verify(local) == expected


@pytest.mark.cluster
def test_spark_prunes_the_folders_and_gets_the_checksum(spark, tmp_path, in_tokyo, eight_shards):
    out = tmp_path / "out"
    manifest = generate(fitted("timestamp"), method="cl").write(out, partition_by="day", rows_per_file=25)
    assert verify(out) == manifest and manifest["data_path"]["output"] == "direct"
    edges = spark.read.parquet(str(out / "edges"))
    ((total,),) = edges.selectExpr("sum(cast(xxhash64(src, dst, time) as decimal(20)))").collect()
    assert dict(edges.dtypes)["time"] == "timestamp" and f"{int(total) % 2**64:016x}" == manifest["checksum"]
    first, *others = sorted((out / "edges").glob("*=*"))
    for file in (file for folder in others for file in folder.iterdir()):
        file.write_bytes(b"?" * file.stat().st_size)
    assert edges.where(edges.day == first.name[4:]).select("time").count() == len(pq.read_table(first))


def swapped(lines):
    lines[1], lines[-1] = lines[-1], lines[1]


def twice_another(lines):
    """Two equal rows become two others. Their hashes would cancel, and the file keeps its size."""
    row = next(row for row in range(1, len(lines)) if lines[row] == lines[row + 1])
    src, dst, time = lines[row].split(",")
    lines[row] = lines[row + 1] = ",".join([dst, src, time])


@pytest.mark.parametrize(("change", "problem"), [(swapped, "rows out of order of time"), (twice_another, "checksum")])
def test_verify_finds_changed_rows(tmp_path, engine, change, problem):
    generate(fitted("date"), engine="local").write(tmp_path / "out", format="csv")
    (file,) = (tmp_path / "out/edges").glob("part-*")
    change(lines := file.read_text().splitlines(keepends=True))
    file.write_text("".join(lines))
    with pytest.raises(TclSparkError, match=problem):
        verify(tmp_path / "out", engine=engine)


def test_verify_finds_rows_in_the_wrong_folder(tmp_path, engine):
    generate(fitted("date"), engine="local").write(out := tmp_path / "out", partition_by="year")
    (out / "edges/year=2023").rename(out / "edges/year=2022")
    (out / "manifest.json").write_text((out / "manifest.json").read_text().replace("year=2023", "year=2022"))
    with pytest.raises(TclSparkError, match="in another period's folder"):
        verify(out, engine=engine)


def test_another_period_replaces_the_folders(tmp_path):
    graph, out = generate(fitted("date"), engine="local"), tmp_path / "out"
    graph.write(out, partition_by="day")
    graph.write(out, partition_by="year", overwrite=True)
    assert sorted(path.name for path in (out / "edges").iterdir()) == ["_SUCCESS", "year=2023", "year=2024"]


@pytest.mark.cluster
def test_the_sources_ids_are_kept(tmp_path, engine):
    source = SECONDS.assign(src="n" + SECONDS["src"].astype(str), dst="n" + SECONDS["dst"].astype(str), time=STAMPS)
    manifest = run(
        source, tmp_path / "out", time="time", keep_ids=True, partition_by="month", method="cl", engine=engine
    )
    log = pd.read_parquet(tmp_path / "out/edges")
    assert verify(tmp_path / "out", engine="local") == manifest and len(log) == len(source)
    assert {*log["src"], *log["dst"]} <= {*source["src"], *source["dst"]}


def test_the_command_line_fits_previews_and_reports(cli, tmp_path):
    SECONDS.to_csv(source := tmp_path / "log.csv", index=False)
    flags, rows = ["--time", "time", "--directed", "--engine", "local"], f"{len(SECONDS):,} rows"
    assert f"{rows} with a time (bigint)" in cli("fit", source, tmp_path / "m.json", *flags)[1]
    assert "1,000,000,000 rows on " in cli("generate", tmp_path / "m.json", "--edges", "1e9", "--dry-run")[1]
    code, summary, _ = cli("run", source, tmp_path / "out", *flags, "--report", "--limit", "time_ks=0.02")
    assert code == 0 and f"{rows} on " in summary and "rows answered within an hour" in summary
    assert "lifetimes of nodes" in (tmp_path / "out/report.html").read_text()
    assert json.loads((tmp_path / "out/report.json").read_text())["graphs"][1]["rows"] == len(SECONDS)
    assert manifest_of(tmp_path / "out")["input"]["dropped"]["repeats"] == 0


def test_partitions_need_a_log_with_dates(cli, tmp_path):
    steps, out = SECONDS.assign(time=SECONDS["time"] - SECONDS["time"].min()), tmp_path / "out"
    assert "--partition-by needs a log" in cli("generate", MODEL, out, "--partition-by", "day")[2]
    with pytest.raises(InputError, match="needs a log"):
        run(steps, out, partition_by="day", engine="local")
    with pytest.raises(InputError, match="--time-format seconds"):
        run(steps, out, time="time", partition_by="day", engine="local")
    assert not out.exists()
    run(steps, out, time="time", time_format="seconds", partition_by="year", engine="local")
    assert sorted(path.name for path in (out / "edges").iterdir()) == ["_SUCCESS", "year=1970"]
