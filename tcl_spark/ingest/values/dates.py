"""Dates and times in text. PyArrow reads the usual spellings, and pandas those that the user gives a pattern for."""

import re
from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.values.cells import flags, matches, with_plain_signs
from tcl_spark.schema.times import CALENDAR_TYPES, MICROSECONDS
from tcl_spark.shards.arrays import Array, ints

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = "day first", "month first", "year first"
FIRST_YEAR = 1969  # of the hundred that two digits stand for, as in POSIX
_CALENDAR = tuple(int(np.datetime64(day, "s").astype(np.int64)) for day in ("0001-01-01", "10000-01-01"))
_UNITS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_ZONE = r" ?(?P<zone>(?:Z|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?)"
# Each has a date, a time of day, a fraction of a second and a zone. A year may come last, as in C's ctime.
_WITH_COLONS = (
    r"(?i)^(?P<date>[^:]*(?:[^\d:]|\d{4}:|$))(?:(?P<clock>\d\d?:\d\d(?::\d\d)?)(?:[.,](?P<fraction>\d+))?"
    rf" ?(?P<half>[ap]\.?m\.?)?{_ZONE}(?P<year> \d{{4}})?)?$"
)
_WITHOUT_COLONS = (
    r"(?i)^(?P<date>(?:19\d\d|20\d\d|9999)(?:\d{4}|-\d\d-\d\d))(?:\.0+|[T _-]?(?P<clock>(?:\d\d){1,3})"
    rf"(?P<fraction>[.,]\d+|\d{{3}}|\d{{6}}|\d{{9}})?(?P<half>){_ZONE})?(?P<year>)$"
)
# How a rarer time of day or zone is brought into those forms: 12.24.00, 12h24, 12 PM, +0100 (CET) and UTC+1.
_RARER = [
    (r"(\d[ ,]+\d\d?|-\d\d-\d\d-\d\d)\.(\d\d)\.(\d\d)", r"\1:\2:\3"),
    (r"(\d[ ,]+\d\d?)[.h](\d\d(?: ?[AaPp][Mm])?)$", r"\1:\2"),
    (r"(\d[ ,]+\d\d?)( ?[AaPp][Mm])$", r"\1:00\2"),
    (r"([+-]\d\d:?\d\d|Z) ?(?:\[.*\]|\(.*\)| [A-Z]{3,5})$", r"\1"),
    (r"((?:UTC|GMT)[+-])(\d)$", r"\10\2"),
]
# How a date is brought into the form 6 sep 2021.
_TIDYING = [
    (r"(\d)(t|,? at |[-_:,. \p{Han}]+)$", r"\1"),
    (r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+|(\d)(st|nd|rd|th)\b( of)?", r"\2"),
    (r"^(\d{4})(\d\d)(\d\d)$|^(\d\d?)([a-z]{3})(\d+)$", r"\1\4/\2\5/\3\6"),
    (r"^(\d+) \d+ \d+$", "no date"),
    (r"\bsept\b", "sep"),
    (r"[-/., \p{Han}]+", " "),
]
_THREE_WORDS = r"^(?P<one>\d\d?|\d{4}|[a-z]+) (?P<two>\d\d?|[a-z]+) (?P<three>\d\d?|\d{4})$"
_START_OF_1900 = -2_208_988_800  # the day that strptime takes if a text has none


class Times(NamedTuple):
    units: Array
    is_bad: Array
    seen: Counter[str]  # what settles how they are read, and their type


def _counted(seconds: Array, rest: Array, is_bad: Array, kinds: Array | int) -> Times:
    """`kinds` index CALENDAR_TYPES."""
    is_bad = is_bad | (seconds < _CALENDAR[0]) | (seconds >= _CALENDAR[1])
    seen = Counter({kind: int(np.count_nonzero((kinds == at) & ~is_bad)) for at, kind in enumerate(CALENDAR_TYPES)})
    return Times((seconds * MICROSECONDS + rest) * ~is_bad, is_bad, +seen)


def of_calendar(column: pa.Array) -> Times:
    """From Arrow's dates or timestamps."""
    kind = "date" if pa.types.is_date(column.type) else "timestamp" if column.type.tz else "timestamp_ntz"
    column = column.cast(pa.timestamp("s"), safe=False) if kind == "date" else column
    per_second = _UNITS_PER_SECOND[column.type.unit]
    seconds, rest = np.divmod(ints(pc.fill_null(column.view(pa.int64()), 0)), per_second)
    return _counted(seconds, rest * MICROSECONDS // per_second, flags(column.is_null()), CALENDAR_TYPES.index(kind))


def by_pattern(texts: pa.Array, pattern: str) -> Times:
    import pandas as pd

    pattern = pattern.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    kind = pa.timestamp("us", "UTC" if "%z" in pattern else None) if re.search("%[HIz]", pattern) else pa.date32()
    coded = pc.if_else(matches(texts, r"\d"), with_plain_signs(texts), "").dictionary_encode()  # pandas reads "now"
    times = pd.to_datetime(coded.dictionary.to_pandas(), format=pattern, errors="coerce", utc=True)
    return of_calendar(pa.array(times.dt.tz_localize(None)).cast(kind, safe=False).take(coded.indices))


def _rewritten(texts: pa.Array, rules: list[tuple[str, str]]) -> pa.Array:
    for pattern, replacement in rules:
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    return texts


def _seconds(texts: pa.Array, *patterns: str) -> pa.Array:
    """Since 1970, by the first pattern that fits."""
    return pc.coalesce(*(pc.strptime(texts, pattern, "s", error_is_null=True) for pattern in patterns)).view(pa.int64())


def _days(words: list[pa.Array], order: str, first_year: int) -> pa.Array:
    """The start of each date, in seconds. The order holds for those whose own words do not show it."""
    one, two, three = words
    has_name = matches(one, "[a-z]") | matches(two, "[a-z]")
    is_year_first = matches(one, r"\d{4}") | (~has_name & ~matches(three, r"\d{4}") & (order == YEAR_FIRST))
    is_month_first = ~is_year_first & (matches(one, "[a-z]") | (~has_name & (order == MONTH_FIRST)))
    year, month = pc.if_else(is_year_first, one, three), pc.if_else(is_month_first, one, two)
    day = pc.if_else(is_year_first, three, pc.if_else(is_month_first, two, one))
    century = [str(year) for year in range(first_year, first_year + 100)]
    year = pc.coalesce(pc.take(century, pc.index_in(year, pa.array([it[2:] for it in century]))), year)
    texts = pc.binary_join_element_wise(year, month, day, " ")
    texts = pc.if_else(matches(texts, r"^\d{4} "), texts, "")
    days = _seconds(texts, "%Y %m %d", "%Y %b %d")
    # Older versions of PyArrow take 30 February for a day in March.
    as_written = pc.if_else(matches(day, r"^\d+$"), day, "0").cast(pa.int64())
    return pc.if_else(pc.equal(pc.day(days.view(pa.timestamp("s"))), as_written), days, None)


def _read_dates(texts: pa.Array, order: str, first_year: int) -> tuple[pa.Array, Counter[str]]:
    texts = _rewritten(pc.utf8_lower(texts), _TIDYING)
    words = pc.extract_regex(texts, _THREE_WORDS).flatten()
    days = {it: _days(words, it, first_year) for it in (DAY_FIRST, MONTH_FIRST, YEAR_FIRST)}
    is_day_first, is_month_first, is_year_first = (flags(it.is_valid()) for it in days.values())
    is_short = (is_day_first | is_month_first) & matches(texts, r"^(\d\d?|[a-z]+) \w+ \d\d$")
    seen = Counter[str]()
    seen[DAY_FIRST] = int(np.count_nonzero(is_day_first & ~is_month_first))
    seen[MONTH_FIRST] = int(np.count_nonzero(is_month_first & ~is_day_first))
    seen["either first"] = int(flags(pc.not_equal(days[DAY_FIRST], days[MONTH_FIRST])).sum())
    seen["year last"] = int(np.count_nonzero(is_short & (~is_year_first | matches(texts, "[a-z]"))))
    seen.update(f"first:{word}" for word in pc.filter(words[0], is_short).unique().to_pylist())
    seen.update(f"last:{word}" for word in pc.filter(words[2], is_short).unique().to_pylist())
    return days[order], +seen


def _read_clocks(texts: pa.Array) -> pa.Array:
    """In seconds since midnight. An empty one is midnight."""
    patterns = ("%H:%M:%S", "%H:%M", "%I:%M:%S%p", "%I:%M%p", "%H", "%H%M", "%H%M%S")
    return pc.if_else(pc.equal(texts, ""), 0, pc.subtract(_seconds(texts, *patterns), _START_OF_1900))


def _read_zones(texts: pa.Array) -> pa.Array:
    """The seconds to add for UTC."""
    offsets = pc.replace_substring_regex(texts, "^[^-+]*", "")
    return pc.if_else(pc.equal(offsets, ""), 0, pc.subtract(_seconds(offsets, "%z"), _START_OF_1900))


def _of_iso_text(texts: pa.Array) -> Times | None:
    """A cast is many times as fast, but takes only a chunk whose times are all sound and alike."""
    for kind in (pa.date32(), pa.timestamp("us", "UTC"), pa.timestamp("us")):
        with suppress(pa.ArrowInvalid):
            texts[:1].cast(kind)  # a failure costs as much for each row as for the first
            return of_calendar(texts.cast(kind))
    return None


def of_usual_text(texts: pa.Array, order: str, first_year: int) -> Times:
    """Dates, times of day and zones each repeat much, so each distinct one is read once."""
    if found := _of_iso_text(texts):
        return found
    texts = with_plain_signs(texts)
    if matches(texts, "|".join(pattern for pattern, _ in _RARER)).any():
        texts = _rewritten(texts, _RARER)
    is_compact = matches(texts, _WITHOUT_COLONS)
    spellings = ((is_compact, _WITHOUT_COLONS), (~is_compact, _WITH_COLONS))
    parts = pc.coalesce(*(pc.extract_regex(pc.if_else(rows, texts, None), pattern) for rows, pattern in spellings))
    date, clock, fraction, half, zone, year = (pc.fill_null(part, "") for part in parts.flatten())
    dates = pc.binary_join_element_wise(date, year, "").dictionary_encode()
    clocks = pc.binary_join_element_wise(clock, pc.replace_substring(half, ".", ""), "").dictionary_encode()
    zones = zone.dictionary_encode()
    days, seen = _read_dates(dates.dictionary, order, first_year)
    seconds = pc.add(days.take(dates.indices), _read_clocks(clocks.dictionary).take(clocks.indices))
    seconds = pc.add(seconds, _read_zones(zones.dictionary).take(zones.indices))
    rest = pc.utf8_rpad(pc.utf8_slice_codeunits(pc.utf8_ltrim(fraction, ".,"), 0, 6), 6, "0").cast(pa.int64())
    has_clock, has_zone = (flags(pc.not_equal(part, "")) for part in (clock, zone))
    kinds = np.select([has_zone, has_clock], [CALENDAR_TYPES.index(it) for it in ("timestamp", "timestamp_ntz")])
    times = _counted(ints(pc.fill_null(seconds, 0)), ints(rest), flags(seconds.is_null()), kinds)
    return times._replace(seen=times.seen + seen)
