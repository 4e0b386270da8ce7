"""Time that passes in step with a log's rows through its week: slowly at night, and hardly when a shop is shut.

Whatever follows something else by a span of such time keeps the log's hours and weekdays.
"""

from dataclasses import dataclass

import numpy as np

from tcl_spark.schema.times import HOUR
from tcl_spark.shards.arrays import Array, ints, ordered_sum
from tcl_spark.traits.events.clock import WEEK, Clock, hours_of_week

_LEAST_RATE = 1e-3  # of an hour without rows, so that time never stands still


@dataclass(frozen=True, eq=False)
class Week:
    clock: Clock
    rates: Array  # for each hour, with a mean of 1

    @staticmethod
    def of(clock: Clock) -> "Week":
        """An interval of several hours has its rows in all of them."""
        rows = np.bincount(clock.cells.hours, clock.cells.rows, WEEK) if clock.time.has_dates else np.ones(WEEK)
        hours = min(-(-clock.width * clock.tick // (HOUR * clock.time.per_second)), WEEK)
        rows = ordered_sum(np.array([np.roll(rows, later) for later in range(hours)]))
        rows = rows + _LEAST_RATE * ordered_sum(rows) / WEEK
        return Week(clock, rows * (WEEK / ordered_sum(rows)))

    @property
    def _hour(self) -> int:
        return HOUR * self.clock.time.per_second

    @property
    def _starts(self) -> Array:
        return np.append(0, np.cumsum(self.rates[:-1])) * self._hour

    def _split(self, times: Array) -> tuple[Array, Array]:
        """The start of each one's week, and how much has passed since."""
        hours, within = hours_of_week(times, self.clock.time.per_second), times % self._hour
        return times - within - hours * self._hour, self._starts.take(hours) + within * self.rates.take(hours)

    def ticks_between(self, firsts: Array, lasts: Array) -> Array:
        """0 only within one tick."""
        if not self.clock.time.has_dates:
            return np.maximum(lasts - firsts, 0) // self.clock.tick
        (one, before), (other, after) = self._split(firsts), self._split(lasts)
        ticks = np.maximum(ints((other - one + (after - before)) / self.clock.tick + 0.5), 1)
        return np.where(lasts - firsts < self.clock.tick, 0, ticks)

    def after(self, times: Array, ticks: Array) -> Array:
        """Those lie on the clock's ticks, and so do the results."""
        if not self.clock.time.has_dates:
            return times + ticks * self.clock.tick
        starts, passed = self._split(times)
        weeks, passed = np.divmod(passed + (ticks + 0.5) * self.clock.tick, WEEK * self._hour)
        hours = np.searchsorted(self._starts, passed, side="right") - 1
        within = ints((passed - self._starts.take(hours)) / self.rates.take(hours))
        spans = starts + (ints(weeks) * WEEK + hours) * self._hour + within - times
        return times + np.maximum(spans // self.clock.tick, 1) * self.clock.tick * (ticks > 0)
