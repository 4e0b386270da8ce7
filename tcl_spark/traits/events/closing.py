"""Bring the pairs of triangles together in time, while the log has fewer such than its source had."""

from typing import NamedTuple

import numpy as np

from tcl_spark.schema.times import DAY, HOUR
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.draws import Stream, next_below, next_unit
from tcl_spark.traits.events.corners import Corners, corners_of
from tcl_spark.traits.events.part import WINDOWS, EventModel
from tcl_spark.traits.events.schedule import (
    Now,
    Past,
    Schedule,
    bring_forward,
    first_waiting,
    is_ahead,
    last_row,
    tick_ahead,
)

_HOUR, _DAY, _WINDOW = range(3)  # the periods in which motifs, cycles and triangles are counted
_MOST_CYCLES = 0.2  # for each row, that are sought. In so dense a log, more would cost more than they are worth.
_TOLERANCES = (0.03, 0.06, 0.015)  # the shortfalls, as shares of the whole log's, that are an urgency of 1
_SEARCH_CHANCE = 0.3  # at an urgency of 1
_MOST_COST = 0.75  # of a triangle, where 1 is that of bringing one row forward by the whole clock
_BUSY_ROWS = 8  # A node with no more may lose its timeline to a triangle, or few would have any.
_CANDIDATES = 4  # triangles, in one search
_COUNTED_ROWS = 1 << 16  # about. Beyond that, the counts are estimates from a sample.
_LAG = 0.1  # of the period, within which the other pairs follow


class Closing(NamedTuple):
    corners: Corners
    is_busy: Array  # per node
    hour_rows: Array  # per pair: in the hour of its last row
    # Per period.
    wanted: Array  # for each row
    found: Array
    begun: Array  # the row with which the present one began
    ends: Array  # the last tick of the present hour and day
    hour: int  # in ticks
    day: int
    phase: int  # the ticks from the start of a day to the clock's origin
    usual_motifs: float  # of a triangle within an hour


