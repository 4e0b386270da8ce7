"""What a column holds: numbers, flags, dates or categories. It keeps any type that its table has declared."""

import re
from contextlib import suppress
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.options import SPREADSHEET, STEPS, ReadOptions
from tcl_spark.ingest.values.cells import PLACEHOLDERS, is_among, matches, with_plain_signs
from tcl_spark.ingest.values.numbers import POINT, as_floats, decimal_mark, plain_numbers, unlike_units
from tcl_spark.ingest.values.times import TimeRules, are_day_numbers
from tcl_spark.runtime.errors import InputError
from tcl_spark.schema.columns import MAX_CATEGORIES, names_a_key
from tcl_spark.schema.times import CALENDAR_TYPES
from tcl_spark.schema.types import INTEGER_TYPES, MAX_PRECISION, arrow_type
from tcl_spark.shards.arrays import Array, ints
from tcl_spark.shards.samples import CATEGORY, DATE, FLAG, NUMBER, TIMESTAMP

_INTEGER = r"^-?\d+$"
_INFINITIES = ("inf", "-inf", "Inf", "-Inf", "Infinity", "-Infinity")
_ZERO_DATE = r"^(0000([-/.]?00){2}|00[-/.]00[-/.]0000)([ T][0:.]*)?$"  # as MySQL and SAP write no date
_NAMED_AS_DATE = r"(?i)date|time|day|birth|born|dob|since|until|due|expir|valid|(ed|[ _]at|[ _]on)$"
_DOUBLE_DIGITS = 17  # the most that a program prints of a double
_ROUND = 10**13
_FIRST = 100  # values that show whether all are worth reading as times
_MANY = 10  # so many numbers or dates for each word make the words look like missing values


class Declared(NamedTuple):
    """A column whose values are kept."""

    name: str
    type: str | None  # as Spark SQL calls it, if its table has types


class Typed(NamedTuple):
    type: str
    form: str
    texts: pa.Array  # of the values, as a `SourceColumn` has them
    numbers: Array
    is_value: Array  # per text that was given: whether it is among those, or else stands for a null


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
    if matches(texts, _INTEGER).all():
        choices = ["bigint", f"decimal({MAX_PRECISION},0)", "string"]
    else:
        is_long = _longest(texts, r"^[-0.]*|\.|0*([eE].*)?$") > _DOUBLE_DIGITS
        choices = [f"decimal({MAX_PRECISION},{_longest(texts, r'^[^.]*[.]?')})"] * is_long + ["double"]
    return next(name for name in [declared or "", *choices] if name == "string" or _holds(name, texts, numbers))


def _refuse_stray_words(where: str, texts: pa.Array, is_word: Array, kind: str, options: ReadOptions) -> None:
    if options.null is None and 0 < _MANY * is_word.sum() <= (~is_word).sum():
        word = pc.filter(texts, is_word).sort()[0].as_py()[:40]
        raise InputError(
            f"{where} holds {kind}s, but {word!r} is no {kind}. Name it in --null if it stands for no value, or else "
            "mend it. If the values are categories, give --null ''."
        )


def _as_times(
    where: str, declared: str | None, rules: TimeRules, texts: pa.Array, is_value: Array, options: ReadOptions
) -> Typed | None:
    times = rules.read(texts)
    if _MANY * times.is_bad.sum() > len(texts):
        return None
    rules.refuse_doubts(where, times.seen)
    _refuse_stray_words(where, texts, times.is_bad, "date", options)
    time = rules.type_of(times.seen)
    units, form = time.values(times.units), DATE if time.type == "date" else TIMESTAMP
    kind = declared if declared in (*CALENDAR_TYPES, "string") else time.type
    typed = Typed(kind, form, pa.array(units).cast(pa.string()), units.astype(float), is_value)
    return None if times.is_bad.any() else typed


