"""Time whole processes beside their peers, and print the ratios. Logs go to standard error.

Needs TCL_SPARK_DATA, about 10 GiB of disk, and an otherwise idle machine.
"""

import argparse
import os
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.columns import with_columns
from benchmarks.graphs import NAMES
from benchmarks.harness import (
    EPINIONS,
    EPINIONS_MATCHED,
    Usage,
    measure,
    median_seconds,
    peer,
    print_table,
    spread,
    tcl_spark,
)
from tcl_spark import Model, fit
from tests.event_oracles import source_log
from tests.helpers import source_edges

DATA = Path(os.environ.get("TCL_SPARK_DATA", "."))
# A public graph, and the flags that keep the trait. Its peer is the same graph without them, at as many rows.
TRAITS = {
    "direction": ("graphs/soc-Epinions1.txt.gz", ["--directed"]),
    "sides": ("typed/marvel.txt.gz", ["--bipartite"]),
    "labels": ("graphs/git_edges.csv", ["--nodes", DATA / "typed/git_target.csv", "--label", "ml_target"]),
}
_COMPILING = ("small run, local", "matched run on Epinions", "run on a log")
_GRID_SIDE = 1000
_ON_REQUEST = ("variants", "traits", "trait-fits", "export")
_LOCALLY = ("--method", "matched", "--engine", "local")

# (job, peer, target for the ratio). The jobs take turns, so that a slow spell of the machine hits all alike.
GROUPS: dict[str, list[tuple[str, str, float | None]]] = {
    "generate": [
        ("tcl, Spark", "NetworKit", 0.8),
        ("tcl, local", "KaGen", 0.55),
        ("matched, local", "KaGen", 1.0),
        ("matched, Spark", "NetworKit", 1.0),
        ("log, local", "KaGen", 2.0),
    ],
    "paths": [("tcl, Spark, JVM path", "tcl, Spark", 2.0)],
    "cores": [("tcl, local", "tcl, local, one core", 1 / 1.6), ("tcl, Spark", "tcl, Spark, one core", 1 / 1.6)],
    "fit": [("matched fit", "fit", 2.5)],
    "compare": [("compare", "matched, Spark", 1.5)],
    "run": [
        (f"matched run on {name}", f"LFR on {name}", 1.2 if name in ("Epinions", "DBLP") else 3)
        for name in NAMES.values()
    ],
    "compiling": [(f"{job}, empty cache", job, None) for job in _COMPILING],
    "grid": [(f"{job} of a grid", f"{job} of a social graph", 5) for job in ("compare", "matched fit")],
    "small": [
        ("small run, Spark", "empty job", 1.8),
        ("small run, local", "empty job", 0.5),
        ("small model, local", "empty job", None),
    ],
    "traits": [
        (f"{trait}, {engine}", f"plain, for {trait}, {engine}", 1.5)
        for engine in ("local", "Spark")
        for trait in TRAITS
    ],
    "trait-fits": [(f"fit, {trait}", f"plain fit, for {trait}", 1.5) for trait in TRAITS],
    "export": [
        (f"{kind}, {engine}", other, None)
        for kind, other in (("neo4j", "DuckDB"), ("graphalytics", "DuckDB, sorted"))
        for engine in ("local", "Spark")
    ],
    "variants": [
        ("cl, local", "NetworKit", None),
        ("cl, Spark", "NetworKit", None),
        ("igraph", "NetworKit", None),
        ("random pairs, Spark", "NetworKit", None),
        ("skew, local", "tcl, local", 1.5),
        ("skew, Spark", "tcl, Spark", 1.5),
        ("fit", "distinct", 1.2),
        ("matched fit", "matched fit of a tenth", 13),
        ("matched fit of a tenth", "fit of a tenth", 4),
        ("tcl, local", "a tenth, local", 13),
        ("tcl, Spark", "a tenth, Spark", 13),
    ],
}