def closing_of(model: EventModel, ends: Array, bursts: Array, node_rows: Array, stream: Stream) -> Closing:
    """If the source had no triangles, it has no pairs."""
    clock, counts = model.clock, model.triangles
    wanted = np.divide([counts.hour_motifs, counts.day_cycles, counts.in_windows], model.rows)
    wanted[_DAY] = min(wanted[_DAY], _MOST_CYCLES)
    pairs = len(bursts) * wanted.any()
    hour, day = (max(seconds * clock.time.per_second // clock.tick, 1) for seconds in (HOUR, DAY))
    return Closing(
        corners_of(ends[: 2 * pairs], bursts[:pairs], stream),
        is_busy=node_rows > _BUSY_ROWS,
        hour_rows=np.zeros(pairs, np.int32),
        wanted=wanted,
        found=np.zeros(len(wanted)),
        begun=np.zeros(len(wanted), np.int64),
        ends=np.full(2, -1),
        hour=hour,
        day=day,
        phase=clock.origin // clock.tick % day,
        usual_motifs=max(counts.hour_motifs / max(counts.in_hours, 1), 1.0),
    )


def _others(corners: Corners, arc: int, corner: int) -> tuple[int, int]:
    """The arcs that lead round that triangle after it."""
    return corners.arcs[2 * corner + (arc & 1)] ^ (arc & 1), corners.arcs[2 * corner + 1 - (arc & 1)] ^ (arc & 1)


def _has_come(closing: Closing, past: Past, period: int, arc: int) -> bool:
    """A cycle needs that very arc."""
    return (past.arc_row[arc] if period == _DAY else last_row(past, arc >> 1)) >= closing.begun[period]


def _count(closing: Closing, past: Past, arc: int, weight: float) -> None:
    """What a row of that arc adds."""
    for corner in range(closing.corners.starts[arc >> 1], closing.corners.starts[(arc >> 1) + 1]):
        one, other = _others(closing.corners, arc, corner)
        for period in range(len(closing.found)):
            if _has_come(closing, past, period, one) and _has_come(closing, past, period, other):
                motifs = float(closing.hour_rows[one >> 1]) * closing.hour_rows[other >> 1]
                added = motifs if period == _HOUR else 1.0 - _has_come(closing, past, period, arc)
                closing.found[period] += added * weight * closing.corners.weights[arc >> 1]


def _needed(closing: Closing, past: Past, schedule: Schedule, period: int, arc: int) -> int:
    """The burst that would bring that arc into the period: -1 if it is there, and the last index if none can."""
    if _has_come(closing, past, period, arc):
        return -1
    if period == _DAY and past.left[arc] == 0:
        return len(schedule.bursts.arc)
    return first_waiting(schedule.is_taken, schedule.of_pair, schedule.next_of_pair, arc >> 1)


def _cheapest(
    closing: Closing, past: Past, schedule: Schedule, now: Now, burst: int, period: int, generator: Array
) -> tuple[float, int, int]:
    """Among some triangles of a burst's arc: the least cost of completing one, and its other two arcs."""
    bursts, least, chosen = schedule.bursts, np.inf, (-1, -1)
    first, end = closing.corners.starts[bursts.arc[burst] >> 1], closing.corners.starts[(bursts.arc[burst] >> 1) + 1]
    first += next_below(generator, max(end - first - _CANDIDATES, 0) + 1)
    for corner in range(first, min(end, first + _CANDIDATES)):
        arcs = _others(closing.corners, bursts.arc[burst], corner)
        third, cost, motifs, moves = past.ends[arcs[1]], 0.0, float(bursts.rows[burst]), 0
        # Waking a busy node would lengthen its timeline. Only many motifs in an hour make up for that cost.
        is_asleep = closing.is_busy[third] and past.node_row[third] < closing.begun[_WINDOW]
        for arc in arcs:
            needed = _needed(closing, past, schedule, period, arc)
            if needed == len(bursts.arc):
                cost = np.inf
            elif needed >= 0:
                cost += (bursts.due[needed] - now.due) * bursts.cost[needed] + _MOST_COST * is_asleep
                motifs *= bursts.rows[needed]
                moves += 1
            else:
                motifs *= closing.hour_rows[arc >> 1]
        cost *= closing.usual_motifs / max(motifs, 1) if period == _HOUR else 1
        if moves and cost < least:
            least, chosen = cost, arcs
    return least, chosen[0], chosen[1]


def _bring(closing: Closing, past: Past, schedule: Schedule, now: Now, period: int, arc: int, lag: float) -> None:
    needed, gap = _needed(closing, past, schedule, period, arc), int(lag * (closing.day if period else closing.hour))
    if needed < 0:
        return
    if period == _DAY:
        schedule.bursts.arc[needed], schedule.has_way[needed] = arc, True
        gap += closing.day // (DAY // HOUR)  # or it would add to the motifs of this hour
    if period == _WINDOW:
        gap = tick_ahead(schedule.slots, now.row, lag / WINDOWS) - now.tick
    bring_forward(schedule, now, needed, gap)


def _begin_periods(closing: Closing, now: Now, rows: int) -> None:
    for period, ticks in ((_HOUR, closing.hour), (_DAY, closing.day)):
        if now.tick > closing.ends[period]:
            closing.begun[period], closing.ends[period] = now.row, now.tick + ~(now.tick + closing.phase) % ticks
    if now.row >= closing.begun[_WINDOW] + rows / WINDOWS:
        closing.begun[_WINDOW] = now.row


def close_triangles(
    closing: Closing, past: Past, schedule: Schedule, now: Now, burst: int, is_new: bool, generator: Array
) -> None:
    """For each row, before it is part of the past. Only the first of a burst brings others forward."""
    bursts, rows = schedule.bursts, len(schedule.slots)
    _begin_periods(closing, now, rows)
    arc, rate = bursts.arc[burst], min(_COUNTED_ROWS / rows, 1.0)
    if closing.corners.starts[arc >> 1] == closing.corners.starts[(arc >> 1) + 1]:
        return
    closing.hour_rows[arc >> 1] = 1 + closing.hour_rows[arc >> 1] * _has_come(closing, past, _HOUR, arc)
    if next_unit(generator) < rate:
        _count(closing, past, arc, 1 / rate)
    if not is_new or is_ahead(schedule, now):
        return
    for period in range(len(closing.found)):
        behind = closing.wanted[period] * now.row - closing.found[period]
        urgency = behind / (_TOLERANCES[period] * closing.wanted[period] * rows + 1)
        if urgency > 0 and next_unit(generator) < urgency * _SEARCH_CHANCE:
            cost, one, other = _cheapest(closing, past, schedule, now, burst, period, generator)
            if cost < _MOST_COST:
                for wanted in (one, other):
                    _bring(closing, past, schedule, now, period, wanted, next_unit(generator) * _LAG)
