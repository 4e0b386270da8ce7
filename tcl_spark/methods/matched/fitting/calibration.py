"""Calibrate the matched method by stochastic approximation: build a trial graph, and move each parameter a little.

A source beyond `TRIAL_EDGES` is scaled down for this, so the cost stops growing with it.
"""

import math
from dataclasses import replace

import numpy as np

from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering
from tcl_spark.methods.matched.fitting import source
from tcl_spark.methods.matched.fitting.steps import LEAST_COHESION, Estimate, Goal
from tcl_spark.methods.matched.fitting.trials import DRIVER_EDGES, run_trial, widened
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.runtime import progress
from tcl_spark.runtime.progress import log
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.graph import ShardedGraph

_RUNS = (8, 16)
_RUNS_ON_THE_ENGINE = 5
_EDGES_IN_ALL_RUNS = 4_000_000
_LEAST_RESIZED_EDGES = 5000  # a smaller source is too noisy to show what its size does
_SHRINKING_RUNS, _FEWEST_SHRINKING_RUNS = 8, 3
_SHRINKING_EDGES = 1_000_000  # in all those runs


def run_count(edges: int) -> int:
    return max(_RUNS[0], min(_EDGES_IN_ALL_RUNS // edges, _RUNS[1])) if edges <= DRIVER_EDGES else _RUNS_ON_THE_ENGINE


def gain_at(run: int, runs: int) -> float:
    """The steps shrink, as Robbins and Monro's do, so that the last ones average out the noise of single runs."""
    runs = max(runs, _RUNS[0])
    return min(0.8, runs / 4 / (run + 1)) * (1 if run < runs * 0.75 else 0.5)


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


def _chance_surplus(graph: ShardedGraph, measured: source.Source, edges: int) -> Array:
    """Measure clustering without cohesion at the trial's size and at a quarter, and extrapolate to the full size."""
    blocks = measured.clustering.by_block[0].shape
    bare = Estimate(measured.model, np.full(blocks, LEAST_COHESION)).fitted()
    small, large = (widened(_clustering(graph, bare, size).by_bin, blocks[1]) for size in (edges // 4, edges))
    falling = np.clip(large / np.maximum(small, 1e-9), 0.25, 1) ** math.log(graph.edges / edges, 4)
    return np.round(large * (1 - falling) * (1 - measured.clustering.by_bin), 5)


def _when_shrunk(graph: ShardedGraph, model: BlockModel, wanted: float, edges: int) -> BlockModel:
    """Calibrate the factor on cohesion for a graph of so many edges."""
    model = replace(model, shrunk_by=round(graph.edges / edges, 1))
    # Large trials have little noise, so a few will do. They take the steps of middling size.
    runs = min(_SHRINKING_RUNS, max(_SHRINKING_EDGES // edges, _FEWEST_SHRINKING_RUNS))
    for run in range((_SHRINKING_RUNS - runs) // 2, (_SHRINKING_RUNS + runs) // 2):
        got = _clustering(graph, model, edges, run).mean
        factor = model.when_shrunk * ((wanted + 1e-4) / (got + 1e-4)) ** (3 * gain_at(run, _SHRINKING_RUNS))
        model = replace(model, when_shrunk=round(max(0.01, min(factor, 2.5)), 3))
    return model


def calibrate(graph: ShardedGraph, measured: source.Source) -> tuple[BlockModel, Statistics]:
    """Also returns the figures that it reached."""
    model, clustering = measured.model, measured.clustering
    edges, blocks = min(graph.edges, source.TRIAL_EDGES), clustering.by_block[0].shape
    is_full_size, runs = edges == graph.edges, run_count(edges)
    goal = Goal(
        graph.histogram,
        clustering,
        measured.figures,
        np.zeros(blocks[1]) if is_full_size else _chance_surplus(graph, measured, edges),
    )
    estimate, trials = goal.first_guess(model), []
    for run in range(runs):
        with progress.part(1 / (runs - run + 1), steps=4), run_trial(graph, estimate.fitted(), edges, run) as trial:
            is_settled = 2 * run >= runs
            estimate = goal.nudged(estimate, trial, gain_at(run, runs), is_settled)
            # Counting four-cycles takes time. And the last run's step would leave none to make up for its triangles.
            if (run == 1 or estimate.model.biclique_share or is_settled) and run < runs - 1:
                estimate = goal.with_bicliques(estimate, trial)
            if is_final(run, runs):
                trials.append(goal.figures(trial) | trial.size_bound_figures())
        if (run + 1) % 4 == 0 or edges > DRIVER_EDGES:
            log.info("calibration run %d of %d", run + 1, runs)
    model, mean = estimate.fitted(), round(clustering.mean, 6)
    if edges >= _LEAST_RESIZED_EDGES:
        model = _when_shrunk(graph, model, mean, edges // 10)
    return model, mean_figures(trials)
