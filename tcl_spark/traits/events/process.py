"""The process that turns a shard's bursts into rows, one after another in order of time.

Each row may bring related bursts forward. It does so the more readily, the further the log so far falls short of what
the source had: short gaps between a sender's rows, and triangles within a period. Replies and first rows are steered
in the same way. So the process needs no calibration, and suits a graph of any size and method.
"""

from typing import NamedTuple

import numpy as np

from tcl_spark.runtime.compiling import compiled
from tcl_spark.shards.arrays import Array, distinct
from tcl_spark.shards.draws import Stream, next_below, next_unit
from tcl_spark.traits.events.closing import Closing, close_triangles, closing_of
from tcl_spark.traits.events.distributions import QUANTILE_BITS
from tcl_spark.traits.events.part import EventModel, with_turns
from tcl_spark.traits.events.schedule import (
    NEVER,
    Bursts,
    Now,
    Part,
    Past,
    Schedule,
    bring_forward,
    first_waiting,
    is_ahead,
    last_row,
    pop,
    push,
    schedule_of,
    tick_ahead,
)

_TOLERANCE = 0.005  # the shortfall, as a share of all rows, at which a sender brings any of its bursts forward
_REPLY_TOLERANCE = 0.001  # likewise, at which the odds of a reply have about doubled
_MOST_ODDS = 64
_LOAN = 0.05  # rows, that an arc seems to have left when it has none
_GAP_BINS = 128  # in which a sender's gaps are counted. Their shortfalls are worked out after as many rows.
_LOOKAHEAD = 2  # bursts of a sender
_NEAR = 1e-4  # on the clock. A sender's bursts that are due so near each other are one session.
_SLACK = 0.002  # on the clock, by which a session may move a birth
_MOST_LEAD = 16  # rows. A longer run takes its time.
_CAUSES = 4  # in a chain of nodes that each wait for another's first row
_DRAWS = 1 << QUANTILE_BITS


class _Gaps(NamedTuple):
    """In ticks, at evenly spaced quantiles."""

    classes: Array  # per pair
    in_burst: Array  # by class, and whether the gap is a reply
    of_sender: Array
    bins: Array  # of those
    per_row: float  # the gaps of senders
    # Per bin of a sender's gaps.
    highest: Array
    wanted: Array  # the share up to this bin
    found: Array
    shortfall: Array
    sent: Array  # per node: the tick of the last row that it sent, or NEVER


class _Order(NamedTuple):
    """Who answers whom, and whether a node's first row leaves or reaches it."""

    turns: Array  # for each row: the first of their arcs within a pause, and the further ones
    found_turns: Array
    sends_first: float  # of the nodes that are `free`
    is_free: Array  # per node: whether it could begin either way
    first_bursts: Array  # per node: its first that could leave it, and that could reach it
    begun: Array  # the free nodes that have had a row, and those of them that sent it


@compiled
def _link_bursts(schedule: Schedule, past: Past, first_bursts: Array) -> None:
    for burst in range(len(schedule.bursts.arc) - 1, -1, -1):
        arc = schedule.bursts.arc[burst]
        schedule.next_of_sender[burst], schedule.of_sender[past.ends[arc]] = schedule.of_sender[past.ends[arc]], burst
        schedule.next_of_pair[burst], schedule.of_pair[arc >> 1] = schedule.of_pair[arc >> 1], burst
        for own in range(arc & ~1, (arc | 1) + 1):
            if past.left[own]:
                first_bursts[2 * past.ends[own]] = first_bursts[2 * past.ends[own ^ 1] + 1] = burst


def _is_same_pair(past: Past, one: int, other: int) -> bool:
    """By their ends, since a shard may have several pieces of a busy pair."""
    other ^= past.ends[other] != past.ends[one]
    return past.ends[one] == past.ends[other] and past.ends[one ^ 1] == past.ends[other ^ 1]


def _take_next(schedule: Schedule, past: Past, first: int, place: int) -> tuple[int, int, int]:
    """From the first burst that may not be taken yet. Returns that again, the next row's burst, and its tick."""
    soon, later, slot, last = schedule.soon, schedule.later, schedule.slots[place], len(schedule.slots) - 1
    while True:
        while schedule.is_taken[first]:
            first += 1
        is_spent = first == len(schedule.bursts.arc)
        if soon.bursts[0] and (soon.ticks[1] <= slot or (is_spent and not later.bursts[0])):
            tick = min(soon.ticks[1], schedule.slots[last])
            burst = pop(soon)
        elif later.bursts[0] and (later.ticks[1] <= slot or is_spent):
            tick, burst = slot, pop(later)
        elif soon.bursts[0] and _is_same_pair(past, schedule.bursts.arc[soon.bursts[1]], schedule.bursts.arc[first]):
            tick, burst = slot, pop(soon)  # A burst hurries, so that the next of its pair does not begin within it.
        else:
            tick, burst, schedule.is_taken[first] = slot, first, True
        if schedule.bursts.rows[burst]:  # A cause may have come before its turn.
            return first, burst, tick