def typed(
    table: str, column: Declared, options: ReadOptions, usual_marks: set[str], texts: pa.Array, distinct: int
) -> Typed:
    """From some of its `distinct` texts. NA and the like are nulls, unless other words stand beside them."""
    where, declared = f"{table}: column {column.name!r}", column.type
    is_value = ~(is_among(texts, PLACEHOLDERS + _INFINITIES) | matches(texts, _ZERO_DATE))
    values, no_numbers = pc.filter(texts, is_value), np.zeros(0)
    categories = Typed("string", CATEGORY, texts, no_numbers, np.ones(len(texts), bool))
    if not len(values):
        kind = declared if declared and arrow_type(declared) else "string"
        return Typed(kind, CATEGORY, values, no_numbers, is_value)
    if declared != "string" and is_among(folded := pc.utf8_lower(values), ["true", "false"]).all():
        bits = pc.equal(folded, "true").cast(pa.int8())
        return Typed("boolean", FLAG, bits.cast(pa.string()), np.asarray(bits, float), is_value)
    may_be_times = not TimeRules.of_dates(values[:_FIRST], options).read(values[:_FIRST]).is_bad.all()
    rules = TimeRules.of_dates(values, options) if may_be_times else None
    if rules and (found := _as_times(where, declared, rules, values, is_value, options)):
        return found
    are_codes = declared == "string" and distinct <= MAX_CATEGORIES and not matches(values, r"\d[.,]\d|[%\p{Sc}]").any()
    if are_codes or matches(values, r"^-?0\d[\d.,]*$").any():
        return categories
    is_text = declared in (None, "string")
    plain = plain_numbers(values, decimal_mark(where, values, usual_marks if is_text else set()))
    numbers = as_floats(plain)
    if np.isnan(numbers).any():
        if not names_a_key(column.name):  # such as invoices, some of which have a letter in front
            _refuse_stray_words(where, values, np.isnan(numbers), "number", options)
        return categories
    if examples := unlike_units(values, numbers):
        raise InputError(f"{where} has unlike units, as in {examples[0]!r} and {examples[1]!r}. Convert them to one.")
    if re.search(_NAMED_AS_DATE, column.name) and are_day_numbers(numbers) and declared is None:
        if options.time_format is None:
            raise InputError(
                f"{where} holds numbers that could be a spreadsheet's day numbers. Give --time-format {SPREADSHEET} to "
                f"read them as dates, or --time-format {STEPS} to keep them as numbers."
            )
        rules = TimeRules(unit=SPREADSHEET, decimal=POINT)
        if options.time_format == SPREADSHEET and (found := _as_times(where, None, rules, plain, is_value, options)):
            return found
    if declared is None and matches(plain, r"^-?\d{1,15}(\.0)?$").all():  # as pandas writes integers beside a null
        plain = pc.replace_substring(plain, ".0", "")
    return Typed(_type_of_numbers(declared, plain, numbers), NUMBER, plain, numbers, is_value)


def from_origin(found: Typed, counts: Array) -> tuple[int, Array]:
    """Whole numbers that lie too close together for a float are counted from a round number near them."""
    if (
        found.form != NUMBER
        or abs(found.numbers[usual := int(counts.argmax())]) < 2**53
        or not matches(found.texts, r"^-?\d{1,69}$").all()
    ):
        return 0, found.numbers
    origin, wide = int(found.texts[usual].as_py()) // _ROUND * _ROUND, pa.decimal256(70, 0)
    numbers = as_floats(pc.subtract(found.texts.cast(wide), pa.scalar(Decimal(origin), wide)).cast(pa.string()))
    is_near = np.abs(numbers - numbers[usual]) < _ROUND / 10
    return (origin, numbers) if _MANY * is_near.sum() > (_MANY - 1) * len(numbers) else (0, found.numbers)


def usual_spellings(texts: pa.Array, counts: Array) -> Array:
    """Each category's own place, or a far commoner one's, if it is rare and differs only in case, width or a period."""
    folded = pc.utf8_rtrim(pc.utf8_lower(with_plain_signs(texts)), ".")
    order = np.argsort(-counts, kind="stable")
    commonest = order.take(ints(pc.index_in(folded, folded.take(order))))
    return np.where((counts < _MANY) & (counts.take(commonest) >= _MANY * counts), commonest, np.arange(len(texts)))
