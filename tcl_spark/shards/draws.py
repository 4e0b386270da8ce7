"""Keyed random draws and hashes that are the same in every NumPy version.

NumPy promises stable raw bit streams but not stable distributions, so everything here starts from raw bits.
"""

import zlib

import numpy as np

from tcl_spark.shards.arrays import Array, in_slices
from tcl_spark.shards.hashing import mix

_U = np.uint64


class Stream:
    """The draws of one purpose at one place in the schedule, such as ("walk", round, shard)."""

    def __init__(self, seed: int, purpose: str, *place: int) -> None:
        key = (zlib.crc32(purpose.encode()), *place)
        self._bits = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))

    def raw(self, size: int) -> Array:
        """Uniform 63-bit integers."""
        bits = self._bits.random_raw(size)
        bits >>= _U(1)
        return bits.view(np.int64)

    def below(self, bound: int, size: int) -> Array:
        return self._remainders(size, max(bound, 1))

    def below_each(self, bounds: Array) -> Array:
        return self._remainders(len(bounds), bounds)

    def _remainders(self, size: int, bounds: Array | int) -> Array:
        draws = self.raw(size)
        if isinstance(bounds, int) and not bounds & (bounds - 1):
            draws &= bounds - 1
        else:
            draws %= bounds
        return draws

    def unit(self, size: int) -> Array:
        bits = self._bits.random_raw(size)
        bits >>= _U(11)
        units = bits.view(np.int64).astype(float)
        units *= 2.0**-53
        return units

    def order(self, size: int) -> Array:
        """A random permutation of 0..size-1."""
        index_bits = size.bit_length()
        tagged = self.raw(size) >> index_bits << index_bits | np.arange(size)
        tagged.sort()
        return tagged & ((1 << index_bits) - 1)


def keyed(seed: int, purpose: str, ids: Array, slots: Array | int = 0) -> Array:
    """A 63-bit draw per (id, slot) that does not depend on which shard makes it."""
    salt = Stream(seed, purpose).raw(1)
    return (mix(mix(ids.view(np.int64) ^ salt).view(np.int64) + slots) >> _U(1)).view(np.int64)


def chance(draws: Array, probability: Array | float) -> Array:
    """Turn 63-bit draws into coin flips."""
    return (draws >> 10) * 2.0**-53 < probability


def scramble(nodes: Array, count: int, seed: int, is_inverse: bool = False) -> Array:
    """A seeded bijection of 0..count-1: permute the next power of two, and repeat on what falls outside."""
    width = max((count - 1).bit_length(), 2)
    kind = np.uint32 if width <= 32 else _U
    mask, half = kind((1 << width) - 1), kind((width + 1) // 2)
    keys = Stream(seed, "scramble").raw(6).astype(kind).reshape(3, 2)

    def permute(values: Array) -> Array:
        for factor, offset in keys:
            values *= factor | kind(1)
            values += offset
            values &= mask
            values ^= values >> half
        return values

    def restore(values: Array) -> Array:
        for factor, offset in keys[::-1]:
            values ^= values >> half
            values -= offset
            values *= kind(pow(int(factor) | 1, -1, 1 << width))
            values &= mask
        return values

    step = restore if is_inverse else permute
    result = in_slices(lambda part: step(part.astype(kind)), nodes)
    last = kind(count - 1)
    outside = np.flatnonzero(result > last)
    while len(outside):
        result[outside] = again = step(result[outside])
        outside = outside.compress(again > last)
    return result