def _follows(past: Past, order: _Order, row: int, recent: int, arc: int, may_wait: bool, generator: Array) -> int:
    """The arc of a row that follows one of that arc closely. Once both have had a row, either may lend one."""
    if past.left[arc ^ 1] == 0 and past.arc_row[arc ^ 1] == NEVER:
        return arc
    if past.left[arc] == 0 and past.arc_row[arc ^ 1] == NEVER:
        return arc ^ 1
    kind = int(past.arc_row[arc ^ 1] >= recent)
    behind = (order.turns[kind] * row - order.found_turns[kind]) / (_REPLY_TOLERANCE * len(past.arcs))
    odds = min((1 + abs(behind)) * (1 + abs(behind)), _MOST_ODDS)
    back = (past.left[arc ^ 1] + _LOAN) * (odds if behind > 0 else 1 / odds)
    # A first turn may as well wait for the next gap, if there is one.
    arc ^= next_unit(generator) * (back * (1 + (may_wait and not kind)) + past.left[arc] + _LOAN) < back
    if past.left[arc] == 0:
        past.left[arc], past.left[arc ^ 1] = 1, past.left[arc ^ 1] - 1
    return arc


def _cause_of(schedule: Schedule, past: Past, order: _Order, now: Now, burst: int) -> int:
    """If a node is about to begin the way that too many have, its first burst of the other way comes instead."""
    bursts = schedule.bursts
    for step in range(_CAUSES):
        arc, surplus = bursts.arc[burst], order.begun[1] - order.sends_first * order.begun[0]
        is_sender = surplus > 0
        node = past.ends[arc ^ (not is_sender)]
        if abs(surplus) <= 1 or past.node_row[node] != NEVER or not order.is_free[node]:
            break
        cause = order.first_bursts[2 * node + is_sender]
        if cause != burst:  # The first burst takes the cause's turn, and a cause follows its own at once.
            wait = (bursts.due[cause] - now.due) * (step == 0)
            push(schedule.later, tick_ahead(schedule.slots, now.row, wait) + 1, burst)
        schedule.is_taken[cause], burst = True, cause
        bursts.arc[cause] ^= (past.ends[bursts.arc[cause]] == node) == is_sender
    return burst


def _record(past: Past, gaps: _Gaps, order: _Order, now: Now, arc: int, recent: int, pause: int) -> None:
    sender, receiver = past.ends[arc], past.ends[arc ^ 1]
    order.found_turns[int(past.arc_row[arc] >= recent)] += past.arc_row[arc ^ 1] >= max(recent, past.arc_row[arc] + 1)
    for node in (sender, receiver):
        if past.node_row[node] == NEVER:
            past.first_tick[node] = now.tick
            order.begun[0] += order.is_free[node]
            order.begun[1] += order.is_free[node] and node == sender
        past.node_row[node] = now.row
    if gaps.sent[sender] != NEVER:
        own, gap = 0, now.tick - gaps.sent[sender]
        for place in range(len(gaps.highest)):
            own += gap > gaps.highest[place]
        gaps.found[own] += 1
    gaps.sent[sender], past.arc_row[arc] = now.tick, now.row
    past.arcs[now.row], past.ticks[now.row] = arc, now.tick
    past.left[arc] -= 1
    if now.row % _GAP_BINS == 0:
        # Long gaps are not yet over when a log is young, so they are not missed until others have come.
        found, ended = 0, gaps.found.sum()
        for own in range(len(gaps.highest)):
            found += gaps.found[own]
            wanted = gaps.wanted[own] * (now.row * gaps.per_row if gaps.highest[own] <= pause else ended)
            gaps.shortfall[own] = (wanted - found) / (_TOLERANCE * len(past.arcs))


def _go_on(schedule: Schedule, past: Past, gaps: _Gaps, now: Now, sender: int, recent: int, generator: Array) -> None:
    """The sender may bring forward its next burst to someone else. Of two gaps, it takes the scarcer."""
    bursts, (one, other) = schedule.bursts, divmod(next_below(generator, _DRAWS * _DRAWS), _DRAWS)
    draw = other if gaps.shortfall[gaps.bins[other]] > max(gaps.shortfall[gaps.bins[one]], 0) else one
    gap, shortfall = gaps.of_sender[draw], max(gaps.shortfall[gaps.bins[draw]], 0)
    reach = (_NEAR * (gap <= schedule.pause) + shortfall * shortfall * shortfall) / (1 - next_unit(generator))
    if reach == 0:
        return
    burst = first_waiting(schedule.is_taken, schedule.of_sender, schedule.next_of_sender, sender)
    for _ in range(_LOOKAHEAD):
        if burst == len(bursts.arc) or bursts.due[burst] - now.due >= reach:
            return
        arc = bursts.arc[burst]
        is_early = bursts.earliest[burst] > now.due + _SLACK and past.node_row[past.ends[arc ^ 1]] == NEVER
        if not (is_early or last_row(past, arc >> 1) >= recent):
            schedule.has_way[burst] = True
            bring_forward(schedule, now, burst, gap)
            return
        burst = first_waiting(schedule.is_taken, schedule.next_of_sender, schedule.next_of_sender, burst)


