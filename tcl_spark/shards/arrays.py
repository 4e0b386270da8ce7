"""Small vector idioms that several kernels share."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tcl_spark.runtime.twins import twinned

Array = NDArray[Any]
Arrays = dict[str, Array]

_SLICE_ROWS = 1 << 15
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, which spreads neighbouring values evenly
GOLDEN_SHARE = 0.6180339887498949  # its multiples lie evenly between 0 and 1
_FEW = 1 << 12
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


def owners_of(counts: Array) -> Array:
    """For runs with these lengths, the run that each position belongs to."""
    return np.repeat(np.arange(len(counts)), counts)


def owners_at(starts: Array, positions: Array) -> Array:
    """For runs with these starts, the run of each position. A guide table saves a binary search for all but a few."""
    if len(positions) < _FEW:
        return np.searchsorted(starts, positions, side="right") - 1
    cell_bits = (int(starts[-1]) // _GUIDE_CELLS).bit_length()
    owners = owners_of(np.diff(-(-starts >> cell_bits))).take(positions >> cell_bits)
    beyond = np.flatnonzero(positions >= starts[1:].take(owners))
    owners[beyond] = np.searchsorted(starts, positions[beyond], side="right") - 1
    return owners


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


def _cells(values: Array, bits: int) -> Array:
    cells = ints(values).view(np.uint64) * _GOLDEN
    cells >>= np.uint64(64 - bits)
    return cells.view(np.int64)


def _search(ordered: Array, wanted: Array) -> Array:
    """`np.searchsorted` ends one search before the next. Scattered ones are faster side by side, level by level."""
    if len(wanted) < _FEW or (wanted[:-1] <= wanted[1:]).all():
        return ordered.take(np.searchsorted(ordered, wanted), mode="clip") == wanted
    places, width = np.zeros(len(wanted), np.int64), len(ordered)
    while half := width // 2:
        places += (ordered[half:].take(places) <= wanted) * half
        width -= half
    return ordered.take(places) == wanted


@twinned("shards.contains")
def contains(ordered: Array, wanted: Array) -> Array:
    """Both are integers. For many questions, a table of hashes rules most absent ones out without a search."""
    if not len(ordered):
        return np.zeros(len(wanted), bool)
    if 4 * len(wanted) < max(len(ordered), _FEW):
        return in_slices(partial(_search, ordered), wanted)
    bits = len(ordered).bit_length() + 2
    is_used = np.zeros(1 << bits, bool)
    is_used[_cells(ordered, bits)] = True

    def look_up(values: Array) -> Array:
        found = is_used.take(_cells(values, bits))
        rows = np.flatnonzero(found)
        found[rows] = _search(ordered, values.take(rows))
        return found

    return in_slices(look_up, wanted)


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
