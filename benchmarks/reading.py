"""Reading text of each kind on the local engine, against DuckDB, for docs/performance.md."""

import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from benchmarks.harness import print_table
from tcl_spark.ingest.options import ReadOptions
from tcl_spark.pipeline.inputs import find_inputs
from tcl_spark.pipeline.reading import read_graph
from tcl_spark.pipeline.site import Site
from tcl_spark.runtime import machine

_ROWS = """select hash(i) % 500000 as a, hash(-i) % 500000 as b, make_timestamp((1600000000 + 25 * i) * 1000000) as t
from range(4000000) as rows(i)"""
# The columns of each file, and the options that read it.
_FILES: dict[str, tuple[str, dict[str, Any]]] = {
    "Integer ids": ("a as src, b as dst", {}),
    "Text ids, beside a quoted value": ("'user_' || a as src, 'user_' || b as dst, 'a, b' as note", {}),
    "Values that span lines": ("a as src, b as dst, e'a\\nb' as note", {}),
    "A log with ISO times": ("a as src, b as dst, t", {"time": "t"}),
    "A log with US times": ("a as src, b as dst, strftime(t, '%m/%d/%Y %I:%M:%S %p') as t", {"time": "t"}),
}


def _read(path: Path, options: ReadOptions) -> None:
    site = Site("local")
    with read_graph(site, find_inputs(site, [path], options)[0], options, None):
        pass


def _read_by_peer(path: Path, options: ReadOptions) -> None:
    last = "max(t)" if options.time else "1"
    duckdb.sql(f"select count(distinct (least(src, dst), greatest(src, dst))), {last} from '{path}'").fetchall()


def _seconds(job: Callable[[], None]) -> float:
    start = time.monotonic()
    job()
    return time.monotonic() - start


def main() -> None:
    machine.tune_process()
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, (columns, options) in _FILES.items():
            duckdb.sql(f"select {columns} from ({_ROWS})").write_csv(str(path))
            jobs = (partial(read, path, ReadOptions(**options)) for read in (_read, _read_by_peer))
            ours, peer = (statistics.median(_seconds(job) for _ in range(3)) for job in jobs)
            rows.append([name, f"{ours:.1f}", f"{peer:.1f}", f"{ours / peer:.1f}"])
    print_table(["4M rows of CSV", "Seconds", "DuckDB", "Ratio"], rows)


if __name__ == "__main__":
    main()
