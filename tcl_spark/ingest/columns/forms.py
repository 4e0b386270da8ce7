"""What a column holds: numbers, flags, dates or categories. It keeps any type that its table has declared."""

from collections import Counter
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.ends.values import PLACEHOLDERS
from tcl_spark.ingest.text.lines import flags
from tcl_spark.ingest.times import TimeRules
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.samples import CATEGORY, DATE, FLAG, NUMBER, TIMESTAMP
from tcl_spark.shards.schema import MAX_CATEGORIES
from tcl_spark.shards.times import CALENDAR_TYPES
from tcl_spark.shards.types import INTEGER_TYPES, MAX_PRECISION, arrow_type
from tcl_spark.traits.columns.part import MAX_NUMBER

# With a zero in front, as in 007 or a postcode, it is a name.
_NUMBER = r"^[-+]?((0|[1-9]\d*)(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?$"
_INTEGER = r"^-?\d+$"
_NO_NUMBERS = (*PLACEHOLDERS, "inf", "-inf", "Inf", "-Inf", "Infinity", "-Infinity")
_DOUBLE_DIGITS = 17  # the most that a program prints of a double


class Typed(NamedTuple):
    type: str
    form: str
    texts: pa.Array  # of the values, as a `SourceColumn` has them
    numbers: Array
    is_value: Array  # per text that was given: whether it is among those, or else stands for a null


def numbers_in(texts: pa.Array) -> Array:
    """NaN for each text that is none."""
    is_number = pc.match_substring_regex(texts, _NUMBER)
    numbers = np.full(len(texts), np.nan)
    numbers[flags(is_number)] = np.asarray(pc.utf8_ltrim(texts.filter(is_number), "+").cast(pa.float64()))
    return np.where(np.abs(numbers) <= MAX_NUMBER, numbers + 0.0, np.nan)


def _all(mask: pa.Array) -> bool:
    return bool(flags(mask).all())


def _longest(texts: pa.Array, left_out: str) -> int:
    return int(ints(pc.binary_length(pc.replace_substring_regex(texts, left_out, ""))).max(initial=0))


def _holds(name: str, texts: pa.Array, numbers: Array) -> bool:
    if (kind := arrow_type(name)) is None or (
        name not in ("float", "double", *INTEGER_TYPES) and "decimal" not in name
    ):
        return False
    if pa.types.is_decimal(kind) and np.abs(numbers).max(initial=0) > 10.0 ** (kind.precision - kind.scale):
        return False  # which Arrow would not notice beyond 128 bits
    with suppress(pa.ArrowInvalid):
        texts.cast(kind)
        return True
    return False


def _type_of_numbers(declared: str | None, texts: pa.Array, numbers: Array) -> str:
    """The first that holds them. No numeric type holds an integer of over 38 digits, so that stays text."""
    if _all(pc.match_substring_regex(texts, _INTEGER)):
        choices = ["bigint", f"decimal({MAX_PRECISION},0)", "string"]
    else:
        is_long = _longest(texts, r"^[-0.]*|\.|0*([eE].*)?$") > _DOUBLE_DIGITS
        choices = [f"decimal({MAX_PRECISION},{_longest(texts, r'^[^.]*[.]?')})"] * is_long + ["double"]
    return next(name for name in [declared or "", *choices] if name == "string" or _holds(name, texts, numbers))


def _as_times(declared: str | None, texts: pa.Array, is_value: Array) -> Typed | None:
    rules = TimeRules()
    if rules.after(Counter(rules.read(texts[:1]).seen)).read(texts[:1]).is_bad.any():
        return None
    rules = rules.after(Counter(rules.read(texts).seen))
    times = rules.read(texts)
    try:
        rules.refuse_doubts("", seen := Counter(times.seen))
    except InputError:
        return None
    time = rules.type_of(seen)
    units, form = time.values(times.units), DATE if time.type == "date" else TIMESTAMP
    kind = declared if declared in (*CALENDAR_TYPES, "string") else time.type
    typed = Typed(kind, form, pa.array(units).cast(pa.string()), units.astype(float), is_value)
    return None if times.is_bad.any() else typed


def typed(declared: str | None, texts: pa.Array, distinct: int) -> Typed:
    """From some of its `distinct` texts. NA and the like are nulls, unless other words stand beside them."""
    is_value = ~flags(pc.is_in(texts, pa.array(_NO_NUMBERS)))
    values = texts.filter(pa.array(is_value))
    numbers, folded = numbers_in(values), pc.utf8_lower(values)
    if not len(values):
        return Typed(declared if declared and arrow_type(declared) else "string", CATEGORY, values, numbers, is_value)
    if declared != "string" and _all(pc.is_in(folded, pa.array(["true", "false"]))):
        bits = pc.equal(folded, "true").cast(pa.int8())
        return Typed("boolean", FLAG, bits.cast(pa.string()), np.asarray(bits, float), is_value)
    if np.isnan(numbers).any():
        if found := _as_times(declared, values, is_value):
            return found
    elif declared != "string" or distinct > MAX_CATEGORIES:
        values = pc.utf8_ltrim(values, "+")
        return Typed(_type_of_numbers(declared, values, numbers), NUMBER, values, numbers, is_value)
    return Typed("string", CATEGORY, texts, np.zeros(0), np.ones(len(texts), bool))
