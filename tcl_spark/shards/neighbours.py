"""Mail along the edges of a graph that was read, and looking those up."""

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, Filter, accumulate, filter_for, ints, is_among, passes, starts_of
from tcl_spark.shards.codec import Pair
from tcl_spark.shards.exchange import Parcel, as_words, post
from tcl_spark.shards.graph import LINK, NODE

_LOCAL_BITS, _NEIGHBOUR_BITS = NODE.low_bits, LINK.low_bits


@compiled
def _count_neighbours(starts: Array, neighbours: Array, tellers: Array, bounds: Array) -> None:
    for row in range(len(tellers)):
        for slot in range(starts[tellers[row]], starts[tellers[row] + 1]):
            bounds[(neighbours[slot] >> _LOCAL_BITS) + 1] += 1
    accumulate(bounds)


@compiled
def _tell_neighbours(
    starts: Array, neighbours: Array, tellers: Array, places: Array, column: Array, factor: int, told: Array
) -> None:
    """Each is told the teller's value, plus its own local number times the factor."""
    for row in range(len(tellers)):
        for slot in range(starts[tellers[row]], starts[tellers[row] + 1]):
            shard, local = neighbours[slot] >> _LOCAL_BITS, neighbours[slot] & (1 << _LOCAL_BITS) - 1
            told[places[shard]] = np.int64(column[row]) + local * factor
            places[shard] += 1


def to_neighbours(
    shards: int, state: Arrays, tellers: Array, pair: Pair, lows: Array, *columns: Array
) -> tuple[Parcel, ...]:
    """Mail with a row for each edge of the tellers, which ascend.

    The first parcel has the neighbour's local number and the teller's value in `lows`, as a `pair` in the type of
    those. Each other has the teller's value in a column.
    """
    edges, bounds = (starts_of(state["degrees"]), state["neighbours"], ints(tellers)), np.zeros(shards + 1, np.int64)
    _count_neighbours(*edges, bounds)

    def parcel(column: Array, factor: int) -> Parcel:
        told = np.empty(bounds[-1], column.dtype)
        _tell_neighbours(*edges, bounds.copy(), as_words(column), factor, as_words(told))
        return Parcel(told, bounds)

    return parcel(lows, 1 << pair.low_bits), *(parcel(column, 0) for column in columns)


@compiled
def _look_up_links(starts: Array, neighbours: Array, links: Array, hashes: Filter, found: Array) -> None:
    for node in range(len(starts) - 1 if len(hashes.bits) > 1 else 0):
        for slot in range(starts[node], starts[node + 1]):
            passes(hashes, node << _NEIGHBOUR_BITS | neighbours[slot], True)
    for row in range(len(links)):
        found[row] = passes(hashes, links[row], False)
    for row in range(len(links)):
        node, sought = links[row] >> _NEIGHBOUR_BITS, links[row] & (1 << _NEIGHBOUR_BITS) - 1
        found[row] = found[row] and is_among(neighbours, starts[node], starts[node + 1] - starts[node], sought)


def has_links(state: Arrays, links: Array) -> Array:
    """Whether the shard has each LINK."""
    found, hashes = np.empty(len(links), bool), filter_for(len(state["neighbours"]), len(links))
    _look_up_links(starts_of(state["degrees"]), state["neighbours"], links, hashes, found)
    return found


@compiled
def _list_links(heads: Array, firsts: Array, counts: Array, others: Array, links: Array) -> None:
    link = 0
    for run in range(len(heads)):
        for slot in range(firsts[run], firsts[run] + counts[run]):
            links[link] = (heads[run] & (1 << _LOCAL_BITS) - 1) << _NEIGHBOUR_BITS | others[slot]
            link += 1


def links_to_runs(
    shards: int, heads: Array, firsts: Array, counts: Array, others: Array, **columns: Array
) -> dict[str, Parcel]:
    """Mail each head's shard its `links` to a run of the `others`, and with each its value in the columns."""
    runs = post(NODE.high(heads), shards, heads=heads, firsts=firsts, counts=counts, **columns)
    heads, firsts, counts = (ints(runs[name].values) for name in ("heads", "firsts", "counts"))
    bounds = starts_of(counts).take(runs["heads"].bounds)
    links = np.empty(bounds[-1], np.int64)
    _list_links(heads, firsts, counts, others, links)
    mail = {name: Parcel(np.repeat(runs[name].values, counts), bounds) for name in columns}
    return mail | {"links": Parcel(links, bounds)}
