"""Every method beside its rivals, at the source's size, for docs/fidelity.md. Prints Markdown tables, draws figures."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import abcd, baselines
from benchmarks.graphs import HEADINGS, NAMES, QUERIES, SEEDS, arguments, figures_of, model_of, shown, worst
from benchmarks.harness import print_table
from tcl_spark.report.plots import measures_figure
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.degrees import BIN_FLOORS, bin_of
from tests.helpers import local_edges, source_edges
from tests.oracles import adjacency, errors, graph_of, queries, statistics, structure

METHODS = ("matched", "tcl", "cl")
RIVALS = {
    "ABCD": abcd.fit_abcd,
    "Block model": baselines.fit_block_model,
    "LFR": baselines.fit_lfr,
    "BTER": baselines.fit_bter,
    "Kronecker": baselines.fit_kronecker,
}
_DAMPING, _TOLERANCE, _LABEL_ROUNDS = 0.85, 1e-6, 5
_FEWEST_CLIQUES = 1000  # a lower count is mostly chance


def page_rank(edges: Array) -> list[str]:
    """The iterations until the ranks move by less than the tolerance in all, and the share that the top 1% hold."""
    matrix = adjacency(edges)
    degrees = np.diff(matrix.indptr)
    ranks, change, steps = np.full(len(degrees), 1 / len(degrees)), 1.0, 0
    while change >= _TOLERANCE:
        before, ranks = ranks, (1 - _DAMPING) / len(degrees) + _DAMPING * (matrix @ (ranks / degrees))
        change, steps = abs(ranks - before).sum(), steps + 1
    return [str(steps), f"{np.sort(ranks)[-len(ranks) // 100 :].sum():.1%}"]


def label_propagation(edges: Array) -> list[str]:
    """The labels that synchronous rounds leave, and the commonest one's share of the nodes. Ties go by lot."""
    matrix, rng = adjacency(edges).tocoo(), np.random.default_rng(0)
    size = matrix.shape[0]
    labels = np.arange(size)
    for _ in range(_LABEL_ROUNDS):
        votes, counts = np.unique(matrix.row.astype(np.int64) * size + labels[matrix.col], return_counts=True)
        votes = votes[np.lexsort((counts + rng.random(len(votes)), votes // size))]
        labels = votes[np.diff(votes // size, append=size) > 0] % size
    return [f"{len(np.unique(labels)):,}", f"{np.bincount(labels).max() / size:.1%}"]


def workloads(edges: Array, cut: float) -> list[str]:
    return [*page_rank(edges), *label_propagation(edges), f"{cut:.1%}"]


def curves(name: str, edges: Array, found: dict[str, Any]) -> dict[str, Any]:
    """As in a `compare` report, but from igraph's figures."""
    degrees, clustering, groups = found["degrees"], found["clustering"], bin_of(found["degrees"])
    return {
        "name": name,
        "degree_ccdf": [[d, np.mean(degrees >= d)] for d in np.unique(degrees)],
        "clustering_ccdf": [[x, np.mean(clustering >= x)] for x in np.arange(101) / 100],
        "clustering_by_degree": [[BIN_FLOORS[b], clustering[groups == b].mean()] for b in np.unique(groups)],
        "hop_plot": list(enumerate(np.cumsum(found["hops"]) / found["hops"].sum(), 1)),
        "component_sizes": np.column_stack(
            np.unique(graph_of(edges).connected_components().sizes(), return_counts=True)
        ).tolist(),
    }


def all_generators(figures: Path) -> None:
    gaps = defaultdict(list)
    for path, name in NAMES.items():
        edges, source = source_edges(path), figures_of(path)
        graphs = {f"`{method}`": local_edges(model_of(path), method=method) for method in METHODS}
        graphs |= {label: fit(edges, source["clustering"])(0) for label, fit in RIVALS.items()}
        found = {label: structure(graph) for label, graph in graphs.items()}
        for label in graphs:
            gaps[label].append(errors(found[label], source))
        if name in ("Epinions", "Gnutella30"):
            drawn = ("`matched`", "`tcl`", "`cl`", "ABCD", "BTER", "Kronecker")
            lines = [curves(label.strip("`"), graphs[label], found[label]) for label in drawn]
            figure = measures_figure([curves("source", edges, statistics(edges, distances=True)), *lines])
            figure.savefig(figures / f"{name.lower()}.png", dpi=80)
    rows = []
    for label, table in gaps.items():
        sizes = {key: np.abs([row[key] for row in table]) for key in HEADINGS}
        cells = (
            " / ".join(shown(key, pick(size), sign="") for pick in (np.median, max)) for key, size in sizes.items()
        )
        rows.append([label, *cells])
    print_table(["Median / worst error", *HEADINGS.values()], rows)


def matched_by_graph() -> None:
    rows, loads = [], []
    for path, name in NAMES.items():
        source, graphs = figures_of(path), [local_edges(model_of(path), method="matched", seed=n) for n in range(SEEDS)]
        found = [structure(graph) for graph in graphs]
        off = max(np.count_nonzero(np.sort(each["degrees"]) != np.sort(source["degrees"])) for each in found)
        gaps = [errors(each, source) for each in found]
        rows.append([name, off, *(shown(key, worst(gaps, key)) for key in HEADINGS)])
        pairs = workloads(source_edges(path), source["cut16"]), workloads(graphs[0], found[0]["cut16"])
        loads.append([name, *map(" / ".join, zip(*pairs, strict=True))])
    print_table([f"Worst of {SEEDS} seeds", "Degrees off", *HEADINGS.values()], rows)
    print_table(["Source / `matched`", "PageRank iterations", "Top 1%", "Labels left", "Commonest", "Cut"], loads)


def matched_queries() -> None:
    rows = []
    for path, name in NAMES.items():
        source, edges = figures_of(path) | queries(source_edges(path)), local_edges(model_of(path), method="matched")
        gaps = errors(statistics(edges) | queries(edges), source)
        is_rare = source["four_cliques"] <= _FEWEST_CLIQUES
        rows.append([name, *("" if is_rare and key == "four_cliques" else shown(key, gaps[key]) for key in QUERIES)])
    print_table(["One seed", *QUERIES.values()], rows)


def main() -> None:
    all_generators(arguments(__doc__).figures)
    matched_by_graph()
    matched_queries()


if __name__ == "__main__":
    main()
