"""Columns: how close they come, for docs/fidelity.md. With --speed, what they cost, for docs/performance.md."""

import argparse
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import tcl_spark
from benchmarks import harness
from benchmarks.graphs import SEEDS
from benchmarks.harness import print_table
from tcl_spark.model.model import encode_model
from tests import column_answers, event_oracles
from tests import column_oracles as oracle
from tests.helpers import DATA

_TITLES = {
    "values": "Distribution",
    "columns": "With each other",
    "degree": "With degree",
    "sender": "Sender's share",
    "receiver": "Receiver's share",
    "pair": "Pair's share",
    "neighbours": "Between neighbours",
}

_SCALES = (1, 5)
_WIDTHS = (2, 16, 64)

Gaps = dict[tuple[str, ...], float]


def cell(gaps: list[Gaps], kind: str) -> str:
    """The worst error, in bold if it is beyond its tolerance."""
    if not (errors := [gap for own in gaps for key, gap in own.items() if key[0] == kind]):
        return ""
    error = max(errors, key=abs)
    text = format(error, ".3f" if kind == "values" else "+.3f")
    return f"**{text}**" if abs(error) > oracle.LIMITS[kind] else text


def shuffled(name: str) -> Gaps:
    """The source with each column in an order of its own."""
    edges, real = oracle.twitch() if name == "Twitch" else (None, oracle.source_rows(name))
    rng = np.random.default_rng(0)
    mixed = real.assign(**{it: rng.permutation(real[it]) for it in real if it not in ("src", "dst", "id")})
    return oracle.row_errors(real, mixed) if edges is None else oracle.node_errors((edges, real), (edges, mixed))


def with_columns(log: pd.DataFrame, seed: int = 0) -> pd.DataFrame:
    """Made-up ones: an amount that depends on the sender, and one of four kinds."""
    rng = np.random.default_rng(seed)
    amounts = np.exp(3 + rng.normal(size=log["src"].max() + 1)[log["src"]] + rng.normal(size=len(log)))
    kinds = rng.choice(["card", "wallet", "transfer", "refund"], len(log), p=[0.6, 0.25, 0.1, 0.05])
    return log.assign(amount=amounts.round(2), kind=kinds)


def _graphs(model: tcl_spark.Model, scale: int) -> Iterator[tcl_spark.Graph]:
    return (tcl_spark.generate(model, scale=scale, seed=seed, engine="local") for seed in range(SEEDS))


def fidelity() -> None:
    names = [*oracle.EDGE_COLUMNS, "Twitch"]
    asked = defaultdict[str, dict[int, list[float]]](lambda: defaultdict(list))
    gaps, sizes = {scale: defaultdict[str, list[Gaps]](list) for scale in _SCALES}, []
    jobs = [(name, oracle.fitted) for name in names] + [
        (name, column_answers.fitted) for name in ("Bikes", "Flights", "Planes")
    ]
    for name, fitted in jobs:
        model, is_plain = fitted(name), fitted is oracle.fitted
        sizes += [f"{len(encode_model(model)) >> 10}"] * is_plain
        for scale, graph in ((own, graph) for own in _SCALES for graph in _graphs(model, own)):
            gaps[scale][name] += [oracle.errors_of(name, graph)] if is_plain else []
            if name in ("Retail", "Tokens") or not is_plain:
                for question, answer in column_answers.answers_of(name, graph, scale).items():
                    asked[question][scale].append(answer)
    baseline = list(map(shuffled, names))
    for scale in _SCALES:
        rows = [
            [title, *(cell(gaps[scale][it], kind) for it in names), cell(baseline, kind)]
            for kind, title in _TITLES.items()
        ]
        print_table([f"Scale {scale}", *names, "Shuffled"], [*rows, ["Model, KiB", *sizes, ""]])
    rows = [[question, *(f"{max(own[scale], key=abs):.3g}" for scale in _SCALES)] for question, own in asked.items()]
    print_table(["Worst seed", *(f"Scale {scale}" for scale in _SCALES)], rows)


def speed(rows: float) -> None:
    """Locally, with `cl`. A wider log has more pairs of the two made-up columns, each with draws of its own."""
    log, table = event_oracles.source_log("CollegeMsg"), []
    with tempfile.TemporaryDirectory() as name:
        source, model, out = (Path(name, file) for file in ("log.parquet", "model.json", "out"))
        pairs = (with_columns(log, seed)[["amount", "kind"]].add_suffix(str(seed)) for seed in range(max(_WIDTHS) // 2))
        (wide := pd.concat([log, *pairs], axis=1)).to_parquet(source)
        for width in (0, *_WIDTHS):
            flags = ["--edge-columns", ",".join(wide.columns[3 : 3 + width])] * bool(width)
            jobs = [
                ("fit", source, model, "--method", "cl", "--time", "time", *flags),
                ("generate", model, out, "--edges", rows),
            ]
            table.append(
                [
                    harness.measure(harness.tcl_spark(*job, "--engine", "local", "--overwrite"), job[2]).seconds
                    for job in jobs
                ]
            )
    cells = [
        [
            str(width),
            *(f"{own:.1f} / {plain:.1f} = {own / plain:.2f}" for own, plain in zip(times, table[0], strict=True)),
        ]
        for width, times in zip(_WIDTHS, table[1:], strict=True)
    ]
    print_table(["Columns", f"Fitting {len(log):,} rows", f"Generating {rows:,.0f} rows"], cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--speed", type=float, metavar="ROWS")
    args = parser.parse_args()
    if DATA is None:
        parser.error("set TCL_SPARK_DATA to the folder that holds events/, formats/ and schemas/")
    if args.speed:
        speed(args.speed)
    else:
        fidelity()


if __name__ == "__main__":
    main()
