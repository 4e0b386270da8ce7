"""Distances within the largest component, from sampled sources, on either engine."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.measure import gathered, hops
from tcl_spark.measure.sampling import Sampled
from tcl_spark.runtime import progress
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Kernel, takes_short_steps
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.sums import read_dense, read_sums, reduced

MAX_HOPS = 2048
# So many shards have up to 2^24 edges, which one can hold. It finishes a long search, and does all of a small graph's.
GATHERED_SHARDS = 16
_SHARDS_GATHERED_AT_ONCE = 2
_HOPS_BEFORE_GATHERING = 24
# Sources share the work only where they reach a node in the same hop. A search that lasts longer than this seldom
# does so, and starts again with the fewest sources, unless the graph is small.
_SHARED_HOPS = 64
_FEWEST_SOURCES = 32
_SMALL_EDGES = 1 << 16
_STEP_SHARE = 0.1  # of the progress that is left, since the number of steps is not known ahead
_QUIET_SHARE = 1 / 256  # of all that were reached. After a hop that adds fewer, little mail is left to send.


@dataclass(frozen=True)
class Distances:
    graph: Shards  # now also holds which sources reached each node
    source: int  # one source in the largest component that was met
    component_nodes: int
    sources: int
    mean: Sampled
    depth: Sampled  # the mean eccentricity: the hops from a node to the one furthest from it
    effective_diameter: float
    within: Array  # the share of pairs within 1, 2, ... hops
    is_complete: bool


def source_count(edges: int) -> int:
    return 512 if edges <= 1 << 21 else 64 if edges <= 1 << 24 else _FEWEST_SOURCES


def choose_sources(engine: Engine, graph: Shards, count: int, nominate: Kernel) -> Array:
    lowest = partial(hops.lowest_priorities, count)
    reports = engine.ask("choose sources", graph, reduced(engine.shards, nominate, lowest))
    return read_sums(reports, "sources", "priorities", "nodes", reduce=lowest)[-1]


def _next_hops(shards: int, levels: list[Array]) -> int:
    """How many to take in one step. Those past the end cost a shuffle each."""
    if takes_short_steps(shards):
        return 1 if levels and levels[-1].sum() > _QUIET_SHARE * np.sum(levels) else 3
    return 3 if levels else 6


def search(
    engine: Engine,
    graph: Shards,
    sources: Array,
    keeps_depths: bool = False,
    is_directed: bool = False,
    most: int | None = None,
) -> tuple[Shards, Array]:
    """Per hop and source, the number of nodes at that distance. The last hop reaches none, unless it is the `most`."""
    shards, levels, most = engine.shards, list[Array](), most or MAX_HOPS
    begin: hops.Begin = partial(hops.with_depths if keeps_depths else hops.at_sources, sources)
    while len(levels) < most and (not levels or levels[-1].any()):
        length = most - len(levels)
        if shards <= (GATHERED_SHARDS if len(levels) >= _HOPS_BEFORE_GATHERING else _SHARDS_GATHERED_AT_ONCE):
            kernels = gathered.kernels(shards, begin, len(sources), length, is_directed)
        else:
            length = min(length, _next_hops(shards, levels))
            kernels = [partial(hops.first_hop, shards, begin), *[partial(hops.next_hop, shards)] * (length - 1)]
            kernels += reduced(shards, partial(hops.last_hop, len(sources)))
        with progress.part(_STEP_SHARE):
            graph = engine.advance(f"hops {len(levels) + 1} to {len(levels) + length}", graph, kernels)
        levels.extend(read_dense(graph.reports, "reached", "nodes", length, len(sources)))
        begin = hops.as_left
    return graph, np.array(levels)


def measure_distances(source: ShardedGraph, count: int, seed: int, around: int | None = None) -> Distances:
    """Uses up the graph's shards. Sources are uniform among all nodes, or in the component `around` a node.

    Those that reach the most nodes count.
    """
    engine, graph = source.engine, source.shards
    if around is not None:
        graph, _ = search(engine, graph, np.array([around]))
    sources = choose_sources(engine, graph, count, partial(hops.nominate, count, seed, None if around is None else 0))
    may_be_too_many = len(sources) > _FEWEST_SOURCES and source.edges > _SMALL_EDGES
    graph, levels = search(engine, graph, sources, most=_SHARED_HOPS if may_be_too_many else None)
    if may_be_too_many and levels[-1].any():
        graph, levels = search(engine, graph, sources[:_FEWEST_SOURCES])
    is_complete = not levels[-1].any()
    reach = levels.sum(axis=0)
    inside = reach == reach.max() if is_complete else 2 * reach >= reach.max()
    levels = levels[:, inside]
    levels = levels[: np.flatnonzero(levels.any(axis=1))[-1] + 1]

    distances = np.arange(1, len(levels) + 1)
    means = distances @ levels / reach[inside]
    unsampled = max(1 - len(means) / (reach.max() + 1), 0)
    within = np.cumsum(levels.sum(axis=1)) / levels.sum()

    def mean_of(by_source: Array) -> Sampled:
        return Sampled(float(by_source.mean()), float(by_source.std() * math.sqrt(unsampled / max(len(means) - 1, 1))))

    return Distances(
        graph=graph,
        source=int(reach.argmax()),
        component_nodes=int(reach.max()) + 1,
        sources=len(means),
        mean=mean_of(means),
        depth=mean_of(np.count_nonzero(levels, axis=0)),
        effective_diameter=float(np.interp(0.9, [0, *within], [0, *distances])),
        within=within,
        is_complete=is_complete,
    )