def skewed(model: Model, scale: int) -> Model:
    """The scaled histogram with 1% of its edges at one hub, which replaces as many nodes of degree 1."""
    hub = 4000 * scale
    counts = Counter({degree: count * scale for degree, count in model.degree_histogram})
    counts.update({1: -hub, hub: 1})
    rows = [list(row) for row in sorted(counts.items())]
    return Model(nodes=counts.total(), edges=model.edges * scale, rho=model.rho, degree_histogram=rows)


def write_grid_and_social_graph(folder: Path) -> None:
    """With as many edges in both."""
    nodes = np.arange(_GRID_SIDE**2).reshape(_GRID_SIDE, _GRID_SIDE)
    ends = {"src": np.append(nodes[:-1], nodes[:, :-1]), "dst": np.append(nodes[1:], nodes[:, 1:])}
    pq.write_table(pa.table(ends), folder / "grid.parquet")
    measure(tcl_spark("generate", EPINIONS_MATCHED, folder / "social", "--edges", len(ends["src"]), *_LOCALLY))


def jobs(folder: Path, scale: int, wanted: list[str]) -> dict[str, list[str]]:
    """The command of each job. Also prepares the small inputs of those that are wanted."""
    model, out, edges = Model.load(EPINIONS), folder / "out", folder / "big/edges"
    skewed(model, scale).save(folder / "skew.json")
    source, log = DATA / "graphs/soc-Epinions1.txt.gz", folder / "log.parquet"
    if {"log, local", "run on a log"} & set(wanted):
        with_columns(source_log("CollegeMsg")).to_parquet(log)
        fit(log, time="time", edge_columns="amount,kind", engine="local").save(folder / "log.json")
    found = {
        "NetworKit": peer("networkit", scale),
        "KaGen": peer("kagen", scale),
        "igraph": peer("igraph", scale),
        "random pairs, Spark": peer("random_pairs", model.edges * scale, model.nodes * scale, out),
        "distinct": peer("distinct", edges),
        "DuckDB": peer("duckdb_csv", edges, out),
        "DuckDB, sorted": peer("duckdb_csv", edges, out, "src", "dst"),
        "empty job": peer("empty_job", out),
        "fit": tcl_spark("fit", edges, out),
        "fit of a tenth": tcl_spark("fit", folder / "tenth/edges", out),
        "matched fit": tcl_spark("fit", edges, out, "--method", "matched"),
        "matched fit of a tenth": tcl_spark("fit", folder / "tenth/edges", out, "--method", "matched"),
        "compare": tcl_spark("compare", edges.parent),
        "small run, Spark": tcl_spark("run", source, out),
        "small run, local": tcl_spark("run", source, out, "--engine", "local"),
        "small model, local": tcl_spark("generate", EPINIONS, out, "--engine", "local"),
        "log, local": tcl_spark("generate", folder / "log.json", out, "--edges", 400_000 * scale, *_LOCALLY),
        "run on a log": tcl_spark("run", log, out, "--time", "time", "--edge-columns", "amount,kind", *_LOCALLY),
    }
    for original, name in NAMES.items():
        path = folder / f"{name}.txt"
        if f"matched run on {name}" in wanted:
            np.savetxt(path, source_edges(original), "%d")  # a form that both read
        found[f"LFR on {name}"] = peer("lfr", path, out)
        found[f"matched run on {name}"] = tcl_spark("run", path, out, *_LOCALLY)
    for name in _COMPILING:  # Each command gets a new temporary folder.
        found[f"{name}, empty cache"] = ["sh", "-c", 'NUMBA_CACHE_DIR=$TMPDIR exec "$@"', "sh", *found[name]]
    for name, path in (("a grid", folder / "grid.parquet"), ("a social graph", folder / "social/edges")):
        found[f"compare of {name}"] = tcl_spark("compare", path, "--engine", "local")
        found[f"matched fit of {name}"] = tcl_spark("fit", path, out, "--accept-misses", *_LOCALLY)
    for engine in ("local", "Spark"):
        where = [out, "--engine", engine.lower()]
        for method in ("tcl", "cl", "matched"):
            fitted = EPINIONS_MATCHED if method == "matched" else EPINIONS
            found[f"{method}, {engine}"] = tcl_spark("generate", fitted, *where, "--scale", scale, "--method", method)
        for kind in ("neo4j", "graphalytics"):
            found[f"{kind}, {engine}"] = tcl_spark("export", edges.parent, *where, "--as", kind)
        found[f"a tenth, {engine}"] = tcl_spark("generate", EPINIONS, *where, "--scale", scale / 10)
        found[f"skew, {engine}"] = tcl_spark("generate", folder / "skew.json", *where)
        found[f"tcl, {engine}, one core"] = ["taskset", "-c", "0", *found[f"tcl, {engine}"]]
    found["tcl, Spark, JVM path"] = [*found["tcl, Spark"], "--conf", "spark.tcl.direct=false"]
    return found


