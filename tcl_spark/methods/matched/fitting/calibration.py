"""Calibrate the matched method by stochastic approximation: build a trial graph, and move each parameter a little.

A source beyond `TRIAL_EDGES` is scaled down for this, so the cost stops growing with it.
"""

import math
from dataclasses import replace

import numpy as np

from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering
from tcl_spark.measure.triangles import CCDF_STEPS
from tcl_spark.methods.matched.fitting import source
from tcl_spark.methods.matched.fitting.goal import Goal
from tcl_spark.methods.matched.fitting.settling import has_settled, noise_of
from tcl_spark.methods.matched.fitting.steps import (
    FEWEST_STEPS,
    LEAST_COHESION,
    Estimate,
    first_guess,
    gain_at,
    is_second_half,
    needs_cycles,
    nudged,
)
from tcl_spark.methods.matched.fitting.trials import DRIVER_EDGES, run_trial, widened
from tcl_spark.methods.matched.part import BlockModel, Figures
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.graph import ShardedGraph

_RUNS = (FEWEST_STEPS, 16)
_RUNS_ON_THE_ENGINE = 5
_EDGES_IN_ALL_RUNS = 4_000_000
_LEAST_RESIZED_EDGES = 5000  # a smaller source is too noisy to show what its size does
_SHRINKING_RUNS, _FEWEST_SHRINKING_RUNS = 8, 3
_SHRINKING_EDGES = 1_000_000  # in all those runs


def run_count(edges: int, biclique_share: float = 0) -> int:
    """Cohesion needs further runs to make up for the triangles that bicliques cost."""
    most = round(_RUNS[1] * (1 + biclique_share))
    return max(_RUNS[0], min(_EDGES_IN_ALL_RUNS // edges, most)) if edges <= DRIVER_EDGES else _RUNS_ON_THE_ENGINE


def is_final(run: int, runs: int) -> bool:
    """Whether a run is in the last quarter, whose steps are small."""
    return run >= runs - (runs // 4 or 1)


def mean_figures(last: list[Statistics]) -> Statistics:
    """Of each figure that all those trials have."""
    names = [name for name in last[0] if all(trial[name] is not None for trial in last)]
    return {name: math.fsum(trial[name] for trial in last) / len(last) for name in names}


def _clustering(graph: ShardedGraph, model: BlockModel, edges: int, run: int = 0) -> Clustering:
    with progress.part(0.1, steps=3), run_trial(graph, model, edges, run) as trial:
        return trial.clustering


def _chance_surpluses(graph: ShardedGraph, measured: source.Source, edges: int) -> dict[int, Array]:
    """Measure clustering without cohesion at that size and at a quarter, and extrapolate to the full size."""
    blocks = measured.clustering.by_block[0].shape
    if edges == graph.edges:
        return {edges: np.zeros(blocks[1])}
    bare = Estimate(measured.model, np.full(blocks, LEAST_COHESION)).fitted()
    found = {size: widened(_clustering(graph, bare, size).by_bin, blocks[1]) for size in (edges // 4, edges)}
    small, large = found.values()
    full = large * np.clip(large / np.maximum(small, 1e-9), 0.25, 1) ** math.log(graph.edges / edges, 4)
    room = 1 - measured.clustering.by_bin
    return {size: np.round(np.maximum(by_bin - full, 0) * room, 5) for size, by_bin in found.items()}


def _when_shrunk(graph: ShardedGraph, model: BlockModel, wanted: float, edges: int) -> BlockModel:
    """Calibrate the factor on cohesion for a graph of so many edges."""
    model = replace(model, shrunk_by=round(graph.edges / edges, 1))
    # Large trials have little noise, so a few will do. They take the steps of middling size.
    runs = min(_SHRINKING_RUNS, max(_SHRINKING_EDGES // edges, _FEWEST_SHRINKING_RUNS))
    factors = [model.when_shrunk]
    for run in range((_SHRINKING_RUNS - runs) // 2, (_SHRINKING_RUNS + runs) // 2):
        got = _clustering(graph, model, edges, run).mean
        factor = model.when_shrunk * ((wanted + 1e-4) / (got + 1e-4)) ** (3 * gain_at(run, _SHRINKING_RUNS))
        model = replace(model, when_shrunk=round(max(0.01, min(factor, 2.5)), 3))
        factors.append(model.when_shrunk)
        if factors[-3:].count(model.when_shrunk) == 3:  # it is held at a limit
            break
    return model


def calibrate(graph: ShardedGraph, measured: source.Source, most_edges: int) -> tuple[BlockModel, Statistics]:
    """On trials of at most so many edges. Also returns the figures that it reached."""
    model, clustering = measured.model, measured.clustering
    edges = min(graph.edges, most_edges)
    surpluses, runs = _chance_surpluses(graph, measured, edges), run_count(edges)
    goals = {size: Goal(graph.histogram, clustering, measured.figures, surplus) for size, surplus in surpluses.items()}
    estimate, noise = first_guess(goals[edges], model), noise_of(clustering.triangles)
    errors, final, run = [], [], 0
    while run < runs:
        size = edges if is_second_half(run, runs) else min(goals)  # for coarse steps, the smaller trial will do
        goal, runs_left = goals[size], runs - run - 1
        with progress.part(1 / (runs_left + 2), steps=4), run_trial(graph, estimate.fitted(), size, run) as trial:
            estimate = nudged(goal, estimate, trial, runs)
            errors.append(goal.errors(trial))
            is_last = size == edges and has_settled(errors, runs_left, noise) and not needs_cycles(goal, trial)
            if is_last or is_final(run, runs):
                final.append(goal.figures(trial) | trial.size_bound_figures())
        if is_last:
            log.info("calibration has settled after %d runs", run + 1)
            break
        if run == 1:  # which has decided on most of the bicliques
            runs = run_count(edges, estimate.model.biclique_share)
        run += 1
        if run % 4 == 0 or edges > DRIVER_EDGES:
            log.info("calibration run %d of %d", run, runs)
    model, mean = estimate.fitted(), round(clustering.mean, 6)
    if edges >= _LEAST_RESIZED_EDGES:
        model = _when_shrunk(graph, model, mean, edges // 10)
    return model, mean_figures(final)


def calibrate_to(figures: Figures, histogram: Histogram, model: BlockModel) -> BlockModel:
    """Without the source, and in the driver. Each block aims at the clustering of its bin."""
    by_bin, templates = np.array(figures.clustering_by_bin), model.unpacked
    nodes = templates.by_stratum(templates.nodes)
    spread = np.zeros((len(by_bin), CCDF_STEPS + 1), np.int64)  # which no figure gives
    means = (figures.triangles, 0.0, figures.mean_clustering, 0.0, 0.0)
    clustering = Clustering(True, *means, by_bin, spread[0], spread, by_block=(nodes, nodes * by_bin))
    aims = {"edges": histogram.edges, "assortativity": figures.assortativity}
    graph = ShardedGraph(LocalEngine(1, 1), Shards(None, Reports()), histogram)
    return calibrate(graph, source.Source(model, clustering, None, aims), DRIVER_EDGES)[0]
