"""Reduce a source to templates: find its communities and its nodes' depths, count their edges, and pool them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from tcl_spark.measure.communities.voting import NO_COMMUNITY, VOTE
from tcl_spark.measure.depths import measure_depths
from tcl_spark.measure.hops import UNREACHED
from tcl_spark.methods.matched.communities.templates import Templates
from tcl_spark.methods.matched.fitting.census import Census, Classes, take_census
from tcl_spark.methods.matched.fitting.parts import search_parts
from tcl_spark.methods.matched.fitting.pooling import Pooling, with_unseen_components
from tcl_spark.methods.matched.fitting.regions import find_regions, large_regions, linking_edges
from tcl_spark.methods.matched.fitting.room import room_for, within_room
from tcl_spark.shards.arrays import Array, Arrays, ints, sum_by
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import ShardedGraph
from tcl_spark.shards.sums import read_sums, reduced, table


class Description(NamedTuple):
    graph: ShardedGraph  # whose shards now hold each node's community, in `membership`
    census: Census
    templates: Templates
    classes: Array  # each community's template


def _count_depths(_: int, state: Arrays, __: Inbox) -> Step:
    rows = np.flatnonzero(state["membership"] != NO_COMMUNITY)
    keys = VOTE.pack(ints(state["membership"].take(rows)), ints(state["depths"].take(rows)))
    return Step({}, report=table("depths", keys))


def _depths(graph: ShardedGraph, nodes: Array) -> tuple[Array, int]:
    """Each community's mean depth, rounded down, and the community of the deepest node."""
    reports = graph.engine.ask("depths", graph.shards, reduced(graph.engine.shards, _count_depths, is_large=True))
    keys, counts = read_sums(reports, "depths", "rows")
    communities, depths = VOTE.high(keys), VOTE.low(keys)
    means = sum_by(communities, depths * counts, len(nodes)) // np.maximum(nodes, 1)
    return means, int(communities[(depths % UNREACHED).argmax()])


def describe(source: ShardedGraph, table_bytes: int) -> Description:
    """Uses up the source's shards."""
    found, histogram = search_parts(source), source.histogram
    nodes, stubs = found.total(found.nodes), found.total(found.stubs)
    regions = find_regions(stubs, *linking_edges(replace(source, shards=found.graph), stubs, found.total(found.outer)))
    graph = replace(source, shards=measure_depths(source.engine, found.graph, large_regions(regions, stubs)))
    base_depths, deepest = _depths(graph, nodes)
    pooling = Pooling(found, deepest, regions)
    finest = pooling.classes(0)
    sizes = sum_by(finest, nodes > 0, finest.max() + 1)
    census = take_census(graph, Classes(finest, pooling.regions(0), sizes.take(finest) == 1, base_depths), sizes)
    unseen = histogram.nodes - int(nodes.sum())
    census = replace(census, templates=with_unseen_components(census.templates, found.seed_rate, unseen))
    templates, classes = within_room(pooling, census, room_for(histogram, graph.relation.roles, table_bytes))
    templates = _with_every_role(templates, source)
    return Description(graph, census, templates, classes)


def _with_every_role(templates: Templates, source: ShardedGraph) -> Templates:
    """A role may occur only on components that a sample has missed. It then gets a template of one node."""
    present = np.bincount(templates.stratum % templates.roles, minlength=templates.roles) > 0
    missing = np.flatnonzero(np.array([part.nodes > 0 for part in source.by_role.by_role]) & ~present)
    added = {"template": len(templates.communities) + np.arange(len(missing)), "stratum": missing}
    added |= dict.fromkeys(("communities", "nodes", "partners"), np.ones_like(missing))
    added |= dict.fromkeys(("region", "outbound", "spread", "layer"), np.zeros_like(missing))
    columns: dict[str, Any] = {name: np.append(getattr(templates, name), more) for name, more in added.items()}
    return replace(templates, **columns)
