"""A sample of the triangles that each of a shard's pairs lies on."""

from typing import NamedTuple

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, starts_of
from tcl_spark.shards.draws import Stream, next_below
from tcl_spark.shards.exchange import post

_PER_BURST, _MOST = 3, 24  # triangles. A pair gets more by its ends' lower degree, one on average.
_PROBES = 6  # neighbours, for each of those


class Corners(NamedTuple):
    """Arc 2p, and then two arcs from here, lead round a triangle of pair p."""

    starts: Array  # per pair
    arcs: Array
    weights: Array  # per pair: how many of its triangles each stands for


@compiled
def _sample(
    starts: Array, arcs: Array, others: Array, room: Array, marks: Array, generator: Array, found: Array, weights: Array
) -> int:
    """Each node has a run of the arcs that leave it. It marks them, and probes those of its smaller neighbours."""
    for node in range(len(marks)):
        own = starts[node + 1] - starts[node]
        for place in range(starts[node], starts[node + 1]):
            marks[others[place]] = place
        for place in range(starts[node], starts[node + 1]):
            other, pair, is_back = others[place], arcs[place] >> 1, arcs[place] & 1
            degree = starts[other + 1] - starts[other]
            if room[pair] == room[pair + 1] or (degree, other) > (own, node):
                continue
            at, offset, probes = room[pair], next_below(generator, degree), 0
            while probes < min(degree, _PROBES * (room[pair + 1] - room[pair])) and at < room[pair + 1]:
                second = starts[other] + offset + probes - degree * (offset + probes >= degree)
                third, probes = marks[others[second]], probes + 1
                if third >= starts[node]:
                    found[2 * at + is_back], found[2 * at + 1 - is_back] = (
                        arcs[second] ^ is_back,
                        arcs[third] ^ 1 ^ is_back,
                    )
                    at += 1
            weights[pair] = degree / probes
    kept = 0
    for pair in range(len(weights)):  # The room becomes the starts of those that were found.
        first, room[pair] = room[pair], kept
        while first < room[pair + 1] and found[2 * first] >= 0:
            found[2 * kept], found[2 * kept + 1] = found[2 * first], found[2 * first + 1]
            first, kept = first + 1, kept + 1
    room[len(weights)] = kept
    return kept


def corners_of(ends: Array, bursts: Array, stream: Stream) -> Corners:
    """From each arc's sender, and each pair's bursts."""
    degrees = np.bincount(ends)
    leaving = post(
        ends, len(degrees), arcs=np.arange(len(ends), dtype=np.int32), others=ends.reshape(-1, 2)[:, ::-1].ravel()
    )
    least = np.minimum(*degrees.take(ends).reshape(-1, 2).T) - 1
    counts = np.minimum(np.minimum(_PER_BURST * bursts, _MOST) + least * len(least) // max(int(least.sum()), 1), least)
    room, marks = starts_of(counts), np.full(len(degrees), -1, np.int32)
    found, weights = np.full(2 * room[-1], -1, np.int32), np.zeros(len(counts), np.float32)
    arcs, others = (parcel.values for parcel in leaving.values())
    kept = _sample(starts_of(degrees), arcs, others, room, marks, stream.generator, found, weights)
    return Corners(room, found[: 2 * kept], weights)
