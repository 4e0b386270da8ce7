"""Breadth-first search from many sources at once, with one bit per source in each node's `seen` words."""

from collections.abc import Callable
from functools import partial

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, ints
from tcl_spark.shards.codec import Pair, bit_counts, single_bits
from tcl_spark.shards.draws import keyed
from tcl_spark.shards.exchange import Inbox, Step
from tcl_spark.shards.graph import NODE, own_nodes
from tcl_spark.shards.neighbours import to_neighbours
from tcl_spark.shards.sums import dense_table, table

UNREACHED = 2000  # the depth of any node that is no nearer, so that neighbours differ by one at most

# (shard, its state) -> that state with the `seen` and the `frontier` from which a chain of hops starts
Begin = Callable[[int, Arrays], Arrays]


def lowest_priorities(count: int, columns: Arrays) -> Arrays:
    best = np.argsort(columns["priorities"])[:count]
    return {name: values.take(best) for name, values in columns.items()}


def nominate(count: int, seed: int, within: int | None, shard: int, state: Arrays, _: Inbox) -> Step:
    """This shard's part of a bottom-k sample of sources; `within` the component of an earlier source, if given."""
    local = np.flatnonzero(state["degrees"] if within is None else was_reached(state, within))
    columns = {"priorities": keyed(seed, "sources", state["ids"][local]), "nodes": own_nodes(shard, local)}
    return Step({}, report=table("sources", np.zeros_like(local), partial(lowest_priorities, count), **columns))


def at_sources(sources: Array, shard: int, state: Arrays) -> Arrays:
    kind, width = (np.uint32, 32) if len(sources) <= 32 else (np.uint64, 64)
    seen = np.zeros((-(-len(sources) // width), len(state["degrees"])), kind)
    mine = np.flatnonzero(NODE.high(sources) == shard)
    seen[mine // width, NODE.low(sources[mine])] = single_bits(mine % width, kind)
    return {name: array for name, array in state.items() if name != "depths"} | {"seen": seen, "frontier": seen}


def with_depths(sources: Array, shard: int, state: Arrays) -> Arrays:
    """Begin a search that leaves each node's hops from the nearest source in `depths`, up to UNREACHED."""
    state = at_sources(sources, shard, state)
    as_one = state["seen"].any(axis=0).astype(state["seen"].dtype)[None]
    depths = np.where(as_one[0], 0, UNREACHED).astype(np.int16)
    return state | {"seen": as_one, "frontier": as_one, "hop": np.zeros(1, np.int16), "depths": depths}


def as_left(_: int, state: Arrays) -> Arrays:
    """Go on where the last chain stopped."""
    return state


@compiled
def _unite_masks(nodes: Array, masks: Array, unions: Array) -> None:
    for row in range(len(nodes)):
        unions[nodes[row]] |= masks[row]


def _absorbed(state: Arrays, inbox: Inbox) -> Arrays:
    seen, nodes = state["seen"], inbox["nodes"]
    frontier = np.zeros(seen.shape, seen.dtype)
    for word in range(len(seen) if len(nodes) else 0):
        _unite_masks(nodes, inbox[f"word {word}"], frontier[word])
    frontier &= ~seen
    reached = np.concatenate([bit_counts(word[word != 0]) for word in frontier])
    if "depths" in state:
        hop = np.minimum(state["hop"] + 1, UNREACHED)
        state = state | {"hop": hop, "depths": np.where(frontier[0] & 1, hop, state["depths"])}
    return {**state, "seen": seen | frontier, "frontier": frontier, "reached": np.vstack([state["reached"], reached])}


def _spread(shards: int, state: Arrays) -> Step:
    active = np.flatnonzero(state["frontier"].any(axis=0))
    zeros, frontier = np.zeros(len(active), np.uint32), state["frontier"].take(active, axis=1)
    nodes, *words = to_neighbours(shards, state, active, Pair(0), zeros, *frontier)
    mail = {f"word {word}": masks for word, masks in enumerate(words)} | {"nodes": nodes}
    return Step({name: array for name, array in state.items() if name != "frontier"}, mail)


def first_hop(shards: int, begin: Begin, shard: int, state: Arrays, _: Inbox) -> Step:
    state = begin(shard, state)
    words = state["seen"]
    return _spread(shards, {**state, "reached": np.zeros((0, len(words) * words.itemsize * 8), np.int64)})


def next_hop(shards: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    return _spread(shards, _absorbed(state, inbox))


def last_hop(sources: int, _: int, state: Arrays, inbox: Inbox) -> Step:
    """Report, per hop of this chain and per source, how many nodes were newly reached."""
    state = _absorbed(state, inbox)
    return Step(state, report=dense_table("reached", nodes=state["reached"][:, :sources]))


def was_reached(state: Arrays, source: int) -> Array:
    """Per node, whether it lies in the component of the source with that index."""
    word, bit = divmod(source, state["seen"].itemsize * 8)
    return state["seen"][word] & single_bits(ints([bit]), state["seen"].dtype.type) != 0
