"""Score a uniform sample of edges for EM: per edge, the sum of 1/d over the common neighbours of its ends."""

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, owners_of, ranges, ranks_in, starts_of, sum_by
from tcl_spark.shards.draws import chance, keyed
from tcl_spark.shards.exchange import Inbox, Step, post
from tcl_spark.shards.graph import LINK, NODE, node_type, own_nodes
from tcl_spark.shards.neighbours import has_links

# Between two hubs, only this many evenly spaced neighbours of the smaller one are tried.
MAX_TRIED = 2048
# Scores are summed as fixed-point integers, whose sum does not depend on the order.
SCORE_UNIT = 2**44
_EDGES_AT_ONCE = 1 << 12  # a small graph's one shard lists all candidates, which would take a gigabyte at once
_GRAPH = ("degrees", "neighbours")


def sample_edges(shards: int, rate: float, shard: int, state: Arrays, _: Inbox) -> Step:
    degrees = state["degrees"]
    holders = owners_of(degrees)
    chosen = np.flatnonzero(chance(keyed(0, "em sample", state["ids"].take(holders), ranks_in(degrees)), rate))
    others, holders = state["neighbours"][chosen], holders[chosen]
    links = LINK.pack(NODE.low(others), own_nodes(shard, holders))
    mail = post(NODE.high(others), shards, links=links, degrees=degrees[holders])
    return Step({name: state[name] for name in _GRAPH}, mail)


def _tried_slots(firsts: Array, degrees: Array) -> Array:
    tried, is_hub = np.minimum(degrees, MAX_TRIED), degrees > MAX_TRIED
    slots, spacing = ranges(firsts, tried), np.arange(MAX_TRIED) * degrees[is_hub, None] // MAX_TRIED
    slots[np.repeat(is_hub, tried)] = (firsts[is_hub, None] + spacing).ravel()
    return slots


def list_candidates(shards: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """The end of lower degree takes the edge, so a hub's neighbours are never listed for a leaf's sake."""
    local, other, theirs = LINK.high(inbox["links"]), LINK.low(inbox["links"]), inbox["degrees"]
    mine = state["degrees"][local]
    taken = (mine < theirs) | ((mine == theirs) & (own_nodes(shard, local) < other))
    local, other, mine, theirs = local[taken], other[taken], mine[taken], theirs[taken]
    tried = np.minimum(mine, MAX_TRIED)
    firsts, bounds = starts_of(state["degrees"])[local], starts_of(tried)
    links, owners = np.empty(bounds[-1], np.int64), np.empty(bounds[-1], np.min_scalar_type(shards))
    for start in range(0, len(tried), _EDGES_AT_ONCE):
        rows, end = slice(start, start + _EDGES_AT_ONCE), min(start + _EDGES_AT_ONCE, len(tried))
        middle, places = state["neighbours"].take(_tried_slots(firsts[rows], mine[rows])), slice(*bounds[[start, end]])
        links[places] = LINK.pack(NODE.low(middle), np.repeat(other[rows], tried[rows]))
        owners[places] = NODE.high(middle)
    edges: Array = np.repeat(own_nodes(shard, np.arange(len(tried))).astype(node_type(shards)), tried)
    mail = post(owners, shards, links=links, edges=edges)
    return Step({**state, "lower": mine, "higher": theirs}, mail)


def check_candidates(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    common = np.flatnonzero(has_links(state, inbox["links"]))
    edges = inbox["edges"][common]
    scores = SCORE_UNIT // state["degrees"][LINK.high(inbox["links"][common])]
    mail = post(NODE.high(edges), shards, edges=NODE.low(edges), scores=scores)
    return Step({"lower": state["lower"], "higher": state["higher"]}, mail)


def sum_scores(_: int, state: Arrays, inbox: Inbox) -> Step:
    return Step({}, report={**state, "scores": sum_by(inbox["edges"], inbox["scores"], len(state["lower"]))})
