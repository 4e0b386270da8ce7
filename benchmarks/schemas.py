"""Schemas: how close they come, for docs/fidelity.md. With --speed, what they cost, for docs/performance.md."""

import argparse
import json
import shutil
import tempfile
from pathlib import Path

import pandas as pd

import tcl_spark
from benchmarks import harness
from benchmarks.columns import with_columns
from benchmarks.graphs import SEEDS
from benchmarks.harness import GIB, print_table
from tests import event_oracles
from tests.helpers import DATA
from tests.schema_oracles import LIMITS, QUERIES, Database, errors

_SCALES = (1, 10)
_RELATIVE = ("rows", "triangles", "cross")


def schema_of(name: str) -> Path:
    return DATA / "schemas" / name / "schema.toml"


def cell(measure: str, found: list[float]) -> str:
    """The worst error, in bold if it is beyond its limit."""
    if not found:
        return ""
    worst = max(found, key=abs)
    text = f"{worst:+.1%}" if measure in _RELATIVE else f"{abs(worst):.3f}"
    return text if abs(worst) <= LIMITS[measure] else f"**{text}**"


def fidelity(names: list[str], out: Path) -> None:
    keys, answers = [], []
    for name in names:
        source, model = Database(schema_of(name)), tcl_spark.fit(schema_of(name), engine="local")
        wanted, worst = source.measures(), {}
        for scale in _SCALES:
            found, off = [], []
            for seed in range(SEEDS):
                shutil.rmtree(out, ignore_errors=True)
                tcl_spark.generate(model, scale=scale, seed=seed, engine="local").write(out)
                output = Database(schema_of(name), out)
                found.append(errors(source, wanted, output.measures(), scale))
                off.append([output.one(query) / source.one(query) - 1 for query in QUERIES[name].values()])
            cells = [cell(measure, [it for own in found for it in own[measure].values()]) for measure in LIMITS]
            keys.append([name, scale, *cells])
            worst[scale] = [f"{max(own, key=abs):+.0%}" for own in zip(*off, strict=True)]
        for at, (title, query) in enumerate(QUERIES[name].items()):
            answers.append([f"{name}: {title}", f"{source.one(query):.3g}", *(own[at] for own in worst.values())])
    print_table(["Schema", "Scale", *(f"`{measure}`" for measure in LIMITS)], keys)
    print_table(["Query", "Source", *(f"Scale {scale}" for scale in _SCALES)], answers)


def fit_log(width: int, folder: Path) -> Path:
    """CollegeMsg, with made-up columns up to so many in all."""
    log = event_oracles.source_log("CollegeMsg")
    pairs = (with_columns(log, seed)[["amount", "kind"]].add_suffix(str(seed)) for seed in range(width // 2))
    wide = pd.concat([log, *pairs], axis=1).iloc[:, : max(width, 3)]
    model = tcl_spark.fit(wide, time="time", edge_columns=list(wide.columns[3:]), engine="local")
    model.save(folder / "log.json", overwrite=True)
    return folder / "log.json"


def fit_largest(name: str, folder: Path) -> Path:
    """The schema's largest table as a log, with all of its columns and the rows that have both ends."""
    source = Database(schema_of(name))
    table = max(source.tables, key=lambda it: source.one(f"SELECT count(*) FROM {it}"))
    (src, kind), (dst, other), *_ = source.tables[table]["references"].items()
    rows = source.db.execute(f"FROM {table} WHERE {src} IS NOT NULL AND {dst} IS NOT NULL").df()
    time = source.tables[table].get("time")
    options = {"time": time, "edge_columns": [it for it in rows if it not in (src, dst, time)], "accept_misses": True}
    model = tcl_spark.fit(rows, src=src, dst=dst, bipartite=kind != other, engine="local", **options)
    model.save(folder / "largest.json", overwrite=True)
    return folder / "largest.json"


def speed(names: list[str], rows: float, engine: str, out: Path) -> None:
    """Beside two logs of as many rows: its largest table, and CollegeMsg with its mean number of columns."""
    times, needs = [], []
    for name in names:
        small = harness.measure(harness.tcl_spark("run", schema_of(name), out, "--engine", "local"), out)
        model = shutil.copy(out / "model.json", out.parent / "schema.json")
        tables = [it for it in json.loads(Path(model).read_text())["tables"] if it.get("headings")]
        tables = [it for it in tables if not it.get("is_fixed")]
        width = round(sum(it["rows"] * len(it["headings"]) for it in tables) / sum(it["rows"] for it in tables))
        own, *logs = (
            harness.measure(harness.tcl_spark("generate", it, out, "--edges", rows, "--engine", engine), out)
            for it in (model, fit_largest(name, out.parent), fit_log(width, out.parent))
        )
        ratios = [f"{own.seconds:.0f} / {log.seconds:.0f} = {own.seconds / log.seconds:.2f}" for log in logs]
        times.append([name, f"{small.seconds:.0f}", *ratios, max(width, 3)])
        peaks = ["memory"] if engine == "local" else ["driver", "worker", "shuffle", "scratch"]
        needs.append([name, *(f"{getattr(own, it) / GIB:.2f} / {getattr(logs[0], it) / GIB:.2f}" for it in peaks)])
    print_table(["Schema", "`run`", "Beside its largest table", "Beside CollegeMsg", "Columns"], times)
    print_table(["Schema / its largest table, GiB", *map(str.capitalize, peaks)], needs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, metavar="ROWS")
    parser.add_argument("--engine", default="local")
    parser.add_argument("--schemas", nargs="+", default=list(QUERIES), choices=list(QUERIES))
    args = parser.parse_args()
    if DATA is None:
        parser.error("set TCL_SPARK_DATA to the folder that holds events/ and schemas/")
    with tempfile.TemporaryDirectory() as folder:
        if args.speed:
            speed(args.schemas, args.speed, args.engine, Path(folder, "out"))
        else:
            fidelity(args.schemas, Path(folder, "out"))


if __name__ == "__main__":
    main()
