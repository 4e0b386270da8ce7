"""The paper's experiments on EM and Chung-Lu, for docs/paper.md. Prints Markdown tables and draws its figures."""

import time
from functools import partial
from pathlib import Path

from tcl_spark.report.plots import em_figure
from tcl_spark.runtime import machine

machine.tune_process()

import numpy as np
from matplotlib.figure import Figure

import tcl_spark
from benchmarks.graphs import NAMES as ALL_NAMES
from benchmarks.graphs import arguments
from benchmarks.harness import print_table
from tcl_spark.shards.arrays import Array
from tests import reference
from tests.helpers import DATA, EXPECTED, local_edges, target_degrees
from tests.oracles import statistics

NAMES = {Path(path).name: name for path, name in ALL_NAMES.items() if path.startswith("graphs/")}
SEEDS = 5


def run_times() -> None:
    rows = []
    for name in list(NAMES)[:2]:
        times = []
        for _ in range(SEEDS):
            marks = [time.monotonic()]
            model = tcl_spark.fit(DATA / "graphs" / name, engine="local")
            for method in ("cl", "tcl"):
                marks.append(time.monotonic())
                tcl_spark.generate(model, method=method, engine="local")
            times.append(np.diff([*marks, time.monotonic()]))
        rows.append([NAMES[name], *(f"{seconds:.2f}" for seconds in np.median(times, axis=0))])
    print_table(["Seconds", "Fit", "CL", "TCL"], rows)


def against_sequential(models: dict[str, tcl_spark.Model]) -> None:
    rows, keys = [], ("mean_clustering", "triangles", "top_degree_sum")
    for name, model in models.items():
        found, expected = [statistics(local_edges(model, seed=seed)) for seed in range(SEEDS)], EXPECTED[name]
        errors = [np.mean([s[key] for s in found]) / expected["sequential_tcl"][key] - 1 for key in keys]
        rho = [f"{model.rho:.4f}", f"{expected['rho']:.4f}", len(model.em_trace) - 1]
        rows.append([NAMES[name], *rho, *(f"{error:+.1%}" for error in errors)])
    print_table(["Graph", "rho", "Over all edges", "Iterations", "Clustering", "Triangles", "Top 20 degrees"], rows)


def _degrees(model: tcl_spark.Model) -> Array:
    return np.repeat(*np.array(model.degree_histogram).T)


def hub_degrees(models: dict[str, tcl_spark.Model]) -> None:
    rows = []
    for name, model in models.items():
        degrees = _degrees(model).tolist()
        generators = [
            partial(algorithm, degrees) for algorithm in (reference.naive_chung_lu, reference.corrected_chung_lu)
        ]
        generators.append(lambda seed, model=model: local_edges(model, method="cl", seed=seed))
        tops = [np.mean([np.sort(np.bincount(np.ravel(g(seed))))[-20:].sum() for seed in range(3)]) for g in generators]
        rows.append([NAMES[name], *(f"{top / sum(degrees[-20:]) - 1:+.1%}" for top in tops)])
    print_table(["Top 20 degrees", "Naive", "Corrected, sequential", "Corrected, parallel"], rows)


def edge_probabilities(models: dict[str, tcl_spark.Model], figures: Path) -> None:
    """How often fast CL joins two nodes, against slow CL's d_i d_j / 2M, for pairs grouped by that probability."""
    figure = Figure(figsize=(4.8, 3.6), layout="constrained")
    axes = figure.add_subplot(
        xlabel="slow CL: probability of the edge", ylabel="fast CL: frequency", xscale="log", yscale="log"
    )
    floors, rows = 10.0 ** np.arange(-7, 0.1, 0.5), []
    for name, model in models.items():
        degrees, counts = np.array(model.degree_histogram).T
        chance = np.minimum(np.outer(degrees, degrees) / (2 * model.edges), 1).ravel()
        pairs = (np.outer(counts, counts) - np.diag(counts)).ravel() / 2
        slow, size = (np.bincount(np.digitize(chance, floors), w, len(floors) + 1) for w in (chance * pairs, pairs))
        fast = np.zeros_like(slow)
        for seed in range(SEEDS):
            edges, targets = (f(model, method="cl", seed=seed) for f in (local_edges, target_degrees))
            drawn = np.minimum(targets[edges].prod(axis=1) / (2 * model.edges), 1)
            fast += np.bincount(np.digitize(drawn, floors), minlength=len(slow)) / SEEDS
        axes.plot(slow[slow > 20] / size[slow > 20], fast[slow > 20] / size[slow > 20], ".-", label=NAMES[name], lw=0.8)
        bands = [slice(0, 11), slice(11, 13), slice(13, None)]
        rows.append(
            [NAMES[name], *(f"{fast[b].sum() / slow[b].sum():.2f}" if slow[b].sum() > 20 else "" for b in bands)]
        )
    axes.axline((0.1, 0.1), (1, 1), color="grey", lw=0.5)
    axes.legend(frameon=False)
    figure.savefig(figures / "edge-probabilities.png", dpi=90)
    print_table(["Fast over slow", "p < 0.01", "0.01 to 0.1", "p > 0.1"], rows)


def main() -> None:
    figures = arguments(__doc__).figures
    run_times()
    models = {name: tcl_spark.fit(DATA / "graphs" / name, engine="local") for name in NAMES}
    traces = [{"name": NAMES[name], "em_trace": model.em_trace[:31]} for name, model in models.items()]
    em_figure(traces).savefig(figures / "em.png", dpi=90)
    against_sequential(models)
    edge_probabilities(models, figures)
    hub_degrees(models)


if __name__ == "__main__":
    main()
