"""Finish a breadth-first search on one shard, where a hop needs no exchange and costs only what it reaches."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tcl_spark.measure import hops
from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, in_slices, ints, owners_of, starts_of
from tcl_spark.shards.exchange import Inbox, Kernel, Parcel, Step, post
from tcl_spark.shards.graph import NODE
from tcl_spark.shards.sums import dense_table

# Sending along an arc costs so many times as much as asking along one.
_PUSH_COST = 4
_U = np.uint64


class _Search(NamedTuple):
    """For the sources of one word."""

    starts: Array
    neighbours: Array
    # Per node.
    seen: Array
    frontier: Array  # the sources that reached it in the last hop
    arriving: Array  # and those that do in this one
    latest: Array  # the last hop that reached it, or 0
    reached: Array  # per hop and source, the nodes that were new


def _push(search: _Search, nodes: Array, found: Array) -> int:
    """Mark the neighbours of the frontier's nodes. Lists those that any source has newly reached, and counts them."""
    count = 0
    for place in range(len(nodes)):
        for slot in range(search.starts[nodes[place]], search.starts[nodes[place] + 1]):
            other = search.neighbours[slot]
            new = search.frontier[nodes[place]] & ~search.seen[other]
            if new and not search.arriving[other]:
                found[count] = other
                count += 1
            search.arriving[other] |= new
    return count


def _pull(search: _Search, sources: np.uint64, found: Array) -> int:
    """The same without direction, by having each node ask its neighbours (Beamer, Asanovic and Patterson, 2012)."""
    count = 0
    for node in range(len(search.seen)):
        heard, missing = _U(0), sources & ~search.seen[node]
        for slot in range(search.starts[node], search.starts[node + 1] if missing else 0):
            heard |= search.frontier[_U(search.neighbours[slot])]
        if heard & missing:
            search.arriving[node], found[count] = heard & missing, node
            count += 1
    return count


@compiled
def _take_hops(search: _Search, nodes: Array, count: int, found: Array, is_directed: bool) -> int:
    """From the first `count` of the nodes. Returns how many hops reached any."""
    for hop in range(len(search.reached) // 64):
        arcs, sources = 0, _U(0)
        for place in range(count):
            arcs += search.starts[nodes[place] + 1] - search.starts[nodes[place]]
            sources |= search.frontier[nodes[place]]
        is_sparse = is_directed or _PUSH_COST * arcs < len(search.neighbours)
        new_count = _push(search, nodes[:count], found) if is_sparse else _pull(search, sources, found)
        if new_count == 0:
            return hop
        for place in range(count):
            search.frontier[nodes[place]] = 0
        count, reached = new_count, search.reached[64 * hop : 64 * hop + 64]
        for place in range(count):
            node = nodes[place] = found[place]
            new = search.frontier[node] = search.arriving[node]
            search.seen[node] |= new
            search.arriving[node], search.latest[node] = 0, hop + 1
            for bit in range(64):
                reached[bit] += np.int64(new >> _U(bit) & _U(1))
    return len(search.reached) // 64


def _search_word(
    starts: Array, neighbours: Array, seen: Array, frontier: Array, most: int, is_directed: bool
) -> tuple[Array, Array, Array]:
    """Take up to `most` hops. Returns the search's `seen`, `reached` and `latest`."""
    reached, (nodes, found), active = (
        np.zeros((most, 64), np.int64),
        np.empty((2, len(seen)), np.int32),
        np.flatnonzero(frontier),
    )
    words = seen.astype(_U), frontier.astype(_U), np.zeros(len(seen), _U)
    search = _Search(starts, neighbours, *words, np.zeros(len(seen), np.int16), reached.ravel())
    nodes[: len(active)] = active
    taken = _take_hops(search, nodes, len(active), found, is_directed)
    return search.seen.astype(seen.dtype), reached[:taken, : 8 * seen.itemsize], search.latest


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
