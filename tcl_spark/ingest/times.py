"""Read a column of times. Each chunk counts what it has seen, and those counts settle the rules and the type."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.ends.values import Column
from tcl_spark.ingest.text.lines import flags
from tcl_spark.ingest.time_patterns import COMPACT, DAY_FIRST, MONTH_FIRST, YEAR_FIRST, parse, pattern_of
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.times import CALENDAR_TYPES, DAY, EPOCH_UNITS, MAX_TIME, MICROSECONDS, TimeType

BAD_TIME = "a missing or bad time"
SEEN = "time:"  # the prefix of those counts
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?$"
_INTEGER = r"^-?(\d{1,18}|[1-4]\d{18})$"  # which fits int64
_DIGITS = (6, 3, 0)  # that a double keeps after the point: the most that leave it under _MOST_UNITS
_MOST_UNITS = 1e17
_EPOCH_SECONDS = (1e8, 1e10)  # a number is taken for an epoch if that puts it between 1973 and 2286
_CALENDAR = tuple(int(np.datetime64(day, "us").astype(np.int64)) for day in ("0001-01-01", "10000-01-01"))
_UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


class Times(NamedTuple):
    units: Array
    is_bad: Array
    seen: dict[str, int]


def _filled(column: pa.Array) -> Array:
    return pc.fill_null(column, 0).to_numpy(zero_copy_only=False)


def _of_calendar(column: pa.Array) -> Times:
    """From Arrow's dates or timestamps."""
    if pa.types.is_date(column.type):
        days = ints(_filled(column.cast(pa.date32(), safe=False).view(pa.int32())))
        kind, seconds, rest = "date", days * DAY, ints(0)
    else:
        per_second = _UNITS_PER_SECOND[column.type.unit]
        seconds, rest = np.divmod(_filled(column.view(pa.int64())), per_second)
        kind, rest = "timestamp" if column.type.tz else "timestamp_ntz", rest * MICROSECONDS // per_second
    first, end = (bound // MICROSECONDS for bound in _CALENDAR)
    is_bad = flags(column.is_null()) | (seconds < first) | (seconds >= end)
    return Times(seconds * MICROSECONDS + rest, is_bad, {kind: int(np.count_nonzero(~is_bad))})


def _of_iso_text(text: pa.Array) -> Times | None:
    """Arrow is several times as fast as a pattern, but takes only a chunk whose times are all sound and alike."""
    for kind in (pa.date32(), pa.timestamp("us", "UTC"), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            text[:1].cast(kind)  # a failure costs as much for each row as for the first
            return _of_calendar(text.cast(kind))
    return None


@dataclass(frozen=True)
class TimeRules:
    time_format: str | None = None  # as the user gave it
    are_numbers: bool = False  # or else dates, where a column holds text or numbers
    digits: int | None = None  # of numbers that are not all integers
    is_day_first: bool = False

    @staticmethod
    def of_sample(where: str, column: Column, time_format: str | None) -> "TimeRules":
        text = pa.array([] if column.has_time_type else column.values, pa.string())
        is_compact = len(text) > 0 and parse(text, COMPACT).is_valid.mean() > 0.9
        are_numerals = 2 * flags(pc.match_substring_regex(text, _NUMBER)).sum() > len(text)
        are_numbers = time_format in EPOCH_UNITS if time_format else are_numerals and not is_compact
        rules = TimeRules(time_format, bool(are_numbers))
        rules = rules.after(Counter(rules.read(text).seen))
        if len(text) and rules.read(text).is_bad.all():
            how = f"that fit {time_format!r}" if time_format else "that can be read without --time-format"
            raise InputError(
                f"{where} holds no times {how}. One value is {column.values[0][:60]!r}. Choose another column with "
                "--time, or give a pattern such as --time-format '%d %b %Y %H:%M'."
            )
        return rules

    def read(self, column: pa.Array) -> Times:
        if pa.types.is_temporal(column.type):
            return _of_calendar(column)
        if not self.are_numbers:
            return self._of_text(column.cast(pa.string()))
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return self._of_numbers(column, flags(column.is_valid()), pa.types.is_floating(column.type))
        text = column.cast(pa.string())
        if self.digits is None and pc.all(pc.ascii_is_decimal(text)).as_py():
            with suppress(pa.ArrowInvalid):
                return self._of_numbers(text.cast(pa.int64()), flags(text.is_valid()), has_fractions=False)
        is_number, is_integer = (flags(pc.match_substring_regex(text, form)) for form in (_NUMBER, _INTEGER))
        has_fractions = bool((is_number & flags(pc.match_substring_regex(text, "[.eE]"))).any())
        is_valid, kind = (
            (is_number, pa.float64()) if has_fractions or self.digits is not None else (is_integer, pa.int64())
        )
        return self._of_numbers(pc.if_else(pa.array(is_valid), text, "0").cast(kind), is_valid, has_fractions)

    def _of_numbers(self, column: pa.Array, is_valid: Array, has_fractions: bool) -> Times:
        numbers = _filled(column).astype(float)
        is_valid = is_valid & (np.abs(numbers) < MAX_TIME / 10 ** (self.digits or 0))
        sizes = np.abs(numbers.compress(np.isfinite(numbers)))
        seen = {"number": int(is_valid.sum()), "fraction": int(has_fractions)}
        seen |= {f"{digits} digits fit": int(np.count_nonzero(sizes < _MOST_UNITS / 10**digits)) for digits in _DIGITS}
        low, high = _EPOCH_SECONDS
        seen |= {
            name: int(np.count_nonzero((sizes >= low * unit) & (sizes < high * unit)))
            for name, unit in EPOCH_UNITS.items()
        }
        if self.digits is None and not has_fractions:
            return Times(ints(_filled(column) * is_valid), ~is_valid, seen)
        return Times(ints(np.rint(np.where(is_valid, numbers, 0) * 10 ** (self.digits or 0))), ~is_valid, seen)

    def _of_text(self, text: pa.Array) -> Times:
        if not self.time_format and (found := _of_iso_text(text)):
            return found
        units, is_bad, seen = np.zeros(len(text), np.int64), np.ones(len(text), bool), Counter[str]()
        own, other = (DAY_FIRST, MONTH_FIRST) if self.is_day_first else (MONTH_FIRST, DAY_FIRST)
        for pattern in [pattern_of(self.time_format)] if self.time_format else [YEAR_FIRST, COMPACT, own]:
            rows = np.flatnonzero(is_bad)
            parsed = parse(text.take(rows), pattern)
            units[rows], is_bad[rows] = parsed.microseconds, ~parsed.is_valid
            kinds = np.bincount((ints(parsed.has_hour) + parsed.has_zone).compress(parsed.is_valid), minlength=3)
            seen.update(dict(zip(("date", "timestamp_ntz", "timestamp"), kinds.tolist(), strict=True)))
            if pattern == own and len(rows):
                swapped = parse(text.take(rows), other)
                alone = [
                    int((one.is_valid & ~two.is_valid).sum()) for one, two in ((parsed, swapped), (swapped, parsed))
                ]
                seen["day first"], seen["month first"] = alone if self.is_day_first else alone[::-1]
                seen["either first"] = int((parsed.microseconds != swapped.microseconds).sum()) - sum(alone)
        return Times(units, is_bad | (units < _CALENDAR[0]) | (units >= _CALENDAR[1]), seen)

    def after(self, seen: Counter[str]) -> "TimeRules":
        """The rules for times that have shown those counts. They follow the majority."""
        fitting = (digits for digits in _DIGITS if 2 * seen[f"{digits} digits fit"] > seen[f"{_DIGITS[-1]} digits fit"])
        digits = next(fitting, 0) if seen["fraction"] else None
        return replace(self, digits=digits, is_day_first=seen["day first"] > seen["month first"])

    def refuse_doubts(self, where: str, seen: Counter[str]) -> None:
        if seen["number"] and any(seen[kind] for kind in CALENDAR_TYPES):
            raise InputError(f"{where} holds numbers in some files and dates in others. Give them one type.")
        if bool(seen["day first"]) != bool(seen["month first"]) or not (seen["either first"] or seen["day first"]):
            return
        doubt = "has both orders" if seen["day first"] else "has no day above 12, so it could be in either order"
        raise InputError(
            f"{where} {doubt} of day and month. Give the pattern of its times, such as --time-format '%d/%m/%Y %H:%M' "
            "or '%m/%d/%Y'."
        )

    def type_of(self, seen: Counter[str]) -> TimeType:
        if not seen["number"]:
            return TimeType(next((kind for kind in ("timestamp", "timestamp_ntz") if seen[kind]), "date"))
        epoch = self.time_format or next((name for name in EPOCH_UNITS if 2 * seen[name] > seen["number"]), None)
        return TimeType("bigint" if self.digits is None else "double", epoch, self.digits or 0)
