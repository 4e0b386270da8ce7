"""The backtest of --until, for docs/fidelity.md: fit half of a log's rows, and set the rest beside the real ones."""

import logging

from benchmarks.graphs import SEEDS, worst
from benchmarks.harness import print_table
from tests import event_oracles as oracle
from tests import future_oracles

_TITLES = {
    "nodes": "Nodes",
    "pairs": "Pairs",
    "hubs": "The 20 highest degrees",
    "triangles": "Triangles",
    "distance": "Mean distance",
    "new_nodes": "Later rows with a new node",
    "new_pairs": "Later rows with a new pair",
}


def cell(gaps: list[dict[str, float]], name: str) -> str:
    """The worst error, in bold if it is beyond its tolerance."""
    if name not in gaps[0]:
        return ""
    error = worst(gaps, name)
    text = format(error, "+.2f" if name in future_oracles.SHARES else "+.0%")
    return f"**{text}**" if abs(error) > future_oracles.LIMITS[name] else text


def main() -> None:
    logging.disable(logging.WARNING)
    for title, is_continued in (("With `--until`", True), ("With `--scale 2`", False)):
        found = [[future_oracles.backtest(name, seed, is_continued) for seed in range(SEEDS)] for name in oracle.LOGS]
        print_table(
            [title, *oracle.LOGS], [[own, *(cell(gaps, name) for gaps in found)] for name, own in _TITLES.items()]
        )


if __name__ == "__main__":
    main()
