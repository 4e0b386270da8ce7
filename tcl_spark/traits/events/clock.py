"""A log's clock: a position from 0 to 1 for each time, such that its rows come evenly.

Events are placed by position and turned into times last. That gives the output the source's trend, week and day.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tcl_spark.runtime.checks import is_list, is_whole, require
from tcl_spark.shards.arrays import Array, ints, owners_of, ranks_in
from tcl_spark.shards.times import HOUR, MAX_TIME

LAST_POSITION = 1 - 2.0**-24  # the highest below 1 that a float32 holds
WEEK = 168  # hours
MAX_WEIGHT = 1 << 16
_HOURS_BEFORE_1970 = 72  # of its first week, from Monday on
_NUMBERS = ("origin", "tick", "first", "last", "pause", "width")
_MAX_CELLS = 1 << 18
_NO_WEIGHT = 1e-6  # so that a range has a place for its rows even if none of its hours has any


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
    """Its ranges are runs of intervals. All but `per_second`, `origin` and `tick` counts in ticks from the origin."""

    per_second: int  # of the time's units
    origin: int  # in those units
    tick: int  # likewise: the resolution of the source's times
    first: int
    last: int
    pause: int  # the longest gap within a burst
    width: int  # of an interval
    intervals: Array  # per range: the number of its first
    lengths: Array  # its intervals
    rows: Array  # its rows in the sample
    week: Array  # per hour: the weight by which a range shares its rows among its intervals

    @staticmethod
    def load(document: dict[str, Any], per_second: int) -> "Clock":
        require(document, "origin", is_whole(document.get("origin"), -MAX_TIME, MAX_TIME), "a whole number")
        for name, least in (("tick", 1), ("width", 1), ("first", 0), ("pause", 0)):
            require(
                document, name, is_whole(document.get(name), least, 2 * MAX_TIME - 1), f"a whole number from {least} up"
            )
        most = (MAX_TIME - document["origin"]) // document["tick"]
        require(document, "last", is_whole(document.get("last"), document["first"], most), f'from "first" to {most}')
        steps: Any = document.get("interval_steps")
        low, high = (document[name] // document["width"] for name in ("first", "last"))
        is_sound = is_list(steps) and len(steps) > 0 and all(is_whole(step, 0, most) for step in steps)
        is_sound = is_sound and all(steps[1:]) and low <= steps[0] and sum(steps) <= high
        require(document, "interval_steps", is_sound, "steps within the span")
        rows: Any = document.get("interval_rows")
        is_sound = is_list(rows, len(steps)) and all(is_whole(count, 1) for count in rows)
        require(document, "interval_rows", is_sound, "a count for each range")
        lengths, room = document.get("interval_lengths", [1] * len(steps)), [*steps[1:], high - sum(steps) + 1]
        is_sound = is_list(lengths, len(steps)) and all(map(is_whole, lengths, [1] * len(steps), room))
        require(document, "interval_lengths", is_sound, "a length for each range, which ends before the next")
        week = document.get("week", [1] * WEEK)
        is_sound = is_list(week, WEEK) and all(is_whole(weight, 0, MAX_WEIGHT) for weight in week)
        require(document, "week", is_sound, f"{WEEK} weights of up to {MAX_WEIGHT}")
        numbers: dict[str, Any] = {name: document[name] for name in _NUMBERS}
        numbers |= {"intervals": np.cumsum(ints(steps)), "lengths": ints(lengths), "rows": ints(rows)}
        return Clock(per_second, **numbers, week=ints(week))

    def stored(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _NUMBERS} | {
            "interval_steps": np.diff(self.intervals, prepend=0).tolist(),
            "interval_lengths": self.lengths.tolist(),
            "interval_rows": self.rows.tolist(),
            "week": self.week.tolist(),
        }

    @cached_property
    def cells(self) -> Cells:
        """Each interval is one, except in the longest ranges if there would be too many."""
        order, counts = np.argsort(self.lengths, kind="stable"), np.ones_like(self.lengths)
        cut = order.compress(np.cumsum(np.minimum(self.lengths.take(order), 2 * _MAX_CELLS)) <= _MAX_CELLS)
        counts[cut] = self.lengths.take(cut)
        ranges = owners_of(counts)
        firsts = (self.intervals.take(ranges) + ranks_in(counts)) * self.width
        starts = np.maximum(firsts, self.first)
        ticks = np.minimum(firsts + ((self.lengths // counts).take(ranges) * self.width - 1), self.last) - starts + 1
        hours = hours_of_week(self.origin + starts * self.tick, self.per_second)
        weights = (self.week.take(hours) + _NO_WEIGHT) * ticks
        return Cells(
            starts, ticks, hours, self.rows.take(ranges) * (weights / np.bincount(ranges, weights).take(ranges))
        )

    @cached_property
    def positions(self) -> Array:
        """Where each cell begins, and the last ends."""
        running = np.append(0, np.cumsum(self.cells.rows))
        return running / running[-1]

    @cached_property
    def span(self) -> int:
        """The ticks of all rows but a hundredth at each end."""
        return int(np.diff(self.ticks_at(np.array([0.01, 0.99])))[0])

    def positions_of(self, ticks: Array) -> Array:
        positions, starts, widths = self.positions, self.cells.starts, self.cells.ticks
        rows = np.maximum(np.searchsorted(starts, ticks, side="right") - 1, 0)
        within = np.clip((ticks - starts.take(rows) + 0.5) / widths.take(rows), 0, 1)
        return np.minimum(positions.take(rows) + within * np.diff(positions).take(rows), LAST_POSITION)

    def ticks_at(self, positions: Array) -> Array:
        firsts, starts, widths = self.positions, self.cells.starts, self.cells.ticks
        rows = np.searchsorted(firsts[:-1], positions, side="right") - 1
        within, widths = (
            (positions - firsts.take(rows)) / np.maximum(np.diff(firsts).take(rows), 1e-18),
            widths.take(rows),
        )
        return starts.take(rows) + np.minimum(ints(np.minimum(within, 1) * widths), widths - 1)