@compiled
def _run(schedule: Schedule, past: Past, gaps: _Gaps, order: _Order, closing: Closing, generator: Array) -> None:
    bursts, first, tick = schedule.bursts, 0, 0
    recent = 0  # the first row that is at most a pause ago
    # Rows that follow each other closely use up slots that lie ahead. So that no bias is left, all take slots that
    # are later by the mean of that lead.
    passed, leads = 0, 0
    for row in range(len(past.arcs)):
        slot = min(row + min(leads // (row + 1), _MOST_LEAD), len(past.arcs) - 1)
        first, burst, wanted = _take_next(schedule, past, first, slot)
        tick = max(tick, wanted)
        while passed < slot and schedule.slots[passed + 1] <= tick:
            passed += 1
        leads += slot - passed
        now = Now(row, tick, float(bursts.due[min(first, len(bursts.due) - 1)]))
        while recent < row and tick - past.ticks[recent] > schedule.pause:
            recent += 1
        arc = bursts.arc[burst]
        if not schedule.has_way[burst] and last_row(past, arc >> 1) >= recent:
            arc = _follows(past, order, row, recent, past.arcs[last_row(past, arc >> 1)], False, generator)
        bursts.arc[burst] = arc ^ (past.left[arc] == 0)
        burst = _cause_of(schedule, past, order, now, burst)
        arc = bursts.arc[burst]
        if len(closing.hour_rows):
            close_triangles(closing, past, schedule, now, burst, last_row(past, arc >> 1) < recent, generator)
        _record(past, gaps, order, now, arc, recent, schedule.pause)
        bursts.rows[burst] -= 1
        if bursts.rows[burst]:
            bursts.arc[burst] = _follows(past, order, row, recent, arc, bursts.rows[burst] > 1, generator)
            schedule.has_way[burst] = True
            kind = 2 * gaps.classes[arc >> 1] + (bursts.arc[burst] != arc)
            push(schedule.soon, tick + gaps.in_burst[kind * _DRAWS + next_below(generator, _DRAWS)], burst)
        if not is_ahead(schedule, now):
            _go_on(schedule, past, gaps, now, past.ends[arc], recent, generator)


def _gaps_of(model: EventModel, classes: Array, nodes: int) -> _Gaps:
    kinds, draws = np.divmod(np.arange(2 * (int(classes.max()) + 1) * _DRAWS), _DRAWS)
    in_burst = model.burst_gap.draw(with_turns(kinds >> 1, kinds & 1), draws)
    of_sender = model.sender_gap.draw(np.zeros(_DRAWS, np.int64), np.arange(_DRAWS))
    ascending = np.sort(of_sender)  # The bins of a distribution may overlap.
    highest = distinct(ascending[_DRAWS // _GAP_BINS - 1 :: _DRAWS // _GAP_BINS])
    wanted = np.searchsorted(ascending, highest, side="right") / _DRAWS
    per_row = float(model.sender_gap.counts.sum() / model.rows)
    counts = np.zeros(len(highest) + 1, np.int64), np.zeros(len(highest)), np.full(nodes, NEVER)
    return _Gaps(classes, in_burst, of_sender, np.searchsorted(highest, of_sender), per_row, highest, wanted, *counts)


def rows_in_time(model: EventModel, bursts: Bursts, part: Part, classes: Array, slots: Array, stream: Stream) -> Past:
    """Pairs have the `classes` of their gaps."""
    (ends, left, is_own, node_rows), count, size, rows = part, len(bursts.arc), len(part.is_own), len(slots)
    schedule = schedule_of(bursts, part, slots, model.clock.pause, room=count + _CAUSES * 2 * size + 1)
    latest = np.full(len(ends), NEVER, np.int32), np.full(size, NEVER, np.int32), np.zeros(size, np.int64)
    past = Past(np.empty(rows, np.int32), np.empty(rows, np.int64), ends, left.copy(), *latest)
    _link_bursts(schedule, past, first_bursts := np.full(2 * size, count, np.int32))
    is_free = is_own & (first_bursts[::2] < count) & (first_bursts[1::2] < count) & (model.sends_first is not None)
    turns = np.divide(model.turns, model.rows)
    order = _Order(turns, np.zeros(2), float(model.sends_first or 0), is_free, first_bursts, np.zeros(2))
    closing = closing_of(model, ends, np.bincount(bursts.arc >> 1), node_rows, stream)
    _run(schedule, past, _gaps_of(model, classes, size), order, closing, stream.generator)
    return past
