"""Folders with a log, without their readers. tests/cluster/test_catalogs.py has the readers."""

import shutil
from functools import partial

import pytest

from tcl_spark import InputError, fit, run
from tcl_spark.storage.local import LocalLocation

MARKS = {
    "Delta": ["_delta_log/00000000000000000000.json"],
    "Iceberg": ["metadata/v1.metadata.json", "metadata/version-hint.text"],
    "Hudi": [".hoodie/hoodie.properties"],
}


def lake(folder, marks):
    for name in ("data/a.csv", *marks):
        LocalLocation(folder / name).write(b"1,2\n")
    return folder


@pytest.mark.parametrize(
    ("kind", "advice"),
    [
        ("Delta", r"io\.delta:delta-spark_4\.\d_2\.13:"),
        ("Iceberg", r"iceberg-spark-runtime-\d\.\d_2\.1\d:"),
        ("Hudi", ""),
    ],
)
def test_a_table_is_refused_with_the_coordinates_of_its_reader(spark, tmp_path, kind, advice):
    with pytest.raises(InputError, match=f"in {kind} format.*{advice}.*table:NAME"):
        fit(lake(tmp_path, MARKS[kind]))


@pytest.mark.parametrize("kind", MARKS)
@pytest.mark.parametrize("path", ["", "t/data", "t/data/*.csv", "*"])
def test_a_tables_files_are_not_read_from_above_or_within(tmp_path, kind, path):
    lake(tmp_path / "t", MARKS[kind])
    with pytest.raises(InputError, match=f"/t is a table in {kind} format"):
        fit(tmp_path / path, engine="local")


def test_only_what_a_stream_has_committed_is_read(spark, tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/a.csv").write_text("1,2\n2,3\n")
    stream = spark.readStream.schema("src long, dst long").csv(str(tmp_path / "in")).writeStream.partitionBy("src")
    stream.trigger(availableNow=True).start(
        str(tmp_path / "t"), checkpointLocation=str(tmp_path / "c")
    ).awaitTermination()
    shutil.copy(next(tmp_path.glob("t/src=1/*.parquet")), tmp_path / "t/src=2/part-of-a-failed-batch.parquet")
    assert fit(tmp_path / "t", engine="local").input_report["rows"] == 2


@pytest.mark.parametrize("kind", ["view", "table"])
def test_a_job_on_a_table_is_finished_only_while_its_rows_are_the_same(spark, tmp_path, kind):
    def job(edges):
        frame = spark.range(edges).selectExpr("id src", "id + 1 dst")
        if kind == "view":
            frame.createOrReplaceTempView("`a view`")
        else:
            frame.write.mode("overwrite").saveAsTable("a_table")
        return partial(run, "table:`a view`" if kind == "view" else "table:a_table", tmp_path, engine="local")

    again = job(5)
    assert again() == again()
    assert job(6)(overwrite=True)["counts"]["edges"] == 6
