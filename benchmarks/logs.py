"""Logs: how close they come, for docs/fidelity.md, and with options what they cost, for docs/performance.md."""

import argparse
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import raphtory

import tcl_spark
from benchmarks import harness
from benchmarks.columns import with_columns
from benchmarks.graphs import SEEDS, worst
from benchmarks.harness import print_table
from tests import event_oracles as oracle
from tests.helpers import DATA

_TITLES = {
    "time": "Times",
    "hour_of_week": "Hours of the week",
    "arc_rows": "Rows per arc",
    "node_rows": "Rows per node",
    "sender_gap": "A sender's gaps",
    "arc_gap": "An arc's gaps",
    "lifetime": "Lifetimes",
    "top_share": "Top share",
    "new_rows": "New rows",
    "replied": "Replied",
    "reach": "Reach",
    "window_nodes": "Nodes in a window",
    "window_pairs": "Pairs in a window",
    "window_triangles": "Triangles in a window",
    "hour_motifs": "Triangles of rows within an hour",
    "day_cycles": "Cycles within a day",
    "sends_first": "Nodes that send first",
}
_DISTANCES = (*oracle.DISTRIBUTIONS, "hour_of_week")
_AT_SCALE = (*oracle.DISTRIBUTIONS, "new_rows", "replied", "sends_first")
# Among raphtory's 40 counts. It has each motif of two nodes twice.
_MOTIFS = {"Two nodes": slice(24, 28), "Stars": slice(0, 24), "Triangles": slice(32, 40)}
_GIB = 1 << 30

Gaps = dict[str, float]


def cell(gaps: list[Gaps], name: str) -> str:
    """The worst error, in bold if it is beyond its tolerance."""
    if not (gaps := [gap for gap in gaps if name in gap]):
        return ""
    error = worst(gaps, name)
    text = format(error, "+.0%" if name in oracle.WINDOWS else ".3f" if name in _DISTANCES else "+.3f")
    text = f"x{2**error:.2f}" if name in oracle.FACTORS else text
    return f"**{text}**" if oracle.misses({name: error}) else text


def motifs(log: pd.DataFrame) -> list[int]:
    """Of three rows within an hour."""
    graph = raphtory.Graph()
    graph.load_edges(log, time="time", src="src", dst="dst")
    counts = np.array(raphtory.algorithms.global_temporal_three_node_motif(graph, 3600))
    return [int(counts[kind].sum()) for kind in _MOTIFS.values()]


def generated(model: tcl_spark.Model, scale: int) -> list[pd.DataFrame]:
    graphs = (
        tcl_spark.generate(model, method="matched", scale=scale, seed=seed, engine="local") for seed in range(SEEDS)
    )
    return [oracle.as_log(graph.to_arrow()) for graph in graphs]


def fidelity() -> None:
    same, larger, shuffled, counts = [], [], [], []
    for name, (path, options) in oracle.LOGS.items():
        model, source = tcl_spark.fit(DATA / path, method="matched", engine="local", **options), oracle.source_log(name)
        figures = partial(oracle.figures, is_directed=oracle.is_directed(name))
        real, logs, mixed = figures(source), generated(model, 1), oracle.with_shuffled_times(source)
        same.append([oracle.errors(figures(log), real) for log in logs])
        larger.append([oracle.errors(figures(log, with_paths=False), real) for log in generated(model, 10)])
        shuffled.append(oracle.errors(figures(mixed), real))
        columns = zip(*map(motifs, (source, *logs)), strict=True)
        counts.append(
            [name, *(f"{min(ours) / one:.2f} to {max(ours) / one:.2f}" if one else "" for one, *ours in columns)]
        )
    rows = [[title, *(cell(gaps, name) for gaps in same), cell(shuffled, name)] for name, title in _TITLES.items()]
    print_table(["At the source's size", *oracle.LOGS, "Shuffled"], rows)
    print_table(
        ["At ten times the size", *oracle.LOGS],
        [[_TITLES[name], *(cell(gaps, name) for gaps in larger)] for name in _AT_SCALE],
    )
    print_table(["Motifs, against the source's", *_MOTIFS], counts)


def busy_pair(rows: float) -> None:
    """On Spark: a log in which one pair has a tenth of all rows, beside the log that it was made from."""
    source, table = with_columns(oracle.source_log("CollegeMsg")), []
    model = tcl_spark.fit(source, time="time", edge_columns="amount,kind", method="tcl", engine="local")
    usual = tcl_spark.generate(model, method="cl", edges=rows, engine="local").to_arrow().to_pandas()
    is_moved = np.arange(len(usual)) % 10 == 0
    busy = usual.assign(src=usual["src"].mask(is_moved, 0), dst=usual["dst"].mask(is_moved, 1))
    for title, log in (("The usual log", usual), ("With a busy pair", busy)):
        with tempfile.TemporaryDirectory() as name:
            path, out = Path(name, "log.parquet"), Path(name, "out")
            log.to_parquet(path)
            flags = ["--method", "cl", "--directed", "--time", "time", "--edge-columns", "amount,kind"]
            used = harness.measure(harness.tcl_spark("run", path, out, *flags), out)
        table.append([title, f"{used.seconds:.0f}", f"{used.worker / _GIB:.2f}"])
    print_table([f"`run` on {len(usual):,} rows", "Seconds", "One worker, GiB"], table)


def speed(rows: float, engines: list[str], commands: list[str]) -> None:
    """Beside the same source as a plain graph, with as many edges as the log has rows. A fit reads those outputs."""
    table, source = [], with_columns(oracle.source_log("CollegeMsg"))
    with tempfile.TemporaryDirectory() as name:
        folder, timed = Path(name), {"log": ["--time", "time", "--edge-columns", "amount,kind"], "graph": []}
        for kind in timed:
            own = {"time": "time", "edge_columns": "amount,kind"} if timed[kind] else {}
            tcl_spark.fit(source, method="matched", engine="local", directed=True, **own).save(folder / f"{kind}.json")
        for engine, command in ((engine, command) for engine in engines for command in commands):
            runs = []
            for kind, flags in timed.items():
                paths = (
                    (folder / f"{kind}.json", folder / kind)
                    if command == "generate"
                    else (folder / kind, folder / "fitted.json")
                )
                flags = ["--edges", rows] if command == "generate" else ["--directed", *flags]
                runs.append(
                    harness.measure(
                        harness.tcl_spark(command, *paths, "--method", "matched", "--engine", engine, *flags), paths[1]
                    )
                )
            times = f"{runs[0].seconds:.0f} / {runs[1].seconds:.0f} = {runs[0].seconds / runs[1].seconds:.2f}"
            sizes = (
                " / ".join(f"{getattr(run, size) / _GIB:.1f}" for run in runs)
                for size in ("memory", "worker", "scratch")
            )
            table.append([f"`{command}`, {engine}", times, *sizes])
    print_table(["Log / graph", "Seconds", "All processes, GiB", "One worker, GiB", "Scratch, GiB"], table)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, metavar="ROWS")
    parser.add_argument("--engines", nargs="+", default=["local", "spark"])
    parser.add_argument("--no-fit", action="store_true")
    parser.add_argument("--busy-pair", type=float, metavar="ROWS")
    args = parser.parse_args()
    if DATA is None:
        parser.error("set TCL_SPARK_DATA to the folder that holds events/ and formats/")
    if args.speed:
        speed(args.speed, args.engines, ["generate", *["fit"] * (not args.no_fit)])
    elif args.busy_pair:
        busy_pair(args.busy_pair)
    else:
        fidelity()


if __name__ == "__main__":
    main()
