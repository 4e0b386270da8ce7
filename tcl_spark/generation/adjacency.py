"""A shard of the graph being generated: its adjacency and queue, and how proposed edges join them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from tcl_spark.shards.arrays import Array, Arrays, ints, owners_of, run_heads, starts_of
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.exchange import Inbox, Parcel, Step, counters, post

# A node is starved when this many of its ends wait in the queue and they are over 1% of its target degree.
_STARVED_ENDS = 8


class Communities(Protocol):
    @property
    def count(self) -> int: ...

    def community_of(self, nodes: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Layout:
    """What every kernel knows about the graph. It follows from the model and options, never from the cluster."""

    histogram: Histogram
    shards: int
    codec: EdgeCodec
    seed: int
    communities: Communities | None = None

    @cached_property
    def edges(self) -> int:
        return self.histogram.edges

    def local(self, shard: int) -> Histogram:
        return self.histogram.of_shard(shard, self.shards)

    def to_both_owners(self, first: Array, second: Array, age: Array | int) -> dict[str, Parcel]:
        """Mail that proposes edges. A self-loop goes out once, because it earns its node one more try."""
        proper = np.flatnonzero(first != second)
        ends = np.concatenate([first, second.take(proper)])
        others = np.concatenate([second, first.take(proper)])
        ages = age if isinstance(age, int) else np.concatenate([age, age.take(proper)])
        keys = self.codec.pack(self.codec.node.high(ends), others, ages)
        return post(self.codec.node.low(ends), self.shards, proposals=keys)


class Adjacency:
    """A view of a shard's state: `degrees` per local node, their `entries` in order, and two lists of ends.

    The `queue` holds ends that are owed a try, and `advanced` holds ends that got a try before it was owed.
    """

    def __init__(self, layout: Layout, shard: int, state: Arrays) -> None:
        self.codec = layout.codec
        self.degrees = state["degrees"] if "degrees" in state else np.zeros(layout.local(shard).nodes, np.uint32)
        self.entries = state.get("entries", np.zeros(0, self.codec.entry_type))
        self.queue, self.advanced = state.get("queue", ints()), state.get("advanced", ints())

    @cached_property
    def starts(self) -> Array:
        return starts_of(self.degrees)

    def keys(self) -> Array:
        return self.codec.key.pack(owners_of(self.degrees), self.entries)

    def neighbour(self, local: Array, slot: Array) -> Array:
        return self.codec.entry.high(self.entries.take(self.starts.take(local) + slot))


def starved_ends(queue: Array, targets: Histogram) -> Array:
    """True for the queued ends of nodes that fall visibly short of their degree."""
    waiting = np.bincount(queue).take(queue)
    return (waiting >= _STARVED_ENDS) & (100 * waiting > targets.degree_of(queue))


def _cancel(queue: Array, advanced: Array, nodes: int) -> tuple[Array, Array]:
    """Set each node's queued ends off against the tries that it was given in advance."""
    if not len(advanced):
        return queue, advanced
    owed = np.bincount(queue, minlength=nodes) - np.bincount(advanced, minlength=nodes)
    return owners_of(np.maximum(owed, 0)), owners_of(np.maximum(-owed, 0))


def commit(layout: Layout, evict_below: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    """Drop the `removed` edges, accept the new proposals, queue this end of the others, and evict below an age.

    Both owners see every proposal for a pair, so they agree without another exchange.
    """
    codec, graph = layout.codec, Adjacency(layout, shard, state)
    proposals = np.sort(inbox["proposals"])
    local = codec.key.high(proposals)
    is_loop = codec.neighbour(proposals) == codec.node.pack(local, shard)
    held = graph.keys()
    if len(inbox["removed"]):
        held = np.delete(held, np.searchsorted(held, inbox["removed"]))
    keys = np.concatenate([held, proposals.compress(~is_loop)])
    keys.sort(kind="stable")  # a linear merge, because both halves are sorted

    keep = run_heads(codec.without_age(keys))
    repeats = codec.key.high(keys.compress(~keep))
    if evict_below:
        keep &= codec.entry.low(keys) >= evict_below
    keys = keys.compress(keep)

    loops = local.compress(is_loop)
    queue = np.concatenate([graph.queue, repeats, loops, inbox["unplaced"]])
    queue, advanced = _cancel(queue, graph.advanced, len(graph.degrees))
    holders, entries = codec.key.high(keys), codec.key.low(keys)
    report = counters(
        ends=len(keys),
        accepted_ends=len(proposals) - len(loops) - len(repeats),
        repeated_ends=len(repeats),
        loops=len(loops),
        queued=len(queue),
        starved=np.count_nonzero(starved_ends(queue, layout.local(shard))),
        owned=np.count_nonzero(codec.node.pack(holders, shard) < codec.entry.high(entries)),
    )
    degrees = np.bincount(holders, minlength=len(graph.degrees)).astype(np.uint32)
    state = {"degrees": degrees, "entries": entries.astype(codec.entry_type), "queue": queue, "advanced": advanced}
    return Step(state, report=report)
