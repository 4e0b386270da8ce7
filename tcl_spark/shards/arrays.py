"""Small vector idioms that several kernels share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tcl_spark.runtime.compiling import compiled

Array = NDArray[Any]
Arrays = dict[str, Array]

_U = np.uint64
_SLICE_ROWS = 1 << 15
GOLDEN = _U(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads neighbouring values evenly
GOLDEN_SHARE = 0.6180339887498949  # its multiples lie evenly between 0 and 1
_GUIDE_CELLS = 1 << 15


def ints(values: Any = ()) -> Array:
    return np.asarray(values, dtype=np.int64)


def in_slices(function: Callable[..., Array], *columns: Array) -> Array:
    """`function(*columns)` for one that treats each row by itself, with temporaries that stay in the cache."""
    starts = range(0, max(len(columns[0]), 1), _SLICE_ROWS)
    return np.concatenate([function(*(column[start : start + _SLICE_ROWS] for column in columns)) for start in starts])


def starts_of(counts: Array) -> Array:
    """Offsets of consecutive runs with these lengths, and their total at the end."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def accumulate(values: Array) -> None:
    """A running sum in place, for compiled loops."""
    for index in range(1, len(values)):
        values[index] += values[index - 1]


def owners_of(counts: Array) -> Array:
    """For runs with these lengths, the run that each position belongs to."""
    return np.repeat(np.arange(len(counts)), counts)


