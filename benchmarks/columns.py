"""Columns: how close they come, for docs/fidelity.md."""

import sys

import numpy as np

import tcl_spark
from benchmarks.graphs import SEEDS
from benchmarks.harness import print_table
from tcl_spark.model.model import encode_model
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


def main() -> None:
    if DATA is None:
        sys.exit("Set TCL_SPARK_DATA to the folder that holds events/ and formats/.")
    names, gaps, sizes = [*oracle.EDGE_COLUMNS, "Twitch"], [], []
    for model, name in zip(map(oracle.fitted, names), names, strict=True):
        graphs = (tcl_spark.generate(model, method="matched", seed=seed, engine="local") for seed in range(SEEDS))
        gaps.append([oracle.errors_of(name, graph) for graph in graphs])
        sizes.append(f"{len(encode_model(model)) >> 10}")
    gaps.append(list(map(shuffled, names)))
    rows = [[title, *(cell(own, kind) for own in gaps)] for kind, title in _TITLES.items()]
    print_table(["Worst column and seed", *names, "Shuffled"], [*rows, ["Model, KiB", *sizes, ""]])


if __name__ == "__main__":
    main()
