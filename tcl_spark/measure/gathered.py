"""Finish a breadth-first search on one shard, where a hop needs no exchange and costs only what it reaches."""

from functools import partial

import numpy as np

from tcl_spark.measure import hops
from tcl_spark.shards.arrays import Array, Arrays, distinct, in_slices, ints, owners_of, ranges, starts_of
from tcl_spark.shards.codec import bit_counts
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, post
from tcl_spark.shards.graph import NODE
from tcl_spark.shards.sums import dense_table

# Sending along an arc costs so many times as much as asking along one.
_PUSH_COST = 8
_PULLED_NODES = 1 << 14  # at a time, which bounds the memory


def _pushed(neighbours: Array, seen: Array, firsts: Array, degrees: Array, masks: Array) -> Array:
    """Mark the neighbours of the frontier's nodes, and return those that any source has newly reached."""
    others = neighbours.take(ranges(firsts, degrees))
    masks = np.repeat(masks, degrees) & ~seen.take(others)
    rows = np.flatnonzero(masks)
    np.bitwise_or.at(seen, ints(others.take(rows)), masks.take(rows))
    return ints(distinct(others.take(rows)))


def _pulled(starts: Array, neighbours: Array, seen: Array, before: Array) -> Array:
    """The same without direction, by having every node ask its neighbours (Beamer, Asanovic and Patterson, 2012)."""
    linked = np.flatnonzero(np.diff(starts))
    for first in range(0, len(linked), _PULLED_NODES):
        nodes = linked[first : first + _PULLED_NODES]
        firsts = starts.take(nodes)
        theirs = before.take(neighbours[firsts[0] : starts[nodes[-1] + 1]])
        seen[nodes] |= np.bitwise_or.reduceat(theirs, firsts - firsts[0])
    return np.flatnonzero(seen != before)


def _search_word(
    starts: Array, neighbours: Array, seen: Array, frontier: Array, most: int, is_directed: bool
) -> tuple[Array, Array, Array]:
    """Take up to `most` hops for the sources of one word.

    Returns what each node has then seen, the nodes that each hop and source newly reached, and the last hop that
    reached each node, or 0.
    """
    seen, before, latest = seen.copy(), seen.copy(), np.zeros(len(seen), np.int16)
    reached, nodes = np.zeros((most, 8 * seen.itemsize), np.int64), np.flatnonzero(frontier)
    masks = frontier.take(nodes)
    for hop in range(most):
        if not len(nodes):
            break
        firsts = starts.take(nodes)
        degrees = starts.take(nodes + 1) - firsts
        if is_directed or _PUSH_COST * degrees.sum() < len(neighbours):
            nodes = _pushed(neighbours, seen, firsts, degrees, masks)
        else:
            nodes = _pulled(starts, neighbours, seen, before)
        masks = seen.take(nodes) ^ before.take(nodes)
        before[nodes] ^= masks
        reached[hop], latest[nodes] = bit_counts(masks), hop + 1
    return seen, reached[: latest.max()], latest


def _send(shards: int, begin: hops.Begin, shard: int, state: Arrays, _: Inbox) -> Step:
    state = begin(shard, state)
    parts = {name: state[name] for name in ("degrees", "neighbours")} | {"nodes": ints([len(state["degrees"])])}
    parts |= {f"{name} {word}": masks for name in ("seen", "frontier") for word, masks in enumerate(state[name])}
    mail = {tag: Parcel(part, ints([0] + [len(part)] * shards)) for tag, part in parts.items()}  # all for shard 0
    return Step({name: array for name, array in state.items() if name != "frontier"}, mail)


def _renumbered(firsts: Array, nodes: Array) -> Array:
    return (firsts.take(NODE.high(nodes)) + NODE.low(nodes)).astype(np.int32)


def _search(shards: int, most: int, is_directed: bool, shard: int, state: Arrays, inbox: Inbox) -> Step:
    if shard:
        return Step(state)
    firsts, starts = starts_of(inbox["nodes"]), starts_of(inbox["degrees"])
    numbers = in_slices(partial(_renumbered, firsts), inbox["neighbours"])
    words = [
        _search_word(starts, numbers, inbox[f"seen {word}"], inbox[f"frontier {word}"], most, is_directed)
        for word in range(len(state["seen"]))
    ]
    results = {f"seen {word}": seen for word, (seen, _, _) in enumerate(words)}
    if "depths" in state:
        results["latest"] = words[0][2]
    taken = max(len(reached) for _, reached, _ in words)
    reached = np.hstack([np.pad(reached, [(0, taken - len(reached)), (0, 0)]) for _, reached, _ in words])
    return Step(state | {"reached": reached}, post(owners_of(inbox["nodes"]), shards, **results))


def _receive(sources: int, shard: int, state: Arrays, inbox: Inbox) -> Step:
    seen = np.array([inbox[f"seen {word}"] for word in range(len(state["seen"]))], state["seen"].dtype)
    report = {} if shard else dense_table("reached", nodes=state["reached"][:, :sources])
    state = {name: array for name, array in state.items() if name != "reached"} | {"seen": seen}
    if "depths" in state:
        latest = inbox["latest"].astype(np.int16)
        state["depths"] = np.where(latest, np.minimum(state["hop"] + latest, hops.UNREACHED), state["depths"])
    return Step(state, report=report)


def kernels(shards: int, begin: hops.Begin, sources: int, most: int, is_directed: bool) -> list[Kernel]:
    """They report as `hops.last_hop` does. The search cannot be taken further afterwards."""
    return [partial(_send, shards, begin), partial(_search, shards, most, is_directed), partial(_receive, sources)]