def guide_to(starts: Array, count: int) -> tuple[Array, int]:
    """For so many searches among runs with these starts: the run of each 2^bits-th position, and those bits."""
    bits = (int(starts[-1]) // min(count + 1, _GUIDE_CELLS)).bit_length()
    return np.append(owners_of(np.diff(-(-starts >> bits))), len(starts) - 2), bits


def owner_at(starts: Array, guide: Array, bits: int, position: int) -> int:
    """For compiled loops."""
    if not 0 <= position < starts[len(starts) - 1]:
        return -1 if position < 0 else len(starts) - 1
    low, high = guide[position >> bits], guide[(position >> bits) + 1]
    while starts[low + 1] <= position:
        middle = (low + high + 1) >> 1
        low, high = (middle, high) if starts[middle] <= position else (low + 1, middle - 1)
    return low


@compiled
def _find_owners(starts: Array, guide: Array, bits: int, positions: Array, owners: Array) -> None:
    for row in range(len(positions)):
        owners[row] = owner_at(starts, guide, bits, positions[row])


def owners_at(starts: Array, positions: Array) -> Array:
    """For runs with these starts, the run of each position."""
    owners = np.empty(len(positions), np.int64)
    _find_owners(starts, *guide_to(starts, len(positions)), ints(positions), owners)
    return owners


def runs_at(starts: Array, points: Array) -> Array:
    """As `owners_at`, for points in ascending order, which may be floats. Those beyond an end take the run there."""
    return owners_of(np.diff(np.searchsorted(points, starts[1:-1]), prepend=0, append=len(points)))


def ranges(firsts: Array, counts: Array) -> Array:
    """Concatenate `arange(first, first + count)` for every first and count."""
    starts = starts_of(counts)
    values = np.repeat(firsts - starts[:-1], counts)
    values += np.arange(starts[-1])
    return values


def ranks_in(counts: Array) -> Array:
    """For runs with these lengths, each position's index in its run."""
    return ranges(np.zeros(len(counts), np.int64), counts)


def run_heads(ordered: Array) -> Array:
    """True where a sorted array's value differs from the one before."""
    heads = np.ones(len(ordered), bool)
    np.not_equal(ordered[1:], ordered[:-1], out=heads[1:])
    return heads


def run_lengths(heads: Array) -> Array:
    """Of the runs that begin where `heads` is true."""
    return np.diff(np.flatnonzero(heads), append=len(heads))


def best_of(groups: Array, values: Array) -> Array:
    """For rows in order of group, each group's first row with its highest value."""
    if not len(groups):
        return groups
    heads = np.flatnonzero(run_heads(groups))
    rows = np.flatnonzero(values == np.repeat(np.maximum.reduceat(values, heads), np.diff(heads, append=len(groups))))
    return rows.compress(run_heads(groups.take(rows)))


def numbered(keys: Array) -> Array:
    """Each key's index among the sorted distinct ones."""
    return np.unique(keys, return_inverse=True)[1]


def descending_ranks(values: Array, axis: int = 0) -> Array:
    """0 for the highest. Of equal values, the first comes first."""
    return np.argsort(np.argsort(-values, axis, kind="stable"), axis)


def distinct(values: Array) -> Array:
    """Sorted distinct values. `np.unique` hashes in newer NumPy, which is slower on these sizes."""
    ordered = np.sort(values)
    return ordered.compress(run_heads(ordered))


class Filter(NamedTuple):
    """One bit for each hash of the values in a set, which rules out most others without a search."""

    bits: Array
    shift: int


def filter_for(values: int, questions: int) -> Filter:
    """Empty, unless there are too few questions to make it worth filling. Then it passes all."""
    if 4 * questions < values:
        return Filter(np.full(1, 255, np.uint8), 63)
    return Filter(np.zeros(1 << values.bit_length(), np.uint8), 61 - values.bit_length())


def passes(hashes: Filter, value: int, is_added: bool) -> bool:
    """For compiled loops."""
    cell = _U(value) * GOLDEN >> _U(hashes.shift)
    if is_added:
        hashes.bits[cell >> _U(3)] |= _U(1) << (cell & _U(7))
    return bool(_U(hashes.bits[cell >> _U(3)]) >> (cell & _U(7)) & _U(1))


def is_among(ordered: Array, first: int, count: int, value: int) -> bool:
    """For compiled loops: a binary search, down to as few values as the processor compares at once."""
    while count > 32:
        first += (count >> 1) * (ordered[first + (count >> 1)] <= value)
        count -= count >> 1
    rest, matches = ordered[first : first + count], 0
    for place in range(len(rest)):
        matches |= rest[place] == value
    return matches > 0


@compiled
def _look_up(ordered: Array, wanted: Array, hashes: Filter, found: Array) -> None:
    for place in range(len(ordered) if len(hashes.bits) > 1 else 0):
        passes(hashes, ordered[place], True)
    for row in range(len(wanted)):
        found[row] = passes(hashes, wanted[row], False)
    for row in range(len(wanted)):
        found[row] = found[row] and is_among(ordered, 0, len(ordered), wanted[row])


def contains(ordered: Array, wanted: Array) -> Array:
    """Both are integers."""
    if ordered.dtype == _U:  # as signed numbers in the same order
        ordered, wanted = ((values.astype(_U) ^ _U(1 << 63)).view(np.int64) for values in (ordered, wanted))
    found = np.empty(len(wanted), bool)
    _look_up(ints(ordered), ints(wanted), filter_for(len(ordered), len(wanted)), found)
    return found


@compiled
def _find_indexes(known: Array, wanted: Array, cells: Array, shift: int, indexes: Array) -> None:
    """By a hash table with linear probing, whose cells hold indexes or -1. With room, the known ones get theirs too."""
    for row in range(-len(known), len(wanted)):
        value = known[row] if row < 0 else wanted[row]
        cell = np.int64(_U(value) * GOLDEN >> _U(shift))
        while cells[cell] >= 0 and known[cells[cell]] != value:
            cell = (cell + 1) & (len(cells) - 1)
        if row < 0 and cells[cell] < 0:
            cells[cell] = row + len(known)
        if row >= 0 or len(indexes) > len(wanted):
            indexes[row] = cells[cell]


def _indexes(known: Array, wanted: Array, count: int) -> Array:
    bits, indexes = (3 * len(known) + 1).bit_length(), np.empty(count, np.int64)
    _find_indexes(ints(known), ints(wanted), np.full(1 << bits, -1, np.int32), 64 - bits, indexes)
    return indexes


def index_in(known: Array, wanted: Array) -> Array:
    """Where each wanted integer first is among the known ones, or -1."""
    return _indexes(known, wanted, len(wanted))


def first_indexes(values: Array) -> Array:
    """Where each integer first occurs."""
    return _indexes(values, ints(), len(values))


def sum_by(groups: Array, values: Array, size: int) -> Array:
    """Integer sums per group. Unlike float sums, they do not depend on the order of the values."""
    sums = np.zeros(size, np.int64)
    np.add.at(sums, groups, ints(values))
    return sums


def max_by(groups: Array, values: Array, size: int) -> Array:
    """The highest value per group, and at least 0."""
    highest = np.zeros(size, values.dtype)
    np.maximum.at(highest, groups, values)
    return highest


def ordered_sum(values: Array, axis: int = 0) -> Any:
    """A sum in a fixed order, which every NumPy rounds alike."""
    return np.cumsum(values, axis=axis).take(-1, axis=axis) if values.shape[axis] else values.sum(axis=axis)


def apportion(total: int, weights: Sequence[int] | Array, rounds: bool = False) -> Array:
    """Split `total` in proportion to the weights. No part exceeds its weight unless `total` exceeds their sum.

    The running total is cut off, unless it `rounds`.
    """
    running = np.cumsum(np.asarray(weights).astype(object))
    if not running[-1]:
        return np.zeros(len(running), np.int64)
    return np.diff(ints((running * int(total) + running[-1] // 2 * rounds) // running[-1]), prepend=0)
