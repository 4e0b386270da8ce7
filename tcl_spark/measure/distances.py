"""Distances within the largest component, from sampled sources, on either engine."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.measure import hops
from tcl_spark.measure.sampling import Sampled
from tcl_spark.runtime import progress
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.engines.base import Engine, Shards
from tcl_spark.shards.exchange import Kernel, takes_short_steps
from tcl_spark.shards.sums import read_dense, read_sums, reduced

MAX_HOPS = 2048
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
    return 512 if edges <= 1 << 21 else 64 if edges <= 1 << 24 else 32


def choose_sources(engine: Engine, graph: Shards, count: int, nominate: Kernel) -> Array:
    lowest = partial(hops.lowest_priorities, count)
    reports = engine.ask("choose sources", graph, reduced(engine.shards, nominate, lowest))
    return read_sums(reports, "sources", "priorities", "nodes", reduce=lowest)[-1]


def _next_hops(shards: int, levels: list[Array]) -> int:
    """How many to take in one step. Those past the end are nearly free on one shard, and a shuffle each on several."""
    if shards == 1:
        return max(16, len(levels))
    if takes_short_steps(shards):
        return 1 if levels and levels[-1].sum() > _QUIET_SHARE * np.sum(levels) else 3
    return 3 if levels else 6


def search(engine: Engine, graph: Shards, sources: Array, keeps_depths: bool = False) -> tuple[Shards, Array]:
    """Per hop and source, the number of nodes at that distance."""
    shards, levels = engine.shards, list[Array]()
    while len(levels) < MAX_HOPS and (not levels or levels[-1].any()):
        length = _next_hops(shards, levels)
        begin = hops.first_hop_with_depths if keeps_depths else hops.first_hop
        kernels: list[Kernel] = [partial(hops.first_hop, shards, None) if levels else partial(begin, shards, sources)]
        kernels += [partial(hops.next_hop, shards)] * (length - 1)
        kernels += reduced(shards, partial(hops.last_hop, len(sources)))
        with progress.part(_STEP_SHARE):
            graph = engine.advance(f"hops {len(levels) + 1} to {len(levels) + length}", graph, kernels)
        levels.extend(read_dense(graph.reports, "reached", "nodes", length, len(sources)))
    return graph, np.array(levels)


def measure_distances(engine: Engine, graph: Shards, count: int, seed: int, around: int | None = None) -> Distances:
    """Uses up `graph`. Sources are uniform among all nodes, or in the component `around` a node, if one is given.

    Those that reach the most nodes count.
    """
    if around is not None:
        graph, _ = search(engine, graph, np.array([around]))
    sources = choose_sources(engine, graph, count, partial(hops.nominate, count, seed, None if around is None else 0))
    graph, levels = search(engine, graph, sources)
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
