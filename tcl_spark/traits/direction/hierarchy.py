"""Calibrate how strictly arcs run from high ranks to low, which sets the largest strongly connected component."""

from dataclasses import replace
from functools import cache

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.measure.measures import Statistics
from tcl_spark.runtime import progress
from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of
from tcl_spark.shards.codec import stable_order, summed_by_key
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.engines.base import Reports, Shards
from tcl_spark.shards.exchange import Step, followed_by
from tcl_spark.shards.graph import IN, OUT, ShardedGraph
from tcl_spark.traits.direction.arcs import arc_degree_curves, way_counts
from tcl_spark.traits.direction.classes import DegreeClasses
from tcl_spark.traits.direction.orienting import orienting_kernels
from tcl_spark.traits.direction.strong import largest_strong_component
from tcl_spark.traits.direction.trait import Direction

_HALVINGS = 5
_CLOSE_ENOUGH = 0.02  # of the nodes. Hierarchy costs the degrees a little, so it is not spent on less.


def _as_graph(_: int, state: Arrays) -> Step:
    """A sole shard's oriented edges as a graph that was read."""
    order = stable_order(np.append(state["local"], state["upper"]))
    ways = np.append(state["ways"], np.array([0, IN, OUT, OUT | IN], np.uint8).take(state["ways"]))
    nodes = {"ids": np.arange(len(state["degrees"])), "degrees": state["degrees"], "roles": state["roles"]}
    return Step(nodes | {"neighbours": np.append(state["upper"], state["local"]).take(order), "ways": ways.take(order)})


def _degree_curves(state: Arrays, histogram: Histogram) -> Statistics:
    """As if the edges that a trial lacks were directed like the other edges of their nodes."""
    nodes = np.flatnonzero(state["degrees"])
    mutual, *ways = (counts.take(nodes) for counts in way_counts(state))
    growth = histogram.degree_of(nodes) / state["degrees"].take(nodes)
    tables = (summed_by_key(ints(np.rint((mutual + way) * growth))) for way in ways)
    return arc_degree_curves(*(Histogram(degrees, counts) for degrees, counts in tables))


def calibrate_hierarchy(
    direction: Direction, edges: int, strong: float | None, trial: ShardedGraph, layout: Layout
) -> tuple[float, Statistics]:
    """By bisection on an undirected trial graph in one shard. Also returns the figures that the result gives there.

    `edges` are the source's, and `strong` is its share of the nodes. Without that, the hierarchy stays at 0.
    """
    (built,), histogram = trial.shards.handle, layout.histogram
    local: Array = owners_of(built["degrees"])
    is_owned = local < built["neighbours"]
    state = {"degrees": built["degrees"], "roles": histogram.role_of(np.arange(histogram.nodes))}
    state |= {"local": local.compress(is_owned), "upper": built["neighbours"].compress(is_owned)}
    # A trial lacks the few edges that were repeats.
    layout = replace(layout, rows=histogram.edges + int(trial.edges * (direction.arcs / edges - 1)))
    classes = DegreeClasses.of(direction.arc_degrees)

    @cache
    @progress.part(0.1, steps=8)
    def figures(hierarchy: float) -> Statistics:
        kernels = followed_by(orienting_kernels(layout, classes, hierarchy), _as_graph)
        oriented = replace(trial, shards=trial.engine.advance("trial direction", Shards([state], Reports()), kernels))
        share = None if strong is None else largest_strong_component(oriented, seed=0) / histogram.nodes
        return {"strong": share, **_degree_curves(oriented.shards.handle[0], histogram)}

    low, high = 0.0, 1.0
    if strong is None or figures(low)["strong"] - strong < _CLOSE_ENOUGH:
        return low, figures(low)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if figures(middle)["strong"] > strong else (low, middle)
    return high, figures(high)
