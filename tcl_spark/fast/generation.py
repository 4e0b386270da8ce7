"""Twins of steps in `tcl_spark.generation`."""

import numpy as np
from numba.extending import register_jitable

from tcl_spark.fast.compiling import compiled
from tcl_spark.generation.adjacency import Adjacency
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.codec import EdgeCodec
from tcl_spark.shards.exchange import Parcel

_U = np.uint64
_NO_KEY = np.iinfo(np.int64).max


def merge(graph: Adjacency, proposals: Array, removed: Array, evict_below: int) -> tuple[Array, Array, Array]:
    bits = graph.codec.key.low_bits, graph.codec.entry.low_bits
    return _merge(graph.degrees, graph.entries, np.sort(proposals), np.sort(removed), *bits, int(evict_below))


@register_jitable
def _key_at(keys: Array, place: np.uint64) -> int:
    return keys[place] if place < _U(len(keys)) else _NO_KEY


@compiled
def _merge(
    degrees: Array, entries: Array, proposals: Array, removed: Array, entry_bits: int, age_bits: int, evict_below: int
) -> tuple[Array, Array, Array]:
    new_degrees, merged = np.empty(len(degrees), np.uint32), np.empty(len(entries) + len(proposals), entries.dtype)
    repeats, repeat_count, age_mask = np.empty(len(proposals), np.int64), 0, (1 << age_bits) - 1
    old, new, kept, gone = _U(0), _U(0), _U(0), _U(0)
    proposal, going = _key_at(proposals, new), _key_at(removed, gone)
    for node, degree in enumerate(degrees):
        lowest, end, first, last_pair = node << entry_bits, old + _U(degree), kept, -1
        while old < end or (new < _U(len(proposals)) and proposal >> entry_bits == node):
            key = lowest | entries[old] if old < end else _NO_KEY
            if proposal < key:
                new += _U(1)
                key, proposal = proposal, _key_at(proposals, new)
            else:
                old += _U(1)
                if key == going:
                    gone += _U(1)
                    going = _key_at(removed, gone)
                    continue
            if key >> age_bits == last_pair:
                repeats[repeat_count] = node
                repeat_count += 1
            else:
                merged[kept] = key - lowest
                kept += _U(key & age_mask >= evict_below)
            last_pair = key >> age_bits
        new_degrees[node] = kept - first
    return new_degrees, merged[:kept].copy(), repeats[:repeat_count].copy()


def to_owners(codec: EdgeCodec, first: Array, second: Array, age: Array | int) -> Parcel:
    bits = codec.node.low_bits, codec.key.low_bits, codec.entry.low_bits
    return Parcel(*_to_owners(ints(first), ints(second), ints(age).ravel(), *bits))


@compiled
def _to_owners(
    first: Array, second: Array, ages: Array, shard_bits: int, entry_bits: int, age_bits: int
) -> tuple[Array, Array]:
    mask, bounds = (1 << shard_bits) - 1, np.zeros((1 << shard_bits) + 1, np.int64)
    for row in range(len(first)):
        if first[row] != second[row]:
            bounds[_U((first[row] & mask) + 1)] += 1
            bounds[_U((second[row] & mask) + 1)] += 1
    for shard in range(mask + 1):
        bounds[shard + 1] += bounds[shard]
    keys, places = np.empty(bounds[-1], np.int64), bounds.astype(_U)
    for ends, others in ((first, second), (second, first)):
        for row in range(len(ends)):
            if ends[row] != others[row]:
                owner, age = _U(ends[row] & mask), ages[row if len(ages) > 1 else 0]
                keys[places[owner]] = ends[row] >> shard_bits << entry_bits | others[row] << age_bits | age
                places[owner] += _U(1)
    return keys, bounds
