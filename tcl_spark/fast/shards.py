"""Twins of steps in `tcl_spark.shards`."""

import numpy as np

from tcl_spark.fast.compiling import compiled
from tcl_spark.shards.arrays import Array, Arrays, ints, starts_of
from tcl_spark.shards.degrees import Histogram
from tcl_spark.shards.graph import NODE
from tcl_spark.shards.hashing import XX_PRIMES

_U = np.uint64
_SEARCHES_AT_ONCE = 256  # they wait for memory together
_GUIDE_CELLS = 1 << 15


def contains(ordered: Array, wanted: Array) -> Array:
    if not len(ordered):
        return np.zeros(len(wanted), bool)
    bits = len(ordered).bit_length() + 3 if 2 * len(wanted) > len(ordered) else 0
    kind = _U if ordered.dtype == _U else np.int64
    return _contains(np.asarray(ordered, kind), np.asarray(wanted, kind), bits, XX_PRIMES[0])


@compiled
def _contains(ordered: Array, wanted: Array, hash_bits: int, factor: np.uint64) -> Array:
    """Hashes of so many bits, if any, rule out most values that are absent."""
    is_used, shift = np.zeros((1 << hash_bits >> 3) + 1, np.uint8), _U(64 - hash_bits)
    for value in ordered[: len(ordered) if hash_bits else 0]:
        cell = _U(value) * factor >> shift
        is_used[cell >> _U(3)] |= _U(1) << (cell & _U(7))
    found, places = np.zeros(len(wanted), np.bool_), np.empty(_SEARCHES_AT_ONCE, _U)
    rows, values, row = np.empty(_SEARCHES_AT_ONCE, _U), np.empty(_SEARCHES_AT_ONCE, wanted.dtype), _U(0)
    while row < _U(len(wanted)):
        count = _U(0)
        while row < _U(len(wanted)) and count < _U(_SEARCHES_AT_ONCE):
            rows[count], values[count], cell = row, wanted[row], _U(wanted[row]) * factor >> shift
            count += _U(is_used[cell >> _U(3)]) >> (cell & _U(7)) & _U(1) if hash_bits else _U(1)
            row += _U(1)
        if not count:
            break
        low = max(np.searchsorted(ordered, values[:count].min()) - 1, 0)
        places[:], width = low, _U(min(np.searchsorted(ordered, values[:count].max()) + 1, len(ordered)) - low)
        while width > _U(1):
            half = width >> _U(1)
            for at in range(count):
                places[at] += half * _U(ordered[places[at] + half] <= values[at])
            width -= half
        for at in range(count):
            found[rows[at]] = ordered[places[at]] == values[at]
    return found


def by_receiver(receivers: Array, shards: int, *columns: Array) -> tuple[Array, ...]:
    bounds = _bounds(receivers, shards)

    def grouped(column: Array) -> Array:
        if column.dtype.kind not in "biuf" or column.shape != receivers.shape:
            return column.take(_grouped(receivers, bounds, np.arange(len(receivers))))
        return _grouped(receivers, bounds, column.view(f"i{column.itemsize}")).view(column.dtype)  # so that types share

    return bounds, *map(grouped, columns)


@compiled
def _bounds(receivers: Array, shards: int) -> Array:
    counts = np.zeros(shards + 2, np.int64)
    for receiver in receivers:
        counts[min(receiver, shards) + 1] += 1
    for shard in range(shards):
        counts[shard + 1] += counts[shard]
    return counts[:-1]


@compiled
def _grouped(receivers: Array, bounds: Array, column: Array) -> Array:
    grouped, places = np.empty(len(column), column.dtype), bounds.astype(_U)
    for row in range(len(column)):
        receiver = _U(min(receivers[row], len(bounds) - 1))
        grouped[places[receiver]] = column[row]
        places[receiver] += _U(1)
    return grouped[: bounds[-1]]


def to_neighbours(shards: int, state: Arrays, tellers: Array, *columns: Array) -> tuple[Array, ...]:
    edges = starts_of(state["degrees"]), state["neighbours"], ints(tellers), NODE.low_bits
    bounds, nodes = _neighbours_by_shard(*edges, shards)
    values = (_told(*edges, bounds, column.view(f"i{column.itemsize}")).view(column.dtype) for column in columns)
    return bounds, nodes, *values


@compiled
def _neighbours_by_shard(starts: Array, others: Array, tellers: Array, bits: int, shards: int) -> tuple[Array, Array]:
    bounds = np.zeros(shards + 1, np.int64)
    for teller in tellers:
        for slot in range(_U(starts[teller]), _U(starts[teller + 1])):
            bounds[_U((others[slot] >> bits) + 1)] += 1
    for shard in range(shards):
        bounds[shard + 1] += bounds[shard]
    nodes, places = np.empty(bounds[-1], np.uint32), bounds.astype(_U)
    for teller in tellers:
        for slot in range(_U(starts[teller]), _U(starts[teller + 1])):
            receiver = _U(others[slot] >> bits)
            nodes[places[receiver]] = others[slot] & (1 << bits) - 1
            places[receiver] += _U(1)
    return bounds, nodes


@compiled
def _told(starts: Array, others: Array, tellers: Array, bits: int, bounds: Array, column: Array) -> Array:
    values, places = np.empty(bounds[-1], column.dtype), bounds.astype(_U)
    for row, teller in enumerate(tellers):
        for slot in range(_U(starts[teller]), _U(starts[teller + 1])):
            receiver = _U(others[slot] >> bits)
            values[places[receiver]] = column[row]
            places[receiver] += _U(1)
    return values


def hash_words(words: Array, seeds: Array) -> Array:
    return _hash_words(words, seeds, *XX_PRIMES)


@compiled
def _hash_words(words: Array, seeds: Array, xx1: _U, xx2: _U, xx3: _U, xx4: _U, xx5: _U) -> Array:
    digests = np.empty(len(words), _U)
    for row in range(len(words)):
        bits = words[row] * xx2
        bits = (seeds[row] + xx5 + _U(8)) ^ (bits << _U(31) | bits >> _U(33)) * xx1
        bits = (bits << _U(27) | bits >> _U(37)) * xx1 + xx4
        bits = (bits ^ bits >> _U(33)) * xx2
        bits = (bits ^ bits >> _U(29)) * xx3
        digests[row] = bits ^ bits >> _U(32)
    return digests


def nodes_of_stubs(histogram: Histogram, stubs: Array) -> Array:
    return _nodes_of_stubs(stubs, histogram.first_stubs, histogram.first_nodes, ints(histogram.degrees))


@compiled
def _nodes_of_stubs(stubs: Array, first_stubs: Array, first_nodes: Array, degrees: Array) -> Array:
    cell_bits = 0
    while first_stubs[-1] >> cell_bits > min(_GUIDE_CELLS, len(stubs)):
        cell_bits += 1
    guide, found = np.empty((first_stubs[-1] >> cell_bits) + 1, np.int32), 0
    for cell in range(len(guide)):
        while found + 1 < len(degrees) and first_stubs[found + 1] <= cell << cell_bits:
            found += 1
        guide[cell] = found
    nodes = np.empty(len(stubs), np.int64)
    for row, stub in enumerate(stubs):
        own = _U(guide[_U(stub >> cell_bits)])
        while first_stubs[own + _U(1)] <= stub:
            own += _U(1)
        nodes[row] = first_nodes[own] + np.int64(_U(stub - first_stubs[own]) // _U(degrees[own]))
    return nodes
