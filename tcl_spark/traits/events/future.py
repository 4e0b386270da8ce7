"""A log's clock, continued beyond the source's last time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.times import DAY, HOUR
from tcl_spark.shards.arrays import Array, ordered_sum
from tcl_spark.traits.events.clock import WEEK, Cells, Clock, hours_of_week

_LAST_DAYS, _LAST_ROWS = 28, 100  # that give the level: at least so many of each
_MAX_CELLS = 1 << 17
_DAY_HOURS = DAY // HOUR


@dataclass(frozen=True, eq=False)
class Continued(Clock):
    """Its ranges describe only the source's time."""

    source: Clock
    future: Cells

    @cached_property
    def cells(self) -> Cells:
        return Cells(*map(np.append, self.source.cells, self.future))

    def moved(self, times: Array) -> Array:
        """The source's times, with its span stretched to this one's. A later one keeps its distance from the end."""
        ticks = (times - self.origin) / self.tick
        within = np.clip(ticks, self.first, self.source.last)
        return times + (self.ticks_at(self.source.positions_of(within)) - within) * self.tick * (ticks > self.first)


def _cells(clock: Clock, first: int, last: int) -> Cells:
    """With a row for each tick. Each is an hour, unless a tick is longer or there would be too many."""
    hour = HOUR * clock.time.per_second
    starts = np.array([first])
    if last - first >= _MAX_CELLS * hour // clock.tick or clock.tick >= hour:
        starts = np.arange(first, last + 1, (last - first) // _MAX_CELLS + 1)
    elif (turn := (clock.origin + first * clock.tick) // hour * hour + hour - clock.origin) <= last * clock.tick:
        starts = np.append(starts, -(-np.arange(turn, last * clock.tick + 1, hour) // clock.tick))
    ticks = np.diff(starts, append=last + 1)
    return Cells(starts, ticks, hours_of_week(clock.origin + starts * clock.tick, clock.time.per_second), ticks * 1.0)


def _week(clock: Clock) -> Array:
    """The rows for a tick in each hour. One that the source has not lived through is like that hour on other days."""
    lived = _cells(clock, clock.first, clock.last)
    if clock.width > 1 and clock.width * clock.tick > HOUR * clock.time.per_second:
        return np.ones(WEEK)
    rows, ticks = (np.bincount(cells.hours, cells.rows, WEEK) for cells in (clock.cells, lived))
    for period in (_DAY_HOURS, 1):
        pooled = [np.tile(ordered_sum(own.reshape(-1, period)), WEEK // period) for own in (rows, ticks)]
        rows, ticks = (np.where(ticks > 0, own, other) for own, other in zip((rows, ticks), pooled, strict=True))
    return rows / ticks + 1e-9 * ordered_sum(rows) / ordered_sum(ticks)


def _in_the_week(clock: Clock, first: int, last: int) -> Cells:
    cells = _cells(clock, first, last)
    return cells._replace(rows=cells.rows * _week(clock).take(cells.hours))


def steady_share(clock: Clock, rows: int, now: int, until: int) -> float:
    """The rows before that time, against the source's, if they go on as in the last weeks before `now`."""
    now, last = max((now - clock.origin) // clock.tick, clock.last), clock.tick_before(until)
    first = now + 1 - max(_LAST_DAYS * DAY * clock.time.per_second // clock.tick, 1)
    first = max(min(first, int(clock.ticks_at(np.array([max(1 - _LAST_ROWS / rows, 0)]))[0])), clock.first)
    if last <= clock.last:
        return 0.0
    recent = float(ordered_sum(clock.cells.rows * np.clip(1 - (first - clock.cells.starts) / clock.cells.ticks, 0, 1)))
    before, after = (
        float(ordered_sum(_in_the_week(clock, *ends).rows)) for ends in ((first, now), (clock.last + 1, last))
    )
    return recent / float(ordered_sum(clock.cells.rows)) * after / before


def continued(clock: Clock, until: int, steady: float, share: float) -> Clock:
    """With that `share` of the source's rows more. Their level sets out from that of the `steady` share."""
    if (last := clock.tick_before(until)) <= clock.last or not share:
        return clock
    cells, ratio = _in_the_week(clock, clock.last + 1, last), share / max(steady, 1e-6 * share)
    along = (cells.starts - clock.last - 1 + cells.ticks / 2) / (last - clock.last)
    rows = cells.rows * (1 + 2 * (ratio - 1) * along if ratio >= 1 else 1 / np.square(1 + (1 / ratio - 1) * along))
    rows *= share * ordered_sum(clock.cells.rows) / ordered_sum(rows)
    own: dict[str, Any] = {name: getattr(clock, name) for name in Clock.__dataclass_fields__}
    own["last"] = last
    return Continued(**own, source=clock, future=cells._replace(rows=rows))


def require_later(clock: Clock, until: int, text: str) -> None:
    if clock.tick_before(until) <= clock.last:
        raise InputError(
            f"--until {text} leaves no time after the source's last, {clock.time.shown(clock.end)}. Give a later one."
        )
