"""Keyed random draws that are the same in every NumPy version, whose own distributions may change."""

import zlib

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import GOLDEN, Array, ints
from tcl_spark.shards.hashing import avalanche

_U = np.uint64
_HALF, _LOW = _U(32), _U(0xFFFFFFFF)
_SCRAMBLING_ROUNDS = 3


def _next_bits(generator: Array) -> np.uint64:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    generator[0] += GOLDEN
    bits = (generator[0] ^ generator[0] >> _U(30)) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> _U(27)) * _U(0x94D049BB133111EB)
    return bits ^ bits >> _U(31)


def next_unit(generator: Array) -> float:
    """From 0 up to 1."""
    return float(np.int64(_next_bits(generator) >> _U(11))) * 2.0**-53


def next_phase(generator: Array) -> float:
    """Where a systematic sample starts: away from 0 and 1, so that no rounding error moves its size."""
    return 0.01 + 0.98 * next_unit(generator)


def next_below(generator: Array, bound: int) -> int:
    """The high half of the bound's product with 64 random bits."""
    bits, high, low = _next_bits(generator), _U(bound) >> _HALF, _U(bound) & _LOW
    middle = (bits >> _HALF) * low + ((bits & _LOW) * low >> _HALF)
    carry = (middle & _LOW) + (bits & _LOW) * high
    return np.int64((bits >> _HALF) * high + (middle >> _HALF) + (carry >> _HALF))  # type: ignore[return-value]


@compiled
def _draw_below(generator: Array, bounds: Array, draws: Array) -> None:
    for row in range(len(draws)):
        draws[row] = next_below(generator, bounds[row if len(bounds) > 1 else 0])


@compiled
def _draw_units(generator: Array, draws: Array) -> None:
    for row in range(len(draws)):
        draws[row] = next_unit(generator)


class Stream:
    """The draws of one purpose at one place in the schedule, such as ("walk", round, shard)."""

    def __init__(self, seed: int, purpose: str, *place: int) -> None:
        key = (zlib.crc32(purpose.encode()), *place)
        # The state from which a compiled loop draws one number at a time.
        self.generator: Array = np.random.SeedSequence(seed, spawn_key=key).generate_state(1, _U)

    def below(self, bounds: Array | int, size: int) -> Array:
        """With one bound for all, or one for each."""
        draws = np.empty(size, np.int64)
        _draw_below(self.generator, ints(bounds).ravel(), draws)
        return draws

    def below_each(self, bounds: Array) -> Array:
        return self.below(bounds, len(bounds))

    def raw(self, size: int) -> Array:
        """Uniform 63-bit integers."""
        return self.below(2**63 - 1, size)

    def unit(self, size: int) -> Array:
        draws = np.empty(size)
        _draw_units(self.generator, draws)
        return draws

    def order(self, size: int) -> Array:
        """A random permutation of 0..size-1."""
        order = np.arange(size)
        _shuffle(self.generator, order)
        return order


@compiled
def _shuffle(generator: Array, values: Array) -> None:
    for last in range(1, len(values)):
        other = next_below(generator, last + 1)
        values[last], values[other] = values[other], values[last]


@compiled
def _draw_keyed(salt: int, ids: Array, slots: Array, draws: Array) -> None:
    for row in range(len(ids)):
        draws[row] = avalanche(avalanche(_U(ids[row] ^ salt)) + _U(slots[row if len(slots) > 1 else 0])) >> _U(1)


def keyed(seed: int, purpose: str, ids: Array, slots: Array | int = 0) -> Array:
    """A 63-bit draw for each id, with its slot or one for all, that does not depend on which shard makes it."""
    draws = np.empty(len(ids), np.int64)
    _draw_keyed(Stream(seed, purpose).raw(1)[0], ids.view(np.int64), ints(slots).ravel(), draws)
    return draws


def chance(draws: Array, probability: Array | float) -> Array:
    """Turn 63-bit draws into coin flips."""
    return (draws >> 10) * 2.0**-53 < probability


@compiled
def _permute(values: Array, factors: Array, offsets: Array, width: int, is_inverse: bool) -> None:
    """Numbers of so many bits."""
    mask, half = _U((1 << width) - 1), _U((width + 1) // 2)
    for row in range(len(values)):
        value = values[row]
        for step in range(_SCRAMBLING_ROUNDS):
            if is_inverse:
                value = ((value ^ value >> half) - offsets[step]) * factors[step] & mask
            else:
                value = value * factors[step] + offsets[step] & mask
                value ^= value >> half
        values[row] = value


def scramble(nodes: Array, count: int, seed: int, is_inverse: bool = False) -> Array:
    """A seeded bijection of 0..count-1: permute the next power of two, and repeat on what falls outside."""
    width, stream = max((count - 1).bit_length(), 2), Stream(seed, "scramble")
    factors, offsets = stream.raw(_SCRAMBLING_ROUNDS) | 1, stream.raw(_SCRAMBLING_ROUNDS)
    if is_inverse:
        factors, offsets = ints([pow(factor, -1, 1 << width) for factor in factors[::-1].tolist()]), offsets[::-1]
    result, factors, offsets = nodes.astype(_U), factors.astype(_U), offsets.astype(_U)
    _permute(result, factors, offsets, width, is_inverse)
    outside = np.flatnonzero(result >= _U(count))
    while len(outside):
        _permute(again := result.take(outside), factors, offsets, width, is_inverse)
        result[outside] = again
        outside = outside.compress(again >= _U(count))
    return result.astype(np.uint32 if width <= 32 else _U, copy=False)
