"""What the process of a log knows, and how it brings a burst forward. These are parts of its compiled loop."""

from typing import NamedTuple

import numpy as np

from tcl_spark.shards.arrays import Array

NEVER = -1  # a row that has not come
_MOST_AHEAD = 0.002  # of the rows
_LARGEST = 0.01  # of the rows. A larger burst stays where it is due, or it would bend the trend.
_SESSION_ROWS, _SMALL_LOG = 32, 256  # So many rows may be ahead, unless that is over one in so many.


class Part(NamedTuple):
    """The graph of the pairs that a shard was sent. Pair p has the arcs 2p and 2p + 1."""

    ends: Array  # per arc: its sender
    rows: Array  # per arc
    is_own: Array  # per node: whether most of its pairs are here
    node_rows: Array


class Bursts(NamedTuple):
    """In the order in which they are due."""

    arc: Array  # of its next row
    rows: Array  # that it has yet to give
    due: Array
    earliest: Array  # the later birth of its ends
    cost: Array  # of bringing it forward, for each step on the clock


class Heap(NamedTuple):
    """Bursts by their ticks, from index 1 on. Index 0 has their number."""

    ticks: Array
    bursts: Array


class Schedule(NamedTuple):
    """A burst waits for its turn in the order in which they are due, unless it is taken into one of the heaps."""

    bursts: Bursts
    is_taken: Array  # per burst, and False for one more, which stands for none
    has_way: Array  # per burst: whether its arc is settled
    soon: Heap  # those that come at their very ticks
    later: Heap  # those that take the first slot after, so that they keep to the log's hours
    slots: Array  # per row: its tick, if all rows came evenly on the clock
    pause: int
    # The bursts of each sender and of each pair: where to look for the first that is not taken, and the next of each.
    of_sender: Array
    next_of_sender: Array
    of_pair: Array
    next_of_pair: Array


class Past(NamedTuple):
    """The rows so far."""

    arcs: Array
    ticks: Array
    ends: Array  # per arc: its sender
    left: Array  # per arc: the rows that it has yet to give
    arc_row: Array  # per arc: its last, or NEVER
    node_row: Array  # per node: likewise
    first_tick: Array  # per node


class Now(NamedTuple):
    row: int
    tick: int
    due: float  # of the first burst that is not taken


def schedule_of(bursts: Bursts, part: Part, slots: Array, pause: int, room: int) -> Schedule:
    """With `room` in each heap, and its lists still empty."""
    count = len(bursts.arc)
    return Schedule(
        bursts,
        is_taken=np.zeros(count + 1, bool),
        has_way=np.zeros(count, bool),
        soon=Heap(np.empty(room, np.int64), np.zeros(room, np.int32)),
        later=Heap(np.empty(room, np.int64), np.zeros(room, np.int32)),
        slots=slots,
        pause=pause,
        of_sender=np.full(len(part.is_own), count, np.int32),
        next_of_sender=np.full(count, count, np.int32),
        of_pair=np.full(len(part.ends) // 2, count, np.int32),
        next_of_pair=np.full(count, count, np.int32),
    )


def push(heap: Heap, tick: int, burst: int) -> None:
    heap.bursts[0] += 1
    place = heap.bursts[0]
    while place > 1 and heap.ticks[place >> 1] > tick:
        heap.ticks[place], heap.bursts[place] = heap.ticks[place >> 1], heap.bursts[place >> 1]
        place >>= 1
    heap.ticks[place], heap.bursts[place] = tick, burst


def pop(heap: Heap) -> int:
    first, size = heap.bursts[1], heap.bursts[0]
    heap.bursts[0], place = size - 1, 1
    while 2 * place < size:
        child = 2 * place + (2 * place + 1 < size and heap.ticks[2 * place + 1] < heap.ticks[2 * place])
        if heap.ticks[child] >= heap.ticks[size]:
            break
        heap.ticks[place], heap.bursts[place] = heap.ticks[child], heap.bursts[child]
        place = child
    heap.ticks[place], heap.bursts[place] = heap.ticks[size], heap.bursts[size]
    return first


def first_waiting(is_taken: Array, firsts: Array, nexts: Array, owner: int) -> int:
    """Those that are taken drop out of the list. With `nexts` as the `firsts`, it is the one after a burst."""
    while is_taken[firsts[owner]]:
        firsts[owner] = nexts[firsts[owner]]
    return firsts[owner]


def last_row(past: Past, pair: int) -> int:
    return max(past.arc_row[2 * pair], past.arc_row[2 * pair + 1])


def tick_ahead(slots: Array, row: int, step: float) -> int:
    """So far along the clock from that row."""
    return slots[min(row + int(max(step, 0) * len(slots)), len(slots) - 1)]


def is_ahead(schedule: Schedule, now: Now) -> bool:
    """Rows bring further ones forward, and must not run away from the clock."""
    ahead = max(int(_MOST_AHEAD * len(schedule.slots)), min(_SESSION_ROWS, len(schedule.slots) // _SMALL_LOG))
    return now.row > ahead and schedule.slots[now.row - ahead] > now.tick + schedule.pause


def bring_forward(schedule: Schedule, now: Now, burst: int, gap: int) -> None:
    """To so many ticks from now, unless that is long and the burst is due earlier anyway."""
    if schedule.bursts.rows[burst] > max(_LARGEST * len(schedule.slots), _SESSION_ROWS):
        return
    if gap <= schedule.pause:
        schedule.is_taken[burst] = True
        push(schedule.soon, now.tick + gap, burst)
    elif gap < tick_ahead(schedule.slots, now.row, schedule.bursts.due[burst] - now.due) - now.tick:
        schedule.is_taken[burst] = True
        push(schedule.later, now.tick + gap, burst)
