"""Build a graph from a model, and measure it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.generation.scaling import scale_histogram
from tcl_spark.generation.tail import with_scaled_hubs
from tcl_spark.measure.cycles import count_four_cycles
from tcl_spark.measure.distances import measure_distances
from tcl_spark.measure.measures import Statistics
from tcl_spark.measure.structure import Clustering, Grouping, Mixing, measure_clustering, measure_mixing
from tcl_spark.methods.matched.communities import building
from tcl_spark.methods.matched.communities.placement import Placement, place
from tcl_spark.methods.matched.part import BlockModel
from tcl_spark.shards.arrays import GOLDEN_SHARE, Array, Arrays, distinct
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.engines.base import Engine
from tcl_spark.shards.engines.local import LocalEngine
from tcl_spark.shards.exchange import Inbox, Step, shard_count
from tcl_spark.shards.graph import LINK, NODE, ShardedGraph, node_type
from tcl_spark.shards.sums import read_histogram, reduced, table

DRIVER_EDGES = 1 << 21
_DRIVER_SHARD_EDGES = 200_000  # at most. Shards so small keep the cores busy, and their arrays stay in the cache.
_EXACT_WEDGES = 1 << 23
_FIRST_SEED = 1 << 62  # far from those that people choose, whose graphs calibration should not favour


def widened(table: Array, bins: int, axis: int = 0) -> Array:
    """Cut or pad an axis of bins, since a trial of another size has other degrees."""
    padding = [(0, bins if at == axis else 0) for at in range(table.ndim)]
    return np.pad(table, padding).take(np.arange(bins), axis)


@dataclass(frozen=True, eq=False)
class Trial:
    layout: Layout
    graph: ShardedGraph
    run: int
    mixing: Mixing
    templates: int
    is_full_size: bool  # or else its smaller hubs alone change its assortativity, distances and four-cycles

    @cached_property
    def clustering(self) -> Clustering:
        graph, wedges = self.graph, self.mixing.upward_wedges
        classes = Grouping(np.arange(self.templates), self.templates)
        return measure_clustering(graph.engine, graph.shards, graph.histogram, wedges, self.run, _EXACT_WEDGES, classes)

    @cached_property
    def four_cycles_per_edge(self) -> float:
        """A trial lacks the edges that were repeats, and so the cycles through them."""
        edges = self.layout.edges
        return (
            count_four_cycles(self.graph, self.mixing, self.run).value / edges * (edges / max(self.graph.edges, 1)) ** 4
        )

    def size_bound_figures(self, source: Statistics) -> Statistics:
        """Those of the source's that change with a graph's size, if it has that size. Uses up its shards."""
        if not self.is_full_size:
            return {}
        figures: Statistics = {"assortativity": self.mixing.assortativity}
        if "four_cycles" in source:
            figures["four_cycles"] = self.four_cycles_per_edge * self.layout.edges
        if source.get("mean_distance"):
            found = measure_distances(self.graph, 64 if self.graph.edges <= DRIVER_EDGES else 32, self.run)
            self.graph.shards, figures["mean_distance"] = found.graph, found.mean.value
        return figures


def _as_graph(layout: Layout, placement: Placement, shard: int, _: Arrays, inbox: Inbox) -> Step:
    """The proposals as a graph that was read, with each template as one community. Repeats are left unrepaired."""
    codec, keys = layout.codec, inbox["proposals"]
    local, others = codec.key.high(keys), codec.neighbour(keys)
    links = distinct(LINK.pack(local, NODE.pack(codec.node.low(others), codec.node.high(others))))
    ids = codec.node.pack(np.arange(layout.local(shard).nodes), shard)
    degrees = np.bincount(LINK.high(links), minlength=len(ids))
    state = {"ids": ids, "degrees": degrees, "neighbours": LINK.low(links).astype(node_type(layout.shards))}
    membership = placement.template_of(placement.community_of(ids))
    return Step({**state, "membership": membership}, report=table("degrees", degrees.compress(degrees > 0)))


def _engine(source: ShardedGraph, edges: int, is_whole: bool) -> Engine:
    if edges > DRIVER_EDGES:
        return source.engine.resized(shard_count(edges), edges)
    if is_whole:
        return LocalEngine(1, 1)
    return LocalEngine.resized(1 << ((edges - 1) // _DRIVER_SHARD_EDGES).bit_length(), edges)


@contextmanager
def run_trial(source: ShardedGraph, model: BlockModel, edges: int, run: int, is_whole: bool = False) -> Iterator[Trial]:
    """A small trial is built in this process, in one shard if it `is_whole`, and any other on the source's engine.

    A trial that is smaller than the source keeps other communities in each run.
    """
    engine = _engine(source, edges, is_whole)
    real, shards = source.by_role, engine.shards
    histogram = scale_histogram(with_scaled_hubs(real, edges, keeps_hubs=True), edges, keeps_hubs=True)
    layout = Layout(
        histogram, shards, EdgeCodec.plan(histogram.nodes, shards, 1), _FIRST_SEED + run, edges, source.schema
    )
    placement = place(model.unpacked, histogram, histogram.nodes / real.nodes, (0.5 + run * GOLDEN_SHARE) % 1)
    kernels = building.kernels(layout, model, placement) + reduced(shards, partial(_as_graph, layout, placement))
    built = engine.advance("trial graph", None, kernels)
    reached = read_histogram(built.reports, "degrees")
    graph, mixing = ShardedGraph(engine, built, reached), measure_mixing(engine, built, reached)
    trial = Trial(layout, graph, run, mixing, len(placement.copies), edges == source.edges)
    yield trial
    engine.discard(trial.graph.shards)
