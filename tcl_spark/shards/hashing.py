"""Hashes of whole arrays: xxHash64 as Spark SQL computes it, and keys that are built on its last step."""

from typing import Any

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, ints

_U = np.uint64
_XX1, _XX2, _XX3 = _U(0x9E3779B185EBCA87), _U(0xC2B2AE3D27D4EB4F), _U(0x165667B19E3779F9)
_XX4, _XX5 = _U(0x85EBCA77C2B2AE63), _U(0x27D4EB2F165667C5)


def avalanche(bits: Any) -> Any:
    """It takes an array, or in a compiled loop one number."""
    bits = bits ^ (bits >> _U(33))
    bits *= _XX2
    bits ^= bits >> _U(29)
    bits *= _XX3
    bits ^= bits >> _U(32)
    return bits


def mix(values: Array) -> Array:
    """A bijective hash of 64-bit integers: the last step of xxHash64."""
    return avalanche(values.view(_U))


def hashed(*columns: Array) -> Array:
    """64 bits that stand for each row."""
    keys = ints(0)
    for column in columns:
        keys = mix(keys + column).view(np.int64)
    return keys


def pair_keys(src: Array, dst: Array) -> Array:
    """The same in both directions."""
    return hashed(ints(np.minimum(src, dst)), ints(np.maximum(src, dst)))


def _rotate(bits: np.uint64, by: int) -> np.uint64:
    return bits << _U(by) | bits >> _U(64 - by)


def _round(lane: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(lane + word * _XX2, 31) * _XX1


def _word(octets: Array, first: int, size: int) -> np.uint64:
    word = _U(0)
    for place in range(size):
        word |= _U(octets[_U(first + place)]) << _U(8 * place)
    return word


def _hash_stripes(octets: Array, first: int, end: int, seed: np.uint64) -> np.uint64:
    """Of 32 bytes each."""
    one, two, three, four = seed + _XX1 + _XX2, seed + _XX2, seed, seed - _XX1
    for at in range(first, end - 31, 32):
        one, two = _round(one, _word(octets, at, 8)), _round(two, _word(octets, at + 8, 8))
        three, four = _round(three, _word(octets, at + 16, 8)), _round(four, _word(octets, at + 24, 8))
    digest = _rotate(one, 1) + _rotate(two, 7) + _rotate(three, 12) + _rotate(four, 18)
    for lane in (one, two, three, four):
        digest = (digest ^ _round(_U(0), lane)) * _XX1 + _XX4
    return digest


def _with_long(digest: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(digest ^ _round(_U(0), word), 27) * _XX1 + _XX4


def _with_int(digest: np.uint64, word: np.uint64) -> np.uint64:
    return _rotate(digest ^ word * _XX1, 23) * _XX2 + _XX3


@compiled
def _hash_texts(octets: Array, offsets: Array, digests: Array) -> None:
    """Each digest replaces its seed."""
    for row in range(len(digests)):
        at, end = offsets[row], offsets[row + 1]
        digest = _hash_stripes(octets, at, end, digests[row]) if end - at >= 32 else digests[row] + _XX5
        digest, at = digest + _U(end - at), at + (end - at) // 32 * 32
        while at + 8 <= end:
            digest, at = _with_long(digest, _word(octets, at, 8)), at + 8
        if at + 4 <= end:
            digest, at = _with_int(digest, _word(octets, at, 4)), at + 4
        while at < end:
            digest, at = _rotate(digest ^ _word(octets, at, 1) * _XX5, 11) * _XX1, at + 1
        digests[row] = avalanche(digest)


@compiled
def _hash_numbers(words: Array, size: int, digests: Array) -> None:
    for row in range(len(digests)):
        digest = digests[row] + _XX5 + _U(size)
        digests[row] = avalanche(_with_long(digest, words[row]) if size == 8 else _with_int(digest, words[row]))


def hash_texts(octets: Array, offsets: Array, seeds: Array) -> Array:
    digests = seeds.copy()
    _hash_texts(octets, ints(offsets), digests)
    return digests


def hash_numbers(values: Array, seeds: Array) -> Array:
    """Of 32 or 64 bits."""
    digests = seeds.copy()
    _hash_numbers(values.view(f"u{values.itemsize}").astype(_U, copy=False), values.itemsize, digests)
    return digests
