"""One round of a shard's nodes swapping labels within their blocks. A label so keeps its share, places and degrees."""

from typing import NamedTuple

import numpy as np

from tcl_spark.schema.columns import NO_CODE
from tcl_spark.shards.arrays import Array, run_heads
from tcl_spark.shards.codec import Pair, stable_order
from tcl_spark.shards.draws import Stream
from tcl_spark.traits.labels.mixing import CODED

_SEEKING_SHARE = 0.45
_STRIDES = (2, 3, 4, 5)  # a node wishes for the code at one of its edge ends, and these vary which
_RANKED = Pair(32)


class Ends(NamedTuple):
    """A shard's edge ends: the local node, and the code of the neighbour."""

    nodes: Array
    seen: Array

    def alike(self, codes: Array) -> Array:
        """Per node, how many of its neighbours have that code."""
        counts = np.bincount(self.nodes.compress(codes.take(self.nodes) == self.seen), minlength=len(codes))
        return counts * (codes != NO_CODE)


def _ranked(keys: Array) -> Array:
    """Sorted keys, each made distinct by its rank among its equals."""
    places = np.arange(len(keys))
    return _RANKED.pack(keys, places - np.maximum.accumulate(places * run_heads(keys)))


def _towards_neighbours(ends: Ends, blocks: Array, codes: Array, stream: Stream) -> tuple[Array, Array]:
    """Some nodes wish for a neighbour's code, and each is paired with a node of its block that has it."""
    stride, offset = _STRIDES[stream.below(len(_STRIDES), 1)[0]], int(stream.below(60, 1)[0])
    wishes, order = codes.copy(), stream.order(len(codes))
    # A node's last such end counts. NumPy does not promise that of an assignment to a repeated index.
    slots, last = np.arange(offset % stride, len(ends.nodes), stride), np.full(len(codes), -1)
    np.maximum.at(last, ends.nodes.take(slots), slots)
    wishes[last >= 0] = ends.seen.take(last.compress(last >= 0))
    is_seeking = (wishes != codes).take(order) & (stream.unit(len(codes)) < _SEEKING_SHARE)
    seekers, holders = order.compress(is_seeking), order.compress(~is_seeking)

    asked = CODED.pack(blocks.take(seekers), wishes.take(seekers) - NO_CODE)
    offered = CODED.pack(blocks.take(holders), codes.take(holders) - NO_CODE)
    by_wish, by_code = stable_order(asked), stable_order(offered)
    asked, offered = _ranked(asked.take(by_wish)), np.append(_ranked(offered.take(by_code)), -1)
    places = np.searchsorted(offered[:-1], asked)
    is_met = offered.take(places) == asked
    return seekers.take(by_wish.compress(is_met)), holders.take(by_code.take(places.compress(is_met)))


def _at_random(blocks: Array, stream: Stream) -> tuple[Array, Array]:
    order = stream.order(len(blocks))
    order = order.take(stable_order(blocks.take(order)))
    one, other = order[:-1:2], order[1::2]
    is_pair = blocks.take(one) == blocks.take(other)
    return one.compress(is_pair), other.compress(is_pair)


def _swapped(codes: Array, one: Array, other: Array) -> Array:
    codes = codes.copy()
    codes[one], codes[other] = codes.take(other), codes.take(one)
    return codes


def swap_labels(
    ends: Ends, blocks: Array, codes: Array, alike: Array, wanted: float, stream: Stream
) -> tuple[Array, int]:
    """Add up to `wanted` edges within a label, or take so many away. Returns the codes, and the change if no neighbour
    swaps meanwhile. `alike` is `ends.alike(codes)`.
    """
    sign = 1 if wanted > 0 else -1
    one, other = _towards_neighbours(ends, blocks, codes, stream) if wanted > 0 else _at_random(blocks, stream)
    gains = sign * (ends.alike(_swapped(codes, one, other)) - alike)
    gains = gains.take(one) + gains.take(other)
    rows = np.flatnonzero((gains > 0) & (gains <= abs(wanted)))
    rows = rows.take(stream.order(len(rows)))
    rows = rows.compress(np.cumsum(gains.take(rows)) <= abs(wanted))
    return _swapped(codes, one.take(rows), other.take(rows)), sign * int(gains.take(rows).sum())
