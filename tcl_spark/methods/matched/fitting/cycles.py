"""Calibrate the matched method for a two-sided source. It has no triangles, so cohesion follows its four-cycles."""

import math
from dataclasses import replace

import numpy as np

from tcl_spark.measure.measures import Statistics
from tcl_spark.methods.matched.fitting.calibration import is_final, mean_figures, run_count
from tcl_spark.methods.matched.fitting.goal import cycle_shortfall
from tcl_spark.methods.matched.fitting.source import TRIAL_EDGES, Source
from tcl_spark.methods.matched.fitting.steps import (
    LEAST_COHESION,
    SPARE_CYCLES,
    Estimate,
    gain_at,
    steered,
)
from tcl_spark.methods.matched.fitting.trials import run_trial
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.runtime import progress
from tcl_spark.shards.graph import ShardedGraph

_FIRST_COHESION = 0.1


def calibrate_cycles(graph: ShardedGraph, source: Source) -> tuple[BlockModel, Statistics]:
    """Also returns the figures that it reached."""
    edges, model, cohesion = min(graph.edges, TRIAL_EDGES), source.model, _FIRST_COHESION
    runs, blocks = run_count(edges), model.unpacked.has_bin.shape
    trials = []
    for run in range(runs):
        fitted, gain = Estimate(model, np.full(blocks, cohesion)).fitted(), gain_at(run, runs)
        with progress.part(1 / (runs - run + 1), steps=5), run_trial(graph, fitted, edges, run, is_whole=True) as trial:
            shortfall = cycle_shortfall(source.figures, trial)
            model = steered(model, source.figures, trial, gain)
            if is_final(run, runs):
                cycles = {"four_cycles": trial.four_cycles_per_edge * graph.edges}
                trials.append(cycles | trial.size_bound_figures())
        aligned = model.aligned_share + 5 * gain * (shortfall - SPARE_CYCLES)
        model = replace(model, aligned_share=round(max(0.0, min(aligned, 1.0)), 5) if cohesion == 1 else 0.0)
        cohesion = round(max(LEAST_COHESION, min(cohesion * math.exp(5 * gain * shortfall), 1.0)), 5)
    return Estimate(model, np.full(blocks, cohesion)).fitted(), mean_figures(trials)
