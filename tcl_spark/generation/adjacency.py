"""A shard of the graph being generated: its adjacency and queue, and how proposed edges join them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, contains, ints, owners_of, starts_of
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.exchange import Inbox, Step, counters

# A node is starved when this many of its ends wait in the queue and they are over 1% of its target degree.
_STARVED_ENDS = 8
_NO_KEY = np.iinfo(np.int64).max


class Adjacency:
    """A view of a shard's state: `degrees` per local node, their `entries` in order, and two lists of ends.

    The `queue` holds ends that are owed a try, and `advanced` holds ends that got a try before it was owed.
    """

    def __init__(self, layout: Layout, shard: int, state: Arrays) -> None:
        self.codec, self._shard = layout.codec, shard
        self.degrees = state["degrees"] if "degrees" in state else np.zeros(layout.local(shard).nodes, np.uint32)
        self.entries = state.get("entries", np.zeros(0, self.codec.entry_type))
        self.queue, self.advanced = state.get("queue", ints()), state.get("advanced", ints())

    @cached_property
    def starts(self) -> Array:
        return starts_of(self.degrees)

    def keys(self) -> Array:
        return self.codec.key.pack(owners_of(self.degrees), self.entries)

    def leads_upward(self) -> Array:
        """Per entry, whether the neighbour has the higher number. An edge belongs to its lower end."""
        codec = self.codec
        nodes = codec.node.pack(np.arange(len(self.degrees)), self._shard)
        return np.repeat(codec.entry.pack(nodes, 0).astype(codec.entry_type), self.degrees) < self.entries

    def neighbour(self, local: Array, slot: Array) -> Array:
        return self.codec.entry.high(self.entries.take(self.starts.take(local) + slot))


def starved_ends(queue: Array, targets: Histogram) -> Array:
    """True for the queued ends of nodes that fall visibly short of their degree."""
    waiting = np.bincount(queue).take(queue)
    return (waiting >= _STARVED_ENDS) & (100 * waiting > targets.degree_of(queue))


def _cancel(queue: Array, advanced: Array) -> tuple[Array, Array]:
    """Set each node's queued ends off against the tries that it was given in advance."""
    if not len(advanced):
        return queue, advanced
    nodes, owed = summed_by_key(np.append(queue, advanced), np.repeat([1, -1], [len(queue), len(advanced)]))
    return np.repeat(nodes, np.maximum(owed, 0)), np.repeat(nodes, np.maximum(-owed, 0))


class _Merged(NamedTuple):
    degrees: Array
    entries: Array
    repeats: Array  # the node of each end that repeats a pair


@compiled
def _merge_proposals(
    degrees: Array, entries: Array, proposals: Array, entry_bits: int, age_bits: int, evict_below: int, merged: _Merged
) -> int:
    """The proposals are sorted, and end with _NO_KEY. Returns the number of repeats."""
    old = new = kept = repeats = 0
    ages = (1 << age_bits) - 1
    for node in range(len(degrees)):
        end, first, last = old + degrees[node], kept, -1
        while True:
            proposal = proposals[new] - (node << entry_bits)
            while old < end and entries[old] <= proposal | ages:
                last = merged.entries[kept] = entries[old]
                old, kept = old + 1, kept + (last & ages >= evict_below)
            if proposal >> entry_bits:  # It is for a later node.
                break
            is_repeat = proposal | ages == last | ages
            merged.repeats[repeats] = node
            last = merged.entries[kept] = proposal
            new, repeats = new + 1, repeats + is_repeat
            kept += not is_repeat and proposal & ages >= evict_below
        merged.degrees[node] = kept - first
    return repeats


def _merge(graph: Adjacency, proposals: Array, removed: Array, evict_below: int) -> _Merged:
    degrees, entries, codec = graph.degrees, graph.entries, graph.codec
    if len(removed):
        is_gone = contains(np.sort(removed), graph.keys())
        degrees = degrees - np.bincount(codec.key.high(removed), minlength=len(degrees)).astype(degrees.dtype)
        entries = entries.compress(~is_gone)
    proposals = np.append(proposals, _NO_KEY)
    proposals.sort()
    room: Array = np.empty(len(entries) + len(proposals), codec.entry_type)
    merged = _Merged(np.empty(len(degrees), np.uint32), room, np.empty_like(proposals))
    count = _merge_proposals(degrees, entries, proposals, codec.key.low_bits, codec.entry.low_bits, evict_below, merged)
    return _Merged(merged.degrees, room[: merged.degrees.sum()].copy(), merged.repeats[:count])


def commit(layout: Layout, evict_below: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Drop the `removed` edges, accept the new proposals, queue this end of the others, and evict below an age.

    Both owners see every proposal for a pair, so they agree without another exchange.
    """
    graph, proposals, loops = Adjacency(layout, shard, state), inbox["proposals"], np.sort(inbox["loops"])
    degrees, entries, repeats = _merge(graph, proposals, inbox["removed"], evict_below)
    queue = np.concatenate([graph.queue, repeats, loops, inbox["unplaced"]])
    queue, advanced = _cancel(queue, graph.advanced)
    report = counters(
        ends=len(entries),
        accepted_ends=len(proposals) - len(repeats),
        repeated_ends=len(repeats),
        loops=len(loops),
        queued=len(queue),
        starved=np.count_nonzero(starved_ends(queue, layout.local(shard))),
    )
    state = {"degrees": degrees, "entries": entries, "queue": queue, "advanced": advanced}
    return Step(state, report=report)
