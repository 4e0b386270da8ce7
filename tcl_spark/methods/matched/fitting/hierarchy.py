"""Calibrate how strictly the arcs run downhill, which sets the size of the largest strongly connected component."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tcl_spark.generation.kinds import Kinds
from tcl_spark.generation.orienting import count_free, orienting_kernels
from tcl_spark.measure.arcs import arc_count, measure_kinds
from tcl_spark.measure.strong import largest_strong_component
from tcl_spark.methods.matched.fitting.trials import DRIVER_EDGES, Trial, run_trial
from tcl_spark.methods.matched.part import CommunityModel
from tcl_spark.runtime import progress
from tcl_spark.shards.arrays import Array, Arrays, owners_of
from tcl_spark.shards.codec import stable_order
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import IN, OUT, ShardedGraph

_HALVINGS = 5
_CLOSE_ENOUGH = 0.02  # of the nodes. Hierarchy costs the degrees a little, so it is not spent on less.


class Direction(NamedTuple):
    kinds: Kinds
    arcs_per_edge: float
    strong: float  # the share of the nodes in that component


def measure_direction(graph: ShardedGraph) -> Direction:
    rows, strong = measure_kinds(graph), largest_strong_component(graph, seed=0)
    return Direction(Kinds.of(rows.tolist()), arc_count(rows) / graph.edges, strong / graph.histogram.nodes)


def _as_graph(_: int, state: Arrays, __: Inbox) -> Step:
    """A sole shard's oriented edges as a graph that was read."""
    ends, ways = np.append(state["local"], state["upper"]), state["ways"]
    order, turned = stable_order(ends), np.array([0, IN, OUT, OUT | IN], np.uint8).take(ways)
    links = {
        "neighbours": np.append(state["upper"], state["local"]).take(order),
        "ways": np.append(ways, turned).take(order),
    }
    size = len(state["degrees"])
    return Step({"ids": np.arange(size), "degrees": state["degrees"], "roles": state["roles"], **links})


def _strong_share(trial: Trial, kinds: Kinds, arcs_per_edge: float) -> float:
    engine, (built,), histogram = trial.graph.engine, trial.graph.shards.handle, trial.layout.histogram
    local: Array = owners_of(built["degrees"])
    is_owned, roles = local < built["neighbours"], histogram.role_of(np.arange(histogram.nodes))
    edges = {"local": local.compress(is_owned), "upper": built["neighbours"].compress(is_owned)}
    state = {"degrees": built["degrees"], "roles": roles, **edges}
    # A trial lacks the few edges that were repeats.
    layout = replace(trial.layout, arcs=histogram.edges + int(trial.graph.edges * (arcs_per_edge - 1)))
    kernels = orienting_kernels(layout, kinds, Reports([count_free(layout, 0, state)]), _as_graph)
    oriented = engine.advance("trial direction", Shards([state], Reports()), kernels)
    return largest_strong_component(replace(trial.graph, shards=oriented), trial.run) / histogram.nodes


def calibrate_hierarchy(graph: ShardedGraph, model: CommunityModel, source: Direction) -> float:
    """By bisection on one trial graph."""
    with progress.part(0.5, steps=3), run_trial(graph, model, min(graph.edges, DRIVER_EDGES), 0) as trial:

        def surplus(hierarchy: float) -> float:
            with progress.part(0.1, steps=8):
                return (
                    _strong_share(trial, replace(source.kinds, hierarchy=hierarchy), source.arcs_per_edge)
                    - source.strong
                )

        low, high = 0.0, 1.0
        if surplus(low) < _CLOSE_ENOUGH:
            return low
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if surplus(middle) > 0 else (low, middle)
    return high
