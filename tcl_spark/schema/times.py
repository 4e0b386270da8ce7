"""The type of a log's times. Shards count a time in int64 units, and only the rows of a table have its type."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import numpy as np

from tcl_spark.runtime.errors import InputError
from tcl_spark.runtime.records import require

TIME = "time"  # the column's name
NUMBER_TYPES, CALENDAR_TYPES = ("bigint", "double"), ("date", "timestamp", "timestamp_ntz")  # as Spark SQL calls them
EPOCH_UNITS = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}  # in a second
MICROSECONDS = EPOCH_UNITS["microseconds"]
HOUR, DAY = 3600, 86400
MAX_TIME = 1 << 62  # either side of 0, so that any difference fits
PERIODS = {"day": "D", "month": "M", "year": "Y"}  # with NumPy's codes


def is_day(text: str) -> bool:
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d", text, re.ASCII))


def day_or_number(flag: str, value: object) -> str:
    """One spelling for an option's time, which a program may also give as a date or a number."""
    text = str(value).removesuffix(" 00:00:00")
    with suppress(ValueError):
        if is_day(text):
            return str(date.fromisoformat(text))
    if re.fullmatch(r"-?\d{1,30}(\.\d{1,9})?", text, re.ASCII):
        return text
    raise InputError(
        f"{flag} must be a date, such as 2025-01-31, or a number of the log's own times, not {text[:40]!r}."
    )


@dataclass(frozen=True)
class TimeType:
    """Dates and timestamps are counted in microseconds since 1970, and numbers in units of their last digit."""

    type: str
    epoch: str | None = None  # for a number that counts from 1970: in what
    digits: int = 0  # for a double: those after the point

    def check(self) -> None:
        require(
            "type", self.type in NUMBER_TYPES + CALENDAR_TYPES, f"one of {', '.join(NUMBER_TYPES + CALENDAR_TYPES)}"
        )
        is_sound = self.epoch is None or (self.type in NUMBER_TYPES and self.epoch in EPOCH_UNITS)
        require("epoch", is_sound, "null, or for a number its unit, such as seconds")
        require("digits", 0 <= self.digits <= 6 * (self.type == "double"), "0, or for a double up to 6")

    @property
    def has_dates(self) -> bool:
        return self.type in CALENDAR_TYPES or self.epoch is not None

    @property
    def per_second(self) -> int:
        """Units. A number of no known epoch is taken for seconds."""
        return MICROSECONDS if self.type in CALENDAR_TYPES else EPOCH_UNITS[self.epoch or "seconds"] * 10**self.digits

    @property
    def per_day(self) -> int:
        """In the column's own values."""
        return 1 if self.type == "date" else DAY * self.per_second // 10**self.digits

    def values(self, units: np.ndarray) -> np.ndarray:
        """As the column holds them."""
        if self.type == "date":
            return (units // (DAY * MICROSECONDS)).astype(np.int32)
        return units / 10**self.digits if self.type == "double" else units

    def units(self, values: np.ndarray) -> np.ndarray:
        """The inverse of `values`."""
        if self.type == "date":
            return values.astype(np.int64) * (DAY * MICROSECONDS)
        return np.rint(values * 10**self.digits).astype(np.int64) if self.type == "double" else values

    def converted(self, units: np.ndarray, other: "TimeType") -> np.ndarray:
        """Into the other's units, rounded up."""
        if other.per_second >= self.per_second:
            return units * (other.per_second // self.per_second)
        return -(-units // (self.per_second // other.per_second))

    def given(self, flag: str, text: str) -> int:
        """The units of an option's date, at the start of that day, or of its number."""
        if is_day(text):
            if not self.has_dates:
                raise InputError(
                    f"{flag} {text} is a date, and this log's times are numbers that do not look like an epoch. Give "
                    "such a number, or if they count from 1970 fit it with their unit, such as --time-format seconds."
                )
            units = (date.fromisoformat(text) - date(1970, 1, 1)).days * DAY * self.per_second
        elif self.type in CALENDAR_TYPES:
            raise InputError(f"{flag} must be a date, such as 2025-01-31, not {text}.")
        else:
            units = math.ceil(Decimal(text).scaleb(self.digits))
        if abs(units) >= MAX_TIME:
            raise InputError(f"{flag} {text} is beyond what the type of this log's times can hold.")
        return units

    def shown(self, units: int) -> str:
        """As an option would give it."""
        return str(
            np.datetime64(units // (DAY * self.per_second), "D")
            if self.has_dates
            else Decimal(units).scaleb(-self.digits)
        )

    def periods(self, period: str, values: np.ndarray) -> np.ndarray:
        """The day, month or year of each of the column's values, in UTC unless it has no zone."""
        days = (values // self.per_day).astype(np.int64)
        return days.view("datetime64[D]").astype(f"datetime64[{PERIODS[period]}]")
