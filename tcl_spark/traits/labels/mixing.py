"""How a graph's labels are spread over its nodes and edges."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities.voting import VOTE, tell_neighbours
from tcl_spark.schema.columns import LABEL, MAX_CATEGORIES, NO_CODE, node_key
from tcl_spark.shards.arrays import Array, Arrays, ints, sum_by
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.exchange import Inbox, Kernel, Step, counters
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.sums import dense_table, read_dense, reduced

CODES = node_key(LABEL)
CODED = Pair.below(MAX_CATEGORIES + 1)  # (a group of nodes, a code counted from NO_CODE)


class Homophily(NamedTuple):
    """How many edges join two nodes of one label. Only edges between two labelled nodes count."""

    alike: float  # the share of those edges
    chance: float  # the share if their ends were paired at random

    @staticmethod
    def of(alike_ends: int, ends_per_label: Array) -> "Homophily":
        ends = max(int(ends_per_label.sum()), 1)
        return Homophily(alike_ends / ends, int(np.sum(ends_per_label.astype(object) ** 2)) / ends**2)

    @property
    def value(self) -> float | None:
        """Newman's attribute assortativity: 0 for chance and 1 for all. None unless two labels have such edges."""
        return (self.alike - self.chance) / (1 - self.chance) if 0 < self.chance < 1 else None


class LabelMixing(NamedTuple):
    """The nodes that have an edge, and their degrees, summed by label."""

    nodes: Array
    stubs: Array
    homophily: Homophily


def _tell_codes(shards: int, _: int, state: Arrays, __: Inbox) -> Step:
    tellers = np.flatnonzero(state[CODES] != NO_CODE)
    kept = {name: state[name] for name in ("degrees", CODES)}
    return Step(kept, tell_neighbours(shards, state, tellers, state[CODES].take(tellers)))


def _count(labels: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    codes, degrees = ints(state[CODES]), state["degrees"]
    rows, mine = np.flatnonzero((codes != NO_CODE) & (degrees > 0)), codes.take(VOTE.high(inbox["votes"]))
    report = {
        "nodes": np.bincount(codes.take(rows), minlength=labels),
        "stubs": sum_by(codes.take(rows), degrees.take(rows), labels),
        "ends": np.bincount(mine.compress(mine != NO_CODE), minlength=labels),
    }
    return Step(
        {}, report=dense_table("labels", **report) | counters(alike=np.count_nonzero(mine == VOTE.low(inbox["votes"])))
    )


def measure_labels(graph: ShardedGraph, labels: int) -> LabelMixing:
    shards = graph.engine.shards
    kernels: list[Kernel] = [partial(_tell_codes, shards), *reduced(shards, partial(_count, labels))]
    reports = graph.engine.ask("label mixing", graph.shards, kernels)
    nodes, stubs, ends = (read_dense(reports, "labels", name, labels) for name in ("nodes", "stubs", "ends"))
    return LabelMixing(nodes, stubs, Homophily.of(reports.total("alike"), ends))
