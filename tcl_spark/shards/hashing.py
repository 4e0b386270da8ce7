"""Hashes of whole arrays: xxHash64 as Spark SQL computes it, and keys that are built on its last step."""

import numpy as np

from tcl_spark.runtime.twins import twinned
from tcl_spark.shards.arrays import Array, ints

_U = np.uint64
_XX1, _XX2, _XX3 = _U(0x9E3779B185EBCA87), _U(0xC2B2AE3D27D4EB4F), _U(0x165667B19E3779F9)
_XX4, _XX5 = _U(0x85EBCA77C2B2AE63), _U(0x27D4EB2F165667C5)
XX_PRIMES = _XX1, _XX2, _XX3, _XX4, _XX5


def mix(values: Array) -> Array:
    """A bijective hash of 64-bit integers: the avalanche step of xxHash64."""
    bits = values.view(_U) ^ (values.view(_U) >> _U(33))
    bits *= _XX2
    bits ^= bits >> _U(29)
    bits *= _XX3
    bits ^= bits >> _U(32)
    return bits


def hashed(*columns: Array) -> Array:
    """64 bits that stand for each row."""
    keys = ints(0)
    for column in columns:
        keys = mix(keys + column).view(np.int64)
    return keys


def _rotate(bits: Array, by: int) -> Array:
    rotated = bits << _U(by)
    rotated |= bits >> _U(64 - by)
    return rotated


def _round(lanes: Array, start: Array | None = None) -> Array:
    return _rotate(lanes * _XX2 if start is None else start + lanes * _XX2, 31) * _XX1


def _absorb_word(digests: Array, words: Array) -> Array:
    return _rotate(digests ^ _round(words), 27) * _XX1 + _XX4


def _absorb_half_word(digests: Array, words: Array) -> Array:
    return _rotate(digests ^ (words & _U(0xFFFFFFFF)) * _XX1, 23) * _XX2 + _XX3


def _absorb_byte(digests: Array, words: Array) -> Array:
    return _rotate(digests ^ (words & _U(0xFF)) * _XX5, 11) * _XX1


@twinned("shards.hash_words")
def _hash_words(words: Array, seeds: Array) -> Array:
    return mix(_absorb_word(seeds + _XX5 + _U(8), words))


def hash_numbers(values: Array, seeds: Array) -> Array:
    """Of 32 or 64 bits."""
    if values.itemsize == 4:
        return mix(_absorb_half_word(seeds + _XX5 + _U(4), values.view(np.uint32).astype(_U)))
    return _hash_words(values.view(_U), seeds)


def _hash_stripes(words: Array, starts: Array, stripes: Array, seeds: Array) -> Array:
    """The whole stripes of 32 bytes in texts that have at least one."""
    lanes = [seeds + _XX1 + _XX2, seeds + _XX2, seeds.copy(), seeds - _XX1]
    for stripe in range(stripes.max(initial=0)):
        rows = np.flatnonzero(stripes > stripe)
        for index, lane in enumerate(lanes):
            lane[rows] = _round(words[starts[rows] + 32 * stripe + 8 * index], lane[rows])
    digests = _rotate(lanes[0], 1) + _rotate(lanes[1], 7) + _rotate(lanes[2], 12) + _rotate(lanes[3], 18)
    for lane in lanes:
        digests = (digests ^ _round(lane)) * _XX1 + _XX4
    return digests


def hash_texts(octets: Array, offsets: Array, seeds: Array) -> Array:
    # The word that begins at each byte.
    words: Array = np.ndarray(len(octets) + 1, "<u8", np.append(octets, np.zeros(8, np.uint8)), strides=(1,))
    starts, lengths = offsets[:-1], np.diff(offsets)
    digests, long = seeds + _XX5, np.flatnonzero(lengths >= 32)
    digests[long] = _hash_stripes(words, starts[long], lengths[long] // 32, seeds[long])
    digests += lengths.astype(_U)
    at = starts + lengths // 32 * 32
    for size, absorb in [(8, _absorb_word)] * 3 + [(4, _absorb_half_word)] + [(1, _absorb_byte)] * 3:
        rows = np.flatnonzero(at + size <= offsets[1:])
        digests[rows] = absorb(digests[rows], words[at[rows]])
        at[rows] += size
    return mix(digests)
