"""Group a source's communities into regions, which have few edges to each other."""

from functools import partial

import numpy as np

from tcl_spark.measure.communities.finding import sampled_edges
from tcl_spark.measure.communities.louvain import louvain
from tcl_spark.measure.communities.voting import NO_COMMUNITY, VOTE, tell_neighbours
from tcl_spark.measure.depths import NO_GROUP
from tcl_spark.shards.arrays import Array, Arrays, descending_ranks, max_by, run_heads, sum_by
from tcl_spark.shards.exchange import Inbox, Kernel, Step
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.sums import KEY, read_sums, reduced, table

MAX_REGIONS = 64
_RESOLUTION = 0.25  # two regions stay apart if they have under this share of the edges that chance would give
_LARGE_SHARE = 1 / 16  # of the largest region's stubs


def _introduce(shards: int, is_unlinked: Array, _: int, state: Arrays, __: Inbox) -> Step:
    tellers = np.flatnonzero(is_unlinked.take(membership := state["membership"]))
    return Step({"membership": membership}, tell_neighbours(shards, state, tellers, membership.take(tellers)))


def _first_ranks(columns: Arrays) -> Arrays:
    rows = np.lexsort([columns["rank"], columns[KEY]])
    return {name: values.take(rows.compress(run_heads(columns[KEY].take(rows)))) for name, values in columns.items()}


def _report_links(ranks: Array, _: int, state: Arrays, inbox: Inbox) -> Step:
    one, other = VOTE.low(inbox["votes"]), state["membership"].take(VOTE.high(inbox["votes"]))
    rows = np.flatnonzero((one != other) & (other != NO_COMMUNITY))
    return Step({}, report=table("links", one.take(rows), _first_ranks, rank=ranks.take(other.take(rows))))


def linking_edges(graph: ShardedGraph, stubs: Array, outer: Array) -> tuple[Array, Array]:
    """The communities at the ends of a sample of the edges.

    One whose `outer` stubs the sample has missed adds an edge to its largest neighbour. Without that it would be pooled
    with those of other regions, and its copies would link them.
    """
    one, other = sampled_edges(graph, seed=0)
    is_unlinked = np.append(outer > 0, False)  # The last is for NO_COMMUNITY.
    is_unlinked[np.append(one, other).compress(np.tile(one != other, 2))] = False
    if not is_unlinked.any():
        return one, other
    shards, ranks = graph.engine.shards, descending_ranks(stubs)
    kernels: list[Kernel] = [partial(_introduce, shards, is_unlinked)]
    kernels += reduced(shards, partial(_report_links, ranks), _first_ranks, is_large=True)
    reports = graph.engine.ask("link communities", graph.shards, kernels)
    unlinked, found = read_sums(reports, "links", "rank", reduce=_first_ranks)
    return np.append(one, unlinked), np.append(other, np.argsort(ranks).take(found))


def find_regions(stubs: Array, one: Array, other: Array) -> Array:
    """Each community's, from 0 for that of the largest. The least, and those without links, share the last.

    `one` and `other` are the communities at the ends of some edges.
    """
    is_between, regions = one != other, np.full(len(stubs), MAX_REGIONS)
    ends = np.concatenate([one.compress(is_between), other.compress(is_between), [stubs.argmax()]])
    linked, ends = np.unique(ends, return_inverse=True)
    one, other = ends[:-1].reshape(2, -1)
    groups = louvain(len(linked), one, other, len(ends), 0, _RESOLUTION)
    ranks = descending_ranks(max_by(groups, stubs.take(linked), groups.max() + 1))
    regions[linked] = np.minimum(ranks, MAX_REGIONS).take(groups)
    return regions


def large_regions(regions: Array, stubs: Array) -> Array:
    """The same, with NO_GROUP for the small ones. Each large one has a centre of its own, to count depths from."""
    sizes = sum_by(regions, stubs * (regions < MAX_REGIONS), MAX_REGIONS + 1)
    return np.where((sizes >= _LARGE_SHARE * sizes.max()).take(regions), regions, NO_GROUP)
