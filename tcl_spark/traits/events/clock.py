"""A log's clock: a position from 0 to 1 for each time, such that its rows come evenly.

Events are placed by position and turned into times last. That gives the output the source's trend, week and day.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import Any

import numpy as np

from tcl_spark.runtime.checks import is_list, is_whole, require
from tcl_spark.shards.arrays import Array, distinct, ints, starts_of
from tcl_spark.shards.codec import summed_by_key
from tcl_spark.shards.times import DAY, HOUR, MAX_TIME

LAST_POSITION = 1 - 2.0**-24  # the highest below 1 that a float32 holds
_NUMBERS = ("origin", "tick", "first", "last", "pause", "width")
_MAX_INTERVALS = 1 << 17
_LEAST_ROWS_PER_INTERVAL = 16  # on average, in one of under an hour. So the clock holds no single event's time.
_LEAST_PAUSES = 2048  # that fit into the span of the rows


@dataclass(frozen=True, eq=False)
class Clock:
    """All but `origin` and `tick` counts in ticks from the origin."""

    origin: int  # in the time's units
    tick: int  # likewise: the resolution of the source's times
    first: int
    last: int
    pause: int  # the longest gap within a burst
    width: int  # of an interval
    intervals: Array  # the numbers of those that have rows
    rows: Array  # of the sample, in each

    @staticmethod
    def of_sample(times: Array, first: int, last: int, tick: int, per_second: int) -> "Clock":
        """From some times in order, and the range and resolution of all. Intervals begin at full hours."""
        origin = first - first % (DAY * per_second) // tick * tick
        ticks, hour = (times - origin) // tick, HOUR * per_second
        lengths = chain((10**power for power in range(len(str(per_second)) + 1)), (60 * per_second, 600 * per_second))
        for length in chain(lengths, (hour << doubling for doubling in count())):
            width = max(length // tick, 1)
            most = _MAX_INTERVALS if length >= hour else min(len(ticks) // _LEAST_ROWS_PER_INTERVAL, _MAX_INTERVALS)
            if len(distinct(ticks // width)) <= most:
                break
        span = int(ticks[len(ticks) * 99 // 100] - ticks[len(ticks) // 100])
        first, last, pause = (first - origin) // tick, (last - origin) // tick, min(hour // tick, span // _LEAST_PAUSES)
        return Clock(origin, tick, first, last, pause, width, *summed_by_key(ticks // width))

    @staticmethod
    def load(document: dict[str, Any]) -> "Clock":
        require(document, "origin", is_whole(document.get("origin"), -MAX_TIME, MAX_TIME), "a whole number")
        for name, least in (("tick", 1), ("width", 1), ("first", 0), ("pause", 0)):
            require(
                document, name, is_whole(document.get(name), least, 2 * MAX_TIME - 1), f"a whole number from {least} up"
            )
        most = (MAX_TIME - document["origin"]) // document["tick"]
        require(document, "last", is_whole(document.get("last"), document["first"], most), f'from "first" to {most}')
        steps, rows = document.get("interval_steps"), document.get("interval_rows")
        is_sound = isinstance(steps, list) and len(steps) > 0 and all(is_whole(step, 0, most) for step in steps)
        low, high = (document[name] // document["width"] for name in ("first", "last"))
        is_sound = is_sound and all(document["interval_steps"][1:]) and low <= document["interval_steps"][0]
        require(
            document, "interval_steps", is_sound and sum(document["interval_steps"]) <= high, "steps within the span"
        )
        is_sound = is_list(rows, len(document["interval_steps"])) and all(
            is_whole(n, 1) for n in document["interval_rows"]
        )
        require(document, "interval_rows", is_sound, "a count for each interval")
        numbers = {name: document[name] for name in _NUMBERS}
        return Clock(**numbers, intervals=np.cumsum(ints(steps)), rows=ints(rows))

    def stored(self) -> dict[str, Any]:
        numbers = {name: getattr(self, name) for name in _NUMBERS}
        return numbers | {
            "interval_steps": np.diff(self.intervals, prepend=0).tolist(),
            "interval_rows": self.rows.tolist(),
        }

    @cached_property
    def _bounds(self) -> tuple[Array, Array, Array]:
        """Per interval: its first position, its first tick and its ticks."""
        starts = np.maximum(self.intervals * self.width, self.first)
        ends = np.minimum(self.intervals * self.width + (self.width - 1), self.last)
        return starts_of(self.rows) / self.rows.sum(), starts, ends - starts + 1

    @cached_property
    def span(self) -> int:
        """The ticks of all rows but a hundredth at each end."""
        return int(np.diff(self.ticks_at(np.array([0.01, 0.99])))[0])

    def positions_of(self, ticks: Array) -> Array:
        positions, starts, widths = self._bounds
        rows = np.maximum(np.searchsorted(starts, ticks, side="right") - 1, 0)
        within = np.clip((ticks - starts.take(rows) + 0.5) / widths.take(rows), 0, 1)
        return np.minimum(positions.take(rows) + within * np.diff(positions).take(rows), LAST_POSITION)

    def ticks_at(self, positions: Array) -> Array:
        firsts, starts, widths = self._bounds
        rows = np.searchsorted(firsts[:-1], positions, side="right") - 1
        within, widths = (positions - firsts.take(rows)) / np.diff(firsts).take(rows), widths.take(rows)
        return starts.take(rows) + np.minimum(ints(within * widths), widths - 1)
