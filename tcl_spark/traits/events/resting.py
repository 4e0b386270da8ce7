"""Nodes rest for parts of their lives, if they would otherwise have rows in more windows than the source's had."""

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.codec import bit_counts
from tcl_spark.shards.draws import Stream
from tcl_spark.traits.events.part import WINDOWS
from tcl_spark.traits.events.schedule import Part

_REST_WINDOWS = 3  # in a row, since the process moves rows a little
_REGULAR_ROWS = 6  # for each partner. A node with fewer has them gathered by its sessions instead.
_PER_SURPLUS, _MOST_SHARE = 2, 0.5  # of its windows, in which a node rests


@compiled
def _mark_windows(ends: Array, arcs: Array, due: Array, masks: Array) -> None:
    for burst in range(len(due)):
        for way in range(2):
            masks[ends[arcs[burst] ^ way]] |= 1 << min(max(int(due[burst] * WINDOWS), 0), WINDOWS - 1)


@compiled
def _avoid_rests(ends: Array, arcs: Array, rests: Array, low: Array, high: Array, due: Array) -> None:
    """A burst goes to the same place in the nearest window in which neither end rests, if its limits have one."""
    for burst in range(len(due)):
        pair, resting = arcs[burst] >> 1, rests[ends[arcs[burst]]] | rests[ends[arcs[burst] ^ 1]]
        for step in range(2 * WINDOWS * (resting != 0 and low[pair] < due[burst] < high[pair])):
            moved = due[burst] + (step + 1) // 2 * (1 if (step + burst) % 2 else -1) / WINDOWS
            if low[pair] < moved < high[pair] and not resting >> int(moved * WINDOWS) & 1:
                due[burst] = moved
                break


def let_rest(wanted: float, part: Part, arcs: Array, limits: tuple[Array, Array], due: Array, stream: Stream) -> None:
    """Changes when the bursts of those arcs are due. `wanted` is the mean of a node's windows."""
    ends, _, is_own, node_rows = part
    _mark_windows(ends, arcs, due, masks := np.zeros(len(is_own), np.int32))
    surplus = 1 - wanted * np.count_nonzero(is_own) / max(int(bit_counts(masks.compress(is_own)).sum()), 1)
    if surplus > 0:
        rests, share = np.zeros(len(is_own), np.int64), min(_PER_SURPLUS * surplus, _MOST_SHARE)
        for first in range(0, WINDOWS + _REST_WINDOWS, _REST_WINDOWS):
            rests |= ints(stream.unit(len(rests)) < share) * ((1 << _REST_WINDOWS) - 1) << first
        may_rest = is_own & (node_rows >= _REGULAR_ROWS * np.bincount(ends))
        _avoid_rests(ends, arcs, (rests >> stream.below(_REST_WINDOWS, len(rests))) * may_rest, *limits, due)
