"""Find a source's communities: cut it into parts that a task can hold, and search each part on one shard.

The cut follows communities that were found on a sample. A source that is small enough is one part.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tcl_spark.measure.communities import voting
from tcl_spark.measure.communities.finding import (
    Communities,
    Sketch,
    announcing,
    edge_rate,
    sketch_communities,
    tallied,
)
from tcl_spark.measure.communities.louvain import louvain
from tcl_spark.measure.communities.voting import NO_COMMUNITY
from tcl_spark.methods.matched.fitting.search import Part, search_part
from tcl_spark.runtime.checks import MAX_EDGES
from tcl_spark.shards.arrays import Array, Arrays, index_in, ints, numbered, ranges, starts_of, sum_by
from tcl_spark.shards.exchange import Inbox, Step, post
from tcl_spark.shards.graph import NODE, ShardedGraph, own_nodes
from tcl_spark.traits.labels.mixing import CODES

_MOST_COMMUNITIES = 1 << 17  # that the searches of several parts add, which bounds the driver's tables
_STRAY_HOPS = 5
_RESOLUTION = 1 / 64  # so low that a part grows until it is full, or has hardly an edge to any other
_LEAST_PART_SHARE = 1 / 8  # of a full one


@dataclass(frozen=True, eq=False)
class _Plan:
    shards: int
    stubs: int  # of the source
    most_stubs: int  # of a part, which has room for as many edges as the sample
    columns: tuple[str, ...]  # of the nodes, which the search needs
    parts: Array  # per community of the sample
    quota: int  # the communities that a part may add to those


def _parts(sketch: Sketch, most_stubs: int, rate: float) -> Array:
    """Communities that are linked go together, and what is still small then shares a part."""
    groups = louvain(len(sketch.stubs), sketch.one, sketch.other, int(most_stubs * rate), 0, _RESOLUTION)
    sizes = sum_by(groups, sketch.stubs, int(groups.max()) + 1)
    least = int(_LEAST_PART_SHARE * most_stubs) + 1
    is_small = sizes < least
    shared = starts_of(sizes * is_small)[:-1] // least
    return numbered(np.where(is_small, -1 - shared, np.arange(len(sizes)))).take(groups)


def _all_in_one(state: Arrays, _: Inbox) -> Array:
    return np.where(state["degrees"] > 0, 0, NO_COMMUNITY).astype(np.int32)


def _gather(plan: _Plan, choose: voting.Choice, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Send each node to its part's shard, with its neighbours. Those without a community stay."""
    state = voting.with_membership(choose, state, inbox)
    degrees, membership = state["degrees"], state["membership"]
    receivers = np.where(membership == NO_COMMUNITY, plan.shards, plan.parts.take(membership) % plan.shards)
    columns = {name: state[name] for name in ("membership", "degrees", *plan.columns)}
    mail = post(receivers, plan.shards, nodes=own_nodes(shard, np.arange(len(degrees))), **columns)
    receivers = np.repeat(receivers.astype(np.min_scalar_type(plan.shards)), degrees)
    return Step(state, mail | post(receivers, plan.shards, neighbours=state["neighbours"]))


def _part_of(plan: _Plan, inbox: Inbox, rows: Array) -> Part:
    """The subgraph of those nodes. They are in the same order whatever the number of shards."""
    nodes, degrees = inbox["nodes"].take(rows), ints(inbox["degrees"].take(rows))
    others = ints(inbox["neighbours"].take(ranges(starts_of(inbox["degrees"]).take(rows), degrees)))
    one = np.repeat(np.arange(len(rows)), degrees)
    one, others = (column.compress(nodes.take(one) < others) for column in (one, others))
    other = index_in(nodes, others)
    is_within = other >= 0
    sides = inbox["roles"].take(rows) > 0 if "roles" in plan.columns else None
    codes = inbox[CODES].take(rows) if CODES in plan.columns else None
    return Part(degrees, one.compress(is_within), other.compress(is_within), plan.stubs, plan.most_stubs, sides, codes)


def _kept(part: Part, found: Array, is_stray: Array, quota: int) -> Array:
    """Per community: its number within the quota, or -1. The densest go first, and a single stray node has none."""
    nodes, ends = np.bincount(found), found.take(part.one)
    inner = np.bincount(ends.compress(ends == found.take(part.other)), minlength=len(nodes))
    is_kept = (nodes > 1) | (np.bincount(found, is_stray) == 0)
    is_kept[np.argsort(-inner / nodes, kind="stable")[quota:]] = False
    return np.where(is_kept, np.cumsum(is_kept) - 1, -1)


def _search(plan: _Plan, _: int, state: Arrays, inbox: Inbox) -> Step:
    """A node keeps its community of the sample if the search has none for it."""
    membership = ints(inbox["membership"]).copy()
    parts, is_stray = plan.parts.take(membership), np.ones(len(membership), bool)
    for number in np.unique(parts).tolist():
        rows = np.flatnonzero(parts == number)
        if len((part := _part_of(plan, inbox, rows)).one):
            found, is_stray[rows] = search_part(part)
            kept = _kept(part, found, is_stray.take(rows), plan.quota).take(found)
            first = len(plan.parts) + number * plan.quota
            membership[rows] = np.where(kept >= 0, first + kept, membership.take(rows))
    columns = {"nodes": NODE.low(inbox["nodes"]), "membership": membership.astype(np.int32), "is_stray": is_stray}
    return Step(state, post(NODE.high(inbox["nodes"]), plan.shards, **columns))


def _receive(shards: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Stray nodes wait to hear of a neighbour's community."""
    found = state["membership"].copy()
    found[inbox["nodes"]] = inbox["membership"]
    membership = found.copy()
    membership[inbox["nodes"].compress(inbox["is_stray"])] = NO_COMMUNITY
    state = state | {"membership": membership, "found": found, "has_told": np.zeros(len(found), bool)}
    return voting.spread(shards, MAX_EDGES, shard, state, Inbox())


def _settle(state: Arrays, inbox: Inbox) -> Array:
    membership = voting.adopt(state, inbox)["membership"]
    return np.where(membership == NO_COMMUNITY, state["found"], membership)


def search_parts(graph: ShardedGraph) -> Communities:
    """Uses up the graph's shards."""
    count, stubs, rate = graph.engine.shards, graph.histogram.stubs, edge_rate(graph)
    most_stubs = round(stubs * rate)
    columns = ("roles",) * graph.relation.is_two_sided + (CODES,) * (graph.schema.nodes.labels is not None)
    shards, choices, seed_rate = graph.shards, list[voting.Choice]([_all_in_one]), 1.0
    plan = _Plan(count, stubs, most_stubs, columns, ints([0]), graph.histogram.nodes)
    if rate < 1:
        sketch = sketch_communities(graph, seed=0)
        shards, choices, seed_rate = sketch.shards, sketch.choices, sketch.seed_rate
        parts = _parts(sketch, most_stubs, rate)
        plan = _Plan(count, stubs, most_stubs, columns, parts, max(_MOST_COMMUNITIES // (int(parts.max()) + 1), 1))
    kernels = announcing(graph, choices[:-1])
    kernels += [partial(_gather, plan, choices[-1]), partial(_search, plan), partial(_receive, count)]
    kernels += [partial(voting.spread, count, MAX_EDGES)] * _STRAY_HOPS
    return tallied(graph, shards, kernels + announcing(graph, [_settle]), seed_rate)
