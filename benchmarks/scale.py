"""Generate one large graph on Spark, beside --dry-run's estimates. Then verify it, and compare it with its source."""

import argparse
import tempfile
from dataclasses import astuple, replace
from pathlib import Path

from benchmarks.harness import (
    EPINIONS,
    EPINIONS_MATCHED,
    GIB,
    Usage,
    measure,
    median_seconds,
    print_table,
    sizes,
    spread,
    tcl_spark,
)
from tcl_spark import Model
from tcl_spark.pipeline.estimate import core_hours, estimate
from tcl_spark.pipeline.plan import Options, make_plan
from tcl_spark.runtime import machine
from tcl_spark.runtime.options import count

_PEAKS = {
    "memory": "All processes",
    "driver": "The driver's Python",
    "worker": "One Python worker",
    "shuffle": "Shuffle, in all",
    "scratch": "Scratch, peak",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=count, default=10**9)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--method", default="tcl")
    parser.add_argument("--source", type=Path, help="soc-Epinions1.txt.gz; without it nothing is compared")
    parser.add_argument("--no-verify", action="store_true")
    args = parser.parse_args()
    edges, model = args.edges, EPINIONS_MATCHED if args.method == "matched" else EPINIONS
    plan = make_plan(Model.load(model), Options(edges=edges, method=args.method))
    expected = estimate(plan)
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "out")
        command = tcl_spark("generate", model, out, "--edges", edges, "--method", args.method)
        runs = [measure(command, out) for _ in range(args.runs)]
        used = Usage(*map(max, zip(*map(astuple, runs), strict=True)))
        pairs = {
            "One Python worker": (used.worker, expected.worker_memory),
            "Shuffle, in all": (used.shuffle, expected.shuffle),
            "Scratch, at the peak": (used.scratch, expected.scratch),
            "Output": (sum(sizes(out).values()), expected.output),
        }
        rows = [
            [name, f"{got / GIB:.2f}", f"{guess / GIB:.2f}", f"{guess / got:.2f}"]
            for name, (got, guess) in pairs.items()
            if got  # a small graph has no shuffle
        ]
        hours = median_seconds(runs) * machine.cores() / 3600
        print(f"{edges:,} edges in {spread(runs)} s: {hours:.2f} core-hours, estimated {core_hours(plan):.2f}\n")
        print_table(["GiB", "Measured", "Estimated", "Ratio"], rows)
        jobs = {"generate": replace(used, seconds=median_seconds(runs))}
        if not args.no_verify:
            jobs["verify"] = measure(tcl_spark("verify", out))
        if args.source:
            jobs["compare"] = measure(tcl_spark("compare", args.source, out))  # its report is in the log
        rows = [
            [f"`{name}`", f"{job.seconds:,.0f}", *(f"{getattr(job, key) / GIB:.2f}" for key in _PEAKS)]
            for name, job in jobs.items()
        ]
        print_table(["Job", "Seconds", *_PEAKS.values()], rows)


if __name__ == "__main__":
    main()
