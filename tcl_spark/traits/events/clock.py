"""A log's clock: a position from 0 to 1 for each time, such that its rows come evenly.

Events are placed by position and turned into times last. That gives the output the source's trend, week and day.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, NamedTuple

import numpy as np

from tcl_spark.runtime.records import INLINE, Listed, Positive, Within, require
from tcl_spark.schema.times import HOUR, MAX_TIME, TimeType
from tcl_spark.shards.arrays import Array, ints, owners_of, ranks_in, runs_at

LAST_POSITION = 1 - 2.0**-24  # the highest below 1 that a float32 holds
WEEK = 168  # hours
MAX_WEIGHT = 1 << 16
_HOURS_BEFORE_1970 = 72  # of its first week, from Monday on
_MAX_CELLS = 1 << 18
_NO_WEIGHT = 1e-6  # so that a range has a place for its rows even if none of its hours has any
_Ticks = Annotated[int, Within(0, 2 * MAX_TIME - 1)]
_Length = Annotated[int, Within(1, 2 * MAX_TIME - 1)]


def hours_of_week(times: Array, per_second: int) -> Array:
    return (times // per_second // HOUR + _HOURS_BEFORE_1970) % WEEK


class Cells(NamedTuple):
    """Stretches of time within which the rows come evenly."""

    starts: Array
    ticks: Array
    hours: Array  # of the week, in which each starts
    rows: Array


@dataclass(frozen=True, eq=False)
class Clock:
    """Its ranges are runs of intervals. All but `origin` and `tick` counts in ticks from the origin."""

    time: TimeType = field(metadata=INLINE)
    origin: Annotated[int, Within(-MAX_TIME, MAX_TIME)]  # in the time's units
    tick: _Length  # likewise: the resolution of the source's times
    first: _Ticks
    last: _Ticks
    pause: _Ticks  # the longest gap within a burst
    width: _Length  # of an interval
    # Per range.
    interval_steps: Annotated[Array, Listed(list[_Ticks])]  # from the first interval of the range before to its own
    interval_lengths: Annotated[Array, Listed(list[_Length])]
    interval_rows: Annotated[Array, Listed(list[Positive])]  # in the sample
    # Per hour: the weight by which a range shares its rows among its intervals.
    week: Annotated[Array, Listed(list[Annotated[int, Within(0, MAX_WEIGHT)]])]

    def check(self) -> None:
        most, steps = (MAX_TIME - self.origin) // self.tick, self.interval_steps.tolist()
        require("last", self.first <= self.last <= most, f'from "first" to {most}')
        low, high = self.first // self.width, self.last // self.width
        is_sound = steps and all(steps[1:]) and low <= steps[0] and sum(steps) <= high
        require("interval_steps", is_sound, "steps within the span")
        require("interval_rows", len(self.interval_rows) == len(steps), "a count for each range")
        room = [*steps[1:], high - sum(steps) + 1]
        is_sound = len(self.interval_lengths) == len(steps) and np.all(self.interval_lengths <= room)
        require("interval_lengths", is_sound, "a length for each range, which ends before the next")
        require("week", len(self.week) == WEEK, f"{WEEK} weights")

    @cached_property
    def cells(self) -> Cells:
        """Each interval is one, except in the longest ranges if there would be too many."""
        lengths = self.interval_lengths
        order, counts = np.argsort(lengths, kind="stable"), np.ones_like(lengths)
        cut = order.compress(np.cumsum(np.minimum(lengths.take(order), 2 * _MAX_CELLS)) <= _MAX_CELLS)
        counts[cut] = lengths.take(cut)
        ranges = owners_of(counts)
        firsts = (np.cumsum(self.interval_steps).take(ranges) + ranks_in(counts)) * self.width
        starts = np.maximum(firsts, self.first)
        ticks = np.minimum(firsts + ((lengths // counts).take(ranges) * self.width - 1), self.last) - starts + 1
        hours = hours_of_week(self.origin + starts * self.tick, self.time.per_second)
        weights = (self.week.take(hours) + _NO_WEIGHT) * ticks
        shares = weights / np.bincount(ranges, weights).take(ranges)
        return Cells(starts, ticks, hours, self.interval_rows.take(ranges) * shares)

    @cached_property
    def positions(self) -> Array:
        """Where each cell begins, and the last ends."""
        running = np.append(0, np.cumsum(self.cells.rows))
        return running / running[-1]

    @cached_property
    def span(self) -> int:
        """The ticks of all rows but a hundredth at each end."""
        return int(np.diff(self.ticks_at(np.array([0.01, 0.99])))[0])

    @property
    def end(self) -> int:
        """The last time, in its units."""
        return self.origin + self.last * self.tick

    @property
    def end_seconds(self) -> float:
        """Likewise in seconds, so that the ends of clocks with other units can be compared."""
        return self.end / self.time.per_second

    def tick_before(self, time: int) -> int:
        return (time - 1 - self.origin) // self.tick

    def positions_of(self, ticks: Array) -> Array:
        positions, starts, widths = self.positions, self.cells.starts, self.cells.ticks
        rows = np.maximum(np.searchsorted(starts, ticks, side="right") - 1, 0)
        within = np.clip((ticks - starts.take(rows) + 0.5) / widths.take(rows), 0, 1)
        return np.minimum(positions.take(rows) + within * np.diff(positions).take(rows), LAST_POSITION)

    def ticks_at(self, positions: Array) -> Array:
        firsts, starts, widths = self.positions, self.cells.starts, self.cells.ticks
        is_sorted = bool(np.all(positions[1:] >= positions[:-1]))
        rows = runs_at(firsts, positions) if is_sorted else np.searchsorted(firsts[:-1], positions, side="right") - 1
        within, widths = (
            (positions - firsts.take(rows)) / np.maximum(np.diff(firsts).take(rows), 1e-18),
            widths.take(rows),
        )
        return starts.take(rows) + np.minimum(ints(np.minimum(within, 1) * widths), widths - 1)
