"""Time whole processes beside their peers, and print the ratios. Logs go to standard error.

Needs TCL_SPARK_DATA for the small job, about 10 GiB of disk, and an otherwise idle machine.
"""

import argparse
import os
import tempfile
from collections import Counter
from pathlib import Path

from benchmarks.harness import EPINIONS, Usage, measure, median_seconds, peer, print_table, tcl_spark
from tcl_spark import Model

# (job, peer, target for the ratio). A group's jobs take turns, so that a slow spell of the machine hits all alike.
GROUPS: dict[str, list[tuple[str, str, float | None]]] = {
    "generate": [
        ("tcl, local", "NetworKit", 1),
        ("tcl, Spark", "NetworKit", 3),
        ("tcl, local", "a tenth, local", 13),
        ("tcl, Spark", "a tenth, Spark", 13),
    ],
    "fit": [("fit", "distinct", 3)],
    "small": [
        ("small run, Spark", "empty job", 4),
        ("small run, local", "empty job", 0.5),
        ("small model, local", "empty job", None),
    ],
    "variants": [
        ("cl, local", "NetworKit", None),
        ("cl, Spark", "NetworKit", None),
        ("igraph", "NetworKit", None),
        ("random pairs, Spark", "NetworKit", None),
        ("skew, local", "tcl, local", 1.5),
        ("skew, Spark", "tcl, Spark", 1.5),
        ("matched, local", "tcl, local", 2),
        ("matched, Spark", "tcl, Spark", 2),
        ("compare", "tcl, Spark", 3),
    ],
}


def skewed(model: Model, scale: int) -> Model:
    """The scaled histogram with 1% of its edges at one hub, which replaces as many nodes of degree 1."""
    hub = 4000 * scale
    counts = Counter({degree: count * scale for degree, count in model.degree_histogram})
    counts.update({1: -hub, hub: 1})
    return Model(sum(counts.values()), model.edges * scale, model.rho, [list(row) for row in sorted(counts.items())])


def jobs(folder: Path, scale: int) -> dict[str, list[str]]:
    model, out, edges = Model.load(EPINIONS), folder / "out", folder / "big/edges"
    skewed(model, scale).save(folder / "skew.json")
    source = Path(os.environ.get("TCL_SPARK_DATA", "."), "graphs/soc-Epinions1.txt.gz")
    found = {
        "NetworKit": peer("networkit", scale),
        "igraph": peer("igraph", scale),
        "random pairs, Spark": peer("random_pairs", model.edges * scale, model.nodes * scale, out),
        "distinct": peer("distinct", edges),
        "empty job": peer("empty_job", out),
        "fit": tcl_spark("fit", edges, out),
        "compare": tcl_spark("compare", edges.parent),
        "small run, Spark": tcl_spark("run", source, out),
        "small run, local": tcl_spark("run", source, out, "--engine", "local"),
        "small model, local": tcl_spark("generate", EPINIONS, out, "--engine", "local"),
    }
    for engine in ("local", "Spark"):
        where = [out, "--engine", engine.lower()]
        for method in ("tcl", "cl", "matched"):
            fitted = EPINIONS + "-communities" * (method == "matched")
            found[f"{method}, {engine}"] = tcl_spark("generate", fitted, *where, "--scale", scale, "--method", method)
        found[f"a tenth, {engine}"] = tcl_spark("generate", EPINIONS, *where, "--scale", scale / 10)
        found[f"skew, {engine}"] = tcl_spark("generate", folder / "skew.json", *where)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=250)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--variant-runs", type=int, default=1, help="for the jobs of the last group")
    parser.add_argument("--groups", nargs="+", choices=GROUPS, default=list(GROUPS))
    args = parser.parse_args()
    results: dict[str, list[Usage]] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands = jobs(folder, args.scale)
        if {"fit", "variants"} & set(args.groups):
            measure(tcl_spark("generate", EPINIONS, folder / "big", "--scale", args.scale, "--engine", "local"))
        for group in args.groups:
            names = [
                n for n in dict.fromkeys(n for job, other, _ in GROUPS[group] for n in (other, job)) if n not in results
            ]
            for _ in range(args.variant_runs if group == "variants" else args.runs):
                for job in names:
                    results.setdefault(job, []).append(measure(commands[job], folder / "out"))
            rows = []
            for job, other, target in GROUPS[group]:
                ours, theirs = median_seconds(results[job]), median_seconds(results[other])
                verdict = "" if target is None else f"{target:g}: {'met' if ours <= target * theirs else 'MISSED'}"
                rows.append([job, f"{ours:.1f}", other, f"{theirs:.1f}", f"{ours / theirs:.2f}", verdict])
            print_table(["Job", "Seconds", "Peer", "Seconds", "Ratio", "Target"], rows)
    peaks = ("memory", "driver", "worker", "scratch", "shuffle")
    rows = [[job, *(max(getattr(run, peak) for run in runs) >> 20 for peak in peaks)] for job, runs in results.items()]
    print_table(["Peak MiB", *peaks], rows)


if __name__ == "__main__":
    main()
