"""Calibrate the matched method by stochastic approximation: build a trial graph, and move each parameter a little.

A source beyond `TRIAL_EDGES` is scaled down for all trials but the last few.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np

from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering
from tcl_spark.measure.triangles import CCDF_STEPS
from tcl_spark.methods.matched.fitting import source
from tcl_spark.methods.matched.fitting.goal import Goal
from tcl_spark.methods.matched.fitting.settling import has_settled, is_near
from tcl_spark.methods.matched.fitting.steps import (
    FEWEST_STEPS,
    LEAST_COHESION,
    Estimate,
    Step,
    first_guess,
    follow_cycles,
    follow_triangles,
    follow_when_shrunk,
    is_second_half,
    needs_cycles,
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
_MOST_FULL_RUNS = 4  # after smaller ones
_EDGES_IN_ALL_RUNS = 4_000_000
_LEAST_RESIZED_EDGES = 5000  # a smaller source is too noisy to show what its size does
_FEWEST_SHRINKING_RUNS = 3
_SHRINKING_EDGES = 1_000_000  # in all those runs


def run_count(edges: int, biclique_share: float = 0) -> int:
    """Cohesion needs further runs to make up for the triangles that bicliques cost."""
    most = round(_RUNS[1] * (1 + biclique_share))
    return max(_RUNS[0], min(_EDGES_IN_ALL_RUNS // edges, most)) if edges <= DRIVER_EDGES else _RUNS_ON_THE_ENGINE


def _mean_figures(last: list[Statistics]) -> Statistics:
    """Of each figure that all those trials have."""
    names = [name for name in last[0] if all(trial[name] is not None for trial in last)]
    return {name: math.fsum(trial[name] for trial in last) / len(last) for name in names}


def _chance_surpluses(graph: ShardedGraph, measured: source.Source, edges: int) -> dict[int, Array]:
    """Measure clustering without cohesion at that size and at a quarter, and extrapolate to the full size."""
    blocks = measured.clustering.by_block[0].shape
    if edges == graph.edges or graph.relation.is_two_sided:
        return {edges: np.zeros(blocks[1])}
    bare, found = Estimate(measured.model, np.full(blocks, LEAST_COHESION)).fitted(), {}
    for size in (edges // 4, edges):
        with progress.part(0.1, steps=3), run_trial(graph, bare, size, 0) as trial:
            found[size] = widened(trial.clustering.by_bin, blocks[1])
    small, large = found.values()
    full = large * np.clip(large / np.maximum(small, 1e-9), 0.25, 1) ** math.log(graph.edges / edges, 4)
    room = 1 - measured.clustering.by_bin
    return {size: np.round(np.maximum(by_bin - full, 0) * room, 5) for size, by_bin in found.items()}


def _steer(
    graph: ShardedGraph, estimate: Estimate, step: Step, goals: dict[int, Goal], planned: Callable[[BlockModel], int]
) -> tuple[Estimate, Statistics]:
    """Take a step after each trial, and return the figures of the last. `goals` has one for each size of trial."""
    errors, final, runs = [], [], planned(estimate.model)
    for run in count():
        size = max(goals) if is_second_half(run, runs) else min(goals)  # for coarse steps, the smaller will do
        goal, runs_left = goals[size], runs - run - 1
        with (
            progress.part(1 / (runs_left + 2), steps=4),
            run_trial(graph, estimate.fitted(), size, run, goal.has_sides) as trial,
        ):
            estimate = step(goal, estimate, trial, runs)
            errors.append(goal.errors(trial))
            is_last = (
                size == max(goals) and has_settled(errors, runs_left, goal.noise) and not needs_cycles(goal, trial)
            )
            if is_last or runs_left < max(runs // 4, 1):  # The last quarter's steps are small.
                final.append(goal.figures(trial) | trial.size_bound_figures(goal.source))
        if run == 1:  # which has decided on most of the bicliques
            runs = planned(estimate.model)
        if is_last or run + 1 >= runs:
            break
        if run % 4 == 3 or size > DRIVER_EDGES:
            log.info("calibration run %d of up to %d", run + 1, runs)
    return estimate, _mean_figures(final)


def _finish(graph: ShardedGraph, estimate: Estimate, goal: Goal) -> tuple[Estimate, Statistics]:
    """Correct what the smaller trials could not show, at the source's size. Mostly one trial finds nothing to do."""
    for run in range(_MOST_FULL_RUNS):
        log.info("calibration run %d of up to %d at the source's size", run + 1, _MOST_FULL_RUNS)
        with progress.part(0.5, steps=4), run_trial(graph, estimate.fitted(), graph.edges, run) as trial:
            reached = goal.figures(trial) | trial.size_bound_figures(goal.source)
            if is_near(goal.errors(trial)) or run + 1 == _MOST_FULL_RUNS:
                break
            estimate = follow_triangles(goal, estimate, trial, _MOST_FULL_RUNS)
    return estimate, reached


def calibrate(graph: ShardedGraph, measured: source.Source, most_edges: int) -> tuple[BlockModel, Statistics]:
    """On trials of at most so many edges. Also returns the figures that it reached."""
    edges, has_sides = min(graph.edges, most_edges), graph.relation.is_two_sided
    goals = {
        size: Goal(graph.histogram, measured.clustering, measured.figures, surplus, has_sides)
        for size, surplus in _chance_surpluses(graph, measured, edges).items()
    }
    estimate, step = first_guess(goals[edges], measured.model), follow_cycles if has_sides else follow_triangles
    estimate, reached = _steer(graph, estimate, step, goals, lambda model: run_count(edges, model.biclique_share))
    if edges < graph.edges and not has_sides:
        estimate, reached = _finish(graph, estimate, replace(goals[edges], surplus=0 * goals[edges].surplus))
    if edges >= _LEAST_RESIZED_EDGES and not has_sides:
        # Large trials have little noise, so a few will do.
        runs = min(FEWEST_STEPS, max(_SHRINKING_EDGES // (edges // 10), _FEWEST_SHRINKING_RUNS))
        estimate = replace(estimate, model=replace(estimate.model, shrunk_by=round(graph.edges / (edges // 10), 1)))
        estimate = _steer(graph, estimate, follow_when_shrunk, {edges // 10: goals[edges]}, lambda _: runs)[0]
    return estimate.fitted(), reached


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