def trait_jobs(folder: Path, scale: int, with_fits: bool) -> dict[str, list[str]]:
    """Fits their models first, and for the fits generates their sources. A plain fit of two sides misses by far."""
    found, out, size = {}, folder / "out", ["--edges", Model.load(EPINIONS).edges * scale]
    for trait, (source, flags) in TRAITS.items():
        for name, given in ((f"plain, for {trait}", []), (trait, flags)):
            measure(tcl_spark("fit", DATA / source, folder / f"{name}.json", *given, "--accept-misses", *_LOCALLY))
            for engine in ("local", "Spark"):
                where = [out, "--method", "matched", "--engine", engine.lower()]
                found[f"{name}, {engine}"] = tcl_spark("generate", folder / f"{name}.json", *where, *size)
        if with_fits:
            measure(tcl_spark("generate", folder / f"{trait}.json", folder / trait, *size, *_LOCALLY))
            plain = tcl_spark("fit", folder / trait / "edges", out, "--method", "matched", "--accept-misses")
            flags = ["--nodes", folder / trait / "vertices", "--label", "label"] if trait == "labels" else flags
            found |= {f"plain fit, for {trait}": plain, f"fit, {trait}": [*plain, *map(str, flags)]}
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=250)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument(
        "--groups", nargs="+", choices=GROUPS, default=[name for name in GROUPS if name not in _ON_REQUEST]
    )
    args = parser.parse_args()
    pairs = [pair for group in args.groups for pair in GROUPS[group]]
    wanted = list(dict.fromkeys(name for job, other, _ in pairs for name in (other, job)))
    results: dict[str, list[Usage]] = defaultdict(list)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = jobs(folder, args.scale, wanted)
        if {"traits", "trait-fits"} & set(args.groups):
            commands |= trait_jobs(folder, args.scale, "trait-fits" in args.groups)
        if {"fit", "compare", "variants", "export"} & set(args.groups):
            for source, scale in (("big", args.scale), ("tenth", args.scale / 10)):
                options = ["--scale", scale, *_LOCALLY]
                measure(tcl_spark("generate", EPINIONS_MATCHED, folder / source, *options))
        if "grid" in args.groups:
            write_grid_and_social_graph(folder)
        for _ in range(args.runs):
            for job in wanted:
                results[job].append(measure(commands[job], folder / "out"))
    rows = []
    for job, other, target in dict.fromkeys(pairs):
        ratio = median_seconds(results[job]) / median_seconds(results[other])
        verdict = "" if target is None else f"{target:.3g}: {'met' if ratio <= target else 'MISSED'}"
        rows.append([job, spread(results[job]), other, spread(results[other]), f"{ratio:.2f}", verdict])
    print_table(["Job", "Seconds", "Peer", "Seconds", "Ratio", "Target"], rows)
    peaks = ("memory", "driver", "worker", "scratch", "shuffle")
    rows = [[job, *(max(getattr(run, peak) for run in runs) >> 20 for peak in peaks)] for job, runs in results.items()]
    print_table(["Peak MiB", *peaks], rows)


if __name__ == "__main__":
    main()
