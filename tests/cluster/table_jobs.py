"""Programs that test_catalogs.py runs, each in a Spark of its own. The oldest stack has no pytest."""

import contextlib
import io
import sys
from pathlib import Path

from tcl_spark.cli.main import main
from tcl_spark.runtime.session import active_session

FLAGS = sys.argv[2:]


def command(*words, expect=0):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
        code = main([*words, *FLAGS])
    assert code == expect, printed.getvalue()
    return printed.getvalue()


def expect_run(source, edges, is_new):
    out = "out-" + "".join(filter(str.isalnum, source))
    printed = command("run", source, out, "--overwrite", "--engine", "local")
    assert f" {edges} edges" in printed and ("already finished" not in printed) == is_new, printed


def start():
    assert "Cannot open table:none" in command("fit", "table:none", "m.json", expect=2)
    return active_session()


def hive():
    spark = start()
    assert spark.conf.get("spark.sql.warehouse.dir").endswith("/ware house")
    spark.sql(
        "create table e (src bigint, dst bigint) partitioned by (day int) row format delimited fields terminated by ','"
    )
    for day in (1, 2):
        Path(f"day{day}").mkdir()
        spark.sql(f"alter table e add partition (day={day}) location '{Path(f'day{day}').absolute()}'")
    Path("day1/a").write_text("1,2\n2,3\n")
    expect_run("table:e", 2, is_new=True)
    expect_run("table:e", 2, is_new=False)
    Path("day2/b").write_text("3,4\n")
    expect_run("table:e", 3, is_new=True)


def lakes():
    spark = start()
    rows = "select id src, id + 1 dst from range(0, {}, 1, 1)"
    # With these a delete leaves the data files as they are.
    tables = {
        "d": ("delta", "'delta.enableDeletionVectors' = 'true'", "spark-warehouse/d"),
        "ice.db.i": ("iceberg", "'format-version' = '2', 'write.delete.mode' = 'merge-on-read'", "ice/db/i"),
    }
    for name, (kind, properties, folder) in tables.items():
        spark.sql(f"create table {name} using {kind} tblproperties ({properties}) as {rows.format(100)}")
        spark.sql(f"insert overwrite {name} {rows.format(30)}")
        for source in (folder, f"table:{name}"):
            expect_run(source, 30, is_new=True)
            expect_run(source, 30, is_new=False)
        spark.sql(f"delete from {name} where src = 7")
        for source in (folder, f"table:{name}"):
            expect_run(source, 29, is_new=True)
        assert "no longer in it" in command("fit", f"{folder}/*", "m.json", expect=2)


if __name__ == "__main__":
    if sys.argv[1] == "lakes":  # their versions must do, with no scan of the rows
        from tcl_spark.ingest.inputs.frames import FrameInput

        FrameInput.identity = None
    {"hive": hive, "lakes": lakes}[sys.argv[1]]()
