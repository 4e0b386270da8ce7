"""The parts of a date or a time, in any time zone. Times are floats that count microseconds from 1970."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Annotated

import numpy as np

from tcl_spark.runtime.records import Within, require
from tcl_spark.schema.columns import is_column_name
from tcl_spark.schema.times import DAY, HOUR, MICROSECONDS
from tcl_spark.shards.arrays import Array, ints, run_heads

_HOUR, _DAY = HOUR * MICROSECONDS, DAY * MICROSECONDS
_THURSDAY = 3  # the first day of 1970, from Monday as 0
_LAST_DAY = 68 * 365  # of 2037, up to which every database of zones agrees
_HALF_HOURS = 48
OFFSETS = sorted([*range(-12 * 60, 15 * 60, 60), -210, 210, 270, 330, 345, 390, 570], key=abs)  # in minutes
_WITH_SUMMER_TIME = (
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Anchorage", "Halifax")),
    *(f"America/{city}" for city in ("Mexico_City", "Sao_Paulo", "Santiago")),
    *(f"Europe/{city}" for city in ("London", "Paris", "Athens", "Moscow")),
    *("Asia/Jerusalem", "Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)


def _days(times: Array) -> Array:
    return ints(np.floor(times / _DAY))


def _since_1970(days: Array, period: str) -> Array:
    return days.view("datetime64[D]").astype(f"datetime64[{period}]")


def _day_in(days: Array, period: str) -> Array:
    return days - _since_1970(days, period).astype("datetime64[D]").view(np.int64) + 1


def _week(days: Array) -> Array:
    """By ISO 8601, a week belongs to the year of its Thursday."""
    return (_day_in(days - (days + _THURSDAY) % 7 + _THURSDAY, "Y") + 6) // 7


PARTS: dict[str, Callable[[Array], Array]] = {
    "year": lambda times: _since_1970(_days(times), "Y").view(np.int64) + 1970,
    "quarter": lambda times: _since_1970(_days(times), "M").view(np.int64) % 12 // 3 + 1,
    "month": lambda times: _since_1970(_days(times), "M").view(np.int64) % 12 + 1,
    "week": lambda times: _week(_days(times)),
    "day": lambda times: _day_in(_days(times), "M"),
    "day of the year": lambda times: _day_in(_days(times), "Y"),
    "weekday": lambda times: (_days(times) + _THURSDAY) % 7,
    "weekday from Monday as 1": lambda times: (_days(times) + _THURSDAY) % 7 + 1,
    "weekday from Sunday as 0": lambda times: (_days(times) + _THURSDAY + 1) % 7,
    "weekday from Sunday as 1": lambda times: (_days(times) + _THURSDAY + 1) % 7 + 1,
    "hour": lambda times: ints(np.floor(times / _HOUR)) % 24,
    "minute": lambda times: ints(np.floor(times / (60 * MICROSECONDS))) % 60,
    "second": lambda times: ints(np.floor(times / MICROSECONDS)) % 60,
    "date": lambda times: np.floor(times / _DAY) * _DAY,
    "start of the hour": lambda times: np.floor(times / _HOUR) * _HOUR,
}


@dataclass(frozen=True)
class Zone:
    """A model has its offsets, so that no machine's database of zones can change an output."""

    name: str
    offsets: list[Annotated[int, Within(-1440, 1440)]]  # in minutes: at first, and from each change on
    changes: list[int] = field(default_factory=list)  # in seconds from 1970

    def check(self) -> None:
        require("name", is_column_name(self.name), "printable")
        require("offsets", len(self.offsets) == len(self.changes) + 1, 'one more than the "changes"')

    def local(self, times: Array) -> Array:
        periods = np.searchsorted(np.array(self.changes, float) * MICROSECONDS, times, side="right")
        return times + np.take(self.offsets, periods) * (60.0 * MICROSECONDS)


def _with_summer_time(name: str) -> Zone:
    import pandas as pd  # which always brings a database of zones

    def offsets(seconds: Array) -> Array:
        times = pd.DatetimeIndex(seconds.astype("datetime64[s]"), tz="UTC").tz_convert(name).tz_localize(None)
        return (times.to_numpy().astype("datetime64[s]").view(np.int64) - seconds) // 60

    days = np.flatnonzero(np.diff(offsets(np.arange(_LAST_DAY) * DAY)))
    seconds = np.append(0, days[:, None] * DAY + np.arange(_HALF_HOURS + 1) * (DAY // _HALF_HOURS))
    heads = run_heads(found := offsets(seconds))
    return Zone(name, found.compress(heads).tolist(), seconds.compress(heads)[1:].tolist())


@cache
def zones() -> list[Zone]:
    """Fixed offsets come first."""
    names = (f"UTC{'-' if offset < 0 else '+'}{abs(offset) // 60:02}:{abs(offset) % 60:02}" for offset in OFFSETS)
    fixed = [Zone(name, [offset]) for name, offset in zip(names, OFFSETS, strict=True)]
    return fixed + list(map(_with_summer_time, _WITH_SUMMER_TIME))
