"""Calibrate the matched method for a two-sided source. It has no triangles, so cohesion follows its four-cycles."""

import math
from dataclasses import replace

import numpy as np

from tcl_spark.measure.cycles import count_four_cycles
from tcl_spark.methods.matched.fitting.calibration import gain_at, run_count
from tcl_spark.methods.matched.fitting.knobs import LEAST_COHESION, Knobs, steered
from tcl_spark.methods.matched.fitting.source import TRIAL_EDGES, Measured
from tcl_spark.methods.matched.fitting.trials import run_trial
from tcl_spark.methods.matched.part import CommunityModel
from tcl_spark.runtime import progress
from tcl_spark.shards.graph import ShardedGraph

_FIRST_COHESION = 0.1
_SPARE_CYCLES = 0.1  # the shortfall that calls for no order, which adds modularity


def calibrate_cycles(graph: ShardedGraph, source: Measured) -> CommunityModel:
    edges, model, cohesion = min(graph.edges, TRIAL_EDGES), source.model, _FIRST_COHESION
    runs, cells = run_count(edges), (len(model.profiles), len(model.clustering))
    for run in range(runs):
        fitted, gain = Knobs(model, np.full(cells, cohesion)).fitted(), gain_at(run, runs)
        with progress.part(1 / (runs - run + 1), steps=5), run_trial(graph, fitted, edges, run) as trial:
            # A trial lacks the edges that were repeats, and so the cycles through them.
            found = count_four_cycles(trial.graph, run).total * graph.edges / edges * (edges / trial.graph.edges) ** 4
            model = steered(model, trial, gain) if edges == graph.edges else model
        shortfall = math.log((source.four_cycles + 1) / (found + 1))
        order = model.orderly_share + 5 * gain * (shortfall - _SPARE_CYCLES)
        model = replace(model, orderly_share=round(max(0.0, min(order, 1.0)), 5) if cohesion == 1 else 0.0)
        cohesion = round(max(LEAST_COHESION, min(cohesion * math.exp(5 * gain * shortfall), 1.0)), 5)
    return Knobs(model, np.full(cells, cohesion)).fitted()
