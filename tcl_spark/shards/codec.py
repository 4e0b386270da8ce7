"""Packed integers. Every layout of fields in a 64-bit word is defined here."""

from dataclasses import dataclass

import numpy as np

from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array, ints, run_heads
from tcl_spark.shards.hashing import mix

_BITS_OF_OCTETS = ints(np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little"))


@dataclass(frozen=True)
class Pair:
    """Two non-negative fields in one int64 that sorts by `high`, then by `low`."""

    low_bits: int

    def pack(self, high: Array, low: Array | int) -> Array:
        packed = np.left_shift(high, self.low_bits, dtype=np.int64)
        packed |= low
        return packed

    def high(self, packed: Array) -> Array:
        return np.right_shift(packed, self.low_bits, dtype=np.int64)

    def low(self, packed: Array) -> Array:
        return np.bitwise_and(packed, (1 << self.low_bits) - 1, dtype=np.int64)

    @classmethod
    def below(cls, bound: int) -> "Pair":
        """The layout whose low field holds 0..bound-1."""
        return cls(max(int(bound) - 1, 0).bit_length())


def stable_order(keys: Array) -> Array:
    """A stable argsort of non-negative keys. Sorting (key, index) words is several times faster than `np.argsort`."""
    codec = Pair.below(len(keys))
    if len(keys) and int(keys.max()).bit_length() + codec.low_bits > 63:
        return np.argsort(keys, kind="stable")
    packed = codec.pack(keys, np.arange(len(keys)))
    packed.sort()
    return codec.low(packed)


def _sorted_by_key(keys: Array, *columns: Array) -> tuple[Array, ...]:
    """Rows of equal keys come in no particular order. One column of small counts is sorted within the keys' words."""
    if not columns:
        return (np.sort(keys),)
    if len(columns) == 1 and len(keys) and (values := ints(columns[0])).min() >= 0:
        codec = Pair.below(int(values.max()) + 1)
        if int(keys.max()).bit_length() + codec.low_bits <= 63:
            packed = codec.pack(keys, values)
            packed.sort()
            return codec.high(packed), codec.low(packed)
    order = stable_order(keys)
    return keys.take(order), *(ints(column).take(order) for column in columns)


def summed_by_key(keys: Array, *columns: Array) -> tuple[Array, ...]:
    """The distinct keys in order, then each column's sums. Without a column, how often each key occurs."""
    keys, *ordered = _sorted_by_key(keys, *columns)
    heads = np.flatnonzero(run_heads(keys))
    sums = [np.add.reduceat(column, heads) for column in ordered]
    return keys.take(heads), *(sums or [np.diff(heads, append=len(keys))])


@dataclass(frozen=True)
class EdgeCodec:
    """Layouts of a generated graph.

    node   = (local index, shard), so node v lives in shard v mod P
    entry  = (neighbour, age), as a shard stores it
    key    = (local index, entry), as it travels to its owner and is sorted there
    """

    node: Pair
    entry: Pair
    key: Pair

    @classmethod
    def plan(cls, nodes: int, shards: int, ages: int) -> "EdgeCodec":
        node, entry = Pair.below(shards), Pair.below(ages)
        node_bits = Pair.below(nodes).low_bits
        needed = 2 * node_bits - node.low_bits + entry.low_bits
        if needed > 63:
            raise InputError(f"{nodes:,} nodes in {shards:,} shards need {needed} bits a key; the limit is 63.")
        return cls(node, entry, Pair(node_bits + entry.low_bits))

    @property
    def entry_type(self) -> type:
        return np.uint32 if self.key.low_bits <= 32 else np.int64

    def pack(self, local: Array, neighbour: Array, age: Array | int) -> Array:
        keys = self.entry.pack(neighbour, age)
        keys |= np.left_shift(local, self.key.low_bits, dtype=np.int64)
        return keys

    def neighbours_in(self, entries: Array) -> Array:
        """In the entries' own type, as the ages are too."""
        return entries >> self.entry_type(self.entry.low_bits)

    def ages_in(self, entries: Array) -> Array:
        return entries & self.entry_type((1 << self.entry.low_bits) - 1)

    def neighbour(self, keys: Array) -> Array:
        return self.entry.high(self.key.low(keys))

    def without_age(self, keys: Array) -> Array:
        return self.entry.high(keys)


def shard_of_hash(hashes: Array, shards: int) -> Array:
    """The top bits of a uint64, so that the order of (shard, hash) is the same for any number of shards."""
    return (hashes >> np.uint64(1) >> np.uint64(63 - Pair.below(shards).low_bits)).view(np.int64)


def home_of(keys: Array, shards: int) -> Array:
    """The shard that all rows with such a key are brought to."""
    return shard_of_hash(mix(keys), shards)


def bit_counts(masks: Array) -> Array:
    """How many of the masks have each bit set, lowest bit first."""
    octets = masks.astype(masks.dtype.newbyteorder("<")).view(np.uint8).reshape(len(masks), masks.itemsize)
    return (np.array([np.bincount(column, minlength=256) for column in octets.T]) @ _BITS_OF_OCTETS).ravel()


def single_bits(positions: Array, kind: type) -> Array:
    return np.left_shift(kind(1), positions.astype(kind))
