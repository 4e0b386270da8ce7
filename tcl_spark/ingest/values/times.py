"""Read a column of times. Each chunk counts what it has seen, and those counts settle the rules and the type."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.options import SPREADSHEET, STEPS, ReadOptions
from tcl_spark.ingest.values import dates
from tcl_spark.ingest.values.cells import flags, matches
from tcl_spark.ingest.values.dates import DAY_FIRST, FIRST_YEAR, MONTH_FIRST, YEAR_FIRST, Times
from tcl_spark.ingest.values.numbers import POINT, as_floats, decimal_mark, plain_numbers
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.times import CALENDAR_TYPES, DAY, EPOCH_UNITS, MAX_TIME, TimeType
from tcl_spark.shards.arrays import Array, ints

_INTEGER = r"^-?(\d{1,18}|[1-4]\d{18})$"  # which fits int64
_DIGITS = (6, 3, 0)  # that a double keeps after the point: the most that leave it under _MOST_UNITS
_MOST_UNITS = 1e17
_EPOCH_SECONDS = (1e8, 1e10)  # a number is taken for an epoch if that puts it between 1973 and 2286
_SPREADSHEET_DAYS = (25_569, 54_789)  # 1970 and 2050, as a spreadsheet counts days
_MIDDLE_YEAR = 1990  # two-digit years are put into the century that brings them nearest to it
_NEARLY_ALL = 0.9
_FEW_ROWS = 10


def _filled(column: pa.Array) -> Array:
    return pc.fill_null(column, 0).to_numpy(zero_copy_only=False)


def are_day_numbers(numbers: Array) -> bool:
    return bool(((numbers >= _SPREADSHEET_DAYS[0]) & (numbers < _SPREADSHEET_DAYS[1])).all())


def _as_dates(numbers: Array) -> dict[str, Array]:
    """Which of them could be a date, under each pattern that is not read without being named."""
    numbers = numbers.compress(numbers < 10**8)
    high, middle, low = numbers // 10_000, numbers // 100 % 100, numbers % 100
    return {
        "%d%m%Y": (high > 100) & (middle >= 19) & (middle <= 20),
        "%Y%m": (high >= 19) & (high <= 20) & (low >= 1) & (low <= 12),
        "%y%m%d": (high >= 1) & (high < 100) & (middle >= 1) & (middle <= 12) & (low >= 1) & (low <= 31),
    }


def _numbers_under(seen: Counter[str], prefix: str) -> list[int]:
    return sorted(int(key[len(prefix) :]) for key in seen if re.fullmatch(rf"{prefix}\d+", key))


def _first_year(years: list[int]) -> int:
    """The years of a column lie together, so its century begins after their widest gap. That suits dates of birth."""
    if not years:
        return FIRST_YEAR
    gaps = np.diff(years, prepend=years[-1] - 100)
    first, span = years[gaps.argmax()], 100 - int(gaps.max())
    start = first + 100 * round((_MIDDLE_YEAR - first - span / 2) / 100)
    return FIRST_YEAR if FIRST_YEAR <= start < FIRST_YEAR + 100 - span else start


@dataclass(frozen=True)
class TimeRules:
    pattern: str | None = None
    unit: str | None = None  # of numbers, if the user has named it
    stated_order: str | None = None  # of a date's three numbers
    assume_utc: bool = False
    decimal: str | None = None  # the mark, if the times are numbers and no dates
    # What all rows settle.
    digits: int | None = None  # of numbers that are not all integers
    order: str = MONTH_FIRST
    first_year: int = FIRST_YEAR

    @staticmethod
    def of_dates(texts: pa.Array, options: ReadOptions) -> "TimeRules":
        """A pattern reads each column that it fits, and gives the others their order of day and month.

        It is several times as slow, so it is not used where the usual spellings give the same.
        """
        rules = TimeRules(assume_utc=options.assume_utc)
        rules = rules.after(rules.read(texts).seen)
        if not (pattern := options.time_pattern):
            return rules
        codes = "".join(re.findall("%([ymd])", pattern))
        order = YEAR_FIRST if codes == "ymd" else DAY_FIRST if "dm" in codes else MONTH_FIRST
        ordered = replace(rules, stated_order=None if re.search("%[bB]|^%[YF]", pattern) else order)
        ordered = ordered.after(ordered.read(texts).seen)
        usual, stated = ordered.read(texts), dates.by_pattern(texts, pattern)
        if 2 * stated.is_bad.sum() > len(texts):
            return rules if rules.read(texts).is_bad.sum() < usual.is_bad.sum() else ordered
        is_same = len(texts) and usual.seen >= stated.seen and np.array_equal(usual.units, stated.units)
        return ordered if is_same else replace(ordered, pattern=pattern)

    @staticmethod
    def of_sample(where: str, texts: pa.Array, options: ReadOptions, usual_marks: set[str]) -> "TimeRules":
        """For a log's times, which may be numbers too."""
        rules = TimeRules.of_dates(texts, options)
        unit = None if options.time_pattern else options.time_format
        may_be_numbers = not options.time_pattern or options.edge_columns or options.node_columns  # it may be theirs
        if len(texts) and may_be_numbers and (unit or rules.read(texts).is_bad.mean() > 1 - _NEARLY_ALL):
            numbers = TimeRules(unit=unit, decimal=decimal_mark(where, texts, usual_marks))
            numbers = numbers.after(numbers.read(texts).seen)
            rules = numbers if numbers.read(texts).is_bad.mean() < 0.5 else rules
        if len(texts) and rules.read(texts).is_bad.all():
            how = f"that fit {options.time_format!r}" if options.time_format else "in a usual spelling"
            raise InputError(
                f"{where} holds no times {how}. One value is {texts[0].as_py()[:60]!r}. Choose another column with "
                "--time, or give a pattern such as --time-format '%d %b %Y %H:%M'."
            )
        return rules

    def read(self, column: pa.Array) -> Times:
        if pa.types.is_temporal(column.type):
            return dates.of_calendar(column)
        if self.decimal is None:
            texts = column.cast(pa.string())
            if self.pattern:
                return dates.by_pattern(texts, self.pattern)
            return dates.of_usual_text(texts, self.stated_order or self.order, self.first_year)
        is_plain = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        numbers = column if is_plain else self._as_numbers(column.cast(pa.string()))
        if self.unit != SPREADSHEET:
            return self._of_numbers(numbers)
        milliseconds = np.rint((_filled(numbers).astype(float) - _SPREADSHEET_DAYS[0]) * DAY * 1000)
        is_bad = flags(numbers.is_null()) | ~(np.abs(milliseconds) < MAX_TIME / 1000)
        times = dates.of_calendar(pa.array(ints(np.where(is_bad, 0, milliseconds)), pa.timestamp("ms"), mask=is_bad))
        return times if (_filled(numbers) % 1).any() else times._replace(seen=Counter(date=times.seen.total()))

    def _as_numbers(self, texts: pa.Array) -> pa.Array:
        if self.digits is None and pc.all(pc.ascii_is_decimal(texts)).as_py():
            with suppress(pa.ArrowInvalid):
                return texts.cast(pa.int64())
        plain = plain_numbers(pc.replace_substring_regex(texts, r"^0+(\d)", r"\1"), self.decimal or POINT)
        if self.digits is not None or matches(plain, "[.eE]").any():
            return pa.array(as_floats(plain), from_pandas=True)
        return pc.if_else(matches(plain, _INTEGER), plain, None).cast(pa.int64())

    def _of_numbers(self, column: pa.Array) -> Times:
        numbers, has_fractions = _filled(column).astype(float), pa.types.is_floating(column.type)
        is_valid = flags(column.is_valid()) & (np.abs(numbers) < MAX_TIME / 10 ** (self.digits or 0))
        sizes = np.abs(numbers.compress(flags(column.is_valid()) & np.isfinite(numbers)))
        ranges = {f"{digits} digits fit": (0, _MOST_UNITS / 10**digits) for digits in _DIGITS}
        ranges |= {name: tuple(unit * np.array(_EPOCH_SECONDS)) for name, unit in EPOCH_UNITS.items()}
        ranges[SPREADSHEET] = _SPREADSHEET_DAYS
        seen = Counter({name: int(((sizes >= low) & (sizes < high)).sum()) for name, (low, high) in ranges.items()})
        for pattern, is_like in _as_dates(ints(np.minimum(sizes, _MOST_UNITS))).items():
            seen[f"like {pattern}"] = int(is_like.sum())
        seen.update(number=int(is_valid.sum()), fraction=int(has_fractions))
        if self.digits is None and not has_fractions:
            return Times(ints(_filled(column) * is_valid), ~is_valid, seen)
        return Times(ints(np.rint(np.where(is_valid, numbers, 0) * 10 ** (self.digits or 0))), ~is_valid, seen)

    def after(self, seen: Counter[str]) -> "TimeRules":
        """The rules for times that have shown those counts."""
        fitting = (digits for digits in _DIGITS if 2 * seen[f"{digits} digits fit"] > seen[f"{_DIGITS[-1]} digits fit"])
        digits = next(fitting, 0) if seen["fraction"] else None
        order = DAY_FIRST if seen[DAY_FIRST] else MONTH_FIRST
        years = _numbers_under(seen, "first:" if self.stated_order == YEAR_FIRST else "last:")
        return replace(self, digits=digits, order=order, first_year=_first_year(years))

    def refuse_doubts(self, where: str, seen: Counter[str]) -> None:
        if seen["number"] and any(seen[kind] for kind in CALENDAR_TYPES):
            raise InputError(f"{where} holds numbers in some files and dates in others. Give them one type.")
        if seen[SPREADSHEET] > _NEARLY_ALL * seen["number"] and not self.unit:
            raise InputError(
                f"{where} holds numbers that could be a spreadsheet's day numbers, or have no date. Give --time-format "
                f"{SPREADSHEET} or --time-format {STEPS}."
            )
        for key in (key for key in seen if key.startswith("like ") and not self.unit):
            if seen[key] == seen["number"] > _FEW_ROWS:
                raise InputError(
                    f"{where} holds numbers that could be the digits of dates. Give their pattern, such as "
                    f"--time-format {key.removeprefix('like ')}, or else --time-format {STEPS}."
                )
        if seen["timestamp"] and seen["timestamp_ntz"] + seen["date"] and not self.assume_utc:
            raise InputError(
                f"{where} has times with a zone and times without one. Give --assume-utc if the latter are in UTC, or "
                "else add their zone."
            )
        if not self.stated_order and (doubt := _doubt_about_order(seen)):
            raise InputError(
                f"{where} {doubt}. Give the pattern of its times, such as --time-format '%d/%m/%Y %H:%M', '%m/%d/%Y' "
                "or '%y/%m/%d'."
            )

    def type_of(self, seen: Counter[str]) -> TimeType:
        if not seen["number"]:
            return TimeType(next((kind for kind in ("timestamp", "timestamp_ntz") if seen[kind]), "date"))
        epoch = self.unit or next((name for name in EPOCH_UNITS if 2 * seen[name] > seen["number"]), None)
        return TimeType(
            "bigint" if self.digits is None else "double", None if epoch == STEPS else epoch, self.digits or 0
        )


def _doubt_about_order(seen: Counter[str]) -> str | None:
    if seen[DAY_FIRST] and seen[MONTH_FIRST]:
        return "has both orders of day and month"
    if seen["either first"] and not (seen[DAY_FIRST] or seen[MONTH_FIRST]):
        return "has no day above 12, so it could be in either order of day and month"
    first, last = _numbers_under(seen, "first:"), _numbers_under(seen, "last:")
    if first and not seen["year last"] and np.ptp(first) < np.ptp(last):  # days vary more than years
        return "has years of two digits, which could come first or last"
    return None
