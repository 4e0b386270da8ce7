"""Programs that test_catalogs.py runs to export tables, each in a Spark of its own. The oldest stack has no pytest."""

import datetime as dt
import json
import os
import signal
import sys
import threading
import time
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tcl_spark import InputError, export, run, verify
from tcl_spark.runtime.session import get_session

STEP, SETTINGS, OUTPUTS = sys.argv[1], *map(json.loads, sys.argv[2:4])
LOG, TEXTS, PLAIN, SPACED = (Path(OUTPUTS[name]) for name in ("log", "texts", "plain", "spaced"))
# By format: the name, and the folder that has its tables.
TARGETS = {
    "parquet": ("db.p", "ware house/db.db"),
    "delta": ("db.d", "ware house/db.db"),
    "iceberg": ("ice.db.i", "ice"),
}
spark = get_session(SETTINGS, tables=True)


def bag(table):
    columns = [c.cast(pa.int64()) if pa.types.is_timestamp(c.type) else c for c in table.columns]
    return Counter(zip(*(column.to_pylist() for column in columns), strict=True))


def rows_in(output, table):
    return pa.concat_tables(pq.ParquetFile(file).read() for file in (output / table).rglob("*.parquet"))


def holds(name, output, table="edges"):
    wanted, frame = rows_in(output, table), spark.table(f"{name}_{table}")
    if frame.columns[: wanted.num_columns] != wanted.column_names:
        return False
    found = frame.toDF(*(f"c{n}" for n in range(len(frame.columns)))).select(
        [f"c{n}" for n in range(wanted.num_columns)]
    )
    return bag(pa.Table.from_batches(found._collect_as_arrow())) == bag(wanted)


def described(name):
    return {row[0]: row[1] for row in spark.sql(f"describe table extended {name}").collect()}


def files(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


def in_the_metastore(table):
    """Its columns as Hive and Trino get them, without what Spark keeps in the table's properties."""
    client = spark._jsparkSession.sharedState().externalCatalog().unwrapped().client()
    return client.getTable("db", table).schema().simpleString()


def ancient():
    """From a file that Spark did not write. Excel's first day, and the least date of many databases."""
    ids, folder = range(40), Path("ancient")
    columns = {"at": pa.array([dt.datetime(1899, 12, 30)] * 40, pa.timestamp("us", "UTC")), "day": [dt.date.min] * 40}
    pq.write_table(pa.table({"src": ids, "dst": range(40, 80), **columns}), "ancient.parquet")
    for path in ("true", "false"):
        options = {"time": "at", "edge_columns": "day", "method": "cl", "conf": {"spark.tcl.direct": path}}
        run("ancient.parquet", folder / path, **options)
        verify(folder / path)
        assert [set(column.to_pylist()) for column in rows_in(folder / path, "edges").columns[2:]] == [
            {dt.datetime(1899, 12, 30, tzinfo=dt.timezone.utc)},
            {dt.date.min},
        ]
    spark.conf.unset("spark.tcl.direct")
    return folder / "true"


def refused(cause, *arguments, **options):
    try:
        export(*arguments, **options)
    except InputError as error:
        assert cause in str(error), error
    else:
        raise AssertionError(f"not refused: {cause}")


def killed_at(condition):
    """The JVM and this process end with no chance to clean up."""
    jvm = spark.sparkContext._gateway.proc

    def watch():
        while not condition():
            time.sleep(0.002)
        jvm.kill()
        os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=watch, daemon=True).start()


def has_new_data(folder, table):
    def found():
        return {name for root, _, names in os.walk(folder) for name in names if table in root and ".parquet" in name}

    before = found()
    return lambda: found() - before


def begin():
    """Write each format, and be killed while Delta replaces the second table of its pair."""
    spark.sql("create database db")
    for kind, (name, folder) in TARGETS.items():
        manifest = export(LOG, f"table:{name}", as_=None if kind != "delta" else kind)
        assert manifest["export"] == described(f"{name}_edges")["Provider"] == kind
        assert holds(name, LOG) and holds(name, LOG, "vertices")
        months = {path.name[6:] for path in (LOG / "edges").glob("*=*")}
        assert {row[0] for row in spark.table(f"{name}_edges").select("month").collect()} == months
        assert [column.name for column in spark.catalog.listColumns(f"{name}_edges") if column.isPartition] == ["month"]
        properties = dict(map(tuple, spark.sql(f"show tblproperties {name}_vertices").collect()))
        assert properties["tcl_spark.checksum"] == json.loads((LOG / "manifest.json").read_text())["checksum"]
        before = files(folder)
        assert export(LOG, f"table:{name}", overwrite=True) == manifest
        refused("Use --overwrite", TEXTS, f"table:{name}")
        assert files(folder) == before
    assert "time:timestamp," in in_the_metastore("p_edges") and "local:timestamp," in in_the_metastore("p_edges")
    refused("not in an Iceberg catalog", PLAIN, "table:db.x", as_="iceberg")
    refused("has no parquet tables", PLAIN, "table:ice.db.x", as_="parquet")
    refused("only ASCII letters", PLAIN, "table:db.`a b`")
    export(PLAIN, "table:ice.db.`it's a`", leave_out="target_degree")
    assert spark.table("ice.db.`it's a_vertices`").columns == ["id"]
    export(TEXTS, "table:ice.db.i", overwrite=True)
    assert holds("ice.db.i", TEXTS) and holds("ice.db.i", TEXTS, "vertices")
    assert spark.table("ice.db.i_edges.snapshots").count() == 2  # replaced in one commit, and never dropped
    killed_at(has_new_data("ware house", "d_vertices"))
    export(TEXTS, "table:db.d", overwrite=True)


def go_on():
    """Finish that pair, and be killed while Delta makes a new table."""
    assert holds("db.d", TEXTS) and holds("db.d", LOG, "vertices")
    before = files("ware house/db.db/d_edges")
    export(TEXTS, "table:db.d", overwrite=True)
    assert holds("db.d", TEXTS, "vertices") and files("ware house/db.db/d_edges") == before
    killed_at(has_new_data("ware house", "new_edges"))
    export(PLAIN, "table:db.new", as_="delta")


def end():
    assert not spark.catalog.tableExists("db.new_edges") and files("ware house/db.db/new_edges")
    export(PLAIN, "table:db.new", as_="delta")
    assert holds("db.new", PLAIN) and holds("db.new", PLAIN, "vertices")
    export(LOG, "table:db.new", overwrite=True)  # which has zone-less times, for the first time
    assert holds("db.new", LOG)
    if spark.version.startswith("3."):  # later releases take such times by default
        export(old := ancient(), "table:db.p", overwrite=True)
        assert holds("db.p", old)
    export(PLAIN, "table:db.p", as_="delta", overwrite=True)
    assert holds("db.p", PLAIN) and described("db.p_edges")["Provider"] == "delta"
    export(SPACED, "table:db.p", overwrite=True)
    assert (
        holds("db.p", SPACED)
        and spark.sql("show tblproperties db.p_edges").where("key like 'tcl_spark.%'").count() == 4
    )
    names = sorted(f"{name}_{table}" for name in ("d", "new", "p") for table in ("edges", "vertices"))
    assert sorted(os.listdir("ware house/db.db")) == names


if __name__ == "__main__":
    {"begin": begin, "go_on": go_on, "end": end}[STEP]()
