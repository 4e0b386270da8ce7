"""Learn a clock from a sample of rows. It holds only ranges of time in which enough nodes have rows."""

from dataclasses import replace
from itertools import chain, count

import numpy as np

from tcl_spark.schema.times import DAY, HOUR, TimeType
from tcl_spark.shards.arrays import Array, distinct, ints, numbered, run_heads
from tcl_spark.shards.privacy import Holders, cell_of
from tcl_spark.traits.events.clock import MAX_WEIGHT, WEEK, Clock, hours_of_week

_MAX_INTERVALS = 1 << 17
_LEAST_ROWS_PER_INTERVAL = 16  # on average, in one of under an hour
_LEAST_PAUSES = 2048  # that fit into the span of the rows
_CELLS = 8  # to which the first and the last range are rounded, at least
_MARGINS = 32  # that fit between the caps, at least
_WEEK_ROUNDS = 24


def _width(ticks: Array, tick: int, per_second: int) -> int:
    """Of an interval: an hour, or less in a busy log and more in a very long one."""
    hour = HOUR * per_second
    lengths = chain((10**power for power in range(len(str(per_second)) + 1)), (60 * per_second, 600 * per_second))
    for length in chain(lengths, (hour << doubling for doubling in count())):
        width = max(length // tick, 1)
        most = _MAX_INTERVALS if length >= hour else min(len(ticks) // _LEAST_ROWS_PER_INTERVAL, _MAX_INTERVALS)
        if np.count_nonzero(run_heads(ticks // width)) <= most:
            break
    return width


def _inwards(end: int, other: int) -> int:
    """One end of a range, moved to the next round number of ticks within it."""
    cell, sign = max(int(cell_of(ints(abs(other - end)), _CELLS)), 1), 1 if other > end else -1
    return end if end == other else sign * (sign * end // cell + 1) * cell


def _outwards(firsts: Array, lasts: Array) -> tuple[Array, Array]:
    """The ranges' first and last intervals, moved to round numbers but at most half way to the next range."""
    cells, halves = np.maximum(ints(cell_of(lasts - firsts, 0)), 1), lasts[:-1] + (firsts[1:] - lasts[:-1]) // 2
    firsts, lasts = firsts // cells * cells, (lasts // cells + 1) * cells - 1
    return np.maximum(firsts, np.append(firsts[0], halves + 1)), np.minimum(lasts, np.append(halves, lasts[-1]))


def _with_week(clock: Clock, hours: Array, rows: Array, holders: Holders) -> Clock:
    """From the hour and the rows of each time. Iterative proportional fitting gives each range of hours its rows."""
    known = distinct(hours)
    numbers = holders.of(np.searchsorted(known, hours)).joined(known, known)
    below, above = np.searchsorted(known, np.arange(WEEK), side="right") - 1, np.searchsorted(known, np.arange(WEEK))
    ranges = numbers.take(above, mode="clip")
    week = ints((below >= 0) & (above < len(known)) & (numbers.take(below) == ranges)) * MAX_WEIGHT
    wanted = np.bincount(ranges.take(hours), rows)
    for _ in range(_WEEK_ROUNDS):
        cells = replace(clock, week=week).cells
        found = np.bincount(ranges.take(cells.hours), cells.rows * (week.take(cells.hours) > 0), len(wanted))
        weights = week * np.clip(wanted / np.maximum(found, 1e-9), 0.5, 2).take(ranges)
        week = ints(np.ceil(weights / weights.max() * MAX_WEIGHT))
    return replace(clock, week=week)


def _widened(ticks: Array, low: int, high: int, day: int) -> tuple[int, int]:
    """Rows just beyond the caps are no outliers, but a quiet start or end."""
    margin = min(day, int(ticks[high] - ticks[low]) // _MARGINS)
    first, end = np.searchsorted(ticks, [ticks[low] - margin, ticks[high] + margin + 1]).tolist()
    return first, end - 1


def fit_clock(times: Array, holders: Holders, of_ranges: Holders, tick: int, time: TimeType) -> Clock | None:
    """From some times in order, with a row of the holders for each. None if too few nodes have any.

    The first holders decide on the caps and on single ticks, and the others on anything longer.
    """
    values, places = distinct(times), numbered(times)
    if (caps := holders.of(places).caps(len(values))) is None:
        return None
    if caps[0] == caps[1] and len(values) > 1:  # then the tick would tell how far off the others are
        return fit_clock(np.full_like(times, values[caps[0]]), holders, of_ranges, 1, time)
    per_second = time.per_second
    phase, rows = int(values[0] % tick), np.bincount(places)
    ticks = (values - phase) // tick
    width, holders = _width(ticks.take(places), tick, per_second), holders.of(places)
    of_ranges = of_ranges.of(places) if width > 1 else holders
    ranges = of_ranges.ranges(ticks, ticks // width, *_widened(ticks, *caps, DAY * per_second // tick))
    ticks, heads = np.clip(ticks, ticks[ranges.low], ticks[ranges.high]), np.flatnonzero(run_heads(ranges.numbers))
    lows, highs, is_enough = ticks.take(heads), np.maximum.reduceat(ticks, heads), holders.are_enough(len(values))
    first, last = (
        int(ticks[end]) if is_enough[end] else _inwards(int(ticks[end]), int(other))
        for end, other in ((ranges.low, highs[0]), (ranges.high, lows[-1]))
    )
    first, (firsts, lasts) = min(first, last), _outwards(lows // width, highs // width)
    firsts[0], lasts[-1], start = first // width, last // width, first // width * width
    span = int(np.diff(ticks.take(places.take([len(places) // 100, len(places) * 99 // 100])))[0])
    clock = Clock(
        time,
        origin=phase + start * tick,
        tick=tick,
        first=first - start,
        last=last - start,
        pause=min(HOUR * per_second // tick, span // _LEAST_PAUSES),
        width=width,
        interval_steps=np.diff(firsts, prepend=firsts[0]),
        interval_lengths=lasts - firsts + 1,
        interval_rows=np.add.reduceat(rows, heads),
        week=np.ones(WEEK, np.int64),
    )
    if width > 1 and width * tick > HOUR * per_second:
        return clock
    return _with_week(clock, hours_of_week(phase + ticks * tick, per_second), rows, of_ranges)
