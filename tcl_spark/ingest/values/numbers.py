"""Numbers as people write them: with a decimal comma, in groups of digits, beside a unit, or in brackets."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcl_spark.ingest.values.cells import flags, matches, with_plain_signs
from tcl_spark.runtime.errors import InputError
from tcl_spark.shards.arrays import Array
from tcl_spark.shards.samples import MAX_NUMBER

POINT, COMMA = DECIMAL_MARKS = (".", ",")
_GROUP_MARKS = {POINT: "[, '\u2019]", COMMA: "[. '\u2019]"}
_SIGN = r"[A-Z]{0,2}\p{Sc}"
_CODES = "USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|NZD|HKD|SGD|KRW|BRL|MXN|ZAR|SEK|NOK|DKK|PLN|CZK|HUF|RON|RUB|TRY|AED"
_UNIT = (
    rf"{_SIGN}|%|{_CODES}|Rs\.?|kr\.?|Ft|z\x{{142}}|Kc\x{{30c}}|\x{{5186}}|\x{{5143}}"  # zloty, koruna, yen and yuan
)


def _pattern(mark: str) -> str:
    """With a zero in front, as in 007 or a postcode, it is a name. India groups digits in twos."""
    whole = rf"0|[1-9]\d*|[1-9]\d{{0,2}}({_GROUP_MARKS[mark]}\d{{3}})+" + r"|[1-9]\d?(,\d\d)+,\d{3}" * (mark == POINT)
    return rf"^[-+]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?$"


def plain_numbers(texts: pa.Array, mark: str) -> pa.Array:
    """Each as a program would print it, if that is its decimal mark. Null for a text that is then no number."""
    texts = with_plain_signs(texts)
    if matches(texts, r"[^-+.,\deE]|-$").any():
        texts = pc.replace_substring_regex(texts, rf"^([-+(]?) *(?:{_UNIT}) *| *(?:{_UNIT})(\)?)$", r"\1\2")
        texts = pc.replace_substring_regex(texts, r"^\( *([^-+].*?) *\)$|^([^-+].*)-$", r"-\1\2")
    texts = pc.if_else(matches(texts, _pattern(mark)), texts, pa.scalar(None, texts.type))
    if matches(texts, to_drop := rf"^\+|{_GROUP_MARKS[mark]}").any():
        texts = pc.replace_substring_regex(texts, to_drop, "")
    return pc.replace_substring(texts, mark, POINT)


def as_floats(plain: pa.Array) -> Array:
    """NaN for a null, and for a number that is too large to keep."""
    numbers = plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.abs(numbers) <= MAX_NUMBER, numbers + 0.0, np.nan)


def _fitting_marks(texts: pa.Array) -> list[str]:
    """Those under which most are numbers. Two only if that gives different numbers, as 2.981 does."""
    if not matches(texts, "[.,]").any():
        return []
    counts = {mark: len(plain_numbers(texts, mark).drop_null()) for mark in DECIMAL_MARKS}
    return [mark for mark, count in counts.items() if count == max(counts.values()) and 2 * count > len(texts)]


def usual_marks(columns: Iterable[pa.Array], delimiter: str | None) -> set[str]:
    """The decimal marks that a table may use, by its columns that leave no doubt or else by its delimiter."""
    proven = {marks[0] for marks in map(_fitting_marks, columns) if len(marks) == 1}
    return proven or {"comma": {POINT}, "semicolon": set(DECIMAL_MARKS)}.get(delimiter or "", set())


def decimal_mark(where: str, texts: pa.Array, usual: set[str]) -> str:
    """Raises if neither the column nor its table shows it. Where nothing speaks against that, a point is one."""
    marks = _fitting_marks(texts)
    if len(marks) < 2:
        return marks[0] if marks else POINT
    if len(usual) == 1:
        return min(usual)
    if not (usual or matches(texts, COMMA).any()):
        return POINT
    example = pc.filter(texts, matches(texts, "[.,]"))[0].as_py()
    raise InputError(
        f"{where} has numbers such as {example!r}, whose mark could part the thousands or begin the decimals. Give "
        "--decimal , or --decimal . to say which mark begins the decimals."
    )


def unlike_units(texts: pa.Array, numbers: Array) -> list[str]:
    """An example of each, if the numbers have several. A zero needs no unit, and a currency's sign may be left out."""
    texts = pc.filter(texts, numbers != 0)
    units = pc.fill_null(pc.struct_field(pc.extract_regex(with_plain_signs(texts), f"(?P<unit>{_UNIT})"), "unit"), "")
    found = units.unique().sort()
    if matches(found, _SIGN).any():
        found = pc.filter(found, flags(pc.not_equal(found, "")))
    return texts.take(pc.index_in(found, units)).to_pylist() if len(found) > 1 else []
