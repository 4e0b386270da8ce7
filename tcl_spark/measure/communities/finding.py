"""The schedule that finds communities."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.measure.communities import voting
from tcl_spark.measure.communities.louvain import louvain
from tcl_spark.shards.arrays import Array, Arrays, ints, starts_of, sum_by
from tcl_spark.shards.degrees import BLOCK
from tcl_spark.shards.engines.base import Shards
from tcl_spark.shards.exchange import Inbox, Kernel, Step, takes_short_steps
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.sums import read_sums, reduced

SKETCH_EDGES = 1 << 21
SEEDS = 1 << 17
MAX_STUBS = 1 << 21  # in one community, so that a shard can build it
_HOPS_AT_ONCE = 4
_MAX_HOPS = 32
_SWEEPS = 3


@dataclass(frozen=True, eq=False)
class Communities:
    """A row for each community and stratum that has a node, in that order."""

    graph: Shards  # now also holds each node's community, in `membership`
    seed_rate: float  # each node's chance of being a seed. A component without a seed has no community.
    community: Array
    stratum: Array
    nodes: Array
    stubs: Array
    outer: Array  # the stubs that lead to other communities

    def total(self, values: Array) -> Array:
        return sum_by(self.community, values, int(self.community[-1]) + 1)

    def outer_share(self, stubs: int) -> float:
        return int(self.outer.sum()) / stubs

    def modularity(self, stubs: int) -> float:
        return 1 - self.outer_share(stubs) - int(np.sum(self.total(self.stubs).astype(object) ** 2)) / stubs**2


class Sketch(NamedTuple):
    """Communities that the driver has found on a sample of the edges."""

    shards: Shards
    choices: list[voting.Choice]  # of those shards' communities. Each is to be announced before the next.
    seed_rate: float
    # The communities at both ends of the sampled edges, and so the stubs of each.
    one: Array
    other: Array
    stubs: Array


def _after(prepare: Callable[[int, Arrays], Arrays], kernel: Kernel, shard: int, state: Arrays, inbox: Inbox) -> Step:
    return kernel(shard, prepare(shard, state), inbox)


def _seeded(graph: ShardedGraph, rate: float, seed: int) -> tuple[Shards, int]:
    """Join each node to a seed near it. Also returns the number of seeds."""
    engine, histogram, shards = graph.engine, graph.histogram, graph.shards
    firsts = starts_of(engine.ask("count seeds", shards, [partial(voting.count_seeds, rate, seed)]).column("seeds"))
    plant = partial(_after, partial(voting.plant, rate, seed, firsts))
    if rate == 1:
        return engine.advance("seed communities", shards, [partial(plant, voting.count_untold)]), int(firsts[-1])
    for first in range(0, _MAX_HOPS, _HOPS_AT_ONCE):
        limits = [
            min(histogram.stubs * 2 * 3**hop // histogram.nodes, histogram.nodes)
            for hop in range(first, first + _HOPS_AT_ONCE)
        ]
        kernels: list[Kernel] = [partial(voting.spread, engine.shards, limit) for limit in limits]
        kernels[0] = kernels[0] if first else partial(plant, kernels[0])
        shards = engine.advance(f"spread membership, hop {first + 1} on", shards, [*kernels, voting.count_untold])
        if not shards.reports.total("untold"):
            break
    return shards, int(firsts[-1])


def sampled_edges(graph: ShardedGraph, seed: int) -> tuple[Array, Array]:
    """The membership at both ends of a bounded sample of the edges."""
    engine = graph.engine
    kernels: list[Kernel] = [partial(voting.sample_edges, engine.shards, edge_rate(graph), seed), voting.report_edges]
    sketch = engine.ask("sample edges", graph.shards, kernels)
    return ints(sketch.column("one")), ints(sketch.column("other"))


def edge_rate(graph: ShardedGraph) -> float:
    """Each edge's chance of being in that sample."""
    return min(SKETCH_EDGES / graph.edges, 1.0)


def sketch_communities(graph: ShardedGraph, seed: int) -> Sketch:
    """Uses up the graph's shards."""
    rate = edge_rate(graph)
    seed_rate = 1.0 if rate == 1 else min(SEEDS / graph.histogram.nodes, 1.0)
    shards, seeds = _seeded(graph, seed_rate, seed)
    one, other = sampled_edges(replace(graph, shards=shards), seed)
    groups = louvain(seeds, one, other, int(MAX_STUBS * rate), seed)
    one, other = groups.take(one), groups.take(other)
    totals = ints(np.bincount(np.append(one, other), minlength=int(groups.max()) + 1) / rate)
    choices: list[voting.Choice] = [partial(voting.join_groups, groups)]
    if rate < 1:
        choices += [partial(voting.move, totals, MAX_STUBS, seed, sweep) for sweep in range(_SWEEPS)]
    while len(choices) > 1 and takes_short_steps(graph.engine.shards):
        kernels: list[Kernel] = [*announcing(graph, choices[:1]), partial(voting.keep, choices[1])]
        shards, choices = graph.engine.advance("move between communities", shards, kernels), [voting.stay, *choices[2:]]
    return Sketch(shards, choices, seed_rate, one, other, totals)


def announcing(graph: ShardedGraph, choices: list[voting.Choice]) -> list[Kernel]:
    return [partial(voting.announce, graph.engine.shards, choose) for choose in choices]


def tallied(graph: ShardedGraph, shards: Shards, kernels: list[Kernel], seed_rate: float) -> Communities:
    """Run kernels of which the last announces the membership, and count the communities' nodes and stubs."""
    count = reduced(graph.engine.shards, partial(voting.tally, graph.relation.roles), is_large=True)
    shards = graph.engine.advance("communities", shards, kernels + count)
    blocks, *sums = read_sums(shards.reports, "blocks", "nodes", "stubs", "outer")
    return Communities(shards, seed_rate, BLOCK.high(blocks), BLOCK.low(blocks), *sums)


def find_communities(graph: ShardedGraph, seed: int) -> Communities:
    """Uses up the graph's shards."""
    sketch = sketch_communities(graph, seed)
    return tallied(graph, sketch.shards, announcing(graph, sketch.choices), sketch.seed_rate)
