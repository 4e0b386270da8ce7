"""Dates and times in text. Patterns take them apart, so neither a locale nor a time zone plays a part."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.text.lines import flags
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.times import DAY, EPOCH_UNITS, HOUR, MICROSECONDS

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ZONE = r"(?:Z|UTC|GMT)?(?:[+-]\d\d(?::?\d\d)?)?"
_FIELDS = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<short_year>\d\d)",
    "m": r"(?P<month>\d\d?)",
    "b": r"(?P<month_name>[a-z]{3})",
    "B": r"(?P<month_name>[a-z]{3})[a-z]*",
    "d": r"(?P<day>\d\d?)",
    "a": "[a-z]{3}",
    "A": "[a-z]+",
    "H": r"(?P<hour>\d\d?)",
    "I": r"(?P<hour>\d\d?)",
    "p": "(?P<half>[ap]m)",
    "M": r"(?P<minute>\d\d?)",
    "S": r"(?P<second>\d\d?)",
    "f": r"(?P<fraction>\d+)",
    "z": f"(?P<zone>{_ZONE})",
    "%": "%",
}
_TIME_OF_DAY = r"(?:[T ]+{H}(?::{M}(?::{S}(?:[.,]{f})?)?)? ?{p}? ?{z})?".format_map(_FIELDS)
YEAR_FIRST, DAY_FIRST, MONTH_FIRST = (
    "[-/.]".join(map(_FIELDS.__getitem__, order)) + _TIME_OF_DAY for order in ("Ymd", "dmY", "mdY")
)
# ISO 8601's basic format, as in 20220901T120000Z, and the same as one number.
COMPACT = (
    r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"
    rf"(?:T?(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:[.,]{_FIELDS['f']})?{_FIELDS['z']})?"
)
_FIRST_SHORT_YEAR = 1969  # as in POSIX


class Parsed(NamedTuple):
    microseconds: Array
    is_valid: Array
    has_hour: Array
    has_zone: Array


def pattern_of(time_format: str) -> str:
    """From the codes of strftime."""
    pieces = re.findall(r"(?s)%.?|\s+|.", time_format.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S"))
    codes = [piece[1:] for piece in pieces if piece.startswith("%")]
    groups = re.findall(r"P<(\w+)>", "".join(_FIELDS.get(code, "") for code in codes))
    has_month = sum(map(codes.count, "Yy")) == sum(map(codes.count, "mbB")) == 1
    if not (set(codes) <= _FIELDS.keys() and has_month and len(set(groups)) == len(groups)):
        raise InputError(
            f"--time-format must be {', '.join(EPOCH_UNITS)}, or a pattern such as '%d/%m/%Y %H:%M', with a year, a "
            f"month and no code twice, not {time_format!r}. The codes are %{' %'.join(_FIELDS)}."
        )
    return "".join(
        _FIELDS[piece[1:]] if piece[0] == "%" else r"\s+" if piece.isspace() else f"\\x{{{ord(piece):x}}}"
        for piece in pieces
    )


def _numbers(digits: pa.Array, default: int = 0) -> Array:
    return ints(pc.if_else(pc.equal(digits, ""), str(default), digits).cast(pa.int64()))


def _zone_seconds(zones: pa.Array) -> tuple[Array, Array]:
    """Each one's offset, and whether that can be. There are few, so each is read once."""
    coded = zones.dictionary_encode()
    signed = pc.utf8_rpad(pc.replace_substring_regex(coded.dictionary, r"[^\d]", ""), 4, "0")
    hours, minutes = np.divmod(_numbers(signed), 100)
    seconds = (hours * HOUR + minutes * 60) * np.where(flags(pc.match_substring(coded.dictionary, "-")), -1, 1)
    return seconds.take(ints(coded.indices)), ((hours < 24) & (minutes < 60)).take(ints(coded.indices))


def parse(text: pa.Array, pattern: str) -> Parsed:
    found = pc.extract_regex(text, f"(?i)^{pattern}$")
    names, nothing = [field.name for field in found.type], pa.repeat("", len(text))

    def field(name: str) -> pa.Array:
        return pc.fill_null(pc.struct_field(found, name), "") if name in names else nothing

    year, month, day = _numbers(field("year")), _numbers(field("month")), _numbers(field("day"), 1)
    if "short_year" in names:
        year = (_numbers(field("short_year")) - _FIRST_SHORT_YEAR) % 100 + _FIRST_SHORT_YEAR
    if "month_name" in names:
        month = ints(pc.fill_null(pc.index_in(pc.ascii_lower(field("month_name")), pa.array(_MONTHS)), -1)) + 1
    months = (year - 1970) * 12 + month - 1
    first_day, next_month = (ints((months + step).view("datetime64[M]").astype("datetime64[D]")) for step in (0, 1))
    is_valid = (
        flags(found.is_valid()) & (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (first_day + day <= next_month)
    )

    hour, minute, second = (_numbers(field(name)) for name in ("hour", "minute", "second"))
    has_half, has_hour, has_zone = (flags(pc.not_equal(field(name), "")) for name in ("half", "hour", "zone"))
    offsets, is_zone = _zone_seconds(field("zone"))
    is_valid &= np.where(has_half, (hour > 0) & (hour <= 12), hour < 24) & (minute < 60) & (second < 60) & is_zone
    hour = np.where(has_half, hour % 12 + 12 * flags(pc.starts_with(field("half"), "p", ignore_case=True)), hour)
    seconds = (first_day + day - 1) * DAY + hour * HOUR + minute * 60 + second - offsets
    fraction = _numbers(pc.utf8_rpad(pc.utf8_slice_codeunits(field("fraction"), 0, 6), 6, "0"))
    return Parsed((seconds * MICROSECONDS + fraction) * is_valid, is_valid, has_hour & is_valid, has_zone & is_valid)
