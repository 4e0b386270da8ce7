"""A shard of the graph being generated: its adjacency and queue, and how proposed edges join them."""

from functools import cached_property

import numpy as np

from tcl_spark.generation.layout import Layout
from tcl_spark.runtime.twins import twinned
from tcl_spark.shards.arrays import Array, Arrays, ints, starts_of
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.exchange import Inbox, Step, counters

# A node is starved when this many of its ends wait in the queue and they are over 1% of its target degree.
_STARVED_ENDS = 8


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
        keys = np.repeat(self.codec.key.pack(np.arange(len(self.degrees)), 0), self.degrees)
        keys |= self.entries
        return keys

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


@twinned("generation.merge")
def _merge(graph: Adjacency, proposals: Array, removed: Array, evict_below: int) -> tuple[Array, Array, Array]:
    """The new degrees and entries, and the node of each end that repeats a pair."""
    codec, held = graph.codec, graph.keys()
    if len(removed):
        held = np.delete(held, np.searchsorted(held, removed))
    keys = np.concatenate([held, proposals])
    keys[len(held) :].sort()
    arrivals = np.bincount(codec.key.high(keys[len(held) :]), minlength=len(graph.degrees))
    keys.sort(kind="stable")  # a linear merge, because both halves are sorted

    entries = codec.entries_of(keys)
    repeated = codec.repeats_in(keys, entries)
    is_going = codec.ages_in(entries) < evict_below
    is_going[repeated] = True
    gone = np.append(keys.compress(is_going), removed)
    degrees = graph.degrees + arrivals - np.bincount(codec.key.high(gone), minlength=len(arrivals))
    return degrees.astype(np.uint32), entries.compress(~is_going), codec.key.high(keys.take(repeated))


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
